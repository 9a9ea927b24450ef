"""Paths in bulk: against the maps, the reference, and geometry that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from worlds import World

import covermap
from covermap.engine.job.prepare import prepare
from covermap.engine.job.resources import Resources
from covermap.engine.job.scene_builder import SceneBuilder
from covermap.engine.paths import walker
from covermap.engine.paths.pairs import Tracer
from covermap.links.route import path_to
from covermap.physics.catalogue import MODELS

WORLD = World(40, 220)
HILLS, WOODS = WORLD.hills(), WORLD.woods()
NEEDS = {"path_loss_exponent": 3.5, "breakpoint_m": 300, "clutter_factor_db": 25, "built_up_percent": 30,
         "building_height_m": 45}  # fmt: skip


def scattered(job, count, seed=0, heights_m=(1.5, 4, 12, 33)):
    rng = np.random.default_rng(seed)
    places = WORLD.lat_lon(*rng.uniform(-8000, 8000, (2, count)))
    return rng.choice(list(job.sectors), count), *places, rng.choice(heights_m, count)


def on(backend, job, *pairs):
    return Tracer(job, Resources(backend=backend)).trace(*pairs)


def figures(found):
    return np.array([*vars(found.terms).values(), found.signal_dbm, found.fresnel_share, found.needed_rx_height_m])


@pytest.mark.parametrize("options", [{}, {"terminal_clutter": True, "diffraction": "deygout", "resolution_m": 120}])
def test_the_kernels_agree_with_the_reference(compiled_backend_name, options):
    models = [name for name, model in MODELS.items() if model.formula]
    antenna = {"azimuth_deg": 40, "vertical_beamwidth_deg": 10, "mechanical_tilt_deg": 2}
    sites = [
        WORLD.site(-913 + 170 * n, 577, model=name, height_m=8 + 3 * n, **antenna) for n, name in enumerate(models)
    ]
    job = prepare(WORLD.project(HILLS, sites, clutter=WOODS, path_step_m=40, **NEEDS, **options))
    pairs = scattered(job, 120)
    found, wanted = on(compiled_backend_name, job, *pairs), on("numpy", job, *pairs)
    assert found.known.all()
    assert 0 < found.line_of_sight_clutter.sum() < found.line_of_sight.sum() < 120
    for name in ("signal_dbm", "elevation_deg", "rx_elevation_deg", "fresnel_share", "needed_rx_height_m"):
        assert getattr(found, name) == approx(getattr(wanted, name), abs=0.02, rel=1e-4), name
    assert (found.terms.flags == wanted.terms.flags).all()
    assert (found.line_of_sight_clutter == wanted.line_of_sight_clutter).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "itm", "p1812", "3gpp-uma"])
def test_a_receiver_with_a_height_of_its_own_is_that_of_a_map_for_that_height(compiled_backend_name, model):
    east_m, north_m = np.arange(3000, 4000, 40), np.full(25, -5000)
    strip = (WORLD.origin[0] + 2980, WORLD.origin[1] - 5020, WORLD.origin[0] + 3980, WORLD.origin[1] - 4980)
    sites = [WORLD.site(-913, 577, height_m=20)]
    project = WORLD.project(HILLS, sites, clutter=WOODS, model=model, bounds=strip, exact_paths=True)
    for height_m in (2.5, 21):
        higher = replace(project, receiver=replace(project.receiver, height_m=height_m))
        mapped_dbm = WORLD.at(covermap.compute(higher, backend="native").layers["signal"], east_m, north_m)
        pairs = np.ones(25, int), *WORLD.lat_lon(east_m, north_m), np.full(25, height_m)
        assert on(compiled_backend_name, prepare(project), *pairs).signal_dbm == approx(mapped_dbm, abs=0.05)


@pytest.mark.parametrize("model", ["auto", "itm", "p1812"])
def test_skipping_changes_nothing(native, model):
    job = prepare(WORLD.project(HILLS, [WORLD.site(-6913, 5577, height_m=60)], clutter=WOODS, model=model))
    ids, lat, lon, _ = scattered(job, 40)
    tracer = Tracer(job)
    found = tracer.trace(ids, lat, lon)
    every_sample = [
        replace(path_to(tracer, 1, *to), walk=None).terms(job.setup.physics) for to in zip(lat, lon, strict=True)
    ]
    assert found.terms.path_loss_db == approx([terms.path_loss_db[0] for terms in every_sample], abs=1e-3)


def test_order_memory_and_batches_change_no_bit(native, monkeypatch):
    sites = [WORLD.site(east_m, -east_m / 2, azimuth_deg=a) for east_m in (-7000, 10, 6500) for a in (0, 180)]
    job = prepare(WORLD.project(HILLS, sites, clutter=WOODS))
    pairs = scattered(job, 300)
    whole = figures(Tracer(job).trace(*pairs))
    scenes, load = [], walker.BlockReader._load
    monkeypatch.setattr(walker.BlockReader, "_load", lambda *given: scenes.append(load(*given)) or scenes[-1])
    monkeypatch.setattr(walker, "PAIRS_AT_ONCE", 70)
    monkeypatch.setattr(walker, "FEW_PATHS", 100)
    tight = Tracer(job, terrain_share=0.002)  # 13 of the 16 blocks
    assert np.array_equal(figures(tight.trace(*(column[::-1] for column in pairs)))[:, ::-1], whole)
    assert len(scenes) > 1
    assert np.median([len(each.classes) for each in scenes]) <= 13


def test_sectors_of_one_mast_share_a_walk():
    job = prepare(WORLD.project(0, [WORLD.site(azimuth_deg=a, frequency_mhz=f) for a in (0, 90) for f in (900, 450)]))
    lat, lon = WORLD.lat_lon(np.tile([1000.0, 2000], 4), np.zeros(8))
    [(_, walks)] = Tracer(job).walks(np.repeat([1, 2, 3, 4], 2), lat, lon, None, np.empty((3, 8)))
    assert walks.rows["pairs"].tolist() == [4, 4]


def test_a_long_path_reads_only_the_terrain_beside_it(monkeypatch):
    job, read, posts = prepare(WORLD.project(0, [WORLD.site(-8000, -8000)], path_step_m=4)), SceneBuilder.read, []
    monkeypatch.setattr(SceneBuilder, "read", lambda self, grid: posts.append(grid.window.cells) or read(self, grid))
    assert Tracer(job).trace(np.array([1]), *WORLD.lat_lon(np.array([8000]), np.array([8000]))).known.all()
    assert sum(posts) < 4000**2 / 8


def test_a_thousand_heights_are_each_the_receivers_own(native):
    job = prepare(WORLD.project(0, model="hata"))
    heights_m = np.random.default_rng(0).uniform(1, 4, 1000)
    found = Tracer(job).trace(np.ones(1000, int), *WORLD.lat_lon(np.full(1000, 3000), np.zeros(1000)), heights_m)
    # Hata's a(hm) for a small city grows by 1.1 log f - 0.7 dB a metre.
    assert np.ptp(found.terms.model_db + (1.1 * np.log10(900) - 0.7) * heights_m) < 0.03


def test_unknown_terrain_spoils_only_its_own_pairs(backend_name):
    dem = WORLD.raster(lambda east, north: np.where((abs(east - 1500) < 200) & (north > 0), np.nan, 0))
    places = WORLD.lat_lon(np.array([3000, 3000, 1500, 20_000]), np.array([900, -900, 900, -900]))
    found = on(backend_name, prepare(WORLD.project(dem, max_void_m=0)), np.ones(4, int), *places)
    assert found.known.tolist() == found.line_of_sight_clutter.tolist() == [False, True, False, False]
    assert np.isnan(found.signal_dbm).tolist() == np.isnan(found.needed_rx_height_m).tolist() == [1, 0, 1, 1]
    assert found.distance_m[0] == approx(np.hypot(3000, 900) / 0.9996, abs=0.1)


def test_no_pairs_give_empty_arrays():
    assert Tracer(prepare(WORLD.project())).trace(np.zeros(0, int), np.zeros(0), np.zeros(0)).signal_dbm.shape == (0,)


def test_the_height_that_clears_a_row_of_trees(backend_name):
    woods = WORLD.raster(lambda east, north: np.where(east == 1600, 10, 60), "uint8")  # 15 m high
    job = prepare(WORLD.project(0, [WORLD.site(height_m=20, frequency_mhz=5800)], clutter=woods))
    found = on(backend_name, job, np.ones(2, int), *WORLD.lat_lon(np.full(2, 2000), np.zeros(2)), np.array([6.0, 30]))
    radius_m, bulge_m = np.sqrt(0.051688 * 1600 * 400 / 2000), 1600 * 400 / (2 * 8_495_000)
    assert found.needed_rx_height_m == approx(20 + (15 + bulge_m + 0.6 * radius_m - 20) / 0.8, abs=0.01)
    assert found.fresnel_share == approx((np.array([8.8, 28]) - 15 - bulge_m) / radius_m, abs=0.01)
    assert (found.line_of_sight.tolist(), found.line_of_sight_clutter.tolist()) == ([1, 1], [0, 1])
    assert found.rx_elevation_deg == approx(np.degrees(np.array([14, -10]) / 2000 - 1000 / 8_495_000), abs=0.001)
    assert found.rx_bearing_deg == approx(270, abs=0.03)


@pytest.mark.parametrize("end", ["mast", "receiver"])
def test_an_antenna_inside_trees_is_not_clear(backend_name, end):
    # On the edge of a cliff, so that nothing between the ends comes near the ray.
    dem = WORLD.raster(lambda east, north: np.where((east <= 0) | (east >= 2000), 300, 0))
    woods = WORLD.raster(lambda east, north: np.where(east == 2000 * (end == "receiver"), 10, 60), "uint8")
    job = prepare(WORLD.project(dem, [WORLD.site(height_m=6)], clutter=woods, rx_height_m=6))
    found = on(backend_name, job, np.array([1]), *WORLD.lat_lon(np.array([2000]), np.array([0])))
    assert (found.line_of_sight[0], found.line_of_sight_clutter[0]) == (True, False)
    assert found.fresnel_share[0] == approx(-9 / np.sqrt(0.3331 * 27 * 1973 / 2000), rel=0.001)


def test_a_mast_stands_on_the_same_ground_as_sender_and_as_receiver(backend_name):
    places = np.random.default_rng(3).uniform(-3000, 3000, (8, 2))
    sites = [WORLD.site(*place, height_m=4 + 5 * n) for n, place in enumerate(places)]
    job = prepare(WORLD.project(HILLS, sites, clutter=WOODS, resolution_m=170, path_step_m=170))
    lat, lon, height_m = np.array([(site["lat"], site["lon"], site["height_m"]) for site in sites]).T
    a, b = np.triu_indices(8, 1)
    there, back = (on(backend_name, job, one + 1, lat[to], lon[to], height_m[to]) for one, to in ((a, b), (b, a)))
    assert there.elevation_deg == approx(back.rx_elevation_deg, abs=0.001)
    assert there.fresnel_share == approx(back.fresnel_share, abs=0.001)
    assert there.terms.path_loss_db == approx(back.terms.path_loss_db, abs=0.05)
