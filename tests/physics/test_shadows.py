"""Known buildings on one path, and in the kernels' maps."""

from dataclasses import replace

import numpy as np
import pytest
from profiles import every_tracer, trace
from pytest import approx

from covermap.backends.choice import open_backend
from covermap.backends.native import NativeBackend
from covermap.backends.scene import UNKNOWN_M, Beam, Carrier, Wanted
from covermap.common.arrays import Window
from covermap.physics.buildings import InBuilding, open_ground_m
from covermap.physics.link import Plane
from covermap.project.settings import Propagation
from covermap.selftest.generated import generated_physics, hilly_scene, mast_on, with_buildings

PATH_M = np.arange(0, 505, 5.0)


def among(tracer, blocks=(), ground_m=0.0, seen=1.0, **radio):
    """Over 500 m, with blocks as (from, to, height)."""
    roofs_m = open_ground_m(np.broadcast_to(seen, PATH_M.shape))
    for first_m, last_m, height_m in blocks:
        roofs_m = np.where((first_m <= PATH_M) & (last_m >= PATH_M), ground_m + height_m, roofs_m)
    planes = {Plane.BUILDINGS: roofs_m}
    return trace(tracer, PATH_M / 1000, ground_m, planes=planes, **{"model": "auto", "frequency_mhz": 1800} | radio)


def beyond_free_space_db(terms):
    return terms.path_loss_db - terms.free_space_db


@every_tracer
def test_a_low_wall_costs_what_bullington_says(tracer):
    """By hand from ITU-R P.526: 2 m above the ray at midway is v = 0.620, J = 11.25 dB, and 8.47 dB of correction."""
    terms = among(tracer, [(250, 250, 22)], tx_height_m=20, rx_height_m=20, k_factor=1e6)
    assert (terms.shadow_db, beyond_free_space_db(terms)) == approx((19.72, 19.72), abs=0.05)


@every_tracer
@pytest.mark.parametrize("model", ["auto", "cost231", "free-space", "3gpp-uma"])
def test_a_deep_shadow_is_that_of_the_urban_macrocell(tracer, model):
    uma_db = 13.54 + 39.08 * np.log10(np.hypot(500, 28.5)) + 20 * np.log10(1.8)  # TR 38.901, table 7.4.1-1
    assert among(tracer, [(470, 490, 25)], model=model).path_loss_db == approx(uma_db, abs=0.3)


@pytest.mark.parametrize("model", ["auto", "cost231", "3gpp-uma", "fixed-link", "itm", "p1812"])
def test_a_clear_path_from_roof_to_roof_is_free_space(native, model):
    terms = among(
        "double", [(0, 20, 20), (200, 300, 6), (490, 500, 5)], model=model, rx_height_m=7.5, environment="urban"
    )
    assert beyond_free_space_db(terms) == approx(0, abs=0.5)


@pytest.mark.parametrize("model", ["itm", "p1812"])
def test_a_complete_model_gets_the_shadow_too(native, model):
    assert beyond_free_space_db(among("double", [(470, 490, 25)], model=model)) == approx(32.6, abs=1)


@every_tracer
def test_a_dish_has_no_ceiling(tracer):
    """The knife edge: 23.93 m above the ray and 10 m from the dish is v = 26.5."""
    terms = among(tracer, [(490, 490, 30)], model="fixed-link", rx_height_m=5.58, k_factor=1e6)
    assert beyond_free_space_db(terms) == approx(6.9 + 20 * np.log10(2 * 26.4), abs=0.1)


@every_tracer
@pytest.mark.parametrize("model", ["auto", "cost231"])
def test_the_ceiling_does_not_lift_the_shadow_of_a_hill(tracer, model):
    hill_m = np.interp(PATH_M, [0, 250, 500], [0, 200, 0])
    bare, built = among(tracer, [], hill_m, model=model), among(tracer, [(470, 490, 40)], hill_m, model=model)
    assert built.path_loss_db >= bare.path_loss_db > bare.free_space_db + 50


@every_tracer
def test_houses_below_the_horizon_of_a_hill_cost_nothing(tracer):
    hill_m = np.interp(PATH_M, [0, 200, 250, 300, 500], [0, 0, 100, 0, 0])
    assert among(tracer, [(100, 150, 40)], hill_m).path_loss_db == among(tracer, [], hill_m).path_loss_db


@pytest.mark.parametrize("model", ["auto", "cost231"])
def test_where_nothing_is_known_the_model_is_as_it_was(model):
    plain = trace("numpy", PATH_M / 1000, model=model, frequency_mhz=1800)
    assert among("numpy", seen=0.0, model=model).path_loss_db == approx(plain.path_loss_db, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_taller_buildings_never_lose_less_and_both_ways_are_alike(seed):
    rng = np.random.default_rng(seed)
    blocks = [(first_m, first_m + 15, rng.uniform(1, 8)) for first_m in 5.0 * rng.integers(2, 95, 6)]
    radio = {"tx_height_m": 12, "rx_height_m": 4}
    losses_db = [among("numpy", [(a, b, m * k) for a, b, m in blocks], **radio).path_loss_db for k in (1, 1.5, 2, 4)]
    assert losses_db == sorted(losses_db)
    assert losses_db[-1] > losses_db[0]
    back = among("numpy", [(500 - b, 500 - a, 1.5 * m) for a, b, m in blocks], tx_height_m=4, rx_height_m=12)
    assert back.path_loss_db == approx(losses_db[1], abs=1e-6)


SIZE = 120
TOWN, WHOLE = with_buildings(hilly_scene(SIZE, 20.0, seed=3)), Window(0, 0, SIZE, SIZE)


def signal_dbm(backend, windows, scene, model, in_building):
    mast = mast_on(scene, 100, 90, 20.0, 40, [Carrier(model, 1800, [Beam(1, 50.0, 5000)])])
    loaded = backend.load(scene, replace(generated_physics(Propagation(), 3.0), in_building=in_building))
    return np.concatenate([loaded.cover([mast], at, Wanted(), lambda _: None).signal_dbm.ravel() for at in windows])


@pytest.mark.parametrize("in_building", InBuilding)
@pytest.mark.parametrize("model", ["auto", "cost231", "two-ray", "fixed-link"])
def test_the_kernels_agree_with_numpy(compiled_backend_name, model, in_building):
    case = [Window(96, 86, 8, 8), Window(30, 20, 3, 100), Window(60, 10, 60, 3)], TOWN, model, in_building
    off_db = signal_dbm(open_backend(compiled_backend_name), *case) - signal_dbm(open_backend("numpy"), *case)
    assert np.mean(np.abs(off_db) <= 0.1) >= 0.998


@pytest.mark.parametrize("in_building", InBuilding)
def test_a_cell_depends_neither_on_its_neighbours_nor_on_skipping(native, in_building):
    planes = {plane: posts.copy() for plane, posts in TOWN.planes.items()}
    for posts in planes.values():
        posts[60:63, 70] = UNKNOWN_M
    case = replace(TOWN, planes=planes), "auto", in_building
    together_dbm = signal_dbm(NativeBackend(1), [WHOLE], *case)
    assert np.isinf(together_dbm).any()
    assert np.array_equal(signal_dbm(NativeBackend(1, skip=False), [WHOLE], *case), together_dbm)
    alone_dbm = signal_dbm(NativeBackend(1), WHOLE.split(1, 1)[::53], *case)
    assert np.array_equal(alone_dbm, together_dbm[::53])
