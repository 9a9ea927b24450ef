"""Routes over a project's terrain: to a point from the sector that serves it, and between two sites."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np

from covermap.common.arrays import Ints
from covermap.common.limits import MAX_RADIUS_KM
from covermap.engine.job.masts import radius_km_of
from covermap.engine.job.prepare import Job, prepare
from covermap.engine.job.resources import Resources
from covermap.engine.job.scene_builder import SceneBuilder, Step, choose_step
from covermap.engine.paths.pairs import Tracer, receiving_gain_db, trace_both_ways
from covermap.engine.service.classes import choose_servers
from covermap.engine.service.conditions import between_masts, listening_thresholds, without_interference
from covermap.engine.service.radius_cutoff import furthest_tried_m
from covermap.errors import CovermapError, InputError, Notice, listed
from covermap.inputs.tables.table import shown
from covermap.links.route import Reception, Route, SinglePath, path_to, sectors_named
from covermap.physics.catalogue import MODELS
from covermap.physics.link import Plane
from covermap.physics.setup import planes_needed
from covermap.project.groups import ONE_PLACE_M, TUNABLE_BAND, in_one_band
from covermap.project.project import with_receivers
from covermap.terrain.grids.geodesy import offsets_m
from covermap.terrain.placement import position_hints

MOST_BEYOND_RADIUS = 300  # where no sector reaches, this many of the nearest are tried


def placed_ids(job: Job, name: str) -> list[int]:
    named = sectors_named(name, job.project.by_id)
    if ids := [sector_id for sector_id in named if sector_id in job.sectors]:
        return ids
    if all(job.project.by_id[sector_id].interferer for sector_id in named):
        remedy = f"For its own signal, give --set {shown(f'{name}:interferer=false')}."
        raise InputError(f"{shown(name)} is an interferer, which never serves. {remedy}")
    raise InputError(f"{shown(name)} is off the terrain. Correct its position, or add terrain for it.")


def route_over_terrain(job: Job, to: tuple[float, float], ids: Sequence[int], resources: Resources) -> Route:
    """From the one of those sectors that serves the point."""
    project, (job, refusals) = job.project, _with_every_plane(job)
    distance_m = _distances_m(job, to, ids)
    tracer, scene_builder = Tracer(job, resources), job.setup.scene_builder
    reaching = [at for at, m in distance_m.items() if m <= 1000 * radius_km_of(job.sectors[at], project)]
    beyond = sorted(distance_m.keys() - set(reaching), key=distance_m.__getitem__)[:MOST_BEYOND_RADIUS]
    tried = sorted(reaching, key=distance_m.__getitem__)  # the map knows no others
    signals_dbm = _signals_dbm(tracer, tried, to)
    if not signals_dbm:
        signals_dbm, tried, beyond = _signals_dbm(tracer, beyond, to), tried + beyond, []
    # If no path is known, that of the nearest sector is refused with the place where the terrain ends.
    sector_id = max(signals_dbm, key=signals_dbm.__getitem__, default=tried[0])
    sector_id, reception = _serving(tracer, to, ids) or (sector_id, Reception())
    path = path_to(tracer, sector_id, *to)
    notices = [*job.notices, *_cautions(job, sector_id, path, sector_id in reaching, set(tried) - signals_dbm.keys())]
    if signals_dbm[sector_id] + reception.network_db < job.conditions.covered_dbm[sector_id]:
        notices += _cut_off(tracer, to, {other: distance_m[other] for other in beyond})

    @cache
    def path_at(step: Step) -> SinglePath:
        sources = scene_builder.dem, scene_builder.land_cover, scene_builder.lattice
        setup = replace(
            job.setup, scene_builder=SceneBuilder(project, *sources, step, job.models, scene_builder.buildings)
        )
        stepped, _ = _with_every_plane(replace(job, setup=setup))
        return path_to(Tracer(stepped, resources), sector_id, *to)

    def path_for(model: str) -> SinglePath:
        own = scene_builder.step
        step = choose_step(project, job.cell_m, own.source_m, [model], own.standing_m, own.terrain_m)
        return path if step == own else path_at(step)

    return Route(
        project=project,
        sector=job.sectors[sector_id],
        sector_id=sector_id,
        to=to,
        path=path,
        physics=job.setup.physics,
        clutter_class=job.setup.scene_builder.classes[path.clutter_class].name or None,
        threshold=job.conditions.thresholds[sector_id],
        reception=reception,
        notices=notices,
        refusals=refusals,
        path_for=path_for,
    )


def _serving(tracer: Tracer, to: tuple[float, float], among: Sequence[int]) -> tuple[int, Reception] | None:
    """The map's choice and verdict. None if the strongest signal tells both, or no sector reaches the point."""
    job, conditions = tracer.job, tracer.job.conditions
    if conditions.is_uniform and conditions.noise_mw is None and not conditions.two_way:
        return None
    ids, transmitters = np.array(sorted(job.transmitters)), job.transmitters
    lat, lon = np.array([(transmitters[sector_id].lat, transmitters[sector_id].lon) for sector_id in ids.tolist()]).T
    ids = ids[np.linalg.norm(offsets_m(lat, lon, *np.array([to]).T), axis=-1) <= conditions.reach_m[ids]]
    if not len(ids):
        return None
    pairs = ids, np.full(len(ids), to[0]), np.full(len(ids), to[1])
    paths = tracer.trace(*pairs)
    levels = (values[:, None] for values in (paths.signal_dbm, paths.distance_m, tracer.interfering_dbm(paths, *pairs)))
    signal_dbm, distance_m, interfering_dbm = levels
    chosen = choose_servers(conditions, ids, signal_dbm, distance_m, interfering_dbm, among)
    if not (server := int(chosen.server[0])):
        return None
    verdict, needed_db = conditions.judge(*chosen), float(conditions.needed_sinr_db[server])
    return server, Reception(
        network_db=float(chosen.network_db[0]),
        sinr_db=None if verdict.sinr_db is None else float(verdict.sinr_db[0]),
        min_sinr_db=needed_db if math.isfinite(needed_db) else None,
        uplink_margin_db=float(verdict.uplink_margin_db[0])
        if conditions.two_way and verdict.uplink_margin_db is not None
        else None,
    )


