"""Samples a mosaic at map cells or any points, in patches of bounded size.

Cells are transformed exactly at knots that are anchored to the map's lattice, and interpolated between them. Whether
and how a cell is interpolated depends on its four knots alone, so never on the window. kernels/host/resample.cpp does
the sampling, and has a twin in NumPy here that gives the same bits.
"""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints, Window
from covermap.common.machine import load_library
from covermap.physics.link import EARTH_RADIUS_M
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.mosaic import Clean, Mosaic

# Marks of a post or a cell.
SEA = 1  # at sea level in place of a depth, or of a tile of open sea
FILLED = 2  # rests on a filled void
RIM = 4  # in the outer half pixel of the known posts
ABSENT = 8

MAX_STEP = 64
_HALF = 1 << 31
_MAX_POSTS = 1 << 21  # in a patch
_MAX_CELLS = 1 << 20
_MAX_POINTS = 1 << 16  # cells that are handled one by one at a time
_CHUNK_BITS = 9  # points are read together in squares of 512 posts
_ERROR_PX = 0.004  # aimed at between knots
_MAX_TWIST_PX = 0.25  # beyond it knots are not trusted: near a pole, or across a cut in the source's coordinates


def to_fixed(pixels: Floats) -> Ints:
    """Positions with 32 fraction bits. The last 12 are zero, so that dividing twice by a step leaves no remainder."""
    fixed: Ints = np.rint(pixels * 2.0**20).astype(np.int64) << 12
    return fixed


@dataclass(frozen=True)
class PostPositions:
    """Where cells lie among a source's posts. Whole numbers are posts."""

    x: Ints  # [knot rows, knot columns], fixed point
    y: Ints
    step: int  # cells between knots: a power of two, and 1 where every cell is a knot
    cells: Window  # counted from the first knot

    def positions(self, every: int = 1) -> tuple[Ints, Ints]:
        """Of all cells, or of the outermost ones and those on every so many lines."""
        if self.step == 1:
            inside = self.cells.within(Window(0, 0, *self.x.shape))
            return self.x[inside], self.y[inside]
        row, down = np.divmod(_lines(self.cells.row, self.cells.height, every), self.step)
        col, across = np.divmod(_lines(self.cells.col, self.cells.width, every), self.step)

        def between(knots: Ints) -> Ints:
            on_row = knots[row] + (knots[row + 1] - knots[row]) // self.step * down[:, None]
            result: Ints = on_row[:, col] + (on_row[:, col + 1] - on_row[:, col]) // self.step * across
            return result

        return between(self.x), between(self.y)

    def posts(self) -> Window:
        """The posts around all its cells. Between knots, positions are extreme at the corners."""
        x, y = self.positions(self.step)
        row, col = int(y.min()) >> 32, int(x.min()) >> 32
        return Window(row, col, (int(y.max()) >> 32) - row + 2, (int(x.max()) >> 32) - col + 2)


def _lines(first: int, count: int, every: int) -> Ints:
    if every == 1:
        return np.arange(first, first + count)
    return np.array([first, *range(first - first % every + every, first + count, every), first + count - 1])


@dataclass(frozen=True)
class Posts:
    """A block of a source's pixels. Heights have `marks` unless all are known and unmarked."""

    window: Window
    values: Array
    marks: Array | None = None


def sample_bilinear(places: PostPositions, posts: Posts, out: Floats, out_marks: Array) -> None:
    """A cell is known where its nearest post is. `out_marks` is written only if the posts have marks."""
    if posts.marks is None:
        done = _call("covermap_sample_bilinear", places, posts, [], [out])
    else:
        done = _call("covermap_sample_marked", places, posts, [posts.marks], [out, out_marks])
    if not done:
        _bilinear_in_numpy(places, posts, out, out_marks)


def sample_nearest(places: PostPositions, posts: Posts, out: Array) -> None:
    """For uint8 or float32."""
    if not _call("covermap_sample_bytes" if out.itemsize == 1 else "covermap_sample_floats", places, posts, [], [out]):
        x, y = places.positions()
        out[:] = posts.values[((y + _HALF) >> 32) - posts.window.row, ((x + _HALF) >> 32) - posts.window.col]


class _Places(ctypes.Structure):
    _fields_ = [("x", ctypes.c_void_p), ("y", ctypes.c_void_p)] + [
        (name, ctypes.c_int64)
        for name in ("knot_cols", "step", "row", "col", "height", "width", "post_cols", "out_cols")
    ]


