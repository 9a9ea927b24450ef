"""From a project file and options to the plan that the page begins with."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from covermap.engine.job.prepare import prepare
from covermap.errors import InputError, Notice
from covermap.inputs.presets import usual_radio
from covermap.inputs.project_file import Settings, load_project, load_settings, stated_sites
from covermap.inputs.raw_settings import TOP
from covermap.inputs.sites.fields import STANDING_FOR
from covermap.inputs.sites.overrides import ACTIVE, parse_overrides
from covermap.planning.outcome import settled_sectors, with_saved_thresholds
from covermap.project.groups import ids_by_mast
from covermap.project.project import Project
from covermap.project.sector import Sector, with_ids
from covermap.project.settings import Receiver
from covermap.server.plan import Entry, Plan, cells_of

# Of the first mast, where the options do not say: a small station with a short collinear.
_ASSUMED = {"height_m": 20.0, "frequency_mhz": 869.5, "power_dbm": 27.0, "gain_dbi": 5.0}
_LEFT_OUT = "inactive-rows"
_OF_LISTED_HEIGHTS = ("ground-differs", "column-ignored")  # the plan keeps neither a ground's height nor a spare one


@dataclass(frozen=True)
class Opened:
    plan: Plan
    project: Project | None  # as `run` would read it; None where there are no sites yet
    receiver: Receiver
    site_defaults: Mapping[str, Any]  # for a first mast
    assumed: Sequence[str]  # those of them that nobody gave
    notices: Sequence[Notice]  # about the files


def open_plan(path: str | None, options: Mapping[str, object]) -> Opened:
    settings = load_settings(path, options)
    assumed = _assumed(settings)
    given = {name: value for name, value in settings.site_defaults.items() if name not in ("lat", "lon", "x", "y")}
    if settings.stated[TOP].get("sites") is None:
        return Opened(Plan({}), None, settings.sections["receiver"], assumed | given, list(assumed), settings.notices)
    project = load_project(path, **options)
    on, notices = with_saved_thresholds(project), list(project.notices)
    if any(sector.spare_height_m or sector.listed_ground_m is not None for sector in project.sectors):
        job = prepare(project)
        on = settled_sectors(job)
        notices += [notice for notice in job.notices if notice.code in _OF_LISTED_HEIGHTS and notice not in notices]
    off, are_all_there = _off_the_air(settings, project)
    if off and are_all_there:
        notices = [notice for notice in notices if notice.code != _LEFT_OUT]
    sectors = dict(sorted({**on, **off}.items()))
    mast_of = {sector_id: number for number, ids in enumerate(ids_by_mast(sectors), 1) for sector_id in ids}
    entries = {
        sector_id: Entry(mast_of[sector_id], cells_of(sector), dict(sector.extra), sector_id in on)
        for sector_id, sector in sectors.items()
    }
    return Opened(Plan(entries), project, project.receiver, assumed | given, list(assumed), notices)


def _off_the_air(settings: Settings, project: Project) -> tuple[dict[int, Sector], bool]:
    """The rows that the list or --set takes off the air, and whether none of them lacks what a sector needs."""
    site_list = settings.sections["site_list"]
    changes = [text for text in site_list.set if parse_overrides(text)[0].field != ACTIVE]
    if len(changes) == len(site_list.set) and all(notice.code != _LEFT_OUT for notice in project.notices):
        return {}, True
    for skips in (False, True):
        reading = replace(site_list, keep_inactive=True, set=changes, skip_bad_rows=skips)
        with suppress(InputError):
            sites = stated_sites(replace(settings, sections=settings.sections | {"site_list": reading}))
            listed = with_ids(sites.sectors)
            return {sector_id: listed[sector_id] for sector_id in listed.keys() - project.by_id.keys()}, not skips
    return {}, False


def _assumed(settings: Settings) -> dict[str, float]:
    given, preset = settings.site_defaults.keys(), settings.stated[TOP].get("preset")
    usual = _ASSUMED if isinstance(preset, Path | None) else _ASSUMED | usual_radio(preset)
    assumed = {name: value for name, value in usual.items() if given.isdisjoint(STANDING_FOR.get(name, (name,)))}
    if "pattern" in given or not given.isdisjoint(("eirp_dbm", "erp_w")):
        assumed.pop("gain_dbi", None)
    return assumed
