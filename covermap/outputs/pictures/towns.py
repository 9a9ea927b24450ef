"""Towns and villages of 500 people or more, from GeoNames. The build indexes them, with tools/index_towns.py."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np

from covermap.common.arrays import Array, Floats
from covermap.common.machine import built_file
from covermap.outputs.statistics.canvas import Canvas
from covermap.terrain.grids.geodesy import ELLIPSOID
from covermap.terrain.grids.grid import WGS84

CREDIT = "Towns: GeoNames (geonames.org), CC BY 4.0"
_COLUMNS = {"latitude": "<f4", "longitude": "<f4", "population": "<f4", "name_ends": "<i4", "names": "u1"}
_FURTHEST_M = 200e3
_MOST_NAMED = 3000


@dataclass(frozen=True)
class Town:
    name: str
    col: float
    row: float
    population: int


class PlacedTown(NamedTuple):
    name: str
    lat: float
    lon: float
    population: int


def towns_on(canvas: Canvas, most: int) -> list[Town]:
    """The largest on a grid, from the largest down. Columns and rows are whole at the corners of cells."""
    index, (height, width) = _index(), canvas.window.shape
    near = _around(index, *canvas.net(WGS84).reshape(2, -1)[::-1])
    col, row = canvas.locate(index["latitude"][near].astype(float), index["longitude"][near].astype(float)).T
    return [
        Town(_name(index, near[at]), float(col[at]), float(row[at]), int(index["population"][near[at]]))
        for at in np.flatnonzero((col >= 0) & (col < width) & (row >= 0) & (row < height))[:most]
    ]


def nearest_town(lat: float, lon: float) -> str | None:
    """As in "18 km NE of Rhododendron", for a map that has none on it."""
    index = _index()
    near = np.flatnonzero(np.abs(index["latitude"] - lat) < _FURTHEST_M / 111e3)
    if not near.size:
        return None
    town_lat, town_lon = index["latitude"][near], index["longitude"][near]
    nearest = (_normals(town_lat, town_lon) * _normals(*np.array([[lat], [lon]]))).sum(axis=1).argmax()
    azimuth_deg, _, distance_m = ELLIPSOID.inv(float(town_lon[nearest]), float(town_lat[nearest]), lon, lat)
    town = near[nearest]
    side = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")[round(azimuth_deg / 45) % 8]
    return f"{max(distance_m / 1000, 1):.0f} km {side} of {_name(index, town)}" if distance_m <= _FURTHEST_M else None


def towns_within(south: float, west: float, north: float, east: float, most: int) -> list[PlacedTown]:
    """From the largest down. The longitudes may go on past 180, and the towns' then do so too."""
    index = _index()
    lon = west + (index["longitude"] - west) % 360
    inside = np.flatnonzero((index["latitude"] >= south) & (index["latitude"] <= north) & (lon <= east))[:most]
    return [_placed(index, town)._replace(lon=round(float(lon[town]), 5)) for town in inside.tolist()]


def towns_named(text: str) -> list[PlacedTown]:
    """Those with a word that begins so, whatever the case and the accents. Whole names come first, then large towns."""
    wanted, index = _plain(" ".join(text.split())), _index()
    names, starts = _plain_names()
    found = [match.start() for match in re.finditer(rf"\b{re.escape(wanted)}", names)] if wanted else []
    towns = [_placed(index, town) for town in np.unique(np.searchsorted(starts, found, "right") - 1)[:_MOST_NAMED]]
    return sorted(towns, key=lambda town: _plain(town.name) != wanted)


def _plain(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold())).replace("-", " ")


@cache
def _plain_names() -> tuple[str, Array]:
    """One on each line, and where each begins."""
    index = _index()
    names = _plain(np.insert(index["names"], index["name_ends"][1:], ord("\n")).tobytes().decode())
    return names, np.cumsum([0, *(len(name) + 1 for name in names.split("\n"))])


def _placed(index: dict[str, Array], town: int) -> PlacedTown:
    lat, lon = (round(float(index[name][town]), 5) for name in ("latitude", "longitude"))
    return PlacedTown(_name(index, town), lat, lon, int(index["population"][town]))


def _name(index: dict[str, Array], town: int) -> str:
    return index["names"][slice(*index["name_ends"][town : town + 2])].tobytes().decode()


def _around(index: dict[str, Array], lat: Floats, lon: Floats) -> Array:
    """The numbers of the towns in a circle that holds those places. Unlike a box, it may hold a pole or span 180."""
    if not (on_globe := np.isfinite(lat + lon)).any():
        return np.zeros(0, int)
    places = _normals(lat[on_globe], lon[on_globe])
    middle = places.sum(axis=0) / np.linalg.norm(places.sum(axis=0))
    radius_rad = min(1.05 * np.arccos(min((places @ middle).min(), 1)) + 1e-6, np.pi)
    town_lat, town_lon = index["latitude"], index["longitude"]
    near = np.flatnonzero(np.abs(town_lat - np.float32(np.degrees(np.arcsin(middle[2])))) <= np.degrees(radius_rad))
    within: Array = near[(_normals(town_lat[near], town_lon[near]) * middle).sum(axis=1) >= np.cos(radius_rad)]
    return within


def _normals(lat: Floats, lon: Floats) -> Floats:
    lat, lon = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@cache
def _index() -> dict[str, Array]:
    """Empty where the build had no towns to index."""
    path = built_file("towns.zip")
    return read_index(path) if path else {name: np.zeros(0, dtype) for name, dtype in _COLUMNS.items()}


def read_index(path: Path) -> dict[str, Array]:
    with ZipFile(path) as index:
        return {name: np.frombuffer(index.read(name), dtype) for name, dtype in _COLUMNS.items()}
