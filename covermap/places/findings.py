"""What the summary says of the places, and the warnings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from covermap.common.arrays import Bools, Ints
from covermap.engine.job.prepare import Job
from covermap.engine.paths.receivers import PlaceService
from covermap.engine.paths.verdicts import REASONS, VERDICTS, Verdicts
from covermap.engine.service.recorded import conditions_in_words
from covermap.engine.tiling.clearance import clearance_notices
from covermap.engine.tiling.notices import by_share, flag_notices
from covermap.errors import Note, Notice, counted, listed
from covermap.inputs.places import Places
from covermap.inputs.tables.table import shown
from covermap.outputs.result import percent, verdict_meaning
from covermap.physics.clearance import CLEAR_SHARE
from covermap.places.samples import Samples
from covermap.terrain.placement import position_hints

_OFFSHORE_DEG = 0.002  # about 200 m, by which a DEM's shore may be off
_FEWEST_HEAPED, _HEAPED_SHARE = 10, 0.2


def counts(samples: Samples, service: PlaceService) -> dict[str, int]:
    """Of the places. The receivers along lines are measured in km instead."""
    figures, placed = service.figures, ~np.isnan(samples.lat)
    covered, served = figures["covered"], figures["server"] > 0
    kinds = {
        "count": np.ones_like(covered),
        "covered": covered,
        "not_covered": served & ~covered,
        "out_of_reach": placed & ~served & ~service.off_terrain,
        "off_terrain": service.off_terrain,
        "skipped": ~placed,
        "covered_in_sight": covered & figures["line_of_sight_clutter"],
        "covered_and_clear": covered & (figures["fresnel_share"] >= CLEAR_SHARE),
    }
    return {name: int((mask & (samples.line == 0)).sum()) for name, mask in kinds.items()}


def verdicts_of(samples: Samples, service: PlaceService, verdicts: Verdicts) -> tuple[Ints, Ints]:
    """Each receiver's place in `VERDICTS` and in `REASONS`."""
    known = ~service.off_terrain & ~np.isnan(samples.lat)
    return verdicts.kinds(known), verdicts.reasons(known, service.figures["server"] > 0)


def verdict_counts(samples: Samples, service: PlaceService, verdicts: Verdicts) -> dict[str, Any]:
    is_place = samples.line == 0
    kinds, reasons = (numbers[is_place] for numbers in verdicts_of(samples, service, verdicts))
    poles_m = verdicts.height_m[is_place & verdicts.raised]
    return {
        **{name: int((kinds == number).sum()) for number, name in enumerate(VERDICTS) if name},
        "reasons": {name: int((reasons == number).sum()) for number, name in enumerate(REASONS) if name},
        "max_pole_m": verdicts.max_pole_m,
        "median_pole_m": round(float(np.median(poles_m)), 1) if len(poles_m) else None,
    }


def servers(job: Job, service: PlaceService) -> list[dict[str, Any]]:
    """A row for each sector, with the number of receivers that it covers."""
    served = np.bincount(service.figures["server"][service.figures["covered"]], minlength=max(job.sectors) + 1).tolist()
    names = ("name", "lat", "lon", "height_m", "azimuth_deg", "frequency_mhz")
    return [
        {"id": sector_id} | {name: getattr(sector, name) for name in names} | {"points": served[sector_id]}
        for sector_id, sector in job.sectors.items()
    ]


