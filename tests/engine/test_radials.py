"""The walk that takes from a mast's radials, against the one that does not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import World

import covermap
from covermap.backends.native import NativeBackend
from covermap.backends.scene import UNKNOWN_M, Beam, Carrier, Wanted
from covermap.common.arrays import Window
from covermap.physics.antenna import Antenna
from covermap.physics.link import Plane
from covermap.project.settings import Propagation
from covermap.selftest.generated import generated_physics, hilly_scene, mast_on, with_larger_cells

pytestmark = pytest.mark.usefixtures("native")

POSTS = 360
FAR = World(30, 280)  # far enough for three octaves of radials


def rough_scene(seed, cell_m, spacing):
    """Hills with spikes of one post, and a hole."""
    scene = hilly_scene(POSTS, cell_m, seed)
    spikes = tuple(np.random.default_rng(seed).integers(0, POSTS, (2, 60)))
    for plane in {Plane.GROUND, Plane.CANOPY, Plane.CLUTTER} & set(scene.planes):
        scene.planes[plane][spikes] += 25
        scene.planes[plane][40 + seed, 300] = UNKNOWN_M
    return with_larger_cells(scene, spacing)


def cover(scene, mast, window=None, exact=False, threads=2):
    physics = replace(generated_physics(Propagation()), exact_paths=exact)
    size = POSTS // scene.spacing - 5
    loaded = NativeBackend(threads).load(scene, physics)
    return loaded.cover([mast], window or Window(2, 2, size, size), Wanted(), lambda _: None)


def mast_of(scene, model, place, cell_m, height_m):
    beam = Beam(1, 50, 2 * POSTS * cell_m, Antenna(0, 90, 10))
    row, col = (quarters / 4 / scene.spacing for quarters in place)
    return mast_on(scene, row, col, cell_m * scene.spacing, height_m, [Carrier(model, 900.0, [beam])])


CASES = {
    "seed": st.integers(0, 99),
    "place": st.tuples(st.integers(48, 340 * 4), st.integers(48, 340 * 4)),
    "cell_m": st.sampled_from([5.0, 30.0, 110.0]),
    "height_m": st.sampled_from([2.0, 30.0, 300.0]),
    "spacing": st.sampled_from([1, 1, 2, 3]),
}


@pytest.mark.parametrize("model", ["auto", "extended-hata", "p1812"])
@settings(max_examples=6)
@given(**CASES)
def test_radials_change_no_bit(model, seed, place, cell_m, height_m, spacing):
    scene = rough_scene(seed, cell_m, spacing)
    mast = mast_of(scene, model, place, cell_m, height_m)
    swept, exact = (cover(scene, mast, exact=exact) for exact in (False, True))
    assert np.isfinite(exact.signal_dbm).mean() > 0.8
    for name in ("signal_dbm", "flags", "incomplete"):
        assert getattr(swept, name).tobytes() == getattr(exact, name).tobytes()


@settings(max_examples=6)
@given(**CASES, corner=st.tuples(st.integers(2, 60), st.integers(2, 60)), size=st.integers(1, 55))
def test_itm_is_the_same_in_any_tile(seed, place, cell_m, height_m, spacing, corner, size):
    scene = rough_scene(seed, cell_m, spacing)
    mast = mast_of(scene, "itm", place, cell_m, height_m)
    whole, part = cover(scene, mast), cover(scene, mast, Window(*corner, size, 56 - size), threads=1)
    row, col = np.subtract(corner, 2)
    np.testing.assert_array_equal(part.signal_dbm, whole.signal_dbm[row : row + size, col : col + 56 - size])


@pytest.mark.parametrize("model", ["auto", "itm"])
def test_the_larger_blocks_of_long_paths_change_no_bit(model, monkeypatch):
    scene = rough_scene(5, 30.0, 1)
    mast = mast_of(scene, model, (70, 1300), 30.0, 30.0)
    usual = cover(scene, mast)
    monkeypatch.setattr("covermap.backends.native._block_side", lambda *_: 256)
    assert cover(scene, mast).signal_dbm.tobytes() == usual.signal_dbm.tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("resolution_m", [30, 60])
def test_itm_is_the_same_on_the_terrain_of_any_part_of_the_map(resolution_m):
    """A part reads only the terrain under its own paths, and radials and nodes lie beside those."""
    common = {"dem": FAR.hills(), "model": "itm", "resolution_m": resolution_m, "path_step_m": 30}
    bounds = (*np.subtract(FAR.origin, 7800), *np.add(FAR.origin, 7800))
    whole = covermap.compute(FAR.project(**common, bounds=bounds), backend="native").layers["signal"]
    for east_m, north_m in ((5040, -1560), (-4980, 4860), (-240, -7560)):
        left, bottom = np.add(FAR.origin, (east_m, north_m))
        project = FAR.project(**common, bounds=(left, bottom, left + 540, bottom + 540))
        part = covermap.compute(project, backend="native").layers["signal"]
        np.testing.assert_array_equal(part.values, FAR.at(whole, *FAR.places_m(part)))


def test_itm_maps_the_same_cells_and_sees_the_same_ones():
    scene = rough_scene(3, 30.0, 1)
    mast = mast_of(scene, "itm", (90, 130), 30.0, 30.0)
    swept, exact = (cover(scene, mast, exact=exact) for exact in (False, True))
    assert exact.incomplete.any()
    np.testing.assert_array_equal(swept.incomplete, exact.incomplete)
    np.testing.assert_array_equal(swept.flags >= 128, exact.flags >= 128)


def both_walks(**options):
    projects = (covermap.load_project(**options, exact_paths=exact) for exact in (False, True))
    return [covermap.compute(project, backend="native") for project in projects]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "hata", "p1812", "itm"])
@pytest.mark.parametrize("area", ["mt_hood", "sao_tome"])
def test_the_stated_tolerance_on_real_terrain(data, area, model):
    folder = data / "areas" / area
    if area == "mt_hood":
        place = {"dem": folder / "lf_elev_220_mt_hood_utm.tif", "site": (45.33, -121.71), "radius_km": 12}
    else:
        place = {"dem": folder / "n00_e006_3arc_v2.dt1", "site": (0.30, 6.66), "radius_km": 15}
        place |= {"clutter": next(folder.glob("ESA*")), "legend": "worldcover"}
    swept, exact = both_walks(**place, model=model, height_m=30, frequency_mhz=900, erp_w=20)
    off_db = np.abs(swept.layers["signal"].values - exact.layers["signal"].values)
    off_db = off_db[np.isfinite(exact.layers["signal"].values)]
    if model == "itm":
        assert 0 < off_db.mean() <= 0.1
        assert (off_db <= 1).mean() >= 0.99
    else:
        assert not off_db.any()
    shares = [result.summary["covered_cells"] / result.summary["mapped_cells"] for result in (swept, exact)]
    assert shares[0] == pytest.approx(shares[1], abs=0.0005)


def test_itm_shows_no_spokes_on_level_ground():
    signal = covermap.compute(FAR.project(700, model="itm"), backend="native").layers["signal"]
    distance_m, mapped = np.hypot(*FAR.places_m(signal)), np.isfinite(signal.values)
    far = mapped & (distance_m > 900)
    order = np.argsort(distance_m[far])
    plane_earth_db = 40 * np.diff(np.log10(distance_m[far][order]))
    assert (np.abs(np.diff(signal.values[far][order])) < plane_earth_db + 0.01).all()


@pytest.mark.parametrize("model", ["auto", "itm"])
def test_a_far_spike_of_one_cell_casts_its_shadow(model):
    east_m, north_m = 6000, 1500
    dem = FAR.raster(lambda east, north: np.where((east == east_m) & (north == north_m), 120, 0))
    signal = covermap.compute(FAR.project(dem, model=model), backend="native").layers["signal"]
    behind, beside = (FAR.at(signal, 1.2 * east_m, 1.2 * north_m + aside_m) for aside_m in (0, 90))
    assert behind < beside - 10


@pytest.mark.parametrize(
    ("backend", "options", "walk"),
    [
        ("native", {}, "radials"),
        ("native", {"intercept_db": 3}, "radials"),
        ("native", {"model": "itm"}, "radials"),
        ("native", {"exact_paths": True}, "exact"),
        ("native", {"model": "itm", "intercept_db": 3}, "exact"),
        ("numpy", {}, "exact"),
    ],
)
def test_the_summary_names_the_walk(backend, options, walk):
    assert covermap.compute(World(100, 8).project(**options), backend=backend).summary["walk"] == walk


def test_a_tuned_itm_project_keeps_the_map_of_the_exact_walk():
    world = World(30, 100)
    tuned, exact, untuned = (
        covermap.compute(world.project(world.hills(), model="itm", **options), backend="native").layers["signal"].values
        for options in ({"rule_version": 2}, {"exact_paths": True}, {})
    )
    np.testing.assert_array_equal(tuned, exact)
    assert not np.array_equal(untuned, exact, equal_nan=True)
