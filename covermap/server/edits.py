"""What each request of the page makes of a plan. No text of the page is ever taken for a path."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from covermap.common.limits import MAX_PLANNED_SECTORS
from covermap.common.schema import problem_with, specs
from covermap.engine.job.prepare import Job
from covermap.errors import InputError
from covermap.inputs.sites.fields import HEIGHTS, SITE_COLUMNS, TILTS
from covermap.inputs.sites.overrides import change_row
from covermap.inputs.tables import Row
from covermap.inputs.tables.cells import cell_value
from covermap.inputs.tables.numerals import BadCell
from covermap.inputs.tables.table import shown
from covermap.outputs.storage.text import printable
from covermap.project.sector import DEFAULT_BEAMWIDTH_DEG
from covermap.project.settings import Placement
from covermap.server.antennas import with_chosen_gain
from covermap.server.opening import Opened
from covermap.server.plan import Cells, Entry, Plan, PlanReader, name_of
from covermap.server.settings import with_setting
from covermap.terrain.dem import Dem
from covermap.terrain.grids.geodesy import ELLIPSOID
from covermap.terrain.placement import LEAST_GAIN_M

FIELDS = ("name", *HEIGHTS, "frequency_mhz", "power_dbm", "gain_dbi", "feeder_loss_db", "eirp_dbm", "erp_w",
          "azimuth_deg", "beamwidth_deg", "vertical_beamwidth_deg", *TILTS, "preset", "radius_km")  # fmt: skip
OMNI, SECTOR = "omni", "sector"
_NEEDED = ("name", *HEIGHTS, "frequency_mhz", "power_dbm", "eirp_dbm", "erp_w")
_OF_ITS_PLACE = ("cost", "existing", "name")  # a copy goes without these
_OF_A_BEAM = ("pattern", "azimuth_deg", "beamwidth_deg", "vertical_beamwidth_deg", *TILTS)
# The antennas that need no file: a short collinear, and a common panel.
_ANTENNAS: dict[str, tuple[Cells, str]] = {
    OMNI: (dict.fromkeys(_OF_A_BEAM) | {"gain_dbi": 5.0}, "It radiates all round"),
    SECTOR: (
        {"beamwidth_deg": DEFAULT_BEAMWIDTH_DEG, "vertical_beamwidth_deg": 10.0, "gain_dbi": 16.0},
        f"Its beam is {DEFAULT_BEAMWIDTH_DEG:g}° wide and 10° high",
    ),
}
_LONGEST_TEXT = 200
_DIGITS = 6  # of a position: a tenth of a metre


class Edited(NamedTuple):
    plan: Plan
    message: str = ""
    mast: int | None = None  # one that is new


@dataclass(frozen=True)
class Editor:
    plan: Plan
    job: Job | None  # of the plan
    reader: PlanReader
    dem: Dem
    opened: Opened
    antennas: Sequence[str]  # the paths of the patterns on offer, which the page knows by their numbers

    def apply(self, request: object) -> Edited:
        match request:
            case {
                "do": "add",
                "lat": int() | float() as lat,
                "lon": int() | float() as lon,
                "like": int() | None as like,
            }:
                return self._add(self.on_terrain(lat, lon), like)
            case {"do": "move", "mast": int(mast), "lat": str() | int() | float() as lat, "lon": lon}:
                return Edited(self._moved(mast, self.on_terrain(typed("lat", lat), typed("lon", lon))))
            case {"do": "summit", "mast": int(mast), "within_m": int() | float() as within_m}:
                return self._to_summit(mast, within_m)
            case {"do": "rename", "mast": int(mast), "value": str(name)}:
                return Edited(self._renamed(mast, typed("name", name)))
            case {"do": "add-sector", "mast": int(mast)}:
                return self._add_sector(mast)
            case {"do": "three-sectors", "mast": int(mast)}:
                return self._in_three_sectors(mast)
            case {"do": "set", "ids": list(ids), "field": "antenna", "value": str(choice)}:
                return self._with_antenna(self._entries(ids), choice)
            case {"do": "set", "ids": list(ids), "field": str(name), "value": value} if name in FIELDS:
                return Edited(self._with(self._entries(ids), {name: typed(name, value)}))
            case {"do": "switch", "ids": list(ids), "on": bool(on)}:
                return Edited(self.plan.changed({own: replace(e, on=on) for own, e in self._entries(ids).items()}))
            case {"do": "remove", "ids": list(ids)}:
                return Edited(self.plan.changed(dict.fromkeys(self._entries(ids))))
            case {"do": "setting", "name": str(name), "value": str(text)}:
                return Edited(self.plan.changed({}, with_setting(self.plan.options, name, text)))
        raise InputError("The page asked for an edit that is not known. Reload it.")

    def on_terrain(self, lat: float, lon: float) -> Cells:
        if not (abs(lat) <= 90 and math.isfinite(lon)):
            raise InputError("That is no place on the globe. Choose another.")
        place = {"lat": round(float(lat), _DIGITS), "lon": round((lon + 180) % 360 - 180, _DIGITS)}
        if math.isnan(self._ground_m(place)):
            extent = self.dem.extent()
            raise InputError(f"There is no terrain at that place. {f'It spans {extent}.' if extent else 'It is sea.'}")
        return place

    def radio_of(self, mast: int | None) -> list[Cells]:
        """The sectors that a new mast gets: those of that mast or the newest, or else what the options say."""
        masts = {number: own for number, own in self.plan.masts.items() if not _interferes(own.values())}
        if not masts:
            return [self.opened.site_defaults]
        return [
            {name: value for name, value in self._above_ground(*item).items() if name not in _OF_ITS_PLACE}
            for item in masts.get(mast or 0, masts[max(masts)]).items()
        ]

    def all_round(self, place: Cells, asked: Mapping[str, object]) -> Cells:
        """A mast to try at a place: with the radio that a new one would get, sending its peak in every direction."""
        like = asked.get("like")
        cells = self.reader.settled({**self.radio_of(like if isinstance(like, int) else None)[0], **place})
        cells = {name: value for name, value in cells.items() if name not in _OF_A_BEAM}
        if asked.get("heightM") not in (None, ""):
            cells = {name: value for name, value in cells.items() if name not in HEIGHTS}
            cells["height_m"] = typed("height_m", asked["heightM"])
        return cells | {"name": f"{place['lat']:.5f}, {place['lon']:.5f}"}

    def _add(self, place: Cells, like: int | None) -> Edited:
        masts, radios = self.plan.masts, self.radio_of(like)
        names = {name_of(own.values()) for own in masts.values()}
        name = next(name for number in count(len(masts) + 1) if (name := f"Mast {number}") not in names)
        names_of_sectors = [f"{name} {_letter(number)}" for number in range(len(radios))] if radios[1:] else [name]
        number = max(masts, default=0) + 1
        added = [
            Entry(number, self.reader.settled({**radio, **place, "name": own}))
            for radio, own in zip(radios, names_of_sectors, strict=True)
        ]
        assumed = ", ".join(dict.fromkeys(field.partition("_")[0] for field in self.opened.assumed))
        message = f"These are only assumed, so set your own: {assumed}." if assumed and not masts else ""
        return Edited(self._with_new(added), message, number)

    def _add_sector(self, mast: int) -> Edited:
        entries = self._mast(mast)
        last, name = entries[max(entries)], name_of(entries.values())
        taken = {entry.cells["name"] for entry in entries.values()}
        own = next(own for number in count(len(entries)) if (own := f"{name} {_letter(number)}") not in taken)
        cells: Cells = {**last.cells, "name": own}
        if "azimuth_deg" in cells:
            cells = {**cells, "azimuth_deg": _free_azimuth_deg(cells["azimuth_deg"], entries.values())}
        else:  # a twin of an antenna that sends all round would add nothing
            cells = self._changed(cells, {**_ANTENNAS[SECTOR][0], "pattern": None, "azimuth_deg": 0.0})
        return Edited(self._with_new([replace(last, cells=self.reader.settled(cells))]))

    def _in_three_sectors(self, mast: int) -> Edited:
        """Three panels take the place of its one antenna."""
        (sector_id, entry), *others = self._mast(mast).items()
        if others:
            raise InputError("That mast has sectors already. Add one with + Sector.")
        cells = {name: value for name, value in entry.cells.items() if name != "azimuth_deg"}
        first, *added = (replace(entry, cells={**cells, "name": f"{cells['name']} {letter}"}) for letter in "ABC")
        tripled = replace(self, plan=self._with_new(added).changed({sector_id: first}))
        return tripled._with_antenna(tripled._mast(mast), SECTOR)

    def _with_new(self, entries: Sequence[Entry]) -> Plan:
        refuse_too_many(len(self.plan.entries) + len(entries))
        return self.plan.changed(dict(enumerate(entries, max(self.plan.entries, default=0) + 1)))

    def _moved(self, mast: int, place: Cells) -> Plan:
        """Its antennas keep their places around it, and one whose height counts from the sea keeps its mast."""
        entries = self._mast(mast)
        first, moved = next(iter(entries.values())).cells, {}
        for sector_id, entry in entries.items():
            cells = self._above_ground(sector_id, entry) if "height_amsl_m" in entry.cells else entry.cells
            lat, lon = (round(cells[axis] - first[axis] + place[axis], _DIGITS) for axis in ("lat", "lon"))
            position = {"lat": lat, "lon": round((lon + 180) % 360 - 180, _DIGITS)}
            moved[sector_id] = replace(entry, cells=self.reader.settled({**cells, **position}))
        return self.plan.changed(moved)

    def _to_summit(self, mast: int, within_m: float) -> Edited:
        if problem := problem_with("The distance", within_m, specs(Placement)["snap_m"]):
            raise InputError(problem)
        cells = next(iter(self._mast(mast).values())).cells
        ground_m = self._ground_m(cells)
        if not (top := self.dem.summit(cells["lat"], cells["lon"], within_m, ground_m + LEAST_GAIN_M)):
            return Edited(self.plan, f"There is no higher ground within {within_m:,.0f} m.")
        place = self.on_terrain(*top)
        across_m = ELLIPSOID.inv(cells["lon"], cells["lat"], place["lon"], place["lat"])[2]
        top_m = self._ground_m(place)
        message = f"It moved {across_m:,.0f} m, to ground that is {top_m - ground_m:,.0f} m higher."
        if self.dem.summit(*top, 3 * self.dem.resolution_m, top_m + LEAST_GAIN_M):
            message += " The slope goes on rising, so snap again to reach the top."
        return Edited(self._moved(mast, place), message)

    def _renamed(self, mast: int, name: str) -> Plan:
        entries = self._mast(mast)
        former = name_of(entries.values())
        names = [name + entry.cells["name"].removeprefix(former) for entry in entries.values()]
        if not all(entry.cells["name"].startswith(former) for entry in entries.values()):
            names = [f"{name} {_letter(number)}" for number in range(len(entries))]
        renamed = zip(entries.items(), names, strict=True)
        return self.plan.changed({own: replace(e, cells={**e.cells, "name": new}) for (own, e), new in renamed})

    def _with_antenna(self, entries: Mapping[int, Entry], choice: str) -> Edited:
        if choice in _ANTENNAS:
            change, words = _ANTENNAS[choice]
            plan = self._with(entries, {**change, "pattern": None}, aimed=choice == SECTOR)
            return Edited(plan, f"{words}, with a gain of {change['gain_dbi']:g} dBi. You can change that below.")
        if choice not in map(str, range(len(self.antennas))):
            raise InputError("That antenna is not on offer. Reload the page.")
        change = {"pattern": self.antennas[int(choice)]}
        with suppress(InputError):
            return Edited(self._with(entries, change, aimed=True))
        gain_dbi = next(iter(entries.values())).cells.get("gain_dbi")
        return Edited(self._with(entries, change | {"gain_dbi": gain_dbi}, aimed=True), "Its file states no gain.")

    def _with(self, entries: Mapping[int, Entry], change: Cells, aimed: bool = False) -> Plan:
        """With `aimed`, those that have no azimuth get one, evenly apart."""
        changed = {}
        for number, (sector_id, entry) in enumerate(entries.items()):
            aim = {"azimuth_deg": 360 * number / len(entries)} if aimed and "azimuth_deg" not in entry.cells else {}
            own = with_chosen_gain(entry.cells, {**change, **aim})
            changed[sector_id] = replace(entry, cells=self._changed(entry.cells, own))
        return self.plan.changed(changed)

    def _changed(self, cells: Cells, change: Cells) -> Cells:
        """As with `--set`, a new antenna or gain keeps the transmitter's power, if that is known."""
        if change.keys() & {"power_dbm", "feeder_loss_db"} and "gain_dbi" not in cells:
            raise InputError("The antenna's gain is not known. Give that first, or set the EIRP.")
        row, before_dbm = Row(1, dict(cells)), power_dbm_of(cells)
        row.values.pop("power_dbm", None)
        if "gain_dbi" in cells and change.get("gain_dbi", 0) is not None:
            row.values["power_dbm"] = before_dbm
        change_row(row, change, {}, self._carriers() if "frequency_mhz" in change else {})
        values = {name: value for name, value in row.values.items() if value is not None}
        if any(map(change.get, TILTS)) and values.keys().isdisjoint(("vertical_beamwidth_deg", "pattern")):
            raise InputError("A tilt needs a vertical pattern. Give the vertical beamwidth, or choose an antenna.")
        settled = self.reader.settled(values)
        if "rs_power_dbm" in settled and change.keys() & {"power_dbm", "eirp_dbm", "erp_w"}:
            rs_power_dbm = settled["rs_power_dbm"] + power_dbm_of(settled) - before_dbm
            return self.reader.settled({**settled, "rs_power_dbm": rs_power_dbm})
        return settled

    def _carriers(self) -> dict[float, dict[str, Any]]:
        rows = [entry.cells for entry in self.plan.entries.values()][::-1]
        return {cells["frequency_mhz"]: {name: cells.get(name) for name in ("channel", "band")} for cells in rows}

    def _above_ground(self, sector_id: int, entry: Entry) -> Cells:
        cells = {name: value for name, value in entry.cells.items() if name not in HEIGHTS[1:]}
        if self.job and sector_id in self.job.transmitters:
            return {"height_m": self.job.transmitters[sector_id].height_m} | cells
        if "height_amsl_m" in entry.cells:
            return {"height_m": max(entry.cells["height_amsl_m"] - self._ground_m(cells), 2.0)} | cells
        return {"height_m": entry.cells.get("height_above_roof_m")} | cells

    def _ground_m(self, place: Cells) -> float:
        return float(self.dem.ground_at(np.array([place["lat"]]), np.array([place["lon"]]))[0])

    def _mast(self, number: int) -> dict[int, Entry]:
        return self._entries(list(self.plan.masts.get(number, ())))

    def _entries(self, ids: Sequence[object]) -> dict[int, Entry]:
        entries = {sector_id: entry for sector_id, entry in self.plan.entries.items() if sector_id in ids}
        if not entries:
            raise InputError("That mast is not in the plan. Choose another.")
        return entries


