"""Cuts a job into tasks, each with only the masts that reach it, and groups them on terrain that fits the memory."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covermap.backends.scene import Mast
from covermap.common.arrays import Array, Window, distinct
from covermap.common.machine import machine_gb
from covermap.common.threads import usable_cores
from covermap.engine.job.prepare import Job
from covermap.engine.job.scene_builder import SceneBuilder, scene_window
from covermap.engine.service.layers import CLEARANCE_BYTES, LAYERS, Layer
from covermap.errors import InputError
from covermap.physics.models.base import Family

BLOCK_CELLS = 256  # tiles are whole blocks where they can be
TILE_CELLS = (2048, 1024, 512, 256)  # from 512 on, they are whole blocks of a GeoTIFF
FEW_CORES = 8  # which a tile of 1024 cells keeps busy
DEFAULT_MEMORY_GB = 1.5
BASE_BYTES = 250e6  # Python, its libraries and GDAL's cache
# Measured at the peak of runs of 30,000 and 100,000 sectors. A cell is one of a column that passes through.
SECTOR_BYTES, MAST_BYTES, CELL_BYTES = 3300, 900, 100
CHANNELS_AT_ONCE, CLASSES_AT_ONCE = 12, 6
MERGING_BYTES = 90  # of a cell, while a class of service is judged and joins the others
PATHS_PER_TASK = 40e6  # a few seconds of work, which is the most that an interrupted run loses
GPU_PATHS_PER_TASK = 25 * PATHS_PER_TASK
CLUSTER_PATHS_PER_GROUP = 10 * PATHS_PER_TASK  # a worker hands back a group at a time
CLEARANCE_WEIGHT = 10  # a path of the second pass, in paths of the default model
WAITING_TILES = 1  # between the kernels and the disk, which is enough to keep the slower of the two busy
GOOD_REREADING = 1.4  # terrain read over terrain mapped; to get below it is not worth more memory
HALVES_REREADING = 1.25
IN_TURN_COST = 1.3  # what it counts as, in rereading, if the next terrain must wait for the memory
MOST_POSTS = 1 << 30  # that tasks share


@dataclass(frozen=True)
class Target:
    """A raster that a run fills."""

    layer: Layer
    dtype: str
    window: Window  # of the frame


@dataclass(frozen=True)
class Task:
    """One tile of the maps, or with `per_sector` one tile of the sector maps of a single mast."""

    window: Window  # of the frame
    cells: Window | None  # the part of the lattice that must be computed for it
    masts: Sequence[Mast]
    work: float  # roughly in paths of the default model
    per_sector: bool = False
    clearance_work: float = 0.0  # the part of `work` that is the second pass


@dataclass(frozen=True)
class Group:
    """Neighbouring tasks that share one scene, which is read once and stays with the backend for them all."""

    whole: Task  # as if they were one
    tasks: dict[int, Task]  # by their place in the schedule


@dataclass(frozen=True)
class Schedule:
    tasks: Sequence[Task]
    groups: Sequence[Group]
    reads_ahead: bool  # whether there is room for the next group's scene beside this one's
    targets: dict[str, Target]
    tile_cells: int
    memory_gb: float  # expected at the peak

    @property
    def raster_gb(self) -> float:
        """All the rasters, uncompressed."""
        return sum(target.window.cells * np.dtype(target.dtype).itemsize for target in self.targets.values()) / 1e9


def sector_raster(sector_id: int) -> str:
    return f"sector-{sector_id}"


def post_bytes(scene_builder: SceneBuilder) -> float:
    """Each plane is held along both axes, with its pyramids."""
    return 8.3 * len(scene_builder.planes) + 2


def whole_work(job: Job) -> float:
    """About the sum of its tasks' `work`, whatever the tiles."""
    work = _task(job, job.setup.frame.window, *_boxes_and_weights(job)).work
    return 2 * work if job.project.map.per_sector else work


