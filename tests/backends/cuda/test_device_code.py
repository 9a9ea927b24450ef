"""What NVRTC makes of every kernel, executed in warps with its addresses checked, against `native`."""

import itertools
import re
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from backend_fixtures import standing_in
from gpu_jobs import EVERYTHING, PHYSICS, SCENE, assert_same_bits, cover, failing_allocations, fold_of, mast
from stand_in.executing import Executing, device_code_of
from stand_in.ptx import DeviceFault
from worlds import World

import covermap
from covermap.backends.choice import open_backend
from covermap.backends.cuda import program
from covermap.backends.cuda.memory import DeviceTerrain
from covermap.backends.structs import LAYERS
from covermap.common.arrays import Window
from covermap.common.machine import data_folder
from covermap.engine.job.masts import changed_beams
from covermap.engine.job.prepare import prepare
from covermap.engine.job.resources import Resources
from covermap.engine.paths.pairs import Tracer
from covermap.engine.tiling.run import Run
from covermap.errors import BackendError
from covermap.physics.catalogue import MODELS
from covermap.physics.models.base import Family
from covermap.planning.optimisation.survey import survey
from covermap.project.pattern import AZIMUTHS_DEG, ELEVATIONS_DEG, Pattern
from covermap.selftest import verify
from covermap.selftest.generated import example_settings

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_cupy")]

ARCHITECTURES = (75, 120)  # the oldest of NVRTC 13, and one that it compiles for with another optimiser
LEAST_EXECUTED = 0.5  # of a kernel's instructions; one that only returns early runs far fewer
WORLD = World(100, 60)
USUAL_LAYERS = ("signal", "best_server")


@contextmanager
def executing(architecture):
    with standing_in(Executing(architecture)) as gpu:
        yield gpu


def compiled(architecture, module):
    return device_code_of(architecture, program.source(module.file), module.options)


def family_of(physics, models):
    return physics.kernel_family([MODELS[name] for name in models])


def a_model_of(family):
    return next(name for name in MODELS if family_of(PHYSICS, [name]) == family)


@cache
def verified_cases():
    return list(verify.cases())


def assert_same_cells(backends, scene, physics, masts, wanted, windows):
    loaded = [backend.load(scene, replace(physics, exact_paths=True)) for backend in backends]
    for window in windows:
        assert_same_bits(*(scene.cover(masts, window, wanted, lambda _: None) for scene in loaded))


def thinned(windows):
    """Of a strip, one warp along each of its sides."""
    for window in windows:
        row, col, height, width = window.row, window.col, *window.shape
        if height == width:
            yield window
        elif height < width:
            yield from (Window(line, col, 1, min(width, 32)) for line in (row, row + height - 1))
        else:
            yield from (Window(row, line, min(height, 32), 1) for line in (col, col + width - 1))


def check_cover(native, family):
    """The cases of `backends --verify`, then paths along the scene's edges, where a read too far would show."""
    backends = open_backend("cuda"), native  # once, since decoding a kernel takes longer than a case
    terrains = {}  # and so does making a scene's pyramids, which most cases share

    def shared_terrain(device, scene):
        if id(scene) not in terrains:
            terrains[id(scene)] = DeviceTerrain(device, scene)
        return terrains[id(scene)]

    for case in verified_cases():
        models = [[carrier.model for carrier in site.carriers] for site in case.masts]
        if masts := list(itertools.compress(case.masts, [family_of(case.physics, own) == family for own in models])):
            with patch("covermap.backends.cuda.cover.DeviceTerrain", shared_terrain):
                assert_same_cells(backends, case.scene, case.physics, masts, case.wanted, thinned(case.windows))
    check_edges(native, family)


def check_edges(native, family=Family.DEFAULT_RULE):
    corners = [(-0.5, -0.5), (199.4990234375, 0), (0, 199.4990234375), (199, 199)]
    masts = [mast(*corner, 9000, number, a_model_of(family)) for number, corner in enumerate(corners)]
    edges = Window(0, 0, 1, 200), Window(0, 199, 200, 1), Window(199, 0, 1, 200), Window(0, 0, 200, 1)
    assert_same_cells((open_backend("cuda"), native), SCENE, PHYSICS, masts, EVERYTHING, edges)


def check_arrays(native):
    """A maximum that is too high changes no map, so the arrays themselves are compared."""
    on_gpu, on_cpu = open_backend("cuda").load(SCENE, PHYSICS), native.load(SCENE, PHYSICS)
    for (plane, axis), (posts, *levels) in on_gpu.terrain.surfaces.items():
        np.testing.assert_array_equal(posts.get(), SCENE.planes[plane].T if axis else SCENE.planes[plane])
        for level, expected in zip(levels, on_cpu._pyramids.get((plane, axis), []), strict=True):
            np.testing.assert_array_equal(level.get().ravel(), expected[: level.size])
    words = on_gpu.device.compute_into(on_gpu.device.cupy.empty(1000, np.uint32), "fill", np.uint32(7))
    assert words.get().tolist() == [7] * 1000


