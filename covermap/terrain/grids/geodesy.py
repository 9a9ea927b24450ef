"""How a grid lies on the globe: true distances, directions and areas, and the names of places for messages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod

from covermap.common.arrays import Floats, Ints
from covermap.errors import listed
from covermap.terrain.grids.grid import WGS84, Grid, convert, transformer
from covermap.terrain.rasters.band import RasterBand

ELLIPSOID = Geod(ellps="WGS84")
# A centre's neighbours in (col, row): the four sides, then the four corners.
_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)], float)
# From a cell's corner, in (col, row): its centre, the middles of its right and lower side, and of the opposite ones.
_CROSS = np.array([(0.5, 0.5), (1, 0.5), (0.5, 1), (0, 0.5), (0.5, 0)])
_RAYS = 16


def offsets_m(lat: Floats, lon: Floats, to_lat: Floats, to_lon: Floats) -> Floats:
    """[..., (east, north)]: the length and first direction of each geodesic."""
    lon, lat, to_lon, to_lat = np.broadcast_arrays(lon, lat, to_lon, to_lat)
    azimuth_deg, _, distance_m = ELLIPSOID.inv(lon, lat, to_lon, to_lat)
    azimuth_rad = np.radians(azimuth_deg)
    return np.stack([distance_m * np.sin(azimuth_rad), distance_m * np.cos(azimuth_rad)], axis=-1)


@dataclass(frozen=True)
class LocalMaps:
    """For each centre, the true offset of a cell as a quadratic in its columns and rows from that centre.

    This takes in the projection's scale, its convergence and their drift, for any smooth CRS.
    """

    coefficients: Floats  # [centres, (col, row, col^2, col row, row^2), (east, north)]

    @classmethod
    def around(cls, grid: Grid, row: Floats, col: Floats, span_cells: Floats) -> "LocalMaps":
        """Central differences at `span_cells` from each centre."""
        h = span_cells[:, None]
        lat, lon = grid.lat_lon(row[:, None], col[:, None])
        around = offsets_m(
            lat, lon, *grid.lat_lon(row[:, None] + h * _STENCIL[:, 1], col[:, None] + h * _STENCIL[:, 0])
        )
        right, left, below, above, *corners = np.moveaxis(around, 1, 0)
        twist = (corners[0] + corners[1] - corners[2] - corners[3]) / (4 * h**2)
        linear = (right - left) / (2 * h), (below - above) / (2 * h)
        return cls(np.stack([*linear, (right + left) / (2 * h**2), twist, (below + above) / (2 * h**2)], axis=1))

    def reach_cells(self, radius_m: Floats) -> Ints:
        """The most rows or columns that a circle of that radius extends from the cell of each centre."""
        linear = self.coefficients[:, :2]
        # The circle reaches furthest along the directions in which a column or a row number grows fastest.
        steepest = np.linalg.inv(linear @ linear.transpose(0, 2, 1))
        steps = np.concatenate([steepest, -steepest], axis=1)
        for _ in range(4):
            col, row = steps[..., 0], steps[..., 1]
            powers = np.stack([col, row, col * col, col * row, row * row], axis=-1)
            steps *= (radius_m[:, None] / np.linalg.norm(powers @ self.coefficients, axis=-1))[..., None]
        return np.asarray(np.abs(steps).max(axis=(1, 2)) * 1.0002 + 0.5, int)


def cell_sides_m(crs: str, transform: Any, row: Floats, col: Floats) -> Floats:
    """[..., (along a row, along a column), (east, north)]: a cell's sides on the ground. Whole numbers are centres."""
    col, row = np.broadcast_arrays(col[..., None] + _CROSS[:, 0], row[..., None] + _CROSS[:, 1])
    lon, lat = convert(crs, WGS84, *apply(transform, col, row))
    from_centre_m = offsets_m(lat[..., :1], lon[..., :1], lat[..., 1:], lon[..., 1:])
    return from_centre_m[..., :2, :] - from_centre_m[..., 2:, :]


