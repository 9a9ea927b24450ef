"""The kernels' layers and tally, against those of NumPy on the same planes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from worlds import World

from covermap.backends.choice import open_backend
from covermap.backends.cuda import program
from covermap.common.arrays import Window
from covermap.engine.job.prepare import prepare
from covermap.engine.service.layers import Derivation
from covermap.engine.tiling.finish import finish_maps
from covermap.project.settings import LAYERS
from covermap.selftest.verify import check_layers
from covermap.terrain.grids.geodesy import cell_area_m2

WORLD = World(100, 400)
EVERYTHING = {"layers": LAYERS, "rx_min_sinr_db": 2, "two_way": True, "preset": "lte", "indoor": True}


@cache
def frame_of(crs):
    world = World(2000, 20)
    return prepare(world.project(0, resolution_m=100, crs=crs)).setup.frame


def derivation_of(highest_id, **options):
    sites = [WORLD.site(gain_dbi=3 * i, load=i / 4, frequency_mhz=700 + 300 * i) for i in range(5)]
    project = World().project(0, sites, **options)
    project = replace(project, sectors=[*project.sectors[:4], replace(project.sectors[4], id=highest_id)])
    return Derivation(project, project.by_id)


def random_planes(random, shape, highest_id):
    def in_runs(values, most):
        return np.repeat(random.choice(values, np.prod(shape)), random.integers(1, most, np.prod(shape)))[
            : np.prod(shape)
        ].reshape(shape)

    server, second = (in_runs([0, 1, 2, 3, 4, highest_id], 20).astype(np.uint32) for _ in range(2))
    signal_dbm = np.where(server, random.uniform(-135, -40, shape), -np.inf).astype(np.float32)
    interference_mw = (10 ** random.uniform(-14, -6, shape) * in_runs([0, 1, 1], 9)).astype(np.float32)
    return {
        "signal_dbm": signal_dbm,
        "server": server,
        "flags": in_runs([0, 0, 128, 1, 66, 255], 9).astype(np.uint8) * (server > 0),
        "incomplete": in_runs([0, 0, 0, 1], 9).astype(np.uint8),
        "path_loss_db": np.where(server, 50 - signal_dbm, 0).astype(np.float32),
        "second_dbm": np.where(second, signal_dbm - 7, -np.inf).astype(np.float32),
        "second_server": second,
        "overlap": in_runs([0, 1, 7, 70_000], 5).astype(np.uint32),
        "interference_mw": interference_mw,
        "full_interference_mw": 3 * interference_mw,
        "mark:filled": in_runs([False, True], 30),
        "mark:sea": in_runs([False, True], 30),
    }


@pytest.mark.parametrize(
    ("highest_id", "crs", "options"),
    [(5, WORLD.crs, {}), (5, WORLD.crs, EVERYTHING), (300, "EPSG:3857", EVERYTHING), (70_000, "EPSG:4326", EVERYTHING)],
)
def test_the_kernels_agree_with_numpy(compiled_backend_name, highest_id, crs, options):
    frame, derivation = frame_of(crs), derivation_of(highest_id, **options)
    window = Window(3, 5, 270, 530)
    cells = frame.on_lattice(window)
    computed = Window(cells.row + 200, cells.col - 9, 90, cells.width - 2)  # it sticks out, and falls short
    planes = random_planes(np.random.default_rng(highest_id), computed.shape, highest_id)
    (layers, totals), (expected_layers, expected) = (
        finish_maps(frame, derivation, window, computed, planes, open_backend(name, 17), 2)
        for name in (compiled_backend_name, "numpy")
    )
    assert list(layers) == list(expected_layers)
    for name, values in layers.items():
        assert values.dtype == expected_layers[name].dtype
        np.testing.assert_allclose(values, expected_layers[name], atol=1e-5 if name == "probability" else 2e-4)
        assert vars(totals.spreads[name]) == pytest.approx(vars(expected.spreads[name]), rel=1e-5, abs=1e-4)
    assert expected.cells["covered"] > 1000
    assert (+totals.cells, totals.out_of_range) == (+expected.cells, expected.out_of_range)
    assert totals.served_km2 == pytest.approx(expected.served_km2, rel=1e-8)
    for name in ("mapped_km2", "sea_km2", "covered_sea_km2"):
        assert getattr(totals, name) == pytest.approx(getattr(expected, name), rel=1e-8)


def test_a_gpu_without_room_leaves_the_layers_to_the_host(stand_in):
    frame, backend, window = frame_of(WORLD.crs), open_backend("cuda"), Window(0, 0, 40, 50)
    computed = frame.on_lattice(window)
    arguments = frame, derivation_of(5), window, computed, random_planes(np.random.default_rng(0), computed.shape, 5)
    stand_in.launches = []
    on_device, _ = finish_maps(*arguments, backend, 1)
    assert [launch.kernel for launch in stand_in.launches] == ["derive_cells", "tally_pieces"]
    stand_in.memory_bytes = 20_000
    on_host, _ = finish_maps(*arguments, backend, 1)
    assert stand_in.refusals and not stand_in.used_bytes
    np.testing.assert_equal(on_host, on_device)


@pytest.mark.slow
def test_verify_finds_a_layer_kernel_that_is_a_little_wrong(stand_in, monkeypatch):
    assert check_layers(open_backend("cuda")).holds
    wrong = program.source("layers.cu").replace("SHANNON_SHARE = 0.6f", "SHANNON_SHARE = 0.61f")
    real = program.source
    monkeypatch.setattr(program, "source", lambda file: wrong if file == "layers.cu" else real(file))
    agreement = check_layers(open_backend("cuda"))
    assert not agreement.holds and "throughput" in agreement.planes


def test_the_areas_that_two_sectors_share_are_those_of_their_cells():
    frame, derivation, window = frame_of(WORLD.crs), derivation_of(5), Window(3, 5, 270, 1100)
    cells = frame.on_lattice(window)
    computed = Window(cells.row + 240, cells.col + 30, 25, 1060)  # over the corners of six blocks
    planes = random_planes(np.random.default_rng(1), computed.shape, 5)
    _, totals = finish_maps(frame, derivation, window, computed, planes, open_backend("numpy"), 1)
    row, col = np.indices(computed.shape, float)
    cell_km2 = cell_area_m2(frame.crs, frame.transform, row + 243, col + 35) / 1e6
    cell_km2[~derivation.conditions.reaches(planes["second_server"], planes["second_dbm"])] = 0
    server, second, shared_km2 = totals.shared.pairs()
    for pair, area_km2 in zip(zip(server, second, strict=True), shared_km2, strict=True):
        own = (planes["server"] == pair[0]) & (planes["second_server"] == pair[1])
        assert area_km2 == pytest.approx(cell_km2[own].sum(), rel=1e-7)
    assert shared_km2.sum() == pytest.approx(cell_km2.sum(), rel=1e-7) and cell_km2.any()
