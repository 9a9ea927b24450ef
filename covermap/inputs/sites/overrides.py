"""`--set "NAME:field=value"`: changes rows of a site list as if their cells had been edited."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from covermap.common.lazy import regex
from covermap.common.schema import Spec, problem_with
from covermap.errors import InputError, Notice, listed, refuse, suggest
from covermap.inputs.sites.channels import band_holds
from covermap.inputs.sites.fields import CABLE, FILE_COLUMNS, HEIGHTS, OFFSETS, POWERS, SITE_COLUMNS, TILTS, Inherited
from covermap.inputs.sites.patterns import Patterns
from covermap.inputs.sites.sectors import SectorMaker
from covermap.inputs.sites.selection import ids_named
from covermap.inputs.tables import Column, Records, Row
from covermap.inputs.tables.cells import cell_value
from covermap.inputs.tables.columns import key, mentions, stem
from covermap.inputs.tables.numerals import BadCell
from covermap.inputs.tables.table import shown
from covermap.inputs.tables.units import DB, DIPOLE_GAIN_DBI, WATTS, dbm_from_watts
from covermap.project.groups import NAMED_BAND, in_one_band
from covermap.project.sector import DEFAULT_BEAMWIDTH_DEG

ACTIVE, EVERY = "active", "*"
_COLUMNS = {name: column for name, column in SITE_COLUMNS.items() if name not in ("x", "y")} | {
    **{name: FILE_COLUMNS[name] for name in OFFSETS},
    ACTIVE: Column(Spec("flag", "False takes it off the air.")),
}
_FORM = 'must be written NAME:field=value, as in "Hill:electrical_tilt_deg=6".'
_WHOLE = regex(r"(.+?):([\w -]+\+? *=.*)", re.DOTALL)  # a name may hold colons
_NEXT_FIELD = regex(r"[,;](?=\s*[A-Za-z][\w -]*\+? *=)")
_NEVER_EMPTY = ("name", "lat", "lon", "frequency_mhz", *HEIGHTS, *POWERS, *OFFSETS, ACTIVE)
# By a field: those of the row that would contradict its new value.
_REPLACED = {
    **dict.fromkeys(POWERS, POWERS),
    **dict.fromkeys(HEIGHTS, HEIGHTS),
    **dict.fromkeys(CABLE, ("feeder_loss_db",)),
    **dict.fromkeys(("lat", "lon"), ("listed_ground_m",)),
    "feeder_loss_db": CABLE,
    "threshold_dbm": ("threshold_dbuv_m",),
    "threshold_dbuv_m": ("threshold_dbm",),
    "electrical_tilt_deg": ("added_tilt_deg",),
    "pattern": ("beamwidth_deg", "vertical_beamwidth_deg"),
}
_AFTER_THE_TRANSMITTER = ("gain_dbi", "pattern", "feeder_loss_db", *CABLE)
_MINUS = ("-", "\u2212")
_WHEN_ABSENT = {"feeder_loss_db": 0.0, "mechanical_tilt_deg": 0.0, "load": 1.0}
_SELDOM_NEGATIVE = ("eirp_dbm", "power_dbm", "gain_dbi", "height_amsl_m", "azimuth_deg")
_LARGE_STEP_DB = 10.0


@dataclass(frozen=True)
class Override:
    name: str
    field: str
    text: str
    operator: str = "="  # or += or -=

    def __str__(self) -> str:
        return f"{self.name}:{self.field}{self.operator}{self.text}"

    @property
    def is_step(self) -> bool:
        """Whether it adds to the present value. A minus is the value's own sign where the field can be negative."""
        spec = _COLUMNS[self.field].spec
        subtracts = self.text.startswith(_MINUS) and spec.low >= 0 and self.text[1:] != ""
        is_signed = subtracts or self.text.startswith("+")
        return spec.kind == "number" and (self.operator != "=" or is_signed or self.field in OFFSETS)

    def value(self) -> Any:
        """As a cell of that column is read, and None for an empty one. Of a step, what it adds."""
        column = _COLUMNS[self.field]
        if self.is_step and self.field not in OFFSETS:
            units = {**column.units, **DB} if self.field.endswith(("_dbm", "_dbi")) else column.units
            column = replace(column, spec=Spec("number", ""), units=units, words={})
        try:
            value = cell_value(self.field, column, self.text)
        except BadCell as error:
            raise InputError(f"--set for {shown(self.name)}: {self.field} {shown(self.text)} {error}") from None
        if value is None and (self.field in _NEVER_EMPTY or self.is_step):
            raise InputError(f"--set {shown(self)} lacks its value. Write one after the equals sign.")
        return -value if value and self.operator == "-=" else value


