"""The heights of buildings above the ground, from a surface model, a raster of heights or footprints."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Window
from covermap.common.limits import MAX_BUILDING_M
from covermap.errors import InputError, Note, Notice
from covermap.project.settings import Terrain
from covermap.terrain.dem import Dem
from covermap.terrain.footprints import Footprints
from covermap.terrain.grids.geodesy import name_extent, places_over
from covermap.terrain.grids.grid import WGS84, Grid
from covermap.terrain.plausibility import doubt_of_building_heights, doubt_of_surface, glances
from covermap.terrain.rasters.band import RasterBand, RasterRequest
from covermap.terrain.rasters.mosaic import Clean
from covermap.terrain.rasters.overlaps import check_overlaps
from covermap.terrain.rasters.sampling import Coordinates, Posts, patches, read_nearest, sample_bilinear
from covermap.terrain.rasters.thin import SHARP_PIXEL_M, is_sharp, read_standing
from covermap.terrain.rasters.units import blank_out, height_unit_m
from covermap.terrain.source import MosaicStack, digest, open_stack

LOWEST_BUILDING_M = 2.0  # what a surface has below this is cars, hedges and the error of the two models
_FOOTPRINT_PIXEL_M = 2.5  # a raster of this pixel shows as much as footprints do
_TREE_SHARE = 0.6  # a canopy that reaches this share of a surface's height explains it
_BLANKS = (-32768.0, -32767.0, -9999.0, -999.0, 32767.0, 65535.0)
_SURFACE_RANGE_M = (-500.0, 9000.0)
_GLANCE_PIXELS, _GLANCE_CELLS = 2048, 64
_SPOT_PIXELS, _SPOTS, _MOST_SPOTTED_TILES = 256, 3, 4


@dataclass(frozen=True)
class Built:
    """What stands at the posts, in metres above the ground, as float32. NaN is where no source knows."""

    solid_m: Floats  # what blocks a path: 0 on open ground, and raised to the thin things that pass between posts
    roof_m: Floats  # at the post itself, so above 0 just where a receiver is in a building. It may be `solid_m`.
    trees_m: Floats | None  # the trees that a surface model implies, and 0 where it has none; None without one


class Buildings:
    """The surface model and the buildings of a project. It can be pickled, and read from several threads at once.

    `inputs.buildings.open_buildings` makes it.
    """

    def __init__(self, settings: Terrain, footprints: Footprints | None = None, notices: Sequence[Notice] = ()) -> None:
        """`footprints` are the setting `buildings`, if that is no raster, and `notices` are from their reading."""
        self._settings, self.footprints, self._notices = settings, footprints, list(notices)
        self._surface: MosaicStack | None = None
        self._heights: MosaicStack | None = None
        self._blank_is_open = False
        if settings.surface is not None:
            request = RasterRequest("surface", settings.surface_crs, settings.surface_band)
            self._surface = open_stack(settings.surface, request, settings, self._surface_unit_m)
        if settings.buildings is not None and footprints is None:
            request = RasterRequest("buildings", settings.buildings_crs, settings.buildings_band)
            self._heights = open_stack(settings.buildings, request, settings, self._heights_unit_m)
            self._blank_is_open = self._has_only_buildings(self._heights.rasters)

    def read(
        self,
        grid: Grid,
        ground_m: Floats,
        step_m: float = 0.0,
        wooded: Bools | None = None,
        canopy_m: Floats | None = None,
    ) -> Built:
        """A post's values do not depend on the window.

        With `step_m`, the posts' distance on the ground, what is thinner than that is kept. `wooded` is where the land
        cover has trees, and `canopy_m` is that of `Cover`. They tell a surface's trees from its buildings wherever
        the setting `buildings` does not.
        """
        if self.footprints:
            roof_m, solid_m = self.footprints.read(grid, keep_thin=step_m > 0)
        else:
            mosaics = self._heights.mosaics(grid) if self._heights else []
            roof_m, solid_m = read_standing(mosaics, grid, self._clean_heights, step_m)
        if self._surface is None:
            return Built(solid_m, roof_m, None)
        at_post_m, tallest_m = (_above(top_m, ground_m) for top_m in self._read_surface(self._surface, grid, step_m))
        roof_m, _ = _divide(at_post_m, roof_m, wooded, canopy_m)
        solid_m, trees_m = _divide(tallest_m, solid_m, wooded, canopy_m)
        return Built(np.fmax(solid_m, roof_m), roof_m, trees_m)

    def are_known(self, grid: Grid) -> Bools:
        """Where `read` gives no NaN."""
        known = self.footprints.are_surveyed(grid) if self.footprints else np.zeros(grid.window.shape, bool)
        for stack, clean in self._rasters.values():
            known |= ~np.isnan(read_nearest(stack.mosaics(grid), grid, clean))
        return known

    def roofs_at(self, lat: Floats, lon: Floats, ground_m: Floats) -> Floats:
        """`Built.roof_m` at any places, but 0 where no source knows. Without `buildings`, trees count too."""
        points = Coordinates(WGS84, lon[None], lat[None])
        if self.footprints:
            roof_m = self.footprints.heights_at(lat, lon)
        else:
            mosaics = self._heights.mosaics(points) if self._heights else []
            roof_m = read_nearest(mosaics, points, self._clean_heights)[0]
        if self._surface:
            roof_m, _ = _divide(self.surface_at(lat, lon, ground_m), roof_m, None, None)
        return np.nan_to_num(roof_m).astype(float)

    def surface_at(self, lat: Floats, lon: Floats, ground_m: Floats) -> Floats:
        """The surface model's height above the ground at any places. NaN where it has none."""
        points = Coordinates(WGS84, lon[None], lat[None])
        mosaics = self._surface.mosaics(points) if self._surface else []
        return _above(read_nearest(mosaics, points, self._clean_surface)[0], ground_m)

    @property
    def tells_trees_apart(self) -> bool:
        """Whether it does so without land cover."""
        return self._settings.buildings is not None

    @property
    def resolution_m(self) -> float:
        """Of its finest part."""
        pixels_m = [stack.resolution_m for stack in self._stacks.values()]
        return min([*pixels_m, _FOOTPRINT_PIXEL_M] if self.footprints else pixels_m)

    @property
    def finest_pixel_m(self) -> float:
        """Of its rasters."""
        return min((stack.resolution_m for stack in self._stacks.values()), default=math.inf)

    def fingerprint(self) -> str:
        """Changes when a file does, or a setting that bears on what `read` gives."""
        reading = [value for name, value in vars(self._settings).items() if name.startswith(("surface_", "buildings_"))]
        files = [stack.fingerprint() for stack in self._stacks.values()]
        return digest(files, self.footprints and self.footprints.version, reading)

    def describe(self) -> str:
        parts = [f"{len(self.footprints):,} footprints of {self.footprints.name}"] if self.footprints else []
        if self._heights:
            parts.append(f"the heights of {self._heights.describe()}")
        if self._surface:
            parts.append(f"the surface {self._surface.describe()}")
        return ", and ".join(parts)

    def check(self, area: Grid, masts: Sequence[Grid], dem: Dem) -> list[Notice]:
        """Hold the sources against the map's area, and against the terrain in the squares of some masts."""
        notices = list(self._notices)
        if self.footprints and not self.footprints.near(area).size:
            notices.append(_off_the_map("buildings", self.footprints.name, *self.footprints.places(100), dem))
        for option, (stack, clean) in self._rasters.items():
            check_overlaps(stack.rasters, stack.sources, area, option, clean)
            name, (lat, lon) = Path(stack.rasters[0].name).name, places_over(stack.rasters)
            if not (_holds(area, lat, lon).any() or any(any(patches(own, _coarse(area))) for own in stack.own_mosaics)):
                notices.append(
                    _off_the_map(option, f"{name}, which spans {name_extent(stack.rasters)},", lat, lon, dem)
                )
                continue
            grids = _looks(stack, area, masts)
            values_m = np.concatenate([read_nearest(stack.mosaics(grid), grid, clean).ravel() for grid in grids])
            ground_m = np.concatenate([_measured_m(dem, grid).ravel() for grid in grids])
            if option == "surface":
                doubt = doubt_of_surface(name, values_m, ground_m, dem.resolution_m)
            else:
                doubt = doubt_of_building_heights(name, values_m, ground_m)
            notices += [*([doubt] if doubt else []), *self._pixel_notices(option, name, stack.resolution_m, dem)]
        return notices

    def _pixel_notices(self, option: str, name: str, pixel_m: float, dem: Dem) -> Iterator[Notice]:
        if not is_sharp(pixel_m):
            facts = f"{name} has pixels of {pixel_m:.3g} m, which show no single building and no street."
            remedy = f"Give --{option} with pixels of {SHARP_PIXEL_M:g} m or less, or leave towns to --clutter."
            yield Notice("buildings-coarse", facts, remedy)
        elif option == "surface" and dem.resolution_m > 2 * SHARP_PIXEL_M and not self.tells_trees_apart:
            facts = (
                f"The ground has a height only every {dem.resolution_m:.3g} m, so banks and knolls of the surface "
                f"{name} count as buildings."
            )
            yield Notice("buildings-coarse", facts, "Give the ground model of the same survey as --dem.")
        if option == "buildings" and self._blank_is_open:
            yield Note("buildings-blank", f"{name} has no pixel at 0 m, so those without a value are open ground.")

    @property
    def _stacks(self) -> dict[str, MosaicStack]:
        return {option: stack for option, (stack, _) in self._rasters.items()}

    @property
    def _rasters(self) -> dict[str, tuple[MosaicStack, Clean]]:
        """By their option, each with what makes metres of its pixels."""
        both = {"surface": (self._surface, self._clean_surface), "buildings": (self._heights, self._clean_heights)}
        return {option: (stack, clean) for option, (stack, clean) in both.items() if stack}

    def _read_surface(self, surface: MosaicStack, grid: Grid, step_m: float) -> tuple[Floats, Floats]:
        mosaics = surface.mosaics(grid)
        sharp = [mosaic for mosaic in mosaics if is_sharp(mosaic.resolution_m)]
        at_post_m, tallest_m = read_standing(sharp, grid, self._clean_surface, step_m)
        # On a slope, the terraces of wide pixels would stand above the ground. So those are blended as the ground is.
        for mosaic in (mosaic for mosaic in mosaics if mosaic not in sharp):
            for patch in patches(mosaic, grid):
                posts_m = mosaic.read(patch.posts, self._clean_surface)
                blend_m = np.empty(patch.target(at_post_m).shape, np.float32)
                posts = Posts(patch.posts, posts_m, np.zeros(posts_m.shape, np.uint8))
                sample_bilinear(patch.places, posts, blend_m, np.zeros(blend_m.shape, np.uint8))
                for top_m in (at_post_m, tallest_m):
                    top_m[patch.where] = np.where(np.isnan(top_m[patch.where]), blend_m, top_m[patch.where])
        return at_post_m, tallest_m

    def _surface_unit_m(self, raster: RasterBand) -> float:
        return height_unit_m(raster, self._settings.surface_unit, "surface")

    def _heights_unit_m(self, raster: RasterBand) -> float:
        return height_unit_m(raster, self._settings.buildings_unit, "buildings")

    def _clean_surface(self, raster: RasterBand, values: Array) -> None:
        _to_metres(raster, values, self._surface_unit_m(raster))
        values[(values < _SURFACE_RANGE_M[0]) | (values > _SURFACE_RANGE_M[1])] = np.nan

    def _clean_heights(self, raster: RasterBand, values: Array) -> None:
        _to_metres(raster, values, self._heights_unit_m(raster))
        if (tallest_m := np.fmax.reduce(values, axis=None)) > MAX_BUILDING_M:
            raise InputError(
                f"{raster.name} has a height of {tallest_m:g} m, above any building. If the heights are above sea "
                "level, give it as --surface. If they are not in metres, give --buildings-unit."
            )
        (np.fmax if self._blank_is_open or raster.nodata == 0 else np.maximum)(values, 0, out=values)

    def _has_only_buildings(self, rasters: Sequence[RasterBand]) -> bool:
        """Whether some spots of the tiles have blanks but no open ground, as rasterised footprints often do."""
        has_blanks = False
        for raster in rasters[:: math.ceil(len(rasters) / _MOST_SPOTTED_TILES)]:
            height, width = min(raster.height, _SPOT_PIXELS), min(raster.width, _SPOT_PIXELS)
            rows, cols = (
                np.unique(np.linspace(0, spare, _SPOTS).astype(int)).tolist()
                for spare in (raster.height - height, raster.width - width)
            )
            for spot in (Window(row, col, height, width) for row in rows for col in cols):
                values = np.empty(spot.shape, np.float32)
                raster.read(spot, values, math.nan)
                self._clean_heights(raster, values)
                if (values < 0.5).any():
                    return False
                has_blanks |= bool(np.isnan(values).any())
        return has_blanks


