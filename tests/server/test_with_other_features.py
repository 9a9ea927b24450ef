"""The planner gives what `run` does, also with the features that are older than it."""

import json
import select
import threading
from http.client import HTTPConnection

import numpy as np
import pytest
from drives import save_rows
from planners import SITES, assert_as_run, place, rows_of, served, write_pattern
from tile_server import TileServer
from worlds import RADIO, World, save

import covermap
from covermap.server.ground import GroundMap
from covermap.terrain.downloads import ranges


@pytest.fixture
def folder(project, tmp_path):
    return tmp_path / "planned"


def write_table(path):
    """Atoll's, with two antennas. The gain of the first falls as it is tilted."""

    def row(antenna, tilt_deg, gain_dbi):
        cuts = [[min(abs((angle - peak + 180) % 360 - 180) / 3, 25) for angle in range(360)] for peak in (0, tilt_deg)]
        across, down = (" ".join(f"{angle} {loss:.2f}" for angle, loss in enumerate(cut)) for cut in cuts)
        return f"{antenna} T{tilt_deg}\t{gain_dbi}\t2 0 0 360 {across} 1 0 360 {down} 0\t{tilt_deg}\t{antenna}\n"

    header = "Name\tGain (dBi)\tPattern\tPattern Electrical Tilt (°)\tPhysical Antenna\n"
    path.write_text(header + row("P", 0, 17) + row("P", 8, 16) + row("Q", 0, 9), "cp1252")


@pytest.mark.parametrize(("name", "gain_dbi"), [("P", 16), ("P T0", 17)])
def test_a_tilt_chooses_among_the_patterns_of_an_antenna_unless_one_is_named(project, folder, name, gain_dbi):
    write_table(project.with_name("table.txt"))
    site = {"name": "Hill", **place(0, 0), "height_m": 30, "frequency_mhz": 900, "power_dbm": 35, "azimuth_deg": 40}
    save_rows([site | {"pattern": f"table.txt#{name}"}], project.with_name("sites.csv"))
    with served(folder, project) as client:
        sector = client.set(1, electrical_tilt_deg="7")
        assert [sector[key] for key in ("antenna", "gain_dbi", "power_dbm")] == ["0", gain_dbi, 35]
        assert_as_run(client, project, set=["Hill:electrical_tilt_deg=7"])
        client.save()
        assert_as_run(client, folder / "planned.toml")
    assert rows_of(folder / "planned.csv")["Hill"]["pattern"] == f"../table.txt#{name}"


def test_a_position_keeps_all_its_digits(project, folder):
    """On a steep slope, the last ones change the ground under the mast."""
    site = SITES[0] | {"lat": 49.65254292218343, "lon": 9.000123456789012}
    save_rows([site], project.with_name("sites.csv"))
    with served(folder, project) as client:
        client.set(1, height_m="31")
        client.save()
    (sector,) = covermap.load_project(folder / "planned.toml").sectors
    assert (sector.lat, sector.lon) == (site["lat"], site["lon"])


def test_an_antenna_file_may_have_any_space_in_its_name(project, folder):
    pattern = str(write_pattern(project.with_name("panel\u00a0one\u3000#2.msi")))
    with served(folder, project, pattern=pattern) as client:
        client.save()
        assert_as_run(client, folder / "planned.toml")


@pytest.mark.parametrize("options", [{}, {"rx_threshold_dbuv_m": 60}])
def test_an_own_preset_that_speaks_of_the_sites(project, folder, options):
    preset = project.with_name("mine.toml")
    preset.write_text("[receiver]\nthreshold_dbm = -80\nbandwidth_mhz = 5\n[site_defaults]\nbandwidth_mhz = 20\n")
    project.write_text(project.read_text().partition("[receiver]")[0])
    with served(folder, project, preset=str(preset), **options) as client:
        assert_as_run(client, project, preset=str(preset), **options)
        client.save()
        assert_as_run(client, folder / "planned.toml")


def test_rows_that_are_off_stay_in_the_plan_if_they_are_whole(project, folder):
    lacking = SITES[3] | {"name": "Idea", "height_m": ""}
    save_rows([*SITES, lacking], project.with_name("sites.csv"))
    with served(folder, project, set=["Farm:active=false"]) as client:
        states = {sector["name"]: sector["on"] for sector in client.sectors()}
        assert states == {"Hill A": True, "Hill B": True, "Farm": False, "Spare": False}
        assert any("2 left out" in warning for warning in client.status()["warnings"])
        assert_as_run(client, project, set=["Farm:active=false"])


