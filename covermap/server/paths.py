"""What the page shows of single paths: those of `link`, `network`, `points` and a drive test, for the present plan."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from covermap.common.arrays import Ints
from covermap.engine.job.prepare import Job, OpenTerrain
from covermap.engine.job.resources import Resources
from covermap.errors import InputError, Notice, counted, warnings_and_notes
from covermap.outputs.colours.looks import DRIVE_TEST, LINKS, Look, look_of_places

if TYPE_CHECKING:
    from covermap.inputs.drives.reader import DriveTest
    from covermap.inputs.places import Places
    from covermap.links.figures import Figures

MOST_DRAWN = 5000
_BEYOND_RADIUS = "beyond-radius"
_PX_AN_INCH = 96  # those of a page
_LEAST_PROFILE_PX, _MOST_PROFILE_PX = (720, 190), (2000, 500)


@dataclass(frozen=True)
class Lists:
    """Those that the command line named."""

    places: "Places | None" = None
    drive_test: "DriveTest | None" = None


def link_view(
    job: Job, ids: Sequence[int], to: tuple[float, float] | Sequence[int], resources: Resources, size: object
) -> dict[str, Any]:
    """To a place, or both ways to other sectors. `size` is the width and height of the page's room for the picture."""
    from covermap.links.api import link_between, link_to
    from covermap.links.plot import draw_strip, facts_of, picture, title_of

    link = link_to(job, ids, to, resources) if isinstance(to, tuple) else link_between(job, ids, to, resources)
    route = link._route
    strip = draw_strip(link, route, *_inches(size), 2 * _PX_AN_INCH)
    return {
        "picture": base64.b64encode(picture(strip, "png")).decode(),
        "title": title_of(link, route),
        "facts": [*facts_of(link, route), f"EIRP {link.eirp_dbm:.1f} dBm"],
        "works": bool(link.two_way if link.reverse else link.covered),
        "verdict": _verdict(link),
        "heightsM": [round(link.height_m, 1), round(link.rx_height_m, 1)],
        "text": str(link),
        "ends": [[route.sector.lat, route.sector.lon], route.to],
        "warnings": _messages((notice for notice in link.warnings if notice.code != _BEYOND_RADIUS), job),
        "ofTheMap": [notice.message for notice in link.warnings if notice.code == _BEYOND_RADIUS],
    }


def _inches(size: object) -> tuple[float, float]:
    width_px, height_px = _LEAST_PROFILE_PX
    match size:
        case [int() | float() as wide, int() | float() as high]:
            width_px, height_px = np.clip((wide, high), _LEAST_PROFILE_PX, _MOST_PROFILE_PX).tolist()
    return width_px / _PX_AN_INCH, height_px / _PX_AN_INCH


def _verdict(link: "Figures") -> str:
    """In words, with the cause if it fails."""
    if link.reverse:
        working = [way.sector for way in (link, link.reverse) if (way.margin_db or 0) >= 0]
        if len(working) == 1:
            return f"Works only from {working[0]}"
        return "Works both ways" if working else "Works in neither direction"
    if link.covered:
        return "Covered"
    if link.margin_db is not None and link.margin_db < 0:
        return f"Not covered: {-link.margin_db:.1f} dB too weak"
    if not link._route.reception.has_sinr:
        return "Not covered: the SINR is too low"
    return "Not covered: the mast does not hear the answer"


