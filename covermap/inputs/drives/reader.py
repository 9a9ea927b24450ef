"""Reads a drive test: what was received, where, and from which of a project's sectors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from covermap.common.arrays import Floats, Ints
from covermap.common.limits import MAX_DRIVE_TEST_ROWS
from covermap.common.schema import Spec, problem_with, specs
from covermap.errors import InputError
from covermap.inputs.drives.levels import (
    LEVEL_COLUMNS,
    LOSS,
    SIGNAL,
    SNR,
    THERMAL_DBM_HZ,
    drop_other_bands,
    find_placeholders,
    noise_level_dbm,
    question_mast_position,
    question_power,
    read_levels,
)
from covermap.inputs.drives.transmitters import CELL_COLUMNS, SPELLINGS, find_transmitters, holds_flags
from covermap.inputs.places import question_height
from covermap.inputs.tables import POSITION_COLUMNS, Column, Records, Row, TableOptions, locate
from covermap.inputs.tables.cells import EMPTY
from covermap.inputs.tables.reader import read_records, records_from_rows
from covermap.inputs.tables.table import shown
from covermap.inputs.tables.units import DBI, METRES
from covermap.project.project import Project
from covermap.project.settings import Receiver

NEAR_FLOOR_DB = 6.0  # nearer to the floor, noise makes up a quarter of a reading's power or more
_OFFSET = Spec("number", "Added to each signal.", -160, 100)
_NOISE = Spec("number", "Noise level that the SNR counts from.", THERMAL_DBM_HZ, -30, hint="It is in dBm.")
_OF_THE_MAST = "site|tx|cell|tower"
_HEIGHT = re.compile(r"(antenna[\W_]*)?height[\W_]*(m|ft|agl)?\W*", re.I)
_AT_REST_DEG = 0.001
_HIGHEST_TEST_ANTENNA_M = 15.0  # above this, a bare "height" is the mast's, or a GPS altitude


def _position(axis: str, names: str) -> Column:
    """The receiver's. Those of a site list include the mast's, which a log may repeat in every row."""
    owners = ("", "gps ", "rx ", "receiver ", "ue ", "mobile ", "device ")
    spellings = [f"{owner}{name}" for owner in owners for name in names.split()]
    theirs = [
        spelling for spelling in POSITION_COLUMNS[axis].spellings.split(",") if not re.search(_OF_THE_MAST, spelling)
    ]
    return replace(POSITION_COLUMNS[axis], spellings=",".join(spellings + theirs), words={"nan": EMPTY})


_OTHERS = POSITION_COLUMNS | {
    "lat": _position("lat", "lat latitude latitud 纬度"),
    "lon": _position("lon", "lon long lng longitude longitud 经度"),
    **{name: replace(POSITION_COLUMNS[name], words={"nan": EMPTY}) for name in ("x", "y")},
    "site": Column(Spec("text", "Name of the sector or mast that was received.")),
    **CELL_COLUMNS,
    "hop_limit": Column(Spec("text", "Hops that a mesh packet had left.")),
    "rx_height_m": Column(specs(Receiver)["height_m"], units=METRES, bare="warn"),
    "rx_gain_dbi": Column(specs(Receiver)["gain_dbi"], units=DBI, bare="warn"),
}
COLUMNS = _OTHERS | LEVEL_COLUMNS


@dataclass(frozen=True)
class DriveTest:
    """The rows that have a position, a reading and a known site."""

    records: Records  # for its remarks and notices, and to add more
    rows: int  # with those that were left out
    senders: Sequence[tuple[int, ...]]  # the sector ids that each name stands for
    sender: Ints  # [rows] a place in `senders`
    number: Ints  # where the user finds the row
    lat: Floats
    lon: Floats
    rx_height_m: Floats
    is_signal: bool
    level_db: Floats  # the signal in dBm at an isotropic antenna, or else minus the path loss
    floor_db: Floats  # likewise: a reading under this says only "at most this strong"


def drive_test_table(**stated: Any) -> TableOptions:
    return TableOptions(**stated, prefix="--test-", crs_option="--test-crs")


def read_drive_test(
    source: str | Path | Sequence[Mapping[str, object]],
    project: Project,
    options: TableOptions,
    skip_unknown: bool = False,
    offset_db: float | None = None,
    noise_dbm: float | None = None,
    floor_dbm: float | None = None,
) -> DriveTest:
    """From a table file, or rows whose keys are those of `COLUMNS`. Raises one error with all the problems."""
    for name, value, spec in (
        ("offset-db", offset_db, _OFFSET),
        ("noise-dbm", noise_dbm, _NOISE),
        ("floor-dbm", floor_dbm, _NOISE),
    ):
        if value is not None and (problem := problem_with(options.prefix + name, value, spec)):
            raise InputError(problem)

    def read(columns: Mapping[str, Column], options: TableOptions) -> Records:
        if isinstance(source, str | Path):
            return _read_file(Path(source), columns, options, project)
        return records_from_rows(source, "The drive test", "row", columns, options, MAX_DRIVE_TEST_ROWS)

    records, level = read_levels(read, _OTHERS, options, noise_dbm is not None)
    count, receiver, header = len(records.rows), project.receiver, records.headers.get(level)
    base_dbm = noise_level_dbm(records, receiver, noise_dbm) if header and level == SNR else 0.0
    _check_height(records)
    _drop_blanks(records, level)
    impossible, piled = find_placeholders(records, level, offset_db or 0)
    records.drop(impossible)
    locate(records)
    senders = find_transmitters(records, project.sectors, skip_unknown)
    records.drop(piled)  # only now, so that their cells are counted too
    _drop_relayed(records)
    heard = {name: [project.by_id[sector_id] for sector_id in ids] for name, ids in senders.items()}
    drop_other_bands(records, heard)
    question_mast_position(records, heard)
    if records.problems:  # they may be the cause
        for notice in records.notices:
            if notice.code in ("impossible-reading", "reading-pile"):
                records.complain(None, f"besides, {notice.facts.removeprefix(records.source).strip()}")
    records.refuse()
    rows = [row for row in records.rows if row.values.get("site") in senders]
    if not rows:
        problem = f"{records.source} has no row with a position, a reading and a site of the project. Add some."
        raise InputError("\n  ".join([problem, *(notice.message for notice in records.notices)]))

    def column(name: str, default: float = np.nan) -> Floats:
        return np.array([row.values.get(name, default) for row in rows], float)

    groups = {ids: place for place, ids in enumerate(dict.fromkeys(senders.values()))}
    is_signal = level != LOSS
    if floor_dbm is None:
        _note_floor(records, column(level), level, base_dbm)
    elif not is_signal:
        raise InputError(
            f"{options.prefix}floor-dbm needs signals, but {records.source} has path losses. Leave it out."
        )
    moving = [text for text in records.ignored if re.fullmatch(r"sender[\W_]*(lat|lon|lng)\w*", text, re.I)]
    if len(moving) == 2 and np.ptp(column("lat")) + np.ptp(column("lon")) < _AT_REST_DEG:
        north, east = sorted(moving, key=str.lower)
        columns = f"{options.to_take('lat', north)} {options.to_take('lon', east)}"
        records.warn("at-rest", "the receiver never moves.", f"If it is the site and the sender moved, give {columns}.")
    if level == SIGNAL:
        sectors = [project.by_id[sector_id] for sector_id in sorted({sector_id for ids in groups for sector_id in ids})]
        question_power(records, sectors, offset_db)
    level_db = column(level) + base_dbm - column("rx_gain_dbi", receiver.gain_dbi) if is_signal else -column(level)
    above_floor_db = np.inf if floor_dbm is None else column(level) + base_dbm - (floor_dbm + NEAR_FLOOR_DB)
    return DriveTest(
        records,
        count,
        senders=list(groups),
        sender=np.array([groups[senders[row.values.get("site")]] for row in rows]),
        number=np.array([row.number for row in rows]),
        lat=column("lat"),
        lon=column("lon"),
        rx_height_m=column("rx_height_m", receiver.height_m),
        is_signal=is_signal,
        level_db=level_db + (offset_db or 0),
        floor_db=level_db + (offset_db or 0) - above_floor_db,
    )


def _read_file(path: Path, columns: Mapping[str, Column], options: TableOptions, project: Project) -> Records:
    """A `Serving Cell` names the site in one log, and is true or false in another."""
    records = read_records(path, "drive test", columns, options, MAX_DRIVE_TEST_ROWS, SPELLINGS)
    position = records.positions.get("site")
    if position is None or "site" in options.column or not holds_flags(records, position):
        return records
    if not {row.text(position) for row in records.rows}.isdisjoint(sector.name for sector in project.sectors):
        return records
    without = replace(options, ignore_column=[*options.ignore_column, records.header[position]])
    records = _read_file(path, columns, without, project)
    records.unused.append(position)
    return records


def _check_height(records: Records) -> None:
    """A column called only "height" is the receiver's if its values say so, and then the user must confirm it."""
    if "rx_height_m" in records.headers:
        question_height(records, 3 * _HIGHEST_TEST_ANTENNA_M)
        return
    like = [header for header in records.unused_headers() if _HEIGHT.fullmatch(header)]
    records.notices = [
        notice for notice in records.notices if not any(f"rx_height_m={h}" in notice.remedy for h in like)
    ]
    for header, values in records.sample_numbers(like).items():
        if values.min() > 0 and values.max() <= _HIGHEST_TEST_ANTENNA_M / (0.3048 if "ft" in header.lower() else 1):
            take, leave = records.options.to_take("rx_height_m", header), records.options.to_ignore(header)
            remedy = f"If it is the receiver's height above the ground, give {take}; if it is the mast's, {leave}."
            records.complain(None, f"the column {shown(header)} may or may not mean rx_height_m. {remedy}")
        else:
            span = f"{values.min():g} to {values.max():g}"
            facts = f"the column {shown(header)} ({span}) is taken for an altitude or a mast's height, and not used."
            records.warn("column-ignored", facts, "The receiver's height is the project's: check --rx-height-m.")


