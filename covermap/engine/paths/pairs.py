"""Paths in bulk: from sectors to receivers anywhere, and between two sectors both ways."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from covermap.backends.choice import choose_for_paths
from covermap.backends.scene import POSITION_STEPS, UNKNOWN_M
from covermap.backends.walks import CLEAR, CLEARANCE_VALUES, PAIR_VALUES, TRACE, Walks, terms_in
from covermap.common.arrays import Array, Bools, Floats, Ints, Progress
from covermap.common.threads import part_of
from covermap.engine.job.prepare import Job
from covermap.engine.job.resources import Resources
from covermap.engine.paths.walker import Receivers, Walker
from covermap.engine.tiling.tiles import DEFAULT_MEMORY_GB
from covermap.errors import Notice
from covermap.physics.link import COVER_PLANES, STANDING_PLANES, Flag, Plane, Terms
from covermap.physics.setup import Physics
from covermap.project.project import Project, receiver_of
from covermap.project.sector import Sector
from covermap.terrain.grids.geodesy import ELLIPSOID

TERRAIN_SHARE = 0.25  # of the memory budget
_BARE_WALK_SHARE = 0.3  # of the work, where the clearance is also found over the bare ground


@dataclass(frozen=True)
class Pairs:
    """Arrays with an entry for each pair, in the order given.

    Where the terrain is not `known`, only the distance and the bearings hold: other numbers are NaN, and flags false.
    """

    known: Bools  # the whole path lies on known terrain
    terms: Terms  # `terms.path_loss_db` is between isotropic antennas
    distance_m: Floats
    bearing_deg: Floats  # from the mast to the receiver, clockwise from true north
    rx_bearing_deg: Floats  # from the receiver to the mast
    elevation_deg: Floats  # at which the ray leaves the mast: toward the receiver, or else the horizon
    rx_elevation_deg: Floats  # the same at the receiver
    antenna_loss_db: Floats  # of the sector, below the peak of its beam
    signal_dbm: Floats  # with the project's receiver gain and indoor loss, as in the maps
    line_of_sight: Bools  # over the bare ground
    line_of_sight_clutter: Bools  # over trees and buildings as well; false for an antenna that stands inside them
    fresnel_share: Floats  # the least free share of the first zone over the clutter; below 0 where sight is blocked
    ground_fresnel_share: Floats  # the same over the bare ground; NaN unless a `Tracer` is asked for it
    needed_rx_height_m: Floats  # the lowest that clears 60 % of that zone over the clutter
    clutter_class: Ints  # at the receiver, by its number in `SceneBuilder.classes`
    backend: str = ""
    notices: tuple[Notice, ...] = ()


class Tracer:
    """Traces one list of pairs after another, over the same walk as the maps, and keeps the terrain that it reads."""

    def __init__(
        self,
        job: Job,
        resources: Resources | None = None,
        clearance: bool = True,
        over_ground: bool = False,
        terrain_share: float = TERRAIN_SHARE,
    ) -> None:
        """Without `clearance` it spares the walk over the clutter, and the figures for that are NaN."""
        self.job, self._clearance, self._over_ground = job, clearance, over_ground
        resources = resources or Resources()
        self.scene_builder = copy(job.setup.scene_builder)
        if clearance:
            self.scene_builder.sample_for(job.project, (), COVER_PLANES)
        budget_bytes = terrain_share * 1e9 * (resources.memory_gb or DEFAULT_MEMORY_GB)
        self._walker = Walker(self.scene_builder, job.all_masts, budget_bytes, resources.local_threads)
        self.backend, self.notices = choose_for_paths(resources.backend, resources.threads)
        self._site = np.zeros(len(self._walker.mast_of), complex)  # by id, as latitude + i longitude
        self._site[list(job.transmitters)] = [complex(sector.lat, sector.lon) for sector in job.transmitters.values()]
        self._level_dbm, beams = np.zeros(len(self._site)), [beam for mast in job.all_masts for beam in mast.beams]
        self._level_dbm[[beam.id for beam in beams]] = [beam.level_dbm for beam in beams]

    def trace(
        self,
        sector_id: Ints,
        lat: Floats,
        lon: Floats,
        rx_height_m: Floats | None = None,
        *,
        physics: Physics | None = None,
        progress: Progress = lambda _: None,
    ) -> Pairs:
        """The path from each sector of `job.sectors` to the receiver with the same index.

        Receivers are as high as the project's unless `rx_height_m` is given. They stand on the ground just as masts do,
        so a path between two masts is the same both ways. The radius is not applied: the caller leaves out the pairs
        that it does not want, and those longer than `MAX_RADIUS_KM`. Pairs may come in any order. Those with the same
        mast and receiver share one walk, and the terrain is read in scenes that fit `resources.memory_gb`.
        """
        count, done = len(sector_id), 0
        physics = physics or self.job.setup.physics
        figures = {name: np.full(count, np.nan) for name in (*PAIR_VALUES, *CLEARANCE_VALUES, "ground_share")}
        line, classes = np.empty((3, count)), np.zeros(count, np.uint8)
        on_bare_ground = self._clearance and self.scene_builder.planes.isdisjoint(STANDING_PLANES)
        bare_share = _BARE_WALK_SHARE if self._over_ground and not on_bare_ground else 0.0
        kernels = [TRACE, CLEAR] if self._clearance else [TRACE]
        for at, walks in self.walks(sector_id, lat, lon, rx_height_m, line, lambda _: progress(done / count)):
            told = part_of(progress, done / count, len(at) / count)
            first, second = part_of(told, 0, 1 - bare_share), part_of(told, 1 - bare_share, bare_share)
            over = values = self.backend.run_walks(kernels, walks, physics, first)
            if bare_share:
                bare = replace(walks.blocks, planes={Plane.GROUND: walks.blocks.planes[Plane.GROUND]})
                over = self.backend.run_walks([CLEAR], replace(walks, blocks=bare), physics, second)
            if self._over_ground:
                values["ground_share"] = over["fresnel_share"]
            for name, column in values.items():
                figures[name][at] = column
            classes[at] = np.repeat(walks.rows["clutter_class"], walks.rows["pairs"])
            progress((done := done + len(at)) / count)
        known = figures.pop("known") > 0
        if not known.all():
            for column in figures.values():
                column[~known] = np.nan
        terms = terms_in(figures)
        sight = terms.flags & int(Flag.LINE_OF_SIGHT) > 0
        return Pairs(
            known=known,
            terms=terms,
            distance_m=line[0],
            bearing_deg=line[1],
            rx_bearing_deg=line[2],
            elevation_deg=np.degrees(np.arctan(terms.elevation_slope)),
            rx_elevation_deg=np.degrees(np.arctan(figures["rx_elevation_slope"])),
            antenna_loss_db=figures["antenna_loss_db"],
            signal_dbm=self._level_dbm[sector_id] - figures["antenna_loss_db"] - terms.path_loss_db,
            line_of_sight=sight,
            line_of_sight_clutter=sight & (figures["fresnel_share"] >= 0),
            fresnel_share=figures["fresnel_share"],
            ground_fresnel_share=figures["ground_share"],
            needed_rx_height_m=figures["needed_rx_height_m"],
            clutter_class=classes,
            backend=self.backend.name,
            notices=tuple(self.notices),
        )

    def without_clearance(self) -> "Tracer":
        """One that shares the terrain which this has read."""
        tracer = copy(self)
        tracer._clearance = False
        return tracer

    def fresnel_shares(
        self, sector_id: Ints, lat: Floats, lon: Floats, rx_height_m: Floats, progress: Progress
    ) -> tuple[Floats, Floats]:
        """`Pairs.fresnel_share`, of which only the sign holds below 0, and the distance. Unknown terrain blocks."""
        count, done, physics = len(sector_id), 0, self.job.setup.physics
        shares, line = np.empty(count), np.empty((3, count))
        for at, walks in self.walks(sector_id, lat, lon, rx_height_m, line, lambda _: progress(done / count)):
            told = part_of(progress, done / count, len(at) / count)
            shares[at] = self.backend.run_walks([CLEAR], replace(walks, sight_only=True), physics, told)[
                "fresnel_share"
            ]
            progress((done := done + len(at)) / count)
        return shares, line[0]

    def interfering_dbm(
        self, paths: Pairs, sector_id: Ints, lat: Floats, lon: Floats, rx_height_m: Floats | None = None
    ) -> Floats:
        """The signals of pairs that were traced, at the interference's percentage of time."""
        if (percent := self.job.conditions.interference_time_percent) is None:
            return paths.signal_dbm
        again = self.trace(sector_id, lat, lon, rx_height_m, physics=self.job.setup.physics.at_time(percent))
        return np.asarray(paths.signal_dbm + paths.terms.path_loss_db - again.terms.path_loss_db)

    def walks(
        self,
        sector_id: Ints,
        lat: Floats,
        lon: Floats,
        rx_height_m: Floats | None,
        line: Floats,
        reading: Progress = lambda _: None,
    ) -> Iterator[tuple[Ints, Walks]]:
        """Batches with the places of their pairs. `line` gets each pair's distance, bearing and bearing back."""
        if not len(sector_id):
            return
        order, first, receivers = self._sorted(np.asarray(sector_id), lat, lon, rx_height_m, line)
        batches = self._walker.batches(np.asarray(sector_id)[order], first, receivers, reading)
        del receivers
        for at, walks in batches:
            yield order[at], walks

    def _sorted(
        self, sector_id: Ints, lat: Floats, lon: Floats, rx_height_m: Floats | None, line: Floats
    ) -> tuple[Ints, Ints, Receivers]:
        """The order in which the pairs of a walk follow one another, where each walk begins, and its receiver."""
        places, place = np.unique(np.asarray(lat) + 1j * np.asarray(lon), return_inverse=True)
        row, col = self.scene_builder.posts.row_col(places.real, places.imag)
        height_m = np.full(len(place), self.job.project.receiver.height_m) if rx_height_m is None else rx_height_m
        # Paths that follow one another end near one another, and so find their terrain in the cache.
        rank = np.empty(len(places), np.int64)
        rank[np.lexsort((col, row // 32))] = np.arange(len(places))
        walk = self._walker.mast_of[sector_id].astype(np.int64) * len(places) + rank[place]
        order = np.lexsort((self._walker.beam_of[sector_id], height_m, walk))
        begins = np.append(True, (np.diff(walk[order]) != 0) | (np.diff(height_m[order]) != 0))
        own = order[begins]
        site, place = self._site[sector_id[own]], place[own]
        bearing_deg, back_deg, distance_m = ELLIPSOID.inv(site.imag, site.real, places.imag[place], places.real[place])
        for out, values in zip(line, (distance_m, bearing_deg % 360, back_deg % 360), strict=True):
            out[order] = values[begins.cumsum() - 1]
        east_m, north_m = (distance_m * part(np.radians(bearing_deg)) for part in (np.sin, np.cos))
        ground_m = self._ground_m(places, row, col)[place]
        receivers = Receivers(row[place], col[place], east_m, north_m, ground_m, height_m[own])
        return order, np.flatnonzero(begins), receivers

    def _ground_m(self, places: Array, row: Floats, col: Floats) -> Floats:
        """The DEM's own height, as under a mast. NaN at a post, where a receiver is that of a map's cell."""
        ground_m = self.scene_builder.dem.heights_at(places.real, places.imag)
        ground_m[np.isnan(ground_m)] = 0 if self.job.project.terrain.missing == "sea" else UNKNOWN_M
        at_post = np.maximum(abs(row - row.round()), abs(col - col.round())) * POSITION_STEPS < 0.5
        at_post[at_post] = ~np.isin(places[at_post], self._site)
        return np.where(at_post, np.nan, ground_m)


@dataclass(frozen=True)
class BothWays:
    """Each array has every pair from its first sector to its second, and then every pair the other way."""

    paths: Pairs
    signal_dbm: Floats  # at the receiving sector's radio


def receiving_gain_db(sector: Sector, project: Project) -> float:
    """At the peak of the beam. A sector of which only the EIRP is known listens as the project's receiver does."""
    if sector.gain_dbi is None:
        return receiver_of(sector, project).gain_dbi
    return sector.gain_dbi - sector.feeder_loss_db


def trace_both_ways(job: Job, first_id: Ints, second_id: Ints, resources: Resources, progress: Progress) -> BothWays:
    """Each end has its own height, antenna and power. Masts stand outdoors, so no indoor loss applies."""
    by_id = np.zeros((5, max(job.sectors) + 1))
    for sector_id, sector in job.sectors.items():
        rx_gain_db = receiving_gain_db(sector, job.project)
        by_id[:, sector_id] = sector.lat, sector.lon, sector.height_m, sector.eirp_dbm, rx_gain_db
    lat, lon, height_m, eirp_dbm, gain_db = by_id
    sender, receiver = np.concatenate([first_id, second_id]), np.concatenate([second_id, first_id])
    ends = lat[receiver], lon[receiver], height_m[receiver]
    physics = job.setup.physics.between_masts
    paths = Tracer(job, resources, over_ground=True).trace(sender, *ends, physics=physics, progress=progress)
    # An antenna receives from a direction as it sends toward it.
    patterns_db = paths.antenna_loss_db + np.roll(paths.antenna_loss_db, len(first_id))
    return BothWays(paths, eirp_dbm[sender] + gain_db[receiver] - patterns_db - paths.terms.path_loss_db)
