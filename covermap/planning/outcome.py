"""What `plan` and `optimise` share: the measure that they raise, and their network as files for `covermap run`."""

import csv
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from covermap.common.schema import specs
from covermap.engine.job.prepare import Job
from covermap.engine.service.channels import threshold_dbm_of, widening_db
from covermap.engine.tiling.run import Run
from covermap.errors import InputError, Notice
from covermap.inputs.presets import without_threshold
from covermap.inputs.project_file import load_settings, project_tables
from covermap.inputs.raw_settings import FORMAT, SITE_DEFAULTS, TOP
from covermap.inputs.sites import SiteList, read_sites
from covermap.inputs.sites.fields import KEPT_ID
from covermap.outputs.result import Headline, Result
from covermap.outputs.sites import passed_cells, passed_names
from covermap.outputs.statistics import statistics_for
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.statistics.demand import Demand, open_demand
from covermap.outputs.storage.text import write_csv
from covermap.project.project import Project
from covermap.project.sector import Sector, with_ids
from covermap.project.settings import THRESHOLDS

_REMEDY = "The regions only get figures, and do not steer the choice. For that, give --demand or --bounds."

SITES, PROJECT = "chosen.csv", "chosen.toml"


def demand_of(run: Run) -> Demand | None:
    service = run.job.project.service
    return None if service.demand is None else open_demand(service, Canvas.of(run.job.setup.frame))


def covered_amount(result: Result) -> float:
    """What `plan` and `optimise` make the most of: the covered demand, or else the area of a result's headline."""
    return float(result.summary.get("covered_demand", Headline.of(result.summary).covered_km2))


def is_of_land(result: Result) -> bool:
    """Whether `covered_amount` leaves out some sea."""
    return "covered_demand" not in result.summary and Headline.of(result.summary).sea_km2 > 0


def refuse_beside_regions(network: Run) -> None:
    """The regions were found to be sound on the map of all candidates, so they can only miss that of the chosen."""
    if network.job.project.service.regions is not None:
        try:
            statistics_for(network)
        except InputError:
            raise InputError(f"The best plan lies wholly outside the regions. {_REMEDY}") from None


def plan_outside_regions(result: Result) -> Iterator[Notice]:
    covered, whole = _in_regions(result)
    if covered < min(whole, covered_amount(result)) / 2:
        facts = f"Most of what the plan covers lies outside the regions, of which {covered / whole:.0%} is covered."
        yield Notice("gain-outside-regions", facts, _REMEDY)


def gain_outside_regions(before: Result, after: Result) -> Iterator[Notice]:
    (was, whole), (now, _) = _in_regions(before), _in_regions(after)
    if now < was - 1e-3 * whole:
        facts = f"The gain lies outside the regions, whose coverage falls from {was / whole:.1%} to {now / whole:.1%}."
        yield Notice("gain-outside-regions", facts, _REMEDY)