def _drop_relayed(records: Records) -> None:
    """A mesh packet with fewer hops left than its sender's others was last sent by another node."""
    hops = [(row, int(text)) for row in records.rows if re.fullmatch("[0-7]", text := row.values.get("hop_limit", ""))]
    most: dict[str | None, int] = {}
    for row, left in hops:
        most[row.values.get("site")] = max(left, most.get(row.values.get("site"), 0))
    if relayed := {row.number for row, left in hops if left < most[row.values.get("site")]}:
        facts = "left out, as their hop limit shows that another node relayed them."
        records.warn("relayed", facts, "", sorted(relayed), routine=True)
        records.drop(relayed)


def _drop_blanks(records: Records, level: str) -> None:
    """Loggers write a row each second, also without reception or a satellite fix."""
    unheard, unplaced = [], []
    has_positions = records.has_points or not POSITION_COLUMNS.keys().isdisjoint(records.headers)
    for row in records.rows:
        if not row.bad and level in records.headers and level not in row.values:
            unheard.append(row.number)
        elif not row.bad and has_positions and _lacks_fix(row):
            unplaced.append(row.number)
    records.drop({*unheard, *unplaced})
    if unheard:
        facts = "no reading, so left out. If the signal was too weak there, the fit errs on the strong side."
        fill = f"If so, fill in the receiver's floor, and give it as {records.options.prefix}floor-dbm."
        records.warn("no-reading", facts, "If so, remove those stretches." if level == LOSS else fill, unheard)
    if unplaced:
        records.warn("no-position", "no position, or 0, 0, so left out.", "Fill it in, or remove the rows.", unplaced)


