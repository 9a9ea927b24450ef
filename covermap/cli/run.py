"""`covermap run`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from covermap.cli.console import Console, describe
from covermap.cli.options import (
    ResultFolder,
    Written,
    folder_options,
    project_options,
    resource_options,
)
from covermap.cli.process import import_pyproj
from covermap.engine.job.resources import Resources
from covermap.errors import counted
from covermap.outputs.storage.text import printable
from covermap.project.project import Project

if TYPE_CHECKING:
    from covermap.engine.tiling.run import Run
    from covermap.outputs.result import Result


@click.command("run", short_help="Compute the maps.")
@click.option("--by", metavar="COLUMN", help="One result for each value of this column, such as band.")
@folder_options("coverage.png")
@resource_options()
@project_options
def command(project: Project, resources: Resources, by: str | None, folder: ResultFolder, console: Console) -> None:
    """Compute maps of received signal and best server.

    An interrupted run carries on from its finished tiles when the same command is given again.

    \b
      covermap run project.toml -o maps
      covermap run project.toml --by band -o bands
      covermap run --dem N50E011.hgt --site 50.45,11.46 --height-m 30 --frequency-mhz 900 --eirp-dbm 45 -o maps
    """
    from covermap.outputs.storage.tags import warm_up_gdal

    warm_up_gdal()  # on another core, while this one imports the rest
    import_pyproj()
    if by is None:
        run_project(project, resources, folder)
    else:
        _run_by(project, by, resources, folder, console)


def run_project(project: Project, resources: Resources, folder: ResultFolder) -> None:
    from covermap.engine.service.recorded import conditions_in_words
    from covermap.engine.tiling.run import Run
    from covermap.outputs.result import Headline
    from covermap.outputs.write import write_result

    summary, console = _compute(Run(project, resources), write_result, folder).summary, folder.console
    console.warn_of(summary)
    headline = Headline.of(summary)
    land = " of land" if headline.sea_km2 else ""
    console.say(
        f"Covered: {headline.covered_km2:,.1f} of {headline.whole_km2:,.1f} km2{land} ({headline.percent}%) "
        f"at {conditions_in_words(summary)}."
    )
    if "total_demand" in summary:
        console.say(_demand(summary))
    if buildings := summary.get("buildings"):
        console.say(
            f"Buildings covered: {buildings['covered']:,} of {buildings['count']:,}. "
            f"Roofs that see a mast: {buildings['roof_sees_mast']:,}. buildings.csv lists them."
        )
    folder.say_written([*(f"{name}.tif" for name in summary["layers"]), "coverage.png"], "more", summary)


def _run_by(project: Project, column: str, resources: Resources, folder: ResultFolder, console: Console) -> None:
    from covermap.engine.service.recorded import conditions_beside_level
    from covermap.engine.tiling.run import DividedRun
    from covermap.outputs.comparison import TABLE, write_comparison

    run = DividedRun(project, resources, column)
    results = _compute(run, write_comparison, folder)
    for value, part in run.runs.items():
        own = [notice for notice in part.notices if notice not in run.early_notices]
        console.warn(replace(notice, facts=f"{results[value].folder.name}: {notice.facts}") for notice in own)
    console.say(*_table(column, results))
    console.say(f"Covered means that level or more, {', '.join(conditions_beside_level(run.job.judged_by))}.")
    seconds = time.perf_counter() - run.started
    console.say(f"Wrote {counted(len(results), 'result')} and {TABLE} to {folder.path} in {seconds:.1f} s.")


def _compute(run: "Run", write: Callable[..., Written], folder: ResultFolder) -> Written:
    folder.console.say(*describe(run))
    folder.console.warn(run.early_notices)
    written = folder.write("Computing", partial(write, run))
    if run.resumed_tasks:
        folder.console.say(f"Carried on from {run.resumed_tasks} finished tiles of {len(run.schedule.tasks)}.")
    return written


def _demand(summary: Mapping[str, Any]) -> str:
    total, mapped, covered = (summary[f"{kind}_demand"] for kind in ("total", "mapped", "covered"))
    digits = 0 if total >= 1000 else 2
    return (
        f"Demand covered: {covered:,.{digits}f} of {total:,.{digits}f} ({summary['covered_demand_share']:.1%}). "
        f"{mapped - covered:,.{digits}f} is in holes, and {max(total - mapped, 0):,.{digits}f} is not mapped."
    )


def _table(column: str, results: Mapping[str, "Result"]) -> list[str]:
    from covermap.outputs.result import Headline, percent

    lines = [[column[:30], "sectors", "spread dB", "from dBm", "covered km2", "of km2", "share", "of demand"]]
    for value, result in results.items():
        summary, headline = result.summary, Headline.of(result.summary)
        cells = [printable(value)[:30] or "(empty)", f"{summary['sectors']:,}"]
        cells += [f"{summary[key]:.1f}" for key in ("shadowing_db", "covered_from_dbm")]
        cells += [f"{headline.covered_km2:,.1f}", f"{headline.whole_km2:,.1f}{' (land)' if headline.sea_km2 else ''}"]
        cells.append(f"{headline.percent}%")
        if "covered_demand_share" in summary:
            cells.append(f"{percent(summary['covered_demand_share'])}%")
        lines.append(cells)
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=False)]  # without demand, its title is left over
    return ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines]
