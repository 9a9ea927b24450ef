"""The `native` backend: the kernels compiled for this processor, on threads."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from covermap.backends import packing, structs
from covermap.backends.layers import Finished, Finishing
from covermap.backends.losses import Fold
from covermap.backends.scene import Cells, Mast, Scene, Wanted
from covermap.backends.trials import MOST_TRIALS, PackedTrials, TrialNetwork, Trials
from covermap.backends.walks import BLOCK_FLOATS, PAIR_VALUES, VALUES, Walks, by_name, pack_walks
from covermap.common.arrays import Array, Floats, Ints, Progress, Window
from covermap.common.machine import load_library
from covermap.common.threads import in_threads
from covermap.errors import BackendUnavailableError
from covermap.physics.link import Plane, Profiles, Surrounding, Terms
from covermap.physics.models.base import Family
from covermap.physics.setup import Physics

AVX512_FAMILIES = frozenset({Family.DEFAULT_RULE, Family.ITM, Family.P1812})  # kernels/host/cover_block.h
BLOCK_CELLS = 128  # a thread takes this many rows and columns at a time: their paths stay in its cache
FAR_REACH_CELLS = 512
CORES_PER_FINISHER = 8  # one thread on the layers keeps up with this many on the paths
SLACK_NODES = 16  # a vector load may run this far past the last node of the surroundings
WALKS_AT_ONCE, PATH_KM_AT_ONCE = 2048, 50_000  # by one thread, which cannot be interrupted meanwhile
WORK_PER_THREAD = 500_000  # of trials, in cells times patterns. Less would be done before another thread had woken.


def library() -> ctypes.CDLL:
    loaded = load_library()
    if isinstance(loaded, str):
        raise BackendUnavailableError(
            f"The native backend cannot run: {loaded}.",
            "Install a C++ compiler (g++ or clang++), then reinstall covermap with pip's --force-reinstall "
            "--no-cache-dir.",
        )
    expected = [*(struct.itemsize for struct in structs.CHECKED), BLOCK_FLOATS, len(PAIR_VALUES)]
    sizes = (ctypes.c_int * 64)()  # another version may have more
    loaded.covermap_struct_sizes(sizes)
    if sizes[: len(expected)] != expected:
        facts = "The native backend was compiled for another version of covermap."
        raise BackendUnavailableError(facts, "Reinstall covermap.")
    return loaded


def _pointer(array: Array) -> ctypes.c_void_p:
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


def _point_at(job: Array, cells: Cells) -> None:
    for name in structs.CELL_PLANES:
        job["cells"][name] = 0 if (array := getattr(cells, name)) is None else array.ctypes.data


class _Held(list[Array]):
    """Keeps alive the arrays that a kernel's tables point to."""

    def place(self, array: Array) -> int:
        self.append(np.ascontiguousarray(array))
        return self[-1].ctypes.data


def _block_side(window: Window, reach: int, threads: int) -> int:
    """Each block sweeps its radials from the mast on, so long paths get larger ones, if each thread still has four."""
    larger = 2 * BLOCK_CELLS
    return larger if reach >= FAR_REACH_CELLS and window.cells >= 4 * threads * larger**2 else BLOCK_CELLS


