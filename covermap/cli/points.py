"""`covermap points`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from covermap.cli.console import Console
from covermap.cli.options import (
    ResultFolder,
    folder_options,
    places_options,
    project_options,
    resource_options,
)
from covermap.engine.job.resources import Resources
from covermap.errors import counted
from covermap.project.project import Project

_MOST_GAPS = 5


@click.command("points", short_help="The signal at a list of places, or along lines.")
@click.option("--at", type=Path, required=True, metavar="FILE", help="Places in any format of a site list, or lines.")
@places_options
@click.option("--at-skip-bad-rows", "skip_bad_rows", is_flag=True, help="Leave the rows that cannot be used empty.")
@click.option("--max-pole-m", type=float, metavar="X", help="Highest antenna that a verdict may ask for. [default: 20]")
@folder_options("points.png, and lines.png for lines")
@resource_options("backend", "threads", "memory_gb")
@project_options
def command(
    project: Project,
    resources: Resources,
    at: Path,
    at_table: dict[str, Any],
    skip_bad_rows: bool,
    max_pole_m: float | None,
    folder: ResultFolder,
    console: Console,
) -> None:
    """Find the strongest sector at each place, its signal, where to aim, and the height that clears the path.

    FILE has lat and lon, and may have height_m and gain_dbi. Lines, such as GPX tracks, are sampled along their length.
    For a fixed link, or with --max-pole-m, each place gets a verdict: clear, a pole of some height, or no.

    \b
      covermap points project.toml --at customers.csv -o customers
      covermap points project.toml --at road.gpx -o road
    """
    from covermap.places.api import PointsRun, table_options
    from covermap.places.findings import headlines

    work = PointsRun.reading(project, at, table_options(**at_table), skip_bad_rows, max_pole_m, resources)
    console.say(*work.places.remarks)
    console.warn([*work.job.notices, *work.places.notices])
    summary = folder.write("Computing", work.finish).summary
    console.warn_of(summary)
    console.show(*headlines(summary), *_details(summary))
    more = ["gaps.csv", "points.png", "lines.png"] if "lines" in summary else ["points.png"]
    folder.say_written(["points.csv", "points.geojson", *more], "more", summary)


def _details(summary: Mapping[str, Any]) -> list[str]:
    places, lines, said = summary["points"], summary.get("lines"), []
    if verdicts := summary.get("verdicts"):
        if verdicts["pole"]:
            said.append(f"Half of the poles are {verdicts['median_pole_m']:g} m high or less.")
        reasons = {"blocked": "Blocked from every sector", "weak": "With a clear path, but no service over it"}
        said += [
            f"{words}: {counted(count, 'place')}."
            for reason, words in reasons.items()
            if (count := verdicts["reasons"][reason])
        ]
    elif places["covered"]:
        said.append(
            f"Of the covered places, {places['covered_in_sight']:,} see their mast over trees and roofs, and "
            f"{places['covered_and_clear']:,} have 60 % of the first Fresnel zone free."
        )
    kinds = {"out_of_reach": "Beyond every radius", "off_terrain": "Off the terrain", "skipped": "Not usable"}
    said += [f"{words}: {counted(places[kind], 'place')}." for kind, words in kinds.items() if places[kind]]
    if lines and lines["unknown_km"]:
        said.append(f"Off the terrain: {lines['unknown_km']:,.2f} km.")
    if lines and (count := lines["gap_count"]):
        longest = ". The longest" if count > _MOST_GAPS else ""
        said.append(f"{counted(count, 'gap')}, {lines['gap_km']:,.2f} km in all{longest}:")
        said += [
            f"  {gap['length_km']:7.2f} km  from km {gap['from_km']:.2f} to {gap['to_km']:.2f} of {gap['name'][:60]}"
            for gap in lines["gaps"][:_MOST_GAPS]
        ]
    return said
