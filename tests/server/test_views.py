"""The page's pictures, readout, profiles and overlays say what the commands say of the same plan."""

import base64
import io
import math

import numpy as np
import pytest
from drives import drive, save_rows
from PIL import Image
from planners import WORLD, place, served, started
from worlds import save

import covermap
from covermap.comparison.change import CATEGORIES, GAINED, LOST
from covermap.engine.incremental import updater

ZOOM = 12


def pixel_of(at, side_px=512):
    """The column and row of the tile, and of the pixel in it, by the formulas of the web's Mercator projection."""
    world_px = 256 * 2**ZOOM
    x = (at["lon"] + 180) / 360 * world_px
    y = (1 - math.asinh(math.tan(math.radians(at["lat"]))) / math.pi) / 2 * world_px
    return tuple(zip(divmod(int(x), side_px), divmod(int(y), side_px), strict=True))


def colours_at(client, places):
    pixels = [pixel_of(at) for at in places]
    tiles = sorted({tile for tile, _ in pixels})
    answers = client.ask("tiles", tiles=[[ZOOM, *tile, ""] for tile in tiles])
    pictures = {
        tile: Image.open(io.BytesIO(base64.b64decode(answer["png"]))).convert("RGBA")
        for tile, answer in zip(tiles, answers, strict=True)
        if answer["png"]
    }
    return [pictures[tile].getpixel(pixel) if tile in pictures else (0, 0, 0, 0) for tile, pixel in pixels]


def centres(count):
    """Of cells, in metres east and north. A pixel is 25 m wide, so the one at a centre lies within that cell."""
    return (np.random.default_rng(count).integers(-55, 55, (count, 2)) * 60).tolist()


def test_a_pixel_has_the_server_of_its_cell_and_the_readout_its_signal(client, project):
    layers = covermap.compute(covermap.load_project(project)).layers
    east_m, north_m = WORLD.places_m(layers["signal"])
    cells = tuple(np.random.default_rng(0).integers(0, east_m.shape, (300, 2)).T)
    places = [place(*metres) for metres in zip(east_m[cells], north_m[cells], strict=True)]
    signal_dbm, server = (layers[name].values[cells] for name in ("signal", "best_server"))
    client.edit("layer", name="best_server")
    client.status()
    kinds = np.where(np.isnan(signal_dbm), -1, server.astype(int)).tolist()
    pairs = set(zip(kinds, colours_at(client, places), strict=True))
    assert len(pairs) == len({colour for _, colour in pairs}) == len(set(kinds)) == 5
    names = ["none", "Hill A", "Hill B", "Farm"]
    for at, expected_dbm, kind in list(zip(places, signal_dbm, kinds, strict=True))[:25]:
        _, signal, best = client.ask("readout", at=[at["lat"], at["lon"]], zoom=ZOOM)
        if kind < 0:
            assert signal["text"] == "not mapped"
        else:
            assert (signal["value"], best["text"]) == (expected_dbm, names[kind])


def test_a_picture_that_stays_is_not_sent_again(client):
    tile = [ZOOM, *pixel_of(place(0, 0))[0]]
    client.status()
    (first,) = client.ask("tiles", tiles=[[*tile, ""]])
    assert client.ask("tiles", tiles=[[*tile, first["mark"]]]) == [first | {"png": None}]
    client.set(3, eirp_dbm="40")
    client.status()
    assert client.ask("tiles", tiles=[[*tile, first["mark"]]])[0]["png"] not in (None, first["png"])


def test_gained_and_lost_ground_is_that_of_diff(client, project, tmp_path):
    client.edit("move", mast=2, **place(1800, -1500))
    client.edit("layer", name="change")
    legend = dict(label.split(": ") for _, label in client.status()["legend"] if ": " in label)
    shown = colours_at(client, [place(*metres) for metres in centres(2000)])
    client.save()
    for name, path in (("before", project), ("after", tmp_path / "planned" / "planned.toml")):
        covermap.run(covermap.load_project(path), tmp_path / name, plot=False)
    figures = covermap.diff(tmp_path / "before", tmp_path / "after", tmp_path / "diff", plot=False)
    for kind in CATEGORIES:
        if kind.value in (GAINED, LOST):
            area_km2 = figures["area_km2"][kind.label]
            assert float(legend[kind.label].split()[0]) == pytest.approx(area_km2, abs=0.01)
            assert shown.count(kind.colour) / 2000 * 6.6**2 == pytest.approx(area_km2, rel=0.3)


def test_a_slow_edit_is_shown_coarsely_first(client, monkeypatch):
    client.status()
    monkeypatch.setattr(updater, "PREVIEW_FROM_POSTS", 100)
    mapper, colours = client.planner.mapper, []

    def tell(tell=mapper.tell, **news):
        if "picture" in news:
            colours.append((news["picture"]["isFinal"], colours_at(client, [place(100, -4000)])[0][3] > 0))
        tell(**news)

    monkeypatch.setattr(mapper, "tell", tell)
    client.add(0, -4000)
    client.status()
    assert (colours[0], colours[-1]) == ((False, True), (True, True))


def test_a_map_past_the_memory_is_a_problem_that_undo_mends(client):
    client.edit("setting", name="radius_km", value="90")
    client.edit("setting", name="resolution_m", value="8")
    assert "--memory-gb" in client.status()["problem"]
    client.edit("start-over")
    assert client.status()["problem"] is None


def test_the_relief_is_lit_and_ends_with_the_terrain(client):
    def relief(at):
        (col, row), _ = pixel_of(at, 256)
        _, content, _ = client.request("GET", f"/ground/relief/{ZOOM}/{col}/{row}?{client.query}")
        return np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"))

    within = relief(place(0, 0))
    assert within[..., 3].all()
    assert within[..., 0].std() > 5
    assert not relief(place(40_000, 0))[..., 3].any()


