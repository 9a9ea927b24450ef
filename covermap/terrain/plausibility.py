"""Rasters that can be read, but which their own look or the other rasters contradict.

The signs are drawn from the headers and from a glance around a few masts, so they cost the start almost nothing.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Window, distinct
from covermap.common.lazy import regex
from covermap.errors import InputError, Note, Notice
from covermap.project.legend import Legend
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.band import RasterBand
from covermap.terrain.rasters.units import FOOT_M

_NOTABLE_SHARE = 0.03
_TALL_FOREST_M = 85.0  # only single trees of a few groves are taller
TALL_TOWN_M = 80.0  # the median building of no town is taller
_CLOSED_CANOPY_M = 25.0  # even a dense forest has gaps that are lower
_MOST_SUNK_SHARE = 0.25
_FEWEST_SAMPLES = 20
_MOST_CODES = 4  # that a canopy raster would have beside its heights
_ABOVE_ANY_TIDE_M = 20.0
_STEEPEST_WATER = 0.03  # rapids, and a DEM's noise on a lake
_SEA = regex(r"(?i)\b(sea|ocean|marine|coastal lagoons?|estuar(y|ies))\b")
_PICTURE_NAME = regex(r"(?i)hill_?shade|shaded_?relief|schummerung|ombrage|(?<![a-z])(slope|aspect)$")
_CANOPY_NAME = regex(r"(?i)(?<![a-z])(chm|ndsm|ndom|cdsm|(canopy|tree|forest)_?heights?)(?![a-z])")
_GROUND_NAME = regex(r"(?i)(?<![a-z])(dem|dtm|dgm|elev|terrain|ground)")


def glances(masts: Sequence[Grid], pixel_m: float, pixels: int, most_cells: int) -> Iterator[Grid]:
    """Equal grids, up to so many pixels wide, around the middles of the masts' squares and within their circles."""
    side = min(pixels * pixel_m, *(0.7 * square.window.width * square.cell_size for square in masts))
    cells = int(np.clip(side / pixel_m, 2, most_cells))
    for square in masts:
        window = square.window
        x, y = square.xy(np.array(window.row + window.height / 2), np.array(window.col + window.width / 2))
        yield Grid(square.crs, side / cells, float(x) - side / 2, float(y) + side / 2, Window(0, 0, cells, cells))


def doubt_of_dem(rasters: Sequence[RasterBand], height_m: Floats, pixel_m: float, is_surface: bool) -> Notice | None:
    """`height_m` is neighbouring posts, [glances, rows, columns], and may be empty."""
    height_m = np.where(np.isinf(height_m), np.nan, height_m)
    steps_m = np.abs(np.diff(height_m))
    steps_m, known_m = steps_m[np.isfinite(steps_m)], height_m[np.isfinite(height_m)]
    name, sign = rasters[0].name, ""
    if known_m.size and all(raster.dtype == "uint8" and raster.scale == 1 and not raster.unit for raster in rasters):
        # A hillshade has level ground at 255 sin(45 degrees), and classes change in jumps.
        jumps_m = steps_m[steps_m > 0]
        if 170 <= np.median(known_m) <= 190 or (jumps_m.size and np.median(jumps_m) > max(2, pixel_m / 10)):
            sign = "holds only bytes, which look like a shaded picture or like classes"
    if steps_m.size and not is_surface and known_m.max() < _TALL_FOREST_M and np.mean(abs(known_m) < 0.5) > 0.1:
        raised_m = known_m[known_m > 1]
        if len(np.unique(raised_m)) > 8 and np.sum(steps_m > max(3, pixel_m / 5)) > 0.15 * raised_m.size:
            sign = "jumps between 0 m and the height of trees or roofs, as heights above the ground do"
    for raster in rasters:
        stem = Path(raster.name).stem
        if _PICTURE_NAME.search(stem) or (_CANOPY_NAME.search(stem) and not _GROUND_NAME.search(stem)):
            name, sign = raster.name, "is named like something other than the ground's height"
    if not sign:
        return None
    remedy = "Give the heights above sea level as dem. If these are they, --dem-unit m says so."
    return Notice("dem-doubtful", f"{name} is taken as the terrain, but {sign}.", remedy)


def doubt_of_canopy(name: str, canopy_m: Floats, is_code: Bools, ground_m: Floats) -> Notice | None:
    """`is_code` is where a value is not taken as a height. `ground_m` is NaN where it was not looked at."""
    known, codes = ~np.isnan(canopy_m), np.unique(canopy_m[is_code])
    tall_m = canopy_m[(canopy_m > _TALL_FOREST_M) & ~is_code]
    if _follows_ground(canopy_m, ground_m):
        facts = f"The canopy {name} follows the terrain, so it holds heights above sea level, and not those of trees."
        remedy = "Leave it out; or if it is a surface model, give it as --surface."
        return Notice("canopy-doubtful", facts, remedy)
    if tall_m.size > 0.002 * known.sum() or len(codes) > _MOST_CODES:
        highest_m = np.nanmax(canopy_m)
        facts = f"The canopy {name} has heights of up to {highest_m:g} m near the sites, which no forest reaches."
        remedy = (
            "If those are codes, name them with --canopy-nodata. If the raster is not in metres, give --canopy-scale, "
            "such as 0.3048 for feet. If it is the tree cover in percent, leave it out."
        )
        return Notice("canopy-doubtful", facts, remedy)
    if len(codes):
        listed = ", ".join(f"{code:g}" for code in codes)
        return Note("canopy-codes", f"In the canopy {name}, these are taken as codes and not as trees: {listed}.")
    return None


