"""A colour for each sector, such that servers that touch on the map differ."""

from collections.abc import Sequence

import numpy as np
import rasterio

from covermap.common.arrays import Array, Ints, Window
from covermap.outputs.colours.palettes import from_hex
from covermap.outputs.result import Result
from covermap.outputs.storage.geotiff import CACHE_MB
from covermap.terrain.rasters.tiff import read_palette

_HUES = (
    *("#4e8fd0", "#f0923b", "#4fb286", "#d9566c", "#9b7bd0", "#f0d250"),
    *("#6fd0e0", "#a8734f", "#f2a3c7", "#a9cf54", "#34599c", "#b0409a"),
)
_PLAIN = np.array([from_hex(hue)[:3] for hue in _HUES], float)
_CHOICES = np.concatenate([_PLAIN, 0.68 * _PLAIN, 255 - 0.5 * (255 - _PLAIN)]).round()
_LIKENESS = np.exp(-np.square((_CHOICES[:, None] - _CHOICES) / 90).sum(axis=-1))
IN_TURN = np.column_stack([_CHOICES, np.full(len(_CHOICES), 255)]).astype(np.uint8)  # for a map that changes
_STRIP_CELLS = 1 << 20


class Borders:
    """Which servers touch on the map, and along how many cell sides, gathered tile by tile.

    Tiles may come in any order, but must be those of one grid of rows and columns.
    """

    def __init__(self) -> None:
        self._counted = [(np.zeros(0, np.int64), np.zeros(0, np.int64))]
        self._edges: dict[tuple[str, int, int], Array] = {}  # that still wait for their other side

    def add(self, window: Window, ids: Array) -> None:
        cells, width = ids.ravel(), ids.shape[1]
        beside, above = np.flatnonzero(cells[:-1] != cells[1:]), np.flatnonzero(cells[:-width] != cells[width:])
        beside = beside[beside % width < width - 1]  # a row's last cell does not touch the next row's first
        sides = [(cells.take(beside), cells.take(beside + 1)), (cells.take(above), cells.take(above + width))]
        for place, edge in (
            (("row", window.row, window.col), ids[0]),
            (("row", window.row + window.height, window.col), ids[-1]),
            (("col", window.row, window.col), ids[:, 0]),
            (("col", window.row, window.col + window.width), ids[:, -1]),
        ):
            if place in self._edges:
                sides.append((self._edges.pop(place), edge))
            else:
                self._edges[place] = edge.copy()
        one, other = map(np.concatenate, zip(*sides, strict=True))
        keys = (one.astype(np.int64) << 32 | other)[(one != other) & (np.minimum(one, other) > 0)]
        self._counted.append(np.unique(keys, return_counts=True))

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each pair of servers that touch, both ways round and sorted, and the number of cell sides that they share."""
        keys, counts = (np.concatenate(parts) for parts in zip(*self._counted, strict=True))
        pairs, pair = np.unique(np.append(keys, (keys & 0xFFFFFFFF) << 32 | keys >> 32), return_inverse=True)
        return pairs >> 32, pairs & 0xFFFFFFFF, np.bincount(pair, np.tile(counts, 2)).astype(np.int64)


def server_colours(result: Result) -> Array:
    """uint8 [id, (red, green, blue, opacity)], as in the colour table of best_server.tif. Id 0 is clear."""
    ids = [row["id"] for row in result.servers]
    with rasterio.open(result.raster("best_server")) as file, rasterio.Env(GDAL_CACHEMAX=CACHE_MB << 20):
        if (table := read_palette(result.raster("best_server"))) is not None:
            colours = np.zeros((max(ids) + 1, 4), np.uint8)
            colours[ids, :3], colours[ids, 3] = table[ids], 255
            return colours
        whole, borders = Window(0, 0, *file.shape), Borders()
        for strip in whole.split(max(_STRIP_CELLS // whole.width, 1), whole.width) if len(ids) > 1 else ():
            borders.add(strip, file.read(1, window=strip.within(whole)))
    return colours_along(ids, borders)


def colours_along(ids: Sequence[int], borders: Borders) -> Array:
    """Greedily, the server with the most neighbours first.

    Neighbours share a colour only where a server touches all 36, and then along the shortest border.
    """
    one, other, length = borders.pairs() if len(ids) > 2 else np.zeros((3, 0), np.int64)
    starts = np.searchsorted(one, np.arange(max(ids) + 2))
    chosen, uses = np.full(max(ids) + 1, -1), np.zeros(len(_CHOICES))
    # In a small network no colour is used twice, so that a legend can name them.
    reuse = 10 if len(ids) <= len(_CHOICES) else 0.1 * len(_HUES) / len(ids)
    reluctance = 2.0 * (np.arange(len(_CHOICES)) >= len(_HUES))
    for server in sorted(ids, key=lambda server_id: starts[server_id] - starts[server_id + 1]):
        around = slice(starts[server], starts[server + 1])
        touched = np.bincount(chosen[other[around]] + 1, length[around], len(_CHOICES) + 1)[1:]
        cost = 100 * touched + _LIKENESS @ touched / max(touched.sum(), 1) + reuse * uses + reluctance
        chosen[server] = choice = cost.round(9).argmin()
        uses[choice] += 1
    colours = np.zeros((len(chosen), 4), np.uint8)
    colours[list(ids), :3], colours[list(ids), 3] = _CHOICES[chosen[list(ids)]], 255
    return colours
