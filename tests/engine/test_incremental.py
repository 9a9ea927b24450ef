"""A `LiveMap` has the cells of a fresh map after any changes, and computes no more than they touch."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from worlds import World

import covermap
from covermap.backends.losses import PathLosses
from covermap.engine.incremental import updater
from covermap.engine.incremental.tiler import Tiler
from covermap.engine.job.scene_builder import SceneBuilder
from covermap.project.pattern import AZIMUTHS_DEG, ELEVATIONS_DEG, Pattern

WORLD = World(60, 110)
DEM, WOODS = WORLD.hills(), WORLD.woods()
DEM.values[60:63, 130:134] = np.nan
PANEL = Pattern("made up", np.minimum((AZIMUTHS_DEG / 20) ** 2, 25), np.minimum((ELEVATIONS_DEG / 2) ** 2, 18), 15, 0)
SINR = {"rx_min_sinr_db": 2, "rx_bandwidth_mhz": 5, "layers": ["sinr", "second_server", "overlap", "path_loss"]}
CASES = {
    "plain": {},
    "sinr": SINR,
    "further interference": SINR | {"interference_radius_km": 3, "leakage_db": 30, "reliability": 0.9},
    "itm with rare interference": SINR | {"model": "itm", "interference_time_percent": 10},
    "degrees": {"crs": "EPSG:4326", "layers": ["probability", "line_of_sight"]},
    "bounds and larger cells": {"bounds": [497_000, 5_498_000, 504_000, 5_503_000], "resolution_m": 120},
    "clearance": {"layers": ["needed_height"], "radius_km": 0.8},
}


def project_of(sites, **options):
    return WORLD.project(DEM, sites, clutter=WOODS, **{"radius_km": 2, "max_void_m": 0} | options)


def mast(east_m, north_m, **fields):
    beam = {"vertical_beamwidth_deg": 9, "gain_dbi": 15}
    return [WORLD.site(east_m, north_m, azimuth_deg=azimuth, **beam | fields) for azimuth in (20, 200)]


def changed(masts, rng):
    """One of the edits that a planner makes."""
    masts, chosen = [[dict(sector) for sector in own] for own in masts], rng.integers(len(masts))
    sector, place = masts[chosen][rng.integers(2)], rng.uniform(-2500, 2500, 2)
    match rng.integers(11):
        case 0 | 1:
            masts[chosen] = [
                own | dict(zip(("lat", "lon"), WORLD.lat_lon(*place), strict=True)) for own in masts[chosen]
            ]
        case 2:
            masts.insert(chosen, mast(*place))
        case 3 if len(masts) > 2:
            del masts[chosen]
        case 4:
            sector["height_m"] = float(rng.integers(8, 60))
        case 5:
            sector["frequency_mhz"] = float(rng.choice([900, 903, 930, 1800]))
        case 6:
            sector |= {"eirp_dbm": rng.uniform(30, 55), "load": rng.choice([0.4, 1])}
        case 7:
            sector |= {"pattern": PANEL, "vertical_beamwidth_deg": None}
        case 8 if chosen:
            sector |= {"interferer": bool(rng.integers(2)), "interference_radius_km": 3.5, "sfn": "one"}
        case _:
            sector |= {"azimuth_deg": rng.uniform(0, 360), "mechanical_tilt_deg": rng.uniform(0, 8)}
    return masts


def flat(masts):
    return [{name: value for name, value in sector.items() if value is not None} for own in masts for sector in own]


def assert_same(snapshot, coverage):
    assert snapshot.layers.keys() == coverage.layers.keys()
    for name, layer in coverage.layers.items():
        got = snapshot.layers[name]
        assert (got.transform, got.crs, got.values.dtype) == (layer.transform, layer.crs, layer.values.dtype)
        assert got.values.tobytes() == layer.values.tobytes(), name
    for name in ("covered_area_km2", "mapped_area_km2"):
        assert getattr(snapshot, name) == pytest.approx(coverage.summary[name], abs=1e-4)
    assert snapshot.warnings == coverage.summary["warnings"]


def follow(backend, options, seed, edits, **resources):
    rng, masts = np.random.default_rng(seed), [mast(-1500, 700), mast(1200, -400), mast(300, 1900)]
    live = covermap.LiveMap(backend=backend, **{"tile_size": 32} | resources)
    for _ in range(edits):
        project = project_of(flat(masts := changed(masts, rng)), **options)
        assert_same(live.update(project), covermap.compute(project, backend=backend))


@pytest.mark.parametrize("case", CASES)
def test_any_edits_give_the_bits_of_a_fresh_map(native, case):
    follow("native", CASES[case], len(case), 6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", ["sinr", "further interference"])
def test_so_do_many(native, case, seed):
    follow("native", CASES[case], seed, 25)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "further interference"])
def test_so_they_do_on_a_gpu(stand_in, case):
    follow("cuda", CASES[case], 5, 8, tile_size=64)


@pytest.mark.slow
def test_and_with_the_reference():
    follow("numpy", SINR | {"radius_km": 0.8, "resolution_m": 100}, 1, 3)


def test_and_when_the_settings_change(native):
    live, sites = covermap.LiveMap(tile_size=32), flat([mast(-900, 700), mast(1200, -400)])
    steps = [{}, {"rx_threshold_dbm": -80}, {"rx_height_m": 9}, SINR, {"model": "hata"}, {"radius_km": 1.5}]
    steps += [{"indoor": True}, {"resolution_m": 90}, {"crs": "EPSG:32633"}, {"intercept_db": 4, "rule_version": 3}]
    options = {}
    for step in steps:
        project = project_of(sites, **(options := options | step))
        assert_same(live.update(project), covermap.compute(project))


@pytest.fixture
def work(monkeypatch):
    """The cells that are walked, the tiles that are computed, and the scenes that are read."""
    done = {"walked": [], "tiles": [], "scenes": []}

    def watch(owner, name, kind, noted):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: (done[kind].append(noted(*given)), original(*given))[1])

    watch(PathLosses, "walk", "walked", lambda _, mast, __, window, ___: (mast.lat, window.cells))
    watch(Tiler, "_compute", "tiles", lambda _, square, *__: square)
    watch(SceneBuilder, "build", "scenes", lambda _, window, *__: window)

    def of(live, project):
        for items in done.values():
            items.clear()
        live.update(project)
        return {kind: [*items] for kind, items in done.items()}

    return of


def test_only_what_changed_is_computed(native, work):
    live, others = covermap.LiveMap(tile_size=16), [mast(-3000, 0), mast(3000, 0)]

    def after(own, **options):
        return work(live, project_of(flat([*others, own]), **SINR | options))

    first = after(mast(-2000, 900))
    assert len(first["scenes"]) == 1
    assert after(mast(-2000, 900)) == {"walked": [], "tiles": [], "scenes": []}
    for fields in ({"electrical_tilt_deg": 5}, {"eirp_dbm": 40}, {"beamwidth_deg": 30}):
        turned = after(mast(-2000, 900, **fields))
        assert (turned["walked"], turned["scenes"]) == ([], [])
        assert 0 < len(turned["tiles"]) <= 36 < len(first["tiles"])  # a radius is 34 cells
    moved = after(mast(-1700, 1400))
    assert moved["scenes"] == []
    assert {lat for lat, _ in moved["walked"]} == {mast(-1700, 1400)[0]["lat"]}
    assert after(mast(-1700, 1400), rx_threshold_dbm=-70)["walked"] == []


class NewerEdit(Exception):
    pass


def test_work_that_is_given_up_does_no_harm(native):
    live, rng, masts = covermap.LiveMap(tile_size=16), np.random.default_rng(3), [mast(-900, 700), mast(1200, -400)]
    for share in np.linspace(0, 0.9, 10):

        def stop(done, share=share):
            if done >= share:
                raise NewerEdit

        with pytest.raises(NewerEdit):
            live.update(project_of(flat(masts := changed(masts, rng)), **SINR), progress=stop)
    project = project_of(flat(masts), **SINR)
    assert_same(live.update(project), covermap.compute(project))


def test_a_preview_comes_first_and_is_about_right(native, monkeypatch):
    monkeypatch.setattr(updater, "PREVIEW_FROM_POSTS", 1000)
    live, previews = covermap.LiveMap(), []
    # Hills that its larger cells resolve. It is too hopeful among smaller ones.
    hills = WORLD.raster(lambda east_m, north_m: 500 + 60 * np.cos(east_m / 500) * np.cos(north_m / 700))
    options = {"radius_km": 5, "rx_threshold_dbm": -82}
    final = live.update(WORLD.project(hills, mast(0, 0), **options), preview=previews.append)
    (preview,) = previews
    assert (preview.is_final, final.is_final) == (False, True)
    assert preview.layers["signal"].transform.a == 3 * final.layers["signal"].transform.a
    assert 0.2 < final.covered_area_km2 / final.mapped_area_km2 < 0.8
    assert preview.covered_area_km2 == pytest.approx(final.covered_area_km2, rel=0.1)
    live.update(WORLD.project(hills, mast(0, 0, electrical_tilt_deg=4), **options), preview=previews.append)
    assert previews == [preview]


def test_an_earlier_snapshot_stays_as_it_was(native):
    live, before = covermap.LiveMap(tile_size=32), project_of(mast(0, 0))
    snapshot = live.update(before)
    live.update(project_of(mast(500, 0)))
    assert_same(snapshot, covermap.compute(before))


@pytest.mark.parametrize("extent", [{}, {"bounds": [499_000, 5_498_000, 504_000, 5_503_000]}])
def test_the_demand_is_that_of_a_run(native, extent):
    people = WORLD.raster(lambda east_m, north_m: 3 + np.sin(east_m / 700) + np.cos(north_m / 300))
    live = covermap.LiveMap(tile_size=32)
    for east_m in (-2800, -2500, 4000):
        project = project_of(mast(east_m, 0), demand=people, rx_threshold_dbm=-70, **extent)
        expected = covermap.compute(project).summary["covered_demand"]
        assert live.update(project).covered_demand == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert expected > 100
    assert live.update(project_of(mast(0, 0))).covered_demand is None


def test_with_little_memory_it_forgets_and_stays_right(native, monkeypatch):
    monkeypatch.setattr(updater, "BASE_BYTES", 0.3e9 - 1.3e6)
    live = covermap.LiveMap(memory_gb=0.3, tile_size=16, threads=2)
    masts = [mast(east_m, north_m) for east_m in (-3000, -1000, 1000, 3000) for north_m in (-2000, 0, 2000)]
    for east_m in (0, 900):
        project = project_of(flat([*masts, mast(east_m, 500)]))
        assert_same(live.update(project), covermap.compute(project))
        assert 0 < live._updater._fine.held_bytes <= live._updater._room_bytes < 13 * 9 * 69**2 + 18 * 167 * 134
    with pytest.raises(covermap.InputError, match=r"needs 0\.4 GB.*--memory-gb 0\.4"):
        live.update(project_of(flat(masts), resolution_m=20))


@pytest.mark.slow
def test_a_thousand_edits_do_not_grow_the_memory(native):
    live, rng = covermap.LiveMap(threads=1), np.random.default_rng(0)
    project, held_bytes = project_of(flat([mast(0, 0), mast(600, 0)]), radius_km=1, **SINR), []
    for edit in range(1000):
        if edit == 700:  # before this, the libraries' caches fill
            tracemalloc.start()
        lat, lon = WORLD.lat_lon(*rng.uniform(-4000, 4000, 2))
        change = [{"lat": lat, "lon": lon}, {"height_m": rng.uniform(9, 40)}, {"azimuth_deg": rng.uniform(0, 360)}]
        moving = [replace(sector, **change[edit % 3]) for sector in project.sectors[:2]]
        live.update(project := replace(project, sectors=[*moving, *project.sectors[2:]]))
        if edit in (799, 999):
            live.update(project_of(flat([mast(0, 0), mast(600, 0)]), radius_km=1.1, **SINR))
            gc.collect()
            held_bytes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held_bytes[1] - held_bytes[0] < 200 * 2500  # one mast's path losses take 11,000 bytes


def test_a_cluster_is_refused():
    with pytest.raises(covermap.InputError, match="one machine"):
        covermap.LiveMap(workers=2)


def test_a_preview_must_be_a_function():
    with pytest.raises(covermap.InputError, match="`preview` is of type bool"):
        covermap.LiveMap().update(project_of(mast(0, 0)), preview=True)


def test_progress_ends_at_one_even_with_nothing_to_do(native):
    live, project, shares = covermap.LiveMap(), project_of(mast(0, 0)), []
    live.update(project)
    live.update(project, progress=shares.append)
    assert shares[-1] == 1


def test_a_small_map_fits_whatever_the_size_of_a_tile(native):
    project = project_of(mast(0, 0))
    assert_same(covermap.LiveMap(tile_size=8192, memory_gb=0.5).update(project), covermap.compute(project))


def test_a_map_that_is_far_too_large_is_refused_before_its_tiles_are_listed(native, monkeypatch):
    monkeypatch.setattr(Tiler, "begin", None)
    with pytest.raises(covermap.InputError, match="Raise resolution_m"):
        covermap.LiveMap(memory_gb=1).update(project_of(mast(0, 0), radius_km=12, resolution_m=1))


def test_a_setting_that_only_a_rows_preset_takes_is_followed(native):
    live, sites = covermap.LiveMap(), mast(0, 0, preset="lte")
    live.update(project := project_of(sites))
    louder = replace(project, presets={"lte": replace(project.presets["lte"], gain_dbi=9)})
    assert_same(live.update(louder), covermap.compute(louder))


def test_terrain_beyond_the_paths_that_cannot_be_read_is_tried_once(native, monkeypatch):
    build, refused = SceneBuilder.build, []

    def build_only_small(builder, window, *more):
        if window.cells > 69**2:  # the square around a radius of 34 cells
            refused.append(window)
            raise covermap.DownloadError("Offline.")
        return build(builder, window, *more)

    expected = covermap.compute(project := project_of(mast(0, 0)))
    monkeypatch.setattr(SceneBuilder, "build", build_only_small)
    assert_same(covermap.LiveMap(tile_size=32).update(project), expected)
    assert 0 < len(refused) == len(set(refused))