def network(**options):
    beam = {"vertical_beamwidth_deg": 8, "gain_dbi": 15}
    cuts_db = np.minimum((AZIMUTHS_DEG / 20) ** 2, 25), np.minimum((ELEVATIONS_DEG / 2) ** 2, 18)
    sites = [
        WORLD.site(-900, 400, azimuth_deg=80, electrical_tilt_deg=3, **beam),
        WORLD.site(-900, 400, azimuth_deg=200, mechanical_tilt_deg=4, load=0.3, radius_km=1.5, **beam),
        WORLD.site(1000, -300, azimuth_deg=270, pattern=Pattern("made up", *cuts_db, 15, 0)),
    ]
    dem = WORLD.hills()
    dem.values[50:52, 66:68] = np.nan
    service = {"rx_min_sinr_db": 2, "two_way": True, "preset": "lte", "radius_km": 2, "max_void_m": 0}
    return WORLD.project(dem, sites, clutter=WORLD.woods(), exact_paths=True, **service | options)


def check_layers(_, names):
    east_m, north_m = WORLD.origin
    beyond_reach = east_m - 4000, north_m - 3000, east_m + 4000, north_m + 3000
    project = network(layers=names, bounds=beyond_reach)
    for highest_id in (9, 300, 70_000):  # ids of one, two and four bytes
        project = replace(project, sectors=[*project.sectors[:-1], replace(project.sectors[-1], id=highest_id)])
        got, expected = (covermap.compute(project, backend=name) for name in ("cuda", "native"))
        assert set(got.layers) == set(names)
        for name, layer in got.layers.items():
            assert layer.values.tobytes() == expected.layers[name].values.tobytes(), name
        figures = [key for key in expected.summary if key.endswith("_km2") or key == "layers"]
        assert len(figures) > 2
        assert [got.summary[key] for key in figures] == [expected.summary[key] for key in figures]


def check_pairs(_, family):
    """`native` takes single paths in float64, so these agree within float32's rounding."""
    rng = np.random.default_rng(0)
    pairs = np.ones(96, int), *WORLD.lat_lon(*rng.uniform(-5800, 5800, (2, 96))), rng.choice([1.5, 12, 33, 150], 96)
    site = WORLD.site(-913, 577, azimuth_deg=40, vertical_beamwidth_deg=10, mechanical_tilt_deg=2)
    project = WORLD.project(WORLD.hills(), [site], clutter=WORLD.woods(), resolution_m=40)
    blocks = WORLD.raster(np.where(WORLD.woods().values == 40, 18, 0))
    town = replace(project, terrain=replace(project.terrain, buildings=blocks))
    choices = [(project, {}), (project, {"time_percent": 10}), (town, {})]
    if family == Family.RULE:
        choices = [(project, {"diffraction": method}) for method in ("delta-bullington", "deygout", "rounded")]
        choices += [(town, {"model": name}) for name in ("cost231", "fixed-link")]
    for place, options in choices:
        job = prepare(replace(place, propagation=example_settings(**{"model": a_model_of(family)} | options)))
        got, expected = (Tracer(job, Resources(backend=name)).trace(*pairs) for name in ("cuda", "native"))
        assert expected.known.all()
        for name in ("signal_dbm", "elevation_deg", "fresnel_share", "needed_rx_height_m"):
            assert getattr(got, name) == pytest.approx(getattr(expected, name), abs=0.02, rel=1e-4), name
        np.testing.assert_array_equal(got.terms.flags, expected.terms.flags)


def check_trials(native):
    stored, _ = survey(Run(network(), Resources(backend="native")), None, lambda _: None)
    aims = np.random.default_rng(2).uniform(-8, 8, (40, 4))

    def sums(backend):
        with backend.trials(stored) as trials:
            trials.aim(1, aims[0])
            return [trials.covered(sender, aims).tolist() for sender in range(len(stored.senders))]

    expected = sums(native)
    assert len(np.unique(expected)) > 40
    assert sums(open_backend("cuda")) == expected


def check_losses(native):
    masts = [mast(30, 60, 900, model="auto"), mast(41.25, 70.5, 600, 1)]
    cuts_db = np.minimum((AZIMUTHS_DEG / 20) ** 2, 25), np.minimum((ELEVATIONS_DEG / 2) ** 2, 18)
    masts[1] = changed_beams(masts[1:], lambda beam: replace(beam, antenna=replace(beam.antenna, cuts_db=cuts_db)))[0]
    window = Window(20, 50, 40, 45)
    for wanted in (EVERYTHING, replace(EVERYTHING, loaded=True, rim=True)):
        work = fold_of(native, masts, window, wanted)
        assert_same_bits(open_backend("cuda").fold(work), cover(native, masts, window, wanted))


# Each module, with its check and that one's arguments.
CHECKS = {
    program.ARRAYS: (check_arrays,),
    **{program.cover_module(family): (check_cover, family) for family in Family},
    **{program.trace_module(family): (check_pairs, family) for family in Family},
    program.CLEARANCE: (check_pairs, Family.DEFAULT_RULE),
    **{program.layers_module(names): (check_layers, names) for names in (USUAL_LAYERS, LAYERS)},
    program.TRIALS: (check_trials,),
    program.LOSSES: (check_losses,),
}
every_module = pytest.mark.parametrize("module", CHECKS, ids=lambda module: f"{module.kernels[0]}-{module.layers}")
every_architecture = pytest.mark.parametrize("architecture", ARCHITECTURES)


