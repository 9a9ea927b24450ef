"""What counts as covered: the threshold with its margins and, if asked for, enough SINR and an uplink that works.

Sectors of one band that have the same conditions form a class of service. A class is judged at its strongest sector,
and a place is covered if any class covers it. Maps, points, links and searches all take their verdict from here, and
the kernels their numbers. A finished map holds the verdict in its `best_server` layer, which is 0 where it is not
covered.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints
from covermap.common.lazy import normal_quantile
from covermap.engine.job.masts import (
    interference_radius_km_of,
    interference_time_percent,
    needs_interference,
    radius_km_of,
)
from covermap.engine.service.channels import (
    bandwidth_mhz_of,
    load_of,
    noise_mw,
    stated_bandwidth_mhz,
    threshold_dbm_of,
    threshold_dbuv_m_of,
    uplink_threshold_dbm_of,
    widening_db,
)
from covermap.engine.service.recorded import FIELD_LEVEL, levels_in
from covermap.engine.service.spectra import Spectra
from covermap.errors import Note, Notice, listed, refuse
from covermap.physics.service import fade_margin_db, indoor_table, normal_table, shadowing_db
from covermap.project.groups import bands_of, networks_of
from covermap.project.project import Project, receiver_of, with_receivers
from covermap.project.sector import Sector

_MERIT_STEP_DB = 1e4  # more than any two levels differ by


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """The weakest usable signal, and how far above it the median must lie for the service that a project asks for."""

    usable_dbm: float
    spread_db: float  # of the shadowing
    shadowing_db: float
    building_db: float  # what the spread among buildings adds to that
    fade_db: float
    building: tuple[float, str] | None  # the frequency and the kind, where their spread counts

    @property
    def margins_by_kind(self) -> dict[str, float]:
        return {"shadowing": self.shadowing_db, "building": self.building_db, "fade": self.fade_db}

    @property
    def margins_db(self) -> float:
        return self.shadowing_db + self.building_db + self.fade_db

    @property
    def covered_dbm(self) -> float:
        return self.usable_dbm + self.margins_db

    def table(self) -> tuple[Floats, Floats]:
        """Evenly spaced margins in spreads, beyond the fade margin, and the share of places that each serves."""
        if not self.building:
            return normal_table()
        margins_db, shares = indoor_table(*self.building, self.spread_db)
        return margins_db / self.spread_db, shares

    def probability(self, signal_dbm: Array) -> Array:
        shares: Array = np.interp((signal_dbm - self.usable_dbm - self.fade_db) / self.spread_db, *self.table())
        return shares


def thresholds_of(
    project: Project, sectors: Mapping[int, Sector], usable_dbm: Callable[[Sector, Project], float] = threshold_dbm_of
) -> dict[int, Threshold]:
    """By id. The sectors of a band take the margins of its median frequency, whatever other bands there are."""
    bands, members = bands_of(sector.frequency_mhz for sector in sectors.values()), defaultdict(list)
    for sector in sectors.values():
        members[bands[sector.frequency_mhz]].append(sector.frequency_mhz)
    margins = {band: _threshold_at(project, sorted(own)[len(own) // 2]) for band, own in members.items()}
    threshold = cache(lambda band, level_dbm: replace(margins[band], usable_dbm=level_dbm))
    return {
        sector_id: threshold(bands[sector.frequency_mhz], usable_dbm(sector, project))
        for sector_id, sector in sectors.items()
    }


def _threshold_at(project: Project, frequency_mhz: float) -> Threshold:
    service, tuning = project.service, project.tuning
    spread_db = tuning.shadowing_db or shadowing_db(frequency_mhz, project.propagation.environment)
    outdoor_db = both_db = spread_db * normal_quantile(service.reliability)
    building = (frequency_mhz, service.building) if service.indoor and tuning.rule_version > 1 else None
    if building:
        margins_db, shares = indoor_table(*building, spread_db)
        both_db = round(float(np.interp(service.reliability, shares, margins_db)), 6)
    k_factor_db = service.rician_k_db if service.fading == "rician" else None
    return Threshold(
        usable_dbm=project.receiver.threshold_dbm,
        spread_db=spread_db,
        shadowing_db=outdoor_db,
        building_db=both_db - outdoor_db,
        fade_db=0.0 if service.fading == "none" else fade_margin_db(service.fading_availability, k_factor_db),
        building=building,
    )


def between_masts(project: Project) -> Project:
    """Masts stand outdoors."""
    return replace(project, service=replace(project.service, indoor=False))


def without_interference(project: Project) -> Project:
    """In which every sector is judged as if it were alone."""
    return replace(
        with_receivers(project, min_sinr_db=None),
        sectors=project.own_sectors,
        map=replace(project.map, layers=()),
        service=replace(project.service, interference_time_percent=None),
    )


def listening_thresholds(project: Project, sectors: Mapping[int, Sector]) -> dict[int, Threshold]:
    """By id, that of a sector which listens to another."""
    return thresholds_of(between_masts(project), sectors, uplink_threshold_dbm_of)


def margin_notices(project: Project, sectors: Sequence[Sector]) -> Iterator[Notice]:
    service = project.service
    widened = {(s.bandwidth_mhz, threshold_dbm_of(s, project)) for s in sectors if widening_db(s, project)}
    if levels := listed([f"{level_dbm:.4g} dBm for {mhz:g} MHz" for mhz, level_dbm in sorted(widened)]):
        facts = f"The preset's threshold is scaled to the sectors' own bandwidths: {levels}."
        yield Note("threshold-scaled", facts, "A column threshold_dbm sets a sector's own.")
    yield from _noise_notices(project, sectors)
    joined = networks_of(dict(enumerate(sectors)))
    alone = [s for number, s in enumerate(sectors) if s.sfn and not s.interferer and number not in joined]
    if alone and sum(1 for sector in sectors if sector.sfn) > 1:
        names = listed([f"'{sector.name}'" for sector in alone])
        facts = f"The signal of {names} adds to no other, since no other sector has that sfn at that very frequency."
        yield Notice("no-effect", facts, "Give a network's sectors one name and one frequency, or clear the cell.")
    if service.rician_k_db is not None and service.fading != "rician":
        yield Notice("no-effect", "rician_k_db has no effect without Rician fading.", "Give --fading rician.")
    if service.fading == "none" and service.fading_availability != type(service).fading_availability:
        remedy = "Give --fading rayleigh or --fading rician."
        yield Notice("no-effect", "fading_availability has no effect without fading.", remedy)


def _noise_notices(project: Project, sectors: Sequence[Sector]) -> Iterator[Notice]:
    """A field strength says nothing of the receiver, whose noise may ask for more by way of the SINR."""
    if all(threshold_dbuv_m_of(sector, project) is None for sector in sectors):
        return
    lacking_db = 0.0
    for sector, threshold in zip(sectors, thresholds_of(project, dict(enumerate(sectors))).values(), strict=True):
        sinr_db = receiver_of(sector, project).min_sinr_db
        if sinr_db is None or threshold_dbuv_m_of(sector, project) is None or not stated_bandwidth_mhz(sector, project):
            continue
        needed_dbm = 10 * math.log10(noise_mw(sector, project, "--rx-min-sinr-db")) + sinr_db
        lacking_db = max(lacking_db, needed_dbm - threshold.covered_dbm)
    if lacking_db >= 0.1:
        facts = f"Against the receiver's noise alone, the SINR needs up to {lacking_db:.1f} dB more than the threshold."
        remedy = "Raise --rx-threshold-dbuv-m or --rx-gain-dbi by that much, or lower --rx-min-sinr-db."
        yield Notice("noise-limited", facts, remedy)


class Verdict(NamedTuple):
    """A figure is None unless a condition or a layer of the project calls for it, and NaN where no sector reaches."""

    covered: Bools
    margin_db: Floats  # of a two-way link that of the weaker direction, and else that of the signal
    signal_margin_db: Floats
    sinr_db: Floats | None
    uplink_margin_db: Floats | None


class ServiceConditions:
    """Refuses a project that lacks a figure. Its arrays are indexed by sector id, with 0 for no sector."""

    def __init__(self, project: Project, transmitters: Mapping[int, Sector]) -> None:
        """`transmitters` are the sectors and the interferers."""
        sectors = {sector_id: sector for sector_id, sector in transmitters.items() if not sector.interferer}
        self.thresholds = thresholds_of(project, sectors)
        self.threshold = min(self.thresholds.values(), key=lambda threshold: threshold.covered_dbm)  # the lowest
        self._has_own_threshold = self.threshold.usable_dbm != project.receiver.threshold_dbm
        fields = {sector_id: threshold_dbuv_m_of(sector, project) for sector_id, sector in sectors.items()}
        self.in_field_strength = None not in fields.values()  # whether the results speak in dBuV/m
        self._threshold_dbuv_m = fields if self.in_field_strength else {}
        self.covered_dbm = np.full(max(transmitters) + 1, self.threshold.covered_dbm)
        self.covered_dbm[list(sectors)] = [threshold.covered_dbm for threshold in self.thresholds.values()]
        least_sinr_db = {sector_id: receiver_of(sector, project).min_sinr_db for sector_id, sector in sectors.items()}
        self._least_sinr_db = {sector_id: db for sector_id, db in least_sinr_db.items() if db is not None}
        self.min_sinr_db = min(self._least_sinr_db.values(), default=None)  # the lowest
        self.needed_sinr_db = np.full(len(self.covered_dbm), -np.inf)
        self.needed_sinr_db[list(self._least_sinr_db)] = list(self._least_sinr_db.values())
        layers, self.two_way = project.map.layers, project.service.two_way
        self.needs_interference, self.needs_probability = needs_interference(project), "probability" in layers
        self.noise_mw: Array | None = None
        self.uplink_db: Array | None = None  # from the signal to the uplink's margin
        users = [f"The {name} layer" for name in ("sinr", "rsrq", "throughput") if name in layers]
        if project.asks_sinr or users:
            user = "--rx-min-sinr-db" if project.asks_sinr else users[0]
            self.noise_mw = by_id(sectors, [noise_mw(sector, project, user) for sector in sectors.values()], 1)
        if self.two_way or "uplink_margin" in layers:
            _require_uplink(project, sectors, "--two-way" if self.two_way else "The uplink_margin layer")
            self.uplink_db = self.known_uplink_db(project, sectors)
        heard = transmitters if self.needs_interference else {}
        _refuse_short_reach(project, sectors if heard else {})
        for sector in heard.values() if project.service.leakage_db is not None else ():
            bandwidth_mhz_of(sector, project, "leakage_db")
        self.spectra = Spectra(project, heard)
        self.interference_time_percent = interference_time_percent(project, heard.values())
        self.load = by_id(heard, [load_of(sector) for sector in heard.values()], 1)
        self.reach_m = by_id(
            transmitters, [1000 * interference_radius_km_of(sector, project) for sector in transmitters.values()]
        )
        self.radius_m = np.full_like(self.reach_m, -1)  # no place lies within that of an interferer
        self.radius_m[list(sectors)] = [1000 * radius_km_of(sector, project) for sector in sectors.values()]
        self.network_of = networks_of(sectors)
        self._interferers = {sector_id: sector.name for sector_id, sector in heard.items() if sector.interferer}
        bands = bands_of(sector.frequency_mhz for sector in sectors.values())
        self._band_of = {sector_id: bands[sector.frequency_mhz] for sector_id, sector in sectors.items()}
        self.class_of = self._classes(project, sectors)  # by id, from 0
        self.classes = max(self.class_of.values()) + 1

    def _classes(self, project: Project, sectors: Mapping[int, Sector]) -> dict[int, int]:
        """Bands that only need one and the same signal share a class, since the strongest then covers if any does."""

        def key(sector_id: int, sector: Sector) -> Hashable:
            if sector_id in self.network_of:
                return self.network_of[sector_id]
            threshold, band = self.thresholds[sector_id], self._band_of[sector_id]
            downlink = uplink = None
            if sector_id in self._least_sinr_db and self.noise_mw is not None:
                downlink = band, self._least_sinr_db[sector_id], float(self.noise_mw[sector_id])
            if self.two_way:
                uplink = band, receiver_of(sector, project).power_dbm, uplink_threshold_dbm_of(sector, project)
            return threshold if self.needs_probability else threshold.covered_dbm, downlink, uplink

        numbers: dict[Hashable, int] = {}
        return {
            sector_id: numbers.setdefault(key(sector_id, sectors[sector_id]), len(numbers)) for sector_id in sectors
        }

    @property
    def is_uniform(self) -> bool:
        """Whether every place is judged at its strongest sector, and by that one's signal."""
        return self.classes == 1 and not self.network_of

    @cached_property
    def shared_channels(self) -> Ints:
        """Those on which the sectors disturb one another, whatever the interferers do."""
        ids = np.array(list(self.class_of))
        return np.array(self.spectra.disturbing(ids, ids)) if self._interferers else self.spectra.numbers

    def knows(self, sector_id: int) -> bool:
        return sector_id in self.class_of or sector_id in self._interferers

    @cached_property
    def record(self) -> dict[str, Any]:
        """As summary.json has them, and as `conditions_in_words` reads them."""
        members: dict[tuple[tuple[float, float], Threshold, float | None, float | None], int] = defaultdict(int)
        for sector_id, threshold in self.thresholds.items():
            sinr_db, field_dbuv_m = self._least_sinr_db.get(sector_id), self._threshold_dbuv_m.get(sector_id)
            members[self._band_of[sector_id], threshold, sinr_db, field_dbuv_m] += 1
        levels = [
            {
                "lowest_mhz": band[0],
                "highest_mhz": band[1],
                "sectors": count,
                "threshold_dbm": threshold.usable_dbm,
                "shadowing_db": threshold.spread_db,
                "margins_db": threshold.margins_by_kind,
                "covered_from_dbm": threshold.covered_dbm,
                "min_sinr_db": sinr_db,
            }
            | _field_levels(field_dbuv_m, threshold)
            for (band, threshold, sinr_db, field_dbuv_m), count in sorted(members.items(), key=lambda item: item[0][0])
        ]
        record = {
            "covered_from_dbm": self.threshold.covered_dbm,
            "min_sinr_db": self.min_sinr_db,
            "two_way": self.two_way or None,
            "interference_time_percent": self.interference_time_percent,
            "interferers": list(self._interferers.values()) or None,
            "levels": levels if len(levels) > 1 or self._has_own_threshold or self.in_field_strength else None,
            FIELD_LEVEL: min(levels_in({"levels": levels}, FIELD_LEVEL), default=None),
        }
        return {key: value for key, value in record.items() if value is not None}

    def known_uplink_db(self, project: Project, sectors: Mapping[int, Sector]) -> Array:
        """`uplink_db` whether or not it is asked for, and NaN where the figures for it are lacking."""

        def uplink_db(sector: Sector, threshold: Threshold) -> float:
            if (power_dbm := receiver_of(sector, project).power_dbm) is None:
                return np.nan
            level_db = power_dbm - uplink_threshold_dbm_of(sector, project) - threshold.margins_db
            return level_db - _transmitter_dbm(sector)

        return by_id(sectors, [uplink_db(sector, self.thresholds[sector_id]) for sector_id, sector in sectors.items()])

    def answered_dbm(self, sector_id: int) -> float:
        """The signal from which the sector hears the receiver, if that is a condition."""
        return -float(self.uplink_db[sector_id]) if self.two_way and self.uplink_db is not None else -np.inf

    def interference_mw(
        self, ids: Sequence[int] | Ints, signal_dbm: Floats, distance_m: Floats, server: Array
    ) -> Floats:
        """At places that listen to `server`. The signals and distances are [sector, place], and NaN is no path."""
        if not self.needs_interference:
            return np.zeros(server.shape)
        column, channel = np.asarray(ids)[:, None], self.spectra.channel
        victims, victim = np.unique(channel[server], return_inverse=True)
        shares = self.load[column] * self.spectra.coupling(channel[column], victims)[:, victim]
        heard = (distance_m <= self.reach_m[column]) & (column != server) & ~np.isnan(signal_dbm)
        return np.asarray(np.where(heard, shares * 10 ** (signal_dbm / 10), 0).sum(axis=0))

    def _level_dbm(self, server: Array, signal_dbm: Floats) -> Floats | float:
        """In the precision of the signal, as the kernels compare them."""
        return self.threshold.covered_dbm if self.is_uniform else self.covered_dbm.astype(signal_dbm.dtype).take(server)

    def reaches(self, server: Array, signal_dbm: Floats) -> Bools:
        """Where there is a sector, and its signal is strong enough."""
        return (server > 0) & (signal_dbm >= self._level_dbm(server, signal_dbm))

    def judge(
        self,
        server: Array,
        signal_dbm: Floats,
        interference_mw: Floats | float = 0.0,
        network_db: Floats | float = 0.0,
    ) -> Verdict:
        """For places with that sector (0: none), its signal, and the loaded power of those that interfere.

        `network_db` of the signal come from the other sectors of its single-frequency network, and not on the uplink.
        """
        signal_dbm = np.where(server > 0, signal_dbm, np.nan)
        covered, sinr_db, uplink_margin_db = self.reaches(server, signal_dbm), None, None
        if self.noise_mw is not None:
            sinr_db = signal_dbm - 10 * np.log10(interference_mw + self.noise_mw.take(server))
            if self.min_sinr_db is not None:
                covered &= sinr_db >= self.needed_sinr_db.astype(sinr_db.dtype).take(server)
        margin_db = signal_margin_db = signal_dbm - self._level_dbm(server, signal_dbm)
        if self.uplink_db is not None:
            uplink_margin_db = signal_dbm - network_db + self.uplink_db.take(server)
            if self.two_way:
                covered &= uplink_margin_db >= 0
                margin_db = np.minimum(margin_db, uplink_margin_db)
        return Verdict(covered, margin_db, signal_margin_db, sinr_db, uplink_margin_db)

    def merit(
        self, server: Array, signal_dbm: Floats, interference_mw: Floats | float, network_db: Floats | float
    ) -> Floats:
        """Of the sectors that the classes offer, a place takes the one with the most.

        That is the strongest that covers it; else the strongest that reaches its level; else the one that lacks least.
        """
        verdict = self.judge(server, signal_dbm, interference_mw, network_db)
        margin_db = verdict.signal_margin_db
        reaching = signal_dbm + np.where(verdict.covered, 2 * _MERIT_STEP_DB, _MERIT_STEP_DB)
        return np.where(server > 0, np.where(margin_db >= 0, reaching, margin_db), -np.inf)

    def probability(self, server: Array, signal_dbm: Floats) -> Floats:
        """That the signal reaches the sector's threshold. It is 0 where there is no sector."""
        shares, ids = np.zeros(server.shape), defaultdict(list)
        for sector_id in np.flatnonzero(np.bincount(server.ravel())[1:]) + 1:
            ids[self.thresholds[int(sector_id)]].append(sector_id)
        for threshold, own in ids.items():
            cells = np.isin(server, own) if len(ids) > 1 else server > 0
            shares[cells] = threshold.probability(signal_dbm[cells])
        return shares


