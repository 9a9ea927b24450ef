"""Standing the sites on the terrain."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covermap.common.arrays import Array, Floats, distinct
from covermap.errors import MAX_PROBLEMS_SHOWN, InputError, Note, Notice, listed
from covermap.project.sector import Sector, with_ids
from covermap.project.settings import Placement
from covermap.terrain.buildings import Buildings
from covermap.terrain.dem import Dem
from covermap.terrain.grids.geodesy import ELLIPSOID
from covermap.terrain.rasters.units import FOOT_M

_LOWEST_MAST_M = 2.0  # for an antenna whose height above sea level leaves it less
_DEM_ERROR_M = 10.0  # by which such an antenna may lie under the terrain
_TALL_MAST_M = 60.0
_TALLEST_MAST_M = 630.0  # that stands: the KRDK-TV mast has 628 m
# Only broadcasters build higher than the first. A height above sea level is often a GPS reading, and trusted less.
_TALLEST_USUAL_M, _TALLEST_FROM_ALTITUDE_M = 350.0, 150.0
_BROADCAST_EIRP_DBM = 70.0
_GROUND_ERROR_M = 50.0  # for trees in a DEM, and for heights above the ellipsoid
LEAST_GAIN_M = 0.5  # so that a site which is on its summit, but for rounding, stays
_ROOF_SEARCH_M = (0.0, 1.0, 2.5, 5.0, 10.0)
# What may have gone wrong: whether the two are swapped, and the signs that latitude and longitude then need.
_CORRECTIONS = (
    ("latitude and longitude swapped", True, 1, 1),
    ("the sign of the longitude changed", False, 1, -1),
    ("the sign of the latitude changed", False, -1, 1),
    ("both signs changed", False, -1, -1),
    ("latitude and longitude swapped and the sign of the longitude changed", True, 1, -1),
    ("latitude and longitude swapped and the sign of the latitude changed", True, -1, 1),
    ("latitude and longitude swapped and both signs changed", True, -1, -1),
)


@dataclass(frozen=True)
class Placed:
    ids: list[int]  # of the sectors kept
    sectors: list[Sector]  # moved, if they were snapped
    ground_m: Floats
    notices: list[Notice]


def place_sites(
    sectors: Sequence[Sector],
    dem: Dem,
    placement: Placement,
    buildings: Buildings | None = None,
    ground_m: Floats | None = None,
) -> Placed:
    """Find the ground under each sector, unless it is given. Those off the terrain are refused, or left out."""
    if ground_m is None:
        ground_m = dem.ground_at(np.array([s.lat for s in sectors]), np.array([s.lon for s in sectors]))
    known = ~np.isnan(ground_m)
    kept, outside = _among(sectors, known), _among(sectors, ~known)
    ground_m, notices = ground_m[known], []
    if outside and not (placement.skip_outside and kept):
        raise InputError(_off_the_terrain(outside, dem, can_skip=bool(kept)))
    if outside:
        facts = f"Left out {len(outside)} of {len(sectors)} sectors, which are off the terrain: {_names(outside)}."
        notices.append(Notice("sites-outside", facts, "Correct their positions, or add terrain."))
    ids = np.array(list(with_ids(sectors)))[known]
    if placement.skip_outside and (buried := _buried(kept, ground_m)).any() and not buried.all():
        facts = f"Left out {buried.sum()} sectors that lie under the terrain: {_names(_among(kept, buried))}."
        notices.append(Notice("sites-outside", facts, "Correct their height_amsl_m."))
        ids, kept, ground_m = ids[~buried], _among(kept, ~buried), ground_m[~buried]
    if buildings:
        kept = _on_roofs(kept, dem, buildings, notices)
    kept = on_ground(kept, ground_m, notices)
    notices += _ground_notices(kept, ground_m, dem.resolution_m)
    if placement.snap_m:
        kept, ground_m, moves = _snap(kept, ground_m, dem, placement.snap_m)
        notices += moves
    if buildings:
        notices += _inside_notices(kept, ground_m, buildings)
    return Placed(ids.tolist(), kept, ground_m, notices)


def _names(sectors: Sequence[Sector]) -> str:
    return listed([f"'{sector.name}'" for sector in sectors])


def _among(sectors: Sequence[Sector], chosen: Array) -> list[Sector]:
    return [sectors[index] for index in np.flatnonzero(chosen).tolist()]


def _amsl_m(sectors: Sequence[Sector]) -> Floats:
    """NaN for the sectors whose height above the ground is known."""
    return np.array([s.height_amsl_m if math.isnan(s.height_m) else None for s in sectors], float)


def _buried(sectors: Sequence[Sector], ground_m: Floats) -> Array:
    return _amsl_m(sectors) < ground_m - _DEM_ERROR_M


def _on_roofs(sectors: Sequence[Sector], dem: Dem, buildings: Buildings, notices: list[Notice]) -> list[Sector]:
    """Add the roof's height to those that count from it. A position may miss its building by a few metres."""
    wanted = [index for index, sector in enumerate(sectors) if sector.height_above_roof_m is not None]
    standing = list(sectors)
    if not wanted:
        return standing
    distance_m, bearing_deg = np.meshgrid(_ROOF_SEARCH_M, np.arange(0.0, 360, 22.5), indexing="ij")
    lat, lon = np.repeat([(sectors[index].lat, sectors[index].lon) for index in wanted], distance_m.size, axis=0).T
    lon, lat, _ = ELLIPSOID.fwd(lon, lat, np.resize(bearing_deg, len(lat)), np.resize(distance_m, len(lat)))
    by_distance_m = buildings.roofs_at(lat, lon, dem.heights_at(lat, lon)).reshape(-1, *distance_m.shape).max(axis=2)
    beside = []
    for index, roofs_m in zip(wanted, by_distance_m, strict=True):
        if roofs_m.any():
            height_m = round(float(roofs_m[roofs_m > 0][0]) + sectors[index].stated_height_m, 2)
            standing[index] = replace(sectors[index], height_m=height_m)
            beside += [] if roofs_m[0] else [sectors[index]]
    if beside:
        facts = f"The position of {_names(beside)} is just beside a building, whose roof is taken."
        notices.append(Note("roof-nearby", facts))
    return standing


