"""The statistics of a result, as text."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import median
from typing import Any, NamedTuple

from covermap.errors import InputError, counted
from covermap.outputs.result import Headline, Result, percent
from covermap.outputs.storage.text import unguarded

MOST_ROWS = 500
MOST_HOLES = 10
_NAMES = ("name", "links_to", "furthest")  # the columns that hold users' text

# A column's heading, and the format of its numbers: None for text, "amount" for as many digits as the column needs.
Columns = Mapping[str, tuple[str, str | None]]
_SECTORS: Columns = {
    "name": ("Sector", None),
    "area_km2": ("Area served, km²", "amount"),
    "demand": ("Demand served", "amount"),
    "rate_per_user_mbps": ("Mbit/s per user", ".3g"),
    "height_m": ("Height, m", "g"),
    "azimuth_deg": ("Azimuth, °", "g"),
    "frequency_mhz": ("MHz", ".8g"),
    "eirp_dbm": ("EIRP, dBm", ".1f"),
}
_REGIONS: Columns = {
    "name": ("Region", None),
    "area_km2": ("Area, km²", "amount"),
    "mapped_area_km2": ("Mapped, km²", "amount"),
    "covered_area_km2": ("Covered, km²", "amount"),
    "covered_area_share": ("Share of area", "share"),
    "demand": ("Demand", "amount"),
    "covered_demand": ("Demand covered", "amount"),
    "covered_demand_share": ("Share of demand", "share"),
}
_HOLES: Columns = {
    "rank": ("Rank", ".0f"),
    "lat": ("Latitude", ".5f"),
    "lon": ("Longitude", ".5f"),
    "area_km2": ("Area, km²", "amount"),
    "demand": ("Demand", "amount"),
}
_PLAN: Columns = {
    "rank": ("Order", ".0f"),
    "name": ("Site", None),
    "added": ("Added", "amount"),
    "cumulative": ("Covered so far", "amount"),
    "share": ("Share", "share"),
    "lat": ("Latitude", ".5f"),
    "lon": ("Longitude", ".5f"),
    "links_to": ("Links to", None),
    "link_margin_db": ("Link margin, dB", ".1f"),
}


class Figure(NamedTuple):
    label: str
    value: str
    remark: str


@dataclass(frozen=True)
class PageTable:
    name: str
    title: str
    note: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    places: list[tuple[float, float]]  # each row's latitude and longitude, where rows have one


def figures(result: Result) -> list[tuple[str, str, str]]:
    """The headline figures: label, value and remark."""
    summary = result.summary
    covered_km2, mapped_km2 = summary["covered_area_km2"], summary["mapped_area_km2"]
    headline = Headline.of(summary)
    label, whole = ("Land covered", "of land mapped") if headline.sea_km2 else ("Area covered", "mapped")
    remark = f"{headline.percent}\N{NO-BREAK SPACE}% of the {amount(headline.whole_km2)} km² {whole}"
    shown = [(label, f"{amount(headline.covered_km2)} km²", remark)]
    if headline.sea_km2:
        remark = f"of {amount(headline.sea_km2)} km² mapped. The tables count the sea too."
        shown.append(("Sea covered", f"{amount(max(covered_km2 - headline.covered_km2, 0))} km²", remark))
    if "total_demand" in summary:
        of_total = f"{share(summary['covered_demand_share'])} of {amount(summary['total_demand'])}"
        shown.append(("Demand covered", amount(summary["covered_demand"]), of_total))
    if buildings := summary.get("buildings"):
        remark = f"of {buildings['count']:,}. The roofs of {buildings['roof_sees_mast']:,} see a mast."
        shown.append(("Buildings covered", f"{buildings['covered']:,}", remark))
    sites, sectors = len({(row["lat"], row["lon"]) for row in result.servers}), len(result.servers)
    shown.append(("Sites", f"{sites:,}", f"with {counted(sectors, 'sector')}"))
    if "holes" in summary:
        shown.append(("Holes", f"{summary['holes']['count']:,}", f"{amount(mapped_km2 - covered_km2)} km² in all"))
    return shown


def plan_table(result: Result) -> PageTable:
    has_demand, plan = "total_demand" in result.summary, result.summary.get("plan", {})
    note = f"The sites in the order to build them, with the {'demand' if has_demand else 'area in km²'} covered."
    if total := plan.get("total"):
        note += f" Shares are of the {amount(total)}{'' if has_demand else ' km²'} that the plan was made for."
    if existing := plan.get("existing"):
        note += f" The existing sites cover {amount(existing)} before the first."
    if "covered_with_sinr" in plan:
        note += " These figures leave the SINR out."
    return _from_file(result, "plan", "Build plan", note, _PLAN, MOST_ROWS)


def tables(result: Result) -> list[PageTable]:
    summary, listed = result.summary, []
    has_demand = "total_demand" in summary
    if "regions.csv" in summary["files"]:
        note = "Shares are of the whole region, its part off the map included."
        listed.append(_from_file(result, "regions", "Regions", note, _REGIONS, MOST_ROWS))
    rows, note = result.servers, "A sector serves the covered places where it is the strongest."
    if len(rows) > MOST_ROWS:
        note += f" These are the {MOST_ROWS} of {len(rows):,} that serve the most. servers.csv has them all."
        rows = sorted(rows, key=lambda row: -row["demand" if has_demand else "area_km2"])[:MOST_ROWS]
    listed.append(table_of("sectors", "Sectors", note, _SECTORS, rows))
    if "holes" in summary:
        note = f"Connected places that are mapped but not covered, by {'demand' if has_demand else 'area'}."
        listed.append(_from_file(result, "holes", "Largest holes", note, _HOLES, MOST_HOLES))
    return [table for table in listed if table.rows]


def _from_file(result: Result, name: str, title: str, note: str, columns: Columns, most: int) -> PageTable:
    rows = read_rows(result, name, list(columns)[:2], most + 1)
    if len(rows) > most:
        note += f" These are the first {most}. {name}.csv has more."
    try:
        return table_of(name, title, note, columns, rows[:most])
    except ValueError:
        raise _changed(result, name) from None


def read_rows(result: Result, name: str, needed: Sequence[str], most: int) -> list[dict[str, Any]]:
    """The first rows of one of its CSV files."""
    try:
        with (result.folder / f"{name}.csv").open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file, restval="")
            rows = list(islice(reader, most))
            if not set(needed) <= set(reader.fieldnames or ()):
                raise ValueError
    except (OSError, ValueError, csv.Error):
        raise _changed(result, name) from None
    return [row | {key: unguarded(row[key]) for key in _NAMES if key in row} for row in rows]


def _changed(result: Result, name: str) -> InputError:
    path = result.folder / f"{name}.csv"
    return InputError(f"{path} is missing, or not as covermap wrote it. Put the original back, or run covermap again.")


def table_of(name: str, title: str, note: str, columns: Columns, rows: Sequence[Mapping[str, Any]]) -> PageTable:
    present = {key: column for key, column in columns.items() if any(row.get(key) not in (None, "") for row in rows)}
    cells = [_column([row.get(key) for row in rows], form) for key, (_, form) in present.items()]
    headings, numeric = [text for text, _ in present.values()], [form is not None for _, form in present.values()]
    places = [(float(row["lat"]), float(row["lon"])) for row in rows if "lat" in row and "lon" in row]
    return PageTable(name, title, note, headings, numeric, [list(row) for row in zip(*cells, strict=True)], places)


def _column(values: Sequence[Any], form: str | None) -> list[str]:
    if form is None:
        return [value or "" for value in values]
    numbers = [None if value in (None, "") else float(value) for value in values]
    if form == "amount":
        form = _amount_form(median([abs(number) for number in numbers if number] or [1]))
    return [
        "\N{EN DASH}" if number is None else share(number) if form == "share" else format(number, form)
        for number in numbers
    ]


def amount(number: float) -> str:
    return format(number, _amount_form(number)) if number else "0"


def _amount_form(size: float) -> str:
    return f",.{0 if size >= 1000 else 1 if size >= 10 else 2 if size >= 0.1 else 4}f"


def share(number: float) -> str:
    return f"{percent(number)}\N{NO-BREAK SPACE}%"
