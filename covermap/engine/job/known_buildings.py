"""What a job makes of buildings that are known one by one: how far they reach, and what the user should know."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from covermap.common.arrays import Bools, Floats, Ints, Window
from covermap.errors import InputError, Note, Notice
from covermap.physics.catalogue import MODELS
from covermap.physics.models.base import Family
from covermap.project.project import Project
from covermap.terrain.buildings import LOWEST_BUILDING_M, Buildings
from covermap.terrain.dem import Dem, Heights
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.thin import is_sharp, running

FADE_M = 240.0  # the land cover's clutter gives way over this distance, inside the edge of what is known
WIDEST_BUILDING_M = 60.0  # in a surface model alone, whatever is wider than this both ways is taken for ground
_NODE_M = 30.0
_TILE_NODES = 32
_RIM_CELLS = 3  # of unknown terrain around a small one, which show where it ends
_SEEN_SHARES = (0.5, 0.95)  # of the ground around: that at a straight edge, and all but a survey's small holes


class SeenShares:
    """How far the buildings around a post are known, from coarse nodes. The window changes no post's value."""

    def __init__(self, buildings: Buildings, dem: Dem, posts: Grid, step_m: float) -> None:
        self._buildings, self._dem = buildings, dem
        self._posts_per_node = max(round(_NODE_M / step_m), 1)
        self._reach = max(round(FADE_M / (step_m * self._posts_per_node)), 1)
        self._nodes = replace(posts, cell_size=posts.cell_size * self._posts_per_node)
        self._tiles: dict[Window, Bools] = {}

    def read(self, posts: Window) -> Floats:
        """One value stands for all, if they are alike."""
        nodes = posts.coarsened(self._posts_per_node).grown(1)
        known = self._known(nodes.grown(self._reach))
        if known.all() or not known.any():
            return np.full(1, known.any(), np.float32)
        # Nothing unseen stands where the terrain ends, so a survey of both is whole up to its edge.
        blank = False if self._dem.is_remote else self._dem.is_blank(self._nodes.at(nodes.grown(self._reach)))
        share = self._count_around(known) / np.maximum(self._count_around(known | np.logical_not(blank)), 1)
        seen = np.interp(share, _SEEN_SHARES, (0, 1)).astype(np.float32)
        seen = self._on_posts(seen.T, posts.col, posts.width, nodes.col)
        return self._on_posts(np.ascontiguousarray(seen.T), posts.row, posts.height, nodes.row)

    def _count_around(self, nodes: Bools) -> Ints:
        sums, side = np.pad(nodes.cumsum(axis=0).cumsum(axis=1), (1, 0)), 2 * self._reach + 1
        return np.asarray(sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side])

    def _on_posts(self, values: Floats, first_post: int, posts: int, first_node: int) -> Floats:
        """Linear between the rows of nodes."""
        node, part = np.divmod((np.arange(first_post, first_post + posts) + 0.5) / self._posts_per_node - 0.5, 1)
        before = node.astype(int) - first_node
        return np.asarray(values[before] + np.diff(values, axis=0)[before] * part[:, None].astype(np.float32))

    def _known(self, nodes: Window) -> Bools:
        whole = nodes.coarsened(_TILE_NODES).scaled(_TILE_NODES)
        known = np.empty(whole.shape, bool)
        for tile in whole.split(_TILE_NODES, _TILE_NODES):
            if tile not in self._tiles:
                self._tiles[tile] = self._buildings.are_known(self._nodes.at(tile))
            known[tile.within(whole)] = self._tiles[tile]
        return known[nodes.within(whole)]


def dem_shows_buildings(project: Project, dem: Dem) -> bool:
    """Whether the DEM is a surface model that is sharp enough. A project of an earlier rule keeps its map."""
    return project.terrain.dem_includes_clutter and is_sharp(dem.resolution_m) and project.tuning.rule_version > 2


def small_terrain(project: Project, dem: Dem, lattice: Grid, cell_m: float) -> Window | None:
    """The cells around a terrain that is narrower than the radius, as a town's survey is, and has nothing beyond it."""
    if project.terrain.missing == "sea" or (places := dem.places()) is None:
        return None
    row, col = lattice.row_col(*places)
    radius_m = 1000 * max(sector.radius_km or project.map.radius_km for sector in project.sectors)
    if not np.isfinite([row, col]).all() or math.hypot(np.ptp(row), np.ptp(col)) * cell_m > radius_m:
        return None
    return Window(round(row.min()), round(col.min()), round(np.ptp(row)), round(np.ptp(col))).grown(_RIM_CELLS)


def split_surface(dem: Dem, grid: Grid, step_m: float) -> tuple[Heights, Floats]:
    """A surface model's ground, by a morphological opening, and the heights of what stands on that."""
    side = round(WIDEST_BUILDING_M / step_m) + 1
    wide = grid.window.grown(side - 1)
    heights, inside = dem.read(grid.at(wide)), grid.window.within(wide)
    top_m, opened_m = heights.height_m[inside], running(np.fmax, running(np.fmin, heights.height_m, side), side)
    ground_m = np.where(top_m >= opened_m + LOWEST_BUILDING_M, opened_m, top_m)
    marks = (None if mask is None else mask[inside] for mask in (heights.filled, heights.absent, heights.sea))
    return Heights(ground_m, *marks), top_m - ground_m


def building_notices(project: Project, dem: Dem, has_buildings: bool, models: Collection[str]) -> Iterator[Notice]:
    """Refuse settings that contradict each other, and say what the models do with known buildings."""
    if project.receiver.on_roof and project.service.indoor:
        raise InputError("A receiver cannot be both on the roof and indoors. Leave out --rx-on-roof or --indoor.")
    if not has_buildings:
        if project.terrain.dem_includes_clutter and project.tuning.rule_version > 2:
            facts = f"The DEM's pixels of {dem.resolution_m:.3g} m show no single building"
            yield Note("buildings-coarse", f"{facts}, so the model's own allowance for towns still counts.")
        elif project.receiver.on_roof:
            facts = "on_roof has no effect without known buildings."
            yield Notice("ignored-setting", facts, "Give --buildings or --surface, or remove it.")
        return
    terrain = project.terrain
    if terrain.surface is not None and all(own is None for own in (terrain.buildings, terrain.canopy, terrain.clutter)):
        facts = "All that the surface model shows counts as solid, and a receiver under a tree as indoors."
        yield Note("surface-solid", facts, "To tell the trees apart, give --buildings, --canopy or --clutter too.")
    if project.propagation.terminal_clutter:
        yield Note("buildings-in-model", "terminal_clutter counts only where the buildings are not known.")
    for model in (MODELS[name] for name in sorted(models)):
        if model.family is not Family.RULE and model.holds_clutter:
            facts = f"{model.name} holds a town's clutter on every path. Known buildings add their shadows"
            yield Notice("clutter-twice", f"{facts}, but clear paths stay too weak.", "Use the model auto or p1812.")
        elif model.family is not Family.RULE:
            yield Note(
                "buildings-in-model", f"{model.name} knows no single building, so their shadows are added to it."
            )
        elif model.holds_clutter and not model.reciprocal:
            facts = f"Where the buildings are known, their shadows replace what {model.name} loses beyond free space."
            yield Note("buildings-in-model", facts)