def cell_area_m2(crs: str, transform: Any, row: Floats, col: Floats) -> Floats:
    """The true area of cells of any raster."""
    sides_m = cell_sides_m(crs, transform, row, col)
    return np.abs(sides_m[..., 0, 0] * sides_m[..., 1, 1] - sides_m[..., 0, 1] * sides_m[..., 1, 0])


def unwrapped(x: Floats, crs: str, middle_x: float | Floats) -> Floats:
    """Longitudes, or eastings like them, moved by whole turns to lie nearest to a map that may go on past 180."""
    if not (turn := turn_of(crs) or _cylinder_turn(crs)):
        return x
    with np.errstate(invalid="ignore"):
        moved: Floats = x - turn * np.round((x - middle_x) / turn)
    return moved


@lru_cache(maxsize=16)
def turn_of(crs: str) -> float:
    """A turn of the earth in the unit of a geographic CRS; 0 for any other."""
    system = CRS.from_user_input(crs)
    return round(2 * math.pi / float(system.axis_info[0].unit_conversion_factor), 9) if system.is_geographic else 0.0


@lru_cache(maxsize=16)
def _cylinder_turn(crs: str) -> float:
    """The same in a projection whose eastings are longitudes to scale, such as Mercator's."""
    x = transformer(WGS84, crs).transform(*np.meshgrid(np.arange(-175.0, 180, 10), [-30.0, 50.0]))[0]
    with np.errstate(invalid="ignore"):
        steps = np.diff(x)
        step = float(np.median(steps))
        return abs(36 * step) if np.isclose(steps, step, rtol=1e-6).mean() > 0.9 else 0.0


def apply(transform: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """An affine transform on arrays."""
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def tile_name(south: int, west: int) -> str:
    """As SRTM names them: N50E011."""
    return f"{'S' if south < 0 else 'N'}{abs(south):02d}{'W' if west < 0 else 'E'}{abs(west):03d}"


def name_area(lat: Floats, lon: Floats) -> str:
    lat, lon = np.ravel(lat), (np.ravel(lon) + 180) % 360 - 180
    if not len(lat):
        return "nowhere"
    corners = np.unique(np.floor(lat).astype(int) * 360 + np.floor(lon).astype(int) + 180)
    names = [tile_name(corner // 360, corner % 360 - 180) for corner in corners.tolist()]
    return f"{listed(names, 8)} ({_box(lat, lon)})"


def name_extent(rasters: Sequence[RasterBand]) -> str:
    lat, lon = places_over(rasters)
    return _box(lat, lon) if len(lat) else "no place on earth"


def places_over(rasters: Sequence[RasterBand]) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of points that span the tiles."""
    lon, lat = np.concatenate([_outline(raster) for raster in rasters], axis=1)
    known = np.isfinite(lat)
    return lat[known], (lon[known] + 180) % 360 - 180


def ring_around(lat: float, lon: float, radius_m: float) -> tuple[Floats, Floats]:
    """Longitudes and latitudes [1, n] of a polygon that holds a circle."""
    rays = np.ones((1, _RAYS))
    lons, lats, _ = ELLIPSOID.fwd(lon * rays, lat * rays, np.arange(_RAYS) * 360 / _RAYS * rays, 1.05 * radius_m * rays)
    return lons, lats


def _box(lat: Floats, lon: Floats) -> str:
    west, east = lon.min(), lon.max()
    if np.ptp(lon % 360) < east - west - 1e-6:  # it lies across longitude 180
        west, east = (lon % 360).min(), (lon % 360).max() - 360
    return f"latitude {lat.min():.3f} to {lat.max():.3f}, longitude {west:.3f} to {east:.3f}"


def _outline(raster: RasterBand) -> Floats:
    """Longitudes and latitudes of a net of points over a tile."""
    col, row = np.meshgrid(np.linspace(0, raster.width, 5), np.linspace(0, raster.height, 5))
    x, y = raster.transform @ (col.ravel(), row.ravel())
    return np.array(transformer(raster.reference.crs, WGS84).transform(x, y))
