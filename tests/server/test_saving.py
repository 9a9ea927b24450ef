"""What is saved gives `run` the page's very cells, and neither an edit nor a user's file is lost."""

import csv
import json

import numpy as np
import pytest
from planners import SITES, WORLD, place, served, started, write_pattern, write_project
from worlds import command, read, save

from covermap.engine.job.resources import Resources
from covermap.server.planner import Offers

SINR = {"rx_bandwidth_mhz": 5, "rx_min_sinr_db": 2, "layers": ["sinr", "second_server"]}


def edit_at_random(client, rng):
    """Some are refused, as on the page."""
    masts = client.masts()
    mast = masts[rng.integers(len(masts))]
    ids, somewhere = [sector["id"] for sector in mast["sectors"]], place(*rng.uniform(-2500, 2500, 2))

    def typing(field, value):
        return {"do": "set", "ids": ids[-1:], "field": field, "value": str(value)}

    requests = [
        {"do": "add", "like": mast["number"], **somewhere},
        {"do": "move", "mast": mast["number"], **somewhere},
        {"do": "move", "mast": mast["number"], **somewhere},
        {"do": "summit", "mast": mast["number"], "within_m": 300},
        {"do": "add-sector", "mast": mast["number"]},
        {"do": "switch", "ids": ids, "on": mast["number"] == 1 or not mast["sectors"][0]["on"]},
        {"do": "remove", "ids": ids[:1] if mast["number"] > 1 else []},
        {"do": "undo"},
        {"do": "setting", "name": "rx_threshold_dbm", "value": str(rng.uniform(-95, -70))},
        {"do": "layer", "name": str(rng.choice(["path_loss", "overlap", "change"]))},
        typing("height_m", rng.uniform(5, 60)),
        typing("power_dbm", rng.uniform(20, 40)),
        typing("azimuth_deg", rng.uniform(0, 360)),
        typing("electrical_tilt_deg", rng.uniform(0, 9)),
        typing("frequency_mhz", rng.choice([900, 903, 1800])),
        typing("antenna", rng.choice(["omni", "sector", "0"])),
        typing("preset", rng.choice(["lte", ""])),
    ]
    return "error" not in client.ask("edit", **requests[rng.integers(len(requests))])


def follow(project, backend, seed, edits, **options):
    folder, rng = project.parent, np.random.default_rng(seed)
    offers = Offers([str(write_pattern(folder / "panel.msi"))])
    with served(folder / "planned", project, offers, Resources(backend=backend, tile_size=32), **options) as client:
        assert sum(edit_at_random(client, rng) for _ in range(edits)) > edits / 2
        assert "error" not in client.save()
        figures, shown = client.status()["figures"], client.planner.mapper.shown.state.fine
    command("run", folder / "planned" / "planned.toml", "-o", folder / "run", "--no-plot", "--backend", backend)
    names = shown.job.setup.derivation.names
    assert {path.stem for path in (folder / "run").glob("*.tif")} == {*names, "relief"}
    for name in names:
        assert read(folder / "run" / f"{name}.tif").values.tobytes() == shown.layer(name, shown.window).tobytes(), name
    summary = json.loads((folder / "run" / "summary.json").read_text())
    assert figures["coveredKm2"] == pytest.approx(summary["covered_area_km2"], abs=1e-4)