def _without_roofs(sectors: Sequence[Sector], notices: list[Notice]) -> Sequence[Sector]:
    """Deal with those whose height counts from a roof that was not found."""
    lacking = [sector for sector in sectors if sector.height_above_roof_m is not None and math.isnan(sector.height_m)]
    if not lacking:
        return sectors
    facts = (
        f"The height of {_names(lacking)} counts from a roof, but no building is known within {_ROOF_SEARCH_M[-1]:g} m"
    )
    remedy = "Put the position on the roof, or give the height above the ground as height_m."
    remedy += " Roofs are known only from --buildings or --surface."
    if not all(sector.spare_height_m for sector in lacking):
        raise InputError(f"{facts}. {remedy}")
    notices.append(Notice("column-ignored", f"{facts}, so the height for all rows is used.", remedy))
    spared = {id(sector): sector.above_ground(sector.spare_height_m or 0) for sector in lacking}
    return [spared.get(id(sector), sector) for sector in sectors]


def _inside_notices(sectors: Sequence[Sector], ground_m: Floats, buildings: Buildings) -> Iterator[Notice]:
    lat, lon, height_m = np.array([(sector.lat, sector.lon, sector.height_m) for sector in sectors]).T
    roof_m = buildings.roofs_at(lat, lon, ground_m)
    if (inside := height_m < roof_m).any():
        example = f"{height_m[inside][0]:g} m up, under a top of {roof_m[inside][0]:.3g} m"
        where = "inside a building" if buildings.tells_trees_apart else "inside a building or a tree"
        facts = f"The antenna of {_names(_among(sectors, inside))} is {where} ({example}), which blocks its paths."
        remedy = "If it is on the roof, give height_above_roof_m in place of height_m. Otherwise correct its position."
        yield Notice("mast-in-building", facts, remedy)


def on_ground(sectors: Sequence[Sector], ground_m: Floats, notices: list[Notice]) -> list[Sector]:
    """The sectors, each with its height above this ground. Heights that look mistaken are added to `notices`."""
    sectors = _with_spare_heights(_without_roofs(sectors, notices), ground_m, notices)
    mast_m, standing = _amsl_m(sectors) - ground_m, list(sectors)
    if (is_buried := _buried(sectors, ground_m)).any():
        buried = _among(sectors, is_buried)
        skip = "" if is_buried.all() else " To leave these sectors out, give --skip-outside."
        raise InputError(
            f"{_names(buried)} would lie under the terrain: {buried[0].origin or buried[0].name} has height_amsl_m "
            f"{buried[0].height_amsl_m:g}, where the ground is at {ground_m[is_buried][0]:.0f} m. If the heights are "
            f"above the ground, give them as height_m.{skip}"
        )
    for index in np.flatnonzero(~np.isnan(mast_m)).tolist():
        standing[index] = replace(sectors[index], height_m=max(round(float(mast_m[index]), 2), _LOWEST_MAST_M))
    if low := _among(sectors, mast_m < _LOWEST_MAST_M):
        taken = f"{_LOWEST_MAST_M:g} m above the ground is taken"
        facts = f"The height above sea level of {_names(low)} is about that of the terrain, so {taken}."
        notices.append(Notice("height-raised", facts, "If it is the ground's height, leave it out and give height_m."))
    notices += _height_notices(standing, ground_m)
    return standing


