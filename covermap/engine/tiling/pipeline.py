"""Takes tasks through their three stages: their group's terrain, the kernels, and the layers.

The stages overlap: the next terrain is read, and the last tile finished and stored, while the backend covers this one.
"""

import time
from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from covermap.backends.choice import Backend
from covermap.backends.scene import Beam, LoadedScene, Mast, Scene, Wanted
from covermap.common.arrays import Array, Floats, Progress, Window
from covermap.common.machine import return_freed_memory
from covermap.common.threads import Workers, part_of, result_of
from covermap.engine.job.masts import with_beams
from covermap.engine.job.prepare import JobSetup
from covermap.engine.job.scene_builder import Ground
from covermap.engine.service.layers import CLEARANCE_LAYERS, LAYERS
from covermap.engine.service.radius_cutoff import STRONG_DB, strong_at_radius
from covermap.engine.tiling.clearance import clearance_planes
from covermap.engine.tiling.cover import cover_planes
from covermap.engine.tiling.finish import finish_maps, in_frame
from covermap.engine.tiling.relief import ReliefSamples
from covermap.engine.tiling.tiles import WAITING_TILES, Group, Task, sector_raster
from covermap.engine.tiling.totals import Spread, Totals
from covermap.terrain.grids.frame import Frame
from covermap.terrain.rasters.handles import close_idle

KEPT_BLOCK_BYTES = 8_000_000  # that GDAL has decoded, which are worth their memory only if a read is about to use them
# Freed memory goes back to the system after a scene of some size. That costs time, so seldom while the kernels work.
TIDYING_POSTS, GROUPS_PER_TIDYING = 1_000_000, 3


@dataclass
class Tile:
    rasters: dict[str, Array]
    totals: Totals = field(default_factory=Totals)
    backend: str = ""
    height_m: Floats | None = None  # its part of `ReliefSamples`
    subsets: Sequence["Tile"] = ()  # one for each of `JobSetup.subsets`, which then hold the maps


Store: TypeAlias = Callable[[int, Tile], None]
_Covered: TypeAlias = list[dict[str, Array]] | Tile


def cover_task(setup: JobSetup, task: Task, loaded: LoadedScene | None, progress: Progress) -> _Covered:
    """The paths: each subset's planes for `finish_task`, or a tile if that leaves nothing to do."""
    if task.cells is None or loaded is None:
        return _empty_tile(setup, task)
    if task.per_sector:
        return _sector_tile(setup.frame, task, task.cells, loaded, progress)
    results = [derivation.conditions for derivation in setup.derivations]
    return cover_planes(loaded, task.masts, task.cells, setup.wanted, results, progress)


def clear_task(
    setup: JobSetup, task: Task, planes: list[dict[str, Array]], backend: Backend, threads: int, progress: Progress
) -> None:
    """The second pass, where the job has one: each subset's planes gain the `CLEARANCE_LAYERS`."""
    if not (setup.clutter and task.cells):
        return
    for group, own in enumerate(planes):
        told = part_of(progress, group / len(planes), 1 / len(planes))
        own |= clearance_planes(
            setup.clutter, setup.physics, task.masts, task.cells, own["server"], backend, threads, told
        )


def finish_task(
    setup: JobSetup, task: Task, planes: list[dict[str, Array]], ground: Ground, backend: Backend, threads: int
) -> Tile:
    """The layers and their totals. `ground` is that of the task's cells."""
    if not setup.subsets:
        return _finish(setup, task, planes[0], ground, backend, threads)
    tiles = []
    for group, own in enumerate(planes):
        masts = with_beams(task.masts, setup.subsets[group].conditions.class_of)
        tiles.append(_finish(setup.of_subset(group), replace(task, masts=masts), own, ground, backend, threads))
    return Tile({}, subsets=tiles)


