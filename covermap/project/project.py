"""A whole job: sectors and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from covermap.errors import InputError, Notice
from covermap.project.legend import Legend
from covermap.project.sector import Sector, with_ids
from covermap.project.settings import Map, Placement, Propagation, Receiver, Service, Terrain, Tuning

SECTIONS: dict[str, type] = {
    "terrain": Terrain,
    "map": Map,
    "propagation": Propagation,
    "receiver": Receiver,
    "service": Service,
    "tuning": Tuning,
    "placement": Placement,
}


@dataclass(frozen=True, kw_only=True)
class Project:
    """Everything that decides a map, as `load_project` makes it.

    It cannot be changed, and its fields are private: to vary it, load it again with other options.
    """

    sectors: Sequence[Sector]
    terrain: Terrain
    map: Map = field(default_factory=Map)
    propagation: Propagation = field(default_factory=Propagation)
    receiver: Receiver = field(default_factory=Receiver)
    service: Service = field(default_factory=Service)
    tuning: Tuning = field(default_factory=Tuning)
    placement: Placement = field(default_factory=Placement)
    legend: Legend | None = None  # `terrain.legend`, read
    presets: Mapping[str, Receiver] = field(default_factory=dict)  # the receiver of each preset that a sector names
    threshold_width_mhz: float | None = None  # the bandwidth that the receiver's threshold is for, if it is a preset's
    preset_has_sites: bool = False  # the user's own preset says something of the sites, and so is saved as settings
    remarks: Sequence[str] = ()  # how the files were understood, such as which column was taken for what
    notices: Sequence[Notice] = ()
    site_files: Sequence[Path] = field(default=(), compare=False)  # read for `sectors`, so no output may replace them

    def __post_init__(self) -> None:
        if not self.sectors:
            raise InputError("There are no sites. Give --sites FILE or --site LAT,LON, or set `sites` in the project.")
        if all(sector.interferer for sector in self.sectors):
            raise InputError("Every site is an interferer, so none can serve. Add your own, or clear that column.")

    @cached_property
    def by_id(self) -> Mapping[int, Sector]:
        """A sector's id is its row's place in the site list, from 1, whichever other rows were left out."""
        return with_ids(self.sectors)

    @property
    def own_by_id(self) -> Mapping[int, Sector]:
        """Without the interferers."""
        return {sector_id: sector for sector_id, sector in self.by_id.items() if not sector.interferer}

    @property
    def own_sectors(self) -> Sequence[Sector]:
        """Without the interferers, but with the ids that they have among those."""
        if not any(sector.interferer for sector in self.sectors):
            return self.sectors
        return [replace(sector, id=sector_id) for sector_id, sector in self.own_by_id.items()]

    @property
    def asks_sinr(self) -> bool:
        """Whether the SINR is a condition for any sector."""
        return any(receiver.min_sinr_db is not None for receiver in (self.receiver, *self.presets.values()))


def receiver_of(sector: Sector, project: Project) -> Receiver:
    return project.presets[sector.preset] if sector.preset else project.receiver


def with_receivers(project: Project, **changes: Any) -> Project:
    """With those settings changed in the receiver of every sector."""
    presets = {name: replace(receiver, **changes) for name, receiver in project.presets.items()}
    return replace(project, receiver=replace(project.receiver, **changes), presets=presets)