def _field_levels(threshold_dbuv_m: float | None, threshold: Threshold) -> dict[str, float]:
    if threshold_dbuv_m is None:
        return {}
    return {"threshold_dbuv_m": threshold_dbuv_m, FIELD_LEVEL: threshold_dbuv_m + threshold.margins_db}


def by_id(sectors: Mapping[int, Sector], values: Sequence[float], otherwise: float = 0) -> Array:
    """A table of one value for each sector."""
    table = np.full(max(sectors, default=0) + 1, otherwise, np.float32)
    table[list(sectors)] = values
    return table


def _refuse_short_reach(project: Project, sectors: Mapping[int, Sector]) -> None:
    """The map's interference radius may be passed by a few sectors with a long radius of their own, but not by all."""
    problems = []

    def check(name: str, reach_km: float | None, radius_km: float) -> None:
        if reach_km and reach_km < radius_km:
            remedy = "Raise it, or lower radius_km."
            problems.append(f"{name} is {reach_km:g}, less than the radius_km of {radius_km:g}. {remedy}")

    radii_km = [radius_km_of(sector, project) for sector in sectors.values()]
    for sector, radius_km in zip(sectors.values(), radii_km, strict=True):
        check(f"{sector.origin or sector.name}: interference_radius_km", sector.interference_radius_km, radius_km)
    check("interference_radius_km", project.map.interference_radius_km, min(radii_km, default=0))
    refuse("Interference", problems)


def _transmitter_dbm(sector: Sector) -> float:
    """The path, the antennas and the feeder are the same both ways. Only this power is the downlink's own."""
    return np.nan if sector.gain_dbi is None else sector.eirp_dbm - sector.gain_dbi + sector.feeder_loss_db


def _require_uplink(project: Project, sectors: Mapping[int, Sector], user: str) -> None:
    problems = [
        f"{sector.origin or sector.name} has no gain_dbi. Add that column, or give --gain-dbi."
        for sector in sectors.values()
        if sector.gain_dbi is None
    ]
    if any(receiver_of(sector, project).power_dbm is None for sector in sectors.values()):
        problems.insert(0, "the receiver's own power is not known. Give --rx-power-dbm, or a --preset.")
    refuse(user, problems)
