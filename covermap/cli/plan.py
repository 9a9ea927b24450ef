"""`covermap plan`."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from covermap.cli.console import Console, describe, short_name
from covermap.cli.options import ResultFolder, folder_options, resource_options, unread_project_options
from covermap.engine.job.resources import Resources
from covermap.errors import counted
from covermap.outputs.result import SEA_LEFT_OUT, network_headline
from covermap.project.project import Project

if TYPE_CHECKING:
    from covermap.planning.siting.write import Plan

_MOST_ROWS = 20
_LIMITS = {"radius": "within radius_km, which cuts off strong signal", "terrain": "on the known terrain"}


@click.command("plan", short_help="Choose which masts to build, and in what order.")
@click.option("--count", type=int, metavar="K", help="Build at most this many masts.")
@click.option("--budget", type=float, metavar="X", help="Spend at most this much, by the sites' cost column.")
@click.option("--target", type=float, metavar="SHARE", help="Reach this share, such as 0.95, at the least cost.")
@click.option("--candidates-from-peaks", type=int, metavar="N", help="Add this many hilltops as candidates.")
@click.option("--connected", is_flag=True, help="Choose only masts that join the network by two-way links.")
@click.option("--join", is_flag=True, help="Choose the fewest relays that connect the existing groups.")
@click.option("--max-hops", type=int, metavar="N", help="With --join, keep each two existing masts within N links.")
@click.option("--relay-height-m", type=float, metavar="X", help="With --join or --connected, the candidates' height.")
@folder_options("plan.png and coverage.png")
@resource_options("backend", "threads", "memory_gb", "tile_size")
@unread_project_options
def command(
    project_path: str | None,
    options: dict[str, Any],
    resources: Resources,
    folder: ResultFolder,
    console: Console,
    **asked: Any,
) -> None:
    """Choose the masts that cover most demand, or without --demand most land.

    The project's sites are the candidates. The sectors of a mast go together, and rows with existing = true are
    already built.

    \b
      covermap plan project.toml --count 3 --demand population.tif -o plan
      covermap plan project.toml --target 0.9 --candidates-from-peaks 30 -o plan
      covermap plan mesh.toml --join --candidates-from-peaks 50 -o relays
      covermap plan mesh.toml --join --max-hops 4 --relay-height-m 12 -o relays
    """
    from covermap.planning.outcome import chosen_project_text
    from covermap.planning.siting.candidates import Goal
    from covermap.planning.siting.planner import Planner
    from covermap.planning.siting.write import write_plan

    goal = Goal(**asked)
    project = _project(project_path, options, goal.candidates_from_peaks)
    console.say(*project.remarks)
    planner = Planner(project, goal, resources)
    built = f", beside {counted(len(planner.built), 'existing sector')}" if planner.built else ""
    height = f" of {goal.relay_height_m:g} m" if goal.relay_height_m else ""
    console.say(*describe(planner.run), f"Candidates: {counted(len(planner.candidates), 'mast')}{height}{built}.")
    console.warn(planner.notices)
    text = chosen_project_text(project_path, options, folder.path)
    plan = folder.write("Planning", partial(write_plan, planner, project_text=text))
    console.warn_of(plan.summary)
    console.show(*_table(plan), *_verdict(plan.summary))
    more = "the chosen network's maps and links" if planner.is_connected else "the chosen network's maps"
    folder.say_written(["plan.csv", "plan.png", "chosen.toml"], more, plan.summary)


def _project(path: str | None, options: dict[str, Any], peaks: int | None) -> Project:
    from covermap.inputs.project_file import load_project, load_settings
    from covermap.inputs.raw_settings import TOP

    if not peaks:
        return load_project(path, **options)
    from covermap.planning.siting.peaks import with_peaks

    if load_settings(path, options).stated[TOP].get("sites"):
        return with_peaks(load_project(path, **options), peaks)
    # With no site to copy, the defaults for sites describe the mast.
    model = {"name": "Peak", "lat": 1, "lon": 1}
    return with_peaks(load_project(path, **options | {"sites": [model]}), peaks, keep_sites=False)


def _amount(value: float, figures: dict[str, Any]) -> str:
    return f"{value:,.{0 if figures['reachable'] >= 10_000 else 1 if figures['reachable'] >= 100 else 3}f}"


def _table(plan: "Plan") -> Iterator[str]:
    figures, rows = plan.summary["plan"], plan.masts[:_MOST_ROWS]
    width = max(len(short_name(row["name"])) for row in [{"name": "name"}, *rows])
    if rows:
        link = "  links to" if figures["connected"] else ""
        yield f"rank  {'name':<{width}}  {'added':>12}  {'cumulative':>12}  {'share':>6}{link}"
    for row in rows:
        added, cumulative = (_amount(row[column], figures) for column in ("added", "cumulative"))
        name = short_name(row["name"])
        line = f"{row['rank']:>4}  {name:<{width}}  {added:>12}  {cumulative:>12}  {row['share']:>6.1%}"
        if row.get("links_to"):
            line += f"  {short_name(row['links_to'])}, with {row['link_margin_db']:.1f} dB to spare"
        yield line
    if len(plan.masts) > len(rows):
        yield f"      and {len(plan.masts) - len(rows)} more"


def _verdict(summary: dict[str, Any]) -> Iterator[str]:
    figures = summary["plan"]
    covered, total, existing, reachable = (
        _amount(figures[name], figures) for name in ("covered", "total", "existing", "reachable")
    )
    what, unit = ("Demand", "") if figures["measure"] == "demand" else ("Area", " km2")
    cost = "" if figures["cost"] is None else f" at a cost of {figures['cost']:,.12g}"
    land = " of land" if figures["land_only"] else ""
    yield (
        f"{what} covered: {covered} of {total}{unit}{land} ({figures['share']:.1%}), with "
        f"{counted(figures['masts'], 'new mast')}{cost}. Covered means {figures['conditions']}."
    )
    if "covered_with_sinr" in figures:
        sinr_db = summary["settings"]["receiver"]["min_sinr_db"]
        share = f"{_amount(figures['covered_with_sinr'], figures)}{unit} ({figures['share_with_sinr']:.1%})"
        yield f"With SINR of {sinr_db:g} dB or more as well, which the choice does not weigh: {share}."
    groups = figures.get("existing_groups")
    today = f"The existing sites cover {existing}{unit}. " if figures["existing"] else ""
    yield f"{today}All candidates {'that can be connected' if groups else 'together'} would reach {reachable}{unit}."
    yield _proof(figures, unit)
    if land:
        yield SEA_LEFT_OUT
    if "network" in summary:
        today = f"The existing masts form {counted(groups, 'group')}. " if groups else ""
        yield f"{today}With the plan there are {network_headline(summary['network'])}."
    if most_hops := figures.get("most_hops"):
        yield f"Existing masts that reach each other do so in at most {counted(most_hops, 'hop')}."
    if beyond := figures.get("pairs_beyond_hops"):
        yield f"The limit of {counted(figures['max_hops'], 'hop')} is not kept for {counted(beyond, 'pair')} of them."


def _proof(figures: dict[str, Any], unit: str) -> str:
    gap, bound = figures["gap"], figures["bound"]
    choice = "connected choice" if figures["connected"] else "choice"
    joins = "joins as many groups"
    if figures["max_hops"]:
        joins = f"within these limits brings as many masts within {counted(figures['max_hops'], 'hop')} of each other"
    claim, least = {
        "coverage": (f"No {choice} within these limits covers more{{}}", _amount(bound, figures) + unit),
        "masts": (f"No {choice} reaches the target with fewer{{}} masts", f"{bound:.0f}"),
        "cost": (f"No {choice} reaches the target for less{{}}", f"{bound:,.2f}"),
        "relays": (f"No choice {joins} with fewer{{}} relays", f"{bound:.0f}"),
    }[figures["objective"]]
    verdict = f": the gap to the optimum is at most {gap:.2%}" if gap else ": the plan is optimal"
    if figures.get("unjoined") and not gap:  # the best of failures is no plan to call optimal
        verdict = ", but some groups stay apart"
    if "search" in figures["limited_by"]:
        return "The case is too large to search to the end, so a better choice within these limits may exist."
    if "links" in figures["limited_by"]:
        verdict = " over links within the radius, but longer links allow a better plan"
    elif limits := [words for name, words in _LIMITS.items() if name in figures["limited_by"]]:
        verdict += f". That holds only {', and '.join(limits)}"
    return f"{claim.format(f' than {least}' if gap else '')}{verdict}."
