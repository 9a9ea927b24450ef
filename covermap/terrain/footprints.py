"""The outlines of buildings with their heights, and those drawn on the posts of a grid.

GDAL's rasteriser takes 40 microseconds for each polygon that it is handed, and rounds by the window. Here the rows of
posts cut all edges at once, in the coordinates of the lattice, so a post's value depends on the lattice alone.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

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
_MOST_AT_ONCE = 1 << 22  # posts that are drawn, or edges that are tested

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

    @cached_property
    def edges(self) -> "Edges":
        begins = np.ones(len(self.xy), bool)
        begins[self.ring_starts[1:] - 1] = False
        rings = self.polygon_starts[self.starts]
        owner = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.vertex_starts - rings))
        first, (x, y) = np.flatnonzero(begins), self.xy.T
        return Edges(x[first], y[first], x[first + 1], y[first + 1], owner)

    def areas_and_centroids(self) -> tuple[Floats, Floats, Floats]:
        """By the shoelace formula: the area of each, and the x and y of its centroid."""
        x0, y0, x1, y1, owner = self.edges
        own_x, own_y = self.xy[self.vertex_starts[:-1]].T  # from which the rest counts, to spare the digits
        x0, x1, y0, y1 = x0 - own_x[owner], x1 - own_x[owner], y0 - own_y[owner], y1 - own_y[owner]
        cross, ring_edges = x0 * y1 - x1 * y0, self.ring_starts - np.arange(len(self.ring_starts))
        sign = -np.sign(np.add.reduceat(cross, ring_edges[:-1]))
        sign[self.polygon_starts[:-1]] *= -1  # the first ring of a polygon is its shell, and the others are holes
        cross *= np.repeat(sign, np.diff(ring_edges))
        twice, x, y = (np.bincount(owner, terms) for terms in (cross, cross * (x0 + x1), cross * (y0 + y1)))
        thrice = 3 * np.where(twice == 0, np.inf, twice)
        return twice / 2, own_x + x / thrice, own_y + y / thrice

    def hold(self, outline: Ints, x: Floats, y: Floats) -> Bools:
        """Whether each point lies in the outline of that number, by the even-odd rule."""
        x0, y0, x1, y1, _ = self.edges
        edge_starts, inside = self.vertex_starts - self.polygon_starts[self.starts], np.zeros(len(outline), bool)
        counts = np.diff(edge_starts)[outline]
        for points in _in_parts(counts):
            edge, point = _runs(edge_starts[outline[points]], counts[points]), np.repeat(points, counts[points])
            level = np.flatnonzero((y0[edge] > y[point]) != (y1[edge] > y[point]))
            edge, point = edge[level], point[level]
            met_x = x0[edge] + (y[point] - y0[edge]) * (x1[edge] - x0[edge]) / (y1[edge] - y0[edge])
            inside |= np.bincount(point[met_x > x[point]], minlength=len(outline)) % 2 == 1
        return inside


class Edges(NamedTuple):
    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats
    owner: Ints  # the number of its outline


def _in_parts(counts: Ints) -> list[Ints]:
    """The places of the counts, in parts whose sums fit the memory."""
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // _MOST_AT_ONCE)) + 1)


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

    def are_surveyed(self, grid: Grid) -> Bools:
        """At each post, whether the files would have a building that stood there."""
        window, squares = grid.window, self._in(grid.crs)[1]
        x, y = grid.xy(np.arange(window.height) + float(window.row), np.arange(window.width) + float(window.col))
        east, north = (np.floor(axis / _square_size(grid.crs)).astype(np.int64) for axis in (x, y))
        rim = 2 * _GAP_SQUARES + 1
        col, row = squares[0] - east[0] + rim, squares[1] - north[-1] + rim
        built = np.zeros((north[0] - north[-1] + 1 + 2 * rim, east[-1] - east[0] + 1 + 2 * rim), bool)
        near = (row >= 0) & (row < built.shape[0]) & (col >= 0) & (col < built.shape[1])
        built[row[near], col[near]] = True
        closed = running(np.minimum, running(np.maximum, built, rim + 2), rim)
        return np.asarray(closed.take(east - east[0], axis=1).take(north - north[-1], axis=0))

    def read(self, grid: Grid, keep_thin: bool) -> tuple[Floats, Floats]:
        """As `read_standing`: the height at each post, and that with the thin footprints that pass through its square.

        Both are 0 between the buildings, and NaN far from them all.
        """
        window, at_post_m = grid.window, np.zeros(grid.window.shape, np.float32)
        at_post_m[~self.are_surveyed(grid)] = np.nan
        if not len(near := self.near(grid)):
            return at_post_m, at_post_m
        part, height_m = self.projected(grid.crs).take(near), self.height_m[near]
        x, y = part.xy.T
        part = part.moved((x - grid.x0) / grid.cell_size - 0.5, (grid.y0 - y) / grid.cell_size - 0.5)
        _draw(at_post_m, window, *_spans_inside(part.edges, window), height_m)
        if not (keep_thin and (thin := _are_thin(part)).any()):
            return at_post_m, at_post_m
        tallest_m = at_post_m.copy()
        _draw(tallest_m, window, *_spans_along(Edges._make(values[thin] for values in part.edges), window), height_m)
        return at_post_m, tallest_m


def _square_size(crs: str) -> float:
    known = reference(crs)
    return _SQUARE_M / (known.unit if known and not known.geographic else 1)


def _holds_any(lows: Floats, highs: Floats, values: Floats) -> Bools:
    ordered = np.sort(values)
    return np.asarray(np.searchsorted(ordered, lows) < np.searchsorted(ordered, highs, "right"))


def _are_thin(outlines: Outlines) -> Bools:
    """The edges of what the posts may miss: footprints, and wings of them, that are narrower than a step."""
    x0, y0, x1, y1, owner = outlines.edges
    length = np.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
    perimeter, area = np.bincount(owner, length), outlines.areas_and_centroids()[0]
    # The short side of the rectangle that has this area and perimeter.
    width = (perimeter - np.sqrt(np.maximum(perimeter**2 - 16 * area, 0))) / 4
    thin: Bools = (width < 1)[owner]
    # A step from the middle of a wing's wall, both sides are outside.
    wings = np.flatnonzero(~thin & (length > 2) & (np.diff(outlines.vertex_starts) > 5)[owner])
    for side in (1, -1):
        aside_x, aside_y = side * (y1 - y0)[wings] / length[wings], side * (x0 - x1)[wings] / length[wings]
        wings = wings[~outlines.hold(owner[wings], (x0 + x1)[wings] / 2 + aside_x, (y0 + y1)[wings] / 2 + aside_y)]
    thin[wings] = True
    return thin


_Spans = tuple[Ints, Array, Array, Ints]  # runs of posts in a row: the row, the first and last column, the outline


def _rows_of(first: Floats, last: Floats, window: Window) -> tuple[Ints, Ints]:
    """Each edge's rows in the window, from a first to a last: the rows, and the edge of each."""
    top = np.maximum(first, window.row).astype(np.int64)
    counts = np.maximum(np.minimum(last, window.row + window.height - 1).astype(np.int64) - top + 1, 0)
    return _runs(top, counts), np.repeat(np.arange(len(counts)), counts)