def _blocks(window: Window, side: int, threads: int) -> list[Window]:
    """The last ones are halved each way, so that no thread waits long for the others."""
    blocks = window.split(side, side)
    last = blocks[-threads:] if threads > 1 else []
    return blocks[: len(blocks) - len(last)] + [part for block in last for part in block.split(side // 2, side // 2)]


def trace(profiles: Profiles, clutter_class: int, mast: Mast, physics: Physics, single: bool = False) -> Terms:
    """One path, for the mast's first carrier: in float64, or with `single` in float32 as the maps are."""
    profiles = physics.with_foliage_rates(profiles)
    fraction = np.ascontiguousarray(profiles.fraction, float)
    planes = {plane: np.ascontiguousarray(values[0], float) for plane, values in profiles.planes.items()}
    addresses = [planes[plane].ctypes.data if plane in planes else 0 for plane in Plane]
    geometry = (np.ravel(values)[0] for values in (profiles.length_m, profiles.clutter_gap, profiles.north_m))
    around = [profiles.surroundings[kind][0] if kind in profiles.surroundings else (-1, -1) for kind in Surrounding]
    header = (len(fraction) - 1, profiles.stride, *geometry, around, fraction.ctypes.data, addresses)
    tables = packing.pack_masts([mast], physics, Scene(mast.cell, {}, None, 1))
    settings = packing.pack_settings(physics)
    settings["curves"] = tables.curves.ctypes.data
    inputs = np.array([header], structs.PROFILE), settings, tables.masts, tables.carriers
    out = np.empty((len(fields(Terms)), 1))
    library().covermap_trace(*map(_pointer, inputs), int(clutter_class), single, _pointer(out))
    terms = Terms(*out)
    return replace(terms, flags=terms.flags.astype(int))


class NativeBackend:
    """`avx2=False`, `avx512=False` and `skip=False` change the speed only; tests and benchmarks use them."""

    name = "native"
    trace = staticmethod(trace)

    def __init__(self, threads: int, *, avx2: bool = True, avx512: bool = True, skip: bool = True) -> None:
        self.library, self.threads, self.skip = library(), threads, skip
        self.instructions = "avx2" if avx2 and self.library.covermap_has_avx2() else "portable"
        self.avx512 = avx2 and avx512 and bool(self.library.covermap_has_avx512())

    def describe(self) -> str:
        instructions = "avx512" if self.avx512 else self.instructions
        return f"{self.threads} thread{'s' * (self.threads > 1)}, {instructions} vector instructions"

    def load(self, scene: Scene, physics: Physics) -> "_Loaded":
        return _Loaded(self, scene, physics)

    def fold(self, work: Fold) -> Cells:
        cells, held = Cells(work.window, work.wanted), _Held()
        job, losses = work.pack(held.place)
        _point_at(job, cells)
        self.library[f"covermap_fold_{self.instructions}"](_pointer(job), _pointer(losses), len(losses))
        return cells

    def finish(self, work: Finishing) -> Finished:
        layers = {name: np.empty(work.tile.shape, dtype) for name, dtype in work.formulas.dtypes.items()}
        held = _Held()
        finish = work.pack(held.place, {name: layer.ctypes.data for name, layer in layers.items()})
        spreads, threads = np.empty(work.spreads_shape), min(1 + self.threads // CORES_PER_FINISHER, len(work.pieces))
        counts = np.zeros((threads, work.count_entries), np.uint64)
        pieces, parts = np.array_split(work.pieces, threads), np.array_split(spreads, threads)

        def finish_part(part: int) -> None:
            sums = _pointer(counts[part]), _pointer(parts[part]), spreads.shape[1]
            self.library.covermap_finish(_pointer(finish), _pointer(pieces[part]), len(pieces[part]), *sums)

        in_threads(finish_part, range(threads), threads, stop=lambda: None)  # it is brief, and so waited for
        return Finished(layers, counts.sum(axis=0), spreads)

    def run_walks(
        self, kernels: Sequence[str], walks: Walks, physics: Physics, progress: Progress
    ) -> dict[str, Floats]:
        job, tables = pack_walks(walks, physics)
        for name, table in tables.items():
            packing.point(job, name, table.ctypes.data)
        for plane, posts in walks.blocks.planes.items():
            job["planes"][0, plane] = posts.ctypes.data
        outputs = {kernel: np.empty((len(walks.beam), len(VALUES[kernel]))) for kernel in kernels}
        path_km = float(np.mean(walks.rows["length_m"] * walks.rows["pairs"])) / 1000
        at_once = int(np.clip(PATH_KM_AT_ONCE / path_km, 16, WALKS_AT_ONCE))

        def run(first: int) -> None:
            end = min(first + at_once, len(walks.rows))
            for kernel, out in outputs.items():
                self.library[f"covermap_{kernel}"](_pointer(job), first, end, _pointer(out))

        if len(walks.rows) > at_once:
            # Threads write into these arrays, so Ctrl-C must wait for them.
            in_threads(run, range(0, len(walks.rows), at_once), self.threads, progress, stop=lambda: None)
        else:
            run(0)
        return by_name(outputs)

    @contextmanager
    def trials(self, network: TrialNetwork) -> Iterator[Trials]:
        with ThreadPoolExecutor(self.threads) as pool:
            yield _Trials(self, network, pool)


class _Loaded:
    def __init__(self, backend: NativeBackend, scene: Scene, physics: Physics) -> None:
        self._backend, self._scene, self._physics = backend, scene, physics
        parts = [(plane, axis) for axis in (1, 0) for plane in scene.planes]
        self._posts = dict(zip(parts, in_threads(self._along, parts, backend.threads), strict=True))
        parts = [(plane, axis) for plane, axis in parts if backend.skip and plane in packing.SKIPPED_PLANES]
        self._pyramids = dict(zip(parts, in_threads(self._pyramid, parts, backend.threads), strict=True))
        around, slack = scene.surroundings.planes if scene.surroundings else {}, np.zeros(SLACK_NODES, np.float32)
        self._nodes = {kind: (np.append(nodes, slack), np.append(nodes.T, slack)) for kind, nodes in around.items()}

    def _along(self, part: tuple[Plane, int]) -> Array:
        """A plane with the lines of one axis as its rows."""
        plane, axis = part
        posts = self._scene.planes[plane]
        assert posts.dtype == np.float32
        if axis == 0:
            return posts
        transposed = np.empty(posts.shape[::-1], np.float32)
        self._backend.library.covermap_transpose(_pointer(posts), *posts.shape, _pointer(transposed))
        return transposed

    def _pyramid(self, part: tuple[Plane, int]) -> list[Array]:
        plane, axis = part
        arrays, ground = [self._posts[part]], self._posts[Plane.GROUND, axis]
        scratch = np.empty_like(ground, shape=(2, ground.shape[1]))
        for level in range(len(structs.PYRAMID_SHIFTS)):
            lines, blocks = packing.pyramid_shape(ground.shape[0], ground.shape[1], level)
            maxima = np.zeros(lines * blocks + packing.SLACK_POSTS, np.float32)
            sources = _pointer(arrays[-1]), _pointer(ground), int(plane), *ground.shape
            self._backend.library.covermap_block_maxima(*sources, level, _pointer(maxima), _pointer(scratch))
            arrays.append(maxima)
        return arrays[1:]

    def cover(self, masts: Sequence[Mast], window: Window, wanted: Wanted, progress: Progress) -> Cells:
        scene, cells = self._scene, Cells(window, wanted)
        masts = packing.masts_reaching(masts, window, scene.window)
        tables = packing.pack_masts(masts, self._physics, scene, wanted)
        job = self._job(tables, cells)
        wide = self._backend.avx512 and AVX512_FAMILIES.issuperset(tables.masts["family"].tolist())
        instructions = "avx512" if wide else self._backend.instructions
        kernel, stop = self._backend.library[f"covermap_cover_{instructions}"], ctypes.c_int(0)
        reach, threads = max((mast.reach for mast in masts), default=0), self._backend.threads
        side = _block_side(window, reach, threads)
        floats, own = self._sweep_floats(side, reach), threading.local()

        def cover_block(block: Window) -> None:
            if not hasattr(own, "memory"):
                own.memory = np.empty(floats, np.float32)
            place = block.row - scene.window.row, block.col - scene.window.col, *block.shape
            packed = np.array([(*place, own.memory.ctypes.data, floats)], structs.BLOCK)
            kernel(_pointer(job), len(masts), _pointer(packed), ctypes.byref(stop))

        in_threads(cover_block, _blocks(window, side, threads), threads, progress, lambda: setattr(stop, "value", 1))
        return cells

    def _sweep_floats(self, side: int, reach: int) -> int:
        """A thread's memory for the radials. Most of it is never touched, and so never taken from the system."""
        floats = ctypes.c_longlong(0)
        if not self._physics.exact_paths:
            self._backend.library.covermap_sweep_floats(side, reach, self._scene.spacing, ctypes.byref(floats))
        return floats.value

    def _job(self, tables: packing.Tables, cells: Cells) -> Array:
        job = packing.pack_job(self._scene, self._physics, cells.window, cells.wanted)
        surfaces = job["surfaces"][0]
        for part, posts in self._posts.items():
            surfaces["posts"][part] = posts.ctypes.data
        for part, levels in self._pyramids.items():
            surfaces["maxima"][part] = [level.ctypes.data for level in levels]
        for name, array in (vars(tables) | {"classes": self._scene.classes}).items():
            packing.point(job, name, 0 if array is None else _pointer(array).value or 0)
        for kind, (by_row, by_col) in self._nodes.items():
            job["surroundings"][0, kind], job["turned_surroundings"][0, kind] = by_row.ctypes.data, by_col.ctypes.data
        _point_at(job, cells)
        return job


class _Trials:
    def __init__(self, backend: NativeBackend, network: TrialNetwork, pool: ThreadPoolExecutor) -> None:
        self._radiate = backend.library[f"covermap_radiate_{backend.instructions}"]
        self._radiate.argtypes = [ctypes.c_void_p] * 2
        self._kernel = backend.library[f"covermap_trials_{backend.instructions}"]
        self._kernel.argtypes = [*[ctypes.c_void_p] * 3, *[ctypes.c_int] * 3, ctypes.c_void_p]
        self._network, self._threads, self._pool, self._held = network, backend.threads, pool, _Held()
        place = self._held.place
        self._packed = PackedTrials(network, place, lambda size: place(np.empty(size, np.float32)))
        in_threads(self._update, range(len(network.senders)), backend.threads)

    def aim(self, sender: int, aim: Floats) -> None:
        self._packed.senders[sender] = self._packed.aimed(sender, aim[None])[0]
        self._update(sender)

    def _update(self, sender: int) -> None:
        self._radiate(self._packed.network.ctypes.data, self._packed.queries[sender:].ctypes.data)

    def covered(self, sender: int, aims: Floats, first: int = 0, step: int = 1) -> Ints:
        assert len(aims) <= MOST_TRIALS
        packed, mast = self._packed, self._network.senders[sender].mast
        trials, query = packed.aimed(sender, aims), packed.queries[sender:]
        work = self._network.stored[mast].window.cells // step * (len(aims) + 3 * len(self._network.near[mast]))
        parts = min(self._threads, 1 + work // WORK_PER_THREAD)
        sums = np.zeros((parts, len(aims)), np.int64)

        def add(part: int) -> None:
            tables = packed.network.ctypes.data, query.ctypes.data, trials.ctypes.data
            self._kernel(*tables, len(aims), first + part * step, parts * step, sums[part].ctypes.data)

        others = [self._pool.submit(add, part) for part in range(1, parts)]
        add(0)
        for other in others:
            other.result()
        total: Ints = sums.sum(axis=0)
        return total
