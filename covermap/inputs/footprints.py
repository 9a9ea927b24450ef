"""Footprints of buildings from any vector file, with the heights or storeys that their columns give."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from covermap.common.arrays import Array, Bools, Floats, Ints
from covermap.common.limits import MAX_BUILDING_M, MAX_FOOTPRINTS, MAX_TABLE_BYTES
from covermap.errors import InputError, Note, Notice, counted, listed
from covermap.inputs.features import polygons_of, read_unchecked_shapes
from covermap.inputs.tables.formats import read_table
from covermap.inputs.tables.table import TableOptions, TableRequest, cell_text, shown
from covermap.inputs.tables.vector import Features
from covermap.inputs.values import short_path
from covermap.project.settings import Terrain
from covermap.terrain.footprints import HEIGHT_SOURCES, Attributes, Footprints, Outlines
from covermap.terrain.grids.grid import WGS84, convert
from covermap.terrain.plausibility import TALL_TOWN_M
from covermap.terrain.rasters.band import Reference, reference
from covermap.terrain.rasters.files import stamp
from covermap.terrain.rasters.units import FOOT_M, unit_named
from covermap.terrain.source import digest, same_crs

STOREY_M = 3.0

# Names in lower case, without what is neither letter nor digit; the best first. A Shapefile cuts them at 10 letters.
_HEIGHTS = (
    r"(building|bldg|bld)?(height|hgt|ht)|buildingh|measuredheight|measuredhe",  # OpenStreetMap, Overture, CityGML
    r"hauteur|(geb|gebaeude|gebäude|objekt)?(hoehe|höhe|hohe)|altura|altezza|(pand)?hoogte|wysokosc|vyska|korkeus",
    r"relhmax|heightrelativemax|heightroof|roofheightagl|(max|mean|avg|median)height|height(max|mean|avg|median)",
    r"relh2|renderheight|estheight",
)
_STOREYS = (
    r"(building|bldg)?(levels|floors|stor(ey|ie)s)|buildingl|(num|no|nb|n|numberof)(floors|stor(ey|ie)s|levels)",
    r"storeysaboveground|storeysabo|numberoffloorsaboveground|numberoffl|floorcount|(nb|nombred)?[eé]tages",
    r"(anzahl)?(deroberirdischen)?geschosse|aog|gastw|(b3|aantal)?bouwlagen|(num)?plantas|pisos|(num)?piani",
)
_GEOMETRIES = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_UNIT_SUFFIX = r"(?P<unit>m|met(?:er|re)s|ft|feet|cm)?"
_IN_FEET = ("heightroof",)  # New York's
_TOP_AND_GROUND = (("b3hdak70p", "b3hmaaiveld"), ("b3h70p", "b3hmaaiveld"), ("abshmax", "abshmin"))  # 3DBAG, and OS
_OSM_TAGS = ("height", "building:height", "building:levels", "location")  # that GDAL leaves in other_tags
_LENGTH = re.compile(r"~?\s*(-?\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)\s*([a-z]+|')?\.?\s*(?:(\d+(?:\.\d+)?)\s*(?:\"|in))?")
_NOTABLE_SHARE = 0.2


@dataclass(frozen=True)
class _File:
    shapes: Array  # of the features that are kept
    kept: Bools
    crs: str
    height_m: Floats
    sources: Ints
    columns: dict[str, Array]


def read_footprints(paths: Sequence[Path], settings: Terrain) -> tuple[Footprints, list[Notice]]:
    options = TableOptions(sheet=settings.buildings_layer, sheet_option="--buildings-layer")
    notices: list[Notice] = []
    files: list[_File] = []
    for path in paths:
        request = TableRequest(str(short_path(path)), "buildings file", options, MAX_FOOTPRINTS, notices=notices)
        files.append(_read_file(request, settings))
        if sum(len(file.shapes) for file in files) > MAX_FOOTPRINTS:
            raise request.error(f"takes the footprints over the limit of {MAX_FOOTPRINTS:,}. Keep those of the map.")
    name = listed([path.name for path in paths], 1)
    kept = np.concatenate([file.kept for file in files])
    if not kept.any():
        remedy = "Give polygons, not points or lines. A CSV file needs them as text, in a column WKT."
        raise InputError(f"The buildings file {name} holds no footprints. {remedy}")
    files = [file for file in files if len(file.shapes)]
    crs = files[0].crs if all(file.crs == files[0].crs for file in files) else WGS84
    outlines = Outlines.of(np.concatenate([_converted(file.shapes, file.crs, crs) for file in files]))
    height_m, sources = (np.concatenate([getattr(file, part) for file in files]) for part in ("height_m", "sources"))
    notices += _height_notices(name, height_m, sources, settings)
    columns = {
        header: np.concatenate([file.columns.get(header, np.full(len(file.shapes), None)) for file in files])
        for header in dict.fromkeys(header for file in files for header in file.columns)
    }
    version = digest([stamp(str(part)) for path in paths for part in _parts(path)])
    attributes = Attributes(np.flatnonzero(kept) + 1, sources, columns)
    return Footprints(outlines, crs, height_m, attributes, name, version), notices


def _parts(path: Path) -> list[Path]:
    """With the files beside it that hold its columns, its CRS or its latest edits."""
    if path.is_dir():
        return sorted(path.iterdir())
    sides = (path.with_suffix(case(ending)) for ending in (".dbf", ".prj", ".dat", ".mid") for case in (str, str.upper))
    return [path, path.with_name(f"{path.name}-wal"), *sides]


def _converted(shapes: Array, own_crs: str, crs: str) -> Array:
    if own_crs == crs:
        return shapes
    return np.asarray(shapely.transform(shapes, lambda xy: np.column_stack(convert(own_crs, crs, *xy.T))))


def _read_file(request: TableRequest, settings: Terrain) -> _File:
    shapes, columns, own_crs = _read_features(request)
    by_name = _osm_tags(columns) | {_plain(header): cells for header, cells in columns.items()}
    standing = _are_standing(by_name, len(shapes))
    shapes[~standing] = None
    shapes = _repaired(shapes, request)
    kept = ~shapely.is_empty(shapes)
    if not kept.any():
        return _File(shapes[kept], kept, "", np.empty(0), np.empty(0, int), {})
    if lost := (np.flatnonzero(standing & ~kept) + 1).tolist():
        facts = f"{request.source}: {counted(len(lost), 'feature')} left out for having no area: {listed(lost)}."
        kind = Notice if len(lost) > 0.01 * len(shapes) else Note
        request.notices.append(kind("rows-skipped", facts, "If they are buildings, draw them as polygons."))
    located = _locate(request, shapes[kept], own_crs, settings.buildings_crs)
    if wanted := settings.buildings_column:
        name = _plain(request.named("column", wanted, list(columns)))
        storeys = [name] if _ranked(_STOREYS, [name]) else _ranked(_STOREYS, by_name)
        heights = [] if name in storeys else [name]
    else:
        heights, storeys = _ranked(_HEIGHTS, by_name, _UNIT_SUFFIX), _ranked(_STOREYS, by_name)
    by_name = {name: cells[kept] for name, cells in by_name.items()}
    measured = [_numbers(by_name[name], _unit_m(request, name, located, settings)) for name in heights]
    if not wanted:
        pairs = [pair for pair in _TOP_AND_GROUND if by_name.keys() >= set(pair)]
        measured += [_numbers(by_name[top], 1) - _numbers(by_name[ground], 1) for top, ground in pairs]
    by_storeys = [STOREY_M * _numbers(by_name[name], 1) for name in storeys]
    height_m, sources = _choose_heights(request, measured, by_storeys, int(kept.sum()), settings.buildings_default_m)
    return _File(shapes[kept], kept, located.crs, height_m, sources, {name: own[kept] for name, own in columns.items()})


def _read_features(request: TableRequest) -> Features:
    path = Path(request.source)
    if path.suffix.lower() == ".csv" and path.stat().st_size <= MAX_TABLE_BYTES:
        shapes, columns, crs = _read_spreadsheet(request)
    else:
        shapes, columns, crs = read_unchecked_shapes(request, "Point|Line|Collection")
    texts = [header for header in columns if _plain(header) in _GEOMETRIES]
    if texts and shapely.is_missing(shapes).all():  # a table of WKT, as Google's Open Buildings
        shapes = shapely.from_wkt(np.array([*map(str, columns[texts[0]])], object), on_invalid="ignore")
    if path.suffix.lower() == ".dxf":  # a drawing has its outlines as closed lines
        closed = (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING) & shapely.is_closed(shapes)
        shapes[closed] = shapely.build_area(shapes[closed])
    return Features(shapes, {header: cells for header, cells in columns.items() if header not in texts}, crs)


def _read_spreadsheet(request: TableRequest) -> Features:
    """GDAL reads a larger CSV file too, but only one in UTF-8 that begins with its header."""
    own = replace(
        request, score=lambda cells: sum(_plain(cell_text(cell)) in _GEOMETRIES for cell in cells), notices=[]
    )
    table = read_table(Path(request.source), own)
    request.notices.extend(replace(notice, remedy="Save it as CSV in UTF-8.") for notice in own.notices)
    columns = {header: np.array(table.column(at), object) for at, header in enumerate(table.header)}
    return Features(np.full(len(table.rows), None), columns, None)


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower())


def _ranked(patterns: Sequence[str], names: Sequence[str] | Mapping[str, Array], suffix: str = "") -> list[str]:
    return [name for pattern in patterns for name in names if re.fullmatch(f"(?:{pattern}){suffix}", name)]


def _osm_tags(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Those that GDAL packs into one column, as "key"=>"value"."""
    tags = {}
    for key in _OSM_TAGS if "other_tags" in columns else ():
        search = re.compile(f'(?:^|,)"{key}"=>"((?:[^"\\\\]|\\\\.)*)"').search
        matches = (search(cell) if isinstance(cell, str) else None for cell in columns["other_tags"])
        tags[_plain(key)] = np.array([match and match[1].replace("\\", "") for match in matches], object)
    return tags


