"""Questions positions that are each possible, but that the rest of their table speaks against."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from covermap.common.arrays import Floats
from covermap.common.lazy import regex
from covermap.errors import listed
from covermap.inputs.tables.columns import key, vocabulary
from covermap.inputs.tables.records import Records, Row
from covermap.inputs.tables.table import sampled, shown

Stated = list[tuple[Row, dict[str, Any]]]  # the rows placed by geometry or by x and y, with their cells of positions

_SAMPLED_ROWS = 2000
# Steps in a degree, what they are called, and how many different positions on them are no longer chance.
_COARSE_STEPS = ((1, "degrees", 2), (10, "tenths of a degree", 5), (60, "minutes", 5))
_LEAST_SEXAGESIMAL = 30  # angles; decimal ones pass for DD.MMSS with a chance of 0.6 each at most
_APART_DEG = 0.01  # more than columns of two decimals are rounded by
_SAME_DATUM_M = 10.0
_EPSG = regex(r"(?:epsg\W*)?(\d{4,5})", re.IGNORECASE)
_ZONE = regex(r"(\d{1,2}) ?[A-Z]?", re.IGNORECASE)


def question_positions(records: Records, stated: Stated, crs: str | None, by_geometry: bool) -> None:
    """Of rows that have their `lat` and `lon`, by their geometry or by their columns in that `crs`."""
    _question_precision(records)
    _question_second_position(records, stated, by_geometry)
    if crs and not by_geometry:
        _question_zones(records, [row for row, _ in stated], crs)
    if not by_geometry:
        _question_crs(records, crs or "EPSG:4326")


def _question_precision(records: Records) -> None:
    """Positions that lack their minutes, or whose decimals are minutes and seconds."""
    rows = [row.values for row in sampled(records.rows, _SAMPLED_ROWS)]
    places = np.array(sorted({(row["lat"], row["lon"]) for row in rows if "lat" in row} - {(0, 0)}))
    if not places.size or _is_lattice(places):
        return
    # One mast may be round on purpose, unless a column without a header, or an unused one, may hold its minutes.
    is_cut = records.positions.get("lat", -2) + 1 in records.unused or "" in records.header
    sectors = {(row.get("azimuth_deg"), row.get("frequency_mhz")) for row in rows}
    are_masts = len({row.get("name") for row in rows}) > max(2, len(sectors))
    for steps, name, fewest in _COARSE_STEPS:
        is_telling = len(places) >= fewest or (steps == 1 and (is_cut or are_masts))
        if is_telling and np.abs(places * steps - (places * steps).round()).max() < 1e-7:
            part = "seconds" if steps == 60 else "minutes"
            option = f"{records.options.prefix}column lat_{part}=HEADER"
            remedy = f"If other columns hold the {part}, give {option}, and likewise for the other parts and for lon."
            facts = f"all positions are whole {name}, so each may be {round(79 / steps, 1):g} km off."
            records.warn("coarse-positions", facts, f"{remedy} Otherwise get exact positions.")
            return
    if records.headers.keys() >= {"lat", "lon"} and not records.has_points and _look_sexagesimal(places):
        remedy = " ".join(records.options.to_take(f"{axis}_dmmss", records.headers[axis]) for axis in ("lat", "lon"))
        facts = "the decimals of its positions look like minutes and seconds, as no pair of digits reaches 60."
        records.warn("position-doubtful", facts, f"If 50.2715 means 50°27'15\", give {remedy}.")


def _is_lattice(places: Floats) -> bool:
    """A grid of points is coarse on purpose."""
    lats, lons = (len(np.unique(axis)) for axis in places.T)
    return min(lats, lons) >= 3 and len(places) > 2 * max(lats, lons)


def _look_sexagesimal(places: Floats) -> bool:
    digits = (np.abs(places) % 1 * 1e4 + 1e-6).astype(int)
    minutes, seconds = np.divmod(np.unique(digits), 100)
    spread = min(len(np.unique(axis // 100)) for axis in digits.T) >= 5
    return bool(spread and np.count_nonzero(seconds) >= _LEAST_SEXAGESIMAL and max(*minutes, *seconds) < 60)


def _question_second_position(records: Records, stated: Stated, by_geometry: bool) -> None:
    """Rows whose own `lat` and `lon` lie away from the geometry, or the x and y, that they were placed by."""
    apart = [
        row.number
        for row, given in stated
        if "lat" in row.values
        and given.keys() >= {"lat", "lon"}
        and not any(name.startswith(("lat_", "lon_")) for name in given)
        and abs(given["lat"]) <= 90
        and max(abs(given["lat"] - row.values["lat"]), abs((given["lon"] - row.values["lon"] + 180) % 360 - 180))
        > _APART_DEG
    ]
    if apart:
        remedy = f"x and y are used. Check {records.options.crs_option}, or leave it out."
        if by_geometry:
            option = f"{records.options.prefix}column"
            remedy = f"The geometry is used. For the columns, give {option} lat=HEADER and lon=HEADER."
        columns = f"{shown(records.headers['lat'])} and {shown(records.headers['lon'])}"
        records.warn("position-doubtful", f"{columns} name another place than is used.", remedy, apart)


def question_hemispheres(records: Records) -> None:
    """An empty cell among those that say south or west."""
    for axis, side in (("lat", "north"), ("lon", "east")):
        name = f"{axis}_hemisphere"
        if name in records.headers and any(row.values.get(name) == -1 for row in records.rows):
            rows = [row for row in records.rows if name not in row.values and name not in row.bad]
            if numbers := [row.number for row in rows if row.values.get(axis, 0) > 0]:
                facts = f"{shown(records.headers[name])} is empty, so {side} is taken."
                records.warn("position-doubtful", facts, "Fill it in.", numbers)


def _named_crs(text: str) -> str | None:
    if code := _EPSG.fullmatch(text):
        return f"EPSG:{code[1]}"
    datums: dict[str, list[str]] = vocabulary("positions")["datums"]
    return next((name for name, spellings in datums.items() if key(text) in map(key, spellings)), None)


def _columns_called(records: Records, spellings: list[str]) -> list[int]:
    keys = set(map(key, spellings))
    return [position for position, header in records.unused_columns().items() if key(header) in keys]


def stated_crs(records: Records) -> tuple[int, dict[str, list[Row]]] | None:
    """The column that names each row's CRS or datum, and the rows by the CRS."""
    for position in _columns_called(records, vocabulary("positions")["crs_headers"]):
        by_text = defaultdict(list)
        for row in records.rows:
            by_text[row.text(position)].append(row)
        by_crs: dict[str, list[Row]] = defaultdict(list)
        for text, rows in by_text.items() if len(by_text) < 200 else ():  # in German, Datum is a date
            if (name := _named_crs(text)) and crs_of(name):
                by_crs[name] += rows
        if by_crs:
            return position, by_crs
    return None


