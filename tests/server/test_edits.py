"""What the page's edits do to a plan, and which it refuses."""

import numpy as np
import pytest
from planners import WORLD, place, served, write_pattern
from pyproj import Geod
from worlds import save

from covermap.server import edits
from covermap.server.planner import Offers

HILL, FARM, SPARE = 1, 2, 3  # the masts' numbers. The ids of Hill's sectors are 1 and 2, and Farm's is 3.


def test_sectors_at_one_place_are_a_mast_and_an_inactive_row_is_off(client):
    masts = [(mast["name"], [sector["on"] for sector in mast["sectors"]]) for mast in client.masts()]
    assert masts == [("Hill", [True, True]), ("Farm", [True]), ("Spare", [False])]
    assert client.ask("plan")["isSaved"]


def test_a_new_mast_is_like_the_chosen_one(client):
    number = client.add(0, -2000, like=HILL)
    hill, *_, new = client.masts()
    assert (new["number"], new["name"]) == (number, "Mast 4")
    assert {axis: new[axis] for axis in ("lat", "lon")} == pytest.approx(place(0, -2000), abs=1e-6)
    assert [sector["name"] for sector in new["sectors"]] == ["Mast 4 A", "Mast 4 B"]
    for ours, theirs in zip(new["sectors"], hill["sectors"], strict=True):
        assert ours | {"id": 0, "name": ""} == theirs | {"id": 0, "name": ""}


@pytest.mark.parametrize(
    ("options", "expected", "assumed"),
    [
        ({}, {"frequency_mhz": 869.5, "eirp_dbm": 32}, "height, frequency, power, gain"),
        ({"preset": "vhf-voice"}, {"frequency_mhz": 146, "power_dbm": 44}, "height, frequency, power, gain"),
        ({"frequency_mhz": 145, "eirp_dbm": 44}, {"frequency_mhz": 145, "eirp_dbm": 44}, "height"),
    ],
)
def test_a_first_mast_says_what_is_assumed_of_it(project, tmp_path, options, expected, assumed):
    with served(tmp_path / "planned", dem=str(tmp_path / "dem.tif"), radius_km=1, **options) as client:
        assert client.masts() == []
        assert client.status()["figures"]["coveredKm2"] == 0
        assert client.edit("add", **place(0, 0), like=None)["message"].endswith(f"own: {assumed}.")
        assert expected.items() <= client.sectors()[0].items()
        assert client.status()["figures"]["wholeKm2"] == pytest.approx(np.pi, rel=0.03)


def test_a_moved_mast_takes_its_sectors_and_its_height_above_the_ground(client):
    ground_m = client.masts()[0]["groundM"]
    client.edit("set", ids=[1, 2], field="height_amsl_m", value=str(ground_m + 42))
    client.edit("move", mast=HILL, **place(-600, -1200))
    hill = client.masts()[0]
    assert hill["groundM"] == pytest.approx(WORLD.at(WORLD.hills(), -600, -1200), abs=0.1)
    assert abs(hill["groundM"] - ground_m) > 5
    assert [sector["height_m"] for sector in hill["sectors"]] == pytest.approx([42, 42], abs=0.01)


def test_power_gain_and_eirp_stay_consistent(client):
    def figures(**values):
        sector = client.set(3, **values)
        return [sector[name] for name in ("power_dbm", "gain_dbi", "eirp_dbm")]

    assert figures() == [35, 15, 50]
    assert figures(power_dbm="30") == [30, 15, 45]
    assert figures(gain_dbi="8") == [30, 8, 38]
    assert figures(eirp_dbm="41,5") == [33.5, 8, 41.5]
    assert figures(feeder_loss_db="2") == [33.5, 8, 39.5]
    assert figures(erp_w="100") == pytest.approx([46.15, 8, 52.15])
    assert client.set(3, eirp_dbm="42.15")["erp_w"] == 10


def test_further_sectors_point_where_no_other_does(client):
    def sectors():
        return [(sector["name"], sector["azimuth_deg"]) for sector in client.masts()[1]["sectors"]]

    client.edit("add-sector", mast=FARM)
    assert sectors() == [("Farm", None), ("Farm B", 0)]
    assert "has sectors already" in client.refusal("three-sectors", mast=FARM)
    client.edit("undo")
    client.edit("three-sectors", mast=FARM)
    client.edit("add-sector", mast=FARM)
    assert sectors() == [("Farm A", 0), ("Farm B", 120), ("Farm C", 240), ("Farm D", 60)]
    assert {sector["power_dbm"] for sector in client.masts()[1]["sectors"]} == {35}