def _lacks_fix(row: Row) -> bool:
    return not any(row.point or ()) and not any(row.values.get(name) for name in ("lat", "lon", "lat_lon", "x", "y"))


def _note_floor(records: Records, values: Floats, level: str, base_dbm: float) -> None:
    """Signals thin out toward the weakest. If they pile up there instead, that is the receiver's floor."""
    strengths = -values if level == LOSS else values
    levels, counts = np.unique(strengths, return_counts=True)
    lowest = np.quantile(strengths, 0.02, method="lower")
    pile = np.count_nonzero((strengths >= lowest - 1) & (strengths < lowest + 4))
    above = np.count_nonzero((strengths >= lowest + 4) & (strengths < lowest + 14))
    if counts[0] >= max(10, 0.02 * len(values), 3 * np.median(counts)):
        floor = levels[0]
        fact = f"{counts[0]:,} readings are exactly {values[strengths.argmin()]:g}, the weakest of all"
    elif pile >= max(15, 0.08 * len(values)) and pile - 2 * pile**0.5 > above / 2 and np.ptp(strengths) > 20:
        floor = round(float(np.median(strengths[strengths < lowest + 4])))
        fact = f"{pile:,} readings pile up around {-floor if level == LOSS else floor:g}, at the weak end"
    else:
        return
    remedy = f"Give {records.options.prefix}floor-dbm {floor + base_dbm:.4g} to take them as upper limits."
    remedy = "Remove those stretches." if level == LOSS else remedy
    records.warn("receiver-floor", f"{fact}. If that is the receiver's floor, the fit errs on the strong side.", remedy)
