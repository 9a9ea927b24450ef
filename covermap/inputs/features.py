"""Shapes and their columns from any vector file, and the named polygons of `regions`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError
from shapely import GeometryType

from covermap.common.arrays import Array
from covermap.common.limits import MAX_REGIONS, MAX_TABLE_BYTES
from covermap.errors import Notice, listed
from covermap.inputs.tables.formats import kml_documents
from covermap.inputs.tables.kml import features_of, in_folder, read_placemarks
from covermap.inputs.tables.parquet import read_parquet
from covermap.inputs.tables.table import TableOptions, TableRequest, cell_text
from covermap.inputs.tables.vector import Features, cells_of, explained, read_features
from covermap.inputs.text import read_text
from covermap.inputs.values import short_path
from covermap.project.settings import Service

# The best first. Of GADM's NAME_0, NAME_1, ... and OCHA's ADM1_EN, ADM2_EN, ... the last is the polygon's own.
_NAME_COLUMNS = (r"name", r"name_\d|adm\d_(en|es|fr|pt|name)", r"nom|nombre|nome|naam|gen|label|title", r".*name.*")


def read_shapes(request: TableRequest, unwanted: str) -> Features:
    """`read_features` for a file of any kind, with valid shapes."""
    features = read_unchecked_shapes(request, unwanted)
    with explained(request):
        return features._replace(shapes=_valid(features.shapes))


def read_unchecked_shapes(request: TableRequest, unwanted: str) -> Features:
    path = Path(request.source)
    with explained(request):
        if path.suffix.lower() in (".kml", ".kmz"):
            return _read_kml(path, request)
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return read_parquet(path, request)
        if path.suffix.lower() in (".geojson", ".json"):  # GDAL reads only UTF-8
            return read_features(read_text(path, request.what, MAX_TABLE_BYTES).strip(), request, unwanted)
        return read_features(path.absolute(), request, unwanted)


def _read_kml(path: Path, request: TableRequest) -> Features:
    """A folder is a layer. Placemarks in none form a layer with the file's name."""
    placemarks = [
        placemark._replace(folders=placemark.folders or (path.stem,))
        for text in kml_documents(path, request)
        for placemark in read_placemarks(text, request)
    ]
    if request.options.sheet:
        placemarks = in_folder(placemarks, request.options.sheet, request)
    else:
        request.refuse_several("layers", dict.fromkeys(placemark.folders[-1] for placemark in placemarks))
    shapes, columns, crs = features_of(placemarks)
    filled = {name: cells for name, cells in columns.items() if any(cell is not None for cell in cells)}
    return Features(shapes, filled, crs)


def in_degrees(request: TableRequest, shapes: Array, crs: str | None) -> Array:
    """Shapes that are not empty, made valid in WGS 84."""
    try:
        to_globe = Transformer.from_crs(crs or "", "EPSG:4326", always_xy=True)
    except ProjError:
        remedy = "Keep a Shapefile's .prj beside it, or assign one in a GIS."
        raise request.error(f"states no known CRS. {remedy}") from None
    own = to_globe.source_crs
    assert own
    if own.is_projected:  # its edges are straight only in its own CRS
        kilometre = 1000 / own.axis_info[0].unit_conversion_factor
        shapes = shapely.segmentize(shapes, np.maximum(kilometre, shapely.length(shapes) / 10_000))
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = to_globe.transform(*points.T)
    if (wrong := ~((np.abs(lat) <= 90.001) & (np.abs(lon) <= 361))).any():
        x, y = points[wrong][0]
        problem = f"has the point ({x:.8g}, {y:.8g}), which is no place in {own.name}."
        raise request.error(f"{problem} Assign its true CRS in a GIS.")
    if own.is_projected:  # a polygon may lie across longitude 180
        first = lon[np.searchsorted(owner, owner)]
        lon = (lon - first + 180) % 360 - 180 + first
    return _valid(shapely.set_coordinates(shapes.copy(), np.column_stack([lon, lat.clip(-90, 90)])))


def _valid(shapes: Array) -> Array:
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes


def polygons_of(shapes: Array) -> Array:
    """The areas of each geometry, as a polygon or multipolygon, which is empty if it has none."""
    kinds, areas = shapely.get_type_id(shapes), shapes.copy()
    areas[(kinds != GeometryType.POLYGON) & (kinds != GeometryType.MULTIPOLYGON)] = shapely.MultiPolygon()
    for index in np.flatnonzero(kinds == GeometryType.GEOMETRYCOLLECTION):
        parts: Any = shapely.get_parts(shapely.get_parts(shapes[index]))
        areas[index] = shapely.MultiPolygon(list(parts[shapely.get_type_id(parts) == GeometryType.POLYGON]))
    return areas


@dataclass(frozen=True)
class Regions:
    source: str  # for messages
    numbers: list[int]  # of the features, from 1
    names: list[str]
    shapes: Array  # valid shapely polygons or multipolygons in WGS 84 degrees
    notices: list[Notice]


def read_regions(service: Service) -> Regions:
    path = short_path(Path(str(service.regions)))
    options = TableOptions(sheet=service.regions_layer, sheet_option="--regions-layer")
    request = TableRequest(str(path), "regions file", options, MAX_REGIONS)
    if not path.exists():
        raise request.error("does not exist. Give the path of a file of polygons.")
    shapes, arrays, crs = read_shapes(request, "Point|Line")
    shapes, columns = polygons_of(shapes), {name: cells_of(cells) for name, cells in arrays.items()}
    empty = shapely.is_empty(shapes)
    if empty.all():
        raise request.error("holds no polygons. Give areas, not points or lines.")
    numbers, skipped = (np.flatnonzero(~empty) + 1).tolist(), (np.flatnonzero(empty) + 1).tolist()
    cells = columns.get(_name_column(request, columns, service.regions_name), [None] * len(shapes))
    names = [cell_text(cells[number - 1]) or f"region {number}" for number in numbers]
    facts = f"{path}: features left out, as they have no area: {listed(skipped)}."
    notices = [Notice("rows-skipped", facts, "Draw them as polygons, or remove them.")] if skipped else []
    return Regions(str(path), numbers, names, polygons_of(in_degrees(request, shapes[~empty], crs)), notices)


def _name_column(request: TableRequest, columns: dict[str, list[Any]], wanted: str | None) -> str:
    if wanted:
        return request.named("column", wanted, list(columns))
    texts = [name for name, cells in columns.items() if any(isinstance(cell, str) and cell for cell in cells)]
    for rank, pattern in enumerate(_NAME_COLUMNS):
        if matching := [name for name in texts if re.fullmatch(pattern, name.strip(), re.I)]:
            return max(matching) if rank == 1 else matching[0]
    return max(texts, key=lambda name: len(set(map(str, columns[name]))), default="")
