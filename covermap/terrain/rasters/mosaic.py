"""Tiles whose pixels lie on one lattice, read as a single raster."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from affine import Affine

from covermap.common.arrays import Array, Floats, Window
from covermap.physics.link import EARTH_RADIUS_M
from covermap.terrain.grids.grid import convert
from covermap.terrain.rasters.band import RasterBand

DEGREE_M = math.radians(EARTH_RADIUS_M)
_TOLERANCE = 0.01  # of a pixel: headers round their numbers

Clean: TypeAlias = Callable[[RasterBand, Array], None]
"""Turns a tile's stored values into what they mean, in place."""


class Mosaic:
    """An endless lattice of posts, some of which its tiles know. The earlier tile wins where two overlap."""

    def __init__(self, first: RasterBand) -> None:
        self.reference, self.mark = first.reference, first.mark
        self.transform, self._period = _lattice(first)
        self._middle_x = (first.transform @ (first.width / 2, first.height / 2))[0]
        self.rasters: list[RasterBand] = []
        self._placed: list[tuple[RasterBand, Window]] = []
        self._edges = np.empty((4, 0), np.int64)  # top, left, bottom, right of each of `_placed`

    def _take(self, raster: RasterBand) -> bool:
        if (raster.reference.crs, raster.mark) != (self.reference.crs, self.mark):
            return False
        onto = ~self.transform @ raster.transform
        col, row = round(onto.c), round(onto.f)
        corners = ((0, 0), (raster.width, 0), (0, raster.height))
        if self.rasters and any(math.dist(onto @ (x, y), (col + x, row + y)) > 2 * _TOLERANCE for x, y in corners):
            return False
        self.rasters.append(raster)
        # Copies a turn of the earth away let a window run across longitude 180.
        cols = [col % self._period + turn * self._period for turn in (0, -1, 1)] if self._period else [col]
        self._placed += [(raster, Window(row, col, raster.height, raster.width)) for col in cols]
        return True

    def _index(self) -> None:
        self._edges = np.array([(w.row, w.col, w.row + w.height, w.col + w.width) for _, w in self._placed]).T

    def rasters_in(self, window: Window) -> list[tuple[RasterBand, Window]]:
        top, left, bottom, right = self._edges
        across = (left < window.col + window.width) & (right > window.col)
        down = (top < window.row + window.height) & (bottom > window.row)
        return [self._placed[place] for place in np.flatnonzero(across & down)]

    def parts_of(self, window: Window) -> list[tuple[RasterBand, Window, Window]]:
        """Each tile in a window, and what the two share: in the tile's own pixels, and on the lattice."""
        return [
            (raster, Window(part.row - extent.row, part.col - extent.col, *part.shape), part)
            for raster, extent in self.rasters_in(window)
            if (part := extent.overlap(window))
        ]

    def windows_around(self, col: Floats, row: Floats) -> list[Window]:
        """Windows of bounded size that hold the tiles' posts in the box around some nearby positions."""
        if np.isnan(col).any():
            return []
        if self._period:
            col = col - self._period * np.round((col - col[0]) / self._period)
        top, left = math.floor(row.min()), math.floor(col.min())
        box = Window(top, left, math.ceil(row.max()) - top + 1, math.ceil(col.max()) - left + 1)
        return [window for _, _, part in self.parts_of(box) for window in part.split(1024, 1024)]

    def read(self, window: Window, clean: Clean, blank: float = math.nan) -> Array:
        """float32 with NaN where nothing is known, or uint8 with another `blank`."""
        floats = math.isnan(blank)
        values = np.empty(window.shape, np.float32 if floats else np.uint8)
        parts = self.parts_of(window)
        if not parts or parts[0][2] != window:
            values.fill(blank)
        for place, (raster, own, part) in enumerate(parts):
            target = values[part.within(window)]
            wanted = None if place == 0 else np.isnan(target) if floats else target == blank
            if wanted is not None and not wanted.any():
                continue
            fresh = target if wanted is None else np.empty_like(target)
            raster.read(own, fresh, blank)
            clean(raster, fresh)
            if wanted is not None:
                np.copyto(target, fresh, where=wanted)
        return values

    def pixels(self, crs: str, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Columns and rows of points, with posts at whole numbers. NaN where the mosaic's CRS does not reach."""
        if crs != self.reference.crs:
            x, y = convert(crs, self.reference.crs, x, y)
        t = self.transform
        with np.errstate(invalid="ignore"):
            if self.reference.geographic:
                turn = 360 / self.reference.unit
                west = t.c if self._period else self._middle_x - turn / 2
                x = x - turn * np.floor((x - west) / turn)
            east, north = x - t.c, y - t.f
            col, row = (t.e * east - t.b * north) / t.determinant, (t.a * north - t.d * east) / t.determinant
            near = (np.abs(col) < 2**29) & (np.abs(row) < 2**29)  # what fixed point can hold
        return np.where(near, col - 0.5, np.nan), np.where(near, row - 0.5, np.nan)

    def coordinates(self, crs: str, col: Array, row: Array) -> tuple[Floats, Floats]:
        """The reverse of `pixels`."""
        t = self.transform
        x, y = t.c + t.a * (col + 0.5) + t.b * (row + 0.5), t.f + t.d * (col + 0.5) + t.e * (row + 0.5)
        return (x, y) if crs == self.reference.crs else convert(self.reference.crs, crs, x, y)

    @property
    def pixel_m(self) -> tuple[float, float]:
        """Nominal width and height of a pixel: at the equator, or in the plane of the projection."""
        t, unit_m = self.transform, self.reference.unit * (DEGREE_M if self.reference.geographic else 1)
        return math.hypot(t.a, t.d) * unit_m, math.hypot(t.b, t.e) * unit_m

    @property
    def resolution_m(self) -> float:
        """The ground height of a pixel in the middle of its first tile."""
        extent = self._placed[0][1]
        return float(self.spacing_m(np.array([extent.row + extent.height / 2]))[1][0])

    def spacing_m(self, row: Array) -> tuple[Floats, Floats]:
        """Ground width and height of the pixels in some rows."""
        (width_m, height_m), ones = self.pixel_m, np.ones(len(row))
        y = (self.transform.f + self.transform.e * (row + 0.5)) * self.reference.unit
        if self.reference.geographic:
            return width_m * np.maximum(np.cos(np.radians(y)), 1e-3), height_m * ones
        # Web Mercator is the one common projection whose scale is far from 1.
        scale = np.cosh(y / EARTH_RADIUS_M) if "Pseudo-Mercator" in self.reference.name else ones
        return width_m / scale, height_m / scale


def _lattice(raster: RasterBand) -> tuple[Any, int]:
    """The transform of a tile's lattice, and its columns around the earth (0 if they do not close).

    A lattice that closes starts at longitude -180, so that it is the same whichever of its tiles is met first.
    """
    t = raster.transform
    if not raster.reference.geographic or raster.reference.unit != 1 or t.b or t.d or t.a < 0:
        return t, 0
    across, down = round(360 / t.a), round(360 / t.e)
    drift = max(abs(across * t.a / 360 - 1) * raster.width, abs(down * t.e / 360 - 1) * raster.height)
    if drift > _TOLERANCE or across >= 2**29:
        return t, 0
    dx, dy = 360 / across, 360 / down
    phase_x, phase_y = (round(pixels * 2**20) % 2**20 / 2**20 for pixels in ((t.c + 180) / dx, t.f / dy))
    return Affine(dx, 0, -180 + phase_x * dx, 0, dy, phase_y * dy), across


def mosaics_of(rasters: Sequence[RasterBand]) -> list[Mosaic]:
    """The finest first; then in the order given."""
    mosaics: list[Mosaic] = []
    for raster in rasters:
        if not any(mosaic._take(raster) for mosaic in reversed(mosaics)):
            mosaics.append(Mosaic(raster))
            mosaics[-1]._take(raster)
    for mosaic in mosaics:
        mosaic._index()
    return sorted(mosaics, key=lambda mosaic: (mosaic.mark, float(f"{math.prod(mosaic.pixel_m):.3g}")))