def _signals_dbm(tracer: Tracer, ids: Iterable[int], to: tuple[float, float]) -> dict[int, float]:
    """Of those sectors whose paths stay on the known terrain, by rising id: the lower wins a tie."""
    sector_id = np.array(sorted(ids), int)
    pairs = tracer.trace(sector_id, np.full(len(sector_id), to[0]), np.full(len(sector_id), to[1]))
    return dict(zip(sector_id[pairs.known].tolist(), pairs.signal_dbm[pairs.known].tolist(), strict=True))


def _with_every_plane(job: Job) -> tuple[Job, dict[str, str]]:
    """The clearance wants the trees whatever the model, and a comparison wants what any model samples."""
    project, scene_builder, refusals = job.project, copy(job.setup.scene_builder), {}
    try:
        scene_builder.sample_for(project, MODELS, {Plane.CANOPY})
    except InputError as error:  # foliage by class without its rates, which the project's own model does not read
        refusals = {name: str(error) for name in MODELS if Plane.FOLIAGE in planes_needed(project.propagation, [name])}
    return replace(job, setup=replace(job.setup, scene_builder=scene_builder)), refusals


def _distances_m(job: Job, to: tuple[float, float], ids: Sequence[int]) -> dict[int, float]:
    """By id, of the sectors that come into question. Refuses a point that none of them can reach."""
    dem, (lat, lon) = job.setup.scene_builder.dem, np.array([to]).T
    places = np.array([(job.sectors[sector_id].lat, job.sectors[sector_id].lon) for sector_id in ids])
    distance_m = np.linalg.norm(offsets_m(places[:, 0], places[:, 1], lat, lon), axis=-1)
    point = f"The point {to[0]:.10g}, {to[1]:.10g}"
    if distance_m.min() > 1000 * MAX_RADIUS_KM:
        # A source without an extent has land everywhere, and trying corrections would download it.
        hint = position_hints(lat, lon, dem)[0] if dem.extent() else ""
        raise InputError(
            f"{point} is {distance_m.min() / 1000:,.0f} km from {shown(job.sectors[ids[distance_m.argmin()]].name)}, "
            f"over the limit of {MAX_RADIUS_KM} km.{hint} Give latitude first, with south and west negative."
        )
    if np.isnan(dem.ground_at(lat, lon)[0]):
        hint = position_hints(lat, lon, dem)[0] if dem.extent() else ""
        raise InputError(
            f"{point} is off the terrain or in a void of {dem.describe()}.{hint} Correct it, add terrain for "
            f"{dem.name_missing(lat, lon)}, or give --missing sea if it is sea."
        )
    return {sector_id: m for sector_id, m in zip(ids, distance_m.tolist(), strict=True) if m <= 1000 * MAX_RADIUS_KM}


def _cut_off(tracer: Tracer, to: tuple[float, float], distance_m: Mapping[int, float]) -> Iterator[Notice]:
    """The map's own sector is too weak, but one of these from beyond its radius may not be."""
    job = tracer.job
    radius_km = {sector_id: radius_km_of(job.sectors[sector_id], job.project) for sector_id in distance_m}
    near = [sector_id for sector_id, m in distance_m.items() if m <= furthest_tried_m(1000 * radius_km[sector_id])]
    try:
        signals_dbm = _signals_dbm(tracer, near, to)
    except CovermapError:  # ground that was not asked for must not stop the work
        return
    best = max(signals_dbm, key=lambda own: signals_dbm[own] - job.conditions.covered_dbm[own], default=None)
    if best is not None and signals_dbm[best] >= job.conditions.covered_dbm[best]:
        yield Notice(
            "beyond-radius",
            f"{shown(job.sectors[best].name)} would give {signals_dbm[best]:.1f} dBm, which is enough, but lies "
            f"{distance_m[best] / 1000:.2f} km away, beyond its radius of {radius_km[best]:g} km.",
            "Raise radius_km, or name it with --from.",
        )