def _with_spare_heights(sectors: Sequence[Sector], ground_m: Floats, notices: list[Notice]) -> Sequence[Sector]:
    """A column of heights above sea level that was not asked for yields to --height-m, if it buries an antenna."""
    buried = _among(sectors, _buried(sectors, ground_m))
    if not any(sector.spare_height_m for sector in buried):
        return sectors
    facts = f"The list's heights above sea level put {_names(buried)} underground, so the height for all rows is used."
    notices.append(Notice("column-ignored", facts, "Correct them, or leave them out with --ignore-column."))
    return [
        replace(sector, height_m=sector.spare_height_m, height_amsl_m=None)
        if sector.spare_height_m and math.isnan(sector.height_m)
        else sector
        for sector in sectors
    ]


def _height_notices(sectors: Sequence[Sector], ground_m: Floats) -> Iterator[Notice]:
    """Of sectors that stand on this ground: masts that are too tall, or whose heights follow the ground's."""
    height_m = np.array([sector.height_m for sector in sectors])
    from_sea = np.array([sector.height_amsl_m is not None for sector in sectors])
    from_ground = ~from_sea & np.array([sector.height_above_roof_m is None for sector in sectors])
    alike = (height_m >= _TALL_MAST_M) & (height_m >= 0.9 * ground_m) & (ground_m >= 0.6 * height_m)
    if _follow_ground(height_m[from_ground], ground_m[from_ground]):
        alike[:] = True
    if (suspect := alike & from_ground).any():
        names, example = _names(_among(sectors, suspect)), f"{height_m[suspect][0]:g} m on {ground_m[suspect][0]:.0f} m"
        facts = f"The mast of {names} is about as high as its ground lies above the sea ({example})."
        yield Notice("height-like-altitude", facts, "If that is a height above sea level, give it as height_amsl_m.")
    broadcasts = np.array([sector.eirp_dbm >= _BROADCAST_EIRP_DBM for sector in sectors])
    most_m = np.where(broadcasts, _TALLEST_MAST_M, np.where(from_sea, _TALLEST_FROM_ALTITUDE_M, _TALLEST_USUAL_M))
    for chosen in (from_sea, from_ground & ~alike):
        if (tall := chosen & (height_m > most_m)).any():
            yield _too_tall(_among(sectors, tall), ground_m[tall])


def _follow_ground(height_m: Floats, ground_m: Floats) -> bool:
    """Whether the heights of several masts rise and fall with the ground, as altitudes do even in lowland."""
    if len(distinct(ground_m)) < 4 or np.ptp(ground_m) < 2 * _DEM_ERROR_M:
        return False
    height_m, ground_m = np.unique([height_m, ground_m], axis=1)
    above_m = height_m - ground_m
    return bool(above_m.min() > -_DEM_ERROR_M and above_m.std() < 0.5 * min(height_m.std(), ground_m.std()))


def _too_tall(sectors: Sequence[Sector], ground_m: Floats) -> Notice:
    """The sectors all have their heights above the sea, or all above the ground."""
    names = listed([*dict.fromkeys(f"'{sector.name}' ({sector.height_m:,.0f} m)" for sector in sectors)])
    than = "any built" if min(sector.height_m for sector in sectors) > _TALLEST_MAST_M else "such radios have"
    if sectors[0].height_amsl_m is None:
        remedy = "If the height is in feet, put (ft) in its header. If it is above sea level, give it as height_amsl_m."
        return Notice("tall-mast", f"These masts are taller than {than}: {names}.", remedy)
    remedy = "Correct the height or the position, or give the height above the ground as height_m."
    in_feet_m = np.array([sector.height_amsl_m for sector in sectors], float) * FOOT_M - ground_m
    if ((in_feet_m > -_DEM_ERROR_M) & (in_feet_m < _TALLEST_FROM_ALTITUDE_M)).all():
        remedy += " They would fit the terrain in feet: for that, give --column height_amsl_ft=HEADER."
    return Notice("tall-mast", f"Their heights above sea level make masts taller than {than}: {names}.", remedy)


