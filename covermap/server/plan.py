"""A plan as it would be saved, and the project that `run` would read from that.

The page's map is of this very project, so no edit can make the two differ.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from covermap.errors import InputError, Notice
from covermap.inputs.project_file import Settings, legend_of, load_settings, project_of
from covermap.inputs.sites import Sites, sites_from_rows
from covermap.outputs.sites import shared_name
from covermap.outputs.storage.text import csv_cell
from covermap.planning.outcome import row_of
from covermap.project.legend import Legend
from covermap.project.project import Project
from covermap.project.sector import Sector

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
        merged = sorted({**self.entries, **entries}.items())
        kept = {sector_id: entry for sector_id, entry in merged if entry}
        return Plan(kept, self.options if options is None else options)

    def changes_from(self, earlier: "Plan") -> dict[int, Entry | None]:
        ids = sorted({*self.entries, *earlier.entries})
        return {own: self.entries.get(own) for own in ids if self.entries.get(own) != earlier.entries.get(own)}

    @property
    def masts(self) -> dict[int, dict[int, Entry]]:
        """By number, the entries of each."""
        masts: dict[int, dict[int, Entry]] = defaultdict(dict)
        for sector_id, entry in self.entries.items():
            masts[entry.mast][sector_id] = entry
        return dict(masts)


def name_of(entries: Collection[Entry]) -> str:
    return shared_name([entry.cells["name"] for entry in entries])


def cells_of(sector: Sector) -> Cells:
    row = row_of(sector, Path()) | {"pattern": sector.pattern and str(Path(sector.pattern.path).resolve())}
    present = {name: value for name, value in row.items() if value is not None}
    return {name: float(csv_cell(value)) if isinstance(value, float) else value for name, value in present.items()}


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
        settings = load_settings(self.base, dict(options))
        return Configured(settings, legend_of(settings))

    def project(self, plan: Plan, layer: str | None = None) -> Project | None:
        """None if no sector serves."""
        sectors = [sector for sector_id, sector in self.sectors(plan).items() if plan.entries[sector_id].on]
        if all(sector.interferer for sector in sectors):
            return None
        return project_of(*self.configured(plan, layer), Sites(sectors, [], [], []))

    def sectors(self, plan: Plan) -> dict[int, Sector]:
        """Of all entries, on or off. Only those are read that differ from the last plan's."""
        known = self._sectors
        new = {own: entry for own, entry in plan.entries.items() if own not in known or known[own][0] is not entry}
        read = self._read([entry.cells for entry in new.values()], plan).sectors if new else []
        known = known | {
            sector_id: (entry, replace(sector, id=sector_id, extra=entry.extra, origin=""))
            for (sector_id, entry), sector in zip(new.items(), read, strict=True)
        }
        self._sectors = known = {sector_id: known[sector_id] for sector_id in plan.entries}
        return {sector_id: sector for sector_id, (_, sector) in known.items()}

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
