"""What a finished run has to warn about, and what it only notes."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import repeat

import numpy as np

from covermap.common.arrays import Array, Ints
from covermap.common.lazy import regex
from covermap.common.limits import MAX_RADIUS_KM
from covermap.engine.job.masts import interference_radius_km_of, model_of
from covermap.engine.job.prepare import Job
from covermap.engine.service.channels import channel_of
from covermap.engine.service.interference import CUT_OFF_DB
from covermap.engine.service.radius_cutoff import FEWEST_PLACES, STRONG_DB
from covermap.engine.service.recorded import conditions_in_words, further_conditions
from covermap.engine.tiling.clearance import clearance_notices
from covermap.engine.tiling.totals import RANGE_FLAGS, Totals
from covermap.errors import InputError, Note, Notice, listed
from covermap.physics.catalogue import DIFFRACTION_METHODS, MODELS
from covermap.physics.link import Flag
from covermap.physics.models.base import Family
from covermap.physics.models.free_space import FIXED_LINK
from covermap.physics.setup import Physics
from covermap.project.sector import signal_is_rsrp

_BANDWIDTH = regex(r"(?i)band\W?width|^(dl\W?)?bw$")
NOTABLE_SHARE = 0.03  # of the map. A doubt about less is a note.
FILLED_SHARE = 0.1  # of the map. Only small voids are filled, which is routine until they are this many.
LOUD_SHARE, FEWEST_LOUD_CELLS = 0.05, 8  # of the cells at which an interferer's reach ends


def notices(job: Job, totals: Totals) -> Iterator[Notice]:
    yield from (*job.notices, *_terrain_notices(job, totals), *unknown_code_notices(job, totals))
    yield from flag_notices(job, totals.out_of_range, lambda cells: f"in {_share(cells, totals)}", _cells(totals))
    yield from _area_notices(job, totals)
    if job.setup.clutter or (FIXED_LINK in job.models and job.setup.scene_builder.land_cover):
        yield from clearance_notices(job, job.sectors)
    yield from (*_interference_notices(job, totals), *_carrier_notices(job))
    if not totals.cells["covered"]:
        facts, remedy = "No cell reaches the threshold.", "Check the sites' power and the receiver's threshold_dbm."
        signal, record = totals.spreads.get("signal"), job.conditions.record
        if signal and signal.high >= record["covered_from_dbm"] and further_conditions(record):
            facts = f"No cell has {conditions_in_words(job.judged_by)}, though some have the signal."
            remedy = "--layers sinr or uplink_margin shows why."
        yield Notice("no-coverage", facts, remedy)


def by_share(code: str, facts: str, remedy: str, count: int, total: int, share: float = NOTABLE_SHARE) -> Notice:
    """A warning with its remedy, or a note if it concerns a negligible share of the cells or points."""
    return Note(code, facts, cells=count) if count < share * total else Notice(code, facts, remedy, count)


def unknown_code_notices(job: Job, totals: Totals) -> Iterator[Notice]:
    if codes := job.setup.scene_builder.check_codes(totals.unknown_codes, totals.cells["read"]):
        notice = by_share(codes.code, codes.facts, "Add them to the legend.", codes.cells or 0, totals.cells["read"])
        yield replace(notice, cells=None)  # they are those that were read, and not the map's


def count_flags(sector_ids: Ints, flags: Array) -> Counter[tuple[int, int]]:
    """From the sector and the flags of each path, the counts for `flag_notices`."""
    counts = Counter[tuple[int, int]]()
    for flag in map(int, RANGE_FLAGS):
        counts.update(zip(sector_ids[flags & flag > 0].tolist(), repeat(flag)))
    return counts


def flag_notices(
    job: Job, counts: Mapping[tuple[int, int], int], where: Callable[[int], str], total: int = 0
) -> Iterator[Notice]:
    """From the number of paths by sector id and flag. `where` puts such a number into words.

    With the `total` of paths, a few odd ones are a note. A height or a frequency out of range is always a warning.
    """
    by_model: Counter[tuple[str, Flag]] = Counter()
    for (sector_id, flag), paths in counts.items():
        about_foliage = flag in (Flag.FOLIAGE_DEPTH, Flag.FOLIAGE_FREQUENCY)
        by_model["" if about_foliage else model_of(job.sectors[sector_id], job.project), Flag(flag)] += paths
    for (model, flag), paths in sorted(by_model.items()):
        facts = f"{out_of_range(flag, model, job.setup.physics)} {where(paths)}. They are extrapolated."
        of_paths = flag in (Flag.DISTANCE, Flag.PATH, Flag.FOLIAGE_DEPTH)
        yield by_share(range_code(flag), facts, range_remedy(flag), paths, total if of_paths else 0)


def _often(job: Job, places: Iterable[tuple[int, int]]) -> str:
    """Names the sectors that have enough of these places on their radius."""
    counts = Counter(sector_id for sector_id, _ in places)
    ids = sorted(sector_id for sector_id, count in counts.items() if count >= FEWEST_PLACES)
    return listed([f"'{job.sectors[sector_id].name}'" for sector_id in ids], 3)


def _area_notices(job: Job, totals: Totals) -> Iterator[Notice]:
    """Why the covered area may mislead."""
    if names := _often(job, totals.cut_short):
        facts = f"The radius cuts off signal that is still {STRONG_DB:g} dB or more above the covered level"
        yield Notice("cut-at-radius", f"{facts}, of {names}.", "Raise radius_km to map all the coverage.")
    sea, land = totals.cells["sea"], totals.cells["mapped"] - totals.cells["sea"]
    if totals.land_km2 and min(sea, land) >= NOTABLE_SHARE * (sea + land) and job.project.service.demand is None:
        what = "are sea" if job.project.terrain.clutter else "are at 0 m like the sea"
        share = 100 * totals.land_km2[1] / totals.land_km2[0]
        facts = f"{_share(sea, totals)} {what}, and count in the areas. Of the land alone, {share:.1f} % is covered."
        yield Note("sea-counted", facts, "--demand or --regions count only what you choose.", cells=sea)


def _interference_notices(job: Job, totals: Totals) -> Iterator[Notice]:
    project, conditions = job.project, job.conditions
    loud, ending = totals.cells["loud-rim"], totals.cells["rim"]
    evidence = ""
    if loud >= max(LOUD_SHARE * ending, FEWEST_LOUD_CELLS):
        step = f"SINR jumps by {CUT_OFF_DB:g} dB or more"
        evidence = f"{step} in {loud / ending:.0%} of the cells where a sector's reach ends"
    elif names := _often(job, totals.unheard):
        evidence = f"the reach of {names} ends short of the next site on the channel, where it would still be heard"
    if evidence:
        reach_km = max(interference_radius_km_of(sector, project) for sector in job.sectors.values())
        remedy = f"Raise interference_radius_km; try {min(2 * reach_km, MAX_RADIUS_KM):g}."
        facts = f"Interference is cut off while it still matters: {evidence}. The map is too good there."
        yield Notice("interference-cut", facts, remedy)
    if project.service.leakage_db is not None and conditions.needs_interference and not conditions.spectra.leaks():
        facts = "leakage_db has no effect: no two channels are less than two bandwidths apart."
        yield Notice("no-effect", facts, "Check the frequencies and bandwidths, or leave it out.")
    if close := conditions.spectra.unknown_widths():
        facts = (
            f"No bandwidth is known, so only equal frequencies interfere, and not {close[0]:g} with {close[1]:g} MHz."
        )
        yield Notice("bandwidth-unknown", facts, "Give --rx-bandwidth-mhz, or a --preset.")


def _carrier_notices(job: Job) -> Iterator[Notice]:
    derivation, sectors = job.setup.derivation, job.sectors.values()
    if derivation.needs_interference:
        of_elements = {channel_of(sector) for sector in sectors if signal_is_rsrp(sector)}
        if mixed := next((s for s in sectors if channel_of(s) in of_elements and not signal_is_rsrp(s)), None):
            yield Notice(
                "mixed-powers",
                f"On channel {channel_of(mixed)} some sectors have only rs_power_dbm, and others, such as "
                f"'{mixed.name}', the power of the whole carrier. They differ by some 30 dB, so the interference is "
                "wrong.",
                "Give all the same kind of power.",
            )
    if derivation.conditions.noise_mw is not None or "rsrp" in derivation.names:
        first = next(iter(sectors))
        if header := next((name for name in first.extra if _BANDWIDTH.search(name) and not first.bandwidth_mhz), None):
            facts = f"The column '{header}' is not used, so sectors have the receiver's bandwidth."
            yield Notice("bandwidth-unused", facts, f"If it is in MHz, give --column 'bandwidth_mhz={header}'.")


def range_code(flag: Flag) -> str:
    return f"range-{str(flag.name).lower().replace('_', '-')}"


def range_remedy(flag: Flag) -> str:
    kind = "foliage model" if flag in (Flag.FOLIAGE_DEPTH, Flag.FOLIAGE_FREQUENCY) else "model"
    return f"Choose a {kind} that is made for this: covermap models lists their ranges."


def out_of_range(flag: Flag, model: str, physics: Physics) -> str:
    """Names a parameter and the range that it has left."""
    foliage = physics.foliage
    if flag is Flag.FOLIAGE_DEPTH:
        return _outside("The depth of foliage", foliage.name, (0, foliage.deepest_m), "m")
    if flag is Flag.FOLIAGE_FREQUENCY:
        return _outside("frequency_mhz", f"the foliage model {foliage.name}", foliage.frequency_mhz, "MHz")
    ranges = MODELS[model]
    if flag is Flag.PATH and ranges.family is Family.RULE:
        method = DIFFRACTION_METHODS[physics.settings.diffraction]
        return _outside("The diffraction loss", method.name, (0, method.deepest_db), "dB")
    if flag is Flag.PATH:
        return f"The shape of the path is outside what {model} was made for"
    parameter, limits, unit = {
        Flag.DISTANCE: ("The distance", ranges.distance_km, "km"),
        Flag.MAST_HEIGHT: ("The mast's height_m", ranges.tx_height_m, "m"),
        Flag.FREQUENCY: ("frequency_mhz", ranges.frequency_mhz, "MHz"),
        Flag.RECEIVER_HEIGHT: ("The receiver's height_m", ranges.rx_height_m, "m"),
    }[flag]
    return _outside(parameter, model, limits, unit)


def _outside(parameter: str, model: str, limits: tuple[float, float], unit: str) -> str:
    span = f"from {limits[0]:g}" if math.isinf(limits[1]) else f"{limits[0]:g} to {limits[1]:g}"
    return f"{parameter} is outside the range of {model} ({span} {unit})"


def _cells(totals: Totals) -> int:
    return max(totals.cells["mapped"] + totals.cells["unknown"], 1)


def _share(cells: int, totals: Totals) -> str:
    share = 100 * cells / _cells(totals)
    return f"{cells:,} cell{'s' * (cells != 1)} ({'under 0.1' if share < 0.1 else f'{share:.1f}'} %)"


def absent_area(job: Job, totals: Totals) -> str:
    lat, lon = np.array(totals.absent_places).T
    return job.setup.scene_builder.dem.name_missing(lat, lon)


def refuse_absent(job: Job, totals: Totals) -> None:
    if job.project.terrain.missing == "error" and totals.absent_places:
        raise InputError(
            f"There is no terrain within the radius at {absent_area(job, totals)}. Add it to dem, lower radius_km, or "
            "give --missing nodata or --missing sea."
        )


def _terrain_notices(job: Job, totals: Totals) -> Iterator[Notice]:
    terrain, cells = job.project.terrain, totals.cells
    where = f" Terrain is missing within {absent_area(job, totals)}." if totals.absent_places else ""
    extent = f" The DEM spans {span}." if where and (span := job.setup.scene_builder.dem.extent()) else ""
    add_terrain = "Add to it, lower radius_km, or give --missing sea if it is sea."

    def doubt(name: str, code: str, facts: str, remedy: str, share: float = NOTABLE_SHARE) -> Iterator[Notice]:
        if cells[name]:
            yield by_share(code, f"{_share(cells[name], totals)} {facts}", remedy, cells[name], _cells(totals), share)

    filled = "rest on small voids of the DEM, which were filled from the terrain around."
    yield from doubt("filled", "filled-voids", filled, "Give a DEM with fewer voids.", FILLED_SHARE)
    levelled = "are sea with a depth or no tile in the DEM, and were taken as sea level."
    # Copernicus has no depths, and lacks tiles only at sea. In other DEMs the sea is found by a rule, which may err.
    share = math.inf if "copernicus" in job.setup.scene_builder.dem.describe().lower() else NOTABLE_SHARE
    yield from doubt("sea-floor", "sea-floor", levelled, "If that is dry land, give --sea-floor keep.", share)
    # However few they are, these cells lack a signal that the user asked for.
    if count := cells["unknown"]:
        facts = f"{_share(count, totals)} are nodata, because their paths leave the known terrain."
        yield Notice("unknown-terrain", facts + where + extent, add_terrain, count)
    if count := cells["partial"]:
        facts = f"{_share(count, totals)} lack the signal of a site whose path to them leaves the known terrain."
        if cells["unknown"]:  # which has said where, and what to do
            yield Notice("partial-terrain", facts, cells=count)
        else:
            yield Notice("partial-terrain", facts + where + extent, add_terrain, count)
    unclassified = f"have no land-cover class, and count as {job.project.propagation.environment}."
    yield from doubt("unclassified", "no-land-cover", unclassified, "Give land cover for the whole area.")
    if terrain.missing == "sea":
        assumed = f"have no terrain, and were taken as sea level.{where}"
        yield from doubt("absent", "assumed-sea", assumed, "If any of that is land, add its terrain to dem.")