def power_dbm_of(cells: Cells) -> float:
    """The transmitter's, or the EIRP where the gain is not known."""
    behind_db = cells["gain_dbi"] - cells.get("feeder_loss_db", 0) if "gain_dbi" in cells else 0
    return round(float(cells["eirp_dbm"] - behind_db), 9)


def refuse_too_many(sectors: int) -> None:
    if sectors > MAX_PLANNED_SECTORS:
        raise InputError(
            f"The plan has {sectors:,} sectors, over the page's limit of {MAX_PLANNED_SECTORS:,}. Choose a part of "
            "them with --where."
        )


def typed(name: str, text: object) -> Any:
    """As a cell of that column is read."""
    if not isinstance(text, str | int | float) or len(str(text)) > _LONGEST_TEXT:
        raise InputError(f"That is too long. Keep it to {_LONGEST_TEXT} characters.")
    try:
        value = cell_value(name, SITE_COLUMNS[name], printable(text) if isinstance(text, str) else text)
    except BadCell as error:
        raise InputError(f"{shown(str(text))} {error}") from None
    if value is None and name in (*_NEEDED, "lat", "lon"):
        raise InputError("This cannot be empty. Give a value.")
    return value


def _free_azimuth_deg(last_deg: float, entries: Iterable[Entry]) -> float:
    """A third of a turn on, or else between two others."""
    taken = {entry.cells.get("azimuth_deg") for entry in entries}
    tried = [(last_deg + turn_deg) % 360 for turn_deg in (120, 240, 180, 60, 300)]
    return next((azimuth_deg for azimuth_deg in tried if azimuth_deg not in taken), tried[0])


def _interferes(entries: Iterable[Entry]) -> bool:
    return all(entry.cells.get("interferer") for entry in entries)


def _letter(number: int) -> str:
    return ascii_uppercase[number] if number < len(ascii_uppercase) else str(number + 1)
