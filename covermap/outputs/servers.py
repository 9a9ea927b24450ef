"""servers.csv read back, also after a spreadsheet has saved it: rounded, sorted, and in the user's locale."""

import csv
import io
import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from covermap.common.lazy import regex
from covermap.common.schema import specs
from covermap.errors import InputError
from covermap.inputs.tables.numerals import BadCell, decimal_marks, parse_number
from covermap.inputs.text import decode
from covermap.outputs.sites import SITES
from covermap.outputs.storage.ownership import checksum, tell
from covermap.outputs.storage.text import unguarded
from covermap.project.sector import Sector

SERVERS = "servers.csv"
_FLAG_COLUMNS = ("existing", "overshooting", "interferer")
_TEXT_COLUMNS = ("name", "pattern", "model", "channel", "band", "preset", "sfn")
_RADIO_COLUMNS = ("lat", "lon", "height_m", "frequency_mhz", "eirp_dbm")
_NEEDED_COLUMNS = ("id", *_RADIO_COLUMNS, "radius_km", "model", "area_km2")
_COLUMNS = {*_NEEDED_COLUMNS, *specs(Sector), "ground_m", "covered_from_dbm"}
_SEPARATORS = ",;\t|"
_HEADER = regex(r'(?im)^(.*[,;\t|])?[" ]*id[" ]*([,;\t|].*|\r?)$')
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "cp949", "cp950",
               "gbk", "mac_roman")  # fmt: skip
# As spreadsheets write it in their own languages.
_TRUE = ("true", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda", "pravda", "sant", "sann",
         "sand", "tosi", "igaz", "истина")  # fmt: skip
_WRITTEN_KM2 = 1e-4  # by which a row's area may be off
_COARSE_DEG = 1e-3

Rows = list[dict[str, Any]]


def read_servers(folder: Path, summary: Mapping[str, Any]) -> Rows:
    """By id. What was only rounded or left out comes from sites.geojson, which holds the same rows."""
    path = folder / SERVERS
    is_edited = checksum(path) != summary.get("checksums", {}).get(SERVERS)
    exact = _exact_rows(folder, summary) if is_edited else {}
    own_columns = summary.get("list_columns", ())
    rows = _parsed(_cells(_text(path, exact.values()), own_columns), {*_TEXT_COLUMNS, *own_columns})
    if len({row["id"] for row in rows}) != summary["sectors"] or len(rows) != summary["sectors"]:
        raise InputError(
            f"{path} is damaged, or of another run: it does not have a row for each of the {summary['sectors']:,} "
            "sectors. Put the rows back, or run covermap again."
        )
    saved, rows = rows, [_restored(row, exact.get(row["id"], {})) for row in rows]
    if absent := [column for column in _NEEDED_COLUMNS if any(row.get(column) is None for row in rows)]:
        raise InputError(
            f"{path} lacks {', '.join(absent)} for some sectors. Put the original back, or run covermap again."
        )
    if not _is_of_this_run(saved if "area_km2" in saved[0] else rows, exact, summary):
        raise InputError(f"{path} is damaged, or of another run. Run covermap again.")
    if is_edited and not exact and _step(rows, "lat", "lon", "area_km2") >= _COARSE_DEG:
        tell(f"The positions in {path} have few decimals. If a spreadsheet rounded them, run covermap again.")
    return sorted(rows, key=lambda row: row["id"])


def _text(path: Path, exact: Iterable[Mapping[str, Any]]) -> str:
    """In the code page, if it is not Unicode, that shows most of the sectors' names."""
    content = path.read_bytes()
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8-sig")
    names = [row["name"] for row in exact if not str(row["name"]).isascii()][:50]
    texts = [decode(content, str(path))[0], *(content.decode(page, "replace") for page in _CODE_PAGES)]
    return max(texts, key=lambda text: sum(name in text for name in names))


