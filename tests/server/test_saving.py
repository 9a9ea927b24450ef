"""What is saved gives `run` the page's very cells, and nothing of the user's is lost."""

import json
import shutil
import threading

import numpy as np
import pytest
from drives import save_rows
from planners import SITES, WORLD, assert_as_run, place, rows_of, served, write_pattern
from worlds import command, read, save

import covermap
from covermap.engine.job.resources import Resources
from covermap.server import saving
from covermap.server.planner import Offers
from covermap.server.saving import ResultWriter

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


def test_a_second_server_on_one_plan_is_refused(client, project):
    assert "Another covermap serve" in command("serve", project, "--port", "0", "--no-browser", status=1).output
    assert "cannot be used" in command("serve", project, "--port", client.port, "--no-browser", status=1).output


OWN = {"id": "17", "site": "A1", "notes": "", "rent": "-3.50", "Status": "On air", "active": "since 2019"}


def test_own_columns_keep_their_headers_and_cells(project, tmp_path):
    off = SITES[3] | OWN | {"Status": "Dismantled"}
    save_rows([SITES[0] | OWN, off], tmp_path / "sites.csv")
    with served(tmp_path / "planned", project) as client:
        client.save()
        rows = rows_of(tmp_path / "planned" / "planned.csv")
        expected = OWN | {"active": "true", "list_active": "since 2019"}
        assert expected.items() <= rows["Hill A"].items()
        # Under its own header, the status would take it off the air again.
        client.edit("switch", ids=[2], on=True)
        client.save()
        rows = rows_of(tmp_path / "planned" / "planned.csv")
        assert (rows["Spare"]["list_Status"], rows["Spare"]["active"]) == ("Dismantled", "since 2019")
        assert_as_run(client, tmp_path / "planned" / "planned.toml")


def test_a_folder_that_is_cleared_away_loses_no_edit(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
        shutil.rmtree(tmp_path / "planned")
        client.edit("setting", name="rx_height_m", value="4")
        assert "error" not in client.save()
        assert_as_run(client, tmp_path / "planned" / "planned.toml")
    with served(tmp_path / "planned", project) as client:
        assert len(client.masts()) == 4


def test_saving_while_maps_are_written_asks_nothing_and_ends_with_the_newest(client, tmp_path, monkeypatch):
    begun, go_on, written = threading.Event(), threading.Event(), []

    def write(writer, project, make_room, progress):
        (writer.maps / ".covermap-work").mkdir(parents=True, exist_ok=True)
        (writer.maps / "signal.tif").touch()
        begun.set()
        assert go_on.wait(20)
        written.append(len(project.sectors))
        return writer.maps / f"{len(project.sectors)}.html"

    monkeypatch.setattr(ResultWriter, "write", write)
    (tmp_path / "planned" / "maps" / ".covermap-work").mkdir(parents=True)  # as an interrupted run leaves it
    try:
        for east_m in (0, 500, 900):
            client.add(east_m, 0)
            assert "error" not in client.save(with_maps=True)
            assert begun.wait(20)
        client.add(0, 900)
        assert "are of an earlier plan" in client.save()["message"]
    finally:
        go_on.set()
    assert "6.html" in client.status(lambda status: "share" not in status["writing"])["writing"]["done"]
    assert written == [4, 6]


def test_a_column_to_divide_by_is_checked_at_the_start(project, tmp_path):
    with pytest.raises(covermap.InputError, match="no column 'ownr'"), served(tmp_path / "planned", project, by="ownr"):
        pass


def test_the_end_of_the_server_waits_for_a_save(client, tmp_path, monkeypatch):
    """The server is told to end while the files are being written."""
    closing, files_at_end = threading.Thread(target=lambda: (client.planner.close(), look())), []

    def look():
        files_at_end.extend(sorted(path.name for path in (tmp_path / "planned").glob("planned.*")))

    monkeypatch.setattr(saving, "seal", lambda _: (closing.start(), closing.join(0.2)))
    client.save()
    closing.join()
    assert files_at_end == ["planned.csv", "planned.toml"]
