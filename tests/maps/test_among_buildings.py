"""Known buildings in every command, in small made-up towns."""

import json

import numpy as np
import pytest
from pytest import approx
from workbooks import generated_workbook
from worlds import World, command, save

import covermap
from covermap.engine.job.prepare import prepare
from covermap.engine.job.resources import Resources
from covermap.engine.paths.pairs import Tracer, trace_both_ways
from covermap.errors import InputError

WORLD = World(5, 90)
ENTRY_DB = 14.85  # ITU-R P.2109's median at 1.8 GHz, for a traditional building
SITE = WORLD.site(frequency_mhz=1800)


def block(west_m, east_m, height_m, half_width_m=30):
    return lambda east, north: height_m * ((east >= west_m) & (east <= east_m) & (abs(north) <= half_width_m))


TOWER = WORLD.raster(block(200, 260, 40))


def town(buildings=TOWER, dem=0, sites=(SITE,), **options):
    return WORLD.project(dem, list(sites), **{"buildings": buildings} | options)


def loss_db(project, *places_m):
    layer = covermap.compute(project).layers["signal"]
    return [SITE["eirp_dbm"] - float(WORLD.at(layer, *place_m)) for place_m in places_m]


def free_space_db(distance_m):
    return 32.448 + 20 * np.log10(1.8 * distance_m)


def link_to(project, east_m, north_m=0):
    return covermap.link(project, to=WORLD.lat_lon(east_m, north_m))


def codes(project):
    return {notice.code for notice in prepare(project).notices}


@pytest.mark.parametrize("model", ["auto", "cost231", "fixed-link", "itm", "p1812"])
def test_a_tower_casts_a_shadow(native, model):
    behind_db, beside_db = loss_db(town(model=model), (300, 0), (0, 300))
    assert beside_db == approx(free_space_db(301), abs=2)
    assert behind_db > beside_db + 25


def test_p1546_takes_the_greater_of_its_own_loss_and_the_shadow(native):
    options = {"model": "p1546", "curves": generated_workbook()}
    places_m = (300, 0), (0, 300)
    own_db, _ = loss_db(town(None, **options), *places_m)
    street_db = 13.54 + 39.08 * np.log10(301.35) + 20 * np.log10(1.8)  # 3GPP's urban macrocell
    assert own_db < street_db - 3
    assert loss_db(town(**options), *places_m) == approx([street_db, own_db], abs=0.1)
    assert "clutter-twice" in codes(town(**options))


def test_the_corner_of_the_terrain_is_not_taken_for_known_ground():
    """Nothing stands beyond the terrain, but that says nothing of the buildings on it."""
    far_away = WORLD.raster(lambda east, north: np.where(east + north < -700, 0, np.nan))
    options = {"sites": [WORLD.site(200, 200, frequency_mhz=1800)], "radius_km": 0.34}
    assert loss_db(town(far_away, **options), (435, 435)) == approx(loss_db(town(None, **options), (435, 435)))


def test_a_villages_ground_and_surface_that_are_swapped_give_a_warning():
    houses = WORLD.raster(lambda east, north: 100 + 8 * ((east % 50 < 15) & (north % 50 < 15)))  # 9 % of the ground
    assert "buildings-doubtful" not in codes(town(None, WORLD.raster(100), surface=houses))
    remedies = {notice.code: notice.remedy for notice in prepare(town(None, houses, surface=WORLD.raster(100))).notices}
    assert "--dem and --surface are not swapped" in remedies["buildings-doubtful"]


def test_a_terrain_within_the_radius_bounds_the_map_and_the_step():
    wide, fitting = (covermap.compute(town(radius_km=km, resolution_m=30)) for km in (20, 0.7))
    assert wide.layers["signal"].values.shape <= (40, 40)
    assert wide.summary["path_step_m"] == fitting.summary["path_step_m"] == 5
    assert wide.summary["covered_cells"] == fitting.summary["covered_cells"]
    assert "map-ends-with-terrain" in [note["code"] for note in wide.summary["notes"]]
    assert "unknown-terrain" in [warning["code"] for warning in wide.summary["warnings"]]
    assert prepare(town(radius_km=2, resolution_m=30, missing="sea")).setup.frame.width > 130


