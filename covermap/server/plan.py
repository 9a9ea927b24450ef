"""A plan as it would be saved, and the project that `run` would read from that.

The page's map is of this very project, so no edit can make the two differ.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast

from covermap.errors import InputError, Notice
from covermap.inputs.project_file import Settings, legend_of, load_settings, project_of
from covermap.inputs.sites import Sites, sites_from_rows
from covermap.outputs.sites import shared_name
from covermap.outputs.storage.text import csv_cell
from covermap.planning.outcome import row_of
from covermap.project.legend import Legend
from covermap.project.project import Project
from covermap.project.sector import Sector
from covermap.server.antennas import antenna_of

Cells = Mapping[str, Any]
"""A row of a site list, by field. Numbers have the digits that a saved list keeps, and a pattern is a full path."""

_SOURCE = "The sites"


@dataclass(frozen=True)
class Entry:
    """A sector of the plan."""

    mast: int  # the sectors of a mast move together
    cells: Cells
    extra: Mapping[str, str] = field(default_factory=dict)  # the list's own columns
    on: bool = True


@dataclass(frozen=True)
class Plan:
    entries: Mapping[int, Entry]  # by rising id
    options: Mapping[str, Any] = field(default_factory=dict)  # the settings that were changed on the page

    def changed(self, entries: Mapping[int, Entry | None], options: Mapping[str, Any] | None = None) -> "Plan":
        """None takes an entry away."""
        merged = {**self.entries, **entries}
        for sector_id in (sector_id for sector_id, entry in entries.items() if not entry):
            del merged[sector_id]
        if list(merged) != (rising := sorted(merged)):
            merged = {sector_id: merged[sector_id] for sector_id in rising}
        return Plan(cast(dict[int, Entry], merged), self.options if options is None else options)

    def changes_from(self, earlier: "Plan") -> dict[int, Entry | None]:
        before = earlier.entries
        changes = {own: entry for own, entry in self.entries.items() if not _is_same(entry, before.get(own))}
        return {**changes, **dict.fromkeys(before.keys() - self.entries.keys())}

    @property
    def masts(self) -> dict[int, dict[int, Entry]]:
        """By number, the entries of each."""
        masts: dict[int, dict[int, Entry]] = defaultdict(dict)
        for sector_id, entry in self.entries.items():
            masts[entry.mast][sector_id] = entry
        return dict(masts)


def _is_same(entry: Entry, other: Entry | None) -> bool:
    """Plans share most of their entries."""
    return entry is other or entry == other


def name_of(entries: Collection[Entry]) -> str:
    return shared_name([entry.cells["name"] for entry in entries])


def cells_of(sector: Sector) -> Cells:
    row = row_of(sector, Path())
    if sector.pattern:
        row["pattern"] = antenna_of(sector.pattern, sector.frequency_mhz, sector.electrical_tilt_deg)
    present = {name: value for name, value in row.items() if value is not None}
    rounded = {name: float(csv_cell(value)) if isinstance(value, float) else value for name, value in present.items()}
    return rounded | {"lat": sector.lat, "lon": sector.lon}  # whose last digits can change the ground's height


class Configured(NamedTuple):
    settings: Settings
    legend: Legend | None


class PlanReader:
    """`base` is a project file with all the settings that the plan began with."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self._configured = lru_cache(maxsize=4)(self._configure)
        self._sectors: dict[int, tuple[Entry, Sector]] = {}

    def options_of(self, plan: Plan, layer: str | None = None) -> dict[str, Any]:
        """Those of `load_project`. The layer that is shown is one of the project's, since it may change the paths."""
        own_layers = self._configured(()).settings.sections["map"].layers
        return {**plan.options, **({"layers": (*own_layers, layer)} if layer and layer not in own_layers else {})}

    def configured(self, plan: Plan, layer: str | None = None) -> Configured:
        return self._configured(tuple(self.options_of(plan, layer).items()))

    def _configure(self, options: Sequence[tuple[str, Any]]) -> Configured:
        """No message names `base`, which the user does not know."""
        try:
            settings = load_settings(self.base, dict(options))
        except InputError as error:
            raise InputError(self._unnamed(str(error))) from None
        settings.notices = [replace(notice, facts=self._unnamed(notice.facts)) for notice in settings.notices]
        return Configured(settings, legend_of(settings))

    def _unnamed(self, message: str) -> str:
        return message.replace(str(self.base), "The project")

    def project(self, plan: Plan, layer: str | None = None) -> Project | None:
        """None if no sector serves."""
        sectors = [sector for sector_id, sector in self.sectors(plan).items() if plan.entries[sector_id].on]
        if all(sector.interferer for sector in sectors):
            return None
        return project_of(*self.configured(plan, layer), Sites(sectors, [], [], []))

    def sectors(self, plan: Plan) -> dict[int, Sector]:
        """Of all entries, on or off. Only those are read that differ from the last one with their id."""
        known = self._sectors
        new = {own: e for own, e in plan.entries.items() if not (own in known and _is_same(e, known[own][0]))}
        read = self._read([entry.cells for entry in new.values()], plan).sectors if new else []
        for (sector_id, entry), sector in zip(new.items(), read, strict=True):
            known[sector_id] = entry, replace(sector, id=sector_id, extra=entry.extra, origin="")
        return {sector_id: known[sector_id][1] for sector_id in plan.entries}

    def settled(self, cells: Cells) -> Cells:
        """Checked, with all that follows from them. An error's words are for the field that was edited."""
        site_list = self._configured(()).settings.sections["site_list"]
        try:
            return cells_of(sites_from_rows([cells], _SOURCE, Path(), site_list, {}).sectors[0])
        except InputError as error:
            problem = str(error).rpartition("site 1: ")[2]
            raise InputError(problem[:1].upper() + problem[1:] if problem.startswith("it") else problem) from None

    def notices(self, plan: Plan) -> list[Notice]:
        """What `run` will say of the saved list, but of sectors by their names."""
        rows = [entry.cells for entry in plan.entries.values() if entry.on]
        return self._read(rows, plan).notices if rows else []

    def _read(self, rows: Sequence[Cells], plan: Plan) -> Sites:
        settings = self.configured(plan).settings
        return sites_from_rows(rows, _SOURCE, Path(), settings.sections["site_list"], {}, settings.inherited, True)
