"""Finds the tiles that a changed job touches, and computes those again.

A tile is known by all that its cells depend on, so nobody has to say what changed, and a change may be given up.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from copy import copy
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from covermap.backends.choice import Backend
from covermap.backends.losses import FoldsLosses
from covermap.backends.scene import Mast
from covermap.common.arrays import Progress, Window
from covermap.common.threads import REPORT_EVERY_S, Workers, end_if_given_up
from covermap.engine.incremental.terrain import HeldTerrain
from covermap.engine.incremental.tiled_map import MapTile, Square, TiledMap, squares_of, steady_frame, window_of
from covermap.engine.incremental.walks import RememberingScene, Walks, paths_of
from covermap.engine.job.prepare import Job, JobSetup
from covermap.engine.job.scene_builder import scene_window
from covermap.engine.service.layers import Derivation
from covermap.engine.tiling.finish import in_frame
from covermap.engine.tiling.pipeline import Tile, clear_task, cover_task, finish_task
from covermap.engine.tiling.tiles import Task
from covermap.engine.tiling.totals import Totals
from covermap.project.project import Project, receiver_of
from covermap.project.sector import Sector

TERRAIN_SHARE = 0.6  # of the memory that the layers leave; the path losses get what the terrain does not take
MOST_TILES_AT_ONCE = 8  # each has threads of its own for its walks. A GPU's launches are made by one.
_SPARE_CELLS = 32  # more than `scene_window` adds
_MOST_READ_OVER_NEEDED = 6  # masts that lie far apart get no common scene


@dataclass(frozen=True)
class _Work:
    task: Task
    terrain: Window  # the cells that hold its paths
    identity: object  # all that its cells depend on, beside what is the same for every tile
    source: object  # what the other fields were worked out from


class Tiler:
    """`begin` a job, then `fill` its tiles. An exception leaves a state from which any job can begin."""

    def __init__(self, backend: Backend, threads: int, side: int) -> None:
        self._backend, self._threads, self._side = backend, threads, side
        self._paths_basis: object = None
        self._cells_basis: object = None
        self._mast_numbers: dict[Hashable, int] = {}  # by all that its cells depend on
        self._squares: dict[int, list[Square]] = {}  # by the number of a mast
        self._numbers = count(1)
        self._walked: set[Hashable] = set()  # the masts of the last job that was filled
        self._work: dict[Square, _Work] = {}
        self._tiles: dict[Square, MapTile] = {}
        self._walks: dict[Square, Walks] = {}  # the last is the newest

    def begin(self, job: Job) -> None:
        """Let go of the tiles that this job changes."""
        frame, self._window = steady_frame(job.setup.frame)
        derivation = copy(job.setup.derivation)
        derivation.lists_neighbours = False
        self._job, self._setup = job, replace(job.setup, frame=frame, derivation=derivation)
        if (basis := _basis_of_paths(job)) != self._paths_basis:
            self._paths_basis, self._cells_basis, self._walks, self._walked = basis, None, {}, set()
            self._terrain = HeldTerrain(job.setup, self._backend, self._threads)
        if (basis := _basis_of_cells(job, self._setup)) != self._cells_basis:
            self._cells_basis, self._tiles, self._work, self._squares = basis, {}, {}, {}
        before, self._work = self._work, self._work_by_square(self._work)
        self._tiles = {
            square: tile
            for square, tile in self._tiles.items()
            if square in self._work and self._work[square].identity == before[square].identity
        }
        self._walks = {square: walks for square, walks in self._walks.items() if square in self._work}

    @property
    def map(self) -> TiledMap:
        pending = self._work.keys() - self._tiles.keys()
        return TiledMap(self._job, self._setup.frame, self._window, self._side, dict(self._tiles), pending)

    @property
    def cells(self) -> int:
        return sum(work.task.window.cells for work in self._work.values())

    @property
    def pending_cells(self) -> int:
        return sum(work.task.window.cells for square, work in self._work.items() if square not in self._tiles)

    @property
    def pending_posts(self) -> int:
        """Roughly, the paths that have to be walked, times the posts in a cell's side."""
        new = (mast for mast in self._job.all_masts if paths_of(mast, mast.radius_m) not in self._walked)
        return sum(mast.window.cells for mast in new) * self._terrain.spacing

    @property
    def least_bytes(self) -> float:
        """The terrain of the tile that needs most."""
        return max((self._terrain.bytes_of(work.terrain) for work in self._work.values()), default=0) / TERRAIN_SHARE

    @property
    def held_bytes(self) -> float:
        """Of the terrain and the path losses."""
        return self._terrain.nbytes + sum(walks.nbytes for walks in self._walks.values()) if self._work else 0.0

    def shrink_to(self, room_bytes: float) -> None:
        """The oldest path losses go first, and then the terrain."""
        excess_bytes = self.held_bytes - room_bytes
        while excess_bytes > 0 and self._walks:
            excess_bytes -= self._walks.pop(next(iter(self._walks))).nbytes
        if excess_bytes > 0 and self._work:
            self._terrain.shrink_to(room_bytes)

    def fill(self, room_bytes: float, progress: Progress) -> None:
        """`progress` is called on this thread, after each tile at the least."""
        pending = {square: work for square, work in self._work.items() if square not in self._tiles}
        wishes, terrain_bytes = self._common_scenes(pending.values()), TERRAIN_SHARE * room_bytes
        at_once = 1 if self._backend.name == "cuda" else min(self._threads, MOST_TILES_AT_ONCE)
        waiting, running, done = iter(pending), dict[Future[tuple[MapTile, Walks]], Square](), 0
        with Workers(stop=lambda: None) as workers:
            while done < len(pending):
                for square in islice(waiting, at_once - len(running)):
                    running[workers.submit(self._compute, square, wishes, terrain_bytes)] = square
                for future in wait(running, REPORT_EVERY_S, FIRST_COMPLETED).done:
                    square, done = running.pop(future), done + 1
                    self._tiles[square], walks = future.result()
                    self._walks.pop(square, None)
                    self._walks[square] = walks
                self.shrink_to(room_bytes)
                progress(done / len(pending))
        self._walked = {paths_of(mast, mast.radius_m) for mast in self._job.all_masts}
        self._terrain.keep_for(work.terrain for work in self._work.values())

    def totals(self) -> Totals:
        """In a fixed order, so that the sums round alike whatever changes came before."""
        totals = self._terrain.totals()
        for square in sorted(self._tiles):
            totals.add(self._tiles[square].totals)
        return totals

    def _work_by_square(self, before: Mapping[Square, _Work]) -> dict[Square, _Work]:
        """A tile with the same masts has the very work that it had before."""
        masts, known = dict(zip(self._number_masts(), self._job.all_masts, strict=True)), self._squares
        self._squares = {number: known.get(number) or self._squares_of(mast) for number, mast in masts.items()}
        members: dict[Square, list[int]] = defaultdict(list)
        for number, squares in self._squares.items():
            for square in squares:
                members[square].append(number)
        work = {}
        for square, numbers in sorted(members.items()):
            if not (window := window_of(square, self._side).overlap(self._window)):
                continue
            if square in before and before[square].source == (window, numbers):
                work[square] = before[square]
            elif own := self._work_in(window, {number: masts[number] for number in numbers}):
                work[square] = own
        return work

    def _squares_of(self, mast: Mast) -> list[Square]:
        """Those that it may reach."""
        frame, side = self._setup.frame, self._side
        if frame.resampled:
            shown = frame.from_lattice(mast.window)
            return list(squares_of(shown, side)) if shown else []

        def apart(place: float, index: int) -> float:
            return max(index * side - place, place - (index + 1) * side, 0)

        squares = squares_of(mast.window, side)
        return [own for own in squares if math.hypot(*map(apart, (mast.row, mast.col), own)) <= mast.circle_cells]

    def _work_in(self, window: Window, masts: Mapping[int, Mast]) -> _Work | None:
        frame, whole = self._setup.frame, self._setup.frame.on_lattice(window)
        serving = (mast for mast in masts.values() if self._serves(mast))
        if not (served := [part for mast in serving if (part := mast.served_window.overlap(whole))]):
            return None
        cells = Window.around(served)
        reaching = {number: mast for number, mast in masts.items() if mast.window.overlap(cells)}
        task = Task(window if frame.resampled else cells, cells, list(reaching.values()), work=0)
        terrain = scene_window(cells, task.masts, self._terrain.spacing)
        return _Work(task, terrain, (task.window, list(reaching)), (window, list(masts)))

    def _serves(self, mast: Mast) -> bool:
        return mast.beams[0].id in self._job.sectors

    def _number_masts(self) -> list[int]:
        """A mast keeps its number while all stays the same that its cells depend on."""
        project, transmitters, derivation = self._job.project, self._job.transmitters, self._setup.derivation

        def identity_of(mast: Mast) -> Hashable:
            sectors = (_identity(beam.id, transmitters[beam.id], project, derivation) for beam in mast.beams)
            return paths_of(mast, mast.radius_m), *sectors

        identities = list(map(identity_of, self._job.all_masts))
        numbers = [self._mast_numbers.get(own) or next(self._numbers) for own in identities]
        self._mast_numbers = dict(zip(identities, numbers, strict=True))
        return numbers

    def _common_scenes(self, pending: Iterable[_Work]) -> list[Window]:
        """One scene for all the terrain that is lacking: best with room for a mast to move."""
        lacking = [work for work in pending if not self._terrain.holds(work.terrain)]
        if not lacking:
            return []
        whole = Window.around(work.terrain for work in lacking)
        if whole.cells > _MOST_READ_OVER_NEEDED * sum(work.terrain.cells for work in lacking):
            return []
        return [whole.grown(max(mast.reach for mast in self._job.masts) // 2), whole]

    def _compute(self, square: Square, wishes: Sequence[Window], terrain_bytes: float) -> tuple[MapTile, Walks]:
        work, setup, backend, terrain = self._work[square], self._setup, self._backend, self._terrain
        task, walks = work.task, Walks()
        assert task.cells
        around_masts = Window.around(mast.window for mast in task.masts if self._serves(mast))
        scene = terrain.scene(work.terrain, [*wishes, around_masts.grown(_SPARE_CELLS)], terrain_bytes)
        loaded = scene.loaded
        if isinstance(backend, FoldsLosses):
            loaded = RememberingScene(scene, terrain, backend, self._walks.get(square, Walks()), walks)
        planes = cover_task(setup, task, loaded, lambda _: end_if_given_up())
        assert not isinstance(planes, Tile)
        clear_task(setup, task, planes, backend, self._threads, lambda _: end_if_given_up())
        ground = scene.ground.part(task.cells.within(scene.extent))
        tile = finish_task(setup, task, planes, ground, backend, 1)
        sea = in_frame(setup.frame, task.window, task.cells, ground.marks).get("sea")
        return MapTile(task.window, tile.rasters, sea, tile.totals), walks


def _basis_of_paths(job: Job) -> object:
    """All that the terrain and the path losses depend on, beside the masts."""
    project, builder = job.project, job.setup.scene_builder
    physics = [np.asarray(value).tolist() for value in vars(job.setup.physics).values()]
    sampling = builder.lattice, builder.step, builder.planes, builder.smoothing is None
    return project.terrain, project.legend, project.tuning, physics, sampling


def _basis_of_cells(job: Job, setup: JobSetup) -> object:
    """All else that every tile depends on."""
    project, derivation, conditions = job.project, setup.derivation, job.conditions
    settings = project.receiver, project.service, project.threshold_width_mhz, project.map.radius_km
    layers = [(name, derivation.dtype(name)) for name in derivation.names]
    judging = conditions.threshold, conditions.is_uniform, conditions.in_field_strength, conditions.min_sinr_db
    interference = conditions.interference_time_percent, project.map.interference_radius_km
    return settings, layers, derivation.wanted, judging, interference, setup.frame


def _identity(sector_id: int, sector: Sector, project: Project, derivation: Derivation) -> Hashable:
    """A sector, with what the other sectors decide of it: its band's margins, and the order of sums and classes."""
    conditions, unheard = derivation.conditions, derivation.unheard
    among = [table.get(sector_id) for table in (conditions.thresholds, conditions.class_of, conditions.network_of)]
    own = sector_id, sector, receiver_of(sector, project), *among
    if not conditions.needs_interference:
        return own
    channel = int(conditions.spectra.channel[sector_id])
    assert unheard
    level_dbm = float(unheard.level_dbm[sector_id])
    neighbour = (level_dbm, float(unheard.bearing_deg[sector_id])) if math.isfinite(level_dbm) else None
    return *own, channel, channel in conditions.shared_channels, neighbour