def test_points_says_which_places_are_indoors():
    def said(**options):
        summary = covermap.points(town(**options), [WORLD.lat_lon(100, 0), WORLD.lat_lon(230, 0)]).summary
        return {kind: [own["message"] for own in summary[kind] if own["code"] == "places-indoors"]
                for kind in ("warnings", "notes")}  # fmt: skip

    assert "for 1 of the 2 points" in said()["notes"][0]
    assert "--rx-on-roof" in said(preset="fixed-wireless")["warnings"][0]
    assert said(preset="fixed-wireless", rx_on_roof=True) == {"warnings": [], "notes": []}


def test_a_receiver_in_a_building_pays_the_entry_loss_once_and_not_its_shadow():
    places_m = (195, 0), (205, 0), (255, 0)
    street_db, *inside_db = loss_db(town(), *places_m)
    assert inside_db == approx([free_space_db(m) + ENTRY_DB for m in (207, 257)], abs=0.3)
    assert loss_db(town(indoor=True), *places_m) == approx([street_db + ENTRY_DB, *inside_db], abs=0.1)


def test_indoors_is_no_better_than_the_street_before_the_wall():
    """The far side of the second block could see over the first, if its own walls were not there."""
    buildings = WORLD.raster(lambda *at: block(100, 110, 14)(*at) + block(130, 400, 10)(*at))
    street_db, inside_db = loss_db(town(buildings), (125, 0), (400, 0))
    assert inside_db > street_db + ENTRY_DB > free_space_db(125) + 15 + ENTRY_DB


def test_a_receiver_on_the_roof_counts_its_height_from_there():
    project = town(WORLD.raster(block(200, 260, 8)), rx_on_roof=True, rx_height_m=2, environment="urban")
    assert loss_db(project, (230, 0)) == approx([free_space_db(np.hypot(230, 20))], abs=0.05)
    link = link_to(project, 230)
    assert (link.rx_roof_m, link.entry_db, link.line_of_sight_clutter) == (approx(8), 0, True)
    assert link.needed_rx_height_m < 2
    assert "2 m above a roof that is 8 m above ground" in str(link)


@pytest.mark.parametrize("model", ["auto", "cost231", "fixed-link", "p1812"])
def test_link_gives_the_maps_loss_and_its_terms_add_up(native, model):
    project, places_m = town(model=model), [(230, 10), (300, 20), (300, 45), (-100, 50)]
    links = [link_to(project, *place_m) for place_m in places_m]
    assert [link.path_loss_db for link in links] == approx(loss_db(project, *places_m), abs=0.05)
    for link in links:
        assert link.path_loss_db == approx(link.model_db + link.terrain_db + link.foliage_db + link.entry_db, abs=1e-3)
    assert "Building entry" in str(links[0])
    assert "\n  roof " in str(links[1])
    assert ("Trees and roofs" if model == "fixed-link" else "their shadow") in str(links[1])


@pytest.mark.parametrize("options", [{}, {"rx_on_roof": True}, {"terminal_clutter": True}])
def test_paths_in_bulk_agree_with_the_reference(compiled_backend_name, options):
    rng = np.random.default_rng(0)
    heights_m = np.kron(rng.uniform(3, 25, (46, 46)) * (rng.random((46, 46)) < 0.1), np.ones((4, 4)))[:181, :181]
    heights_m[:, 140:] = np.nan
    job = prepare(town(WORLD.raster(heights_m), lambda east, north: east / 30, **options))
    pairs = np.ones(80, int), *WORLD.lat_lon(*rng.uniform(-400, 400, (2, 80))), rng.choice([1.5, 12], 80)
    got, expected = (Tracer(job, Resources(backend=name)).trace(*pairs) for name in (compiled_backend_name, "numpy"))
    for name in ("signal_dbm", "fresnel_share", "needed_rx_height_m"):
        assert getattr(got, name) == approx(getattr(expected, name), rel=1e-3, abs=0.05)
    assert 0 < expected.line_of_sight_clutter.mean() < 1


def test_a_site_is_never_indoors_and_never_lifted_onto_a_roof():
    sites = SITE, WORLD.site(230, 0, height_m=10, frequency_mhz=1800)
    job = prepare(town(sites=sites, rx_on_roof=True))
    paths = trace_both_ways(job, np.array([1]), np.array([2]), Resources(), lambda _: None).paths
    there_db, back_db = paths.terms.path_loss_db
    assert there_db == approx(back_db, abs=0.1)
    assert there_db > free_space_db(230) + 15