def _spans_inside(edges: Edges, window: Window) -> _Spans:
    """The posts in the outlines, by the even-odd rule."""
    x0, y0, x1, y1, owner = edges
    row, edge = _rows_of(np.ceil(np.minimum(y0, y1)), np.ceil(np.maximum(y0, y1)) - 1, window)
    col = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    col = np.clip(np.ceil(col) - window.col, 0, window.width).astype(np.int64)
    # One number for the outline, the row and the column sorts far sooner than the three.
    crossings = np.sort((owner[edge] * window.height + row - window.row) * (window.width + 1) + col)
    line, first = np.divmod(crossings[::2], window.width + 1)
    outline, row = np.divmod(line, window.height)
    first += window.col
    return window.row + row, first, first + crossings[1::2] - crossings[::2] - 1, outline


def _spans_along(edges: Edges, window: Window) -> _Spans:
    """The posts through whose squares the edges pass."""
    x0, y0, x1, y1, owner = edges
    row, edge = _rows_of(np.floor(np.minimum(y0, y1) + 0.5), np.floor(np.maximum(y0, y1) + 0.5), window)
    rise = (y1 - y0)[edge]
    shares = np.clip((row + np.array([[-0.5], [0.5]]) - y0[edge]) / np.where(rise == 0, 1, rise), 0, 1)
    cols = np.floor(x0[edge] + np.where(rise == 0, [[0], [1]], shares) * (x1 - x0)[edge] + 0.5)
    return row, cols.min(axis=0), cols.max(axis=0), owner[edge]


def _draw(posts_m: Floats, window: Window, row: Ints, first: Array, last: Array, owner: Ints, tops_m: Floats) -> None:
    """Raise the posts of each span to the height of its outline."""
    left = np.maximum(first, window.col).astype(np.int64)
    counts = np.maximum(np.minimum(last, window.col + window.width - 1).astype(np.int64) - left + 1, 0)
    starts = (row - window.row) * window.width + left - window.col
    for spans in _in_parts(counts):
        posts = _runs(starts[spans], counts[spans])
        np.fmax.at(posts_m.reshape(-1), posts, np.repeat(tops_m[owner[spans]], counts[spans]))