def parse_overrides(text: str) -> list[Override]:
    """One name may be followed by several fields, with commas between them."""
    if not (whole := _WHOLE.fullmatch(text)) or not whole[1].strip():
        raise InputError(f"--set is {shown(text)}, but {_FORM}")
    overrides = []
    for part in _NEXT_FIELD.split(whole[2]):
        typed, _, value = (word.strip() for word in part.partition("="))
        operator = f"{typed[-1]}=" if typed.endswith(("+", "-")) else "="
        override = Override(whole[1].strip(), _field(typed.rstrip("+-")), value, operator)
        if operator != "=" and not override.is_step:
            raise InputError(f"--set is {shown(text)}, but {override.field} is no number. Write a plain = after it.")
        override.value()
        overrides.append(override)
    return overrides


def _field(typed: str) -> str:
    if exact := [name for name in _COLUMNS if key(name) == key(typed)]:
        return exact[0]
    alike = [name for name, column in _COLUMNS.items() if f"_{stem(name, column)}".endswith(f"_{key(typed)}")]
    remedy = f"Did you mean {' or '.join(alike)}?" if alike else suggest(typed.strip(), _COLUMNS)
    raise InputError(f"--set: the field {shown(typed)} is not known. {remedy}")


class Overrides:
    """Gathers each row's changes, and then makes them together, so that none is lost as following from another."""

    def __init__(
        self,
        records: Records,
        defaults: Mapping[str, Any],
        inherited: Mapping[str, Inherited],
        patterns: Patterns,
        folder: Path,
    ) -> None:
        self._records, self._defaults, self._inherited = records, defaults, inherited
        self._patterns, self._folder = patterns, folder
        self._changes: dict[int, dict[str, Any]] = defaultdict(dict)  # by the place of the row
        self._problems: list[str] = []
        self.stepped_defaults: set[str] = set()  # those that a step started from, and so had an effect

    def apply(self, texts: Sequence[str]) -> None:
        """In their order, so that a sector's own follows its mast's. Names are those that the list gives."""
        if not texts:
            return
        records, defaults = self._records, self._defaults
        self._rows = {row.place: row for row in records.rows}
        self._names = {
            row.place: row.values.get("name", defaults.get("name", f"{records.noun} {row.number}"))
            for row in records.rows
        }
        self._carriers = {
            row.values.get("frequency_mhz"): {name: row.values.get(name) for name in ("channel", "band")}
            for row in reversed(records.rows)
        }
        tilted = []
        for override in (override for text in texts for override in parse_overrides(text)):
            try:
                places = _places(records, override.name, self._names)
            except InputError as error:
                self._problems.append(str(error))
                continue
            (self._step if override.is_step else self._set)(override, places)
            if override.field in TILTS and override.value():
                tilted.append(places)
        off = {place for place, change in self._changes.items() if not change.pop(ACTIVE, True)}
        for place, change in self._changes.items():
            change_row(self._rows[place], change, defaults, self._carriers)
        for places in tilted:
            known = {*defaults}.union(*(self._rows[place].values for place in places))
            if known.isdisjoint(("vertical_beamwidth_deg", "pattern")):
                self._problems.append(
                    f"{self._named(places)} cannot be tilted, for lack of a vertical pattern. "
                    "Set vertical_beamwidth_deg or pattern too."
                )
        if len(off) == len(self._rows):
            self._problems.append("it takes every sector off the air. Leave one active.")
        refuse("--set", list(dict.fromkeys(self._problems)))
        records.keep([row for row in records.rows if row.place not in off])

    def _named(self, places: Sequence[int]) -> str:
        return listed([shown(self._names[place]) for place in places])

    def _gather(self, place: int, values: Mapping[str, Any]) -> None:
        change = self._changes[place]
        for field, value in values.items():
            for rival in _REPLACED.get(field, ()) if value is not None else ():
                change.pop(rival, None)
            change[field] = value

    def _set(self, override: Override, places: list[int]) -> None:
        field, value = override.field, override.value()
        is_negative = field in _SELDOM_NEGATIVE and override.text.startswith(_MINUS) and value
        if is_negative and any((values.get(field) or 0) > 0 for values in self._in_force(places)[0]):
            remedy = f"To subtract, write {field}-={-value:g}."
            self._warn("set-sign", f"{shown(override)} makes {field} {value:g}, as it can be negative.", remedy)
        for place in places:
            self._gather(place, {field: value})
        self._records.remark(f"set {field} to {shown(override.text)} for {self._named(places)}")

    def _step(self, override: Override, places: list[int]) -> None:
        field, step = override.field, override.value()
        is_bare = override.operator == "="
        changed, lacking, doubled = [], [], False
        in_force, filled = self._in_force(places)
        for place, values in zip(places, in_force, strict=True):
            if self._rows[place].bad:  # its own problem is reported
                continue
            # People write a position with its plus. It then lies nearer to the mast than to 0, and a step does not.
            is_position = is_bare and field in ("lat", "lon") and abs(step - values[field]) < abs(step)
            if not (stepped := {field: step} if is_position else _stepped(values, field, step)):
                lacking.append(place)
                continue
            stepped = {name: round(value, 9) + 0.0 for name, value in stepped.items()}
            for name, value in stepped.items():
                self.stepped_defaults |= filled & {name, *_REPLACED.get(name, ())}
                if problem := problem_with(name, value, replace(SITE_COLUMNS[name].spec, hint="")):
                    self._problems.append(f"after {shown(override)}, for {self._named([place])}, {problem}")
            doubled |= is_bare and field.endswith("_dbm") and step >= max(_LARGE_STEP_DB, values.get(field, 0) / 2)
            self._gather(place, stepped)
            changed.append((place, stepped))
        if lacking:
            problem = f"{shown(override)} finds no {field} to change for {self._named(lacking)}."
            if changed:
                self._warn("no-effect", problem, "Name only the others, or give these a value without a sign.")
            else:
                self._problems.append(f"{problem} Give the value itself, without a sign.")
        if doubled:
            remedy = f"For {step:g} dBm itself, leave the plus out. To confirm the step, write {field}+={step:g}."
            self._warn("set-sign", f"{shown(override)} adds {step:g} dB to the power.", remedy)
        if changed:
            first = ", ".join(f"{name} {value:.10g}" for name, value in changed[0][1].items())
            names = self._named([place for place, _ in changed])
            self._records.remark(f"{field}{override.operator}{override.text} changed {names}, the first to {first}")

    def _warn(self, code: str, facts: str, remedy: str) -> None:
        self._records.notices.append(Notice(code, f"The change {facts}", remedy))

    def _in_force(self, places: Sequence[int]) -> tuple[list[dict[str, Any]], set[str]]:
        """What copies of these rows would give their sectors after the changes so far, and the defaults in that."""
        rows = [replace(row := self._rows[place], values=dict(row.values), bad=set(row.bad)) for place in places]
        for row in rows:
            change = {name: value for name, value in self._changes.get(row.place, {}).items() if name != ACTIVE}
            change_row(row, change, self._defaults, self._carriers)
        scratch, defaults = replace(self._records, rows=rows, problems=[], notices=[]), dict(self._defaults)
        self._patterns.load_rows(scratch, self._folder, defaults)
        maker = SectorMaker(scratch, defaults, {})
        inherited = {name: setting.value for name, setting in self._inherited.items()}
        in_force = [_WHEN_ABSENT | inherited | maker.in_force(row) for row in rows]
        return in_force, {name for name, count in maker.filled.items() if count}