def test_the_height_that_clears_a_roof():
    layers = covermap.compute(town(layers=["needed_height", "line_of_sight_clutter", "line_of_sight"]))
    behind, beside = ([WORLD.at(layers.layers[name], *at) for name in ("line_of_sight_clutter", "line_of_sight")]
                      for at in ((400, 0), (0, 400)))  # fmt: skip
    assert (behind, beside) == ([0, 1], [1, 1])
    radius_m = np.sqrt(0.16655 * 200 * 200 / 400)  # of the Fresnel zone, at the nearer wall
    assert WORLD.at(layers.layers["needed_height"], 400, 0) == approx(30 + 2 * (10 + 0.6 * radius_m), abs=0.1)


@pytest.mark.parametrize("model", ["auto", "cost231", "p1812"])
def test_the_land_covers_town_gives_way_to_the_known_one(native, model):
    built_up = {"clutter": WORLD.raster(50, "uint8"), "model": model}
    assert loss_db(town(**built_up), (0, 300)) == approx([free_space_db(301)], abs=2)
    assert loss_db(town(None, **built_up), (0, 300))[0] > free_space_db(301) + 15


@pytest.mark.parametrize("model", ["auto", "cost231"])
def test_it_does_so_smoothly_and_only_inside_the_edge_of_what_is_known(model):
    world = World(10, 100)
    west = world.raster(lambda east, north: np.where(east < 0, 0, np.nan))
    options = {"sites": [world.site(-300, 0, frequency_mhz=1800)], "radius_km": 0.68, "model": model}
    known, plain = (covermap.compute(world.project(**options, **more)) for more in ({"buildings": west}, {}))
    east_m = np.arange(-390, 150, 30)
    gain_db = np.subtract(*(world.at(result.layers["signal"], east_m, 400 + 0 * east_m) for result in (known, plain)))
    assert gain_db[0] > 10
    assert np.abs(np.diff(gain_db)).max() < 4
    assert gain_db[east_m > 30] == approx(0, abs=0.01)


@pytest.mark.parametrize("model", ["auto", "cost231", "plane-earth", "itm"])
def test_terminal_clutter_counts_only_where_no_buildings_are_known(native, model):
    west = WORLD.raster(lambda east, north: np.where(east < 0, block(-220, -200, 12)(east, north), np.nan))
    among_m, beyond_m = [(-300, 0), (-210, 0), (-300, 200)], (300, 0)
    options = {"model": model, "environment": "urban"}
    project = town(west, terminal_clutter=True, **options)
    *among_db, beyond_db = loss_db(project, *among_m, beyond_m)
    assert among_db == approx(loss_db(town(west, **options), *among_m), abs=0.01)
    assert [beyond_db] == approx(loss_db(town(None, terminal_clutter=True, **options), beyond_m), abs=0.01)
    among, beyond = link_to(project, -300, 200), link_to(project, *beyond_m)
    assert (among.terminal_clutter_db, among.path_loss_db) == approx((0, among_db[-1]), abs=0.05)
    assert beyond.terminal_clutter_db > 20


def test_a_tree_of_one_pixel_has_its_full_height_for_a_path_that_passes_between_posts(backend_name):
    """The ray is 2 m under its top, and 2 m beside its post."""
    job = prepare(town(None, canopy=WORLD.raster(lambda east, north: 20 * ((east == 200) & (north == 0)))))
    lat, lon = WORLD.lat_lon(np.array([400, 400]), np.array([4, 12]))
    paths = Tracer(job, Resources(backend=backend_name)).trace(np.ones(2, int), lat, lon, np.full(2, 6.0))
    assert paths.line_of_sight_clutter.tolist() == [False, True]
    assert paths.fresnel_share[0] == approx(-2 / np.sqrt(0.16655 * 100), abs=0.01)


def test_tiles_change_no_bit(native):
    partly = WORLD.raster(lambda east, north: np.where(east + north < 250, block(-200, -150, 20)(east, north), np.nan))
    surface = {
        "buildings": None,
        "dem": lambda *at: at[0] / 9 + block(-200, -150, 20)(*at),
        "dem_includes_clutter": True,
    }
    for project in (town(partly), town(**surface)):
        whole, tiled = (covermap.compute(project, tile_size=size).layers["signal"].values for size in (512, 64))
        assert np.array_equal(whole, tiled, equal_nan=True)