def idle_kernels(gpu, module):
    """Those of the module that were hardly executed, with their share of instructions."""
    shares = {}
    for name in module.kernels:
        executed = [
            kernel.executed for kernel, options in gpu.kernels if (kernel.name, options) == (name, module.options)
        ]
        shares[name] = float(np.any(executed, axis=0).mean())
    return {name: share for name, share in shares.items() if share < LEAST_EXECUTED}


@every_architecture
@every_module
def test_it_gives_what_native_does(module, architecture, avx2):
    check, *arguments = CHECKS[module]
    with executing(architecture) as gpu:
        check(avx2, *arguments)
    assert idle_kernels(gpu, module) == {}


def test_a_kernel_that_is_not_executed_is_noticed(avx2):
    with executing(75) as gpu:
        open_backend("cuda").load(SCENE, PHYSICS)
    assert idle_kernels(gpu, program.ARRAYS) == {"fill": 0}
    assert list(idle_kernels(gpu, program.TRIALS)) == list(program.TRIALS.kernels)


def test_every_kernel_of_every_file_has_a_check():
    checked = {(module.file, name) for module in CHECKS for name in module.kernels}
    assert {file for file, _ in checked} == {path.name for path in data_folder("kernels").glob("*.cu")}
    assert {(module.file, name) for module in CHECKS for name in compiled(75, module).kernels} == checked


@every_architecture
@every_module
def test_it_keeps_to_what_a_gpu_does_well(module, architecture):
    build = compiled(architecture, module)
    assert {name: usage for name, usage in build.kernels.items() if usage.spill_bytes or usage.stack_bytes} == {}
    assert "warning" not in build.log
    if not module.layers:  # whose sums take both
        assert (build.doubles, build.cooperation) == ([], [])


@every_module
def test_no_division_becomes_a_product(module):
    """A path seldom shows the last bit of one quotient. Where this fails, use `divided` of kernels/lanes.h."""
    old, new = (compiled(architecture, module).constant_divisors for architecture in ARCHITECTURES)
    assert {np.frombuffer(bytes.fromhex(bits), ">f4").item() for bits in old - new} == set()


def cover_a_patch(native):
    masts, window = [mast(20.5, 30.25, 6000, model="auto")], Window(100, 60, 32, 32)
    assert_same_cells((open_backend("cuda"), native), SCENE, PHYSICS, masts, EVERYTHING, [window])


FAULTS = {
    "a thread too many": (r"setp\.ge\.s64", "setp.gt.s64", check_arrays, DeviceFault, "illegal address"),
    "a misaligned read": (r"(ld\.global\.f32\s+%f\d+, \[%rd\d+)\]", r"\1+2]", cover_a_patch, DeviceFault, "misaligned"),
    "a post too far": (
        r"(ld\.(?:global\.)?f32\s+%f\d+, \[%rd\d+)\+4\]",
        r"\1+4000]",
        check_edges,
        DeviceFault,
        "illegal",
    ),
    "the last bit of a series": ("0f4038AA3B", "0f4038AA3F", cover_a_patch, AssertionError, "signal_dbm"),
    "truncation for floor": (r"cvt\.rmi", "cvt.rzi", check_edges, AssertionError, "signal_dbm"),
    "a maximum of the wrong sign": ("0fF149F2CA", "0f7149F2CA", check_arrays, AssertionError, "not equal"),
    "an approximate division": (r"div\.rn", "div.approx", cover_a_patch, BackendError, "not know div.approx"),
    "a product that may be fused": (r"mul\.rn", "mul", cover_a_patch, BackendError, "not know mul.ftz"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(avx2, fault):
    pattern, replacement, check, error, words = FAULTS[fault]
    with executing(75) as gpu:
        gpu.alter = lambda ptx: re.sub(pattern, replacement, ptx)
        with pytest.raises(error, match=words):
            check(avx2)


def test_released_memory_is_an_illegal_address():
    with executing(75):
        device = open_backend("cuda").device
        with device.working():
            posts = device.send_plane(np.zeros((4, 8), np.float32))
            device.compute_into(device.cupy.empty((8, 4), np.float32), "transpose", posts, np.int32(4), np.int32(8))
        del posts
        device.transfer.synchronize()
        with pytest.raises(DeviceFault, match="transpose: illegal address"):
            device.compute.synchronize()


def test_no_kernel_reads_released_memory_whichever_allocation_fails(avx2):
    masts, window = [mast(30, 60, 300, model="auto")], Window(20, 50, 20, 20)
    expected = cover(avx2, masts, window)
    with executing(75) as gpu:
        cuda = open_backend("cuda")
        results = [cover(cuda, masts, window) for _ in failing_allocations(gpu)]
    assert len(results) > 20
    for cells in results:
        assert_same_bits(cells, expected)
