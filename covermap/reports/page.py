"""Puts the page together from its template, its scripts and a result."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from covermap import __version__
from covermap.comparison.change import covered_on_both_sides
from covermap.comparison.overlap import join_reliefs, sectors_of_both
from covermap.engine.service.recorded import conditions_beside_level, main_layer
from covermap.errors import InputError, OutputError
from covermap.inputs.arguments import public
from covermap.outputs.pictures import towns
from covermap.outputs.relief import RELIEF, mapped_window
from covermap.outputs.result import FeatureResult, InFolder, Result, meaning, refuse_changed, refuse_replaced, reopen
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.storage.ownership import COMPARISON, DIFF, SUMMARY
from covermap.outputs.storage.record import REPORT, Record
from covermap.outputs.storage.single_file import whole_file
from covermap.reports import changes, groups, layers, places, settings, tables
from covermap.reports.basemap import Basemap, choose_basemap
from covermap.reports.explanations import explained
from covermap.reports.parts import asset, leaflet, policy, template

_SCRIPTS = ("drawing.js", "data.js", "basemap.js", "sites.js", "places.js", "map.js")  # of every page
_SIDES = ("before", "after")
_NEEDED = {"version", "settings", "grid", "warnings", "credits", "files", "covered_from_dbm", "covered_area_km2"}


@public
def report(
    result: InFolder | str | Path,
    path: str | Path | None = None,
    *,
    title: str | None = None,
    overwrite: bool = False,
    basemap: str | None = None,
    attribution: str | None = None,
) -> Path:
    """Write a result as one self-contained web page.

    Args:
        result: A result, or its folder, which may also be that of `diff` or of `run --by`.
        path: The .html file to write. The default is report.html in that folder.
        title: The page's heading.
        overwrite: Replace an earlier file.
        basemap: Tiles that the page fetches when it is read: "street", "satellite", a name from xyzservices, or an
            address with `{z}`, `{x}` and `{y}`.
        attribution: The credit for those tiles.

    Returns:
        The path of the page.

    Raises:
        InputError: The result cannot be opened, or the base map is unknown.
        OutputError: The page cannot be written, or a file is in the way.
    """
    tiles = choose_basemap(basemap, attribution)
    folder = result if isinstance(result, str | os.PathLike) else None
    if folder and (record := _record_without_maps(Path(folder))):
        path, comparison = _page_path(Path(folder), path), Result(Path(folder), record.content, [])
        with whole_file(path, overwrite) as partial:
            try:
                page = (_page_of_diff if record.name == DIFF else _page_of_groups)(comparison, title, tiles)
            except (KeyError, TypeError, ValueError, IndexError):
                problem = f"The {record.name} in {folder} is not as covermap wrote it"
                raise InputError(f"{problem}. Run covermap again.") from None
            partial.write_bytes(page.encode("utf-8", "replace"))
        return path
    result = reopen(result)
    features = result if isinstance(result, FeatureResult) else None
    if features:
        refuse_changed(result, [RELIEF])
    else:
        _refuse_unsound(result)
    path = _page_path(result.folder, path)
    with whole_file(path, overwrite) as partial:
        page = _page_of_features(features, title, tiles) if features else _page_of_maps(result, title, tiles)
        partial.write_bytes(page.encode("utf-8", "replace"))
        refuse_replaced(result)
    return path


def _record_without_maps(folder: Path) -> Record | None:
    """That of `--by` or of `diff`, unless the folder also holds maps of its own."""
    if os.path.lexists(folder / SUMMARY):
        return None
    for name in (COMPARISON, DIFF):
        if os.path.lexists(folder / name):
            if not (record := Record(folder, name)).content:
                raise InputError(f"The {name} in {folder} is not as covermap wrote it. Run covermap again.")
            return record
    return None


def _page_path(folder: Path, path: str | Path | None) -> Path:
    path = folder / REPORT if path is None else Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path} is no name for a web page. Give a file name that ends in .html.")
    return path


def _refuse_unsound(result: Result) -> None:
    if not (result.summary.keys() >= _NEEDED and result.summary["layers"] and result.servers):
        raise InputError(f"The result in {result.folder} is not as covermap wrote it. Run covermap again.")
    refuse_changed(result, {"holes.csv", "regions.csv"} & {*result.summary["files"]})


@dataclass(frozen=True)
class _View:
    """The maps of one result. A page shows one at a time."""

    layers: Sequence[layers.ShownLayer]
    legend_end: list[tuple[str, str]]
    data: dict[str, Any]  # for the scripts
    tables: Sequence[tables.PageTable]


def _view_of(result: Result, shown: Sequence[layers.ShownLayer], listed: Sequence[tables.PageTable]) -> _View:
    ground, legend_end = layers.shown_ground(result)
    sites = places.sites(result) if result.servers else []
    return _View(shown, legend_end, {"layers": [layer.data for layer in shown], **ground, "sites": sites}, listed)


def _layer_names(summary: dict[str, Any]) -> list[str]:
    """The page opens with the first."""
    return sorted(summary["layers"], key=lambda name: name != main_layer(summary))


def _page_of_maps(result: Result, title: str | None, basemap: Basemap | None) -> str:
    summary = result.summary
    sampling = layers.Sampling.of(summary, 2 if "optimise" in summary else 1 if "plan" in summary else 0)
    lead = [tables.plan_table(result)] if (result.folder / "plan.csv").is_file() else []
    outcome = changes.outcome_of(result, sampling)
    shown = [*outcome.layers, *(layers.shown_layer(result, name, sampling) for name in _layer_names(summary))]
    kind = "Build plan" if "plan" in summary else "Antenna changes" if "optimise" in summary else None
    return _page_of_views(
        result,
        basemap,
        [_view_of(result, shown, tables.tables(result))],
        [*lead, *outcome.tables],
        step=sampling.step,
        title=title or (f"{kind} report" if kind else "Radio coverage report"),
        figures=outcome.figures or tables.figures(result),
        covered=settings.meaning_of_covered(summary),
        main_settings=settings.main_settings(result),
    )


def _page_of_diff(comparison: Result, title: str | None, basemap: Basemap | None) -> str:
    """The two results give it their terrain, sites and settings, as far as they are still there."""
    figures, sampling = comparison.summary, layers.Sampling.of(comparison.summary, 2)
    sides = [changes.compared_result(comparison, side) for side in _SIDES]
    outcome, present = changes.outcome_of_diff(comparison, sides, sampling), [side for side in sides if side]
    summary = {"version": __version__, "settings": {}, "credits": []} | (present[-1].summary if present else {})
    summary |= {"grid": figures["grid"], "files": [RELIEF], "credits": _credits(present)}
    summary |= {key: figures.get(key, []) for key in ("warnings", "notes")}
    before, after = (settings.file_name(figures[side]["folder"]).strip(".") or side for side in _SIDES)
    covered = f"“{before}” is compared with “{after}”. {covered_on_both_sides(figures)}"
    if not all(sides):
        covered += " The results themselves have been moved or replaced, so some terrain and sites are not shown."
    with TemporaryDirectory() as scratch:
        join_reliefs(present, sampling.canvas, Path(scratch, RELIEF))
        both = Result(Path(scratch), summary, sectors_of_both(present[0], present[-1]) if present else [])
        return _page_of_views(
            both,
            basemap,
            [_view_of(both, outcome.layers, [])],
            outcome.tables,
            step=sampling.step,
            title=title or "Coverage change report",
            figures=outcome.figures,
            covered=covered,
            main_settings=settings.main_settings(present[-1]) if present else [],
        )


def _page_of_groups(comparison: Result, title: str | None, basemap: Basemap | None) -> str:
    record = comparison.summary
    named = groups.open_groups(comparison.folder, record)
    first, views = next(iter(named.values())), []
    sampling = layers.Sampling.of(first.summary, (len(named) - 1) * len(first.summary["layers"]))
    summary = first.summary | {"credits": _credits(named.values())}
    for number, (name, result) in enumerate(named.items()):
        _refuse_unsound(result)
        own = [replace(t, name=f"{t.name}-{number}", title=f"{t.title}: {name}") for t in tables.tables(result)]
        shown = [layers.shown_layer(result, layer, sampling) for layer in _layer_names(result.summary)]
        views.append(_view_of(result, shown, own))
    for key in ("warnings", "notes"):
        shared = record.get(key, [])
        summary[key] = shared + [
            notice | {"message": f"{name}: {notice['message']}"}
            for name, result in named.items()
            for notice in result.summary.get(key, [])
            if notice not in shared
        ]
    whole = Result(first.folder, summary, [row for result in named.values() for row in result.servers])
    beside = ", ".join(conditions_beside_level(first.summary))
    page = _page_of_views(
        whole,
        basemap,
        views,
        [groups.comparison_table(record)],
        step=sampling.step,
        title=title or f"Radio coverage by {record['by']}",
        figures=[groups.figure_of(name, result) for name, result in named.items()],
        covered=f"A place counts as covered where the signal reaches its group's level in the table, {beside}.",
        main_settings=settings.main_settings(whole),
    )
    refuse_replaced(*named.values())
    return page


def _credits(results: Iterable[Result]) -> list[str]:
    return list(dict.fromkeys(credit for result in results for credit in result.summary["credits"]))


def _page_of_views(
    result: Result, basemap: Basemap | None, views: Sequence[_View], lead: Sequence[tables.PageTable], **values: Any
) -> str:
    """The `lead` tables hold for all views, and stand before the warnings."""
    data, lead = views[0].data, [table for table in lead if table.rows]
    if len(views) > 1:
        data = data | {"others": [view.data for view in views[1:]]}
    listed = [*lead, *(table for view in views for table in view.tables)]
    scripts = ("raster.js", "readout.js", "main.js")
    return _page(result, basemap, "report.html.jinja", scripts, data, listed, views=views, lead=lead, **values)


def _page_of_features(result: FeatureResult, title: str | None, basemap: Basemap | None) -> str:
    from covermap.reports import features

    summary, shown = result.summary, features.read_layers(result)
    canvas, listed = Canvas.of_record(summary["grid"]), features.tables(shown)
    return _page(
        result,
        basemap,
        "features.html.jinja",
        ("features.js",),
        {"layers": [features.layer_data(layer, canvas) for layer in shown], "ground": features.ground(result)},
        listed,
        step=1,
        title=title or ("Radio network report" if result.kind == "network" else "Radio coverage report"),
        figures=features.figures(summary),
        covered=meaning(summary),
        layers=shown,
        views=[_View(layers=(), legend_end=[], data={}, tables=listed)],
        lead=[],
        main_settings=settings.main_settings_of_features(summary),
    )


def _page(
    result: Result,
    basemap: Basemap | None,
    template_name: str,
    own_scripts: Sequence[str],
    own_data: dict[str, Any],
    listed: Sequence[tables.PageTable],
    step: int,
    **values: Any,
) -> str:
    """`values` are for the template, and `own_data` for the scripts."""
    summary, canvas = result.summary, Canvas.of_record(result.summary["grid"])
    styles = leaflet("leaflet.css") + asset("common.css") + asset("report.css")
    scripts = [leaflet("leaflet.js"), "\n".join(map(asset, (*_SCRIPTS, *own_scripts)))]
    mapped, named = canvas.window if "others" in own_data else mapped_window(result), places.towns(canvas)
    whereabouts = places.whereabouts(canvas, mapped)
    credits = list(summary["credits"])
    if named or whereabouts:
        credits.append(towns.CREDIT)
    if basemap:
        credits.append(f"Base map: {basemap.attribution}")
    place = places.grid(canvas)
    box = [mapped.col, mapped.row, mapped.col + mapped.width, mapped.row + mapped.height]
    data = own_data | {
        "grid": place | {"step": step, "mapped": box},
        "rowPlaces": {table.name: places.on_map(canvas, table.places) for table in listed if table.places},
        "towns": named,
        "basemap": basemap
        and {"url": basemap.url, "mostZoom": basemap.most_zoom, "needsWebSite": basemap.needs_web_site},
    }
    # The objects are for `isRefusal`.
    tiles = [f"img-src data: {basemap.origin}", f"object-src data: {basemap.origin}"] if basemap else ["img-src data:"]
    return template(template_name).render(
        values,
        today=date.today().isoformat(),
        version=summary["version"],
        step=step,
        cell_m=place["cell_m"],
        warnings=explained(summary["warnings"], result),
        notes=explained(summary.get("notes", ()), result),
        all_settings=settings.all_settings(summary),
        credits=credits,
        whereabouts=f"The middle of the map is {whereabouts}. " if whereabouts else "",
        basemap=basemap,
        licence=leaflet("LICENSE"),
        policy=policy(scripts, styles, *tiles),
        styles=styles,
        scripts=scripts,
        data=data,
    )
