"""From a site list, or rows like it, to sectors."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from covermap.common.limits import MAX_SECTORS
from covermap.errors import InputError, Notice, refuse
from covermap.inputs.sites.channels import take_bands, take_channels
from covermap.inputs.sites.contradictions import question_beams, question_bearings, question_sectors, take_ground
from covermap.inputs.sites.fields import (
    FILE_COLUMNS,
    HEIGHTS,
    KEPT_ID,
    OFFSETS,
    POWERS,
    SITE_COLUMNS,
    TILTS,
    Inherited,
    SiteList,
    passed_columns,
    table_options,
)
from covermap.inputs.sites.later_columns import (
    FIRST_FIELDS,
    ColumnSearch,
    dispensable,
    later_fields,
    question_overrides,
)
from covermap.inputs.sites.overrides import Overrides, moved
from covermap.inputs.sites.patterns import Patterns, pattern_notices
from covermap.inputs.sites.sectors import SectorMaker, option
from covermap.inputs.sites.selection import keep_where, leave_out_inactive
from covermap.inputs.tables import POSITION_COLUMNS, Records, locate, records_from_rows
from covermap.inputs.tables.columns import Headers
from covermap.inputs.tables.position_checks import leave_out_unplaced
from covermap.inputs.tables.reader import open_table, records_of, without_collection
from covermap.inputs.tables.table import KML_ABSOLUTE, TableRequest, shown, shown_all
from covermap.project.sector import Sector


@dataclass(frozen=True)
class Sites:
    """The sectors of a list, how it was understood, and every file that was read for it."""

    sectors: list[Sector]
    remarks: list[str]
    notices: list[Notice]
    files: list[Path]


@without_collection()
def read_sites(
    path: Path,
    options: SiteList,
    defaults: Mapping[str, object],
    inherited: Mapping[str, Inherited] | None = None,
    spare: Collection[str] = (),
) -> Sites:
    """Read a site list. `defaults` fill its absent columns and empty cells; their pattern is a path as it stands.

    One that fills nothing gets a warning, unless it is `spare`.
    """
    stated = table_options(options)
    headers = Headers(FILE_COLUMNS, stated, "sites")
    request = TableRequest(str(path), "site list", stated, MAX_SECTORS, headers.score)
    table = open_table(path, request, headers)

    def read(unusable: Sequence[str] = (), options: SiteList = options) -> Sites:
        without = replace(stated, ignore_column=(*stated.ignore_column, *unusable))
        records = records_of(table, replace(request, options=without, notices=[*request.notices]), headers)
        _name_sectors(records)
        _take_kept_ids(records)
        later = later_fields(records, headers)
        sites = _sites(records, path.parent, options, defaults, inherited or {}, later, unusable, spare)
        return replace(sites, files=[path, *sites.files])

    try:
        return read()
    except InputError as error:
        refusal = error.with_traceback(None)
    if options.set:
        try:
            read(options=replace(options, set=()))
        except InputError:
            pass
        else:  # no column is at fault
            raise refusal
    search = ColumnSearch(read, refusal)
    sites = search.sites(*dispensable(table, request, headers, defaults))
    return replace(sites, notices=[*search.notices(request), *sites.notices])


def sites_from_rows(
    rows: Sequence[Mapping[str, object]],
    source: str,
    folder: Path,
    options: SiteList,
    defaults: Mapping[str, object],
    inherited: Mapping[str, Inherited] | None = None,
    by_name: bool = False,
) -> Sites:
    """Like `read_sites`, for rows whose keys are `SITE_FIELDS` and whose patterns are relative to `folder`.

    With `by_name`, warnings call the rows by their names, and not by their numbers.
    """
    records = records_from_rows(rows, source, "site", SITE_COLUMNS, table_options(options), MAX_SECTORS)
    if by_name:
        records.names = {number: shown(row["name"]) for number, row in enumerate(rows, 1)}
    if not records.rows:
        raise InputError(f"{source} holds no sites. Give at least one.")
    return _sites(records, folder, options, defaults, inherited or {})


def _sites(
    records: Records,
    folder: Path,
    options: SiteList,
    typed_defaults: Mapping[str, object],
    inherited: Mapping[str, Inherited],
    later: Collection[str] = (),
    unusable: Collection[str] = (),
    spare: Collection[str] = (),
) -> Sites:
    """`later` are the fields that `later_fields` finds, and `unusable` the headers of columns that are only copied."""
    patterns = Patterns(options.flip_pattern)
    defaults = _checked_defaults(typed_defaults, options, patterns)
    position = (defaults.pop("lat"), defaults.pop("lon")) if "lat" in defaults else None
    locate(records, position)
    passed = passed_columns(records, unusable)
    records.remark_on_ignored({records.header[at] for at in passed.values()}, "; --ignore-column keeps one out")
    leave_out_unplaced(records)
    _apply_offsets(records)
    take_channels(records, defaults)
    all_rows = records.rows
    chosen = keep_where(records, options.where, SITE_COLUMNS)
    if not options.keep_inactive:
        leave_out_inactive(records, chosen)
    take_bands(records, defaults)
    take_ground(records)
    skippable = not _has_bad_columns(records)
    _orient_tilts(records, options.downtilt)
    _prefer_stated_height(records, defaults, options, later)
    overrides = Overrides(records, defaults, inherited, patterns, folder)
    overrides.apply(options.set)
    patterns.load_rows(records, folder, defaults)
    maker = SectorMaker(records, defaults, passed)
    sectors = maker.sectors({*spare, *overrides.stepped_defaults})
    _settle_bad_rows(records, sectors, options.skip_bad_rows, skippable)

    # A default that fills nothing has its own warning.
    given = {name: (option(name), defaults[name]) for name in defaults if maker.filled[name] and name in FIRST_FIELDS}
    given |= {name: (setting.flag, setting.value) for name, setting in inherited.items() if setting.is_stated}
    question_overrides(records, later, given | ({"lat": ("--site", position[0])} if position else {}))
    made = list(zip((row for row in records.rows if not row.bad), sectors, strict=True))
    question_bearings(records)
    question_beams(records, made, all_rows, defaults)
    question_sectors(records, made, defaults)
    _note_repeats(records, sectors)
    records.notices += pattern_notices(sectors)
    return Sites(sectors, records.remarks, records.notices, patterns.files)


def _checked_defaults(defaults: Mapping[str, object], options: SiteList, patterns: Patterns) -> dict[str, Any]:
    reading = table_options(options if "x" in defaults else SiteList())
    records = records_from_rows([defaults], "The options", "site", SITE_COLUMNS, reading, 1)
    values = records.rows[0].values
    if values.keys() & POSITION_COLUMNS.keys():
        locate(records)
    for what, ways in (("power", POWERS), ("height", HEIGHTS)):
        if len(given := [option(name) for name in ways if name in values]) > 1:
            records.complain(None, f"{' and '.join(given)} each set the {what}. Give only one.")
    refuse(records.source, [problem.removeprefix("site 1: ") for _, problem in records.problems])
    if values.get("pattern") is not None:
        values["pattern"] = patterns.load(values["pattern"], Path())
    return values


def _apply_offsets(records: Records) -> None:
    """Move each antenna from its site's position, by metres east and north."""
    if records.headers.keys().isdisjoint(OFFSETS):
        return
    for row in records.rows:
        values = row.values
        east_m, north_m = (values.pop(name, 0.0) for name in OFFSETS)
        if (east_m or north_m) and not row.bad:
            values.update(moved(values, east_m, north_m))


