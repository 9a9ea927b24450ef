"""Takes a project through its tasks, here or on a cluster, as one result or as one for each value of `--by`.

`forecast` tells what a run would do, without computing it.
"""

import time
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from covermap import __version__
from covermap.backends.choice import Backend, Workload, choose_backend
from covermap.backends.cuda import CudaBackend
from covermap.backends.reference import require_formula
from covermap.common.arrays import Progress
from covermap.common.lazy import sha256
from covermap.engine.job.masts import with_beams
from covermap.engine.job.prepare import Job, band_notices, prepare
from covermap.engine.job.resources import Resources
from covermap.engine.service.layers import Derivation
from covermap.engine.service.recorded import conditions_in_words
from covermap.engine.tiling.notices import (
    NOTABLE_SHARE,
    absent_area,
    notices,
    out_of_range,
    range_remedy,
    refuse_absent,
    unknown_code_notices,
)
from covermap.engine.tiling.pipeline import Pipeline, Store, Tile
from covermap.engine.tiling.preview import fetch_terrain, preview, watching
from covermap.engine.tiling.relief import ReliefSamples
from covermap.engine.tiling.tiles import Schedule, schedule, sector_raster, whole_work
from covermap.engine.tiling.totals import Totals
from covermap.errors import Notice, listed, warnings_and_notes
from covermap.inputs.sites.selection import divide
from covermap.inputs.tables.table import shown
from covermap.physics.catalogue import MODELS
from covermap.physics.link import Flag
from covermap.project.project import Project
from covermap.project.sector import Sector

CLUSTER_TASKS = 8  # at least about twice this many, for a cluster of unknown size


class Sink(Protocol):
    """Where finished tiles go."""

    def finished(self, index: int) -> Tile | None:
        """What an earlier run left of a task, without its rasters."""

    def put(self, index: int, tile: Tile) -> None:
        """Called for one tile at a time, but not on the run's own thread."""