def cautions(job: Job, places: Places, samples: Samples, service: PlaceService) -> Iterator[Notice]:
    dem, server, total = job.setup.scene_builder.dem, service.figures["server"], len(samples.row)

    def notice(code: str, chosen: Bools, fact: str, remedy: str, effect: str = "") -> Notice:
        numbers, count = np.unique(places.number[samples.row[chosen]]).tolist(), int(chosen.sum())
        rows = f"{places.source} {places.noun}{'s' if len(numbers) > 1 else ''} {listed(numbers)}"
        return Notice(code, f"{fact} for {count:,} of the {total:,} points: {rows}. {effect}".rstrip(), remedy, count)

    if (off := service.off_terrain).any():
        hint = position_hints(samples.lat[off][:1], samples.lon[off][:1], dem)[0] if dem.extent() else ""
        fact = "There is no terrain at the place, or on the way to it,"
        remedy = f"{hint} Correct them, add terrain, or give --missing sea if it is sea.".lstrip()
        yield notice("off-terrain", off, fact, remedy, "The results are empty.")
    if service.partial.any():
        fact, effect = "Sectors whose paths leave the terrain are left out", "A stronger one may be among them."
        remedy = "Add terrain, or give --missing sea if it is sea."
        yield notice("partial-terrain", service.partial, fact, remedy, effect)
    far = (server == 0) & ~off & ~np.isnan(samples.lat)
    remedy = "Raise radius_km if the signal may go further."
    unreached = notice(
        "beyond-radius", far, "No sector's radius reaches the place", remedy, "They count as not covered."
    )
    if service.cut_off:
        ids, distances_m = zip(*service.cut_off.values(), strict=True)
        names = listed([*dict.fromkeys(shown(job.sectors[sector_id].name) for sector_id in ids)])
        fact = f"The radius of {names} cuts off a signal that would be good enough"
        remedy = f"Raise radius_km to {math.ceil(max(distances_m) / 1000)}."
        cut = notice("beyond-radius", np.isin(np.arange(total), list(service.cut_off)), fact, remedy)
        yield replace(unreached, facts=f"{unreached.facts} {cut.facts}", remedy=cut.remedy) if far.any() else cut
    elif far.any():
        yield unreached
    listed_places = (samples.line == 0) & ~np.isnan(samples.lat) & ~off
    if (afloat := _at_sea(job, samples, service, listed_places & (server > 0))).any():
        remedy = "Correct their positions, or give --count-sea if they are vessels or buoys."
        yield notice("places-at-sea", afloat, "The place lies out at sea", remedy)
    if (heaped := _heaped(places, samples, listed_places)).any():
        remedy = "If a geocoder fell back on the middle of a town or postcode, correct them."
        yield notice("places-heaped", heaped, "The position is one and the same", remedy)
    if (indoors := service.figures["entry_db"] > 0).any():
        fact, effect = "The receiver is in a building, below its roof,", "They lose what its walls take."
        said = notice("places-indoors", indoors, fact, "For antennas on the roofs, give --rx-on-roof.", effect)
        # A meter may be indoors, but a dish never is.
        yield said if service.verdicts else Note(said.code, said.facts, said.remedy, int(indoors.sum()))
    if job.setup.scene_builder.has_classes and (blank := (server > 0) & (service.figures["clutter_class"] == 0)).any():
        effect = f"They count as {job.project.propagation.environment}."
        facts = notice("no-land-cover", blank, "The land cover has no class", "", effect).facts
        yield by_share("no-land-cover", facts, "Give land cover for them.", int(blank.sum()), total)
    yield from clearance_notices(job, set(np.unique(server).tolist()))
    yield from flag_notices(job, service.flags, lambda count: f"at {count:,} of the {total:,} points", total)


def _at_sea(job: Job, samples: Samples, service: PlaceService, asked: Bools) -> Bools:
    """Those of the places that have sea all around them, if any site stands on land."""
    scene_builder, afloat = job.setup.scene_builder, asked.copy()
    if job.project.service.count_sea or not any(job.ground_m.values()):
        return np.zeros_like(asked)
    if scene_builder.has_classes:
        afloat &= scene_builder.is_water[service.figures["clutter_class"]]
    for north, east in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
        if afloat.any():
            lat, lon = samples.lat[afloat], samples.lon[afloat]
            around = lat + north * _OFFSHORE_DEG, lon + east * _OFFSHORE_DEG / np.cos(np.radians(lat))
            afloat[afloat] = scene_builder.dem.heights_at(*around) == 0
    return afloat


def _heaped(places: Places, samples: Samples, asked: Bools) -> Bools:
    """Those that share the commonest position and height, if they are more than one building would explain."""
    heaped, at = np.zeros_like(asked), np.flatnonzero(asked)
    if len(at) >= _FEWEST_HEAPED:
        _, kind, counts = np.unique(samples.lat[at] + 1j * samples.lon[at], return_inverse=True, return_counts=True)
        at_one = at[kind == counts.argmax()]
        is_alike = not np.ptp(places.height_m[samples.row[at_one]]) and not np.ptp(places.gain_dbi[samples.row[at_one]])
        heaped[at_one] = is_alike and len(at_one) >= max(_FEWEST_HEAPED, _HEAPED_SHARE * len(at))
    return heaped


def shares(summary: Mapping[str, Any]) -> list[str]:
    """Of the places, and of the lines, if there are any: alike in the terminal and the pictures."""
    said, places = [], summary["points"]
    if count := places["count"]:
        share = percent(places["covered"] / count)
        said.append(f"{places['covered']:,} of {counted(count, 'place')} ({share} %)")
    if lines := summary.get("lines"):
        share = percent(lines["covered_km"] / (lines["length_km"] or 1))
        said.append(f"{lines['covered_km']:,.2f} of {lines['length_km']:,.2f} km ({share} %)")
    return said


def verdict_headline(summary: Mapping[str, Any]) -> str:
    verdicts, count = summary["verdicts"], summary["points"]["count"]
    clear = f"{verdicts['clear']:,} of {counted(count, 'place')} ({percent(verdicts['clear'] / count)} %) clear"
    return f"{clear}, {verdicts['pole']:,} with a pole, {verdicts['no']:,} not served"


def headlines(summary: Mapping[str, Any]) -> list[str]:
    if "verdicts" not in summary:
        return [f"Covered: {share} at {conditions_in_words(summary)}." for share in shares(summary)]
    signal = f"By the signal alone, clear or not, {' and '.join(shares(summary))} would count as covered."
    return [f"Verdict: {verdict_headline(summary)}.", verdict_meaning(summary), signal]
