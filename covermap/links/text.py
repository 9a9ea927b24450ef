"""A link as a report for a terminal."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from covermap.links.figures import Availability, Clutter, Compared, Figures
from covermap.links.geometry import Clearance
from covermap.links.route import Route
from covermap.physics.buildings import seen_shares
from covermap.physics.catalogue import MODELS
from covermap.physics.clearance import BURIED_M, CLEAR_SHARE
from covermap.physics.default_rule import HATA_SHARE, SUBURB_BUILT_UP, ground_loss_db, joint_loss_db
from covermap.physics.link import Plane
from covermap.physics.models.base import HeightRule
from covermap.physics.models.free_space import FIXED_LINK

WIDTH = 116
_FREE_SPACE = ("free-space", FIXED_LINK)


class _Line(NamedTuple):
    label: str
    value: float  # as it adds to the signal
    note: str = ""
    unit: str = "dB"


def report_text(link: Figures, route: Route) -> str:
    budgets = _budget(link, route, "Budget"), _other_way(link), _availability(link.availability)
    parts = (_ends(link, route), *budgets, _rule(link, route), _clearances(link), _comparison(link))
    return "\n\n".join(filter(None, ("\n".join(line.rstrip() for line in part) for part in parts)))


def sight(link: Figures) -> str:
    if not link.line_of_sight:
        return "no line of sight"
    if link.line_of_sight_clutter:
        return "line of sight"
    obstacles = "the roofs and trees" if Plane.BUILDINGS in link._route.path.profile.planes else "the canopy"
    return f"line of sight over the ground, but not {obstacles}"


def obstacle(worst: Clearance, route: Route) -> str:
    """What is at the place of a worst clearance: "ground", "canopy" or a known "roof"."""
    profile = route.path.profile
    if worst.over == "ground" or route.canopy_m is None or Plane.BUILDINGS not in profile.planes:
        return worst.over
    at = np.abs(profile.fraction * profile.length_m[0] - 1000 * worst.distance_km).argmin()
    return "roof" if profile.planes[Plane.BUILDINGS][0, at] == route.canopy_m[at] else worst.over


def _buried(link: Figures) -> list[str]:
    rx_height_m = link.rx_height_m + link.rx_roof_m
    ends = ("mast's antenna", link.height_m, link.canopy_m), ("receiver", rx_height_m, link.rx_canopy_m)
    return [
        f"The {end} is below the {top_m:.0f} m trees or buildings in which it stands."
        for end, height_m, top_m in ends
        if height_m < top_m - BURIED_M
    ]


def _ends(link: Figures, route: Route) -> Iterator[str]:
    number = f" (#{link.sector_id})" if len(route.project.sectors) > 1 else ""
    place = f"{route.to[0]:.6f}, {route.to[1]:.6f}" if route.to else "the end of the profile"
    place = link.rx_sector or place
    cover = f", {link.clutter_class}" if link.clutter_class else ""
    bearing = "" if link.bearing_deg is None else f" at a bearing of {link.bearing_deg:.1f} deg"
    mast = f"{link.height_m:g} m above ground at {link.ground_m:.0f} m"
    yield f"From  {link.sector}{number}: {mast}, {link.frequency_mhz:g} MHz"
    roof = f"a roof that is {link.rx_roof_m:.0f} m above " if link.rx_roof_m else ""
    yield f"To    {place}: {link.rx_height_m:g} m above {roof}ground at {link.rx_ground_m:.0f} m{cover}"
    yield f"Path  {link.distance_km:.3f} km{bearing}, {sight(link)}"
    yield from (f"Read  {remark}" for remark in route.remarks)


def _other_way(link: Figures) -> Iterator[str]:
    if back := link.reverse:
        yield from _budget(back, back._route, f"The other way, from {back.sector} at {back.frequency_mhz:g} MHz")
        working = [way.sector for way in (link, back) if (way.margin_db or 0) >= 0]
        verdicts = "in neither direction", f"one way only, from {''.join(working[:1])}", "both ways"
        yield from ("", f"The link works {verdicts[len(working)]}.")


def _availability(year: Availability | None) -> Iterator[str]:
    if year is None:
        return
    if year.percent is None or year.minutes_a_year is None:
        yield from textwrap.wrap(f"Availability: no figure. {year.left_out}", WIDTH, subsequent_indent="  ")
        return
    at_least, at_most = ("at least ", "at most ") if year.is_bound else ("", "")
    percent = min(math.floor(1e4 * year.percent), 999_999) / 1e4  # rounded down, and so never 100
    yield f"Availability: {at_least}{percent:.4f} %, or out for {at_most}{year.minutes_a_year:,.1f} minutes a year"
    rain = "ignored below 5 GHz"
    if year.rain_mm_h is not None:
        rain = f"{year.rain_mm_h:.0f} mm/h take {year.rain_fade_db:.1f} dB for 0.01 % of the year"
        if year.is_bound:
            rain = f"or less, where the method ends; {rain}"
    yield f"  {'Against fades of over':<24}{year.margin_db:8.1f} dB    by ITU-R P.530-17"
    yield f"  {'Rain':<24}{year.rain_minutes:8,.1f} min   {rain}"
    multipath = "" if year.multipath_minutes else "ignored on so short a path"
    yield f"  {'Multipath':<24}{year.multipath_minutes:8,.1f} min   {multipath}"


def _budget(link: Figures, route: Route, heading: str) -> Iterator[str]:
    yield heading
    losses, loss = _losses(link, route), _Line("Path loss", -link.path_loss_db, "made up of:")
    loss_lines = [_row(loss), *(_row(line, inner=True) for line in _rounded(losses, loss.value))]
    if link.eirp_dbm is None or link.signal_dbm is None or link.margin_db is None:
        yield from loss_lines
        yield "  For the signal, give --eirp-dbm, --erp-w, or --power-dbm with --gain-dbi."
        return
    service, up = route.project.service, "up" if link.elevation_deg >= 0 else "down"
    lines = [
        _Line("EIRP", link.eirp_dbm, unit="dBm"),
        _Line("Antenna pattern", -link.antenna_loss_db, f"the ray leaves {abs(link.elevation_deg):.1f} deg {up}"),
    ]
    if service.indoor:
        lines.append(_Line("Indoor loss", -link.indoor_db, f"{service.building} building"))
    lines.append(_Line("Receiver gain", link.rx_gain_dbi, unit="dBi"))
    if link.rx_sector:
        lines.append(_Line("Receiver's pattern", -link.rx_antenna_loss_db))
    eirp, pattern, *rest = map(_row, _rounded(lines, round(link.signal_dbm, 1) - round(loss.value, 1)))
    yield from (eirp, pattern, *loss_lines, *rest, f"  {'-' * 36}", _row(_Line("Signal", link.signal_dbm, unit="dBm")))
    level, threshold, unit, reception = link.signal_dbm, link.threshold_dbm, "dBm", route.reception
    if link.field_strength_dbuv_m is not None and link.threshold_dbuv_m is not None:
        level, threshold, unit = link.field_strength_dbuv_m, link.threshold_dbuv_m, "dBuV/m "
        yield _row(_Line("Field strength", level, unit=unit))
    needs = [_Line("Threshold", threshold, unit=unit), *_allowances(route)]
    level = round(level + link.network_db, 1)
    if link.network_db:
        yield _row(_Line("With its network", level, f"all sectors of {route.sector.sfn}", unit=unit))
    yield from map(_row, _rounded(needs, level - round(link.margin_db, 1)))
    lacks = [name for name, holds in (("SINR", reception.has_sinr), ("uplink", reception.is_answered)) if not holds]
    verdict = "covered" if link.covered else "not covered"
    margin_db = link.margin_db
    if link.uplink_margin_db is not None:
        yield from (_row(_Line("Downlink margin", margin_db)), _row(_Line("Uplink margin", link.uplink_margin_db)))
        margin_db = min(margin_db, link.uplink_margin_db)
    yield _row(_Line("Margin", margin_db, f"{verdict}, for lack of {' and '.join(lacks)}" if lacks else verdict))
    if link.sinr_db is not None:
        yield _row(
            _Line("SINR", link.sinr_db, "" if reception.min_sinr_db is None else f"{reception.min_sinr_db:g} dB needed")
        )


def _allowances(route: Route) -> list[_Line]:
    service, margins = route.project.service, route.threshold
    places = f"for {100 * service.reliability:g} %"
    fading = f"Rician, K = {service.rician_k_db:g} dB" if service.fading == "rician" else "Rayleigh"
    lines = [
        _Line("Shadowing allowance", margins.shadowing_db, places),
        _Line("Building allowance", margins.building_db, f"the spread among buildings, {places}"),
        _Line("Fade margin", margins.fade_db, f"{fading}, for {100 * service.fading_availability:g} % of the time"),
    ]
    return [line for line in lines if line.value]


def _losses(link: Figures, route: Route) -> list[_Line]:
    settings = route.physics.settings
    if link.clutter:
        lines = [_Line("Free space", -link.free_space_db), _Line("Clutter", -link.clutter.loss_db, "auto: see below")]
        lines += _buildings(link, route)
        if tuning_db := round(link.model_db - link.free_space_db - link.clutter.loss_db - link.building_db, 6):
            lines += [_Line("Tuning", -tuning_db)]
        if link.diffraction != "none":
            note = f"{link.diffraction}: {link.joined_diffraction_db:.1f} dB alone"
            lines += [_Line("Diffraction", -link.terrain_db, note)]
    elif link.rule == "diffraction" or (_plain_free_space(link) and link.diffraction != "none"):
        lines = [
            _Line("Free space", -link.free_space_db),
            _Line("Diffraction", -link.diffraction_db, settings.diffraction),
        ]
    else:
        model_db = link.model_db - link.tuning_db - link.building_db
        lines = [_Line("Model", -model_db, _model_note(link, model_db)), *_buildings(link, route)]
        if link.tuning_db:
            lines += [_Line("Tuning", -link.tuning_db)]
        if link.diffraction not in (None, "none"):
            share = f"{settings.diffraction_weight:g} of the {link.excess_db:.1f} dB beyond level ground"
            lines += [_Line("Diffraction", -link.terrain_db, f"{link.diffraction}: {share}")]
    if link.model == FIXED_LINK and {Plane.CLUTTER, Plane.BUILDINGS} & route.path.profile.planes.keys():
        note = f"the worst of them as a knife edge, or {link.foliage_depth_m:,.0f} m in trees"
        lines += [_Line("Trees and roofs", -link.foliage_db, note if link.foliage_db else "")]
    elif link.rule and settings.foliage != "none" and Plane.CANOPY in route.path.profile.planes:
        note = f"{settings.foliage}: {link.foliage_depth_m:,.0f} m in trees"
        if link.clutter and link.foliage_alone_db:
            note += f", {link.foliage_alone_db:.1f} dB alone"
        lines += [_Line("Foliage", -link.foliage_db, note)]
    in_use = (
        _Line("Clutter offset", -link.clutter_offset_db, link.clutter_class or ""),
        _Line("Gases", -link.gas_db),
        _Line("Rain", -link.rain_db, f"{settings.rain_mm_h:g} mm/h"),
        _Line("Terminal clutter", -link.terminal_clutter_db, f"the other terms end {route.path_end_m:g} m up"),
        _Line("Building entry", -link.entry_db, f"the receiver is in a {route.project.service.building} building"),
    )
    return lines + [line for line in in_use if line.value]


def _buildings(link: Figures, route: Route) -> list[_Line]:
    if Plane.BUILDINGS not in route.path.profile.planes:
        return []
    note = f"their shadow, {link.shadow_db:.1f} dB alone" if link.shadow_db else "no shadow of a known one"
    return [_Line("Buildings", -link.building_db, note)]


def _plain_free_space(link: Figures) -> bool:
    """The rule then leaves nothing to choose."""
    return link.model in _FREE_SPACE and not link.tuning_db and not link.building_db


def _model_note(link: Figures, model_db: float) -> str:
    if link.rule is None:
        effective = MODELS[link.model].height_rule is HeightRule.EFFECTIVE
        basis = f"effective height {link.model_height_m:.0f} m" if effective else "complete in itself"
        return f"{link.model}, {basis}; free space would be {link.free_space_db:.1f} dB"
    if model_db < link.free_space_db + 0.005:
        return link.model if link.model in _FREE_SPACE else f"{link.model}, held at free space"
    if MODELS[link.model].height_rule is HeightRule.MAST:
        return f"{link.model}, {link.environment}"
    return f"{link.model}, {link.environment}, effective height {link.model_height_m:.0f} m"


def _rounded(lines: Sequence[_Line], total: float) -> list[_Line]:
    """To 0.1 dB, so that they add up to the rounded total. Those that rounding moved furthest give way."""
    tenths = [round(10 * round(line.value, 1)) for line in lines]
    lacking = round(10 * round(total, 1)) - sum(tenths)
    assert abs(lacking) <= len(lines) + 2, "more than rounding: a term has no line"
    step = 1 if lacking > 0 else -1
    for _ in range(abs(lacking)):
        tenths[max(range(len(lines)), key=lambda at: step * (10 * lines[at].value - tenths[at]))] += step
    return [line._replace(value=tenth / 10) for line, tenth in zip(lines, tenths, strict=True)]


def _row(line: _Line, inner: bool = False) -> str:
    """The parts of the path loss stand in a column of their own, as losses."""
    if inner:
        return f"    {line.label:<17}{0.0 - line.value:6.1f}{'':14}{line.note}"
    return f"  {line.label:<24}{round(line.value, 1) + 0.0:8.1f} {line.unit:<6}{line.note}"


def _squares(link: Figures, clutter: Clutter, route: Route) -> Iterator[str]:
    joined_db = link.joined_diffraction_db or 0.0
    level = {"buildings": link.shadow_db} if link.building_db else {"clutter": clutter.loss_db}
    losses = level | {"diffraction": joined_db, "foliage": link.foliage_alone_db}
    squares = " + ".join(f"{name} {loss_db:.1f}^2" for name, loss_db in losses.items())
    yield "The losses beyond free space overlap, so they add as squares"
    yield f"  root of ({squares}) = {joint_loss_db(*losses.values()):.1f} dB"
    if abs(joined_db - link.diffraction_db) >= 0.1:
        own = f"{link.diffraction} by itself gives {link.diffraction_db:.1f} dB"
        yield f"  Diffraction counts the ridges or the smooth earth, and at most scatter; {own}."
    yield ""
    yield f"Clutter loss: {clutter.loss_db:.1f} dB, the sum of these or else 0"
    share = f"{HATA_SHARE:g} x Hata's {clutter.hata_excess_db:.1f} dB beyond free space + {route.physics.clutter_db:g}"
    ground_db = clutter.exposure * ground_loss_db(clutter.hata_excess_db, route.physics.clutter_db)
    exposure = f"exposure {clutter.exposure:.2f} x ({share}), from a height of {link.model_height_m:.0f} m"
    yield f"  Ground    {ground_db:6.1f}   {exposure}"
    yield f"  Built-up  {clutter.built_up_db:z6.1f}   against a suburb, which is {SUBURB_BUILT_UP:.0%} built-up"
    if (faded_db := ground_db + clutter.built_up_db - clutter.loss_db) >= 0.1:
        yield f"  Scatter   {-faded_db:6.1f}   clutter fades where the signal that the air scatters takes over"
    if Plane.BUILDINGS in route.path.profile.planes:
        [seen] = seen_shares(route.path.profile)
        shares = f"{seen[0]:.0%} at the mast and {seen[-1]:.0%} at the receiver"
        yield f"  Known buildings make the land count as open: by {shares}."
        yield "  The greater of this loss and their shadow counts."
    if not route.path.profile.surroundings:
        yield f"  With no land cover, both ends count as {route.physics.settings.environment}."
        return
    for end, built_up, roofs_m, water, trees in (
        ("mast", clutter.built_up_share, clutter.roofs_m, clutter.water_share, clutter.tree_share),
        ("receiver", clutter.rx_built_up_share, clutter.rx_roofs_m, clutter.rx_water_share, clutter.rx_tree_share),
    ):
        faces = f"; the path leaves it over {water:.0%} water" if water >= 0.05 else ""
        built = f"{built_up:.0%} is built-up, with clutter {roofs_m:.0f} m high on average"
        wooded = f", and {trees:.0%} is trees" if trees >= 0.05 else ""
        yield f"  Around the {end}, {built}{wooded}{faces}."


def _rule(link: Figures, route: Route) -> Iterator[str]:
    if link.clutter:
        yield from _squares(link, link.clutter, route)
        return
    if link.diffraction in (None, "none") or _plain_free_space(link):
        return
    weight = route.physics.settings.diffraction_weight
    tuned = "tuned " if link.tuning_db else ""
    sides = {
        "model": (f"{tuned}{link.model} {link.model_db:.1f} + {weight:g} x excess diffraction {link.excess_db:.1f}",
                  link.model_db + weight * link.excess_db),
        "diffraction": (f"free space {link.free_space_db:.1f} + diffraction {link.diffraction_db:.1f}",
                        link.free_space_db + link.diffraction_db),
    }  # fmt: skip
    width = max(len(words) for words, _ in sides.values())
    yield "The larger of two losses counts"
    for side, (words, loss_db) in sides.items():
        yield f"  {words:<{width}} = {loss_db:5.1f} dB{'   <- this one' if side == link.rule else ''}"


def _clearances(link: Figures) -> Iterator[str]:
    if not link.clearances:
        yield "The path is too short to have a sample between its ends, and so has no clearance."
        return
    yield f"{'Worst clearance':<55}Height that clears {100 * CLEAR_SHARE:.0f} %"
    yield f"  {'over':<8}{'k':>5}{'at km':>10}{'metres':>10}{'of the zone':>14}{'mast':>13}{'or receiver':>16}"
    for worst in link.clearances:
        heights = f"{_height(worst.needed_height_m):>13}{_height(worst.needed_rx_height_m):>16}"
        over = obstacle(worst, link._route)
        yield (
            f"  {over:<8}{worst.k_factor:5.3g}{worst.distance_km:10.2f}{worst.clearance_m:10.1f}"
            f"{100 * worst.fresnel_share:12,.0f} %{heights}"
        )
    yield from (f"  {words}" for words in _buried(link))


def _height(height_m: float) -> str:
    """Rounded up, so that the height as printed does clear."""
    return f"{-(-10 * height_m // 1) / 10:,.1f} m" if height_m else "any"


def _comparison(link: Figures) -> Iterator[str]:
    if not link.comparison:
        return
    ranked = sorted((row for row in link.comparison if not row.left_out), key=lambda row: row.path_loss_db or 0)
    heading, added_db = "signal dBm", 0.0
    if link.threshold_dbuv_m is not None:
        heading, added_db = "dBuV/m", link.threshold_dbuv_m - link.threshold_dbm
    powers = "" if link.signal_dbm is None else f"{heading:>12}{'margin dB':>11}"
    yield f"{'Models':<24}{'loss dB':>9}{powers}"
    for row in ranked:
        level = None if row.signal_dbm is None else row.signal_dbm + added_db
        figures = zip((row.path_loss_db, level, row.margin_db), (9, 12, 11), strict=True)
        numbers = "".join(f"{value:{width}.1f}" for value, width in figures if value is not None)
        yield f"{'>' if row.model == link.model else ' '} {row.model:<22}{numbers}   {_remark(row)}"
    if len(ranked) < len(link.comparison):
        yield from ("", "Left out")
    for row in link.comparison:
        first = f"  {row.model:<22}"
        yield from textwrap.wrap(
            " ".join((row.left_out or "").split()), WIDTH, initial_indent=first, subsequent_indent=" " * 24
        )


def _remark(compared: Compared) -> str:
    remarks = []
    if compared.out_of_range:
        remarks.append("out of range: " + ", ".join(compared.out_of_range).replace("_", " "))
    if any(notice.code == "bare-ground" for notice in compared.warnings):
        remarks.append("bare ground")
    if compared.rule == "diffraction" and compared.model not in _FREE_SPACE:
        remarks.append("free space + diffraction holds")
    return "; ".join(remarks)