def _are_standing(by_name: Mapping[str, Array], count: int) -> Bools:
    """False for what lies underground, and for the parks and districts of a whole extract of OpenStreetMap."""
    standing = np.ones(count, bool)
    for name, words in (("building", ["no"]), ("location", ["underground"]), ("isunderground", ["True", "1", "1.0"])):
        if name in by_name:
            standing &= ~np.isin(by_name[name].astype(str), words)
    if by_name.keys() >= {"building", "landuse"}:
        is_building = ~np.isin(by_name["building"].astype(str), ["None", "nan", ""])
        if is_building.any() or "osmwayid" in by_name:
            standing &= is_building
    return standing


def _repaired(shapes: Array, request: TableRequest) -> Array:
    """Valid polygons and multipolygons, which are empty where a feature has no area."""
    shapes = polygons_of(shapes)
    broken = np.flatnonzero(~shapely.is_valid(shapes))
    points, owner = shapely.get_coordinates(shapes[broken], return_index=True)
    shapes[broken[owner[~np.isfinite(points).all(axis=1)]]] = shapely.MultiPolygon()
    several = shapely.get_num_geometries(shapes[broken]) > 1
    shapes[broken[~several]] = shapely.make_valid(shapes[broken[~several]])
    for index in broken[several]:  # made valid as a whole, parts that overlap would leave a hole
        shapes[index] = shapely.union_all(shapely.make_valid(shapely.get_parts(shapes[index])))
    shapes[broken] = polygons_of(shapes[broken])
    if mended := (broken[~shapely.is_empty(shapes[broken])] + 1).tolist():
        facts = f"{request.source}: repaired {counted(len(mended), 'invalid polygon')}: {listed(mended)}."
        request.notices.append(Note("footprints-repaired", facts))
    return shapes


