"""What lies under the coverage on the page, from the project's own terrain: relief, water, buildings and towns."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from covermap.common.arrays import Bools
from covermap.engine.job.prepare import OpenTerrain
from covermap.errors import InputError
from covermap.inputs.tables import parse_lat_lon
from covermap.outputs.colours.palettes import BUILDING_COLOUR, BUILDING_OPACITIES, CLEAR, WATER_COLOUR
from covermap.outputs.pictures.towns import towns_named
from covermap.outputs.relief import BEYOND, LEVEL, UNKNOWN, roofs_m, shade
from covermap.server.mercator import WebTile, png

SIDE_PX = 256
_WATER = UNKNOWN  # a shade that the relief of known ground does not have
# The pixels of a source that one tile may read. Zoomed out further, the page goes without.
_MOST_PIXELS, _MOST_DOWNLOADED_PIXELS = 4096**2, 768**2
_LEAST_BUILDING_ZOOM = 15
_METRES_PER_DEGREE = 111_200
_MOST_FOUND = 8
_GREYS = np.interp(np.arange(256), (0, LEVEL, 255), (70, 236, 255)).astype(np.uint8)
_RELIEF_COLOURS = np.column_stack([_GREYS, _GREYS, _GREYS, np.full(256, 255, np.uint8)])
_RELIEF_COLOURS[[BEYOND, _WATER]] = CLEAR, WATER_COLOUR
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
        return {"bounds": self.bounds, "reliefZoom": min(sharpest, 18), "buildingsZoom": buildings_zoom}

    def relief(self, tile: WebTile) -> bytes | None:
        dem, grid = self._terrain.dem, tile.grid
        if not self._affords(tile, dem.resolution_m, dem.is_remote):
            return None
        height_m = dem.read(grid.at(grid.window.grown(1))).height_m
        # Larger pixels flatten the slopes.
        exaggeration = float(np.clip(1.8 * (tile.pixel_m / 30) ** 0.4, 1.2, 8))
        shades = shade(height_m, tile.pixel_m, tile.pixel_m, exaggeration)[1:-1, 1:-1]
        shades[(shades != BEYOND) & self._water(tile, height_m[1:-1, 1:-1] == 0)] = _WATER
        return png(shades, _RELIEF_COLOURS)

    def _water(self, tile: WebTile, at_sea_level: Bools) -> Bools:
        settings, cover = self._terrain.settings, self._terrain.land_cover
        if not (cover and settings.clutter and self._affords(tile, cover.resolution_m, cover.is_remote)):
            return at_sea_level
        classes = cover.read(tile.grid).classes
        return np.where(classes > 0, np.array([kind.water for kind in cover.classes])[classes], at_sea_level)

    def buildings(self, tile: WebTile) -> bytes | None:
        terrain, grid = self._terrain, tile.grid
        if not terrain.buildings or tile.zoom < _LEAST_BUILDING_ZOOM:
            return None
        sources = terrain.settings, terrain.dem, terrain.land_cover, terrain.buildings
        built = roofs_m(grid.at(grid.window.grown(1)), *sources) > 0
        within = built[:-2, 1:-1] & built[2:, 1:-1] & built[1:-1, :-2] & built[1:-1, 2:]
        return png(built[1:-1, 1:-1] * (2 - within), _BUILDING_COLOURS)

    def _affords(self, tile: WebTile, resolution_m: float, is_remote: bool) -> bool:
        area_m2 = (tile.side_px * tile.pixel_m) ** 2
        if self.bounds:
            south, west, north, east = self.bounds
            whole_m2 = (
                (north - south) * (east - west) * math.cos(math.radians(south + north) / 2) * _METRES_PER_DEGREE**2
            )
            area_m2 = min(area_m2, whole_m2)
        return area_m2 / resolution_m**2 <= (_MOST_DOWNLOADED_PIXELS if is_remote else _MOST_PIXELS)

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