def crs_of(name: str) -> Any:
    """The pyproj CRS, or None if the name is of none that maps use."""
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.ProjError:
        return None
    return crs if crs.is_geographic or crs.is_projected else None


def _question_crs(records: Records, taken: str) -> None:
    """A column or a header that names another CRS than the one that the positions were `taken` in."""
    claims = []
    if stated := stated_crs(records):
        claims += [(records.header[stated[0]], name, rows) for name, rows in stated[1].items()]
    header = records.headers.get("lat", "")
    for name, spellings in vocabulary("positions")["datums"].items():
        if any(key(spelling) in key(header) for spelling in spellings):
            claims.append((header, name, records.rows))
    for header, name, rows in claims:
        rows = [row for row in rows if "lat" in row.values]
        if rows and (apart_m := _shift_m(rows[0], name, taken)) > _SAME_DATUM_M:
            off = f"{apart_m:,.0f} m off" if np.isfinite(apart_m) else "far off"
            facts = f"{shown(header)} says {name}, but the positions are read as {taken}, and so may be {off}."
            remedy = f"If it is right, give {records.options.crs_option} {name}"
            if len(claims) > 1:
                remedy += ", with one list for each CRS"
            records.warn("position-doubtful", facts, f"{remedy}.", [row.number for row in rows])
    if stated and records.options.crs:
        records.unused.remove(stated[0])  # the outputs are in WGS 84, and must not say otherwise


def _shift_m(row: Row, stated: str, taken: str) -> float:
    """How far the row would move in the stated CRS. A datum is no claim about a grid, nor a grid about degrees."""
    import pyproj

    theirs, ours = crs_of(stated), crs_of(taken)
    if theirs.is_projected != ours.is_projected:
        return 0.0
    place = row.values["lon"], row.values["lat"]
    written = pyproj.Transformer.from_crs("EPSG:4326", ours, always_xy=True).transform(*place)
    moved = pyproj.Transformer.from_crs(theirs, "EPSG:4326", always_xy=True).transform(*written)
    return float(pyproj.Geod(ellps="WGS84").inv(*place, *moved)[2]) if np.isfinite(moved).all() else np.inf


def _question_zones(records: Records, rows: list[Row], taken: str) -> None:
    """Eastings of several UTM zones, all read in one."""
    for position in _columns_called(records, vocabulary("positions")["zone_headers"]):
        own = re.search(r"zone (\d+)", crs_of(taken).name) if re.search("UTM|MGA", crs_of(taken).name) else None
        zones = {row.number: int(zone[1]) for row in rows if (zone := _ZONE.fullmatch(row.text(position)))}
        if own and (others := [number for number, zone in zones.items() if zone != int(own[1])]):
            told = listed(sorted({zones[number] for number in others}))
            facts = f"{shown(records.header[position])} says {told}, but x and y are read in zone {own[1]}."
            option = records.options.crs_option
            remedy = f"If that is the UTM zone, add a column EPSG with each row's code, and drop {option}."
            records.warn("position-doubtful", facts, remedy, others)


def leave_out_unplaced(records: Records) -> None:
    """Devices report 0, 0 until they have a position. It is believed only among other positions near it."""
    placed = [row for row in records.rows if "lat" in row.values]
    away_deg = [max(abs(row.values["lat"]), abs(row.values["lon"])) for row in placed]
    if records.header and 0 in away_deg and min(filter(None, away_deg), default=0) > 1:
        numbers = [row.number for row, away in zip(placed, away_deg, strict=True) if not away]
        records.warn("rows-skipped", "left out, as 0, 0 stands for no position.", "Fill it in to map them.", numbers)
        records.keep([row for row in records.rows if (row.values.get("lat"), row.values.get("lon")) != (0, 0)])
