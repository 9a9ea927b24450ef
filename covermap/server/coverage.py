"""A map's layers as the page shows them, in the report's colours: pictures, legends and the readout.

A pixel takes the colour of the cell under it, and nothing is blended.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Floats, Window
from covermap.comparison.change import CATEGORIES, GAINED, KEPT, LOST, NEITHER
from covermap.engine.incremental.tiled_map import MapTile, TiledMap, window_of
from covermap.engine.incremental.updater import MapState
from covermap.engine.service.layers import LAYERS
from covermap.engine.service.recorded import main_layer
from covermap.outputs.colours.palettes import CLEAR, UNCOVERED, Colour, Palette, holds_ids, palette, title_of
from covermap.outputs.colours.server_colours import IN_TURN
from covermap.outputs.statistics.canvas import Canvas
from covermap.reports.layers import MOST_SERVERS_IN_LEGEND, legend_of, swatches, wording_of
from covermap.server.mercator import WebTile, png
from covermap.terrain.grids.geodesy import cell_area_m2

CHANGE = "change"  # no layer of a project, but what is gained and lost since the saved state
SIDE_PX = 512
_KNOTS = 17  # along a side. Between them, the two projections differ by far less than a pixel.
_SHARES = np.linspace(0, 1, _KNOTS)
_BETWEEN = np.array([np.interp((np.arange(SIDE_PX) + 0.5) / SIDE_PX, _SHARES, own) for own in np.eye(_KNOTS)], "f4")
_FAR_CELLS = 1e8  # stands for a place where the map's projection ends
_CHANGES = [kind for kind in CATEGORIES if kind.value in (NEITHER, LOST, GAINED, KEPT)]


def _located(tiled: TiledMap, lat: Floats, lon: Floats) -> Floats:
    """[(row, column), places], as the tiles count them."""
    col, row = Canvas.of(tiled.job.setup.frame).locate(lat, lon).T
    return np.array([row + tiled.window.row, col + tiled.window.col])


class _View:
    """The cells of a map that lie under the pixels of a tile."""

    def __init__(self, tiled: TiledMap, tile: WebTile) -> None:
        lat, lon = tile.lat_lon(*np.meshgrid(_SHARES, _SHARES, indexing="ij"))
        knots = _located(tiled, lat.ravel(), lon.ravel()).reshape(2, _KNOTS, _KNOTS)
        self.tiled, self._knots = tiled, np.nan_to_num(knots, nan=_FAR_CELLS, posinf=_FAR_CELLS, neginf=-_FAR_CELLS)
        (top, left), (bottom, right) = (np.floor(end(self._knots, (1, 2))).astype(int) for end in (np.min, np.max))
        self._window = Window(*map(int, (top, left, bottom - top + 1, right - left + 1))).overlap(tiled.window)
        self._every = max(int(tile.pixel_m / tiled.job.cell_m), 1)
        self.squares = tiled.squares_under(self._window) if self._window else []

    @property
    def serials(self) -> Hashable:
        return tuple(tile.serial for tile in map(self.tiled.tiles.get, self.squares) if tile)

    @cached_property
    def _held(self) -> tuple[Window, Array]:
        """What is taken from the map, with a border of blanks, and each pixel's place in that."""
        assert self._window
        window = self._window.coarsened(self._every).grown(2)
        places = []
        for knots, first, size in zip(self._knots, (window.row, window.col), window.shape, strict=True):
            along = _BETWEEN.T @ (knots / self._every - first).astype(np.float32) @ _BETWEEN
            places.append(np.clip(along, 0, size - 1, out=along).astype(np.int32))
        return window, places[0] * np.int32(window.width) + places[1]

    def layer(self, name: str, like: Array) -> Array:
        """A layer that the map lacks is blank."""
        blank = np.array(LAYERS[name].nodata, like.dtype)
        if not any(name in tile.rasters for tile in map(self.tiled.tiles.get, self.squares) if tile):
            return np.full((SIDE_PX, SIDE_PX), blank)
        return self._pixels(self.tiled.layer(name, self._held[0], self._every), blank)

    def pending(self) -> Array:
        window, every = self._held[0], self._every
        marks = np.zeros(window.shape, bool)
        for square in self.squares:
            if square in self.tiled.pending:
                part = window_of(square, self.tiled.side).coarsened(every).overlap(window)
                marks[part.within(window) if part else np.s_[:0]] = True
        return self._pixels(marks, np.array(False))

    def _pixels(self, values: Array, blank: Array) -> Array:
        values[[0, -1]] = values[:, [0, -1]] = blank
        return values.take(self._held[1])