def _locate(request: TableRequest, shapes: Array, own_crs: str | None, stated: str | None) -> Reference:
    """The file's CRS, or else the stated one, if its coordinates can be in it. GeoJSON's is often only assumed."""
    if stated and not reference(stated):
        raise InputError(f"buildings_crs '{stated}' is not a known CRS. Give a code such as EPSG:4326.")
    own = reference(own_crs) if own_crs else None
    if stated and own and "json" not in Path(request.source).suffix.lower() and not same_crs(own.crs, stated):
        remedy = "Leave the setting out, or correct the file."
        raise request.error(f"states {CRS(own.crs).name}, but buildings_crs is '{stated}'. {remedy}")
    located = reference(stated) if stated else own
    left, bottom, right, top = shapely.total_bounds(shapes)
    fits_degrees = max(abs(left), abs(right)) <= 361 and max(abs(bottom), abs(top)) <= 90.01
    corner = f"({left:.8g}, {top:.8g})"
    if located is None:
        guess = ": degrees, it seems, so probably EPSG:4326" if fits_degrees else ""
        raise request.error(f"states no CRS. Give it with --buildings-crs. Its corner is at {corner}{guess}.")
    if located.geographic and not fits_degrees:
        remedy = "Give its true CRS with --buildings-crs, or assign that in a GIS."
        if max(abs(left), abs(right)) <= 90 and max(abs(bottom), abs(top)) <= 180:
            remedy = "Its latitudes and longitudes seem swapped: export it again, with the longitude as x."
        raise request.error(f"has its corner at {corner}, which is no place in {located.name}. {remedy}")
    return located