def _to_metres(raster: RasterBand, values: Array, unit_m: float) -> None:
    blank_out(raster, values, (255.0,) if raster.dtype == "uint8" and raster.nodata is None else _BLANKS)
    values[np.abs(values) > 1e30] = np.nan
    if (raster.scale * unit_m, raster.offset) != (1, 0):
        values *= np.float32(raster.scale * unit_m)
        values += np.float32(raster.offset * unit_m)


def _above(top_m: Floats, ground_m: Floats) -> Floats:
    above_m = (top_m - ground_m).astype(np.float32, copy=False)
    above_m[above_m < LOWEST_BUILDING_M] = 0
    return above_m


def _divide(above_m: Floats, built_m: Floats, wooded: Bools | None, canopy_m: Floats | None) -> tuple[Floats, Floats]:
    """A surface's heights as buildings and as trees. It gives its measured height to a building that it shows."""
    is_tree = np.zeros(above_m.shape, bool) if wooded is None else wooded
    if canopy_m is not None:
        is_tree = np.where(np.isnan(canopy_m), is_tree, (canopy_m > 0) & (canopy_m >= _TREE_SHARE * above_m))
    is_tree = np.where(np.isnan(built_m), is_tree, built_m == 0)
    nothing_m = above_m * np.float32(0)
    solid_m, trees_m = np.where(is_tree, nothing_m, above_m), np.where(is_tree, above_m, nothing_m)
    if canopy_m is not None:  # a survey in winter misses bare crowns
        np.copyto(trees_m, canopy_m, where=is_tree & (canopy_m > trees_m))
    return np.where(np.isnan(built_m) | (solid_m > 0), solid_m, built_m), trees_m