def _ground_notices(sectors: Sequence[Sector], ground_m: Floats, resolution_m: float) -> list[Notice]:
    """Where the list tells the ground's height, it checks the position, the unit and the terrain at once."""
    listed_m = np.array([sector.listed_ground_m for sector in sectors], float)
    height_m = np.array([sector.height_m for sector in sectors])
    error_m = _GROUND_ERROR_M + resolution_m / 2  # a coarse DEM flattens summits

    def differ(listed_m: Floats) -> Array:  # the list may mean the top of the mast
        return np.asarray((listed_m < ground_m - error_m) | (listed_m > ground_m + error_m + height_m))

    if not (odd := differ(listed_m)).any():
        return []
    facts = (
        f"The list puts the ground of {_names(_among(sectors, odd))} at another height than the terrain "
        f"has ({listed_m[odd][0]:.0f} m and {ground_m[odd][0]:.0f} m), and the terrain's is used."
    )
    remedy = "Check the position and the DEM's unit, or leave that column out with --ignore-column."
    if not differ(listed_m * FOOT_M).any():
        remedy = "They agree if the list is in feet. Put (ft) in that header, and in the mast's if it is in feet too."
    return [Notice("ground-differs", facts, remedy)]


def _off_the_terrain(outside: list[Sector], dem: Dem, can_skip: bool) -> str:
    shown = outside[:MAX_PROBLEMS_SHOWN]
    lat, lon = np.array([s.lat for s in outside]), np.array([s.lon for s in outside])
    lines = [
        f"{sector.origin + ': ' if sector.origin else ''}'{sector.name}' at {sector.lat:.10g}, {sector.lon:.10g}.{hint}"
        for sector, hint in zip(shown, position_hints(lat[: len(shown)], lon[: len(shown)], dem), strict=True)
    ]
    if len(outside) > len(shown):
        lines.append(f"and {len(outside) - len(shown)} more")
    count = "1 site is" if len(outside) == 1 else f"{len(outside)} sites are"
    if extent := dem.extent():
        head = f"{count} off the terrain or in a void of {dem.describe()}, which spans {extent}:"
        remedy = f"add terrain for {dem.name_missing(lat, lon)}"
    else:
        head = f"{count} off the terrain, where {dem.describe()} has no land:"
        remedy = "give --missing sea for sites at sea"
    skip = ", or give --skip-outside" if can_skip else ""
    return "\n  ".join([head, *lines]) + f"\nCorrect the position, or {remedy}{skip}."


def position_hints(lat: Floats, lon: Floats, dem: Dem) -> list[str]:
    """For each place, the simplest correction that lands on the terrain."""
    hints = np.full(len(lat), "", object)
    for words, swapped, lat_sign, lon_sign in _CORRECTIONS:
        new_lat, new_lon = lat_sign * (lon if swapped else lat), lon_sign * (lat if swapped else lon)
        tried = np.flatnonzero((hints == "") & (np.abs(new_lat) <= 90))
        for i in tried[~np.isnan(dem.ground_at(new_lat[tried], new_lon[tried]))]:
            hints[i] = f" With {words} ({new_lat[i]:.10g}, {new_lon[i]:.10g}) it would be on the DEM."
    return list(hints)


def _snap(
    sectors: list[Sector], ground_m: Floats, dem: Dem, snap_m: float
) -> tuple[list[Sector], Floats, list[Notice]]:
    """Move each mast to the highest post within reach, if that is higher than where it stands."""
    masts = {(sector.lat, sector.lon): float(height_m) for sector, height_m in zip(sectors, ground_m, strict=True)}
    for sector in sectors:
        if sector.height_above_roof_m is not None:  # it stays on its building
            masts.pop((sector.lat, sector.lon), None)
    summits = {place: dem.summit(*place, snap_m, height_m + LEAST_GAIN_M) for place, height_m in masts.items()}
    tops = {place: top for place, top in summits.items() if top}
    if not tops:
        return sectors, ground_m, []
    moved = [
        replace(s, lat=top[0], lon=top[1], height_amsl_m=None) if (top := tops.get((s.lat, s.lon))) else s
        for s in sectors
    ]
    new_ground_m = dem.heights_at(np.array([s.lat for s in moved]), np.array([s.lon for s in moved]))
    furthest_m = max(ELLIPSOID.inv(lon, lat, top[1], top[0])[2] for (lat, lon), top in tops.items())
    facts = (
        f"Moved {len(tops)} of {len(masts)} sites to higher ground, by up to {furthest_m:.0f} m across "
        f"and {np.max(new_ground_m - ground_m):.0f} m up."
    )
    return moved, new_ground_m, [Note("sites-snapped", facts)]
