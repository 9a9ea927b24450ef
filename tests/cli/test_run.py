"""`run` and `check` as typed: what they say, and how they refuse."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from worlds import World, command, read, save

from covermap.cli.main import COMMANDS

WORLD = World(100, 40)
SITE = "{},{}".format(*WORLD.lat_lon())
GOOD = {"dem": "dem.tif", "site": SITE, "height-m": 30, "frequency-mhz": 900, "eirp-dbm": 50, "radius-km": 3}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(WORLD.hills(), "dem.tif")
    save(replace(WORLD.hills(), crs=None), "no-crs.tif")
    save(WORLD.raster(77, "uint8"), "odd-codes.tif")
    (tmp_path / "notes.tif").write_text("not a raster")
    (tmp_path / "misspelt.toml").write_text("[map]\nradius_kms = 3\n")


def typed(**changes):
    options = GOOD | {name.replace("_", "-"): value for name, value in changes.items()}
    return [f"--{name}={value}" for name, value in options.items() if value is not None]


@pytest.mark.parametrize("name", ["run", "check"])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (typed(dem="absent.tif"), ["absent.tif"]),
        (typed(dem="notes.tif"), ["notes.tif"]),
        (typed(dem=None), ["--dem"]),
        (typed(dem="no-crs.tif"), ["no-crs.tif", "--dem-crs"]),
        (typed(site="{1},{0}".format(*WORLD.lat_lon())), ["swap"]),
        (typed(site=None), ["--sites", "--site"]),
        (typed(clutter="odd-codes.tif"), ["--legend"]),
        (typed(clutter="odd-codes.tif", legend="worldcover"), ["77", "%"]),
        (typed(height_m=0), ["height"]),
        (typed(frequency_mhz=0.9), ["frequency", "GHz"]),
        (typed(rx_height_m=-1), ["height"]),
        (typed(radius_km="nan"), ["radius"]),
        (typed(radius_km=9000), ["radius", "500"]),
        (typed(radius_km=400, resolution_m=1), ["resolution_m"]),
        (typed(model="hatta"), ["'hata'"]),
        (typed(pattern="absent.msi"), ["absent.msi"]),
        (typed(threads=0), ["threads"]),
        (["misspelt.toml", *typed()], ["radius_kms", "radius_km"]),
        (["absent.toml"], ["absent.toml"]),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(name, arguments, words, tmp_path):
    result = command(name, *arguments, *["-o", "out"] * (name == "run"), status=1)
    message = result.stderr[result.stderr.index("Error: ") :]
    assert message.count("Error: ") == 1
    assert [word for word in words if word not in message] == [], message
    assert result.stdout == ""
    assert not (tmp_path / "out").exists()


def test_check_foretells_the_run_and_writes_nothing(tmp_path):
    before = set(tmp_path.iterdir())
    told = json.loads(command("check", *typed(resolution_m=50), "--json").stdout)
    assert set(tmp_path.iterdir()) == before
    command("run", *typed(resolution_m=50), "-o", "out", "--no-plot")
    assert read("out/signal.tif").values.shape == (told["height"], told["width"])
    assert told["terrain_coverage"] == 1


def test_check_gives_the_share_of_a_circle_that_a_square_of_terrain_covers():
    told = json.loads(command("check", *typed(radius_km=10), "--json").stdout)
    assert told["terrain_coverage"] == pytest.approx(8.1**2 / (np.pi * 100), abs=0.02)
    assert "N49E008" in told["missing_terrain"]


def test_a_run_names_its_backend_and_quiet_leaves_only_warnings():
    assert "Backend: numpy" in command("run", *typed(resolution_m=300), "-o", "a", "--backend", "numpy").stderr
    quiet = command("run", *typed(resolution_m=300), "-o", "b", "--quiet", "--no-plot")
    assert {line.split(":")[0] for line in quiet.output.splitlines()} == {"Warning"}


@pytest.mark.slow
def test_a_plain_run_imports_nothing_heavy():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from covermap.cli.main import cli; cli()"
    arguments = [sys.executable, "-c", code, "run", *typed(), "-o", "out", "--no-plot"]
    modules = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()
    assert "rasterio" in modules
    assert {"matplotlib", "scipy", "shapely", "pyogrio", "openpyxl", "distributed", "PIL"}.isdisjoint(modules)
    assert {"urllib3", "covermap.inputs.antennas", "covermap.inputs.tables.formats"}.isdisjoint(modules)
    assert {"starlette", "uvicorn", "covermap.server", "covermap.engine.incremental"}.isdisjoint(modules)
    assert {"ssl", "email", "hashlib", "statistics", "numpy.ma"}.isdisjoint(modules)


def test_the_process_is_set_up_before_numpy_is_imported():
    code = "import sys, covermap.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_explains_itself(name):
    assert f"\n  {name} " in command("--help").output
    assert f" {name} " in command(name, "--help").output.splitlines()[0]


def test_what_pyproj_is_imported_without_comes_when_it_is_wanted(tmp_path):
    (tmp_path / "grid").write_text("heights")
    code = """
import pathlib, sys
from covermap.cli.process import import_pyproj
import_pyproj()
assert {"urllib.request", "importlib.metadata"}.isdisjoint(sys.modules)
import importlib.metadata, pyproj.sync
assert importlib.metadata.version("pyproj") == pyproj.__version__
pyproj.sync.urlretrieve(pathlib.Path("grid").absolute().as_uri(), "copy")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "copy").read_text() == "heights"
