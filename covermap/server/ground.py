"""What lies under the coverage on the page, from the project's own terrain: relief, water, summits and buildings."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from covermap.common.arrays import Bools
from covermap.engine.job.prepare import OpenTerrain
from covermap.errors import CovermapError, InputError
from covermap.inputs.tables import parse_lat_lon
from covermap.outputs.colours.palettes import BUILDING_COLOUR, BUILDING_OPACITIES, CLEAR, WATER_COLOUR
from covermap.outputs.pictures.towns import towns_named
from covermap.outputs.relief import BEYOND, LEVEL, UNKNOWN, roofs_m, shade
from covermap.server.mercator import WebTile, png
from covermap.terrain.grids.grid import Grid

SIDE_PX = 256
_WATER, _SHORE = UNKNOWN, UNKNOWN + 1  # in the place of the darkest shades
_SHORE_COLOUR = (10, 45, 95, 255)  # dark enough to show through the coverage
# The pixels of a source that one tile may read. Zoomed out further, the page goes without.
_MOST_PIXELS, _MOST_DOWNLOADED_PIXELS = 4096**2, 768**2
_LEAST_BUILDING_ZOOM, _LEAST_SUMMIT_ZOOM = 14, 8
# Summits are sought in samples that lie 4 pixels apart. Each is the highest of those within this many.
_SUMMIT_ZOOMS, _SUMMIT_SAMPLES = 2, 10
_LEAST_SUMMIT_M = 10  # above the mean of those
_MOST_SUMMITS = 3  # of a tile
_METRES_PER_DEGREE = 111_200
_MOST_FOUND = 8
_GREYS = np.interp(np.arange(256), (0, LEVEL, 255), (70, 236, 255)).astype(np.uint8)
_RELIEF_COLOURS = np.column_stack([_GREYS, _GREYS, _GREYS, np.full(256, 255, np.uint8)])
_RELIEF_COLOURS[[BEYOND, _WATER, _SHORE]] = CLEAR, WATER_COLOUR, _SHORE_COLOUR
_BUILDING_COLOURS = np.array([CLEAR, *((*BUILDING_COLOUR[:3], 255 * own) for own in BUILDING_OPACITIES)]).astype("u1")


class GroundMap:
    def __init__(self, terrain: OpenTerrain) -> None:
        self._terrain = terrain

    @cached_property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """South, west, north and east of the terrain, unless it is worldwide. East may lie past 180."""
        if not (places := self._terrain.dem.places()):
            return None
        lat, lon = places[0], (places[1] - places[1][0] + 180) % 360 - 180 + places[1][0]
        return float(lat.min()), float(lon.min()), float(lat.max()), float(lon.max())

    def described(self) -> dict[str, Any]:
        """For the page, which enlarges the relief beyond the zoom at which a pixel is half one of the terrain."""
        sharpest = math.ceil(math.log2(2 * 0.7 * WebTile(0, 0, 0, SIDE_PX).pixel_m / self._terrain.dem.resolution_m))
        buildings_zoom = _LEAST_BUILDING_ZOOM if self._terrain.buildings else None
        return {
            "bounds": self.bounds,
            "reliefZoom": min(sharpest, 18),
            "buildingsZoom": buildings_zoom,
            "hasLandCover": bool(self._terrain.settings.clutter),
        }

    def relief(self, tile: WebTile) -> bytes | None:
        dem, grid = self._terrain.dem, tile.grid
        if not self._affords(tile, dem.resolution_m, dem.is_remote):
            return None
        grid = grid.at(grid.window.grown(2))
        height_m = dem.read(grid).height_m
        # Larger pixels flatten the slopes.
        exaggeration = float(np.clip(1.8 * (tile.pixel_m / 30) ** 0.4, 1.2, 8))
        shades = shade(height_m, tile.pixel_m, tile.pixel_m, exaggeration)
        shades[shades == _SHORE] += 1
        is_known = shades != BEYOND
        water = is_known & self._water(tile, grid, height_m == 0)
        shades[water] = _WATER
        open_water = _inner(water | ~is_known)  # a narrow river gets no shore
        is_shore = water[2:-2, 2:-2] & ~open_water[1:-1, 1:-1] & ~_inner(~open_water)
        return png(np.where(is_shore, _SHORE, shades[2:-2, 2:-2]), _RELIEF_COLOURS)

    def _water(self, tile: WebTile, grid: Grid, at_sea_level: Bools) -> Bools:
        settings, cover = self._terrain.settings, self._terrain.land_cover
        if not (cover and settings.clutter and self._affords(tile, cover.resolution_m, cover.is_remote)):
            return at_sea_level
        classes = cover.read(grid).classes
        return np.where(classes > 0, np.array([kind.water for kind in cover.classes])[classes], at_sea_level)

    def buildings(self, tile: WebTile) -> bytes | None:
        terrain, grid = self._terrain, tile.grid
        if not terrain.buildings or tile.zoom < _LEAST_BUILDING_ZOOM:
            return None
        sources = terrain.settings, terrain.dem, terrain.land_cover, terrain.buildings
        built = roofs_m(grid.at(grid.window.grown(1)), *sources) > 0
        return png(built[1:-1, 1:-1] * (2 - _inner(built)), _BUILDING_COLOURS)

    def _affords(self, tile: WebTile, resolution_m: float, is_remote: bool) -> bool:
        area_m2 = (tile.side_px * tile.pixel_m) ** 2
        if self.bounds:
            south, west, north, east = self.bounds
            whole_m2 = (
                (north - south) * (east - west) * math.cos(math.radians(south + north) / 2) * _METRES_PER_DEGREE**2
            )
            area_m2 = min(area_m2, whole_m2)
        return area_m2 / resolution_m**2 <= (_MOST_DOWNLOADED_PIXELS if is_remote else _MOST_PIXELS)

    def summits(self, tile: WebTile) -> list[tuple[float, float, float]]:
        """Latitude, longitude and height of the boldest hills, which relief alone hardly tells from valleys."""
        dem, reach = self._terrain.dem, _SUMMIT_SAMPLES
        if tile.zoom < _LEAST_SUMMIT_ZOOM or not self._affords(tile, dem.resolution_m, dem.is_remote):
            return []
        coarse = WebTile(tile.zoom - _SUMMIT_ZOOMS, tile.col, tile.row, tile.side_px >> _SUMMIT_ZOOMS)
        around_m = dem.read(coarse.grid.at(coarse.grid.window.grown(reach))).height_m
        height_m, squares_m = around_m[reach:-reach, reach:-reach], sliding_window_view(around_m, (2 * reach + 1,) * 2)
        highest_m = sliding_window_view(around_m, 2 * reach + 1, 0).max(2)
        rows, cols = np.nonzero(height_m == sliding_window_view(highest_m, 2 * reach + 1, 1).max(2))
        rise_m = height_m[rows, cols] - squares_m[rows, cols].mean((1, 2))
        best = [at for at in np.argsort(-rise_m)[:_MOST_SUMMITS] if rise_m[at] >= _LEAST_SUMMIT_M]
        places = coarse.lat_lon((rows[best] + 0.5) / coarse.side_px, (cols[best] + 0.5) / coarse.side_px)
        within_m = max(coarse.pixel_m, dem.resolution_m)
        tops = filter(None, (dem.summit(lat, lon, within_m, -math.inf) for lat, lon in zip(*places, strict=True)))
        return [(lat, lon, top_m) for lat, lon in tops if math.isfinite(top_m := self._height_m(lat, lon))]

    def readout(self, lat: float, lon: float, zoom: int) -> list[dict[str, Any]]:
        """The height, where the relief is drawn: a pointer that crosses the world must download nothing."""
        dem, height_m = self._terrain.dem, math.nan
        is_near = self._affords(WebTile.at(lat, lon, zoom, SIDE_PX), dem.resolution_m, dem.is_remote)
        if self._spans(lat, lon) and (is_near or not dem.is_remote):
            with suppress(CovermapError):  # the map tells what is wrong with terrain that it needs
                height_m = self._height_m(lat, lon)
        return [{"name": "ground", "title": "Ground", "text": None if math.isnan(height_m) else f"{height_m:z,.0f} m"}]

    def _height_m(self, lat: float, lon: float) -> float:
        return float(self._terrain.dem.heights_at(np.array([lat]), np.array([lon]))[0])

    def search(self, text: str) -> list[dict[str, Any]]:
        """A position, or the towns of that name. Those on the terrain come first."""
        with suppress(InputError):
            lat, lon = parse_lat_lon(text)
            return [{"name": f"{lat:.5f}, {lon:.5f}", "lat": lat, "lon": lon, "onTerrain": self._spans(lat, lon)}]
        towns = [town._asdict() | {"onTerrain": self._spans(town.lat, town.lon)} for town in towns_named(text)]
        return sorted(towns, key=lambda town: not town["onTerrain"])[:_MOST_FOUND]

    def _spans(self, lat: float, lon: float) -> bool:
        south, west, north, east = self.bounds or (-90, -180, 90, 180)
        return south <= lat <= north and (lon - west) % 360 <= east - west


def _inner(marks: Bools) -> Bools:
    """Where a pixel's four neighbours are marked too. It lacks the border."""
    return marks[1:-1, 1:-1] & marks[:-2, 1:-1] & marks[2:, 1:-1] & marks[1:-1, :-2] & marks[1:-1, 2:]