def _stepped(values: Mapping[str, Any], field: str, step: float) -> dict[str, float]:
    """The new values of a row that has these in force. Empty if it has nothing to add to."""
    if field in OFFSETS:
        return moved(values, *(step if name == field else 0.0 for name in OFFSETS))
    if field in POWERS:
        return _stepped_power(values, field, step)
    if field in HEIGHTS:  # either way, the antenna moves up or down
        field = next((name for name in HEIGHTS if name in values), field)
    present = values.get(field)
    if present is None and field == "electrical_tilt_deg":
        present = getattr(values.get("pattern"), "electrical_tilt_deg", 0.0)
    if present is None and field == "beamwidth_deg" and values.get("azimuth_deg") is not None:
        present = DEFAULT_BEAMWIDTH_DEG
    if present is None or (field == "azimuth_deg" and values.get("beamwidth_deg") == 360):
        return {}
    return {field: (present + step) % 360 if field == "azimuth_deg" else present + step}


def _stepped_power(values: Mapping[str, Any], field: str, step: float) -> dict[str, float]:
    """Whichever power is named, the row keeps its own way of giving it, and its reference signal follows."""
    if "eirp_dbm" not in values:
        return {field: values[field] + step} if field in values else {}
    step_db = step
    if field == "erp_w":
        erp_dbm = values["eirp_dbm"] - DIPOLE_GAIN_DBI
        step_db = dbm_from_watts(WATTS["dbm"](erp_dbm) + step) - erp_dbm
    eirp_dbm, stepped = values["eirp_dbm"] + step_db, {}
    fed_dbm = eirp_dbm - values.get("gain_dbi", math.nan) + values["feeder_loss_db"]
    if "rs_power_dbm" in values:
        stepped["rs_power_dbm"] = values["rs_power_dbm"] + step_db
    if "power_dbm" in values and "gain_dbi" in values:
        stepped["power_dbm"] = fed_dbm
    elif not math.isclose(stepped.get("rs_power_dbm", math.nan), fed_dbm, abs_tol=1e-6):
        stepped["eirp_dbm"] = eirp_dbm
    return stepped


