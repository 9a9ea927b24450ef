"""Heights of things that stand on the ground, sampled so that a wall or a belt of trees cannot slip between two posts.

Taking the tallest pixel around every post would widen each building by a step, and close the streets. So a post takes
its nearest pixel, and the tallest around it only of what is narrower than a step: what a morphological opening removes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from covermap.common.arrays import Array, Floats, Window
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.mosaic import Clean, Mosaic
from covermap.terrain.rasters.sampling import patches, read_nearest

SHARP_PIXEL_M = 10.0  # wider pixels are averages, which show no single house or tree
MOST_SAMPLES = 32  # along a step
_STANDS_OUT_M = 2.0  # above what is around it
_MOST_SIDE = 1500  # samples along a piece that is read at once


def is_sharp(pixel_m: float) -> bool:
    """With a little to spare, since a projection stretches a pixel."""
    return pixel_m <= 1.02 * SHARP_PIXEL_M


def samples_per_step(step_m: float, pixel_m: float) -> int:
    """So many miss no pixel."""
    slack = 0.02 if pixel_m <= SHARP_PIXEL_M else 0.2
    return max(math.ceil(step_m / pixel_m - slack), 1)


def read_standing(mosaics: Sequence[Mosaic], grid: Grid, clean: Clean, step_m: float) -> tuple[Floats, Floats]:
    """The pixel at each post, and that raised to the thin things around it. Both are NaN where no layer has one.

    `step_m` is the posts' distance on the ground, or 0 to look at the posts alone. The window changes no value.
    """
    counts = [min(samples_per_step(step_m, mosaic.resolution_m), MOST_SAMPLES) for mosaic in mosaics]
    if max(counts, default=1) == 1:
        at_post_m = read_nearest(list(mosaics), grid, clean)
        return at_post_m, at_post_m
    at_post_m, tallest_m = np.full((2, *grid.window.shape), np.nan, np.float32)
    for mosaic, count in zip(mosaics, counts, strict=True):
        for piece in grid.window.split(_MOST_SIDE // count, _MOST_SIDE // count):
            where = piece.within(grid.window)
            wanted = np.isnan(at_post_m[where])
            if wanted.any() and any(patches(mosaic, grid.at(piece))):
                own_m, thin_m = _read_piece(mosaic, grid.at(piece), clean, count)
                np.copyto(at_post_m[where], own_m, where=wanted)
                np.copyto(tallest_m[where], np.maximum(own_m, thin_m), where=wanted)
    return at_post_m, tallest_m


def _read_piece(mosaic: Mosaic, grid: Grid, clean: Clean, count: int) -> tuple[Floats, Floats]:
    """The pixels at the posts, and the tallest of the thin things in each post's square: -inf where it has none."""
    fine, half, rim = grid.refined(count), count // 2, count - 1
    squares = Window(fine.window.row - half, fine.window.col - half, *fine.window.shape)
    wide = squares.grown(rim)
    wide_m = read_nearest([mosaic], fine.at(wide), clean)
    height_m = wide_m[squares.within(wide)]
    opened_m = running(np.fmax, running(np.fmin, wide_m, count), count)
    thin_m = np.where(height_m > opened_m + _STANDS_OUT_M, height_m, np.float32(-np.inf))
    rows_m = thin_m.reshape(grid.window.height, count, -1).max(axis=1)
    return height_m[half::count, half::count], rows_m.reshape(*grid.window.shape, count).max(axis=2)


def running(extreme: Callable[[Array, Array], Array], values: Array, side: int) -> Array:
    """The extreme of every square of that side that lies wholly within the array."""
    done = 1
    while done < side:
        shift = min(done, side - done)
        values = extreme(values[:-shift], values[shift:])
        values = extreme(values[:, :-shift], values[:, shift:])
        done += shift
    return values