class Run:
    """Checked and planned on construction; `fill` then does the long work.

    `maps` is how many such maps' worth of work its backend will be given, which `auto` chooses by.
    """

    def __init__(self, project: Project, resources: Resources, maps: float = 1) -> None:
        self.started = time.perf_counter()
        self.resources, self.maps = resources, maps
        self.further_notices: list[Notice] = []  # from whatever works on the finished maps
        self.job = self._prepare(project)
        # On a cluster the workers choose for themselves.
        self.backend: Backend | None = None
        self._backend_notices: list[Notice] = []
        if not resources.on_cluster:
            self.backend, self._backend_notices = choose_backend(
                resources.backend, resources.threads, workload=self.workload
            )
        if self.backend and self.backend.name == "numpy":
            for model in self.job.models:
                require_formula(model)
        workers = resources.workers or (CLUSTER_TASKS if resources.scheduler else 0)
        gpu = (self.backend.name if self.backend else resources.backend) == "cuda"
        self.schedule: Schedule = schedule(self.job, resources.memory_gb, resources.tile_size, workers, gpu)
        self.totals, self.backends_used, self.resumed_tasks = Totals(), set[str](), 0
        self.heights = ReliefSamples(self.job.setup.frame)
        self.height_m = self.heights.blank()
        self.seconds: dict[str, float] = defaultdict(float)
        self.seconds["prepare"] = time.perf_counter() - self.started

    def _prepare(self, project: Project) -> Job:
        return prepare(project)

    def workload(self) -> Workload:
        job, setup = self.job, self.job.setup
        mixes = {frozenset(carrier.model for carrier in mast.carriers) for mast in job.all_masts}
        families = {setup.physics.kernel_family([MODELS[name] for name in mix]) for mix in mixes}
        layers = [derivation.derived for derivation in setup.derivations]
        return Workload(self.maps * whole_work(job), families, layers, clearance=setup.clutter is not None)

    def start_compiling(self) -> None:
        """A GPU then compiles its kernels while the terrain is read."""
        if isinstance(self.backend, CudaBackend):
            self.backend.device.start_compiling(self.workload().gpu_modules())

    @property
    def early_notices(self) -> list[Notice]:
        return [*self._backend_notices, *self.job.notices]

    @property
    def notices(self) -> list[Notice]:
        return [*self._backend_notices, *notices(self.job, self.totals), *dict.fromkeys(self.further_notices)]

    def fingerprint(self) -> str:
        """Changes with anything that could change a tile."""
        project, scene_builder = self.job.project, self.job.setup.scene_builder
        digest = sha256()
        readers = scene_builder.dem, scene_builder.land_cover, scene_builder.buildings
        sources = [reader and reader.fingerprint() for reader in readers]
        sections = project.terrain, project.map, project.propagation, project.receiver, project.service, project.tuning
        frame = self.job.setup.frame
        backend = self.backend.name if self.backend else self.resources.backend
        tiling = self.schedule.tile_cells, frame.crs, frame.transform[:6], frame.window
        presets = project.presets, project.threshold_width_mhz
        digest.update(repr((__version__, backend, sources, sections, presets, project.legend, tiling)).encode())
        names = [item.name for item in fields(Sector) if item.name not in ("pattern", "origin")]
        cuts = cache(lambda pattern: sha256(pattern.horizontal_db.tobytes() + pattern.vertical_db.tobytes()).digest())
        for sector_id, sector in self.job.transmitters.items():
            antenna = sector.pattern and (cuts(sector.pattern), sector.pattern.electrical_tilt_deg)
            digest.update(repr((sector_id, [getattr(sector, name) for name in names], antenna)).encode())
        return digest.hexdigest()

    def fill(self, sink: Sink, progress: Progress) -> None:
        tasks = self.schedule.tasks
        self.start_compiling()
        if not self.resources.scheduler:  # whose workers may have caches of their own
            fetch_terrain(self.job)
        done = {index: tile for index in range(len(tasks)) if (tile := sink.finished(index))}
        self.resumed_tasks = len(done)

        def store(index: int, tile: Tile) -> None:
            refuse_absent(self.job, tile.totals)
            started = time.perf_counter()
            sink.put(index, tile)
            tile.rasters.clear()
            done[index] = tile
            self.seconds["write"] += time.perf_counter() - started

        self.seconds.update(dict.fromkeys(("terrain", "paths", "layers", "write"), 0.0))
        with watching(self.job, len(self.schedule.groups), self.resources.local_threads, progress) as watched:
            self._compute(set(done), store, watched)
        self.take(done)

    def take(self, done: Mapping[int, Tile]) -> None:
        """Sum up the tiles of all tasks: in a fixed order, so that the sums round alike however the run went."""
        for index in sorted(done):
            self.totals.add(done[index].totals)
            if (height_m := done[index].height_m) is not None:
                self.height_m[self.heights.part(self.schedule.tasks[index].window)] = height_m
        self.backends_used = {tile.backend for tile in done.values() if tile.backend}

    def _compute(self, skipped: Container[int], store: Store, progress: Progress) -> None:
        tasks, setup = self.schedule.tasks, self.job.setup
        groups = [group for group in self.schedule.groups if any(index not in skipped for index in group.tasks)]
        total = sum(task.work for task in tasks)
        before = sum(task.work for index, task in enumerate(tasks) if index in skipped)

        def report(work: float) -> None:
            progress(min((before + work) / total, 1))

        if self.backend:
            pipeline = Pipeline(setup, self.backend, self.resources.local_threads, self.seconds)
            pipeline.run(groups, skipped, store, report, self.schedule.reads_ahead)
        elif groups:
            from covermap.engine.tiling.cluster import open_cluster

            with open_cluster(self.resources) as cluster:
                for index, tile in cluster.tiles(setup, groups, skipped, self._backend_notices, self.seconds):
                    store(index, tile)
                    before += tasks[index].work
                    report(0)