def schedule(
    job: Job, memory_gb: float | None = None, tile_cells: int | None = None, workers: int = 0, gpu: bool = False
) -> Schedule:
    """The largest tiles that suit the backend, fit the budget and are short enough to resume from, unless
    `tile_cells` is given. `workers` are those of a cluster."""
    boxes, weights = _boxes_and_weights(job)
    spacing, whole = job.setup.scene_builder.step.spacing, job.setup.frame.window
    # Where cells are wider than the step, the terrain under a tile is what takes the memory.
    sizes = [*TILE_CELLS, *(size for size in (128, 64, 32, 16) if size * spacing >= BLOCK_CELLS)]
    sizes = sizes if gpu or usable_cores() > FEW_CORES else sizes[1:]
    most_paths = GPU_PATHS_PER_TASK if gpu else PATHS_PER_TASK * max(usable_cores() / FEW_CORES, 1)
    list_bytes = MAST_BYTES * len(job.masts)
    list_bytes += sum(SECTOR_BYTES + CELL_BYTES * len(sector.extra) for sector in job.sectors.values())
    for size in [tile_cells] if tile_cells else sizes:
        tasks = [_task(job, window, boxes, weights) for window in whole.split(size, size)]
        brief = len(tasks) >= 2 * workers - 1 and max(task.work for task in tasks) <= most_paths
        if not (brief or size <= 2 * BLOCK_CELLS or tile_cells):
            continue
        fixed_bytes = BASE_BYTES + list_bytes + max(_tile_bytes(job, task) for task in tasks)
        ways = list(_groupings(job, tasks, size, workers))
        fitting = [way for way in ways if fixed_bytes + way.bytes <= (memory_gb or DEFAULT_MEMORY_GB) * 1e9]
        grouping = min(fitting, key=lambda way: way.cost(gpu)) if fitting else min(ways, key=lambda way: way.bytes)
        needed_gb = (fixed_bytes + grouping.bytes) / 1e9
        if fitting:
            break
    else:
        if not tile_cells and not memory_gb and needed_gb < machine_gb() / 2:
            # A long radius needs its memory whatever the tile, and small tiles would only read it more often.
            return schedule(job, min(1.5 * needed_gb, machine_gb() * 0.6), workers=workers, gpu=gpu)
        if memory_gb or not tile_cells:
            cause = "a tile needs the terrain back to its sites"
            remedy = f"raise {'resolution_m' if spacing == 1 else 'path_step_m'}, or lower radius_km"
            if 2 * list_bytes > needed_gb * 1e9 - BASE_BYTES:
                cause, remedy = f"it has {len(job.sectors):,} sectors", "map fewer sectors at a time"
            raise InputError(
                f"This map needs {needed_gb:.2f} GB of memory with tiles of {size} cells, because {cause}. "
                f"Give --memory-gb {math.ceil(needed_gb * 10) / 10:g} or more, or {remedy}."
            )
    members: dict[int, dict[int, Task]] = defaultdict(dict)
    for index, number in enumerate(grouping.numbers.tolist()):
        members[number][index] = tasks[index]
    groups = [Group(_joined(job, list(member.values()), boxes, weights), member) for member in members.values()]
    derivation, frame = job.setup.derivation, job.setup.frame
    targets = {name: Target(LAYERS[name], derivation.dtype(name), frame.window) for name in derivation.names}
    for mast in job.masts if job.project.map.per_sector else ():
        if extent := frame.from_lattice(mast.served_window):
            for beam in mast.beams:
                layer = replace(LAYERS["signal"], description=f"Received signal of sector {beam.id}")
                targets[sector_raster(beam.id)] = Target(layer, layer.dtype, extent)
            # Every sector of the mast is held at once, so a mast with many gets smaller tiles.
            side = max(size // math.isqrt(len(mast.carriers) + len(mast.beams)), 1)
            near = [group for group in groups[: len(members)] if group.whole.window.overlap(extent)]
            for window in extent.split(side, side):
                cells = frame.on_lattice(window).overlap(mast.window)
                task = Task(window, cells, [mast], window.cells * _weight(mast), per_sector=True)
                if home := next((group for group in near if _holds(group.whole, task) and not workers), None):
                    home.tasks[len(tasks)] = task
                else:
                    groups.append(Group(task, {len(tasks): task}))
                tasks.append(task)
    return Schedule(tasks, groups, grouping.reads_ahead, targets, size, needed_gb)


@dataclass(frozen=True)
class _Grouping:
    numbers: Array  # each task's group
    rereading: float
    bytes: float
    reads_ahead: bool

    def cost(self, gpu: bool) -> tuple[float, float]:
        """The time first, then the memory."""
        # A processor loses nothing by reading two halves in turn, and then needs about half the memory.
        halves = not gpu and len(distinct(self.numbers)) == 2 and self.rereading <= HALVES_REREADING
        return max(self.rereading, GOOD_REREADING) * (1 if self.reads_ahead or halves else IN_TURN_COST), self.bytes


def _groupings(job: Job, tasks: Sequence[Task], size: int, workers: int) -> Iterator[_Grouping]:
    """Groups of one tile, then ever larger ones of about equal size."""
    scene_builder, spacing = job.setup.scene_builder, job.setup.scene_builder.step.spacing
    places = np.array([(task.window.row, task.window.col) for task in tasks]) // size
    reached = np.array([task.cells is not None for task in tasks])
    scenes = [scene_window(task.cells, task.masts, spacing) for task in tasks if task.cells]
    corners = np.reshape([(-at.row, -at.col, at.row + at.height, at.col + at.width) for at in scenes], (-1, 4))
    mapped_posts = max(sum(task.cells.cells for task in tasks if task.cells), 1) * spacing**2
    work, cells = np.array([(task.work, task.window.cells) for task in tasks]).T
    layer_bytes = _layer_bytes(job)
    each_bytes = post_bytes(scene_builder)
    tiles, most = places.max(axis=0) + 1, 1
    while True:
        side = -(-tiles // -(-tiles // most))
        numbers = places // side @ [tiles[1], 1]
        outermost = np.full((numbers.max() + 1, 4), -np.inf)
        np.maximum.at(outermost, numbers[reached], corners)
        posts = np.sort((outermost[:, :2] + outermost[:, 2:]).clip(0).prod(axis=1)) * spacing**2
        too_few = len(distinct(numbers)) < 2 * workers - 1
        too_long = workers and np.bincount(numbers, work).max() > CLUSTER_PATHS_PER_GROUP
        if most > 1 and (too_few or too_long or posts[-1] > MOST_POSTS):
            return
        rereading = float(posts.sum()) / mapped_posts
        if workers:
            held_bytes = 2 * layer_bytes * np.bincount(numbers, cells).max()  # and their copy on the way back
            yield _Grouping(numbers, rereading, posts[-1] * each_bytes + held_bytes, False)
        else:
            yield _Grouping(numbers, rereading, posts[-2:].sum() * each_bytes, True)
            yield _Grouping(numbers, rereading, posts[-1] * each_bytes, False)
        if most >= tiles.max():
            return
        most += max(most // 4, 1)


def _joined(job: Job, tasks: Sequence[Task], boxes: Array, weights: Array) -> Task:
    """On a resampled map a tile's cells can stick out of those of the whole, so these are the tiles' own."""
    whole = _task(job, Window.around(task.window for task in tasks), boxes, weights)
    parts, masts = [task.cells for task in tasks if task.cells], {id(mast) for task in tasks for mast in task.masts}
    if masts != set(map(id, whole.masts)):
        whole = replace(whole, masts=[mast for mast in job.all_masts if id(mast) in masts])
    return replace(whole, cells=Window.around(parts) if parts else None)


def _holds(whole: Task, task: Task) -> bool:
    inside = task.cells is None or (whole.cells is not None and whole.cells.holds(task.cells))
    return inside and any(mast is task.masts[0] for mast in whole.masts)


def _boxes_and_weights(job: Job) -> tuple[Array, Array]:
    boxes = np.array([(box.row, box.col, box.height, box.width) for box in (mast.window for mast in job.all_masts)])
    return boxes, np.array([_weight(mast) for mast in job.all_masts])


def _weight(mast: Mast) -> int:
    return 1 if mast.family is Family.RULE else 6


def _task(job: Job, window: Window, boxes: Array, weights: Array) -> Task:
    cells = job.setup.frame.on_lattice(window)
    first = np.maximum(boxes[:, :2], (cells.row, cells.col))
    end = np.minimum(boxes[:, :2] + boxes[:, 2:], (cells.row + cells.height, cells.col + cells.width))
    reach = np.flatnonzero((first < end).all(axis=1))
    if not reach.size:
        return Task(window, None, [], window.cells / 4)
    first, end = first[reach], end[reach]
    computed = Window(*first.min(axis=0).tolist(), *(end.max(axis=0) - first.min(axis=0)).tolist())
    paths = float((end - first).prod(axis=1) @ weights[reach]) * job.setup.scene_builder.step.spacing
    clearance = 0.0
    if job.setup.clutter:  # one path for each cell of each result, however many masts reach it
        served = min(len(job.setup.derivations) * computed.cells, float((end - first).prod(axis=1).sum()))
        clearance = CLEARANCE_WEIGHT * served * job.setup.scene_builder.step.spacing
    masts = [job.all_masts[index] for index in reach.tolist()]
    return Task(window, computed, masts, paths + clearance + window.cells / 4, clearance_work=clearance)


def _layer_bytes(job: Job) -> int:
    """Of one cell."""
    return sum(
        np.dtype(derivation.dtype(name)).itemsize for derivation in job.setup.derivations for name in derivation.names
    )


def _tile_bytes(job: Job, task: Task) -> float:
    """Of the tiles that are under way together, if all are like this one."""
    setup = job.setup
    derivation, wanted = setup.derivation, setup.derivation.wanted
    layer_bytes = task.window.cells * _layer_bytes(job)
    if task.cells is None:
        return layer_bytes
    plane_bytes = 10 + 4 * wanted.path_loss + 8 * wanted.second + 4 * (wanted.overlap_dbm is not None)
    results, sum_bytes = [own.conditions for own in setup.derivations], 0
    channels = int(any(conditions.network_of for conditions in results))
    if derivation.needs_interference:
        ids = [beam.id for mast in task.masts for beam in mast.beams]
        used = max(len({own.spectra.channel[known] for known in filter(own.knows, ids)}) for own in results)
        channels += min(used, CHANNELS_AT_ONCE) * (1 + (used > CHANNELS_AT_ONCE))
        plane_bytes, sum_bytes = plane_bytes + 8 + 4 * wanted.loaded, 12
    sum_bytes += 4 * wanted.channel_planes * channels
    per_cell = 0
    for conditions in results:
        per_cell += plane_bytes * (1 + WAITING_TILES) + sum_bytes + (24 if setup.clutter else 0)
        groups = min(conditions.classes, CLASSES_AT_ONCE)
        if derivation.needs_interference and (job.interferers or conditions.classes > CLASSES_AT_ONCE):
            groups += 1  # for the sectors that only disturb
        per_cell += (groups - 1) * (plane_bytes + sum_bytes)
        if not conditions.is_uniform:
            per_cell += plane_bytes + 12 * (1 + WAITING_TILES) + MERGING_BYTES
    return 2 * layer_bytes + per_cell * task.cells.cells + (CLEARANCE_BYTES if setup.clutter else 0)