class _Views:
    """The same of a state: the coarse map shows where the fine one is not done."""

    def __init__(self, state: MapState | None, tile: WebTile) -> None:
        self._fine = _View(state.fine, tile) if state else None
        lacks = self._fine and any(square in self._fine.tiled.pending for square in self._fine.squares)
        self._coarse = _View(state.coarse, tile) if state and state.coarse and lacks else None
        self.serials = tuple(view.serials for view in (self._fine, self._coarse) if view and view.serials)

    def layer(self, name: str) -> Array:
        like = np.zeros(0, np.uint32 if holds_ids(name) else LAYERS[name].dtype)
        if not self._fine:
            return np.full((SIDE_PX, SIDE_PX), LAYERS[name].nodata, like.dtype)
        values = self._fine.layer(name, like)
        return np.where(self._pending, self._coarse.layer(name, like), values) if self._coarse else values

    @cached_property
    def _pending(self) -> Array:
        assert self._fine
        return self._fine.pending()


@dataclass(frozen=True)
class ShownMap:
    """One layer of a state, beside the saved state. Either is None where no mast is on the air."""

    state: MapState | None
    saved: MapState | None
    wanted: str | None  # None for the layer that is in the unit of the threshold

    @cached_property
    def _summary(self) -> dict[str, Any]:
        """The parts of a summary that the colours follow."""
        assert self.state
        spreads = self.state.totals.spreads
        layers = {name: spreads[name].statistics() if name in spreads else {} for name in LAYERS}
        return self.state.fine.job.judged_by | {"layers": layers}

    @cached_property
    def name(self) -> str:
        return self.wanted or (main_layer(self._summary) if self.state else "signal")

    @cached_property
    def _palette(self) -> Palette | None:
        is_banded = self.state and self.name != CHANGE and not holds_ids(self.name)
        return palette(self.name, self._summary) if is_banded else None

    def picture(self, tile: WebTile, held: str) -> tuple[str, bytes | None]:
        """A mark that changes with the picture, and the picture unless that is `held`. An empty one has no mark."""
        now, before = _Views(self.state, tile), _Views(self.saved if self.name == CHANGE else None, tile)
        if not (now.serials or before.serials):
            return "", None
        bands = self._palette and (*self._palette.bands, self._palette.failing)
        mark = f"{hash((self.name, bands, now.serials, before.serials)):x}"
        return mark, None if mark == held else png(*self._classes(now, before))

    def _classes(self, now: _Views, before: _Views) -> tuple[Array, Array]:
        if self._palette:
            servers = now.layer("best_server") if self._palette.failing else None
            return self._palette.classes(now.layer(self.name), servers), self._palette.colours
        mapped = ~np.isnan(now.layer("signal"))
        if self.name == CHANGE:
            covered, was_covered = now.layer("best_server") > 0, before.layer("best_server") > 0
            kinds = np.array([NEITHER, LOST, GAINED, KEPT], np.uint8)[2 * covered + was_covered]
            return kinds * (mapped | was_covered), np.array([CLEAR, *(kind.colour for kind in _CHANGES)], np.uint8)
        ids = now.layer(self.name).astype(np.int32)
        classes = np.where(ids > 0, 2 + (ids - 1) % len(IN_TURN), mapped)
        return classes, np.concatenate([np.array([CLEAR, UNCOVERED], np.uint8), IN_TURN])

    def legend(self) -> list[tuple[str, str]]:
        keys: list[tuple[Colour, str]] = []
        if self.name == CHANGE:
            areas = {kind: f": {km2:,.2f} km²" for kind, km2 in _changed_km2(self.state, self.saved).items()}
            keys = [(kind.colour, kind.label + areas.get(kind.value, "")) for kind in reversed(_CHANGES)]
        elif self._palette:
            keys = legend_of(self._palette)
        elif self.state:
            sectors = self.state.fine.job.sectors
            named = sectors.items() if len(sectors) <= MOST_SERVERS_IN_LEGEND else ()
            keys = [(tuple(IN_TURN[(own - 1) % len(IN_TURN)].tolist()), sector.name) for own, sector in named]
            keys.append((UNCOVERED, "none"))
        return swatches(keys)

    def readout(self, lat: float, lon: float) -> list[dict[str, Any]]:
        """The values of the cell at a place, as readout.js words them."""
        if not self.state:
            return []
        whole = self.state.whole
        row, col = np.nan_to_num(_located(whole, np.array([lat]), np.array([lon]))[:, 0]).clip(-_FAR_CELLS, _FAR_CELLS)
        cell, derivation = Window(int(row // 1), int(col // 1), 1, 1), whole.job.setup.derivation
        known = derivation.derived if self.state.coarse else derivation.names
        names = [name for name in dict.fromkeys((main_layer(self._summary), "best_server", self.name)) if name in known]
        is_mapped = not np.isnan(whole.layer("signal", cell).item())
        items = [{"name": name, "title": title_of(name), "text": None} for name in names]
        for item, name in zip(items, names, strict=True):
            values = whole.layer(name, cell)
            if not is_mapped:
                item["text"] = "not mapped" if item is items[0] else None
            elif holds_ids(name):
                item["text"] = whole.job.sectors[values.item()].name if values.item() else "none"
            elif np.isfinite(values).all():
                item |= wording_of(name, palette(name, self._summary), values) | {"value": values.item()}
        return items


def _changed_km2(state: MapState | None, saved: MapState | None) -> Mapping[int, float]:
    """Gained and lost, of the land if the headline is. It is empty in a preview, and where the grids differ."""
    maps = [own.fine if own else None for own in (state, saved)]
    present = [tiled for tiled in maps if tiled]
    if not present or (state and state.coarse) or any(tiled.frame != present[0].frame for tiled in present):
        return {}
    frame, side = present[0].frame, present[0].side
    has_land = any(own.totals.land_km2 for own in (state, saved) if own)
    covered: Callable[[MapTile], Array] = _covered
    if has_land and not present[0].job.project.service.count_sea:
        covered = _covered_land
    areas_km2 = {GAINED: 0.0, LOST: 0.0}
    for square in {square for tiled in present for square in tiled.tiles}:
        if len({tiled.tiles.get(square) if tiled else None for tiled in maps}) > 1:
            window = window_of(square, side)
            now, before = (tiled.mosaic(window, covered, np.array(False)) if tiled else np.False_ for tiled in maps)
            middle: tuple[Floats, Floats] = np.full(2, window.row + side / 2), np.full(2, window.col + side / 2)
            cell_km2 = float(np.nan_to_num(cell_area_m2(frame.crs, frame.transform, *middle))[0]) / 1e6
            areas_km2[GAINED] += cell_km2 * np.count_nonzero(now & ~before)
            areas_km2[LOST] += cell_km2 * np.count_nonzero(before & ~now)
    return areas_km2


def _covered(tile: MapTile) -> Array:
    return tile.rasters["best_server"] > 0


def _covered_land(tile: MapTile) -> Array:
    return _covered(tile) if tile.sea is None else _covered(tile) & ~tile.sea