def _follows_ground(height_m: Floats, ground_m: Floats) -> bool:
    """A surface model lies on the ground in the open, and nowhere below it."""
    known = ~np.isnan(height_m)
    above_m = (height_m - ground_m)[known & (ground_m > 3)]
    return bool(above_m.size > known.sum() / 2 and np.mean(above_m > -2) > 0.98 and np.mean(abs(above_m) < 1) > 0.2)


def doubt_of_surface(name: str, surface_m: Floats, ground_m: Floats, ground_pixel_m: float) -> Notice | None:
    """Raises for a surface that cannot belong to this ground. Either is NaN where it is not known."""
    known = ~np.isnan(surface_m + ground_m)
    if known.sum() < _FEWEST_SAMPLES:
        return None
    surface_m, ground_m = surface_m[known], ground_m[known]
    error_m = 2 + ground_pixel_m / 10  # a coarse ground model cuts through banks and hollows
    sunk_share, lowest_m = np.mean(surface_m < ground_m - error_m), np.percentile(surface_m - ground_m, 2)
    standing_share = np.mean(surface_m > ground_m + error_m)
    # With the two swapped, the houses of a village are a few pits, and nothing stands up.
    is_sunk = sunk_share > _MOST_SUNK_SHARE or sunk_share > max(_NOTABLE_SHARE, 10 * standing_share)
    if not is_sunk and lowest_m <= error_m:
        return None

    def meets(top_m: Floats) -> bool:  # as it does in the open
        return bool(np.mean(abs(top_m - ground_m) < error_m) > 0.2 and np.mean(top_m < ground_m - error_m) < 0.05)

    if np.mean(abs(surface_m) < 1) > 0.2 and np.median(ground_m) > error_m:
        remedy = "It seems to hold heights above the ground: give it as --buildings."
    elif meets(surface_m - lowest_m):
        remedy = "Their vertical datums probably differ, as the ellipsoid and the geoid do. Convert one in a GIS."
    elif meets(surface_m * FOOT_M):
        remedy = "Its unit seems to be the foot: give --surface-unit ft."
    elif meets(surface_m / FOOT_M):
        remedy = "The unit of the ground seems to be the foot: give --dem-unit ft."
    elif standing_share < 0.02:
        remedy = "Check that --dem and --surface are not swapped, and that both have the same datum, unit and CRS."
    else:
        remedy = "Check that both have the right CRS, and the same vertical datum and unit."
    if is_sunk:
        depth_m = np.median((ground_m - surface_m)[surface_m < ground_m - error_m])
        where = f"by about {depth_m:.0f} m, at {sunk_share:.0%} of the places looked at"
        facts = f"The surface {name} lies below the ground, {where}."
        if sunk_share > _MOST_SUNK_SHARE:
            raise InputError(f"{facts} {remedy}")
        return Notice("buildings-doubtful", facts, remedy)
    facts = f"The surface {name} meets the ground nowhere: it lies {lowest_m:.0f} m or more above it."
    if lowest_m > _CLOSED_CANOPY_M:
        raise InputError(f"{facts} {remedy}")
    return Notice("buildings-doubtful", facts, remedy)


def doubt_of_building_heights(name: str, height_m: Floats, ground_m: Floats) -> Notice | None:
    """Raises for heights above sea level."""
    if _follows_ground(height_m, ground_m):
        raise InputError(
            f"The buildings raster {name} follows the terrain, so its heights are above sea level, and not above the "
            "ground. Give it as --surface."
        )
    built_m = height_m[height_m > 0]
    if len(np.unique(built_m)) > 8 and np.median(built_m) > TALL_TOWN_M:
        facts = f"Half the buildings of {name} are over {np.median(built_m):.0f} m tall, as in no town."
        remedy = "Give --buildings-unit or, if these are heights above sea level, give the raster as --surface."
        return Notice("buildings-doubtful", facts, remedy)
    if len(built_m) >= _FEWEST_SAMPLES and built_m.max() == built_m.min() == 1:
        facts = f"{name} holds only 0 and 1, so it says where buildings are, and not how tall."
        return Notice("buildings-doubtful", facts, "Multiply it by their usual height, or give footprints.")
    return None


def doubt_of_classes(name: str, legend: Legend, classes: Array, ground_m: Floats, cell_m: float) -> Notice | None:
    """`classes` are as in `Cover`, [glances, rows, columns]."""
    codes = sorted(legend.classes)
    kinds = [legend.classes[code] for code in codes]
    water = np.array([False, *(kind.water for kind in kinds)])[classes]
    sea = np.array([False, *(kind.water and bool(_SEA.search(kind.name)) for kind in kinds)])[classes]
    high_sea_m = ground_m[sea & (ground_m > _ABOVE_ANY_TIDE_M)]
    on_water = water[..., 1:] & water[..., :-1]
    sloping = on_water & (np.abs(np.diff(ground_m)) > _STEEPEST_WATER * cell_m) & (ground_m[..., 1:] > 2)
    met = {codes[number - 1] for number in distinct(classes).tolist() if number}
    if high_sea_m.size > max(_NOTABLE_SHARE * classes.size, sea.sum() / 2):
        sign = f"it has sea where the terrain is about {np.median(high_sea_m):.0f} m high"
    elif sloping.sum() > max(_NOTABLE_SHARE * classes.size, on_water.sum() / 2):
        sign = "its water lies on the terrain's slopes"
    elif len(met) > 1 and met <= {10, 20, 30, 40} and legend.name.startswith("CORINE"):
        sign = "all its codes are those of WorldCover"
    else:
        return None
    facts = f"Read with the legend '{legend.name}', the land cover {name} does not fit: {sign}."
    remedy = "Check the legend, that both rasters have the right CRS, and that the terrain is in metres above the sea."
    return Notice("land-cover-doubtful", facts, remedy)