def test_a_surface_model_as_the_dem_counts_no_clutter_twice():
    surface = {"buildings": None, "dem": block(200, 240, 40), "dem_includes_clutter": True, "rx_height_m": 2}
    places_m = (205, 0), (260, 0)
    roof_db, street_db = loss_db(town(**surface), *places_m)
    assert roof_db == approx(free_space_db(205), abs=0.5)
    assert street_db == approx(13.54 + 39.08 * np.log10(261.5) + 20 * np.log10(1.8) - 0.3, abs=0.5)
    assert loss_db(town(**surface, rule_version=2), *places_m)[1] > street_db + 15


def test_a_wall_that_is_thinner_than_a_cell_blocks_at_any_angle():
    wall = WORLD.raster(lambda east, north: 50 * (east == 100))
    result = covermap.compute(town(wall, resolution_m=30, layers=["line_of_sight_clutter"]))
    sight, (east_m, _) = result.layers["line_of_sight_clutter"], WORLD.places_m(result.layers["signal"])
    assert set(sight.values[east_m > 110]) == {0, 255}
    assert set(sight.values[east_m < 90]) == {1, 255}


@pytest.mark.slow
def test_calibrate_starts_from_the_map_and_finds_an_error_of_power(tmp_path):
    project = town()
    east_m, north_m = (axis.ravel() for axis in np.meshgrid(np.arange(-300, 331, 45), np.arange(-270, 271, 30)))
    outdoors = (block(195, 265, 1, 35)(east_m, north_m) == 0) & (np.hypot(east_m, north_m) > 50)
    east_m, north_m = east_m[outdoors], north_m[outdoors]
    signal_dbm = WORLD.at(covermap.compute(project).layers["signal"], east_m, north_m) - 6
    rows = [f"{lat},{lon},{dbm}" for lat, lon, dbm in zip(*WORLD.lat_lon(east_m, north_m), signal_dbm, strict=True)]
    (tmp_path / "drive.csv").write_text("\n".join(["lat,lon,signal_dbm", *rows]))
    calibration = covermap.calibrate(project, tmp_path / "drive.csv")
    assert (calibration.before.mean_db, calibration.before.std_db) == approx((6, 0), abs=0.05)
    tuned = calibration.project
    assert loss_db(tuned, (300, 0), (300, 100)) == approx(np.add(loss_db(project, (300, 0), (300, 100)), 6), abs=1)


def test_the_profile_draws_ground_buildings_and_trees_apart():
    from covermap.links.plot import draw

    link = link_to(town(canopy=WORLD.raster(block(100, 120, 12))), 300)
    shapes = {shape.get_label(): shape.get_paths()[0].vertices for shape in draw(link, link._route).axes[0].collections}
    for label, first_km, last_km, top_m in (("Trees", 0.1, 0.12, 12), ("Buildings", 0.1975, 0.2625, 40)):
        km, height_m = shapes[label][shapes[label][:, 1] > 1].T
        assert (km.min(), km.max(), height_m.max()) == approx((first_km, last_km, top_m), abs=0.01, rel=1e-3)
    assert shapes["Terrain"][:, 1].max() < 0.01


def test_the_user_is_told_what_cannot_be_done():
    assert not codes(town())
    assert "buildings-in-model" in codes(town(model="itm")) & codes(town(model="cost231"))
    assert codes(town(None, surface=TOWER)) == {"surface-solid"}
    assert not codes(town(None, surface=TOWER, canopy=WORLD.raster(0)))
    assert "ignored-setting" in codes(town(None, rx_on_roof=True))
    with pytest.raises(InputError, match="both on the roof and indoors"):
        prepare(town(rx_on_roof=True, indoor=True))


@pytest.mark.parametrize(
    ("more", "words"), [([], "at 1.5 m, indoors in buildings"), (["--rx-on-roof"], "above the roofs")]
)
def test_the_headline_says_where_the_receiver_is(tmp_path, more, words):
    files = "--dem", save(WORLD.raster(0), tmp_path / "dem.tif"), "--buildings", save(TOWER, tmp_path / "tower.tif")
    site = "--site", "{},{}".format(*WORLD.lat_lon()), "--height-m", 30, "--frequency-mhz", 1800, "--eirp-dbm", -15
    result = command("run", *files, *site, *more, "--radius-km", 0.3, "--no-plot", "-o", tmp_path / "out")
    assert words in " ".join(result.output.split())
    assert not json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
