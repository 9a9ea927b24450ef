"""From the numbers in a raster to heights in metres, without the nodata that a resampling took for a height.

Blending with a value such as -9999 leaves pits of kilometres along the edge of the data, and a cubic kernel adds
spikes beside them. A *smear* is a post that no terrain has: a narrow pit below all land, or a needle on the edge of a
void. It becomes a void, and so do the steep or deep posts that are joined to it. Cliffs, walls and summits stay.
"""

import re
from collections.abc import Callable

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Window
from covermap.errors import InputError
from covermap.terrain.rasters.band import RasterBand
from covermap.terrain.rasters.mosaic import Mosaic
from covermap.terrain.rasters.seafloor import DEEPEST_M, LOWEST_LAND_M, spread

SMEAR = -np.inf  # stands for one until `read_without_smears` has seen it
_REACH_POSTS = 32  # the ringing is two source pixels wide, so this allows for a tenfold refinement and more
_RIM_POSTS = 3  # one that is voided beside a steep one, that one's neighbour, and the neighbour's that tells a smear

FOOT_M, _US_FOOT_M = 0.3048, 1200 / 3937
_UNITS_M = (
    (r"m|met(er|re)s?|m ?(a\.?m?\.?s\.?l\.?|above.*)|met(er|re)s? .*", 1.0),
    (r"(ft|foot|feet)[ _-]?us|us[ _-]?(survey[ _-]?)?(ft|foot|feet)", _US_FOOT_M),
    (r"(international )?(ft|foot|feet)", FOOT_M),
    (r"dm|decimet(er|re)s?", 0.1),
    (r"cm|centimet(er|re)s?", 0.01),
    (r"mm|millimet(er|re)s?", 0.001),
)
_NO_UNIT = ("", "unknown", "none", "unspecified", "elevation", "height")
_HIGHEST_M = 8900.0  # Everest, with some room
# What files use for "no data", often without saying so. A file that names its own value is believed about -999.
_BLANKS = (-32768.0, -32767.0, -9999.0, 9999.0, 32767.0, 65535.0)
_UNTAGGED_BLANKS = (*_BLANKS, -999.0)
_MAX_SPIKES = 8  # more different heights than this above Everest are no accident


def find_smears(height_m: Floats, pixel_m: float) -> Bools | None:
    """Among one tile's heights, with NaN for its nodata. None where there can be none."""
    if height_m.min() >= LOWEST_LAND_M:
        return None
    pit_m, needle_m = max(100.0, 4 * pixel_m), max(500.0, 10 * pixel_m)
    smears = np.zeros(height_m.shape, bool)
    # Only a post in or beside a void or a pit can be one.
    near = np.flatnonzero(spread(~(height_m >= LOWEST_LAND_M)) & ~np.isnan(height_m))
    for down, across in ((1, 0), (0, 1)):
        row, col = np.divmod(near, height_m.shape[1])
        inner = (row >= down) & (row < height_m.shape[0] - down) & (col >= across) & (col < height_m.shape[1] - across)
        row, col = row[inner], col[inner]
        before_m, own_m, after_m = (height_m[row + step * down, col + step * across] for step in (-1, 0, 1))
        with np.errstate(invalid="ignore", over="ignore"):
            steep = np.minimum(np.abs(own_m - before_m), np.abs(own_m - after_m)) > pit_m
            lower_m, rise_m = np.minimum(before_m, after_m), own_m - np.fmin(before_m, after_m)
        is_untagged_nodata = (own_m < DEEPEST_M) & (lower_m >= LOWEST_LAND_M)
        in_pit = steep & (np.minimum(lower_m, own_m) < LOWEST_LAND_M) & ~is_untagged_nodata
        by_void = np.isnan(lower_m) & ((rise_m > needle_m) | ((own_m < -pit_m) & (np.abs(rise_m) > pit_m)))
        smears[row, col] |= in_pit | by_void
    return smears if smears.any() else None


def read_without_smears(read: Callable[[Window], Floats], pixel_m: float, window: Window) -> Floats:
    """The heights, with NaN for the smears that `read` marks and for their ringing. The window changes none."""
    steep_m, near = max(5.0, 2 * pixel_m), window.grown(_RIM_POSTS)
    height_m = read(near)
    rims = (np.array([lines[:_RIM_POSTS], lines[-_RIM_POSTS:]]) for lines in (height_m, height_m.T))
    steps_m = (np.abs(np.diff(rim, axis=axis)).max() for rim in rims for axis in (1, 2))
    # Ringing from a smear outside the window would have to cross its rim.
    if height_m.min() >= LOWEST_LAND_M and max(steps_m) <= steep_m:
        return height_m[window.within(near)]
    wide = near.grown(_REACH_POSTS)
    height_m = read(wide)
    spoilt = height_m == SMEAR
    if spoilt.any():
        passable = (height_m < LOWEST_LAND_M) | _steep(height_m, steep_m)
        passable |= np.isnan(height_m) & spread(passable)  # a spike above all mountains is a void already
        for _ in range(_REACH_POSTS):
            spoilt = spread(spoilt) & passable
        height_m[spread(spoilt)] = np.nan
    return height_m[window.within(wide)]