def _finish(
    setup: JobSetup, task: Task, planes: dict[str, Array], ground: Ground, backend: Backend, threads: int
) -> Tile:
    assert task.cells
    clearance = {name: planes.pop(name) for name in CLEARANCE_LAYERS if name in planes}
    planes |= {f"mark:{name}": mask for name, mask in ground.marks.items()}
    tile = Tile(*finish_maps(setup.frame, setup.derivation, task.window, task.cells, planes, backend, threads))
    if clearance:
        _add_clearance(tile, setup, in_frame(setup.frame, task.window, task.cells, clearance))
    relief, is_water = ReliefSamples(setup.frame), setup.scene_builder.is_water
    tile.height_m = relief.sample(task.window, task.cells, planes, ground, is_water)
    strong_dbm = setup.derivation.conditions.covered_dbm + STRONG_DB
    tile.totals.cut_short = strong_at_radius(task.masts, task.cells, planes, strong_dbm)
    if unheard := setup.derivation.unheard:
        masts = [mast for mast in task.masts if any(unheard.level_dbm[beam.id] < np.inf for beam in mast.beams)]
        loud = strong_at_radius(masts, task.cells, planes, unheard.level_dbm)
        tile.totals.unheard = {place for place in loud if unheard.faces(*place)}
    if "mark:absent" in planes:
        tile.totals.note_absent(*_absent_places(setup.frame, task.cells, planes))
    return tile


def _add_clearance(tile: Tile, setup: JobSetup, layers: Mapping[str, Array]) -> None:
    unmapped = np.isnan(tile.rasters["signal"])
    for name, values in layers.items():
        if name in setup.derivation.names:
            values[unmapped] = LAYERS[name].nodata
            tile.rasters[name], tile.totals.spreads[name] = values, Spread.of(values, LAYERS[name].nodata)


def _beams(masts: Sequence[Mast]) -> list[Beam]:
    return [beam for mast in masts for beam in mast.beams]


def _sector_tile(frame: Frame, task: Task, computed: Window, loaded: LoadedScene, progress: Progress) -> Tile:
    tile, beams = Tile({}), _beams(task.masts)
    for done, beam in enumerate(beams):
        report = part_of(progress, done / len(beams), 1 / len(beams))
        cells = loaded.cover(with_beams(task.masts, {beam.id}), computed, Wanted(), report)
        part = in_frame(frame, task.window, computed, {"signal": cells.signal_dbm, "server": cells.server})
        name = sector_raster(beam.id)
        tile.rasters[name] = np.where(part["server"] > 0, part["signal"], np.float32(np.nan))
        tile.totals.spreads[name] = Spread.of(tile.rasters[name], np.nan)
    return tile


def _empty_tile(setup: JobSetup, task: Task) -> Tile:
    if task.per_sector:
        return Tile({sector_raster(beam.id): np.full(task.window.shape, np.nan, "f4") for beam in _beams(task.masts)})
    if setup.subsets:
        return Tile({}, subsets=[_empty_tile(setup.of_subset(group), task) for group in range(len(setup.subsets))])
    names, dtype = setup.derivation.names, setup.derivation.dtype
    return Tile({name: np.full(task.window.shape, LAYERS[name].nodata, dtype(name)) for name in names})