def _prefer_stated_height(
    records: Records, defaults: Mapping[str, object], options: SiteList, later: Collection[str]
) -> None:
    """An absolute altitude in KML is as often the ground's as the antenna's, so it yields to --height-m."""
    if "height_m" in defaults and records.headers.get("height_amsl_m") == KML_ABSOLUTE not in options.column.values():
        for row in records.rows:
            row.values.pop("height_amsl_m", None)
        facts = "the height given for all rows is used, and not the points' heights above sea level."
        remedy = f"If they are the antennas', give {records.options.to_take('height_amsl_m', KML_ABSOLUTE)}."
        records.warn("column-ignored", facts, remedy)
    elif "height_m" in defaults and any(name in later for name in HEIGHTS[1:]):  # the terrain tells if it will do
        for row in records.rows:
            row.values["spare_height_m"] = defaults["height_m"]


def _has_bad_columns(records: Records) -> bool:
    """A column that fails in most of its rows is itself at fault, and skipping those rows would hide that."""
    if not all(number for number, _ in records.problems):
        return False
    count = len(records.problems)
    faults = Counter(name for row in records.rows for name in row.bad)
    for name in records.positions:
        bad = faults[name] if name not in POSITION_COLUMNS else 0
        if bad > 2 and bad > 4 * sum(name in row.values for row in records.rows):
            header = records.headers[name]
            remedy = f"Correct its unit, or leave it out with {records.options.to_ignore(header)}."
            records.complain(None, f"nearly no cell of the column {shown(header)} will do as {name}. {remedy}")
    return len(records.problems) > count