def test_a_hill_is_marked_at_its_top_and_an_island_has_a_shore(tmp_path):
    island = WORLD.raster(lambda east_m, north_m: np.maximum(500 - 0.2 * np.hypot(east_m - 600, north_m + 300), 0))
    top, beach = place(600, -300), place(3100, -300)
    with served(tmp_path / "planned", dem=str(save(island, tmp_path / "island.tif"))) as client:
        (col, row), _ = pixel_of(top, 256)
        tiles = [[ZOOM, col + right, row + down] for right in (-1, 0, 1) for down in (-1, 0, 1)]
        ((lat, lon, height_m),) = [summit for tile in tiles for summit in client.ask("summits", tile=tile)]
        assert (lat, lon) == pytest.approx((top["lat"], top["lon"]), abs=5e-4)
        assert height_m == pytest.approx(500, abs=9)  # the top may lie between posts

        def ground(at):
            return client.ask("readout", at=[at["lat"], at["lon"]], zoom=ZOOM)[0]["text"]

        assert (ground(place(1600, -300)), ground(place(40_000, 0))) == ("300 m", None)
        (col, row), (x, y) = pixel_of(beach, 256)
        _, content, _ = client.request("GET", f"/ground/relief/{ZOOM}/{col}/{row}?{client.query}")
        is_dark = np.asarray(Image.open(io.BytesIO(content)).convert("RGB"))[y, :, 0] < 50
        assert np.flatnonzero(is_dark).tolist() == pytest.approx([x - 5000 / 24.7, x], abs=3)  # west and east


def test_the_pointer_downloads_no_terrain_from_afar(client, monkeypatch):
    ground = client.planner.ground
    monkeypatch.setattr(ground._terrain.dem, "is_remote", True)
    monkeypatch.setattr(ground, "bounds", None)
    at = list(place(0, 0).values())
    assert [client.ask("readout", at=at, zoom=zoom)[0]["text"] is None for zoom in (4, ZOOM)] == [True, False]


def test_the_search_finds_towns_and_positions(client):
    (position,) = client.ask("search", text="49°39'N 9°0'E")
    assert (position["lat"], position["lon"], position["onTerrain"]) == (49.65, 9, True)
    town, *_ = client.ask("search", text="wurzburg")
    assert (town["name"], round(town["lat"], 1), town["onTerrain"]) == ("Würzburg", 49.8, False)
    assert "Würzburg" in [name for name, *_ in client.ask("towns", bounds=[49.5, 9.5, 50, 10.5])]


@pytest.mark.slow
def test_a_click_gives_the_budget_of_link(client, tmp_path):
    client.set(3, height_m="55")
    client.save()
    saved, to = covermap.load_project(tmp_path / "planned" / "planned.toml"), place(1900, 300)
    to = {axis: round(value, 6) for axis, value in to.items()}
    link = client.ask("link", to=to)
    assert link["text"] == str(covermap.link(saved, (to["lat"], to["lon"])))
    client.edit("setting", name="rx_threshold_dbm", value="-30")
    weak = client.ask("link", to=to, size=[900, 240])
    lacking_db = -30 - covermap.link(saved, (to["lat"], to["lon"])).signal_dbm
    assert weak["verdict"] == f"Not covered: {lacking_db:.1f} dB too weak"
    client.edit("setting", name="rx_threshold_dbm", value="-120")
    assert client.ask("link", to=to)["verdict"] == "Covered"
    assert Image.open(io.BytesIO(base64.b64decode(weak["picture"]))).size == (1800, 480)
    client.edit("undo")
    client.edit("undo")
    between = client.ask("link", **{"from": {"mast": 2}, "to": {"mast": 1}})
    assert between["text"] == str(covermap.link(saved, "Hill", sector="Farm"))
    free = client.ask("link", **{"from": place(-3000, -3000) | {"heightM": "12"}, "to": place(-3000, -1000)})
    assert all(words in free["text"] for words in ("12 m above ground", "2.001 km"))
    assert ["beyond its radius" in str(free[key]) for key in ("warnings", "ofTheMap")] == [False, True]
    assert "not on the air" in client.ask("link", **{"from": {"mast": 3}, "to": to})["error"]


@pytest.mark.slow
def test_the_overlays_follow_the_plan(project, tmp_path):
    opened = covermap.load_project(project)
    measured = [row | {"signal_dbm": row["signal_dbm"] - 4} for row in drive(WORLD, opened, 40, site=None)]
    places = [{"name": "near", **place(1300, -300)}, {"name": "far", **place(5000, 5000)}]
    files = "--at", save_rows(places, tmp_path / "at.csv"), "--drive-test", save_rows(measured, tmp_path / "drive.csv")
    with started(project, "--no-browser", *files) as client:
        assert "at 40 points: +4.0 dB on average, 4.0 dB RMS" in client.ask("overlay", name="drive-test")["headline"]
        client.edit("set", ids=[1, 2, 3], field="eirp_dbm", value="44")
        assert "-2.0 dB on average, 2.0 dB RMS" in client.ask("overlay", name="drive-test")["headline"]

        def symbols():
            return [feature["symbol"] for feature in client.ask("overlay", name="places")["features"]]

        near, far = symbols()
        client.add(4900, 4900, like=2)
        assert symbols() == [near, near] != [near, far]
        assert "within each other's radius" in client.ask("overlay", name="links")["error"]
        client.add(5100, 4500, like=2)
        (link,) = client.ask("overlay", name="links")["features"]
        assert (link["ids"], "0.4 km" in link["text"]) == ([5, 6], True)