class DividedRun(Run):
    """`runs` has a run for each value of `--by`. They share its walk, grid and tiles, and `fill_each` fills them."""

    def __init__(self, project: Project, resources: Resources, column: str) -> None:
        self.column = column
        self._jobs: dict[str, Job] = {}
        super().__init__(project, resources)
        self.runs = {value: self._run_of(job) for value, job in self._jobs.items()}

    def _prepare(self, project: Project) -> Job:
        values = divide(project.own_by_id, self.column)
        whole = super()._prepare(project)
        placed = {
            value: [sector_id for sector_id in ids if sector_id in whole.sectors] for value, ids in values.items()
        }
        of_all_bands = band_notices(project, whole.setup.physics, whole.masts)
        common = [notice for notice in whole.notices if notice not in of_all_bands]
        if absent := [shown(value) for value, ids in placed.items() if not ids]:
            facts = f"There is no result for {listed(absent)}, whose sectors are all off the terrain."
            common.append(Notice("subset-empty", facts, "Correct their positions, or add terrain."))
        self._jobs = {value: _job_of(whole, ids, common) for value, ids in placed.items() if ids}
        apart = _interference_notices(whole, self._jobs)
        self._jobs = {value: replace(job, notices=[*job.notices, *apart]) for value, job in self._jobs.items()}
        setup = replace(whole.setup, subsets=[job.setup.derivation for job in self._jobs.values()])
        return replace(whole, setup=setup, notices=[*common, *apart])

    def _run_of(self, job: Job) -> Run:
        run, derivation, targets = copy(self), job.setup.derivation, self.schedule.targets
        own = {name: replace(targets[name], dtype=derivation.dtype(name)) for name in derivation.names}
        own |= {name: targets[name] for name in map(sector_raster, job.sectors) if name in targets}
        run.job, run.schedule = job, replace(self.schedule, targets=own)
        run.totals, run.height_m, run.further_notices = Totals(), self.heights.blank(), []
        return run

    def fingerprint(self) -> str:
        members = [list(job.sectors) for job in self._jobs.values()]
        return sha256(repr((super().fingerprint(), members)).encode()).hexdigest()

    def fill_each(self, sinks: Sequence[Sink], progress: Progress) -> None:
        """`sinks` are in the order of `runs`."""
        runs = list(self.runs.values())
        self.fill(divided := _DividingSink(runs, sinks), progress)
        for number, run in enumerate(runs):
            run.take({index: tiles[number] for index, tiles in divided.done.items()})
            run.resumed_tasks, run.seconds = self.resumed_tasks, copy(self.seconds)


class _DividingSink:
    """Hands each run its part of a tile. A task is finished once all of them have theirs."""

    def __init__(self, runs: Sequence[Run], sinks: Sequence[Sink]) -> None:
        self._runs, self._sinks = runs, sinks
        self.done: dict[int, dict[int, Tile]] = {}  # by task and run

    def finished(self, index: int) -> Tile | None:
        self.done[index] = {number: tile for number, sink in enumerate(self._sinks) if (tile := sink.finished(index))}
        return Tile({}) if len(self.done[index]) == len(self._sinks) else None

    def put(self, index: int, tile: Tile) -> None:
        parts = tile.subsets or [_sector_maps(tile, run) for run in self._runs]
        for number, (run, sink, part) in enumerate(zip(self._runs, self._sinks, parts, strict=True)):
            part.backend = tile.backend
            if tile.subsets:
                part.totals.add(tile.totals)  # what was counted over the terrain
            refuse_absent(run.job, part.totals)
            if number not in self.done[index]:
                sink.put(index, part)
                self.done[index][number] = part
            part.rasters.clear()


def _sector_maps(tile: Tile, run: Run) -> Tile:
    names = [name for name in tile.rasters if name in run.schedule.targets]
    spreads = {name: spread for name, spread in tile.totals.spreads.items() if name in names}
    return Tile({name: tile.rasters[name] for name in names}, Totals(spreads=spreads))


