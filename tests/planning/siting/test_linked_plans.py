"""`plan` with --connected, --join and the conditions of being covered, on level ground."""

import math

import pytest
from meshes import WORLD, codes, mesh, node, table
from worlds import command, save

import covermap
from covermap.cli.plan import _proof

TOWN = WORLD.raster(lambda east, north: (abs(east - 5000) < 400) & (abs(north) < 400))


def plan(project, folder, **options):
    return covermap.plan(project, folder, plot=False, **options)


def names(result):
    return [row["name"] for row in result.masts]


def toward_town(**options):
    sites = [node("Home", -3, existing=True), node("Town", 4), node("Near", -1), node("Far", 1.5), node("Aside", -3, 2)]
    return mesh(*sites, demand=TOWN, rx_height_m=40, **options)


def test_relays_that_cover_nothing_are_built_first(tmp_path):
    assert names(plan(toward_town(), tmp_path / "free", count=3)) == ["Town"]
    result = plan(toward_town(), tmp_path / "linked", count=4, connected=True)
    rows = [(row["name"], row["added"], row["links_to"]) for row in table(result.folder / "plan.csv")]
    assert rows == [("Near", "0", "Home"), ("Far", "0", "Near"), ("Town", "49", "Far")]
    assert (result.summary["plan"]["gap"], result.summary["network"]["groups"]) == (0, 1)
    assert [row["splits_group"] for row in table(result.folder / "nodes.csv")] == ["false", "true", "true", "false"]


def test_a_town_beyond_the_masts_allowed_is_not_promised(tmp_path):
    result = plan(toward_town(), tmp_path, count=2, target=0.9, connected=True)
    assert (names(result), result.summary["plan"]["covered"]) == ([], 0)
    assert "target-missed" in codes(result)


def test_without_existing_masts_the_chosen_ones_link_with_each_other(tmp_path):
    project = mesh(
        node("a", -5, radius_km=1.6), node("b", 0, radius_km=1.5), node("c", 1.4, radius_km=1.5), rx_height_m=40
    )
    assert "a" in names(plan(project, tmp_path / "free", count=2))
    assert sorted(names(plan(project, tmp_path / "linked", count=2, connected=True))) == ["b", "c"]


def islands():
    built = [node(name, *at, existing=True) for name, at in (("W", (-4,)), ("W2", (-5,)), ("E", (3,)), ("N", (5, 6)))]
    short = [node("r1", -1.5), node("r2", 1)]
    long = [node(f"l{n}", east, -2) for n, east in enumerate((-4, -1.6, 0.8, 3))]
    return [*built, *long, *short]


def test_join_takes_the_fewest_relays_and_names_what_cannot_be_joined(tmp_path):
    result = plan(mesh(*islands(), radius_km=3), tmp_path, join=True)
    figures = result.summary["plan"]
    assert (sorted(names(result)), figures["objective"], figures["bound"]) == (["r1", "r2"], "relays", 2)
    assert (figures["existing_groups"], result.summary["network"]["groups"]) == (3, 2)
    assert figures["unjoined"] == [{"masts": ["N"], "joinable": False}]
    assert any("joins this group to the largest: 'N'" in each["message"] for each in result.summary["warnings"])
    assert _proof(figures, " km2") == "No choice joins as many groups with fewer relays, but some groups stay apart."


def test_join_keeps_to_its_limits(tmp_path):
    result = plan(mesh(*islands(), radius_km=3), tmp_path / "a", join=True, count=1)
    assert (names(result), {"join-limited", "cannot-join"} <= set(codes(result))) == ([], True)
    priced = [site | {"cost": 10 if site["name"][0] == "r" else 1} for site in islands()]
    assert sorted(names(plan(mesh(*priced, radius_km=3), tmp_path / "b", join=True, budget=5))) == [
        *("l0", "l1", "l2", "l3")
    ]


@pytest.mark.parametrize(("options", "words"), [({}, "none is marked"), ({"target": 0.5}, "Leave out --target")])
def test_join_says_what_it_needs(options, words, tmp_path):
    with pytest.raises(covermap.InputError, match=words):
        plan(mesh(node("a", 0), node("b", 1)), tmp_path, join=True, **options)


def test_two_way_coverage_prefers_the_mast_that_hears(tmp_path):
    sites = node("Loud", -3, eirp_dbm=20), node("Keen", 3, eirp_dbm=16, gain_dbi=10)
    options = {"rx_height_m": 40, "rx_power_dbm": 3, "radius_km": 3}
    assert names(plan(mesh(*sites, **options), tmp_path / "down", count=1)) == ["Loud"]
    result = plan(mesh(*sites, two_way=True, **options), tmp_path / "both", count=1)
    reach_km = 10 ** ((3 + 10 + 80 - 32.45) / 20) / 868
    assert names(result) == ["Keen"]
    assert result.summary["plan"]["covered"] == pytest.approx(math.pi * reach_km**2, rel=0.03)
    assert result.summary["plan"]["covered"] == pytest.approx(result.summary["covered_area_km2"])


def test_the_sinr_condition_is_reported_for_the_choice(tmp_path):
    options = ["--dem", save(WORLD.raster(0), tmp_path / "dem.tif"), "--height-m", 40, "--frequency-mhz", 868]
    options += ["--eirp-dbm", 20, "--gain-dbi", 0, "--model", "free-space", "--rx-threshold-dbm", -80]
    options += [word for east_m in (-1000, 1000) for word in ("--site", "{},{}".format(*WORLD.lat_lon(east_m)))]
    options += ["--radius-km", 5, "--resolution-m", 100, "--rx-height-m", 40, "--count", 2, "--connected"]
    conditions = ["--rx-min-sinr-db", 6, "--rx-bandwidth-mhz", 0.1, "--two-way", "--rx-power-dbm", 20]
    said = command("plan", *options, *conditions, "-o", tmp_path / "plan").output
    result = covermap.open_result(tmp_path / "plan")
    figures = result.summary["plan"]
    # A mast is 6 dB above the other within a circle of Apollonius, whose radius is 2/3 of their distance.
    assert figures["covered_with_sinr"] == pytest.approx(2 * math.pi * (4 / 3) ** 2, rel=0.03)
    assert figures["covered"] > 2 * figures["covered_with_sinr"]
    assert "Covered means -80 dBm or more, outdoors at 40 m, with a two-way link" in said
    assert "With SINR of 6 dB or more as well" in said
    assert "plan-recounted" not in codes(result)
    assert {"network.png", "links.geojson"} <= set(result.summary["files"])