def test_an_antenna_is_chosen_from_those_on_offer(project, tmp_path):
    offers = Offers([str(write_pattern(tmp_path / "panel.msi"))])
    with served(tmp_path / "planned", project, offers) as client:
        wanted = ("antenna", "azimuth_deg", "gain_dbi", "power_dbm")
        for choice, expected in (("0", [0, 12, 35]), ("sector", [0, 16, 35]), ("omni", [None, 5, 35])):
            sector = client.set(3, antenna=choice)
            assert [sector[name] for name in wanted] == [choice, *expected]


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("height_m", "-3", "between 0.1 and 3000"),
        ("height_m", "tall", "'tall' is not a number"),
        ("height_m", "", "cannot be empty"),
        ("height_m", "nan", "not a number"),
        ("frequency_mhz", "9e9", "It is in MHz"),
        ("electrical_tilt_deg", "400", "between -90 and 90"),
        ("radius_km", "5000", "in kilometres"),
        ("preset", "carrier-pigeon", "Choose from"),
        ("name", "x" * 500, "too long"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(client, field, text, words):
    assert words in client.refusal("set", ids=[3], field=field, value=text)


def test_so_are_bad_places_settings_and_layers(client):
    assert "no terrain at that place. It spans" in client.refusal("add", **place(9000, 0), like=None)
    assert "no terrain" in client.refusal("move", mast=FARM, **place(0, -9000))
    assert "no place on the globe" in client.refusal("move", mast=FARM, lat="95", lon=9)
    assert "not in the plan" in client.refusal("move", mast=99, **place(0, 0))
    assert "threshold_dbm" in client.refusal("setting", name="rx_threshold_dbm", value="75")
    assert "bandwidth" in client.refusal("layer", name="sinr")
    client.set(3, antenna="omni")
    assert "needs a vertical pattern" in client.refusal("set", ids=[3], field="electrical_tilt_deg", value="3")


def test_a_plan_has_a_limit(client, monkeypatch):
    monkeypatch.setattr(edits, "MAX_PLANNED_SECTORS", 5)
    assert "6 sectors, over the page's limit of 5" in client.refusal("add", **place(0, 0), like=HILL)


def test_a_mast_snaps_to_the_summit_within_reach(tmp_path):
    cone = WORLD.raster(lambda east_m, north_m: 900 - 0.2 * np.hypot(east_m - 600, north_m + 300))
    with served(tmp_path / "planned", dem=str(save(cone, tmp_path / "cone.tif")), radius_km=1) as client:

        def metres_from_top():
            (mast,), top = client.masts(), place(600, -300)
            return Geod(ellps="WGS84").inv(mast["lon"], mast["lat"], top["lon"], top["lat"])[2]

        number = client.add(0, -300)
        assert "snap again" in client.edit("summit", mast=number, within_m=300)["message"]
        assert 299 < metres_from_top() < 370
        assert client.edit("summit", mast=number, within_m=1000)["message"].endswith("higher.")
        assert metres_from_top() < 45
        assert "no higher ground" in client.edit("summit", mast=number, within_m=100)["message"]


def test_every_edit_is_undone_and_redone_in_turn(client):
    def state():
        plan = client.ask("plan")
        return plan["masts"], plan["settings"]

    steps = [
        lambda: client.add(0, 0),
        lambda: client.edit("rename", mast=HILL, value="Top"),
        lambda: client.edit("add-sector", mast=HILL),
        lambda: client.edit("switch", ids=[4], on=True),
        lambda: client.edit("setting", name="rx_threshold_dbm", value="-90"),
        lambda: client.edit("remove", ids=[3]),
        lambda: [client.edit("move", mast=SPARE, gesture="drag", **place(east_m, 0)) for east_m in (90, 300, 800)],
    ]
    states = [state(), *((step(), state())[1] for step in steps)]
    assert [sector["name"] for sector in client.masts()[0]["sectors"]] == ["Top A", "Top B", "Top C"]
    for expected in states[-2::-1]:
        client.edit("undo")
        assert state() == expected
    assert (client.ask("plan")["canUndo"], client.ask("plan")["isSaved"]) == (False, True)
    for expected in states[1:]:
        client.edit("redo")
        assert state() == expected


def test_warnings_come_in_words_and_go_with_their_cause(client):
    before = client.status()["warnings"]
    client.edit("move", mast=FARM, **place(6000, 0))
    assert any("terrain" in warning for warning in client.status()["warnings"] if warning not in before)
    client.edit("undo")
    assert client.status()["warnings"] == before