def _job_of(whole: Job, ids: Sequence[int], notices: Sequence[Notice]) -> Job:
    listed_sectors, sectors = whole.project.by_id, {sector_id: whole.sectors[sector_id] for sector_id in ids}
    project = replace(whole.project, sectors=[replace(listed_sectors[sector_id], id=sector_id) for sector_id in ids])
    derivation = Derivation(project, {**sectors, **whole.interferers})  # they disturb every result
    masts, setup = with_beams(whole.masts, sectors), replace(whole.setup, derivation=derivation)
    notices = [*notices, *band_notices(project, setup.physics, masts)]
    return replace(whole, project=project, setup=setup, sectors=sectors, masts=masts, notices=notices)


def _interference_notices(whole: Job, jobs: Mapping[str, Job]) -> list[Notice]:
    if not whole.conditions.needs_interference:
        return []
    spectra, names = whole.conditions.spectra, []
    for job in jobs.values():
        others = np.unique(spectra.channel[list(whole.sectors.keys() - job.sectors.keys())])
        own = np.unique(spectra.channel[list(job.sectors)]).tolist()
        names += [spectra.names[channel] for channel in own if spectra.overlap(channel, others).any()]
    shared = listed([shown(name) for name in dict.fromkeys(names)])
    if not shared:
        return []
    facts = (
        f"Sectors of different results share a channel ({shared}), but each result counts only the interference among "
        "its own."
    )
    return [Notice("subsets-interfere", facts, "If they are on the air together, map them together.")]


def forecast(run: Run) -> dict[str, Any]:
    """What a run would do. The terrain's shares are estimates, from a coarse look at it."""
    job, seen = run.job, preview(run.job)
    frame, looked_at = job.setup.frame, max(seen.cells["mapped"], 1)
    buildings = job.setup.scene_builder.buildings
    notices = [*run.early_notices, *unknown_code_notices(job, seen)]
    warnings, notes = ([notice.message for notice in kind] for kind in warnings_and_notes(notices))
    land_cover = 1 - seen.cells["unclassified"] / looked_at if job.project.terrain.clutter else None
    if land_cover is not None and land_cover < 1 - NOTABLE_SHARE:
        remedy = "Is it the right file?" if land_cover < 0.5 else "Give one that covers all of it."
        warnings.append(f"The land cover has no class for {1 - land_cover:.0%} of the area. {remedy}")
    carriers = {(carrier.model, carrier.frequency_mhz) for mast in job.masts for carrier in mast.carriers}
    physics = job.setup.physics
    beyond = {model for model, mhz in carriers if Flag.FREQUENCY in physics.fixed_flags(MODELS[model], mhz)}
    for model in sorted(beyond):
        warnings.append(f"{out_of_range(Flag.FREQUENCY, model, physics)}. {range_remedy(Flag.FREQUENCY)}")
    return {
        "sectors": len(job.sectors),
        "masts": len(job.masts),
        "crs": frame.crs,
        "width": frame.width,
        "height": frame.height,
        "path_step_m": job.path_step_m,
        "layers": job.setup.derivation.names,
        "terrain": job.setup.scene_builder.dem.describe(),
        "terrain_coverage": 1 - seen.cells["absent"] / looked_at,
        "filled_share": seen.cells["filled"] / looked_at,
        "missing_terrain": absent_area(job, seen) if seen.absent_places else None,
        "land_cover_coverage": land_cover,
        "models": job.models,
        **job.conditions.record,
        "conditions": conditions_in_words(job.judged_by),
        "backend": run.backend and run.backend.name,
        "tiles": len(run.schedule.tasks),
        "memory_gb": round(run.schedule.memory_gb, 2),
        "disk_gb": round(2 * run.schedule.raster_gb, 3),
        "warnings": warnings,
        "notes": notes,
        "buildings": buildings and buildings.describe(),
    }
