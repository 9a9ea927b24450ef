"""Runs the planner for a test: in this process, or as the command that a user starts. Both listen on loopback."""

import csv
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from drives import save_rows
from worlds import World, save

import covermap
from covermap.engine.job.resources import Resources
from covermap.server.app import listening, serving
from covermap.server.opening import open_plan
from covermap.server.page import page_of
from covermap.server.planner import Offers, Planner
from covermap.server.saving import ResultWriter, open_plan_folder

WORLD = World(60, 110)
SITES = [
    {"name": "Hill A", **WORLD.site(-1500, 700), "azimuth_deg": 20, "owner": "=Ann", "active": "yes"},
    {"name": "Hill B", **WORLD.site(-1500, 700), "azimuth_deg": 200, "owner": "Bo, Ltd.", "active": "yes"},
    {"name": "Farm", **WORLD.site(1200, -400), "azimuth_deg": "", "owner": "007", "active": "yes"},
    {"name": "Spare", **WORLD.site(300, 1900), "azimuth_deg": "", "owner": "", "active": "no"},
]
PROJECT = f"""sites = "sites.csv"

[terrain]
dem = "dem.tif"
clutter = "cover.tif"
legend = "worldcover"

[map]
radius_km = 2
resolution_m = 60
crs = "{WORLD.crs}"

[receiver]
threshold_dbm = -75
"""


def write_project(folder, sites=SITES):
    """Hills and woods, a mast with two sectors, one that sends all round, and one that is off."""
    folder.mkdir(exist_ok=True)
    save(WORLD.hills(), folder / "dem.tif")
    save(WORLD.woods(), folder / "cover.tif")
    save_rows([site | {"gain_dbi": 15, "vertical_beamwidth_deg": 9} for site in sites], folder / "sites.csv")
    (folder / "project.toml").write_text(PROJECT)
    return folder / "project.toml"


def write_pattern(path, gain_dbi=12):
    cut = "".join(f"{angle_deg} {min(angle_deg, 360 - angle_deg) / 8}\n" for angle_deg in range(360))
    path.write_text(f"GAIN {gain_dbi} dBi\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    return path


def place(east_m, north_m):
    return dict(zip(("lat", "lon"), map(float, WORLD.lat_lon(east_m, north_m)), strict=True))


class Client:
    """Asks what the page asks."""

    def __init__(self, address):
        self.address, parts = address, urlsplit(address)
        self.port, self.query = parts.port, parts.query

    def request(self, method, path, body=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def ask(self, question, **asked):
        status, body, _ = self.request("POST", f"/api/{question}?{self.query}", json.dumps(asked))
        assert status in (200, 422), body
        return json.loads(body)

    def edit(self, do, **details):
        answer = self.ask("edit", do=do, **details)
        assert "error" not in answer, answer
        return answer

    def refusal(self, do, **details):
        before = self.ask("plan")
        error = self.ask("edit", do=do, **details)["error"]
        assert self.ask("plan") == before
        return error

    def add(self, east_m, north_m, like=None):
        return self.edit("add", **place(east_m, north_m), like=like)["mast"]

    def set(self, sector_id, **values):
        """Returns the sector as it is then."""
        for field, value in values.items():
            self.edit("set", ids=[sector_id], field=field, value=value)
        return next(sector for sector in self.sectors() if sector["id"] == sector_id)

    def save(self, with_maps=False, overwrite=False):
        return self.ask("save", withMaps=with_maps, overwrite=overwrite)

    def masts(self):
        return sorted(self.ask("plan")["masts"].values(), key=lambda mast: mast["number"])

    def sectors(self):
        return [sector for mast in self.masts() for sector in mast["sectors"]]

    def status(self, holds=lambda status: status.get("settled") == status["revision"]):
        status = self.ask("status", after=-1)
        while not holds(status):
            earlier, status = status, self.ask("status", after=status["serial"])
            assert status["serial"] != earlier["serial"], status
        return status


@contextmanager
def served(folder, path=None, offers=None, resources=None, by=None, **options):
    """Its `planner` is there to look into."""
    resources, path = resources or Resources(), path and str(path)
    with listening(0) as listener, open_plan_folder(folder, path, options) as own:
        writer = ResultWriter(folder, resources, by, False)
        planner = Planner(open_plan(path, options), own, resources, writer, offers or Offers())
        mapping = threading.Thread(target=planner.mapper.run)
        mapping.start()
        try:
            with serving(planner, page_of(planner, "Test", None), listener) as address:
                client = Client(address)
                client.planner = planner
                yield client
        finally:
            planner.mapper.close()
            mapping.join()


@contextmanager
def started(*arguments, cwd=None, env=None):
    """Its `process` ends with Ctrl-C, unless the test has killed it."""
    command = [sys.executable, "-m", "covermap", "serve", "--port", "0", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=cwd, env=os.environ | (env or {}), **pipes) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:"), process.stderr.read()
            client = Client(address)
            client.process = process
            yield client
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            finally:
                process.kill()


def assert_as_run(client, path=None, **options):
    """The page has the cells and the area of a fresh map of that project. Returns the map's summary."""
    status, coverage = client.status(), covermap.compute(covermap.load_project(path, **options))
    assert not status["problem"]
    shown = client.planner.mapper.shown.state.fine
    for name, layer in coverage.layers.items():
        assert shown.layer(name, shown.window).tobytes() == layer.values.tobytes(), name
    assert status["figures"]["coveredKm2"] == pytest.approx(coverage.summary["covered_area_km2"], abs=1e-4)
    return coverage.summary


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}