def _steep(height_m: Floats, steep_m: float) -> Bools:
    """The posts that are so much above or below one of their four neighbours."""
    steep = np.zeros(height_m.shape, bool)
    for heights_m, marked in ((height_m, steep), (height_m.T, steep.T)):
        with np.errstate(invalid="ignore"):
            step = np.abs(np.diff(heights_m, axis=0)) > steep_m
        marked[:-1] |= step
        marked[1:] |= step
    return steep


def unit_named(text: str) -> float | None:
    """In metres."""
    name = text.strip().lower()
    return next((size_m for pattern, size_m in _UNITS_M if name and re.fullmatch(pattern, name)), None)


def height_unit_m(raster: RasterBand, stated: str | None, option: str = "dem") -> float:
    """The unit of a raster's heights: as the user states it, or else the band, or else the CRS."""
    if raster.paletted and not stated:
        raise InputError(
            f"{raster.name} has a colour table, so holds classes. If they are heights, give --{option}-unit m."
        )
    unit = stated or raster.unit
    if unit.strip().lower() not in _NO_UNIT:
        if (size_m := unit_named(unit)) is None:
            raise InputError(
                f"{raster.name} holds values in '{unit}'. If they are heights, give --{option}-unit m or ft."
            )
        return size_m
    if raster.reference.height_unit_m:
        return raster.reference.height_unit_m
    if not raster.reference.geographic and abs(raster.reference.unit - FOOT_M) < 0.001:
        raise InputError(
            f"{raster.name} has coordinates in feet and does not state the unit of its heights. "
            f"Give --{option}-unit ft, us-ft or m."
        )
    return 1.0


def blank_out(raster: RasterBand, values: Array, blanks: tuple[float, ...] = ()) -> tuple[float, float]:
    """Put NaN for the tile's nodata and for `blanks`, in float32. Returns the range of the values before that."""
    low, high = float(values.min()), float(values.max())
    if np.isnan(low):
        low, high = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
    with np.errstate(over="ignore"):
        stored = np.array(blanks if raster.nodata is None else (*blanks, raster.nodata), np.float32)
    for blank in set(stored.tolist()):
        if low <= blank <= high:
            values[values == blank] = np.nan
    return low, high


def to_metres(raster: RasterBand, values: Array, stated_unit: str | None, stated_nodata: float | None) -> None:
    """In place, with NaN for what is no height, and `SMEAR` where nodata has been blended into the heights."""
    unit_m = height_unit_m(raster, stated_unit)
    scale, offset_m = raster.scale * unit_m, raster.offset * unit_m
    blanks: tuple[float, ...] = _UNTAGGED_BLANKS if raster.nodata is None else _BLANKS
    if (scale, offset_m) != (1, 0):  # 9999 ft or 32767 cm is an ordinary height
        blanks = (-32768.0, -32767.0, -9999.0) if raster.nodata is None and raster.scale == 1 else ()
    ends = blank_out(raster, values, blanks if stated_nodata is None else (*blanks, stated_nodata))
    if (scale, offset_m) != (1, 0):
        with np.errstate(over="ignore"):
            values *= np.float32(scale)
            values += np.float32(offset_m)
    smears = find_smears(values, Mosaic(raster).pixel_m[1])
    if not all(DEEPEST_M <= end * scale + offset_m <= _HIGHEST_M for end in ends):
        too_high = np.unique(values[values > _HIGHEST_M])
        is_ringing = smears is not None and (values[smears] < 0).any()
        if len(too_high) > _MAX_SPIKES and not is_ringing:
            raise InputError(
                f"{raster.name} has heights of up to {too_high[-1]:.0f} m, above any mountain. If they are in feet, "
                "give --dem-unit ft. Otherwise it is not a DEM in metres, or was resampled with its nodata as a height."
            )
        values[(values > _HIGHEST_M) | (values < DEEPEST_M)] = np.nan
    if smears is not None:
        values[smears] = SMEAR
