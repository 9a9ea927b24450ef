"""Each project that covermap writes gives the maps that it reported, whatever the list and the options were."""

import random
from pathlib import Path

import numpy as np
import pytest
from drives import drive, save_rows
from meshes import table
from worlds import World, command, read, save

import covermap

WORLD = World(200, 22)
NAMES = ["=1+1", "007", "1e3", "12.10", "-5", "#2", "'=x", "@a", 'a,"b"', "N/A", "Mühle; Ost", "true", "m", "+49 1"]
# Each gives columns, as a value or a function of the row's number, and options. One of each group is drawn.
HEIGHTS = [
    ({"height_m": lambda n: 12.125 + 5 * n}, {}),
    ({"Antenna height (ft)": lambda n: 60 + 17 * n}, {}),
    ({"height_amsl_m": lambda n: 730.5 + n}, {}),
    ({"Mast": lambda n: 20 + n, "height_m": 80}, {"column": "height_m=Mast"}),
    ({"height_m": lambda n: 40 if n % 2 else "", "Height AMSL (m)": lambda n: "" if n % 2 else 740}, {}),
    ({"Height (m)": 90}, {"ignore_column": "Height (m)", "height_m": 18}),
    ({"Height AMSL (m)": lambda n: 740 if n else 20}, {"height_m": 18}),
]
POWERS = [
    ({"eirp_dbm": lambda n: 41.125 + n}, {}),
    ({"ERP (W)": lambda n: 7 + n}, {}),
    ({"Power (W)": 2, "Gain (dBd)": 9, "cable": "lmr-400", "cable_length_m": lambda n: 20 + n}, {}),
    ({"power_dbm": 33, "gain_dbi": 9, "cable": "lmr-400", "cable_length_m": 80}, {"set": "*:feeder_loss_db=0"}),
    ({"rs_power_dbm": 18.2, "gain_dbi": 17, "feeder_loss_db": 1.5}, {}),
    ({"New": 30, "Power (dBm)": 46, "gain_dbi": 12}, {"column": "power_dbm=New"}),
    ({}, {"power_dbm": 30, "gain_dbi": 12, "feeder_loss_db": 2}),
]
CARRIERS = [
    ({"frequency_mhz": lambda n: 806 + n % 2, "channel": lambda n: ["1", "01", "=a"][n % 3]}, {}),
    ({"Frequency (GHz)": 1.815}, {}),
    ({"EARFCN": lambda n: [6300, 1300][n % 2]}, {}),
    ({"EARFCN": 6300, "bandwidth_mhz": 5, "Load (%)": 40}, {"set": "#1:frequency_mhz=2140"}),
    ({"Band": "L1800", "Model": "AIR 21"}, {}),
    ({"Law": lambda n: ["", "hata"][n % 2], "model": "free-space"}, {"frequency_mhz": 450, "column": "model=Law"}),
]
AIMED = {"azimuth_deg": lambda n: 95 * n % 360, "vertical_beamwidth_deg": 7}
ANTENNAS = [
    (AIMED | {"Mech Tilt": 12, "New Tilt": 0}, {"column": "mechanical_tilt_deg=New Tilt"}),
    (AIMED | {"E Tilt": 9, "Plan": ""}, {"column": "electrical_tilt_deg=Plan"}),
    (AIMED | {"Electrical tilt (0.1 deg)": lambda n: -25 * (n % 3)}, {"downtilt": "negative"}),
    (AIMED | {"mechanical_tilt_deg": lambda n: ["", 0][n % 2]}, {"mechanical_tilt_deg": 5}),
    ({"Azimuth": 10, "Aim": "omni", "vertical_beamwidth_deg": 9}, {"column": "azimuth_deg=Aim"}),
    ({"azimuth_deg": AIMED["azimuth_deg"], "pattern": "../antennas/a.msi"}, {"flip_pattern": True}),
    ({"azimuth_deg": "NE", "Antenna": "gone.msi", "Spare": "lost.msi"}, {"vertical_beamwidth_deg": 8}),
    ({"azimuth_deg": AIMED["azimuth_deg"]}, {"pattern": "antennas/a.msi"}),
]
ROWS = [
    ({}, {}),
    ({"Status": lambda n: ["Planned", "Active", "Planned"][n % 3]}, {"where": "Status=Planned"}),
    ({"Status": lambda n: ["Active", "Inactive", "Active"][n % 3]}, {}),
    ({"existing": lambda n: n == 1, "cost": 1250.5}, {"set": "#2:active=false"}),
    ({"radius_km": lambda n: ["", 1.125][n % 2], "id": "=x", "area_km2": 3}, {"snap_m": 400}),
    ({"Site name": "Other", "Sector": lambda n: n, "locked": lambda n: "yes" * (n == 2)}, {}),
]
SETTINGS = [
    {},
    {"preset": "lte", "rx_min_sinr_db": 0},
    {"preset": "presets/own.toml"},
    {"preset": "fixed-wireless", "rule_version": 1, "intercept_db": 4},
    {"rule_version": 2, "slope_db": -3, "reliability": 0.8, "layers": "margin"},
    {"rule_version": 1, "clutter": "ground/cover.tif", "legend": "worldcover", "diffraction_weight": 0.5},
]
GROUPS = (HEIGHTS, POWERS, CARRIERS, ANTENNAS, ROWS, [({}, options) for options in SETTINGS])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    for name in ("ground", "antennas", "presets", "lists"):
        (home / name).mkdir()
    save(WORLD.raster(500 + 0.2 * WORLD.hills().values), home / "ground/dem.tif")
    save(WORLD.woods(), home / "ground/cover.tif")
    lines = ["NAME a", "GAIN 12 dBi"]
    for cut, peak_deg, width_deg in (("HORIZONTAL", 15, 65), ("VERTICAL", 3, 8)):
        off_deg = (np.arange(360) - peak_deg + 180) % 360 - 180
        lines += [f"{cut} 360", *(f"{n} {min(12 * (deg / width_deg) ** 2, 25):.2f}" for n, deg in enumerate(off_deg))]
    (home / "antennas/a.msi").write_text("\n".join(lines))
    own = "[site_defaults]\nelectrical_tilt_deg = 4\n[site_list]\nset = ['#1:radius_km=1.4']\n[receiver]\nheight_m = 4"
    (home / "presets/own.toml").write_text(own)
    return home


