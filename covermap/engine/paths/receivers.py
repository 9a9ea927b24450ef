"""Which sector serves each receiver, and how well. The rules are those of a map's cell."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints, Progress
from covermap.common.threads import part_of
from covermap.engine.job.prepare import Job
from covermap.engine.paths.pairs import Tracer
from covermap.engine.paths.verdicts import Candidates, Verdicts
from covermap.engine.service.channels import field_over_signal_db
from covermap.engine.service.classes import choose_servers
from covermap.engine.service.conditions import ServiceConditions, by_id
from covermap.engine.service.radius_cutoff import rough_distance_m, worth_trying
from covermap.engine.tiling.notices import count_flags
from covermap.errors import CovermapError, Notice
from covermap.project.project import receiver_of

PAIRS_AT_ONCE = 1 << 18  # counting those that turn out to be beyond the radius
_MOST_TRIED_RECEIVERS, _MOST_TRIED_SECTORS = 2000, 12  # beyond the radius; the sectors are for each receiver
_MOST_RANKED_PAIRS = 4_000_000
_SLACK = 1.01  # on a distance that the lattice gives; the geodesic then decides
_OF_THE_PATH = ("distance_m", "rx_bearing_deg", "rx_elevation_deg", "fresnel_share", "needed_rx_height_m")
_OF_OTHERS = ("interference_mw", "network_db")
_FLAGS = ("line_of_sight", "line_of_sight_clutter")


@dataclass
class PlaceService:
    """Arrays with an entry for each receiver. Where there is no server, ids are 0, flags false and numbers NaN."""

    figures: dict[str, Array]
    off_terrain: Bools  # nothing can be said of it: it, or every path to it, leaves the known terrain
    partial: Bools  # the paths of some sectors do
    flags: Counter[tuple[int, int]] = field(default_factory=Counter)  # receivers by server and exceeded range
    backend: str = ""
    # By receiver that is not covered: the id and the distance of a sector that would cover it but for its radius.
    cut_off: dict[int, tuple[int, float]] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    verdicts: Verdicts | None = None  # for fixed links


def serve(
    tracer: Tracer,
    lat: Floats,
    lon: Floats,
    height_m: Floats,
    gain_dbi: Floats,
    max_pole_m: float | None,
    progress: Progress,
) -> PlaceService:
    """A receiver whose latitude is NaN is passed over. With `max_pole_m`, each also gets a verdict."""
    count, job, conditions = len(lat), tracer.job, tracer.job.conditions
    numbers = (*_OF_THE_PATH, "signal_dbm", "second_signal_dbm", "path_loss_db", "entry_db")
    figures: dict[str, Array] = {name: np.full(count, np.nan) for name in numbers}
    figures |= {name: np.zeros(count, int) for name in ("server", "second_server", "clutter_class")}
    figures |= {name: np.zeros(count, bool) for name in _FLAGS} | {name: np.zeros(count) for name in _OF_OTHERS}
    service = PlaceService(figures, np.zeros(count, bool), np.zeros(count, bool), backend=tracer.backend.name)
    service.verdicts = None if max_pole_m is None else Verdicts.unserved(count, max_pole_m)
    # A receiver's own gain takes the place of that which a sector's preset assumes.
    more_gain_db, transmitters = gain_dbi - job.project.receiver.gain_dbi, job.transmitters
    usual_dbi = [receiver_of(sector, job.project).gain_dbi for sector in transmitters.values()]
    preset_db = by_id(transmitters, np.subtract(usual_dbi, job.project.receiver.gain_dbi).tolist())
    own_gain_db = more_gain_db
    if conditions.in_field_strength:  # which no gain changes, so places are judged with the project's antenna
        more_gain_db = np.zeros(count)

    def trace(sector_id: Ints, receiver: Ints, rx_height_m: Floats, told: Progress) -> Candidates:
        pairs, more_db = (sector_id, lat[receiver], lon[receiver], rx_height_m), more_gain_db[receiver]
        paths = tracer.trace(*pairs, progress=told)
        paths = replace(paths, signal_dbm=paths.signal_dbm + np.where(more_db, more_db - preset_db[sector_id], 0))
        return Candidates(sector_id, receiver, paths, tracer.interfering_dbm(paths, *pairs))

    for at, sector_id, place, told in _pairs_in_reach(job, lat, lon, progress):
        candidates = trace(sector_id, at[place], height_m[at[place]], told)
        _choose(service, conditions, at, place, candidates)
        if service.verdicts:
            service.verdicts.settle(conditions, candidates, height_m, partial(trace, told=part_of(told, 1, 0)))
    dem, unserved = job.setup.scene_builder.dem, (figures["server"] == 0) & ~service.off_terrain & ~np.isnan(lat)
    # A source without an extent has land everywhere, and asking it would download that.
    if unserved.any() and dem.extent() and job.project.terrain.missing != "sea":
        service.off_terrain[unserved] = np.isnan(dem.heights_at(lat[unserved], lon[unserved]))
    interference_mw, network_db = map(figures.pop, _OF_OTHERS)
    verdict = conditions.judge(figures["server"], figures["signal_dbm"], interference_mw, network_db)
    figures |= {"covered": verdict.covered, "margin_db": verdict.margin_db}
    if verdict.sinr_db is not None:
        figures["sinr_db"] = verdict.sinr_db
    figures["uplink_margin_db"] = (
        figures["signal_dbm"] - network_db + conditions.known_uplink_db(job.project, job.sectors)[figures["server"]]
    )
    service.notices = tracer.notices
    with suppress(CovermapError):  # ground that was not asked for must not stop the work
        service.cut_off = _cut_off(tracer, figures, (lat, lon, height_m), more_gain_db)
    if conditions.in_field_strength:
        fields_db = by_id(job.sectors, [field_over_signal_db(sector, job.project) for sector in job.sectors.values()])
        figures["field_strength_dbuv_m"] = figures["signal_dbm"] + fields_db[figures["server"]]
        for name, server in (("signal_dbm", "server"), ("second_signal_dbm", "second_server")):
            figures[name] = figures[name] + np.where(own_gain_db, own_gain_db - preset_db[figures[server]], 0)
    return service


def sectors_in_sight(
    tracer: Tracer, lat: Floats, lon: Floats, height_m: Floats, progress: Progress
) -> tuple[Ints, Floats]:
    """For each receiver, the strongest sector that it sees over trees and roofs within that one's radius, or 0.

    With that comes the free share of the first Fresnel zone. A signal is traced only where several are in sight.
    """
    conditions, servers, shares = tracer.job.conditions, np.zeros(len(lat), int), np.full(len(lat), np.nan)
    for at, sector_id, place, told in _pairs_in_reach(tracer.job, lat, lon, progress):
        receiver = at[place]
        share, distance_m = tracer.fresnel_shares(sector_id, lat[receiver], lon[receiver], height_m[receiver], told)
        seen = (share >= 0) & (distance_m <= conditions.radius_m[sector_id])
        sector_id, receiver, share = sector_id[seen], receiver[seen], share[seen]
        signal_dbm, has_rival = np.zeros(len(receiver)), np.bincount(receiver)[receiver] > 1
        if has_rival.any():
            ends = (values[receiver[has_rival]] for values in (lat, lon, height_m))
            signal_dbm[has_rival] = tracer.without_clearance().trace(sector_id[has_rival], *ends).signal_dbm
        # As in a map, one that reaches its level comes first, and the lowest id of equals.
        order = np.lexsort((sector_id, -signal_dbm, signal_dbm < conditions.covered_dbm[sector_id], receiver))
        best = order[np.diff(receiver[order], prepend=-1) > 0]
        servers[receiver[best]], shares[receiver[best]] = sector_id[best], share[best]
    return servers, shares


def _pairs_in_reach(
    job: Job, lat: Floats, lon: Floats, progress: Progress
) -> Iterator[tuple[Ints, Ints, Ints, Progress]]:
    """Receivers that lie together, their pairs as sector ids and places among them, and their part of the progress."""
    cell, done = np.array(job.setup.scene_builder.lattice.row_col(lat, lon)), 0
    boxes = np.array([(mast.row, mast.col, mast.reach + 1, len(mast.beams)) for mast in job.all_masts])
    for at, masts in _neighbourhoods(cell, np.flatnonzero(np.isfinite(cell).all(axis=0)), boxes, np.arange(len(boxes))):
        sector_id, place = _within_reach(job, masts, cell[:, at])
        if len(place):
            yield at, sector_id, place, part_of(progress, done / len(lat), len(at) / len(lat))
        done += len(at)


def _cut_off(
    tracer: Tracer, figures: Mapping[str, Array], receivers: tuple[Floats, Floats, Floats], more_gain_db: Floats
) -> dict[int, tuple[int, float]]:
    """Tries the likeliest sectors beyond their radius, for a sample of the receivers whose own is not good enough."""
    job, conditions = tracer.job, tracer.job.conditions
    failing = np.flatnonzero((figures["server"] > 0) & ~figures["covered"])
    if not len(failing):
        return {}
    beams = [(beam, job.sectors[beam.id]) for mast in job.masts for beam in mast.beams]
    ids = np.array([beam.id for beam, _ in beams])
    table = [(sector.lat, sector.lon, sector.frequency_mhz, beam.level_dbm, beam.radius_m) for beam, sector in beams]
    (lat, lon, frequency_mhz, level_dbm, radius_m), tried = np.array(table).T, list[tuple[int, int]]()
    most = min(_MOST_TRIED_RECEIVERS, max(_MOST_RANKED_PAIRS // len(ids), 10))
    for at in failing[:: -(-len(failing) // most)].tolist():
        distance_m = rough_distance_m(receivers[0][at], receivers[1][at], lat, lon)
        budget_db = level_dbm + more_gain_db[at] - conditions.covered_dbm[ids]
        fit = np.flatnonzero(worth_trying(distance_m, radius_m, budget_db, frequency_mhz))
        likeliest = fit[np.argsort(20 * np.log10(distance_m[fit] * frequency_mhz[fit]) - level_dbm[fit])]
        tried += [(sector_id, at) for sector_id in ids[likeliest[:_MOST_TRIED_SECTORS]].tolist()]
    if not tried:
        return {}
    sector_id, place = np.array(tried).T
    paths = tracer.trace(sector_id, receivers[0][place], receivers[1][place], receivers[2][place])
    signal_dbm = paths.signal_dbm + more_gain_db[place]
    # Its SINR is taken against the present server alone, so this errs toward a warning.
    server, server_dbm = figures["server"][place], figures["signal_dbm"][place]
    share = conditions.spectra.coupling(*conditions.spectra.channel.take([server, sector_id], mode="clip"))
    covers = conditions.judge(sector_id, signal_dbm, share * 10 ** (server_dbm / 10)).covered
    is_rival = [
        conditions.class_of[own] == conditions.class_of[other] for own, other in zip(sector_id, server, strict=True)
    ]
    covers &= (paths.distance_m > conditions.radius_m[sector_id]) & ((signal_dbm > server_dbm) | ~np.array(is_rival))
    nearest_last = np.flatnonzero(covers)[np.argsort(-paths.distance_m[covers])]
    return {int(place[pair]): (int(sector_id[pair]), float(paths.distance_m[pair])) for pair in nearest_last}


def _neighbourhoods(cell: Floats, at: Ints, boxes: Floats, masts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Receivers that lie together, with the masts that may reach them. A mast far away costs them nothing."""
    if not len(at):
        return
    own = cell[:, at]
    low, high, centre, reach = own.min(axis=1), own.max(axis=1), boxes[masts, :2], boxes[masts, 2:3]
    masts = masts[((centre + reach >= low) & (centre - reach <= high)).all(axis=1)]
    if len(at) == 1 or len(at) * boxes[masts, 3].sum() <= PAIRS_AT_ONCE:
        yield at, masts
        return
    for half in np.array_split(at[np.argpartition(own[(high - low).argmax()], len(at) // 2)], 2):
        yield from _neighbourhoods(cell, half, boxes, masts)


def _within_reach(job: Job, masts: Ints, cell: Floats) -> tuple[Ints, Ints]:
    """Pairs of a sector's id and a place among the receivers."""
    ids, places = [np.zeros(0, int)], [np.zeros(0, int)]
    for mast in (job.all_masts[mast] for mast in masts.tolist()):
        near = np.flatnonzero(np.maximum(abs(cell[0] - mast.row), abs(cell[1] - mast.col)) <= mast.reach + 1)
        distance_m = np.hypot(*mast.offset_m(*cell[:, near]))
        for beam in mast.beams:
            places.append(near[distance_m <= _SLACK * beam.reach_m])
            ids.append(np.full(len(places[-1]), beam.id))
    return np.concatenate(ids), np.concatenate(places)


def _strongest(conditions: ServiceConditions, ids: Ints, signal_dbm: Floats, distance_m: Floats) -> tuple[Ints, Floats]:
    """Of the sectors that may serve, with its signal. As in a map, one that reaches its level comes first."""
    column = ids[:, None]
    may_serve = (distance_m <= conditions.radius_m[column]) & ~np.isnan(signal_dbm)
    reaches = may_serve & (signal_dbm >= conditions.covered_dbm[column])
    offered_dbm = np.where(np.where(reaches.any(axis=0), reaches, may_serve), signal_dbm, -np.inf)
    served = may_serve.any(axis=0)
    return np.where(served, ids[offered_dbm.argmax(axis=0)], 0), np.where(served, offered_dbm.max(axis=0), np.nan)


def _choose(service: PlaceService, conditions: ServiceConditions, at: Ints, place: Ints, pairs: Candidates) -> None:
    """Fill in the receivers `at` from their pairs."""
    sector_id, paths = pairs.sector_id, pairs.paths
    ids, sector = np.unique(sector_id, return_inverse=True)
    signal_dbm, distance_m, interfering_dbm = np.full((3, len(ids), len(at)), np.nan)
    pair = np.zeros(signal_dbm.shape, int)
    signal_dbm[sector, place], distance_m[sector, place] = paths.signal_dbm, paths.distance_m
    pair[sector, place], interfering_dbm[sector, place] = np.arange(len(place)), pairs.interfering_dbm
    chosen = choose_servers(conditions, ids, signal_dbm, distance_m, interfering_dbm)
    server = chosen.server
    figures, served = service.figures, np.flatnonzero(server)
    for name, values in chosen._asdict().items():
        figures[name][at] = values
    best = np.searchsorted(ids, server[served]), served
    signal_dbm[best] = np.nan
    figures["second_server"][at], figures["second_signal_dbm"][at] = _strongest(conditions, ids, signal_dbm, distance_m)
    for name in (*_OF_THE_PATH, *_FLAGS, "clutter_class"):
        figures[name][at[served]] = getattr(paths, name)[pair[best]]
    for name in ("path_loss_db", "entry_db"):
        figures[name][at[served]] = getattr(paths.terms, name)[pair[best]]
    service.flags += count_flags(server[served], paths.terms.flags[pair[best]])

    def lost_within(reach_m: Array) -> Bools:
        return np.bincount(place[~paths.known & (paths.distance_m <= reach_m[sector_id])], minlength=len(at)) > 0

    service.off_terrain[at] = lost_within(conditions.radius_m) & (server == 0)
    service.partial[at] = lost_within(conditions.reach_m) & (server > 0)
