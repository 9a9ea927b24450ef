"""The fast suite runs every command, on every backend that it takes, and the slow suite is exactly the rest."""

import shutil
from pathlib import Path

import pytest
from backend_fixtures import usable
from worlds import command

from covermap.backends.choice import BACKENDS
from covermap.cli.main import COMMANDS, cli

INPUTS = Path(__file__).with_name("released") / "tuned"
PROJECT = "--dem dem.tif --sites sites.csv --set B:frequency_mhz=900 --radius-km 0.7 --resolution-m 100"
# For each command: its arguments, and the file that it must write or else a word that it must print.
CALLS = {
    "demo": ("-o out --no-plot", "out/signal.tif"),
    "run": (f"{PROJECT} -o out --no-plot", "out/signal.tif"),
    "serve": (f"{PROJECT} --port 0 --no-browser", "/?token="),
    "link": (f"{PROJECT} --to 49.656,9.001", "dBm"),
    "points": (f"{PROJECT} --at sites.csv -o out --no-plot", "out/points.csv"),
    "network": (f"{PROJECT} -o out --no-plot", "out/links.csv"),
    "calibrate": (f"{PROJECT} drive.csv -o out.toml --no-plot", "out.toml"),
    "plan": (f"{PROJECT} --count 1 -o out --no-plot", "out/plan.csv"),
    "optimise": (f"{PROJECT} --vary power --power-step-db 6 -o out --no-plot", "out/changes.csv"),
    "diff": ("maps maps -o out --no-plot", "out/diff.json"),
    "export": ("maps -o out.geojson", "out.geojson"),
    "report": ("maps", "maps/report.html"),
    "check": (PROJECT, "sectors"),
    "init": (f"out.toml {PROJECT}", "out.toml"),
    "antenna": ("panel.msi", "dBi"),
    "models": ("", "hata"),
    "backends": ("", "numpy"),
    "benchmark": ("", "numpy"),
}


def backends_of(name):
    """The demo's map is too large for numpy to be quick."""
    takes_one = name != "demo" and any("--backend" in option.opts for option in cli.get_command(None, name).params)
    return BACKENDS if takes_one else [None]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = shutil.copytree(INPUTS, tmp_path_factory.mktemp("fast") / "inputs")
    cut = "".join(f"{angle_deg} {min(angle_deg, 360 - angle_deg) / 10}\n" for angle_deg in range(360))
    (folder / "panel.msi").write_text(f"GAIN 10\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        command("run", *PROJECT.split(), "-o", "maps", "--no-plot")
    return folder


@pytest.fixture
def brief_serving(monkeypatch):
    """It ends with its first map, and leaves the settings of this process alone."""

    def tell(self, **news):
        assert not news.get("problem")
        if "settled" in news:
            self.close()

    monkeypatch.setattr("covermap.server.mapper.Mapper.tell", tell)
    monkeypatch.setattr("covermap.cli.serve.suit_a_long_life", lambda: None)


@pytest.mark.usefixtures("brief_serving")
@pytest.mark.parametrize(("name", "backend"), [(name, backend) for name in COMMANDS for backend in backends_of(name)])
def test_every_command_runs_in_the_fast_suite(name, backend, inputs, small_benchmark, tmp_path, monkeypatch, request):
    assert not request.node.get_closest_marker("slow")
    arguments, outcome = CALLS[name]
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "inputs"))
    with usable(backend or "native"):
        result = command(name, *arguments.split(), *(["--backend", backend] if backend else []))
    assert Path(outcome).stat().st_size > 0 if "." in outcome else outcome in result.stdout


SAMPLE = """
import pytest

def test_quick(): pass

@pytest.mark.slow
def test_long(): pass

@pytest.mark.slow_on_numpy
@pytest.mark.parametrize("backend_name", ["numpy", "native"])
def test_map(backend_name): pass
"""
FAST, SLOW = {"test_quick", "test_map[native]"}, {"test_long", "test_map[numpy]"}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", FAST),
        ("-m slow", SLOW),
        ("test_sample.py", FAST | SLOW),
        ("test_sample.py::test_long", {"test_long"}),
        ("-k long", {"test_long"}),
    ],
)
def test_slow_tests_run_only_when_they_are_asked_for(pytester, monkeypatch, arguments, expected):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(test_sample=SAMPLE)
    passed, _, _ = pytester.inline_run("-p", "slow_tests", *arguments.split()).listoutcomes()
    assert {report.head_line for report in passed} == expected