def _absent_places(frame: Frame, window: Window, planes: Mapping[str, Array]) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of the outermost cells in reach that have no terrain, and of a few between."""
    absent = planes["mark:absent"] & ((planes["server"] > 0) | (planes["incomplete"] > 0))
    rows = np.flatnonzero(absent.any(axis=1))
    first, last = absent[rows].argmax(axis=1), window.width - 1 - absent[rows, ::-1].argmax(axis=1)
    inner_row, inner_col = 32 * np.argwhere(absent[::32, ::32]).T
    row, col = np.concatenate([rows, rows, inner_row]), np.concatenate([first, last, inner_col])
    return frame.grid.lat_lon(row + float(window.row), col + float(window.col))


@dataclass
class _Terrain:
    scene: Scene
    ground: Ground


class Pipeline:
    """For one use. The kernels and `progress` stay on the calling thread, which therefore answers Ctrl-C.

    `seconds` gains the time of each stage.
    """

    def __init__(self, setup: JobSetup, backend: Backend, threads: int, seconds: dict[str, float]) -> None:
        self._setup, self._backend, self._threads, self._seconds = setup, backend, threads, seconds
        self._finisher = ThreadPoolExecutor(1)  # it is never given up, so that what the kernels have done is stored
        self._waiting = deque[Future[None]]()
        self._work_done = 0.0

    def run(
        self,
        groups: Sequence[Group],
        skipped: Container[int],
        store: Store,
        progress: Progress,
        reads_ahead: bool = False,
    ) -> None:
        """`progress` is told the sum of the tasks' `work` so far. Tiles are stored in order, on another thread."""

        def read(number: int) -> Future[_Terrain | None]:
            kept_bytes = KEPT_BLOCK_BYTES if reads_ahead and number + 1 < len(groups) else 0
            tidies = not reads_ahead or number % GROUPS_PER_TIDYING == 0
            return reader.submit(self._read, groups[number].whole, kept_bytes, tidies)

        with self._finisher, Workers() as reader:
            coming: Future[_Terrain | None] | None = None
            for number, group in enumerate(groups, 1):
                terrain = result_of(coming or read(number - 1), lambda: progress(self._work_done))
                coming = read(number) if reads_ahead and number < len(groups) else None
                # Only now, when the last scene is gone, since a loaded one takes twice the memory.
                with self._timing("paths" if self._backend.name == "cuda" else "terrain"):
                    loaded = self._backend.load(terrain.scene, self._setup.physics) if terrain else None
                self._cover(group, terrain, loaded, skipped, store, progress)
                del terrain, loaded
            self._wait_until(0)

    def _read(self, whole: Task, kept_bytes: int, tidies: bool) -> _Terrain | None:
        if whole.cells is None:
            return None
        with self._timing("terrain"):
            scene, ground = self._setup.scene_builder.build(whole.cells, whole.masts, self._threads)
            close_idle(kept_bytes)
            if tidies and scene.posts.cells > TIDYING_POSTS:
                return_freed_memory()
            return _Terrain(scene, ground)

    def _cover(
        self,
        group: Group,
        terrain: _Terrain | None,
        loaded: LoadedScene | None,
        skipped: Container[int],
        store: Store,
        progress: Progress,
    ) -> None:
        # What is counted over the scene goes with one tile, the same whether or not the run was resumed.
        first = next((index for index, task in group.tasks.items() if task.cells and not task.per_sector), None)
        for index, task in group.tasks.items():
            if index in skipped:
                continue
            self._wait_until(WAITING_TILES)
            with self._timing("paths"):
                cover_work = task.work - task.clearance_work
                covered = cover_task(self._setup, task, loaded, part_of(progress, self._work_done, cover_work))
                if not isinstance(covered, Tile):
                    told = part_of(progress, self._work_done + cover_work, task.clearance_work)
                    clear_task(self._setup, task, covered, self._backend, self._threads, told)
            ground, totals = None, Totals()
            if terrain and task.cells and not task.per_sector:
                ground = terrain.ground.part(task.cells.within(terrain.scene.window))
                if index == first:
                    totals.unknown_codes, totals.cells["read"] = terrain.ground.unknown_codes, terrain.scene.posts.cells
            self._waiting.append(self._finisher.submit(self._finish, index, task, covered, ground, totals, store))
            del covered, ground
            self._work_done += task.work
            progress(self._work_done)

    def _finish(
        self, index: int, task: Task, tile: _Covered, ground: Ground | None, totals: Totals, store: Store
    ) -> None:
        if not isinstance(tile, Tile):
            assert ground
            planes = tile
            with self._timing("layers"):
                tile = finish_task(self._setup, task, planes, ground, self._backend, self._threads)
            planes.clear()
        tile.backend = self._backend.name if task.cells else ""
        tile.totals.add(totals)
        store(index, tile)

    def _wait_until(self, most_waiting: int) -> None:
        while len(self._waiting) > most_waiting or (self._waiting and self._waiting[0].done()):
            result_of(self._waiting.popleft())

    @contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        elapsed_s = time.perf_counter() - started
        self._seconds[stage] += elapsed_s