def _settle_bad_rows(records: Records, sectors: list[Sector], skip: bool, skippable: bool) -> None:
    """Raise the problems, or leave out the rows that have them. One of the whole list is never skipped."""
    of_rows = sorted(problem for problem in records.problems if problem[0])
    if skip and sectors and of_rows and len(of_rows) == len(records.problems):
        count, reasons = len(records.rows) - len(sectors), " ".join(text for _, text in of_rows[:3])
        facts = f"left out {count:,} of {len(records.rows):,} {records.noun}s as unusable."
        records.warn(
            "bad-rows-skipped", facts, f"The first: {reasons}", [row.number for row in records.rows if row.bad]
        )
        return
    if skip and skippable and len(of_rows) < len(records.problems):
        records.problems = [problem for problem in records.problems if not problem[0]]
    try:
        records.refuse()
    except InputError as error:
        bad = len({number for number, _ in of_rows})
        if skip or not 0 < bad < len(records.rows) or not skippable:
            raise
        which = f"the bad {records.noun}s ({bad:,} of {len(records.rows):,})"
        raise InputError(f"{error}\nTo leave out and count {which}, give --skip-bad-rows.") from None


def _orient_tilts(records: Records, downtilt: str | None) -> None:
    """Make down positive. Under headers other than ours, tilts that all point up suggest the opposite convention."""
    tilts = [name for name in (*TILTS, "added_tilt_deg") if name in records.headers]
    if downtilt == "negative":
        records.remark("took negative tilts as downward")
        for row in records.rows:
            row.values.update({name: 0.0 - row.values[name] for name in tilts if name in row.values})
    elif downtilt is None:
        foreign = [name for name in TILTS if records.headers.get(name, name).lower() != name]
        angles = [tilt for row in records.rows for name in foreign if (tilt := row.values.get(name))]
        if 2 * sum(tilt < 0 for tilt in angles) > len(angles):
            headers = " and ".join(shown(records.headers[name]) for name in foreign)
            remedy = "Give --downtilt negative if they point down, or --downtilt positive if they point up."
            records.complain(None, f"most tilts in {headers} are negative, which lists use both ways. {remedy}")


def _name_sectors(records: Records) -> None:
    """Where rows share their site's name, the sector column completes it."""
    if "sector" not in records.headers:
        return
    uses = Counter(row.values.get("name") for row in records.rows)
    for row in records.rows:
        name, sector = row.values.get("name"), row.values.pop("sector", None)
        if sector and (name is None or uses[name] > 1):
            row.values["name"] = f"{name}-{sector}" if name else sector


def _take_kept_ids(records: Records) -> None:
    """A list that `optimise` wrote lacks the rows that were left out, but its maps have the ids from before."""
    last = 0
    for row in records.rows if KEPT_ID in records.headers else ():
        row.place = last = max(last + 1, int(row.values.pop(KEPT_ID, 0)))


def _note_repeats(records: Records, sectors: list[Sector]) -> None:
    counts = Counter(sector.name for sector in sectors)
    if repeated := shown_all(name for name, count in counts.items() if count > 1):
        records.warn(
            "repeated-name", f"several sectors share a name: {repeated}. Their ids tell them apart.", "", routine=True
        )
