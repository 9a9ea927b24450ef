"""Takes a map from one project to the next: coarse first where that is slow, and within the memory."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covermap.backends.choice import choose_backend
from covermap.common.arrays import Progress
from covermap.common.machine import machine_gb
from covermap.common.threads import part_of
from covermap.engine.incremental.coarse import coarser
from covermap.engine.incremental.tiled_map import TiledMap
from covermap.engine.incremental.tiler import MOST_TILES_AT_ONCE, TERRAIN_SHARE, Tiler
from covermap.engine.job.prepare import Job, OpenTerrain, lay_out, with_rasters_checked
from covermap.engine.job.resources import Resources
from covermap.engine.tiling.notices import notices, refuse_absent
from covermap.engine.tiling.tiles import BASE_BYTES, BLOCK_CELLS, DEFAULT_MEMORY_GB, SECTOR_BYTES, post_bytes
from covermap.engine.tiling.totals import Totals
from covermap.errors import InputError, Notice
from covermap.project.legend import Legend
from covermap.project.project import Project
from covermap.project.settings import Terrain

PREVIEW_FROM_POSTS = 150_000  # of new paths on a processor; fewer are done before a preview would be
PREVIEW_FROM_CELLS = 2_000_000  # whose antennas or layers have to be worked out again
PREVIEW_EVERY_S = 1.0
_GPU_SPEED = 25  # as `GPU_PATHS_PER_TASK` assumes
_COARSE_TILE_CELLS = 128
_COARSE_SHARE = 0.1  # of the memory for terrain and path losses
_WORKING_BYTES = 250  # of a cell, in a tile that is being computed


@dataclass(frozen=True)
class MapState:
    """Later updates leave it as it is."""

    fine: TiledMap
    coarse: TiledMap | None  # in a preview, for the tiles that the other lacks as yet
    totals: Totals  # of `whole`

    @property
    def whole(self) -> TiledMap:
        return self.coarse or self.fine

    @cached_property
    def notices(self) -> list[Notice]:
        """Like a run, it refuses rasters that contradict each other."""
        return [] if self.coarse else list(notices(with_rasters_checked(self.fine.job), self.totals))


class Updater:
    """One thread updates. Others may `prepare` meanwhile, to learn whether a project will do."""

    def __init__(self, resources: Resources) -> None:
        self.backend, self.backend_notices = choose_backend(resources.backend, resources.threads)
        self._budget_bytes = 1e9 * (resources.memory_gb or max(DEFAULT_MEMORY_GB, machine_gb() / 4))
        self._threads, self._side = resources.local_threads, resources.tile_size or BLOCK_CELLS
        self._fine = Tiler(self.backend, self._threads, self._side)
        self._coarse = Tiler(self.backend, self._threads, _COARSE_TILE_CELLS)
        self._room_bytes = 0.0  # for the terrain and the path losses of the fine map
        self._terrain: OpenTerrain | None = None
        self._opening = threading.Lock()

    def opened(self, settings: Terrain, legend: Legend | None) -> OpenTerrain:
        with self._opening:
            if not (self._terrain and (self._terrain.settings, self._terrain.legend) == (settings, legend)):
                self._terrain = OpenTerrain(settings, legend)
            return self._terrain

    def prepare(self, project: Project) -> Job:
        return lay_out(project, self.opened(project.terrain, project.legend))

    def update(self, job: Job, preview: Callable[[MapState], None] | None, progress: Progress) -> MapState:
        self._refuse_far_too_large(job)
        self._fine.begin(job)
        room_bytes = self._budget_bytes - (layer_bytes := self._layer_bytes(job, self._fine.cells))
        self._refuse_over(layer_bytes + self._fine.least_bytes / (1 - _COARSE_SHARE))
        self._room_bytes = (1 - _COARSE_SHARE) * room_bytes
        self._fine.shrink_to(self._room_bytes)
        if preview and self._is_slow():
            with suppress(InputError):  # the real map tells, if it is concerned
                self._coarse.begin(coarser(job))
                self._coarse.fill(_COARSE_SHARE * room_bytes, part_of(progress, 0, 0))
                progress = self._with_previews(preview, progress)
        progress(0)
        self._fine.fill(self._room_bytes, progress)
        progress(1)
        refuse_absent(job, totals := self._fine.totals())
        return MapState(self._fine.map, None, totals)

    def make_room(self, wanted_gb: float) -> None:
        """For a run in this process that expects to take that much."""
        self._fine.shrink_to(self._room_bytes + BASE_BYTES - 1e9 * wanted_gb)

    def _is_slow(self) -> bool:
        speed = _GPU_SPEED if self.backend.name == "cuda" else 1
        return self._fine.pending_posts >= speed * PREVIEW_FROM_POSTS or self._fine.pending_cells >= PREVIEW_FROM_CELLS

    def _with_previews(self, preview: Callable[[MapState], None], progress: Progress) -> Progress:
        """At once and then now and again, it shows the coarse map with the fine tiles so far."""
        coarse, totals, due_s = self._coarse.map, self._coarse.totals(), 0.0

        def report(share: float) -> None:
            nonlocal due_s
            if share < 1 and time.monotonic() >= due_s:
                preview(MapState(self._fine.map, coarse, totals))
                due_s = time.monotonic() + PREVIEW_EVERY_S
            progress(share)

        return report

    def _refuse_far_too_large(self, job: Job) -> None:
        """If one mast alone is too much, before its tiles are even listed. The figure then errs on the high side."""
        frame, builder = job.setup.frame, job.setup.scene_builder
        widest = max(job.masts, key=lambda mast: mast.served_window.cells)
        shown = frame.from_lattice(widest.served_window)
        if shown and self._layer_bytes(job, shown.cells // 2) > self._budget_bytes:
            terrain_bytes = widest.window.scaled(builder.step.spacing).cells * post_bytes(builder) / TERRAIN_SHARE
            cells = min(len(job.masts) * widest.served_window.cells, frame.window.cells)
            self._refuse_over(self._layer_bytes(job, max(cells, shown.cells)) + terrain_bytes)

    def _layer_bytes(self, job: Job, cells: int) -> float:
        """All but the terrain and the path losses, with room for the layers of one earlier state too."""
        derivation = job.setup.derivation
        cell_bytes = 2 * (1 + sum(np.dtype(derivation.dtype(name)).itemsize for name in derivation.names))
        if job.project.service.demand is not None:
            cell_bytes += 5
        working_bytes = min(min(self._threads, MOST_TILES_AT_ONCE) * self._side**2, cells) * _WORKING_BYTES
        return BASE_BYTES + working_bytes + SECTOR_BYTES * len(job.sectors) + cell_bytes * cells

    def _refuse_over(self, needed_bytes: float) -> None:
        if needed_bytes > self._budget_bytes:
            needed_gb = math.ceil(needed_bytes / 1e8) / 10
            raise InputError(
                f"To stay in memory, this map needs {needed_gb:g} GB, and it may take {self._budget_bytes / 1e9:.2g}. "
                f"Raise resolution_m, lower radius_km, or give --memory-gb {needed_gb:g} or more."
            )
