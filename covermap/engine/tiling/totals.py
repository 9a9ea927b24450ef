"""Counts and sums over the cells of a map. They add up, so no tile has to be held for the summary."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints
from covermap.engine.service.layers import LAYERS
from covermap.physics.link import Flag

RANGE_FLAGS = [flag for flag in Flag if flag is not Flag.LINE_OF_SIGHT]
PIECE_CELLS = 512  # of a row, over which one parabola gives the cells' areas


@dataclass
class SharedAreas:
    """The areas in which two sectors are the strongest and the second strongest, and both reach the covered level.

    In arrays, because a large network has millions of pairs. A key is the strongest's id, then the second's.
    """

    parts: list[tuple[Ints, Floats]] = field(default_factory=list)

    def count(self, server: Array, second: Array, is_shared: Bools, rows_km2: Floats, left: int) -> None:
        """Take in some rows of a tile, from `left` cells within its edge. They come in pieces of `PIECE_CELLS`.

        `rows_km2` is [row, piece, power]: the area of a cell as a parabola in its distance from the piece's edge.
        """
        starts, lengths = _runs(server, second, is_shared, breaks=slice(-left % PIECE_CELLS, None, PIECE_CELLS))
        shared = np.flatnonzero(is_shared.take(starts))
        starts, lengths = starts.take(shared), lengths.take(shared)
        row, col = np.divmod(starts, server.shape[1])
        piece, col = np.divmod(col + left, PIECE_CELLS)
        at_edge, slope, bend = rows_km2.reshape(-1, 3).take(row * rows_km2.shape[1] + piece, axis=0).T
        middle = col + lengths / 2
        keys = server.take(starts).astype(np.int64) << 32 | second.take(starts)
        self.parts.append(_summed(keys, lengths * (at_edge + middle * (slope + middle * bend))))

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """The strongest, the second, and their area."""
        keys, areas_km2 = self._whole()
        return keys >> 32, keys & 0xFFFFFFFF, areas_km2

    def _whole(self) -> tuple[Ints, Floats]:
        parts = self.parts or [(np.zeros(0, np.int64), np.zeros(0))]
        self.parts = [_summed(*map(np.concatenate, zip(*parts, strict=True)))]
        return self.parts[0]

    def to_json(self) -> list[Any]:
        return [column.tolist() for column in self._whole()]

    @classmethod
    def from_json(cls, record: list[Any]) -> "SharedAreas":
        return cls([(np.array(record[0], np.int64), np.array(record[1], float))])


def _summed(keys: Ints, areas_km2: Floats) -> tuple[Ints, Floats]:
    pairs, place = np.unique(keys, return_inverse=True)
    return pairs, np.asarray(np.bincount(place, areas_km2, len(pairs)), float)


@dataclass
class Spread:
    """Enough of a layer's values for their minimum, maximum, mean and standard deviation."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: Array, nodata: float) -> "Spread":
        valid = values[values == values if math.isnan(nodata) else values != nodata].astype(float)
        if not valid.size:
            return cls()
        squares = np.einsum("i,i", valid, valid)
        return cls(valid.size, float(valid.sum()), float(squares), float(valid.min()), float(valid.max()))

    def add(self, other: "Spread") -> None:
        self.count += other.count
        self.total += other.total
        self.squares += other.squares
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)

    def statistics(self) -> dict[str, float]:
        if not self.count:
            return {}
        mean = self.total / self.count
        std = math.sqrt(max(self.squares / self.count - mean**2, 0))
        return {"minimum": self.low, "maximum": self.high, "mean": round(mean, 5), "std": round(std, 5)}


def parabola_weights(x: Floats) -> Floats:
    """Those of the values at 0, 1/2 and 1, for the parabola through them."""
    return np.array([(2 * x - 1) * (x - 1), 4 * x * (1 - x), x * (2 * x - 1)])


def _runs(*planes: Array, breaks: slice = slice(0)) -> tuple[Ints, Ints]:
    """The starts and lengths of the stretches of a row in which no plane changes, nor a column of `breaks` begins.

    Neighbours mostly agree, so counting these is much quicker than counting cells.
    """
    fresh = np.zeros(planes[0].size, bool)
    for values in map(np.ravel, planes):
        fresh[1:] |= values[1:] != values[:-1]
    fresh[:: planes[0].shape[1]] = fresh.reshape(planes[0].shape)[:, breaks] = True
    starts = np.flatnonzero(fresh)
    return starts, np.diff(starts, append=fresh.size)


def _run_areas_km2(starts: Ints, lengths: Ints, shape: tuple[int, ...], cell_km2: Floats) -> Floats:
    (height, width), (row, col) = shape, np.divmod(starts, shape[1])
    rows_km2 = np.einsum("ir,ij->jr", parabola_weights((np.arange(height) + 0.5) / height), cell_km2)
    middle_km2 = np.einsum("jr,jr->r", rows_km2.take(row, axis=1), parabola_weights((col + lengths / 2) / width))
    return np.asarray(lengths * middle_km2)


def _area_km2(cells: Array, cell_km2: Floats) -> float:
    """Of the true cells of a block, as `Totals.count` takes it."""
    down, across = (parabola_weights((np.arange(size) + 0.5) / size) for size in cells.shape)
    return float(np.einsum("ir,ij,rj", down, cell_km2, np.einsum("rc,jc->rj", cells, across))) if cells.any() else 0.0