def links_view(job: Job, resources: Resources) -> dict[str, Any]:
    from covermap.networks.links import LinkFinder, network_cut_notices
    from covermap.networks.nodes import find_nodes, positions
    from covermap.networks.tables import link_columns
    from covermap.networks.write import Mesh
    from covermap.outputs.result import network_headline
    from covermap.outputs.storage.columns import rows_of

    nodes = find_nodes(job.project, list(job.sectors))
    if len(nodes) < 2 or not (finder := LinkFinder(job, nodes, resources)).pairs:
        raise InputError("No two masts are within each other's radius. Add one, or raise the radius.")
    mesh = Mesh(job, nodes, finder.find(lambda _: None))
    heard = np.flatnonzero(mesh.links.heard)
    drawn = mesh.links.part(heard[np.argsort(-mesh.links.margin_db[heard])[:MOST_DRAWN]])
    places = np.column_stack(positions(job, nodes)).tolist()
    features = [
        {
            "at": [places[first], places[second]],
            "ids": [nodes[first].ids[0], nodes[second].ids[0]],
            "symbol": row["quality"],
            "text": f"{LINKS.name_of(row)}: {row['distance_km']:.1f} km, {row['margin_db']:+.1f} dB",
        }
        for first, second, row in zip(drawn.first, drawn.second, rows_of(link_columns(job, nodes, drawn)), strict=True)
    ]
    notices = [*mesh.links.notices, *network_cut_notices(finder, mesh.links, lambda _: None)]
    return _overlay(LINKS, features, len(heard), f"{network_headline(mesh.figures)}.", _messages(notices, job))


def places_view(job: Job, places: "Places", resources: Resources) -> dict[str, Any]:
    from covermap.places.api import PointsRun
    from covermap.places.findings import headlines

    work = PointsRun(job, places, None, resources)
    points, samples = work.finish(None, False, False, lambda _: None), work.samples
    look, placed = look_of_places(points.summary), np.flatnonzero(np.isfinite(samples.lat))
    features = [
        {
            "at": [[float(samples.lat[at]), float(samples.lon[at])]],
            "heightM": float(places.height_m[samples.row[at]]),
            "name": look.name_of(points.rows[at]),
            "symbol": look.value_of(points.rows[at]),
            "text": _place_text(look, points.rows[at]),
        }
        for at in _thinned(placed)
    ]
    warnings = _messages(map(Notice.of_record, points.summary["warnings"]), job)
    return _overlay(look, features, len(placed), headlines(points.summary)[0], warnings)


def _place_text(look: Look, row: Mapping[str, Any]) -> str:
    signal = [] if row["signal_dbm"] is None else [f"{row['signal_dbm']:.1f} dBm from {row['server']}"]
    return ", ".join(filter(None, [look.name_of(row), look.symbol_of(row).label, *signal]))


def drive_test_view(job: Job, test: "DriveTest", terrain: OpenTerrain, resources: Resources) -> dict[str, Any]:
    from covermap.calibration.tune import point_errors

    test = replace(test, records=replace(test.records, notices=[*test.records.notices]))
    errors = point_errors(test, job.project, terrain, resources.backend)
    features = [
        {
            "at": [[float(errors.lat[at]), float(errors.lon[at])]],
            "symbol": DRIVE_TEST.value_of({"error_db": errors.error_db[at]}),
            "text": f"{job.project.by_id[errors.sector_id[at]].name}: the map is {errors.error_db[at]:+.1f} dB off",
        }
        for at in _thinned(np.arange(len(errors.lat)))
    ]
    overall, points = errors.overall, counted(len(errors.lat), "point")
    headline = (
        f"Predicted minus measured at {points}: {overall.mean_db:+.1f} dB on average, {overall.rms_db:.1f} dB RMS."
    )
    return _overlay(DRIVE_TEST, features, len(errors.lat), headline, _messages(test.records.notices, job))


def _thinned(places: Ints) -> list[int]:
    return list(map(int, places[:: -(-len(places) // MOST_DRAWN) or 1]))


def _overlay(look: Look, features: Sequence[object], count: int, headline: str, warnings: list[str]) -> dict[str, Any]:
    if count > len(features):
        headline += f" Of the {count:,}, {len(features):,} are drawn."
    return {"symbols": list(map(vars, look.symbols)), "features": features, "headline": headline, "warnings": warnings}


def _messages(notices: Iterable[Notice], job: Job) -> list[str]:
    """The warnings that the page does not show already."""
    shown = {notice.message for notice in job.notices}
    return [notice.message for notice in warnings_and_notes(notices)[0] if notice.message not in shown]
