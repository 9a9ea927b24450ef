"""However the work is cut up, every cell comes out the same, bit for bit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import World, network

import covermap
from covermap.backends.native import NativeBackend
from covermap.backends.scene import UNKNOWN_M, Beam, Carrier, Wanted
from covermap.common.arrays import Window
from covermap.physics.antenna import Antenna
from covermap.physics.link import Plane
from covermap.project.settings import Propagation
from covermap.selftest.generated import generated_physics, hilly_scene, mast_on, with_larger_cells


def assert_identical(one, other):
    for name, raster in one.layers.items():
        assert raster.values.tobytes() == other.layers[name].values.tobytes(), name
    assert one.summary["warnings"] == other.summary["warnings"]
    assert one.summary["covered_area_km2"] == pytest.approx(other.summary["covered_area_km2"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"crs": "EPSG:4326"}], ids=["direct", "resampled"])
def test_any_threads_and_tile_size(compiled_backend_name, options):
    project = network(**options)
    whole = covermap.compute(project, backend=compiled_backend_name, threads=1)
    assert whole.summary["tiles"]["count"] == 1
    for threads, tile_size in ((3, None), (2, 61), (5, 200)):
        cut = covermap.compute(project, backend=compiled_backend_name, threads=threads, tile_size=tile_size)
        assert_identical(whole, cut)


@pytest.mark.slow
def test_the_reference_too_is_the_same_for_any_tile_size():
    project = network(resolution_m=170)
    assert_identical(*(covermap.compute(project, backend="numpy", tile_size=size) for size in (None, 23)))


def cover(backend, scene, mast, **propagation):
    loaded = backend.load(scene, generated_physics(Propagation(**propagation)))
    size = scene.window.height - 4
    return loaded.cover([mast], Window(0, 0, size, size), Wanted(), lambda _: None)


@pytest.mark.slow
@pytest.mark.usefixtures("native")
@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    place=st.tuples(st.integers(0, 399 * 4), st.integers(0, 399 * 4)),
    cell_m=st.sampled_from([5.0, 30.0, 110.0]),
    height_m=st.sampled_from([2.0, 30.0, 300.0]),
    frequency_mhz=st.sampled_from([50.0, 900.0, 28_000.0]),
    avx2=st.booleans(),
)
def test_skipping_changes_no_bit(seed, place, cell_m, height_m, frequency_mhz, avx2):
    scene = hilly_scene(400, cell_m, seed)
    spikes = tuple(np.random.default_rng(seed).integers(0, 400, (2, 30)))
    for plane in (Plane.GROUND, Plane.CANOPY):
        scene.planes[plane][spikes] += 25
        scene.planes[plane][100 + seed, 401] = UNKNOWN_M
    carrier = Carrier("extended-hata", frequency_mhz, [Beam(1, 50, 600 * cell_m, Antenna(0, 90, 10))])
    mast = mast_on(scene, place[0] / 4, place[1] / 4, cell_m, height_m, [carrier])
    skipping, plain = (cover(NativeBackend(2, avx2=avx2, skip=skip), scene, mast) for skip in (True, False))
    assert np.isfinite(plain.signal_dbm).mean() > 0.9
    for name in ("signal_dbm", "flags", "incomplete"):
        assert getattr(skipping, name).tobytes() == getattr(plain, name).tobytes()


@pytest.mark.usefixtures("native")
def test_the_portable_path_agrees_with_avx2():
    scene = hilly_scene(300, 40.0)
    mast = mast_on(scene, 100.25, 180.5, 40.0, 30, [Carrier("hata", 900, [Beam(1, 50, 12_000, Antenna(30, 65, 9, 4))])])
    fast, portable = (cover(NativeBackend(2, avx2=avx2), scene, mast).signal_dbm for avx2 in (True, False))
    assert np.isclose(fast, portable, rtol=0, atol=0.02).mean() > 0.999


@pytest.mark.usefixtures("native")
@pytest.mark.parametrize("model", ["auto", "itm", "p1812"])
@pytest.mark.parametrize("spacing", [1, 3])
def test_avx512_gives_the_bits_of_avx2(model, spacing):
    if not NativeBackend(1).avx512:
        pytest.skip("this processor lacks AVX-512; .ci/avx512.py emulates it")
    scene = with_larger_cells(hilly_scene(330, 30.0), spacing)
    mast = mast_on(
        scene, 160.25 // spacing, 150.5 / spacing, 30.0 * spacing, 20.0, [Carrier(model, 900.0, [Beam(1, 50, 4000)])]
    )
    wide, narrow = (
        NativeBackend(2, avx512=each)
        .load(scene, generated_physics(Propagation()))
        .cover([mast], mast.window, Wanted(), lambda _: None)
        for each in (True, False)
    )
    np.testing.assert_array_equal(wide.signal_dbm, narrow.signal_dbm)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"slope_db": -20, "intercept_db": -5, "clutter_db": -25, "clutter_offsets_db": {"50": -12}},
        {"diffraction": "none", "rx_height_m": 14, "terminal_clutter": True, "resolution_m": 70},
    ],
    ids=["default", "tuned", "other"],
)
def test_leaving_paths_that_cannot_win_changes_no_bit(options, compiled_backend_name):
    """With the overlap asked for, every path is walked to its end."""
    world, random = World(30, 150), np.random.default_rng(3)
    dem = world.hills()
    dem.values[120:190, 200:230] = np.nan
    sites = [
        world.site(*place_m, height_m=height_m, frequency_mhz=mhz, eirp_dbm=random.uniform(35, 55), azimuth_deg=azimuth)
        for place_m, height_m in zip(random.uniform(-2500, 1200, (6, 2)), (3, 8, 15, 30, 30, 60), strict=True)
        for mhz, azimuth in ((450, 40), (1800, 200))
    ]
    common = {"clutter": world.woods(), "max_void_m": 0, "radius_km": 4.4, "rx_threshold_dbm": -80} | options
    plain, whole = (
        covermap.compute(world.project(dem, sites, layers=layers, **common), backend=compiled_backend_name)
        for layers in (["path_loss", "second_server"], ["path_loss", "second_server", "overlap"])
    )
    for name, layer in plain.layers.items():
        np.testing.assert_array_equal(layer.values, whole.layers[name].values)
    assert 0.05 < (plain.layers["second_server"].values > 0).mean() < 0.9
    assert plain.summary["warnings"] == whole.summary["warnings"]
    assert "partial-terrain" in [each["code"] for each in plain.summary["warnings"]]


def test_so_it_does_where_clutter_fades_into_troposcatter(compiled_backend_name):
    """At this frequency, the ridges that the bound knows of are enough to start the fade."""
    world, random = World(4000, 75), np.random.default_rng(0)
    dem = world.raster(random.uniform(0, 40, (151, 151)))
    places_m, powers_dbm = random.uniform(-60_000, 60_000, (8, 2)), random.uniform(50, 60, 8)
    sites = [world.site(*at_m, height_m=4, eirp_dbm=dbm) for at_m, dbm in zip(places_m, powers_dbm, strict=True)]
    common = {"radius_km": 220, "path_step_m": 4000, "environment": "urban", "rx_threshold_dbm": -180}
    sites = [site | {"frequency_mhz": 5800} for site in sites]
    plain, whole, unfaded = (
        covermap.compute(world.project(dem, sites, **common | more), backend=compiled_backend_name).layers
        for more in ({}, {"layers": ["overlap"]}, {"rule_version": 2})
    )
    assert np.mean(plain["signal"].values > unfaded["signal"].values + 1) > 0.3
    for name, layer in plain.items():
        np.testing.assert_array_equal(layer.values, whole[name].values)
