"""Rasters of one setting that cover the same ground, or meet along a seam, and say different things of it.

Only headers are looked at to find the pairs. A bounded number of them is then sampled, those of every kind of file
first, so thousands of tiles cost no more than a few dozen.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from covermap.common.arrays import Bools, Floats
from covermap.errors import InputError, Notice, refuse
from covermap.terrain.grids.grid import WGS84, Grid, convert
from covermap.terrain.rasters.band import RasterBand
from covermap.terrain.rasters.mosaic import Clean, Mosaic, mosaics_of
from covermap.terrain.rasters.sampling import Coordinates, read_nearest
from covermap.terrain.rasters.units import FOOT_M

MOST_PAIRS = 64  # that are sampled
_MOST_PARTNERS = 12  # of one raster
_MOST_NAMED = 5
_SPOT_PIXELS, _SPOT_POINTS = 128, 48  # points lie in spots, so that few blocks of a large file are decoded
_MOST_SPOTS, _SPOTS_IN_ALL = 32, 128
_FEWEST_POINTS = 5
_MARGIN_SHARE = 0.2  # of the smaller raster
_ALIKE_PIXELS = 2.5  # rasters whose pixels differ more are taken for different surveys, which never quite agree
_SAME_SURFACE_M = 3.0
_MOST_TOLERANCE_M = 25.0
_TREES_M = 15.0  # by which the surface of one source may lie above the ground of another


class _Contact(IntEnum):
    WHOLE = 0
    MARGIN = 1
    SEAM = 2


@dataclass(frozen=True)
class _Pair:
    first: int
    second: int
    contact: _Contact
    box: Floats  # west, south, east, north of what they share
    pixels: tuple[float, float]  # of the two, in the box's unit


def check_overlaps(
    rasters: Sequence[RasterBand], sources: Sequence[int], area: Grid, option: str, clean: Clean
) -> list[Notice]:
    """Refuse rasters of one source that disagree within an area, as nothing says which of them is meant.

    `sources` numbers each raster's place in the setting's list. Between those, and along seams, heights of the ground
    that differ grossly are a warning.
    """
    if len(rasters) < 2:
        return []
    crs = rasters[0].reference.crs if len({raster.reference.crs for raster in rasters}) == 1 else WGS84
    # What lies beneath another source is not downloaded for a look.
    pairs = [
        pair
        for pair in _pairs(rasters, crs, area)
        if (sources[pair.first] == sources[pair.second] and pair.contact is not _Contact.SEAM)
        or (option == "dem" and not (rasters[pair.first].remote or rasters[pair.second].remote))
    ]
    pairs = _most_telling(pairs, rasters)
    spots = min(_MOST_SPOTS, _SPOTS_IN_ALL // max(sum(pair.contact is _Contact.WHOLE for pair in pairs), 1))
    problems, steps = [], []
    for pair in pairs:
        first, second = rasters[pair.first], rasters[pair.second]
        try:
            samples = _Samples(first, second, pair, crs, spots if pair.contact is _Contact.WHOLE else 2, clean)
        except InputError:
            continue  # the run reports a damaged file if it needs it
        if sources[pair.first] != sources[pair.second] or pair.contact is _Contact.SEAM:
            if step := samples.gross_step():
                steps.append(f"{first.name} and {second.name} differ by {step}")
        elif difference := samples.other_classes() if option == "clutter" else samples.other_heights():
            problems.append(
                f"{first.name} and {second.name} cover the same ground and disagree: {difference}. Name only the one "
                f"that is meant, or give --{option} for each, the better one first."
                + (samples.zeros_hint() if option == "dem" else "")
            )
    refuse(option, problems[:_MOST_NAMED])
    if not steps:
        return []
    more = f", and so do {len(steps) - 1} more pairs" if len(steps) > 1 else ""
    facts = f"Where they meet, {steps[0]}{more}. That makes a cliff in the terrain."
    return [Notice("terrain-step", facts, "Give rasters of the ground's height in one unit and above one datum.")]


def _pairs(rasters: Sequence[RasterBand], crs: str, area: Grid) -> Iterator[_Pair]:
    """Those that touch within the area, from west to east."""
    window = area.window
    row, col = np.meshgrid(np.linspace(0, window.height, 9) + window.row, np.linspace(0, window.width, 9) + window.col)
    x, y = convert(area.crs, crs, *area.xy(row.ravel(), col.ravel()))
    corners = _corners(rasters, crs)
    if crs == WGS84 or rasters[0].reference.geographic:
        x = x[0] + (x - x[0] + 180) % 360 - 180
        corners[0] -= 360 * np.round((corners[0].mean(axis=1, keepdims=True) - x[0]) / 360)
    low, high = corners.min(axis=2).T, corners.max(axis=2).T
    size = (high - low).prod(axis=1)
    pixel = np.sqrt(size / [raster.height * raster.width for raster in rasters])
    low, high = np.maximum(low, (x.min(), y.min())), np.minimum(high, (x.max(), y.max()))
    inside = np.flatnonzero((low < high).all(axis=1))
    inside = inside[np.argsort(low[inside, 0], kind="stable")]
    ends = np.searchsorted(low[inside, 0], high[inside, 0] + pixel[inside], "right")
    for place, (one, end) in enumerate(zip(inside.tolist(), ends.tolist(), strict=True)):
        others = inside[place + 1 : end]
        start, stop = np.maximum(low[one], low[others]), np.minimum(high[one], high[others])
        coarser = np.maximum(pixel[one], pixel[others])
        sides = (stop - start) / coarser[:, None]
        touching = np.flatnonzero((sides.min(axis=1) > -0.25) & (sides.max(axis=1) > 3))
        share = (stop - start).prod(axis=1) / np.minimum((high[one] - low[one]).prod(), size[others])
        # A large raster is held against all the tiles on it, but a pile of equals not each against each.
        smaller = size[others[touching]] < size[one] / 2
        equals = touching[~smaller][np.argsort(-share[touching[~smaller]], kind="stable")]
        touching = np.append(equals[:_MOST_PARTNERS], touching[smaller])
        for at in touching.tolist():
            other, box = int(others[at]), np.array([*start[at], *stop[at]])
            contact = _Contact.WHOLE if share[at] > _MARGIN_SHARE else _Contact.MARGIN
            if sides[at].min() < 2.5:  # SRTM's tiles share their outermost posts
                contact = _Contact.SEAM
            first, second = sorted((one, other))
            yield _Pair(first, second, contact, box, (pixel[first], pixel[second]))


def _corners(rasters: Sequence[RasterBand], crs: str) -> Floats:
    """[(x, y), rasters, 4]. NaN for a raster that lies nowhere in that CRS."""
    a, b, c, d, e, f = np.array([raster.transform[:6] for raster in rasters]).T[..., None]
    height, width = np.array([(raster.height, raster.width) for raster in rasters]).T[..., None]
    col, row = width * np.array([0, 1, 0, 1]), height * np.array([0, 0, 1, 1])
    corners = np.array([a * col + b * row + c, d * col + e * row + f])
    for own_crs in {raster.reference.crs for raster in rasters} - {crs}:
        own = np.array([raster.reference.crs == own_crs for raster in rasters])
        lon, lat = convert(own_crs, crs, *corners[:, own])
        with np.errstate(invalid="ignore"):
            corners[:, own] = lon[:, :1] + (lon - lon[:, :1] + 180) % 360 - 180, lat
    return np.where(np.isfinite(corners), corners, np.nan)


def _most_telling(pairs: Sequence[_Pair], rasters: Sequence[RasterBand]) -> list[_Pair]:
    """Some pairs of each kind of file and contact, spread over the area, and first those with a new raster."""
    kinds = [(re.sub(r"\d+", "", raster.name), raster.dtype, round(raster.transform.a, 9)) for raster in rasters]
    by_kind: dict[object, list[_Pair]] = {}
    for pair in pairs:
        by_kind.setdefault((pair.contact, kinds[pair.first], kinds[pair.second]), []).append(pair)
    ranked: list[tuple[bool, int, _Contact, int, _Pair]] = []
    for own in by_kind.values():
        # Steps of the golden ratio fill a list evenly, however few are taken.
        order = np.argsort(np.arange(len(own)) * 0.618034 % 1).tolist()
        seen: set[int] = set()
        for rank, pair in enumerate(own[at] for at in order):
            ranked.append((seen >= {pair.first, pair.second}, rank, pair.contact, len(ranked), pair))
            seen.update((pair.first, pair.second))
    return [entry[-1] for entry in sorted(ranked)[:MOST_PAIRS]]


class _Samples:
    """What two rasters say at the same points: there, and a pixel away on every side."""

    def __init__(self, first: RasterBand, second: RasterBand, pair: _Pair, crs: str, spots: int, clean: Clean) -> None:
        self._contact = pair.contact
        self._pixel_m = max(Mosaic(raster).pixel_m[1] for raster in (first, second))
        finer, coarser = sorted(pair.pixels)
        self._are_alike = coarser < _ALIKE_PIXELS * finer
        self._on_one_lattice = len(mosaics_of([first, second])) == 1
        low, sides = pair.box[:2], pair.box[2:] - pair.box[:2]
        spot = np.minimum(sides, max(_SPOT_PIXELS * finer, 8 * coarser))
        middles = np.repeat(_scattered(spots), _SPOT_POINTS, axis=0) * sides
        offsets = middles + (_scattered(len(middles)) - 0.5) * spot
        x, y = (low + sides - np.abs(sides - np.abs(offsets))).T  # folded back at the edges, which count no less
        is_exact = self._on_one_lattice and pair.contact is not _Contact.SEAM
        east, north = np.reshape(np.meshgrid(*[[0] if is_exact else [0, -1, 1]] * 2), (2, -1, 1))
        values = np.empty((2, len(east), len(x)))
        for raster, pixel, own in zip((first, second), pair.pixels, values, strict=True):
            step = max(pixel, coarser / 2)
            points = Coordinates(crs, (x + step * east).reshape(1, -1), (y + step * north).reshape(1, -1))
            own[:] = read_nearest(mosaics_of([raster]), points, clean).reshape(own.shape)
        values[np.isinf(values)] = np.nan
        needed = values if pair.contact is _Contact.SEAM else values[:, :1]
        self._values = values[..., (~np.isnan(needed)).any(axis=1).all(axis=0)]  # [rasters, neighbours, points]

    def other_classes(self) -> str | None:
        first, second = self._values
        differ = ~(first[:, None] == second).any(axis=(0, 1))
        limit = 0.05 if self._on_one_lattice and self._contact is _Contact.WHOLE else 0.5
        return f"they have other classes at {differ.mean():.0%} of it" if _over(differ, limit) else None

    def other_heights(self) -> str | None:
        differ = self._gap_m() > self._tolerance_m()
        limit = 0.5 if self._contact is _Contact.MARGIN else 0.005 if self._are_alike else 0.05
        if not _over(differ, limit):
            return None
        first_m, second_m = self._typical_m(differ)
        share = max(differ.mean(), 0.01)
        return f"at {share:.0%} of it, the first has heights such as {first_m:.0f} m and the second {second_m:.0f} m"

    def gross_step(self) -> str | None:
        """More than trees, or than any slope between two posts, along most of the land."""
        land = (self._values > 0).any(axis=(0, 1))
        allowed_m = self._tolerance_m() + (self._pixel_m if self._contact is _Contact.SEAM else 0) + _TREES_M
        differ = self._gap_m() > allowed_m
        if not _over(differ[land], 0.5):
            return None
        lower_m, higher_m = sorted(self._typical_m(differ))
        in_feet = math.isclose(higher_m, lower_m / FOOT_M, rel_tol=0.1)
        return f"about {higher_m - lower_m:.0f} m" + (", as feet do from metres" if in_feet else "")

    def zeros_hint(self) -> str:
        differ = self._gap_m() > self._tolerance_m()
        has_zeros = not differ.all() and (self._values[:, 0, differ] == 0).all(axis=1).any()
        return " If 0 stands for no data in one of them, give --dem-nodata 0." if has_zeros else ""

    def _gap_m(self) -> Floats:
        """Between the two ranges of heights around each point, which overlap on any slope. The sea counts as 0 m."""
        height_m = np.maximum(self._values, 0)
        low_m, high_m = np.fmin.reduce(height_m, axis=1), np.fmax.reduce(height_m, axis=1)
        return np.asarray(low_m.max(axis=0) - high_m.min(axis=0))

    def _tolerance_m(self) -> float:
        return min(_SAME_SURFACE_M + (0 if self._on_one_lattice else self._pixel_m / 2), _MOST_TOLERANCE_M)

    def _typical_m(self, differ: Bools) -> list[float]:
        """Each raster's height at the point with the median difference."""
        height_m = np.nanmean(self._values[..., differ], axis=1)
        return list(height_m[:, np.argsort(np.ptp(height_m, axis=0))[height_m.shape[1] // 2]])


def _over(differ: Bools, share: float) -> bool:
    return int(differ.sum()) >= max(share * len(differ), _FEWEST_POINTS)


def _scattered(count: int) -> Floats:
    """[count, 2] places that fill the unit square evenly: multiples of the plastic number's inverse powers."""
    return np.asarray((0.5 + np.arange(count)[:, None] * np.array([0.7548776662, 0.5698402910])) % 1)
