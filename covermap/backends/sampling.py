"""Paths as `Profiles`: sampled where they cross the grid lines of their major axis, between two posts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from covermap.backends.scene import LEAST_CLUTTER_GAP, Mast, Scene, Surroundings
from covermap.common.arrays import Floats
from covermap.physics.default_rule import FOREWATER_M
from covermap.physics.link import COVER_PLANES, SHORTEST_PATH_M, UPRIGHT_PLANES, Plane, Profiles, Surrounding

FEWEST_AVERAGED = 48
TO_NEAREST = 0.5013  # a little over a half, as many paths pass midway between two posts, where rounding would choose

Sampler = Callable[[Floats, Floats], dict[Plane, Floats]]
"""The planes at rows and columns of posts, interpolated bilinearly."""


def sample_scene(scene: Scene, mast: Mast, row: Floats, col: Floats) -> Profiles:
    """`sample_paths` to cells of a scene."""
    posts, around = scene.posts, scene.surroundings
    mast, row, col = mast.on_posts(scene.spacing), row * scene.spacing, col * scene.spacing

    def sampler(row: Floats, col: Floats) -> dict[Plane, Floats]:
        return {plane: bilinear(values, row - posts.row, col - posts.col) for plane, values in scene.planes.items()}

    profiles = sample_paths(mast, row, col, sampler, scene.longest_stride, scene.clutter_gap)
    if around is None:
        return profiles
    # Buildings count around each end. Water counts a little way in from it, which tells the way a shore faces.
    surroundings = {}
    for kind in Surrounding:
        inward = np.minimum(FOREWATER_M / profiles.length_m, 0.5) * (kind is Surrounding.WATER)
        t = np.column_stack([inward, 1 - inward])
        rows, cols = mast.row + t * (row - mast.row)[:, None], mast.col + t * (col - mast.col)[:, None]
        surroundings[kind] = surrounding_at(around, kind, rows, cols)
    return replace(profiles, surroundings=surroundings)


def surrounding_at(around: Surroundings, kind: Surrounding, row: Floats, col: Floats) -> Floats:
    """At rows and columns of posts."""
    if kind not in around.planes:
        return np.zeros(row.shape)
    return bilinear(
        around.planes[kind], around.node_of(row) - around.window.row, around.node_of(col) - around.window.col
    )


def sample_paths(
    mast: Mast, row: Floats, col: Floats, sampler: Sampler, longest_stride: int, clutter_gap: float = LEAST_CLUTTER_GAP
) -> Profiles:
    """The paths to places that share a row, if that is their major axis, or else a column. All count in posts."""
    by_rows = abs(row[0] - mast.row) >= abs(col[0] - mast.col)
    start, end = (mast.row, row[0]) if by_rows else (mast.col, col[0])
    # Lines within half a step of an end are left out: the heights there are better known.
    lines = np.arange(np.ceil(min(start, end) + 0.5), np.floor(max(start, end) - 0.5) + 1)[:: 1 if end > start else -1]
    inner = (lines - start) / (end - start) if len(lines) else lines
    rows = np.broadcast_to(lines, (len(row), len(lines))) if by_rows else mast.row + np.outer(row - mast.row, inner)
    cols = mast.col + np.outer(col - mast.col, inner) if by_rows else np.broadcast_to(lines, rows.shape)
    own = mast.cell
    planes = sampler(
        np.column_stack([np.full(len(row), own.row), rows, row]),
        np.column_stack([np.full(len(row), own.col), cols, col]),
    )
    if len(lines) and (upright := planes.keys() & UPRIGHT_PLANES):
        # Walls are upright: a sample is the highest post through whose square the path runs, within half a step.
        aside = (col - mast.col if by_rows else row - mast.row)[:, None] / (2 * (end - start))
        crossed = (np.floor((cols if by_rows else rows) + way * aside + TO_NEAREST) for way in (-1, 1))
        before, after = (sampler(rows, posts) if by_rows else sampler(posts, cols) for posts in crossed)
        for plane in upright:
            planes[plane][:, 1:-1] = np.maximum(before[plane], after[plane])
    # The mast stands on the DEM's own height, with the trees and buildings of the nearest post.
    raised_m = mast.ground_m - planes[Plane.GROUND][0, 0]
    for plane in planes.keys() & COVER_PLANES:
        planes[plane][:, 0] += raised_m
    planes[Plane.GROUND][:, 0] = mast.ground_m
    east_m, north_m = mast.offset_m(row, col)
    return Profiles(
        length_m=np.maximum(np.hypot(east_m, north_m), SHORTEST_PATH_M),
        fraction=np.concatenate([[0], inner, [1]]),
        planes=planes,
        stride=min(max((len(lines) + 1) // FEWEST_AVERAGED, 1), longest_stride),
        clutter_gap=clutter_gap / np.maximum(np.hypot(row - mast.row, col - mast.col), 1e-3),
        north_m=north_m,
    )


def bilinear(posts: Floats, row: Floats, col: Floats) -> Floats:
    """`posts` at fractional indices, in float64. A post without weight has no say, even if it is unknown."""
    top, left = np.floor(row), np.floor(col)
    down, right = row - top, col - left
    width, flat = posts.shape[1], posts.reshape(-1)
    corner = (top * width + left).astype(np.intp)
    values = flat[corner] * (1 - down) * (1 - right)
    for step, weight in ((1, (1 - down) * right), (width, down * (1 - right)), (width + 1, down * right)):
        if weight.any():
            values += flat[corner + step] * weight
    return np.asarray(values)
