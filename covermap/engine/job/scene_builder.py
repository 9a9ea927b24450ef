"""Builds what a backend walks over, from the terrain and the land cover, and chooses how closely that is sampled."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from covermap.backends.scene import LEAST_CLUTTER_GAP, MARGIN_CELLS, UNKNOWN_M, Mast, Scene, Smoothing, longest_stride
from covermap.common.arrays import Array, Bools, Floats, Window, look_up
from covermap.common.threads import in_stretches
from covermap.engine.job.known_buildings import SeenShares, dem_shows_buildings, split_surface
from covermap.errors import Notice
from covermap.physics.buildings import open_ground_m
from covermap.physics.catalogue import MODELS
from covermap.physics.link import COVER_PLANES, NO_BUILDING_M, Plane, Surrounding
from covermap.physics.models.base import Family, needed
from covermap.physics.setup import planes_needed
from covermap.project.legend import ClutterClass
from covermap.project.project import Project
from covermap.terrain.buildings import Buildings
from covermap.terrain.clutter import LandCover
from covermap.terrain.dem import Dem
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.thin import is_sharp

FINE_STEP_M = 30.0  # the spacing that ITU-R P.1812 recommends at the least; finer ones cost much and add little
FINEST_DEFAULT_STEP_M = 2.0  # for buildings and trees, of which thinner parts are kept
MOST_DEFAULT_STEPS = 3000  # in a radius, which bounds the terrain that a tile needs
CLUTTER_GAP_M = 45.0  # from a receiver to the nearest clutter that P.1812 sees
_NEAR_ENOUGH = 1.2  # a default step may be this much longer than it is meant to be

SEA_LEVEL_M = 2.0  # water further above or below 0 m is a lake or a river
PIECE_POSTS = (512, 1024)  # read at a time, by one thread


@dataclass(frozen=True)
class Step:
    """Cells say where the receivers are; the step says how well the terrain is seen."""

    cell_m: float
    spacing: int  # steps in a cell
    clutter_gap: float  # in steps
    source_m: float  # the finest pixel of the terrain and the land cover
    standing_m: float = math.inf  # that of the buildings and the canopy
    terrain_m: float = math.inf  # across a `small_terrain`, on which no path is longer

    @property
    def step_m(self) -> float:
        return self.cell_m / self.spacing


def choose_step(
    project: Project,
    cell_m: float,
    source_m: float,
    models: Collection[str],
    standing_m: float = math.inf,
    terrain_m: float = math.inf,
) -> Step:
    """A step divides a cell, and is never longer."""
    complete_model = any(MODELS[name].family is not Family.RULE for name in models)
    first_rule = project.tuning.rule_version == 1
    radius_m = 1000 * max(sector.radius_km or project.map.radius_km for sector in project.sectors)
    if project.map.path_step_m is not None:
        spacing = math.ceil(cell_m / project.map.path_step_m - 0.02)  # `cell_m` has only two digits
    elif first_rule or (cell_m <= _NEAR_ENOUGH * source_m and not complete_model):
        spacing = 1
    else:
        # Samples that are a pixel apart still miss the crests between them, and itm and p1812 feel that most.
        wanted_m = max(FINE_STEP_M, source_m / (3 if complete_model else 2), radius_m / MOST_DEFAULT_STEPS)
        spacing = math.ceil(cell_m / wanted_m + 1 - _NEAR_ENOUGH)
    if project.map.path_step_m is None and is_sharp(standing_m) and keeps_thin_things(project):
        wanted_m = max(standing_m, FINEST_DEFAULT_STEP_M, min(radius_m, terrain_m) / MOST_DEFAULT_STEPS)
        spacing = max(spacing, math.ceil(cell_m / wanted_m - 0.02))
    spacing = max(spacing, 1)
    gap = LEAST_CLUTTER_GAP if first_rule else max(LEAST_CLUTTER_GAP, CLUTTER_GAP_M * spacing / cell_m)
    return Step(cell_m, spacing, gap, source_m, standing_m, terrain_m)


def keeps_thin_things(project: Project) -> bool:
    """A project that was tuned with the first two releases keeps its map, in which only the posts saw the canopy."""
    terrain = project.terrain
    return terrain.surface is not None or terrain.buildings is not None or project.tuning.rule_version > 2


@dataclass
class Ground:
    """The planes over a window, and where the terrain was not simply as the DEM gave it."""

    planes: dict[Plane, Floats]
    classes: Array | None = None
    marks: dict[str, Bools] = field(default_factory=dict)  # "filled", "absent", "sea-floor", "sea", "unclassified"
    unknown_codes: Counter[int] = field(default_factory=Counter)

    def part(self, where: tuple[slice, slice]) -> "Ground":
        """The heights and the marks there, in copies that let the whole go."""
        marks = {name: mask[where].copy() for name, mask in self.marks.items() if mask[where].any()}
        classes = None if self.classes is None else self.classes[where].copy()
        return Ground({Plane.GROUND: self.planes[Plane.GROUND][where].copy()}, classes, marks)


class SceneBuilder:
    """The sources of a job's terrain. It is small, and can be sent to a worker."""

    def __init__(
        self,
        project: Project,
        dem: Dem,
        land_cover: LandCover | None,
        lattice: Grid,
        step: Step,
        models: Collection[str],
        buildings: Buildings | None = None,
    ) -> None:
        terrain, legend = project.terrain, project.legend
        self.dem, self.land_cover, self.step, self.longest_stride = dem, land_cover, step, longest_stride(step.step_m)
        self.lattice, self.posts = lattice, lattice.refined(step.spacing)
        self.buildings, self._keeps_thin = buildings, keeps_thin_things(project)
        self.has_classes = terrain.clutter is not None
        self.uses_land_cover = land_cover is not None and (
            project.propagation.terminal_clutter or any(MODELS[name].family is not Family.ITM for name in models)
        )
        # By class number. Class 0 is whatever the land cover says nothing about.
        self.codes = self.land_cover.codes if self.land_cover and self.has_classes else []
        self.classes = [ClutterClass(), *(legend.classes[code] for code in self.codes if legend)]
        self.is_water = np.array([kind.water for kind in self.classes])
        self._open_sea = self.codes.index(legend.open_sea) + 1 if legend and legend.open_sea in self.codes else 0
        self.smoothing: Smoothing | None = None
        self.planes: set[Plane] = {Plane.GROUND}
        self._splits_dem = dem_shows_buildings(project, dem)
        self._seen = SeenShares(buildings, dem, self.posts, step.step_m) if buildings else None
        if buildings or self._splits_dem:
            self.planes.add(Plane.BUILDINGS)
        self.foliage_db_per_m: list[float] = []
        self.sample_for(project, models)

    def sample_for(self, project: Project, models: Collection[str], planes: Collection[Plane] = ()) -> None:
        """From now on, also read what those models need, and those planes."""
        if self.has_classes and any(MODELS[name].reciprocal for name in models):
            self.smoothing = _smoothing(project, self.classes, self.step.step_m)
        planes = planes_needed(project.propagation, models).union(planes)
        terrain, land_cover = project.terrain, self.land_cover
        # What a surface model has beside the buildings is trees.
        surface_has_trees = terrain.surface is not None and (terrain.buildings is not None or land_cover is not None)
        if not land_cover:
            planes = planes - {Plane.SEA} if surface_has_trees else set()
        if not (surface_has_trees or (self._keeps_thin and land_cover and is_sharp(land_cover.canopy_pixel_m))):
            planes -= {Plane.CROWNS}
        if terrain.dem_includes_clutter:
            planes -= {*COVER_PLANES, Plane.FOLIAGE}
        self.planes = self.planes | planes - {Plane.FOLIAGE}
        if Plane.FOLIAGE in planes:
            self.foliage_db_per_m = _foliage_rates(project, self.classes)
            self.planes.add(Plane.FOLIAGE)

    @property
    def has_buildings(self) -> bool:
        """Whether any are known one by one."""
        return Plane.BUILDINGS in self.planes

    def read(self, grid: Grid) -> Ground:
        """Buildings are read only on the posts of the paths, and not for a coarser look."""
        with_buildings, solid_m = self.has_buildings and grid.cell_size == self.posts.cell_size, None
        if with_buildings and self._splits_dem:
            heights, solid_m = split_surface(self.dem, grid, self.step.step_m)
        else:
            heights = self.dem.read(grid)
        ground_m = np.fmin(heights.height_m, np.float32(UNKNOWN_M), out=heights.height_m)
        ground = Ground({Plane.GROUND: ground_m})
        marks = {"filled": heights.filled, "absent": heights.absent, "sea-floor": heights.sea}
        ground.marks = {name: mask for name, mask in marks.items() if mask is not None}
        trees_m = self._read_cover(grid, ground)
        if with_buildings and self.buildings:
            solid_m, trees_m = self._read_buildings(self.buildings, grid, ground, trees_m)
        if solid_m is not None:
            ground.planes[Plane.BUILDINGS] = self._roofs_m(grid.window, ground_m, solid_m)
        for plane in self.planes - {Plane.GROUND, Plane.BUILDINGS}:
            ground.planes[plane] = self._plane(plane, ground, trees_m, solid_m)
        if ground_m.min() <= SEA_LEVEL_M:
            ground.marks["sea"] = self._sea(ground_m, ground.classes)
        return ground

    def _read_cover(self, grid: Grid, ground: Ground) -> Floats | None:
        """Give the ground its classes. Returns the canopy raster's heights, if there is one."""
        if not self.land_cover:
            return None
        cover = self.land_cover.read(grid, self.thin_step_m(grid))
        if self.has_classes:
            ground.classes = cover.classes
            if not cover.classes.all():
                # Left unclassified, the open sea would get the project's environment, and be a suburb.
                cover.classes[(cover.classes == 0) & (ground.planes[Plane.GROUND] == 0)] = self._open_sea
                ground.marks["unclassified"] = cover.classes == 0
        ground.unknown_codes = Counter(cover.unknown)
        return cover.canopy_m

    def _read_buildings(
        self, buildings: Buildings, grid: Grid, ground: Ground, canopy_m: Floats | None
    ) -> tuple[Floats, Floats]:
        """The heights of buildings and of trees, each NaN where it is left to the classes."""
        is_wooded = np.array([kind.canopy_height_m > 0 for kind in self.classes])
        wooded = None if ground.classes is None else look_up(is_wooded, ground.classes)
        built = buildings.read(grid, ground.planes[Plane.GROUND], self.thin_step_m(grid), wooded, canopy_m)
        trees_m = np.where(built.solid_m > 0, np.float32(0), np.float32(np.nan))  # no class puts a wood on a roof
        for measured_m in (canopy_m, built.trees_m):
            if measured_m is not None:
                np.copyto(trees_m, measured_m, where=~np.isnan(measured_m))
        return built.solid_m, trees_m

    def _roofs_m(self, posts: Window, ground_m: Floats, solid_m: Floats) -> Floats:
        """`Plane.BUILDINGS`."""
        seen = self._seen.read(posts) if self._seen else np.ones(1, np.float32)
        return np.where(solid_m > 0, ground_m + solid_m, open_ground_m(seen))

    def thin_step_m(self, grid: Grid) -> float:
        """The `step_m` to read trees and buildings with: 0 for a coarser look than that of the paths."""
        return self.step.step_m if self._keeps_thin and grid.cell_size == self.posts.cell_size else 0.0

    def _sea(self, ground_m: Floats, classes: Array | None) -> Bools:
        """Water at sea level. Without land cover, what lies at exactly 0 m."""
        if classes is None:
            return np.asarray(ground_m == 0)
        return np.asarray(look_up(self.is_water, classes) & (np.abs(ground_m) <= SEA_LEVEL_M))

    def _plane(self, plane: Plane, ground: Ground, canopy_m: Floats | None, solid_m: Floats | None) -> Floats:
        ground_m = ground.planes[Plane.GROUND]
        classes = np.zeros(ground_m.shape, np.uint8) if ground.classes is None else ground.classes

        def by_class(values: Sequence[float]) -> Floats:
            return look_up(np.array(values, np.float32), classes)

        if plane is Plane.SEA:
            return self._sea(ground_m, classes).astype(np.float32)
        if plane is Plane.FOLIAGE:
            return by_class(self.foliage_db_per_m)
        if plane is Plane.CROWNS:
            tree_m = np.float32(0) if canopy_m is None else canopy_m
            return np.where(tree_m > 0, ground_m + tree_m, np.float32(NO_BUILDING_M))
        height_m = by_class([kind.canopy_height_m for kind in self.classes])
        if canopy_m is not None:
            np.copyto(height_m, canopy_m, where=~np.isnan(canopy_m))
        if plane is Plane.CLUTTER:
            built_m = [0 if kind.canopy_height_m else kind.clutter_height_m or 0 for kind in self.classes]
            if canopy_m is None:
                height_m = by_class([kind.clutter_height_m or kind.canopy_height_m for kind in self.classes])
            np.maximum(height_m, by_class(built_m), out=height_m, where=solid_m is None or np.isnan(solid_m))
        height_m += ground_m
        return height_m

    def build(self, window: Window, masts: Sequence[Mast], threads: int) -> tuple[Scene, Ground]:
        """The scene for the paths from `masts` to `window`, and its ground at the cells.

        It reads no more than those paths need. With no masts it reads all of the window.
        """
        spacing, smoothing = self.step.spacing, self.smoothing
        cells = scene_window(window, masts, spacing)
        posts = cells.scaled(spacing)
        # Pieces are whole nodes of the surroundings, which take in the land cover a little beyond the paths.
        per_node = smoothing.posts_per_node if smoothing else 1
        nodes = smoothing.nodes_to_read(posts) if smoothing else posts
        sums = np.zeros(nodes.shape if smoothing else 0, np.uint64)
        planes = {plane: np.empty(posts.shape, np.float32) for plane in sorted(self.planes)}
        ground = Ground({plane: values[::spacing, ::spacing] for plane, values in planes.items()})
        ground.classes = np.zeros(cells.shape, np.uint8) if self.has_classes else None
        spans = _spans(window, masts, spacing, smoothing.margin_posts if smoothing else 0)

        def fill(piece: Window) -> Counter[int]:
            needed = _needed(piece.scaled(per_node), spans)
            needed = needed and needed.coarsened(per_node)
            if needed != piece and (blank := piece.scaled(per_node).overlap(posts)):
                for values in planes.values():
                    values[blank.within(posts)] = UNKNOWN_M
            if needed is None:
                return Counter()
            read = needed.scaled(per_node)
            part = self.read(self.posts.at(read))
            if smoothing and part.classes is not None:
                sums[needed.within(nodes)] = smoothing.sums(part.classes, part.planes.__getitem__)
            if used := read.overlap(posts):
                for plane, values in part.planes.items():
                    planes[plane][used.within(posts)] = values[used.within(read)]
                _take_cells(ground, cells, part, read, used, spacing)
            return part.unknown_codes

        pieces = nodes.split(*(max(size // per_node, 1) for size in PIECE_POSTS))
        # Neighbouring pieces lie on the same blocks of a raster, which each thread would have to decode for itself.
        ground.unknown_codes = sum(in_stretches(fill, pieces, threads), Counter())
        self.check_codes(ground.unknown_codes, posts.cells)
        around = smoothing.surroundings(nodes, sums) if smoothing else None
        return Scene(cells, planes, ground.classes, self.longest_stride, spacing, self.step.clutter_gap, around), ground

    def check_codes(self, unknown: Counter[int], cells: int) -> Notice | None:
        """Refuse land-cover codes that the legend lacks, unless they are to be ignored."""
        return self.land_cover.refuse_unknown(dict(unknown), cells) if self.land_cover and unknown else None


def clutter_scene_builder(scene_builder: SceneBuilder, project: Project) -> SceneBuilder:
    """One that reads the ground and what stands on it, whatever the models need."""
    own = copy(scene_builder)
    own.planes, own.smoothing = own.planes & {Plane.GROUND, Plane.BUILDINGS}, None
    own.sample_for(project, (), COVER_PLANES)
    return own


def _smoothing(project: Project, classes: Sequence[ClutterClass], step_m: float) -> Smoothing:
    """A canopy raster overrides the classes' trees, and a DEM that includes them leaves none to stand among."""
    by_class = np.array([kind.surroundings(project.propagation.environment) for kind in classes])
    if project.terrain.dem_includes_clutter:
        by_class[:, Surrounding.TREES] = 0
        return Smoothing(by_class.tolist(), step_m)
    measured = project.terrain.canopy is not None and Plane.CANOPY in planes_needed(project.propagation, ["auto"])
    return Smoothing(by_class.tolist(), step_m, measured)


def _take_cells(ground: Ground, cells: Window, part: Ground, read: Window, used: Window, spacing: int) -> None:
    """Copy the classes and marks of those posts in `used` that are the centres of cells."""
    rows, cols = used.within(read)
    centres = np.s_[
        rows.start + -used.row % spacing : rows.stop : spacing, cols.start + -used.col % spacing : cols.stop : spacing
    ]
    shape = part.planes[Plane.GROUND][centres].shape
    inside = Window(-(-used.row // spacing), -(-used.col // spacing), *shape).within(cells)
    if ground.classes is not None and part.classes is not None:
        ground.classes[inside] = part.classes[centres]
    for name, mask in part.marks.items():
        if name not in ground.marks:
            ground.marks.setdefault(name, np.zeros(cells.shape, bool))  # unless another thread has just made it
        ground.marks[name][inside] = mask[centres]


def _foliage_rates(project: Project, classes: Sequence[ClutterClass]) -> list[float]:
    """Each class's loss per metre. A raster of canopy heights can put trees in any class."""
    has_raster = project.terrain.canopy is not None or project.terrain.surface is not None
    rates = [kind.foliage_db_per_m if has_raster or kind.canopy_height_m > 0 else 0.0 for kind in classes]
    other_db_per_m = 0.0
    if lacking := [f"'{kind.name}'" for kind, rate in zip(classes, rates, strict=True) if rate is None]:
        where = "the canopy raster" if has_raster else ", ".join(lacking[:3])
        who = f"The legend gives no foliage_db_per_m for the trees of {where}. Without that, foliage 'by-class'"
        [other_db_per_m] = needed(project.propagation, who, "foliage_db_per_m")
    return [other_db_per_m if rate is None else rate for rate in rates]


def scene_window(window: Window, masts: Sequence[Mast], spacing: int) -> Window:
    """What holds every path from the masts to the window, which they all reach."""
    rows, cols = [mast.row for mast in masts], [mast.col for mast in masts]
    parts = [window, *(Window(round(end(rows)), round(end(cols)), 1, 1) for end in (min, max) if masts)]
    whole = Window.around(parts).grown(MARGIN_CELLS)
    # Paths step from line to line, and lines of a round length would all fall into the same sets of the cache.
    return Window(whole.row, whole.col, *(size + (5 - size) % (16 if spacing == 1 else 2) for size in whole.shape))


def _spans(window: Window, masts: Sequence[Mast], spacing: int, margin_posts: int) -> Array:
    """[masts, (top, left, bottom, right, row, col, reach)] in posts: the box of each mast's paths, and its circle."""
    if not masts:
        whole = window.scaled(spacing).grown(margin_posts + spacing * MARGIN_CELLS)
        box = whole.row, whole.col, whole.row + whole.height, whole.col + whole.width
        return np.array([(*box, whole.row, whole.col, whole.height + whole.width)], float)
    boxes = (Window.around([mast.cell, mast.window.overlap(window) or mast.cell]).grown(MARGIN_CELLS) for mast in masts)
    spans = [
        (box.row, box.col, box.row + box.height, box.col + box.width, mast.row, mast.col, mast.circle_cells)
        for box, mast in zip(boxes, masts, strict=True)
    ]
    return np.asarray(spacing * np.array(spans) + margin_posts * np.array([-1, -1, 1, 1, 0, 0, 1.5]))


def _needed(piece: Window, spans: Array) -> Window | None:
    """The part of a piece that paths can touch."""
    top, left, bottom, right, row, col, reach = spans.T
    top, bottom = np.maximum(top, piece.row), np.minimum(bottom, piece.row + piece.height)
    half_chord = np.sqrt(np.maximum(reach**2 - (np.clip(row, top, bottom) - row) ** 2, 0))
    left = np.maximum(np.maximum(left, np.floor(col - half_chord)), piece.col)
    right = np.minimum(np.minimum(right, np.ceil(col + half_chord) + 1), piece.col + piece.width)
    touching = (top < bottom) & (left < right)
    if not touching.any():
        return None
    first_row, first_col = int(top[touching].min()), int(left[touching].min())
    return Window(first_row, first_col, int(bottom[touching].max()) - first_row, int(right[touching].max()) - first_col)