def _in_regions(result: Result) -> tuple[float, float]:
    """What is covered of them, and their whole area or demand."""
    if result.summary["settings"]["service"]["regions"] is None:
        return 0.0, 0.0
    whole = "demand" if "covered_demand" in result.summary else "area_km2"
    with (result.folder / "regions.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return sum(float(row[f"covered_{whole}"]) for row in rows), sum(float(row[whole]) for row in rows)


def settled_sectors(job: Job) -> dict[int, Sector]:
    """The project's, by id, with the kind of height that the job chose. A part of them might choose otherwise."""
    sectors = with_saved_thresholds(job.project)
    for sector_id, placed in job.sectors.items():
        if sectors[sector_id].spare_height_m and placed.height_amsl_m is None and placed.height_above_roof_m is None:
            sectors[sector_id] = sectors[sector_id].above_ground(placed.height_m)
    return sectors


def with_saved_thresholds(project: Project) -> dict[int, Sector]:
    """By id. A preset that is saved as settings has a threshold that follows no bandwidth, so sectors state theirs."""
    sectors = dict(project.by_id)
    for sector_id, sector in sectors.items() if project.preset_has_sites else ():
        if not sector.preset and widening_db(sector, project):
            sectors[sector_id] = replace(sector, threshold_dbm=threshold_dbm_of(sector, project))
    return sectors


def write_site_list(path: Path, sectors: Sequence[Sector], folder: Path) -> None:
    """Antenna files are named from `folder`. Columns that no sector uses are left out."""
    here = [row_of(sector, path.parent) for sector in sectors]

    def read_with(names: Mapping[str, str]) -> object:
        _write(path, here, sectors, names)
        return read_back(path, SiteList())

    passed = harmless_names(passed_names(sectors, [KEPT_ID]), read_with)
    _write(path, [row_of(sector, folder) for sector in sectors], sectors, passed)


def _write(
    path: Path, fields: Sequence[dict[str, object]], sectors: Sequence[Sector], passed: Mapping[str, str]
) -> None:
    ids = list(with_ids(sectors))
    rows = [
        own | passed_cells(sector, passed) | {KEPT_ID: sector_id if ids[-1] > len(ids) else None}
        for own, sector, sector_id in zip(fields, sectors, ids, strict=True)
    ]
    write_csv(path, [name for name in rows[0] if any(row[name] is not None for row in rows)], rows)


def read_back(path: Path, options: SiteList) -> list[str] | None:
    """The sectors of a written list, to compare. None if it is refused."""
    try:
        return [repr(row_of(sector, path.parent)) for sector in read_sites(path, options, {}).sectors]
    except InputError:
        return None


def harmless_names(passed: dict[str, str], read_with: Callable[[Mapping[str, str]], object]) -> dict[str, str]:
    """By header, names under which the list's own columns stay unused. Only the reader can tell, so they are tried.

    Such a column may have lost to another or to an option, as an old tilt does, or a status to --where. Alone it
    would take over.
    """
    if not passed or (alone := read_with({})) in (None, read_with(passed)):
        return passed
    harmless: dict[str, str] = {}
    for number, (header, name) in enumerate(passed.items(), 1):
        used = {other.casefold() for other in (*passed.values(), *harmless.values())}
        tried = [name, *(other for other in (f"list_{name}", f"list_column_{number}") if other.casefold() not in used)]
        if fitting := next((other for other in tried if read_with(harmless | {header: other}) == alone), None):
            harmless[header] = fitting
    return harmless


def row_of(sector: Sector, folder: Path) -> dict[str, object]:
    """By field, the cells that give this sector. An empty one is None."""
    row: dict[str, object] = {name: getattr(sector, name) for name in specs(Sector)}
    if sector.pattern or sector.azimuth_deg is None:
        row["beamwidth_deg"] = None
    if sector.height_amsl_m is not None or sector.height_above_roof_m is not None:
        row["height_m"] = None
    if sector.pattern:
        row["pattern"] = relative_path(Path(sector.pattern.path), folder)
    row["mechanical_tilt_deg"] = sector.mechanical_tilt_deg or None
    row["feeder_loss_db"] = sector.feeder_loss_db or None
    # Beside an EIRP alone, a feeder loss would draw a warning.
    with_feeder = sector.feeder_loss_db and sector.gain_dbi is not None
    row["power_dbm"] = sector.eirp_dbm - (sector.gain_dbi or 0) + sector.feeder_loss_db if with_feeder else None
    return row


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def chosen_project_text(path: str | None, options: Mapping[str, object], folder: Path, sites: str = SITES) -> str:
    """The file and the options, with the chosen sites and without what said how to read the candidates."""
    import tomli_w

    tables = project_tables(path, options, folder)
    if (settings := load_settings(path, options)).preset_has_sites:
        preset = project_tables(settings.stated[TOP]["preset"], {}, folder)
        del tables[TOP]["preset"]  # it would be applied to the written list a second time
        if not tables["receiver"].keys().isdisjoint(THRESHOLDS):  # which may be in the other unit
            preset["receiver"] = without_threshold(preset["receiver"])
        for section, table in tables.items():
            merged = {
                key: preset[section][key] | table[key] for key in table if isinstance(preset[section].get(key), dict)
            }
            tables[section] = preset[section] | table | merged
    tables["site_list"] = {key: value for key, value in tables["site_list"].items() if key == "flip_pattern"}
    top = {"format": FORMAT} | tables.pop(TOP) | {"sites": sites}
    return tomli_w.dumps(top | {name: table for name, table in tables.items() if table and name != SITE_DEFAULTS})