def _cells(text: str, own_columns: Collection[str]) -> list[dict[str, str]]:
    """Of the rows below the header, which may have a title above it."""
    if not (header := _HEADER.search(text)):
        raise ValueError("no header")
    separator = max(_SEPARATORS, key=lambda mark: sum(_key(cell) in _COLUMNS for cell in header[0].split(mark)))
    names, *lines = csv.reader(io.StringIO(text[header.start() :], newline=""), delimiter=separator)
    names, respelt = [unguarded(name) for name in names], _COLUMNS.difference(names)
    names = [_key(name) if _key(name) in respelt and name not in own_columns else name for name in names]
    rows = ({name: cell for name, cell in zip_longest(names, line, fillvalue="") if name} for line in lines)
    return [row for row in rows if row["id"].strip()[:1].isdigit()]  # and not the user's own, such as a total


def _key(header: str) -> str:
    return header.strip('"\r ').lower().replace(" ", "_")


def _parsed(rows: Sequence[Mapping[str, str]], text_columns: set[str]) -> Rows:
    # No position, and few areas, reach a thousand, so their marks are decimal marks.
    marks = decimal_marks((row.get(name) for row in rows[:100] for name in ("lat", "lon")), grouping=False)
    marks = marks or decimal_marks(row.get("area_km2") for row in rows)

    def value(column: str, cell: str) -> object:
        if not (cell if column in text_columns else cell.strip()):
            return None
        if column in text_columns:
            return unguarded(cell)
        if column in _FLAG_COLUMNS:
            return cell.strip().casefold() in _TRUE
        try:
            number = _number(cell, marks)
        except BadCell:
            if column in _COLUMNS:
                raise ValueError(cell) from None
            return unguarded(cell)  # in a column that the user added
        return int(number) if column == "id" else number

    return [{column: value(column, cell) for column, cell in row.items()} for row in rows]


def _number(cell: str, marks: set[str]) -> float:
    if "," not in marks:
        with suppress(ValueError):
            if math.isfinite(number := float(cell)):
                return number
    number, unit = parse_number(cell, marks)
    if unit not in ("", "pct"):
        raise BadCell
    return number / 100 if unit else number


def _exact_rows(folder: Path, summary: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """Those of sites.geojson, if that is still the run's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        rows = [feature["properties"] for feature in json.loads((folder / SITES).read_bytes())["features"]]
        written = summary.get("checksums", {}).get(SITES)
        is_own = SITES in summary["files"] and written in (None, checksum(folder / SITES))
        if is_own and _area_gap_km2(rows, summary) <= _WRITTEN_KM2 * len(rows):
            return {row["id"]: {column: row[column] for column in row if column != "site"} for row in rows}
    return {}


def _restored(row: Mapping[str, Any], exact: Mapping[str, Any]) -> dict[str, Any]:
    kept = {column: value for column, value in row.items() if not _is_rounded(value, exact.get(column))}
    # With as many digits as the table had.
    written = {column: float(f"{value:.12g}") if type(value) is float else value for column, value in exact.items()}
    return (written or dict.fromkeys(("id", "name", "azimuth_deg"))) | kept


def _is_of_this_run(rows: Rows, exact: Mapping[int, Mapping[str, Any]], summary: Mapping[str, Any]) -> bool:
    """The areas tell. Rounded ones may fit by chance, so then the sectors must be the same too."""
    gap_km2 = _area_gap_km2(rows, summary)
    if gap_km2 <= _WRITTEN_KM2 * len(rows):
        return True
    if not exact:
        return gap_km2 <= _step(rows, "area_km2") / 2 * len(rows) + 1e-6
    return all(
        _is_rounded(row[column], exact[row["id"]][column])
        for row in rows
        for column in (*_RADIO_COLUMNS, "area_km2")
        if column in row
    )


def _area_gap_km2(rows: Rows, summary: Mapping[str, Any]) -> float:
    return float(abs(math.fsum(row["area_km2"] for row in rows) - summary["covered_area_km2"]))


def _is_rounded(value: object, exact: object) -> bool:
    if not (isinstance(value, float) and isinstance(exact, float | int)):
        return False
    return abs(value - exact) <= _last_digit(value) / 2 + 1e-9


def _step(rows: Rows, *columns: str) -> float:
    """To which these columns may have been rounded."""
    return min(_last_digit(row[column]) for row in rows for column in columns)


def _last_digit(value: float) -> float:
    return 10.0 ** -len(f"{value:.9f}".rstrip("0").partition(".")[2])
