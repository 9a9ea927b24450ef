"""The squares of the web's Mercator projection that the page asks for, and pictures of them."""

import io
import math
from dataclasses import dataclass

import numpy as np
from PIL import Image

from covermap.common.arrays import Array, Floats, Window
from covermap.errors import InputError
from covermap.terrain.grids.grid import Grid

_HALF_WORLD_M = math.pi * 6_378_137
_WORLD_PX = 256  # at zoom 0
MOST_ZOOM = 20


@dataclass(frozen=True)
class WebTile:
    """As Leaflet numbers them. The column goes on past the edge of the world."""

    zoom: int
    col: int
    row: int
    side_px: int

    def __post_init__(self) -> None:
        if not (0 <= self.zoom <= MOST_ZOOM and 0 <= self.row < self._across and abs(self.col) < 8 * self._across):
            raise InputError("That part of the map does not exist. Reload the page.")

    @classmethod
    def at(cls, lat: float, lon: float, zoom: int, side_px: int) -> "WebTile":
        """The one that holds a place, or the nearest beyond the projection's end."""
        across = cls(zoom, 0, 0, side_px)._across
        down = (1 - math.asinh(math.tan(math.radians(min(max(lat, -85), 85)))) / math.pi) / 2
        return cls(zoom, int((lon + 180) % 360 / 360 * across), int(down * across), side_px)

    @property
    def _across(self) -> float:
        return _WORLD_PX * 2.0**self.zoom / self.side_px

    def lat_lon(self, down: Floats, across: Floats) -> tuple[Floats, Floats]:
        """Of places that are those shares of its side from its top left corner."""
        lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (self.row + down) / self._across))))
        return lat, ((self.col + across) / self._across % 1) * 360 - 180

    @property
    def pixel_m(self) -> float:
        """On the ground, in its middle."""
        lat, _ = self.lat_lon(np.array(0.5), np.array(0.5))
        return self.grid.cell_size * math.cos(math.radians(lat))

    @property
    def grid(self) -> Grid:
        col = round(self.col % self._across * self.side_px)
        window = Window(self.row * self.side_px, col, self.side_px, self.side_px)
        return Grid("EPSG:3857", 2 * _HALF_WORLD_M / _WORLD_PX / 2**self.zoom, -_HALF_WORLD_M, _HALF_WORLD_M, window)


def png(classes: Array, colours: Array) -> bytes:
    """`colours` is uint8 [class, (red, green, blue, opacity)]. Speed counts here, and size hardly."""
    picture = Image.fromarray(classes.astype(np.uint8, copy=False))
    picture.putpalette(colours.tobytes(), "RGBA")
    picture.save(content := io.BytesIO(), "PNG", compress_level=1, bits=8)
    return content.getvalue()


BLANK_PNG = png(np.zeros((1, 1), np.uint8), np.zeros((1, 4), np.uint8))
