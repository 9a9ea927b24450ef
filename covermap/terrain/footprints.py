"""The outlines of buildings with their heights, and those drawn on the posts of a grid.

GDAL's rasteriser takes 40 microseconds for each polygon that it is handed, and rounds by the window. Here the rows of
posts cut all edges at once, in the coordinates of the lattice, so a post's value depends on the lattice alone.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints, Window
from covermap.terrain.grids.grid import WGS84, Grid, convert
from covermap.terrain.rasters.band import reference
from covermap.terrain.rasters.thin import running

HEIGHT_SOURCES = ("height", "storeys", "default", "surface")

# A file of footprints does not say what area was surveyed. That is taken to be the squares that hold a building, the
# gaps between them up to twice `_GAP_SQUARES` wide, and one square all round.
_SQUARE_M = 100.0
_GAP_SQUARES = 10
_MOST_POSTS = 1 << 22  # that are drawn at once, where footprints lie on each other

_projecting = threading.Lock()


@dataclass(frozen=True, eq=False)
class Outlines:
    """Multipolygons as flat arrays, which are quick to project and to send to a worker."""

    xy: Floats  # [vertices, 2]; a ring ends with its first vertex
    ring_starts: Ints  # in `xy`. Each of these three ends with the total.
    polygon_starts: Ints  # in the rings
    starts: Ints  # of each outline, in the polygons

    @classmethod
    def of(cls, shapes: Array) -> "Outlines":
        """From shapely's polygons and multipolygons, none of them empty."""
        import shapely

        _, xy, offsets = shapely.to_ragged_array(shapes, include_z=False)
        rings, polygons, *outlines = (np.asarray(starts, np.int64) for starts in offsets)
        return cls(xy, rings, polygons, outlines[0] if outlines else np.arange(len(shapes) + 1))

    def shapes(self) -> Array:
        import shapely

        offsets = self.ring_starts, self.polygon_starts, self.starts
        return np.asarray(shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, self.xy, offsets))

    def take(self, chosen: Ints) -> "Outlines":
        polygons, starts = _members(self.starts, chosen)
        rings, polygon_starts = _members(self.polygon_starts, polygons)
        vertices, ring_starts = _members(self.ring_starts, rings)
        return Outlines(self.xy[vertices], ring_starts, polygon_starts, starts)

    def moved(self, x: Floats, y: Floats) -> "Outlines":
        return Outlines(np.column_stack([x, y]), self.ring_starts, self.polygon_starts, self.starts)

    @cached_property
    def vertex_starts(self) -> Ints:
        return self.ring_starts[self.polygon_starts[self.starts]]

    @cached_property
    def boxes(self) -> Floats:
        """[(least x, least y, most x, most y), outlines]."""
        firsts = self.vertex_starts[:-1]
        return np.array([end.reduceat(axis, firsts) for end in (np.minimum, np.maximum) for axis in self.xy.T])

    def edges(self) -> tuple[Floats, Floats, Ints]:
        """Where each begins and ends, [edges, 2], and the number of its outline."""
        begins = np.ones(len(self.xy), bool)
        begins[self.ring_starts[1:] - 1] = False
        first = np.flatnonzero(begins)
        owner = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.vertex_starts))
        return self.xy[first], self.xy[first + 1], owner[first]


