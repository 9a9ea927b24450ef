"""One path from a sector to a receiver, over terrain or a profile, with all that its report needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covermap.backends.choice import Backend
from covermap.backends.reference import profiles_of
from covermap.backends.scene import KNOWN_BELOW_M, Mast
from covermap.backends.walks import TRACE, Walks, terms_in
from covermap.common.arrays import Floats
from covermap.engine.paths.pairs import Tracer
from covermap.engine.service.conditions import Threshold
from covermap.errors import InputError, Notice
from covermap.inputs.sites.selection import ids_named
from covermap.physics.buildings import pedestal_m
from covermap.physics.clearance import clutter_top_m
from covermap.physics.link import SHORTEST_PATH_M, Plane, Profiles, Terms
from covermap.physics.setup import Physics, planes_needed
from covermap.project.project import Project
from covermap.project.sector import Sector


@dataclass(frozen=True)
class SinglePath:
    """From one sector, which is all that `mast` carries, to one receiver."""

    backend: Backend
    mast: Mast
    profile: Profiles
    bearing_deg: float
    clutter_class: int
    walk: Walks | None = None  # over terrain; None for a profile that the user gave

    def terms(self, physics: Physics) -> Terms:
        if self.walk is None:
            return self.backend.trace(self.profile, self.clutter_class, self.mast, physics)
        rows, mast = self.walk.rows.copy(), replace(self.walk.masts[0], carriers=self.mast.carriers)
        rows["height_m"] = physics.rx_height_m
        walk = Walks(self.walk.blocks, [mast], rows, np.zeros(1, int))
        return terms_in(self.backend.run_walks([TRACE], walk, physics, lambda _: None))

    def antenna_loss_db(self, terms: Terms) -> float:
        antenna = self.mast.carriers[0].beams[0].antenna
        return float(antenna.loss_db(np.radians([self.bearing_deg]), np.arctan(terms.elevation_slope))[0])

    def signal_dbm(self, terms: Terms) -> float:
        return self.mast.carriers[0].beams[0].level_dbm - self.antenna_loss_db(terms) - float(terms.path_loss_db[0])


def path_to(tracer: Tracer, sector_id: int, lat: float, lon: float) -> SinglePath:
    """Refuses one that leaves the known terrain, and says where it does."""
    sector, scene_builder, line = tracer.job.sectors[sector_id], tracer.scene_builder, np.empty((3, 1))
    [(_, walk)] = tracer.walks(np.array([sector_id]), np.array([lat]), np.array([lon]), None, line)
    profile, [mast] = profiles_of(walk), walk.masts
    unknown: Floats = profile.fraction[profile.ground_m[0] > KNOWN_BELOW_M]
    if unknown.size:
        row, col = walk.receivers()
        rows, cols = mast.row + unknown * (row - mast.row), mast.col + unknown * (col - mast.col)
        gap = scene_builder.posts.lat_lon(rows, cols)
        raise InputError(
            f"The path from {sector.name} to {lat}, {lon} leaves the known terrain after "
            f"{unknown[0] * line[0, 0] / 1000:.1f} km, at {scene_builder.dem.name_missing(*gap)}. Add that to dem, "
            "or give --missing sea if it is sea."
        )
    [carrier] = [replace(c, beams=[beam]) for c in mast.carriers for beam in c.beams if beam.id == sector_id]
    profile = replace(profile, length_m=np.maximum(line[0], SHORTEST_PATH_M))
    clutter_class = int(walk.rows["clutter_class"][0])
    return SinglePath(
        tracer.backend, replace(mast, carriers=[carrier]), profile, float(line[1, 0]), clutter_class, walk
    )


def sectors_named(name: str, sectors: Mapping[int, Sector]) -> list[int]:
    return ids_named(name, {sector_id: sector.name for sector_id, sector in sectors.items()})


@dataclass(frozen=True, kw_only=True)
class Reception:
    """What the other sectors, and the further conditions of being covered, mean for a receiver."""

    network_db: float = 0.0  # which the others of a single-frequency network add to the signal
    sinr_db: float | None = None
    min_sinr_db: float | None = None
    uplink_margin_db: float | None = None  # where that is a condition

    @property
    def has_sinr(self) -> bool:
        return self.sinr_db is None or self.min_sinr_db is None or self.sinr_db >= self.min_sinr_db

    @property
    def is_answered(self) -> bool:
        return self.uplink_margin_db is None or self.uplink_margin_db >= 0


@dataclass(frozen=True, kw_only=True)
class Route:
    project: Project
    sector: Sector
    path: SinglePath  # with the planes of every model
    physics: Physics
    threshold: Threshold
    notices: Sequence[Notice]
    reception: Reception = Reception()
    remarks: Sequence[str] = ()  # how the profile was understood
    sector_id: int | None = None
    to: tuple[float, float] | None = None
    to_sector: Sector | None = None  # the receiver, if that is a site
    rx_antenna_loss_db: float = 0.0
    clutter_class: str | None = None
    has_power: bool = True
    has_position: bool = True
    refusals: Mapping[str, str] = field(default_factory=dict)  # the models that it cannot serve, and why
    # The path as a map of that model samples it, which may be at another step.
    path_for: Callable[[str], SinglePath] | None = None

    @property
    def model(self) -> str:
        return self.path.mast.carriers[0].model

    @property
    def path_end_m(self) -> float:
        """The receiver's height or, with `terminal_clutter`, that of the clutter around it."""
        [zone] = self.physics.zones_of(self.path.profile, np.array([self.path.clutter_class]))
        return self.physics.zone_rx_height_m[int(zone)]

    @property
    def pedestal_m(self) -> float:
        """The height of the roof that the receiver stands on, or 0."""
        return float(pedestal_m(self.path.profile, self.physics.in_building)[0])

    @property
    def canopy_m(self) -> Floats | None:
        """The tops of trees and buildings above sea level, if the path has any."""
        top_m = clutter_top_m(self.path.profile)[0]
        return top_m if (top_m > self.path.profile.ground_m[0] + 0.01).any() else None

    def with_model(self, model: str) -> "Route":
        """The same path, as if that were the project's model."""
        path = self.path_for(model) if self.path_for else self.path
        mast = replace(path.mast, carriers=[replace(path.mast.carriers[0], model=model)])
        physics = replace(self.physics, settings=replace(self.physics.settings, model=model))
        return replace(self, path=replace(path, mast=mast), physics=physics)


def as_mapped(path: SinglePath, physics: Physics) -> SinglePath:
    """With only the planes that a map of its model samples."""
    needed = planes_needed(physics.settings, [path.mast.carriers[0].model]) | {Plane.BUILDINGS}
    planes = {plane: values for plane, values in path.profile.planes.items() if plane in needed}
    return replace(path, profile=replace(path.profile, planes=planes))