def _holds(area: Grid, lat: Floats, lon: Floats) -> Bools:
    row, col = area.row_col(lat, lon)
    row, col = row - area.window.row, col - area.window.col
    return np.asarray((row > -1) & (row < area.window.height) & (col > -1) & (col < area.window.width))


def _coarse(area: Grid) -> Grid:
    factor = math.ceil(max(area.window.shape) / 256)
    return Grid(area.crs, area.cell_size * factor, area.x0, area.y0, area.window.coarsened(factor))


def _looks(stack: MosaicStack, area: Grid, masts: Sequence[Grid]) -> list[Grid]:
    """Grids around the masts and, as the source may lie far from them, around the middle of its part of the map."""
    look = partial(glances, pixel_m=stack.resolution_m, pixels=_GLANCE_PIXELS, most_cells=_GLANCE_CELLS)
    lat, lon = places_over(stack.rasters)
    if not (inside := _holds(area, lat, lon)).any():
        return list(look(masts))
    row, col = (round(float(np.median(axis[inside]))) for axis in area.row_col(lat, lon))
    reach = math.ceil(min(stack.rasters[0].width * stack.resolution_m / area.cell_size, area.window.width) / 2)
    return [*look(masts), *look([area.at(Window(row, col, 1, 1).grown(reach))])]