def _members(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The members of the chosen groups, and where each group starts among them."""
    counts = starts[chosen + 1] - starts[chosen]
    return _runs(starts[chosen], counts), np.concatenate([[0], np.cumsum(counts)])


def _runs(firsts: Ints, counts: Ints) -> Ints:
    """So many whole numbers from each first one, in one array."""
    return np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


@dataclass(frozen=True)
class Attributes:
    """What a table of the footprints needs. Each array has an entry for each."""

    numbers: Ints  # of the features, from 1 and on through the files
    sources: Ints  # of the heights, as places in `HEIGHT_SOURCES`
    columns: Mapping[str, Array]  # the files' own


class Footprints:
    """It can be pickled, which leaves its `attributes` behind, and read from several threads at once."""

    def __init__(
        self, outlines: Outlines, crs: str, height_m: Floats, attributes: Attributes, name: str, version: str
    ) -> None:
        """`name` is for messages, and `version` changes when a file does."""
        self.outlines, self.crs, self.height_m = outlines, crs, height_m.astype(np.float32)
        self.attributes, self.name, self.version = attributes, name, version
        self._by_crs: dict[str, tuple[Outlines, Ints]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "attributes": None, "_by_crs": {}}

    def __len__(self) -> int:
        return len(self.height_m)

    def projected(self, crs: str) -> Outlines:
        return self._in(crs)[0]

    def _in(self, crs: str) -> tuple[Outlines, Ints]:
        """The outlines in a CRS, and the squares that hold one: [(east, north), squares]."""
        with _projecting:
            if crs not in self._by_crs:
                x, y = self.outlines.xy.T if crs == self.crs else convert(self.crs, crs, *self.outlines.xy.T)
                outlines = self.outlines.moved(*np.clip(np.nan_to_num([x, y], nan=np.inf), -1e9, 1e9))
                east, north = np.floor(outlines.xy / _square_size(crs)).astype(np.int64).T + (1 << 30)
                squares = np.array(np.divmod(np.unique((east << 31) + north), 1 << 31)) - (1 << 30)
                self._by_crs[crs] = outlines, squares
            return self._by_crs[crs]

    def places(self, most: int) -> tuple[Floats, Floats]:
        """Latitudes and longitudes of up to so many of them, at even steps through the files."""
        firsts = self.outlines.vertex_starts[: -1 : len(self) // most + 1]
        lon, lat = convert(self.crs, WGS84, *self.outlines.xy[firsts].T)
        return lat, lon

    def heights_at(self, lat: Floats, lon: Floats) -> Floats:
        """Of the tallest footprint that holds each place, and 0 outside them all."""
        import shapely

        x, y = convert(WGS84, self.crs, lon, lat)
        left, bottom, right, top = self.outlines.boxes
        near = np.flatnonzero(_holds_any(left, right, x) & _holds_any(bottom, top, y))
        height_m = np.zeros(len(lat), np.float32)
        if len(near):
            tree = shapely.STRtree(self.outlines.take(near).shapes())
            place, holder = tree.query(shapely.points(x, y), "intersects")
            np.maximum.at(height_m, place, self.height_m[near[holder]])
        return height_m

    def near(self, grid: Grid) -> Ints:
        """The numbers of those whose boxes touch a grid's cells."""
        window = grid.window
        west, north = grid.xy(np.array(window.row - 1.0), np.array(window.col - 1.0))
        east, south = grid.xy(np.array(window.row + window.height), np.array(window.col + window.width))
        left, bottom, right, top = self.projected(grid.crs).boxes
        return np.flatnonzero((left < east) & (right > west) & (bottom < north) & (top > south))

    def read(self, grid: Grid, keep_thin: bool) -> tuple[Floats, Floats]:
        """As `read_standing`: the height at each post, and that with the thin footprints that pass through its square.

        Both are 0 between the buildings, and NaN far from them all.
        """
        outlines, squares = self._in(grid.crs)
        window = grid.window
        at_post_m = np.where(_surveyed(squares, grid), np.float32(0), np.float32(np.nan))
        near = self.near(grid)
        if not len(near):
            return at_post_m, at_post_m
        part, height_m = outlines.take(near), self.height_m[near]
        x, y = part.xy.T
        part = part.moved((x - grid.x0) / grid.cell_size - 0.5, (grid.y0 - y) / grid.cell_size - 0.5)
        begin, end, owner = part.edges()
        _draw(at_post_m, window, *_spans_inside(begin, end, owner, window), height_m)
        if not (keep_thin and (thin := _are_thin(part, begin, end, owner)).any()):
            return at_post_m, at_post_m
        tallest_m = at_post_m.copy()
        _draw(tallest_m, window, *_spans_along(begin[thin], end[thin], owner[thin], window), height_m)
        return at_post_m, tallest_m


def _square_size(crs: str) -> float:
    known = reference(crs)
    return _SQUARE_M / (known.unit if known and not known.geographic else 1)


def _holds_any(lows: Floats, highs: Floats, values: Floats) -> Bools:
    ordered = np.sort(values)
    return np.asarray(np.searchsorted(ordered, lows) < np.searchsorted(ordered, highs, "right"))


def _surveyed(squares: Ints, grid: Grid) -> Bools:
    window = grid.window
    x, y = grid.xy(np.arange(window.height) + float(window.row), np.arange(window.width) + float(window.col))
    east, north = (np.floor(axis / _square_size(grid.crs)).astype(np.int64) for axis in (x, y))
    rim = 2 * _GAP_SQUARES + 1
    col, row = squares[0] - east[0] + rim, squares[1] - north[-1] + rim
    built = np.zeros((north[0] - north[-1] + 1 + 2 * rim, east[-1] - east[0] + 1 + 2 * rim), bool)
    near = (row >= 0) & (row < built.shape[0]) & (col >= 0) & (col < built.shape[1])
    built[row[near], col[near]] = True
    closed = running(np.minimum, running(np.maximum, built, rim + 2), rim)
    return np.asarray(closed.take(north - north[-1], axis=0).take(east - east[0], axis=1))


def _are_thin(outlines: Outlines, begin: Floats, end: Floats, owner: Ints) -> Bools:
    """The edges of what the posts may miss: footprints, and wings of them, that are narrower than a step."""
    import shapely

    shapes = outlines.shapes()
    perimeter = shapely.length(shapes)
    # The short side of the rectangle that has this area and perimeter.
    width = (perimeter - np.sqrt(np.maximum(perimeter**2 - 16 * shapely.area(shapes), 0))) / 4
    thin: Bools = (width < 1)[owner]
    along = end - begin
    length = np.hypot(*along.T)
    wings = np.flatnonzero(~thin & (length > 2) & (np.diff(outlines.vertex_starts) > 5)[owner])
    middle, across = (begin + end)[wings] / 2, along[wings, ::-1] * [1, -1] / length[wings, None]
    for side in (1, -1):
        outside = ~shapely.contains_xy(shapes[owner[wings]], *(middle + side * across).T)
        wings, middle, across = wings[outside], middle[outside], across[outside]
    thin[wings] = True
    return thin


_Spans = tuple[Ints, Floats, Floats, Ints]  # runs of posts in a row: the row, the first and last column, the outline


def _rows_of(first: Floats, last: Floats, window: Window) -> tuple[Ints, Ints]:
    """Each edge's rows in the window, from a first to a last: the rows, and the edge of each."""
    top = np.maximum(first, window.row).astype(np.int64)
    counts = np.maximum(np.minimum(last, window.row + window.height - 1).astype(np.int64) - top + 1, 0)
    return _runs(top, counts), np.repeat(np.arange(len(counts)), counts)


def _spans_inside(begin: Floats, end: Floats, owner: Ints, window: Window) -> _Spans:
    """The posts in the outlines, by the even-odd rule."""
    (x0, y0), (x1, y1) = begin.T, end.T
    row, edge = _rows_of(np.ceil(np.minimum(y0, y1)), np.ceil(np.maximum(y0, y1)) - 1, window)
    col = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    order = np.lexsort((col, owner[edge] * window.height + row))
    enter, leave = order[::2], order[1::2]
    return row[enter], np.ceil(col[enter]), np.ceil(col[leave]) - 1, owner[edge[enter]]


def _spans_along(begin: Floats, end: Floats, owner: Ints, window: Window) -> _Spans:
    """The posts through whose squares the edges pass."""
    (x0, y0), (x1, y1) = begin.T, end.T
    row, edge = _rows_of(np.floor(np.minimum(y0, y1) + 0.5), np.floor(np.maximum(y0, y1) + 0.5), window)
    rise = (y1 - y0)[edge]
    shares = np.clip((row + np.array([[-0.5], [0.5]]) - y0[edge]) / np.where(rise == 0, 1, rise), 0, 1)
    cols = np.floor(x0[edge] + np.where(rise == 0, [[0], [1]], shares) * (x1 - x0)[edge] + 0.5)
    return row, cols.min(axis=0), cols.max(axis=0), owner[edge]


def _draw(posts_m: Floats, window: Window, row: Ints, first: Floats, last: Floats, owner: Ints, tops_m: Floats) -> None:
    """Raise the posts of each span to the height of its outline."""
    left = np.maximum(first, window.col).astype(np.int64)
    counts = np.maximum(np.minimum(last, window.col + window.width - 1).astype(np.int64) - left + 1, 0)
    starts = (row - window.row) * window.width + left - window.col
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _MOST_POSTS)) + 1
    for spans in np.split(np.arange(len(counts)), cuts):
        posts = _runs(starts[spans], counts[spans])
        np.fmax.at(posts_m.reshape(-1), posts, np.repeat(tops_m[owner[spans]], counts[spans]))
