"""relief.tif, with its water and its buildings in files beside it, to draw a result when its inputs are gone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio

from covermap import __version__
from covermap.backends.scene import KNOWN_BELOW_M
from covermap.common.arrays import Array, Bools, Floats, Window
from covermap.engine.job.prepare import Job
from covermap.engine.service.layers import Layer
from covermap.engine.tiling.relief import INLAND_WATER, MOST_SAMPLES, SEA, ReliefSamples
from covermap.engine.tiling.totals import Spread
from covermap.outputs.colours.gis_styles import Category, style_path, style_shades
from covermap.outputs.colours.palettes import UNKNOWN_COLOUR
from covermap.outputs.result import Result, reading
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.storage.geotiff import OutputRaster, write_cog
from covermap.physics.link import Plane
from covermap.project.settings import Terrain
from covermap.terrain.buildings import Buildings
from covermap.terrain.clutter import LandCover
from covermap.terrain.dem import Dem
from covermap.terrain.grids.frame import Frame
from covermap.terrain.grids.geodesy import cell_sides_m
from covermap.terrain.grids.grid import WGS84, Grid, transformer
from covermap.terrain.grids.layout import conformal_crs

RELIEF, WATER, BUILDINGS = "relief.tif", "relief_water.tif", "relief_buildings.tif"
RELIEF_FILES = (RELIEF, WATER, BUILDINGS, style_path(Path(RELIEF)).name)
BEYOND = 0  # nodata: outside every radius
UNKNOWN = 1  # within a radius, but without a signal, because terrain is missing there or on the way
LEVEL = 180  # flat ground; shades run from 2 to 255
WATERS = {INLAND_WATER: "inland water", SEA: "sea"}

RELIEF_LAYER = Layer("shade", "Shaded relief (1: no signal, because terrain is unknown)", "uint8", BEYOND)
_WATER_LAYER = Layer("class", "Water (1: inland, 2: sea)", "uint8", 0)
_BUILDINGS_LAYER = Layer("m", "Height of buildings above the ground", "uint8", 0)
_STYLE = (
    Category(UNKNOWN, (*UNKNOWN_COLOUR[:3], 90), "terrain unknown"),
    Category(UNKNOWN + 1, (110, 110, 110, 255), "shadow"),
    Category(LEVEL, (240, 240, 240, 255), "level"),
    Category(255, (255, 255, 255, 255), "lit"),
)
_TYPICAL_SLOPE = 0.3  # gentler terrain is exaggerated towards this
_MOST_EXAGGERATION = 8.0

# Buildings are drawn on maps of up to 10 km.
_MOST_BUILDING_SAMPLES = 2000  # a side
_BUILDING_SAMPLE_M = (1.0, 5.0)  # the finest and the coarsest

# The frame around places that have no map.
_BORDER = 0.1  # of the longer side
_LEAST_SHORTER_SIDE = 0.45  # the same
_LEAST_SIDE_M = 2000.0
_PIECE_CELLS = 100


class Samples(NamedTuple):
    codes: Array
    step: float  # cells of the maps between two
    crs: Any
    transform: Any


def write_relief(
    heights: ReliefSamples, height_m: Floats, water: Floats | None, folder: Path, tags: Mapping[str, str]
) -> None:
    """Shade the samples. `water` is on their grid."""
    frame = heights.frame
    a, b, c, d, e, f = frame.transform[:6]
    transform = type(frame.transform)(a * heights.step, b * heights.step, c, d * heights.step, e * heights.step, f)
    middle = np.array(frame.height / 2), np.array(frame.width / 2)
    sides_m = np.nan_to_num(np.linalg.norm(cell_sides_m(frame.crs, frame.transform, *middle), axis=-1), nan=100)
    width_m, length_m = (sides_m * heights.step).tolist()
    shades = shade(height_m, width_m, -length_m if transform.determinant > 0 else length_m)  # stored from the south
    relief = OutputRaster(shades, frame.crs, transform, RELIEF_LAYER, _statistics(shades), tags)
    write_cog(relief, folder / RELIEF, 1)
    style_shades(folder / RELIEF, _STYLE)
    if water is not None:
        codes = water.astype(np.uint8)
        write_cog(replace(relief, cells=codes, layer=_WATER_LAYER, statistics=_statistics(codes)), folder / WATER, 1)


def write_buildings(job: Job, area: Grid, folder: Path, tags: Mapping[str, str]) -> None:
    """Those of an area, if the job has any and they would be large enough to see."""
    scene_builder = job.setup.scene_builder
    if not scene_builder.buildings:
        return
    crs = area.crs
    cell_m = area.cell_size * (job.cell_m / scene_builder.lattice.cell_size if crs == scene_builder.lattice.crs else 1)
    sample_m = max(cell_m * max(area.window.shape) / _MOST_BUILDING_SAMPLES, _BUILDING_SAMPLE_M[0])
    if sample_m > _BUILDING_SAMPLE_M[1]:
        return
    if not scene_builder.buildings.footprints:  # a raster shows no more than its pixels
        sample_m = max(sample_m, min(scene_builder.buildings.finest_pixel_m, _BUILDING_SAMPLE_M[1]))
    window = Window(0, 0, *(math.ceil(cells * cell_m / sample_m) for cells in area.window.shape))
    grid = Grid(crs, area.cell_size * sample_m / cell_m, area.transform.c, area.transform.f, window)
    height_m = np.zeros(window.shape, np.uint8)
    sources = job.project.terrain, scene_builder.dem, scene_builder.land_cover, scene_builder.buildings
    for piece in window.split(256, window.width):
        height_m[piece.within(window)] = np.fmin(np.ceil(np.nan_to_num(roofs_m(grid.at(piece), *sources))), 255)
    if height_m.any():
        raster = OutputRaster(height_m, crs, grid.transform, _BUILDINGS_LAYER, _statistics(height_m), tags)
        write_cog(raster, folder / BUILDINGS, 1)


def roofs_m(grid: Grid, settings: Terrain, dem: Dem, land_cover: LandCover | None, buildings: Buildings) -> Floats:
    """Above the ground, for drawing."""
    if settings.surface is None:  # the others need no ground
        return buildings.read(grid, np.zeros(grid.window.shape, np.float32)).roof_m
    ground_m = dem.read(grid).height_m
    if not land_cover:
        return buildings.read(grid, ground_m).roof_m
    cover, has_trees = land_cover.read(grid), np.array([kind.canopy_height_m > 0 for kind in land_cover.classes])
    return buildings.read(grid, ground_m, 0, has_trees[cover.classes], cover.canopy_m).roof_m


def write_ground(job: Job, lat: Floats, lon: Floats, folder: Path) -> Mapping[str, Any]:
    """Write the relief for a result without maps, around these places. Returns its grid as a summary states it."""
    scene_builder, dem, crs = job.setup.scene_builder, job.setup.scene_builder.dem, conformal_crs(lat, lon)[0]
    x, y = np.array(transformer(WGS84, crs).transform(lon.tolist(), lat.tolist()))
    longest_m = max(np.ptp(x), np.ptp(y), _LEAST_SIDE_M)
    width_m, height_m = (max(np.ptp(v), _LEAST_SHORTER_SIDE * longest_m) + 2 * _BORDER * longest_m for v in (x, y))
    cell_m = math.ceil(max(width_m / MOST_SAMPLES, height_m / MOST_SAMPLES, min(dem.resolution_m, longest_m / 50)))
    window = Window(0, 0, math.ceil(height_m / cell_m), math.ceil(width_m / cell_m))
    grid = Grid(
        crs, cell_m, round((x.min() + x.max() - width_m) / 2), round((y.min() + y.max() + height_m) / 2), window
    )
    frame = Frame.of(grid)
    ground_m, (row, col) = np.full(window.shape, np.nan, np.float32), ((grid.y0 - y) / cell_m, (x - grid.x0) / cell_m)
    water, is_water = np.zeros(window.shape), np.array([kind.water for kind in scene_builder.classes])
    reach = math.ceil(max(mast.radius_m for mast in job.masts) / cell_m)
    for piece in window.split(_PIECE_CELLS, _PIECE_CELLS):
        near = piece.grown(reach)  # the rest might have to be downloaded for this alone
        if ((row > near.row) & (row < near.row + near.height) & (col > near.col) & (col < near.col + near.width)).any():
            ground, at = scene_builder.read(grid.at(piece)), piece.within(window)
            ground_m[at] = np.where((read_m := ground.planes[Plane.GROUND]) < KNOWN_BELOW_M, read_m, np.nan)
            inland = 0 if ground.classes is None else INLAND_WATER * is_water.take(ground.classes, mode="clip")
            water[at] = np.where(ground.marks.get("sea", False), SEA, inland)
    tags = {"TIFFTAG_SOFTWARE": f"covermap {__version__}"}
    write_relief(ReliefSamples(frame), ground_m, water if water.any() else None, folder, tags)
    write_buildings(job, grid, folder, tags)
    return Canvas.of(frame).record


def mapped_area(heights: ReliefSamples, height_m: Floats) -> Grid:
    """The computed cells around the samples that have a signal."""
    frame, window = heights.frame, _around(np.isfinite(height_m), heights.step)
    return frame.grid.at(frame.on_lattice((window and window.overlap(frame.window)) or frame.window))


def _around(samples: Bools, step: float) -> Window | None:
    """The cells of the true samples, with a narrow margin."""
    if not samples.any():
        return None
    (top, bottom), (left, right) = (
        np.rint((np.flatnonzero(samples.any(axis=axis))[[0, -1]] + [-1, 2]) * step).astype(int).tolist()
        for axis in (1, 0)
    )
    return Window(top, left, bottom - top, right - left)


def _statistics(codes: Array) -> Mapping[str, float]:
    counts = np.bincount(codes.ravel())
    counts[BEYOND] = 0
    if not (used := np.flatnonzero(counts)).size:
        return {}
    total, squares = (float(counts[used] @ used**power) for power in (1, 2))
    return Spread(int(counts.sum()), total, squares, float(used[0]), float(used[-1])).statistics()


def shade(height_m: Floats, width_m: float, length_m: float, exaggeration: float | None = None) -> Array:
    """Lambert's law on cells of that size, lit from 45 degrees above the top left.

    By default the heights are exaggerated by how gentle they are, which pictures that lie side by side must not do.
    """
    with np.errstate(invalid="ignore"):
        right, down = _rise(height_m), _rise(height_m.T).T
    right /= width_m
    down /= length_m
    if exaggeration is None:
        slopes = np.hypot(right[::5, ::5], down[::5, ::5])
        typical = slopes.sum() / max(np.count_nonzero(slopes), 1)
        exaggeration = float(np.clip(_TYPICAL_SLOPE / max(typical, 1e-6), 1, _MOST_EXAGGERATION))
    right *= np.float32(exaggeration)
    down *= np.float32(exaggeration)
    light = LEVEL * (1 + 0.5**0.5 * (right + down)) / np.sqrt(1 + right * right + down * down)
    shades: Array = light.clip(UNKNOWN + 1, 255).astype(np.uint8)
    shades[np.isnan(height_m)] = BEYOND
    shades[np.isinf(height_m)] = UNKNOWN
    return shades


def _rise(height_m: Floats) -> Floats:
    """Per cell along the rows; 0 next to cells without a height."""
    rise_m = np.zeros_like(height_m)
    rise_m[:, 1:-1] = (height_m[:, 2:] - height_m[:, :-2]) / 2
    rise_m[~np.isfinite(rise_m)] = 0
    return rise_m


def mapped_window(result: Result) -> Window:
    """The part of the grid that has a signal, with a narrow margin."""
    grid = result.summary["grid"]
    whole = Window(0, 0, grid["height"], grid["width"])
    relief = read_samples(result, RELIEF)
    mapped = relief and _around(relief.codes > UNKNOWN, relief.step)
    return (mapped and mapped.overlap(whole)) or whole


def read_relief(result: Result, shape: tuple[int, int], window: Window | None = None) -> Array:
    """uint8 shades, `BEYOND` and `UNKNOWN` on exactly the maps' extent, or a window of it, in any number of cells.

    If relief.tif was deleted, all is `BEYOND`. Draw such cells as `LEVEL` where a map has a value.
    """
    if not (relief := read_samples(result, RELIEF)):
        return np.full(shape, BEYOND, np.uint8)
    shades, step = relief.codes, relief.step
    nearest = _resized(shades, step, result, window, shape, smooth=False)
    smooth = _resized(np.where(shades > UNKNOWN, shades, np.uint8(LEVEL)), step, result, window, shape)
    return np.where(nearest > UNKNOWN, smooth, nearest)


def read_water(result: Result, shape: tuple[int, int], window: Window | None = None) -> Array | None:
    """Likewise 255 on water and 0 on land, with a smooth shore between them. None if the result knows of no shore."""
    if not (water := read_samples(result, WATER)) or not (relief := read_samples(result, RELIEF)):
        return None
    wet, unmapped = water.codes > 0, relief.codes <= UNKNOWN
    if wet.shape != unmapped.shape:
        return None
    for _ in range(3):  # water goes on beyond the edge of the map, which is no shore
        framed = np.pad(wet, 1)
        wet |= unmapped & (framed[2:, 1:-1] | framed[:-2, 1:-1] | framed[1:-1, 2:] | framed[1:-1, :-2])
    framed = np.pad(wet * np.uint8(7), 1, "edge")
    rows = framed[2:] + framed[:-2] + 4 * framed[1:-1]
    share = _resized(rows[:, 2:] + rows[:, :-2] + 4 * rows[:, 1:-1], water.step, result, window, shape)  # up to 252
    pixels_a_sample = shape[1] * water.step / (window.width if window else result.summary["grid"]["width"])
    sharpened: Array = (128 + (np.arange(256) - 126) * max(1.5 * pixels_a_sample, 1.1)).clip(0, 255).astype(np.uint8)
    return sharpened[share]


def read_buildings(result: Result, canvas: Canvas) -> Array | None:
    """uint8: 255 on the pixels of a canvas that are built on, 0 on the open ones. None if the result shows none."""
    if not (buildings := read_samples(result, BUILDINGS)):
        return None
    from rasterio.warp import Resampling, reproject

    share = np.zeros(canvas.window.shape, np.uint8)
    source = {"src_transform": buildings.transform, "src_crs": buildings.crs, "resampling": Resampling.bilinear}
    built = (buildings.codes > 0) * np.uint8(255)
    reproject(built, share, dst_transform=canvas.transform, dst_crs=canvas.crs, **source)
    return share


def read_samples(result: Result, name: str) -> Samples | None:
    """Of one of `RELIEF_FILES`. None if it was deleted, or if a file of the user's own has its name."""
    if not (path := result.folder / name).is_file() or name not in result.summary.get("files", [name]):
        return None
    with reading(path, "Delete it, or run covermap again."), rasterio.open(path) as file:
        step = float(file.res[0] / np.hypot(*result.summary["grid"]["transform"][0:4:3]))
        return Samples(file.read(1), step, file.crs, file.transform)


def _resized(
    samples: Array, step: float, result: Result, window: Window | None, shape: tuple[int, int], smooth: bool = True
) -> Array:
    from PIL import Image

    window = window or Window(0, 0, result.summary["grid"]["height"], result.summary["grid"]["width"])
    box = np.array([window.col, window.row, window.col + window.width, window.row + window.height]) / step
    left, top, right, bottom = np.minimum(box, 2 * samples.shape[::-1]).tolist()
    method = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
    return np.asarray(Image.fromarray(samples).resize((shape[1], shape[0]), method, (left, top, right, bottom)))