def _measured_m(dem: Dem, grid: Grid) -> Floats:
    heights = dem.read(grid)
    for guessed in (heights.filled, heights.absent, heights.sea):
        heights.height_m[False if guessed is None else guessed] = np.nan
    return heights.height_m


def _off_the_map(option: str, name: str, lat: Floats, lon: Floats, dem: Dem) -> Notice:
    """Of a source that lies about these places, and nowhere in the map. Off the terrain too, it is an error."""
    if not dem.is_remote and not np.isnan(dem.heights_at(lat, lon)).all():
        facts = f"The {option} file {name} lies beyond the reach of every site, and has no effect."
        return Notice("no-effect", facts, "Check its CRS and the sites' positions, or raise the radius.")
    cause = f"Its CRS is probably wrong: correct it in a GIS, or give --{option}-crs if it states none."
    if not dem.is_remote and np.abs(lon).max() <= 90 and not np.isnan(dem.heights_at(lon, lat)).all():
        cause = "Its latitudes and longitudes are swapped: export it again, with the longitude as x."
    terrain = f"terrain, which spans {extent}" if (extent := dem.extent()) else "map"
    where = f"{np.median(lat):.4f}, {np.median(lon):.4f}"
    raise InputError(f"The {option} file {name} lies around {where}, off the {terrain}. {cause}")