def drawn(seed):
    """Writes a list under the working folder, and returns its options. Eight seeds in a row use every choice."""
    chance, columns = random.Random(seed), {}
    options = {"dem": "ground/dem.tif", "radius_km": 2, "resolution_m": 200, "rx_threshold_dbm": -80}
    for number, group in enumerate(GROUPS):
        order = random.Random(f"{number} {seed // 8}").sample(group, len(group))
        own, given = order[seed % len(group)]
        columns |= own
        options |= {
            key: [*options.get(key, ()), value] if key in ("column", "set") else value for key, value in given.items()
        }
    rows = []
    for number, name in enumerate(chance.sample(NAMES, 5)):
        lat, lon = WORLD.lat_lon(chance.uniform(-1500, 1500), chance.uniform(-1500, 1500))
        cells = {header: cell(number) if callable(cell) else cell for header, cell in columns.items()}
        rows.append({"lon": lon, "lat": lat, "name": name} | cells)
    return options | {"sites": save_rows(rows, Path(f"lists/{seed}.csv"))}


def flags(options):
    words = []
    for name, values in options.items():
        for value in values if isinstance(values, list) else [values]:
            words += [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")]
    return words


def assert_same_maps(project, folder, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    again = covermap.run(covermap.load_project(project), "again", plot=False)
    assert list(again.summary["layers"]) == list(covermap.open_result(folder).summary["layers"])
    for layer in again.summary["layers"]:
        one, other = (read(place / f"{layer}.tif") for place in (folder, again.folder))
        assert (one.transform, one.crs) == (other.transform, other.crs)
        np.testing.assert_allclose(one.values, other.values, atol=1e-3, err_msg=layer)


SEEDS = range(8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_plan(seed, home, monkeypatch, tmp_path):
    monkeypatch.chdir(home)
    peaks = ["--candidates-from-peaks", 2] if seed % 3 == 0 else []
    command("plan", *flags(drawn(seed)), "--count", 3, *peaks, "--no-plot", "-o", tmp_path / "a/plan")
    assert_same_maps(tmp_path / "a/plan/chosen.toml", tmp_path / "a/plan", monkeypatch, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_optimise(seed, home, monkeypatch, tmp_path):
    monkeypatch.chdir(home)
    freedom = ["--vary", "tilt,power", "--power-range-db", "0,1", "--tilt-step-deg", 5]
    command("optimise", *flags(drawn(8 + seed)), *freedom, "--no-plot", "-o", tmp_path / "best")
    assert_same_maps(tmp_path / "best/optimised.toml", tmp_path / "best", monkeypatch, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_calibrate_and_init(seed, home, monkeypatch, tmp_path):
    monkeypatch.chdir(home)
    words = flags(drawn(16 + seed))
    command("run", *words, "--no-plot", "-o", tmp_path / "plain")
    command("init", tmp_path / "first/project.toml", *words)
    assert_same_maps(first := tmp_path / "first/project.toml", tmp_path / "plain", monkeypatch, tmp_path / "first")

    monkeypatch.chdir(home)
    rows = drive(
        WORLD, covermap.load_project(first, rx_threshold_dbm=-200, rx_min_sinr_db=-50, rx_bandwidth_mhz=5), 60, 5
    )
    log = save_rows(rows, tmp_path / "drive.csv")
    command("calibrate", *([first] if seed % 2 else words), log, "--no-plot", "-o", tmp_path / "b/tuned.toml")
    covermap.run(covermap.calibrate(covermap.load_project(first), log).project, tmp_path / "tuned", plot=False)
    assert_same_maps(tmp_path / "b/tuned.toml", tmp_path / "tuned", monkeypatch, tmp_path)


def test_the_old_tilt_stays_in_the_list_and_unused(data, monkeypatch, tmp_path):
    options = ["--dem", data / "field/flat30.tif", "--sites", data / "field/two_tilt_columns.csv", "--count", 2]
    options += ["--column", "mechanical_tilt_deg=New Tilt", "--radius-km", 3, "--resolution-m", 200, "--no-plot"]
    command("plan", *options, "-o", tmp_path / "plan")
    assert [row["list_Mech Tilt"] for row in table(tmp_path / "plan/chosen.csv")] == ["12", "12"]
    again = covermap.load_project(tmp_path / "plan/chosen.toml")
    assert ([sector.mechanical_tilt_deg for sector in again.sectors], again.notices) == ([0, 0], ())
    assert_same_maps(tmp_path / "plan/chosen.toml", tmp_path / "plan", monkeypatch, tmp_path)


def test_an_own_presets_threshold_still_follows_the_bandwidth(home, monkeypatch, tmp_path):
    preset = tmp_path / "wide.toml"
    preset.write_text("[receiver]\nthreshold_dbm = -80\nbandwidth_mhz = 5\n[site_defaults]\nbandwidth_mhz = 20\n")
    options = {"dem": home / "ground/dem.tif", "preset": preset, "radius_km": 2, "resolution_m": 200, "count": 1}
    sites = save_rows([WORLD.site(eirp_dbm=30)], tmp_path / "sites.csv")
    command("plan", *flags(options), "--sites", sites, "--no-plot", "-o", tmp_path / "plan")
    assert_same_maps(tmp_path / "plan/chosen.toml", tmp_path / "plan", monkeypatch, tmp_path)
    assert covermap.open_result("again").summary["covered_from_dbm"] == pytest.approx(-80 + 10 * np.log10(4), abs=0.01)