def _unit_m(request: TableRequest, name: str, located: Reference, settings: Terrain) -> float:
    """Of a column's bare numbers: as the user states it, or else its name."""
    named = re.fullmatch(f"(?:{'|'.join(_HEIGHTS)}){_UNIT_SUFFIX}", name)
    if unit := settings.buildings_unit or (named and named["unit"]) or ("ft" if name in _IN_FEET else None):
        return unit_named(unit) or 1.0
    if not located.geographic and abs(located.unit - FOOT_M) < 0.001:
        raise request.error(
            f"has coordinates in feet and does not state the unit of {shown(name)}. Give --buildings-unit ft or m."
        )
    return 1.0


def _numbers(cells: Array, unit_m: float) -> Floats:
    """In metres, and NaN where a cell has no number."""
    if cells.dtype.kind in "iuf":
        return np.asarray(cells.astype(float) * unit_m)
    texts = [str(cell) for cell in cells.tolist()]
    by_text = {text: _length_m(text, unit_m) for text in set(texts)}
    return np.array([by_text[text] for text in texts], float)


def _length_m(text: str, unit_m: float) -> float:
    """Such as 12, 12 m, 12,5 or 40'6". Of a list or a range, the last, which is as a rule the highest."""
    match = _LENGTH.fullmatch(re.split(r";|(?<=\d)\s*-", unicodedata.normalize("NFKC", text).lower())[-1].strip())
    if not match:
        return np.nan
    number, unit, inches = match.groups()
    size_m = unit_m if unit is None else FOOT_M if unit == "'" else unit_named(unit) or np.nan
    return float(number.replace(",", ".")) * size_m + float(inches or 0) * FOOT_M / 12


def _choose_heights(
    request: TableRequest, measured: list[Floats], by_storeys: list[Floats], count: int, default_m: float
) -> tuple[Floats, Ints]:
    """Each footprint's first usable height, and its place in `HEIGHT_SOURCES`. Files write 0 or -1 for none."""
    height_m, sources = np.full(count, default_m), np.full(count, HEIGHT_SOURCES.index("default"))
    for source, columns in (("storeys", by_storeys), ("height", measured)):
        for values_m in reversed(columns):
            usable = (values_m > 0) & (values_m <= MAX_BUILDING_M)
            height_m[usable], sources[usable] = values_m[usable], HEIGHT_SOURCES.index(source)
            too_tall_m = values_m[values_m > MAX_BUILDING_M]
            if source == "height" and len(np.unique(too_tall_m)) > max(2, 0.01 * count):  # one or two are codes
                raise request.error(
                    f"has heights of up to {too_tall_m.max():g} m, above any building. If they are not in metres, "
                    "give --buildings-unit. If they are above sea level, name another column with --buildings-column."
                )
    return height_m, sources


def _height_notices(name: str, height_m: Floats, sources: Ints, settings: Terrain) -> Iterator[Notice]:
    by_storeys, by_default = (int(np.sum(sources == HEIGHT_SOURCES.index(kind))) for kind in ("storeys", "default"))
    whole = f"of the {counted(len(sources), 'footprint')} of {name}"
    if by_storeys:
        yield Note("footprint-storeys", f"For {by_storeys:,} {whole}, the height is {STOREY_M:g} m for each storey.")
    if by_default:
        taken = "the surface's height or else " if settings.surface is not None else ""
        facts = (
            f"For {by_default:,} {whole}, there is no usable height and no number of storeys. They are given "
            f"{taken}{settings.buildings_default_m:g} m."
        )
        remedy = "Name the column of heights with --buildings-column, or state a height with --buildings-default-m."
        is_chosen = settings.surface is not None or settings.buildings_default_m != Terrain().buildings_default_m
        kind = Note if is_chosen or by_default < _NOTABLE_SHARE * len(sources) else Notice
        yield kind("footprint-default", facts, remedy)
    if len(height_m) >= 20 and (median_m := np.median(height_m)) > TALL_TOWN_M and not settings.buildings_unit:
        facts = f"Half {whole} are over {median_m:.0f} m tall, as in no town."
        remedy = "Give --buildings-unit or, if these are heights above sea level, another --buildings-column."
        yield Notice("buildings-doubtful", facts, remedy)
