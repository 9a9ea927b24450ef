"""Land-cover classes and canopy heights, from any source onto the map's grid."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, look_up
from covermap.errors import InputError, Notice, listed
from covermap.project.legend import ClutterClass, Legend
from covermap.project.settings import Terrain
from covermap.terrain.dem import Dem
from covermap.terrain.grids.grid import Grid
from covermap.terrain.plausibility import doubt_of_canopy, doubt_of_classes, glances
from covermap.terrain.rasters.band import RasterBand, RasterRequest
from covermap.terrain.rasters.mosaic import Mosaic
from covermap.terrain.rasters.overlaps import check_overlaps
from covermap.terrain.rasters.sampling import read_nearest
from covermap.terrain.rasters.thin import read_standing
from covermap.terrain.rasters.units import blank_out, unit_named
from covermap.terrain.source import MosaicStack, digest, open_stack

_TALLEST_TREE_M = 150.0
_CANOPY_BLANKS = (-32768.0, -9999.0, -999.0, 32767.0, 65535.0)
# Whole metres that no forest has. GLAD's global canopy has 101 for water, 102 for snow and ice, and 103 for no data.
_CODE_RANGES_M = ((101, 150), (250, 255))
_TREELESS_CODES = (101, 102)
_GLANCE_PIXELS, _GLANCE_CELLS = 512, 64


@dataclass(frozen=True)
class Cover:
    """What is at the cell centres."""

    classes: Array  # uint8: 1 + the code's place in `LandCover.codes`; 0 for nodata, off the raster or unknown
    canopy_m: Floats | None  # float32; NaN where the canopy raster says nothing
    unknown: dict[int, int]  # cells, by code that the legend lacks


class LandCover:
    """The clutter and canopy rasters of a project. It can be pickled, and read from several threads at once."""

    def __init__(self, settings: Terrain, legend: Legend | None) -> None:
        self._settings, self._legend = settings, legend or Legend("none", {})
        self._clutter: MosaicStack | None = None
        self._canopy: MosaicStack | None = None
        self.codes = sorted(self._legend.classes)
        self.classes = [ClutterClass(), *(self._legend.classes[code] for code in self.codes)]  # as `Cover` numbers them
        self.credits: list[str] = []
        if settings.clutter is not None:
            if legend is None:
                raise InputError("clutter needs a legend. Give --legend worldcover, nlcd, corine, lc100 or a file.")
            request = RasterRequest("clutter", settings.clutter_crs, settings.clutter_band)
            self._clutter = open_stack(settings.clutter, request, settings, _check_classes)
            self.credits = self._clutter.credits or ([legend.credit] if legend.credit else [])
        if settings.canopy is not None:
            request = RasterRequest("canopy", settings.canopy_crs, settings.canopy_band)
            self._canopy = open_stack(settings.canopy, request, settings, self._canopy_scale)

    @property
    def is_remote(self) -> bool:
        return any(stack.is_remote for stack in (self._clutter, self._canopy) if stack)

    def read(self, grid: Grid, step_m: float = 0.0) -> Cover:
        """The nearest pixel to each cell centre. A cell's value does not depend on the window.

        With `step_m`, the cells' distance on the ground, the canopy keeps the trees that are thinner than that.
        """
        canopy_m = None
        if self._canopy:
            _, canopy_m = read_standing(self._canopy.mosaics(grid), grid, self._clean_canopy, step_m)
        if self._clutter is None:
            return Cover(np.zeros(grid.window.shape, np.uint8), canopy_m, {})
        mosaics = self._clutter.mosaics(grid)
        blank = self._spare_byte(mosaics)
        codes = read_nearest(mosaics, grid, partial(_clean_codes, blank=blank), blank)
        classes = self._classify(codes)
        return Cover(classes, canopy_m, {} if classes.all() else self._count_unknown(codes[classes == 0], blank))

    def check(self, area: Grid, masts: Sequence[Grid], dem: Dem) -> list[Notice]:
        """Hold the rasters against each other within an area, and against the terrain in the squares of some masts."""
        if self._clutter:
            check_overlaps(self._clutter.rasters, self._clutter.sources, area, "clutter", self._clean_to_compare)
        if self._canopy:
            check_overlaps(self._canopy.rasters, self._canopy.sources, area, "canopy", self._canopy_in_metres)
        with suppress(InputError):  # the run reports what it cannot read, if it needs it
            return [doubt for doubt in self._doubts(masts, dem) if doubt]
        return []

    def _doubts(self, masts: Sequence[Grid], dem: Dem) -> Iterator[Notice | None]:
        """Nothing is downloaded for them."""
        clutter, canopy = (stack if stack and not stack.is_remote else None for stack in (self._clutter, self._canopy))
        if not (clutter or canopy):
            return
        grids = list(glances(masts, min(self.resolution_m, dem.resolution_m), _GLANCE_PIXELS, _GLANCE_CELLS))
        ground_m = np.full((len(grids), *grids[0].window.shape), np.nan)
        for own_m, heights in () if dem.is_remote else zip(ground_m, map(dem.read, grids), strict=True):
            own_m[:] = heights.height_m
            for guessed in (heights.filled, heights.absent):
                own_m[False if guessed is None else guessed] = np.nan
        if canopy:
            canopy_m = np.array([read_nearest(canopy.own_mosaics, grid, self._canopy_in_metres) for grid in grids])
            is_code = self._are_codes(canopy.rasters[0], canopy_m)
            yield doubt_of_canopy(canopy.rasters[0].name, canopy_m, is_code, ground_m)
        if clutter:
            codes = np.array([read_nearest(clutter.own_mosaics, grid, self._clean_to_compare) for grid in grids])
            name = clutter.rasters[0].name
            yield doubt_of_classes(name, self._legend, self._classify(codes), ground_m, grids[0].cell_size)

    def refuse_unknown(self, unknown: Mapping[int, int], total_cells: int) -> Notice | None:
        """Raise for codes that the legend lacks, or warn of them under unknown_clutter = "ignore"."""
        if not unknown:
            return None
        ranked = sorted(unknown.items(), key=lambda item: (-item[1], item[0]))
        shares = listed([f"{code} ({100 * cells / total_cells:.3g} % of the area)" for code, cells in ranked], 12)
        fact = f"{self._clutter_name} has codes that the legend '{self._legend.name}' lacks: {shares}."
        if self._settings.unknown_clutter == "ignore":
            remedy = "Add the codes to a legend, or choose the right --legend."
            return Notice("unknown-clutter", f"{fact} They count as unclassified.", remedy, sum(unknown.values()))
        raise InputError(f"{fact} Choose the right --legend, add the codes to one, or give --unknown-clutter ignore.")

    @property
    def resolution_m(self) -> float:
        """Of the finest part of the clutter and the canopy."""
        return min(stack.resolution_m for stack in (self._clutter, self._canopy) if stack)

    @property
    def canopy_pixel_m(self) -> float:
        return self._canopy.resolution_m if self._canopy else math.inf

    def fingerprint(self) -> str:
        """Changes when a file does, or a setting that bears on what `read` gives."""
        s, files = self._settings, [stack and stack.fingerprint() for stack in (self._clutter, self._canopy)]
        reading = s.clutter_crs, s.clutter_band, s.canopy_crs, s.canopy_band, s.canopy_scale, s.canopy_nodata
        return digest(files, reading, self.codes, sorted(self._legend.nodata))

    @property
    def _clutter_name(self) -> str:
        return self._clutter.describe() if self._clutter else "The land cover"

    def _spare_byte(self, mosaics: list[Mosaic]) -> float:
        """A code that can stand for "nothing" if all tiles hold bytes, which are quickest to read. Else NaN."""
        rasters = [raster for mosaic in mosaics for raster in mosaic.rasters]
        if any(raster.dtype != "uint8" for raster in rasters):
            return math.nan
        tags = {raster.nodata for raster in rasters}
        spare = [*(tags if len(tags) == 1 else ()), *sorted(self._legend.nodata)]
        usable = (code for code in spare if code in range(256) and code not in self._legend.classes)
        return next((int(code) for code in usable if code is not None), math.nan)

    def _classify(self, codes: Array) -> Array:
        known = np.array([*self.codes, np.inf])
        if codes.dtype != np.uint8:
            place = np.searchsorted(known[:-1], codes)
            return np.where(known[place] == codes, place + 1, 0).astype(np.uint8)
        return look_up(self._classify(np.arange(256.0)), codes)

    def _count_unknown(self, codes: Array, blank: float) -> dict[int, int]:
        unknown, cells = np.unique(codes[np.isfinite(codes) & (codes != blank)], return_counts=True)
        if (broken := unknown[unknown % 1 != 0]).size:
            raise InputError(
                f"{self._clutter_name} holds values such as {broken[0]:g}, but class codes are whole numbers. "
                "Give a land-cover raster, resampled by nearest neighbour if at all."
            )
        counts = zip(map(int, unknown), cells.tolist(), strict=True)
        return {code: count for code, count in counts if code not in self._legend.nodata}

    def _clean_to_compare(self, raster: RasterBand, values: Array) -> None:
        """One code for each class, of which CORINE has two."""
        blank_out(raster, values, tuple(self._legend.nodata))
        first_codes: dict[ClutterClass, int] = {}
        for code, kind in self._legend.classes.items():
            if kind.name and first_codes.setdefault(kind, code) != code:
                values[values == code] = first_codes[kind]

    def _canopy_scale(self, raster: RasterBand) -> float:
        """Metres per unit, after the file's own scale and offset."""
        stated = self._settings.canopy_scale
        return stated if stated != 1 else unit_named(raster.unit) or 1.0

    def _canopy_in_metres(self, raster: RasterBand, values: Array) -> None:
        untagged_byte = raster.dtype == "uint8" and raster.nodata is None
        blank_out(raster, values, (*((255.0,) if untagged_byte else _CANOPY_BLANKS), *self._settings.canopy_nodata))
        values[np.abs(values) > 1e30] = np.nan
        values *= np.float32(raster.scale * self._canopy_scale(raster))
        values += np.float32(raster.offset * self._canopy_scale(raster))
        np.maximum(values, 0, out=values)  # lidar leaves bare ground a little below 0

    def _are_codes(self, raster: RasterBand, canopy_m: Floats) -> Bools:
        is_code = np.zeros(canopy_m.shape, bool)
        if (raster.scale * self._canopy_scale(raster), raster.offset) == (1, 0):
            for first_m, last_m in _CODE_RANGES_M:
                is_code |= (canopy_m >= first_m) & (canopy_m <= last_m) & (canopy_m == np.rint(canopy_m))
        return is_code

    def _clean_canopy(self, raster: RasterBand, values: Array) -> None:
        self._canopy_in_metres(raster, values)
        if not np.fmax.reduce(values, axis=None) >= _CODE_RANGES_M[0][0]:
            return
        is_code = self._are_codes(raster, values)
        values[is_code] = np.where(np.isin(values[is_code], _TREELESS_CODES), 0, np.nan)
        if (tallest_m := np.fmax.reduce(values, axis=None)) > _TALLEST_TREE_M:
            raise InputError(
                f"{raster.name} has a canopy of {tallest_m:g} m, taller than any tree. It must hold heights above the "
                "ground. If they are not in metres give --canopy-scale, such as 0.1 for decimetres. If that is a "
                "code, name it with --canopy-nodata."
            )


def _check_classes(raster: RasterBand) -> None:
    if unit_named(raster.unit):
        raise InputError(
            f"{raster.name} holds heights in '{raster.unit}', not class codes. Give it as --dem or --canopy."
        )


def _clean_codes(raster: RasterBand, values: Array, blank: float) -> None:
    if math.isnan(blank):
        blank_out(raster, values)
    elif raster.nodata not in (None, blank):
        values[values == raster.nodata] = blank
