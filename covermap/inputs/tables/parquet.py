"""GeoParquet, as Overture ships it. pyogrio's GDAL has no driver for it, so the optional pyarrow reads it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from covermap.common.arrays import Array
from covermap.inputs.tables.table import TableRequest
from covermap.inputs.tables.vector import Features

_NAMES = "names.primary"  # Overture's. Other nested columns are left out.


def read_parquet(path: Path, request: TableRequest) -> Features:
    try:
        from pyarrow import parquet, types
    except ImportError:
        remedy = "Install that with `pip install pyarrow`, or install covermap with its extra `parquet`."
        raise request.error(f"is GeoParquet, which needs pyarrow. {remedy}") from None
    with parquet.ParquetFile(path) as file:
        if file.metadata.num_rows > request.max_rows:
            raise request.error(f"is over the limit of {request.max_rows:,} rows. Keep the features that are needed.")
        geo = json.loads((file.metadata.metadata or {}).get(b"geo", "{}"))
        geometry = geo.get("primary_column", "geometry")
        about = geo.get("columns", {}).get(geometry, {"crs": None})
        if geometry not in file.schema_arrow.names or about.get("encoding", "WKB").upper() != "WKB":
            raise request.error("has no column of geometries in WKB. Export it again, as GeoParquet 1.0.")
        flat = [field.name for field in file.schema_arrow if not types.is_nested(field.type)]
        table = file.read([*flat, _NAMES]).flatten()
    shapes = shapely.from_wkb(table[geometry].to_numpy(), "ignore")
    kept = [field.name for field in table.schema if "binary" not in str(field.type) and field.name != geometry]
    return Features(shapely.force_2d(shapes), {name: _cells(table[name]) for name in kept}, _crs(about))


def _cells(column: Any) -> Array:
    """As GDAL gives them: a null number is NaN, and dates are text."""
    from pyarrow import types

    if types.is_decimal(column.type):
        column = column.cast("float64")
    elif types.is_temporal(column.type) or types.is_dictionary(column.type):
        column = column.cast("string")
    return np.asarray(column.to_numpy())


def _crs(about: dict[str, Any]) -> str | None:
    """GeoParquet 1.0 has degrees of WGS 84 where it names none, and an unknown one where it says null."""
    if "crs" not in about:
        return "EPSG:4326"
    return None if about["crs"] is None else CRS.from_user_input(about["crs"]).to_wkt()