def _cautions(job: Job, sector_id: int, path: SinglePath, within_radius: bool, unknown: set[int]) -> Iterator[Notice]:
    """`unknown` are the sectors whose paths leave the known terrain."""
    sector = job.sectors[sector_id]
    if not within_radius:
        yield Notice(
            "beyond-radius",
            f"The point is {path.profile.length_m[0] / 1000:.2f} km from {shown(sector.name)}, beyond its radius of "
            f"{radius_km_of(sector, job.project):g} km, so the map lacks this signal.",
            "Raise radius_km for that.",
        )
    if unknown:
        names = listed([shown(job.sectors[other].name) for other in sorted(unknown)])
        facts = f"Left out, because the path from it leaves the known terrain: {names}."
        yield Notice("partial-terrain", facts, "Add terrain, or give --missing sea if it is sea.")
    if job.setup.scene_builder.has_classes and not path.clutter_class:
        facts = f"The point has no land-cover class, and counts as {job.project.propagation.environment}."
        yield Notice("no-land-cover", facts, "Check --environment.")


def routes_between(
    job: Job, from_ids: Sequence[int], to_ids: Sequence[int], resources: Resources
) -> tuple[Route, Route]:
    """One each way, between the sectors whose weaker direction has the most margin, as `network` chooses them."""
    first, second = _candidates(job, from_ids, to_ids)
    both_ways = trace_both_ways(job, first, second, resources, lambda _: None)
    thresholds = listening_thresholds(job.project, job.sectors)
    levels_dbm = [[thresholds[listener].covered_dbm for listener in end.tolist()] for end in (second, first)]
    best = np.nan_to_num((both_ways.signal_dbm.reshape(2, -1) - levels_dbm).min(axis=0), nan=-np.inf).argmax()
    ids, patterns_db = (int(first[best]), int(second[best])), both_ways.paths.antenna_loss_db.reshape(2, -1)[:, best]
    there, back = (_route(job, ids[end], ids[1 - end], float(patterns_db[1 - end]), resources) for end in (0, 1))
    low_mhz, high_mhz = sorted(job.sectors[sector_id].frequency_mhz for sector_id in ids)
    if not in_one_band(low_mhz, high_mhz, TUNABLE_BAND):
        facts = f"The two sites send at {low_mhz:g} and {high_mhz:g} MHz. Each is taken to receive the other's band."
        there = replace(there, notices=[*there.notices, Notice("two-bands", facts, "Check that it can.")])
    return there, back


def _candidates(job: Job, from_ids: Sequence[int], to_ids: Sequence[int]) -> tuple[Ints, Ints]:
    """Pairs in one band, as far as there are any: those within a radius, and the nearest beyond."""
    first, second = (ids.ravel() for ids in np.meshgrid(from_ids, to_ids, indexing="ij"))
    table = np.zeros((max(job.sectors) + 1, 4))
    table[list(job.sectors)] = [
        (sector.lat, sector.lon, sector.frequency_mhz, 1000 * radius_km_of(sector, job.project))
        for sector in job.sectors.values()
    ]
    (lat, lon, mhz, radius_m), (to_lat, to_lon, to_mhz, to_radius_m) = table[first].T, table[second].T
    distance_m, name = np.hypot(*offsets_m(lat, lon, to_lat, to_lon).T), shown(job.sectors[to_ids[0]].name)
    kept = distance_m >= ONE_PLACE_M
    if not kept.any():
        raise InputError(f"A link to {name} needs a site at another place. Name one with --from, or add one.")
    if (nearest_km := distance_m[kept].min() / 1000) > MAX_RADIUS_KM:
        raise InputError(f"{name} is {nearest_km:,.0f} km away, over the limit of {MAX_RADIUS_KM} km.")
    kept &= distance_m <= 1000 * MAX_RADIUS_KM
    if (tuned := kept & in_one_band(mhz, to_mhz, TUNABLE_BAND)).any():
        kept = tuned
    near = kept & (distance_m <= np.maximum(radius_m, to_radius_m))
    beyond = kept & ~near
    if near.any():
        beyond &= distance_m <= furthest_tried_m(np.maximum(radius_m, to_radius_m))
    near |= beyond & (distance_m <= np.sort(distance_m[beyond])[:MOST_BEYOND_RADIUS].max(initial=0))
    return first[near], second[near]


def _route(job: Job, sender_id: int, receiver_id: int, pattern_db: float, resources: Resources) -> Route:
    """That of a project whose receiver is the site."""
    project, site = without_interference(between_masts(job.project)), job.sectors[receiver_id]
    own = prepare(with_receivers(project, height_m=site.height_m, gain_dbi=max(receiving_gain_db(site, project), -40)))
    own = replace(own, setup=replace(own.setup, physics=own.setup.physics.between_masts))
    route = route_over_terrain(own, (site.lat, site.lon), [sender_id], resources)
    notices = [notice for notice in route.notices if notice.code != "beyond-radius"]  # no map is concerned
    threshold = listening_thresholds(job.project, job.sectors)[receiver_id]
    return replace(
        route,
        to_sector=site,
        rx_antenna_loss_db=pattern_db,
        notices=notices,
        threshold=threshold,
        reception=Reception(),
    )