def _call(name: str, places: PostPositions, posts: Posts, more: list[Array], outputs: list[Array]) -> bool:
    """Run a compiled function, if there is one."""
    function = getattr(load_library(), name, None)
    if function is None:
        return False
    x = np.ascontiguousarray(places.x - (posts.window.col << 32))
    y = np.ascontiguousarray(places.y - (posts.window.row << 32))
    # Alone, the values may be a window of a wider array. With marks, both need rows of the same length.
    inputs = [np.ascontiguousarray(array) for array in (posts.values, *more)] if more else [posts.values]
    assert inputs[0].strides[1] == inputs[0].itemsize
    post_cols, out_cols = (array.strides[0] // array.itemsize for array in (inputs[0], outputs[0]))
    cells = places.cells.row, places.cells.col, *places.cells.shape
    layout = _Places(x.ctypes.data, y.ctypes.data, x.shape[1], places.step, *cells, post_cols, out_cols)
    function.restype = None
    function(ctypes.byref(layout), *(ctypes.c_void_p(array.ctypes.data) for array in inputs + outputs))
    return True


def _bilinear_in_numpy(places: PostPositions, posts: Posts, out: Floats, out_marks: Array) -> None:
    x, y = places.positions()
    row, col = (y >> 32) - posts.window.row, (x >> 32) - posts.window.col
    tx, ty = (((position & 0xFFFFFFFF) >> 8).astype(np.float32) * np.float32(2**-24) for position in (x, y))
    z = posts.values
    north, south = (_blend_known(z[line, col], z[line, col + 1], tx) for line in (row, row + 1))
    out[:] = _blend_known(north, south, ty)
    if posts.marks is not None:
        marks = posts.marks | np.isnan(z) * np.uint8(RIM)
        below, east = row + (ty > 0), col + (tx > 0)
        out_marks[:] = marks[row, col] | marks[row, east] | marks[below, col] | marks[below, east]
        absent: Bools = np.isnan(z[row + (ty >= 0.5), col + (tx >= 0.5)])
        out[absent], out_marks[absent] = np.nan, ABSENT


def _blend_known(a: Floats, b: Floats, t: Floats) -> Floats:
    return np.where(np.isnan(a), b, np.where(np.isnan(b), a, a + t * (b - a)))


@dataclass(frozen=True)
class Patch:
    places: PostPositions
    posts: Window
    where: tuple[Any, Any]  # its cells in the result: two slices, or two [1, n] arrays of indices

    def target(self, result: Array) -> Array:
        """What to sample into. `store` it afterwards."""
        return result[self.where]  # type: ignore[no-any-return]

    def store(self, result: Array, target: Array) -> None:
        if not isinstance(self.where[0], slice):
            result[self.where] = target


@dataclass(frozen=True)
class Coordinates:
    """Coordinates as [1, n] arrays."""

    crs: str
    x: Floats
    y: Floats


def shape_of(wanted: Grid | Coordinates) -> tuple[int, ...]:
    return wanted.window.shape if isinstance(wanted, Grid) else wanted.x.shape


def patches(mosaic: Mosaic, wanted: Grid | Coordinates) -> Iterator[Patch]:
    """Cells that are in no patch are off the mosaic."""
    if isinstance(wanted, Coordinates):
        yield from _scattered(mosaic, *_fixed(*mosaic.pixels(wanted.crs, wanted.x, wanted.y)), 0, 0)
        return
    step, window = _knot_step(mosaic, wanted), wanted.window
    cells = min(_MAX_CELLS * 16, _MAX_POINTS * step * step)
    width = max(1, min(window.width, math.isqrt(cells)))
    for part in window.split(cells // width, width):
        yield from _Knots(mosaic, wanted, part, step).patches(part)


def _knot_step(mosaic: Mosaic, grid: Grid) -> int:
    """Map projections bend on the scale of the earth's radius R, so a chord L is off by about L^2 / 8 R."""
    chord_m = math.sqrt(8 * EARTH_RADIUS_M * _ERROR_PX * min(mosaic.pixel_m))
    return min(MAX_STEP, 1 << max(0, math.floor(math.log2(chord_m / grid.cell_size))))


def _fixed(col: Floats, row: Floats) -> tuple[Ints, Ints, Bools]:
    finite = ~np.isnan(col)
    return to_fixed(np.where(finite, col, 0)), to_fixed(np.where(finite, row, 0)), finite


class _Knots:
    def __init__(self, mosaic: Mosaic, grid: Grid, window: Window, step: int) -> None:
        self._mosaic, self._grid, self._step = mosaic, grid, step
        rows = np.arange(window.row // step, (window.row + window.height - 1) // step + 2) * step
        cols = np.arange(window.col // step, (window.col + window.width - 1) // step + 2) * step
        self._row, self._col = int(rows[0]), int(cols[0])
        col, row = self._exact(*np.meshgrid(rows, cols, indexing="ij"))
        longest_px = 2 + 30 * step * grid.cell_size / min(mosaic.pixel_m)
        self._smooth = _is_smooth(col, longest_px) & _is_smooth(row, longest_px)
        self._x, self._y, _ = _fixed(col, row)

    def _exact(self, row: Array, col: Array) -> tuple[Floats, Floats]:
        return self._mosaic.pixels(self._grid.crs, *self._grid.xy(row, col))

    def patches(self, window: Window) -> Iterator[Patch]:
        step = self._step
        (top, row), (left, col) = divmod(window.row - self._row, step), divmod(window.col - self._col, step)
        bottom, right = top + (row + window.height - 1) // step + 1, left + (col + window.width - 1) // step + 1
        knots, smooth = np.s_[top : bottom + 1, left : right + 1], self._smooth[top:bottom, left:right]
        places = PostPositions(self._x[knots], self._y[knots], step, Window(row, col, *window.shape))
        where = window.within(self._grid.window)
        if smooth.all():
            posts = places.posts()
            if not self._mosaic.rasters_in(posts.grown(1)):
                return
            if posts.cells <= _MAX_POSTS and window.cells <= _MAX_CELLS:
                yield Patch(places, posts, where)
                return
        if window.cells > _MAX_POINTS:
            tall = window.height > window.width
            halves = ((window.height + 1) // 2, window.width) if tall else (window.height, (window.width + 1) // 2)
            for half in window.split(*halves):
                yield from self.patches(half)
            return
        x, y = (array.copy() for array in places.positions())
        finite = smooth[(row + np.arange(window.height))[:, None] // step, (col + np.arange(window.width)) // step]
        rough = np.nonzero(~finite)
        x[rough], y[rough], finite[rough] = _fixed(*self._exact(window.row + rough[0], window.col + rough[1]))
        yield from _scattered(self._mosaic, x, y, finite, where[0].start, where[1].start)


def _is_smooth(knots: Floats, longest_px: float) -> Bools:
    """For each square between knots. False where one is NaN."""
    across, down = np.diff(knots, axis=1), np.diff(knots, axis=0)
    twist = np.abs(across[1:] - across[:-1])
    smooth: Bools = (twist < _MAX_TWIST_PX) & (np.abs(across[1:]) < longest_px) & (np.abs(down[:, 1:]) < longest_px)
    return smooth


def _scattered(mosaic: Mosaic, x: Ints, y: Ints, finite: Bools, first_row: int, first_col: int) -> Iterator[Patch]:
    rows, cols = np.nonzero(finite)
    if not len(rows):
        return
    x, y = x[finite], y[finite]
    chunk = (y >> (32 + _CHUNK_BITS) << 32) + (x >> (32 + _CHUNK_BITS))
    order = np.argsort(chunk, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1):
        places = PostPositions(x[None, members], y[None, members], 1, Window(0, 0, 1, len(members)))
        posts = places.posts()
        if mosaic.rasters_in(posts.grown(1)):
            yield Patch(places, posts, (rows[members][None] + first_row, cols[members][None] + first_col))


def read_nearest(mosaics: list[Mosaic], places: Grid | Coordinates, clean: Clean, blank: float = math.nan) -> Array:
    """Each place's pixel in the first layer that has one. See `Mosaic.read` for `blank`."""
    floats = math.isnan(blank)
    result = np.full(shape_of(places), blank, np.float32 if floats else np.uint8)
    for mosaic in mosaics:
        for patch in patches(mosaic, places):
            target = patch.target(result)
            wanted = None if mosaic is mosaics[0] else np.isnan(target) if floats else target == blank
            if wanted is not None and not wanted.any():
                continue
            fresh = target if wanted is None else np.empty_like(target)
            sample_nearest(patch.places, Posts(patch.posts, mosaic.read(patch.posts, clean, blank)), fresh)
            if wanted is not None:
                np.copyto(target, fresh, where=wanted)
            patch.store(result, target)
    return result