def moved(position: Mapping[str, Any], east_m: float, north_m: float) -> dict[str, float]:
    """`lat` and `lon`, so many metres away."""
    from covermap.terrain.grids.geodesy import ELLIPSOID

    bearing_deg, distance_m = math.degrees(math.atan2(east_m, north_m)), math.hypot(east_m, north_m)
    lon, lat, _ = ELLIPSOID.fwd(position["lon"], position["lat"], bearing_deg, distance_m)
    return {"lat": lat, "lon": lon}


def _places(records: Records, name: str, names: Mapping[int, str]) -> list[int]:
    if name == EVERY:
        return list(names)
    try:
        return ids_named(name, names)
    except InputError:
        # An operator's list has the mast's name in a column of its own.
        columns = [at for at, header in records.unused_columns().items() if mentions(header, ["site", "mast", "tower"])]
        if rows := [row for row in records.rows if any(row.text(at).casefold() == name.casefold() for at in columns)]:
            return [row.place for row in rows]
        raise


def change_row(
    row: Row, change: Mapping[str, Any], defaults: Mapping[str, Any], carriers: Mapping[Any, Mapping[str, Any]]
) -> None:
    """None clears a field. `carriers` has, by frequency, the channel and the band of the list's other rows."""
    values = row.values
    gone = [rival for name, value in change.items() if value is not None for rival in _REPLACED.get(name, ())]
    if "power_dbm" in values and not change.keys().isdisjoint(_AFTER_THE_TRANSMITTER):
        gone += ["eirp_dbm", "erp_w"]  # they follow from the new gain or loss
    if change.get("pattern"):
        gone.append("gain_dbi")  # that of the former antenna
    if change.get("azimuth_deg") is not None and values.get("beamwidth_deg") == 360:
        gone.append("beamwidth_deg")
    old_mhz, new_mhz = values.get("frequency_mhz", defaults.get("frequency_mhz")), change.get("frequency_mhz")
    if old_mhz and new_mhz and new_mhz != old_mhz:  # it joins the sectors that are on that frequency
        gone.append("channel")
        is_near = in_one_band(old_mhz, new_mhz, NAMED_BAND)
        if not (is_near and band_holds(values.get("band", ""), new_mhz, new_mhz)):
            gone.append("band")
        change = {name: value for name, value in carriers.get(new_mhz, {}).items() if value} | dict(change)
    for name in (*gone, *change):
        values.pop(name, None)
    values.update({name: value for name, value in change.items() if value is not None or name == "azimuth_deg"})