def test_the_lists_ground_is_checked_and_its_rows_are_named(project, folder):
    save_rows([SITES[0] | {"ground_elevation_m": 2000}], project.with_name("sites.csv"))
    with served(folder, project) as client:
        assert any("at another height than the terrain" in warning for warning in client.status()["warnings"])
    save_rows([SITES[0], SITES[2] | place(50_000, 0)], project.with_name("sites.csv"))
    with pytest.raises(covermap.InputError, match=r"sites\.csv row 3: 'Farm'"), served(folder, project):
        pass


def test_warnings_name_sectors_and_no_hidden_file(client):
    client.edit("setting", name="preset", value="lte")
    client.set(2, azimuth_deg="20")
    warnings = " ".join(client.status()["warnings"])
    assert "The project overrides the preset for [receiver] threshold_dbm" in warnings
    assert "('Hill B' as 'Hill A'). They interfere" in warnings
    assert ".covermap" not in warnings


def test_bounds_that_only_the_square_around_a_mast_touches(project, folder):
    options = {"bounds": [503_000, 5_497_000, 503_300, 5_497_750], "where": ["name=Farm"]}
    with served(folder, project, **options) as client:
        assert assert_as_run(client, project, **options)["mapped_area_km2"] == 0
        client.edit("move", mast=1, **place(3000, -2000))
        assert client.status()["figures"]["coveredKm2"] > 0


def test_demand_that_ends_within_the_map_is_warned_of(project, folder):
    people = str(save(World(60, 30).raster(2), project.with_name("people.tif")))
    with served(folder, project, demand=people) as client:
        warnings = assert_as_run(client, project, demand=people)["warnings"]
        (expected,) = (warning["message"] for warning in warnings if warning["code"] == "demand-extent")
        assert expected in client.status()["warnings"]


@pytest.mark.parametrize("option", ["demand", "regions"])
def test_the_page_says_when_run_would_refuse_areas_beside_the_map(project, folder, option):
    corners = [place(east_m, north_m) for east_m, north_m in ((4000, 0), (4500, 0), (4500, 500), (4000, 0))]
    shape = {"type": "Polygon", "coordinates": [[[corner["lon"], corner["lat"]] for corner in corners]]}
    feature = {"type": "Feature", "properties": {"people": 5}, "geometry": shape}
    (areas := project.with_name("areas.geojson")).write_text(json.dumps(feature))
    options = {option: str(areas)} | ({"demand_column": "people"} if option == "demand" else {})
    with pytest.raises(covermap.InputError) as refusal:
        covermap.compute(covermap.load_project(project, **options))
    with served(folder, project, **options) as client:
        assert f"covermap run would refuse this plan: {refusal.value}" in client.status()["warnings"]
        client.add(4000, 0)
        assert not any("refuse" in warning for warning in client.status()["warnings"])


@pytest.mark.slow
def test_a_download_that_failed_is_tried_again_when_the_page_is_reloaded(tmp_path, monkeypatch):
    monkeypatch.setattr(ranges, "pause", lambda _: None)
    with TileServer() as server:
        for west in (7, 8, 9):
            server.add_copernicus(49, west, 300 + 50 * np.random.default_rng(west).random((600, 600)))
        options = {"dem": "copernicus", "cache_dir": tmp_path / "cache", "radius_km": 2, "resolution_m": 100}
        with served(tmp_path / "planned", **RADIO, **options, **server.settings) as client:
            client.edit("add", lat=49.5, lon=8.5, like=None)
            client.status()
            server.faults = [400] * 1000
            assert "400" in client.refusal("move", mast=1, lat=49.5, lon=9.5)
            client.edit("setting", name="radius_km", value="40")
            assert "Reloading this page tries again" in client.status()["problem"]
            server.faults = []
            client.ask("plan")
            assert client.status()["figures"]["wholeKm2"] == pytest.approx(np.pi * 40**2, rel=0.01)


def test_relief_that_waits_for_its_terrain_holds_up_no_edit(client, monkeypatch):
    arrived = threading.Event()
    monkeypatch.setattr(GroundMap, "relief", lambda *_: arrived.wait(20) and None)
    connections = [HTTPConnection("127.0.0.1", client.port) for _ in range(60)]
    try:
        for col, connection in enumerate(connections):
            connection.request("GET", f"/ground/relief/12/{col}/0?{client.query}")
        client.add(0, 0)
        assert not any(select.select([connection.sock for connection in connections], [], [], 0))
    finally:
        arrived.set()
        for connection in connections:
            connection.close()
