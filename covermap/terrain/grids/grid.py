"""A north-up grid of square cells in a projected CRS, as a window on an endless lattice."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from affine import Affine
from pyproj import Transformer

from covermap.common.arrays import Floats, Window
from covermap.common.threads import own_thread

WGS84 = "EPSG:4326"


@lru_cache(maxsize=64)
def transformer(source_crs: str, target_crs: str) -> Transformer:
    """Always x, y (longitude, latitude) order."""
    return Transformer.from_crs(source_crs, target_crs, always_xy=True)


def convert(source_crs: str, target_crs: str, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For work on any thread. pyproj makes a transformer anew in each, which between two datums can take 0.3 s."""
    # pyproj takes an array of one point for a scalar, with a warning from NumPy.
    points = (x.ravel().tolist(), y.ravel().tolist()) if x.size == 1 else (x, y)
    converted = own_thread("pyproj").submit(lambda: transformer(source_crs, target_crs).transform(*points))
    new_x, new_y = converted.result()
    return np.reshape(new_x, x.shape), np.reshape(new_y, x.shape)


@dataclass(frozen=True)
class Grid:
    """Lattice cell (row, col) has its north-west corner at (x0 + col size, y0 - row size).

    Whatever is computed for a cell depends on the lattice and the cell alone, never on the window. That is what
    makes a map the same for every tile size.
    """

    crs: str
    cell_size: float  # in the unit of the CRS
    x0: float
    y0: float
    window: Window

    def at(self, window: Window) -> "Grid":
        return replace(self, window=window)

    def refined(self, spacing: int) -> "Grid":
        """The lattice whose cell (n row, n col) has the centre of this one's (row, col), for a spacing of n."""
        size = self.cell_size / spacing
        shift = (self.cell_size - size) / 2
        return Grid(self.crs, size, self.x0 + shift, self.y0 - shift, self.window.scaled(spacing))

    @property
    def transform(self) -> Any:
        size, window = self.cell_size, self.window
        return Affine(size, 0, self.x0 + window.col * size, 0, -size, self.y0 - window.row * size)

    def xy(self, row: Floats, col: Floats) -> tuple[Floats, Floats]:
        """CRS coordinates of lattice positions. Whole numbers are cell centres."""
        return self.x0 + (col + 0.5) * self.cell_size, self.y0 - (row + 0.5) * self.cell_size

    def lat_lon(self, row: Floats, col: Floats) -> tuple[Floats, Floats]:
        lon, lat = transformer(self.crs, WGS84).transform(*self.xy(row, col))
        return lat, lon

    def row_col(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Lattice positions of places. Whole numbers are cell centres."""
        x, y = transformer(WGS84, self.crs).transform(lon, lat)
        return (self.y0 - y) / self.cell_size - 0.5, (x - self.x0) / self.cell_size - 0.5
