"""The two ways to a `Link`. Nothing here prints."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from covermap.backends.choice import choose_for_paths
from covermap.common.schema import problem_with, specs
from covermap.engine.job.prepare import Job, prepare
from covermap.engine.job.resources import Resources
from covermap.engine.service.fixed_links import is_fixed_link
from covermap.errors import InputError, warnings_and_notes
from covermap.inputs.arguments import public
from covermap.inputs.profile import ProfileSource
from covermap.inputs.tables.numerals import BadCell, checked_position, parse_lat_lon
from covermap.inputs.tables.table import shown
from covermap.links.availability import availability_of
from covermap.links.budget import Link, work_out
from covermap.links.over_profile import route_over_profile
from covermap.links.over_terrain import placed_ids, route_over_terrain, routes_between
from covermap.links.route import sectors_named
from covermap.project.project import Project
from covermap.project.settings import Propagation

SUBREFRACTIVE_K = 2 / 3  # the customary worst case of a temperate climate


@public
def link(
    project: Project,
    to: tuple[float, float] | str,
    *,
    sector: str | None = None,
    second_k_factor: float = SUBREFRACTIVE_K,
    compare: bool = False,
    backend: str = "auto",
) -> Link:
    """Work out one path, as the project's map would.

    Args:
        project: From `load_project`.
        to: A latitude and longitude, or the name of a sector or mast, which then receives with its own antenna.
        sector: The name of the sector or mast that sends. The default is the strongest.
        second_k_factor: A second factor of the earth's radius, at which the clearance is given too.
        compare: Add the figures of all the models.
        backend: As for `run`.

    Returns:
        A `Link`. Between two sites, its `reverse` has the other direction. There and for a fixed link, its
        `availability` has the `percent` of the year that it works, and the `minutes_a_year` that it does not.

    Raises:
        InputError: A name is unknown, or the path leaves the known terrain.
        DownloadError, BackendError: Terrain cannot be fetched, or the backend cannot run.
    """
    resources = _checked(second_k_factor, backend)
    place, job = _target(to, project), prepare(project)
    ids = list(job.sectors) if sector is None else placed_ids(job, sector)
    if isinstance(place, str):
        return link_between(job, ids, placed_ids(job, place), resources, second_k_factor, compare)
    return link_to(job, ids, place, resources, second_k_factor, compare)


def link_to(
    job: Job,
    ids: Sequence[int],
    place: tuple[float, float],
    resources: Resources,
    second_k_factor: float = SUBREFRACTIVE_K,
    compare: bool = False,
) -> Link:
    """From the one of those sectors that serves the place."""
    return _to_receiver(work_out(route_over_terrain(job, place, ids, resources), second_k_factor, compare))


def link_between(
    job: Job,
    ids: Sequence[int],
    to_ids: Sequence[int],
    resources: Resources,
    second_k_factor: float = SUBREFRACTIVE_K,
    compare: bool = False,
) -> Link:
    """Both ways, between the best pair of those sectors."""
    there, back = (work_out(route, second_k_factor, compare) for route in routes_between(job, ids, to_ids, resources))
    two_way = all(way.margin_db is not None and way.margin_db >= 0 for way in (there, back))
    warnings, notes = warnings_and_notes([*there.warnings, *back.warnings, *there.notes, *back.notes])
    availability = availability_of([there, back])
    there, back = (replace(way, two_way=two_way, availability=availability) for way in (there, back))
    return replace(there, reverse=back, warnings=warnings, notes=notes)


@public
def profile_link(
    profile: ProfileSource,
    project_file: str | Path | None = None,
    *,
    to: tuple[float, float] | str | None = None,
    sector: str | None = None,
    second_k_factor: float = SUBREFRACTIVE_K,
    compare: bool = False,
    backend: str = "auto",
    **options: Any,
) -> Link:
    """Work out one path over a profile of your own.

    Args:
        profile: A file, or arrays by name, of `distance_km`, `height_m` and perhaps `clutter_height_m`.
        project_file, **options: As for `load_project`. `height_m` and `frequency_mhz` are enough.
        to: The receiver's latitude and longitude. With the option `site` it places the path on the globe, for the
            models and antennas that need that.
        sector: The name of the project's sector that sends.
        second_k_factor, compare, backend: As for `link`.

    Returns:
        A `Link`.

    Raises:
        InputError: The profile or an option cannot be used.
        BackendError: The backend cannot run the model.
    """
    chosen, _ = choose_for_paths(_checked(second_k_factor, backend).backend)
    route = route_over_profile(profile, project_file, options, None if to is None else _position(to), sector, chosen)
    return _to_receiver(work_out(route, second_k_factor, compare))


def _to_receiver(link: Link) -> Link:
    """With its availability, if it is a fixed link."""
    if is_fixed_link(link._route.project, [link._route.sector], link.rx_gain_dbi):
        return replace(link, availability=availability_of([link]))
    return link


def _checked(second_k_factor: float, backend: str) -> Resources:
    """One path is no work for a GPU, so `cuda` means the CPU's kernels."""
    resources = Resources(backend="auto" if backend == "cuda" else backend)
    if problem := problem_with("second_k_factor", second_k_factor, specs(Propagation)["k_factor"]):
        raise InputError(problem)
    return resources


def _target(to: tuple[float, float] | str, project: Project) -> tuple[float, float] | str:
    """A position, or else the name of a site."""
    try:
        return _position(to)
    except InputError as not_a_position:
        if not isinstance(to, str):
            raise
        try:
            sectors_named(to, project.by_id)
        except InputError as not_a_name:
            raise InputError(f"{not_a_position} {not_a_name}") from None
        return to


def _position(to: tuple[float, float] | str) -> tuple[float, float]:
    if isinstance(to, str):
        return parse_lat_lon(to)
    try:
        lat, lon = to
        return checked_position(float(lat), float(lon))
    except BadCell as error:
        raise InputError(f"The position {shown(to)} {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"to is {shown(to)}, but must be a latitude and a longitude, as in (50.45, 11.46).") from None