@pytest.mark.parametrize("options", [{}, SINR], ids=["plain", "sinr"])
def test_run_on_the_saved_project_gives_the_cells_of_the_page(native, project, options):
    follow(project, "native", 0, 20, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_so_it_does_after_many_edits(native, project, seed):
    follow(project, "native", seed, 60, **SINR)


@pytest.mark.slow
def test_and_on_a_gpu(stand_in, project):
    follow(project, "cuda", 7, 25, **SINR)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def test_the_list_keeps_its_own_columns_and_the_masts_that_are_off(client, project, tmp_path):
    before = {path: path.read_bytes() for path in (project, tmp_path / "sites.csv")}
    client.add(0, 0, like=2)
    client.edit("switch", ids=[2], on=False)
    assert client.save()["isSaved"]
    assert {path: path.read_bytes() for path in before} == before
    rows = rows_of(tmp_path / "planned" / "planned.csv")
    owners = {"Hill A": "'=Ann", "Hill B": "Bo, Ltd.", "Farm": "007", "Spare": "", "Mast 4": ""}
    assert {name: row["owner"] for name, row in rows.items()} == owners
    assert [name for name, row in rows.items() if row["active"] == "false"] == ["Hill B", "Spare"]
    with served(tmp_path / "again", tmp_path / "planned" / "planned.toml") as again:
        assert again.masts() == client.masts()


def test_the_change_is_since_the_saved_state(client):
    first_km2 = client.status()["figures"]["coveredKm2"]
    client.edit("switch", ids=[4], on=True)
    status = client.status()
    assert status["before"]["coveredKm2"] == first_km2 < status["figures"]["coveredKm2"]
    client.save()
    assert client.status()["before"] == status["figures"]


def test_a_file_that_the_page_has_not_written_is_kept(client, tmp_path):
    listed = tmp_path / "planned" / "planned.csv"
    client.save()
    client.add(0, 0)
    assert "error" not in client.save()
    listed.write_text(mine := listed.read_text() + "my note\n")
    assert client.save()["mayOverwrite"]
    assert listed.read_text() == mine
    assert "error" not in client.save(overwrite=True)
    assert [path.name for path in listed.parent.glob("*") if path.is_file() and path.read_text() == mine] != []
    assert "my note" not in listed.read_text()


def test_a_plan_with_nothing_on_the_air_is_not_saved(client):
    client.edit("switch", ids=[1, 2, 3], on=False)
    assert client.status()["figures"]["coveredKm2"] == 0
    assert "No mast is on the air" in client.save()["error"]


@pytest.mark.slow
def test_the_maps_and_the_report_are_written_on_request(project, tmp_path):
    people = save(WORLD.raster(2), tmp_path / "people.tif")
    with served(tmp_path / "planned", project, demand=str(people)) as client:
        client.add(0, -2000)
        client.save(with_maps=True)
        status = client.status(lambda status: "share" not in status["writing"])
    assert "report.html" in status["writing"]["done"]
    summary = json.loads((tmp_path / "planned" / "maps" / "summary.json").read_text())
    assert summary["covered_demand"] == pytest.approx(status["figures"]["coveredDemand"], rel=1e-6)
    assert "Mast 4" in (tmp_path / "planned" / "maps" / "report.html").read_text()
    with served(tmp_path / "planned", project, demand=str(people)) as client:
        assert "already holds a result" in client.save(with_maps=True)["error"]


def test_looking_leaves_nothing_behind(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.status()
    assert not (tmp_path / "planned").exists()


@pytest.mark.slow
def test_a_killed_server_loses_no_edit(project):
    with started(project, "--no-browser") as client:
        client.add(0, 0)
        client.set(3, height_m="44")
        masts = client.masts()
        client.process.kill()
    with started(project, "--no-browser") as client:
        assert (client.masts(), client.ask("plan")["wasResumed"]) == (masts, True)
        client.edit("undo")
        assert client.set(3)["height_m"] == 30
        client.edit("start-over")
        assert len(client.masts()) == 3


def test_half_a_line_in_the_journal_spoils_no_edit(project, tmp_path):
    for expected in (3, 4, 5):
        with served(tmp_path / "planned", project) as client:
            assert len(client.masts()) == expected
            client.add(100 * expected, 0)
        with client.planner.folder.journal.open("a") as journal:
            journal.write('\n{"entries": {"9": {"ma')


def test_edits_of_a_list_that_has_changed_are_set_aside(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
    write_project(tmp_path, SITES[:3])
    with served(tmp_path / "planned", project) as client:
        assert len(client.masts()) == 2
        assert any("unsaved.csv" in warning for warning in client.status()["warnings"])
    with served(tmp_path / "planned", project, sites=str(tmp_path / "planned" / "unsaved.csv")) as client:
        assert [mast["name"] for mast in client.masts()] == ["Hill", "Farm", "Spare", "Mast 4"]


def test_an_option_that_has_changed_wins_and_the_masts_stay(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
        client.edit("setting", name="rx_threshold_dbm", value="-90")
        client.edit("setting", name="rx_height_m", value="4")
    with served(tmp_path / "planned", project, rx_threshold_dbm=-60) as client:
        settings = client.ask("plan")["settings"]
        assert (len(client.masts()), settings["rx_threshold_dbm"], settings["rx_height_m"]) == (4, -60, 4)


def test_edits_after_a_save_are_there_when_the_saved_project_is_opened(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.save()
    for expected in (3, 4, 5):
        with served(tmp_path / "planned", tmp_path / "planned" / "planned.toml") as client:
            assert len(client.masts()) == expected + (expected > 3)
            client.add(100 * expected, 0)
            assert "error" not in client.save(overwrite=expected == 3)
            if expected == 3:
                client.add(0, 900)


def test_a_second_server_on_one_plan_is_refused(client, project):
    assert "Another covermap serve" in command("serve", project, "--port", "0", "--no-browser", status=1).output
    assert "cannot be used" in command("serve", project, "--port", client.port, "--no-browser", status=1).output