@dataclass
class Totals:
    mapped_km2: float = 0.0
    sea_km2: float = 0.0  # of what is mapped
    covered_sea_km2: float = 0.0
    served_km2: dict[int, float] = field(default_factory=dict)  # by id
    cells: Counter[str] = field(default_factory=Counter)  # "mapped", "covered", "unknown", "partial", terrain marks
    out_of_range: Counter[tuple[int, int]] = field(default_factory=Counter)  # cells by best server and flag
    # Sector ids with the places on their radius where they are still strong. Resampled tiles overlap, hence a set.
    cut_short: set[tuple[int, int]] = field(default_factory=set)
    unknown_codes: Counter[int] = field(default_factory=Counter)
    absent_places: list[tuple[float, float]] = field(default_factory=list)  # (lat, lon) enough to name the area
    spreads: dict[str, Spread] = field(default_factory=dict)  # by raster
    unheard: set[tuple[int, int]] = field(default_factory=set)  # like `cut_short`, but strong enough to interfere
    shared: SharedAreas = field(default_factory=SharedAreas)

    def count(self, planes: Mapping[str, Array], layers: Mapping[str, Array], cell_km2: Floats) -> None:
        """Take in a block. `cell_km2` is [3, 3]: the area of a cell at its corners, sides and middle."""
        covered = layers["best_server"] > 0
        keys = planes["server"] << 8 | planes["flags"] & ~np.uint8(Flag.LINE_OF_SIGHT) | covered.view(np.uint8) << 7
        starts, lengths = _runs(keys)
        kinds, kind = np.unique(keys.take(starts), return_inverse=True)
        areas_km2 = np.bincount(kind, _run_areas_km2(starts, lengths, keys.shape, cell_km2))
        for key, cells, area_km2 in zip(kinds.tolist(), np.bincount(kind, lengths), areas_km2, strict=True):
            if key:
                self._count_kind(key >> 8, key & 127, bool(key & 128), int(cells), float(area_km2))
        incomplete = planes["incomplete"].view(bool)
        marks = {name.removeprefix("mark:"): mask for name, mask in planes.items() if name.startswith("mark:")}
        if marks or incomplete.any():
            mapped = planes["server"] > 0
            marks = {name: mask & (mapped | incomplete) for name, mask in marks.items()}
            marks |= {"unknown": incomplete & ~mapped, "partial": incomplete & mapped}
            if "sea" in marks:
                marks["sea"] &= mapped
                self.sea_km2 += _area_km2(marks["sea"], cell_km2)
                self.covered_sea_km2 += _area_km2(marks["sea"] & covered, cell_km2)
            self.cells.update({name: int(np.count_nonzero(mask)) for name, mask in marks.items()})
        for name, values in layers.items():
            self.spreads.setdefault(name, Spread()).add(Spread.of(values, LAYERS[name].nodata))

    def _count_kind(self, server: int, flags: int, covered: bool, cells: int, area_km2: float) -> None:
        self.cells["mapped"] += cells
        self.mapped_km2 += area_km2
        if covered:
            self.cells["covered"] += cells
            self.served_km2[server] = self.served_km2.get(server, 0) + area_km2
        for flag in map(int, RANGE_FLAGS if flags else ()):
            if flags & flag:
                self.out_of_range[server, flag] += cells

    @property
    def land_km2(self) -> tuple[float, float] | None:
        """Mapped and covered, if the map has both land and sea."""
        if not 0 < self.cells["sea"] < self.cells["mapped"]:
            return None
        return self.mapped_km2 - self.sea_km2, max(sum(self.served_km2.values()) - self.covered_sea_km2, 0)

    def note_absent(self, lat: Floats, lon: Floats) -> None:
        """Keep two corners of the box around such places in each square degree."""
        places = np.concatenate([np.reshape(self.absent_places, (-1, 2)), np.column_stack([lat, lon])])
        degree = np.floor(places) @ [1000, 1]
        groups = [places[degree == square] for square in np.unique(degree)]
        corners = [corner.tolist() for group in groups for corner in (group.min(axis=0), group.max(axis=0))]
        self.absent_places = [(lat_deg, lon_deg) for lat_deg, lon_deg in corners]

    def add(self, other: "Totals") -> None:
        self.mapped_km2 += other.mapped_km2
        self.sea_km2 += other.sea_km2
        self.covered_sea_km2 += other.covered_sea_km2
        for server, area_km2 in other.served_km2.items():
            self.served_km2[server] = self.served_km2.get(server, 0) + area_km2
        self.shared.parts += other.shared.parts
        self.cells.update(other.cells)
        self.out_of_range.update(other.out_of_range)
        self.cut_short.update(other.cut_short)
        self.unheard.update(other.unheard)
        self.unknown_codes.update(other.unknown_codes)
        if other.absent_places:
            self.note_absent(*np.transpose(other.absent_places))
        for name, spread in other.spreads.items():
            self.spreads.setdefault(name, Spread()).add(spread)

    def to_json(self) -> dict[str, Any]:
        """JSON keys can only be text, so mappings become lists of pairs."""
        pairs = {name: list(value.items()) for name, value in vars(self).items() if isinstance(value, dict)}
        pairs["cut_short"], pairs["unheard"] = sorted(self.cut_short), sorted(self.unheard)
        pairs["shared"] = self.shared.to_json()
        return vars(self) | pairs | {"spreads": [(name, vars(spread)) for name, spread in self.spreads.items()]}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Totals":
        return cls(
            record["mapped_km2"],
            record["sea_km2"],
            record["covered_sea_km2"],
            dict(record["served_km2"]),
            Counter(dict(record["cells"])),
            Counter({tuple(key): cells for key, cells in record["out_of_range"]}),
            {(sector_id, place) for sector_id, place in record["cut_short"]},
            Counter(dict(record["unknown_codes"])),
            [(lat, lon) for lat, lon in record["absent_places"]],
            {name: Spread(**spread) for name, spread in record["spreads"]},
            {(sector_id, place) for sector_id, place in record["unheard"]},
            SharedAreas.from_json(record["shared"]),
        )
