"""No edit is lost between one start of the planner and the next, whatever happens to it or to its files."""

import errno
import os

import numpy as np
import pytest
from drives import save_rows
from planners import SITES, assert_as_run, place, rows_of, served, started, write_pattern, write_project

from covermap.server import history
from covermap.server.history import History, Journal, resume
from covermap.server.plan import Entry, Plan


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
        with client.planner.folder.journal.path.open("a") as journal:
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_what_is_set_aside_opens_whatever_said_how_to_read_the_list(project, tmp_path):
    project.write_text(project.read_text() + '[site_list]\nset = ["Farm:height_m=+5"]\n')
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
        client.edit("setting", name="rx_height_m", value="4")
        plan = client.ask("plan")
    write_project(tmp_path, SITES[:3])
    for _ in range(2):
        with served(tmp_path / "planned", project) as client:
            (notice,) = client.planner.own_notices
    assert sorted(path.name for path in (tmp_path / "planned").glob("unsaved*")) == ["unsaved.csv", "unsaved.toml"]
    with served(tmp_path / "again", notice.remedy.partition("the project ")[2][:-1]) as client:
        assert [client.ask("plan")[key] for key in ("masts", "settings")] == [plan["masts"], plan["settings"]]


def test_a_start_with_other_rows_leaves_the_edits_for_the_right_one(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
    with served(tmp_path / "planned", project, where=["name=Farm"]) as client:
        assert len(client.masts()) == 1
    with served(tmp_path / "planned", tmp_path) as client:  # a folder stands for its project.toml
        assert len(client.masts()) == 4


def test_a_cell_of_the_users_own_that_has_changed_is_saved_with_the_edits(project, tmp_path):
    with served(tmp_path / "planned", project) as client:
        client.edit("move", mast=2, **place(0, 0))
        client.edit("remove", ids=[4])
        client.add(900, 900)
    write_project(tmp_path, [site | {"owner": "Cy"} for site in SITES])
    with served(tmp_path / "planned", project) as client:
        client.save()
    rows = rows_of(tmp_path / "planned" / "planned.csv")
    assert [row["owner"] for row in rows.values()] == ["Cy", "Cy", "Cy", ""]
    assert float(rows["Farm"]["lat"]) == pytest.approx(place(0, 0)["lat"], abs=1e-6)


def test_the_edits_move_with_the_projects_folder(tmp_path):
    project = write_project(tmp_path / "old")
    write_pattern(project.with_name("panel.msi"))
    save_rows([SITES[0] | {"pattern": "panel.msi"}], project.with_name("sites.csv"))
    with served(project.with_name("planned"), project) as client:
        client.add(0, 0)
        masts = client.masts()
    folder = project.parent.rename(tmp_path / "new")
    with served(folder / "planned", folder / "project.toml") as client:
        assert (client.masts(), client.ask("plan")["canUndo"], client.status()["problem"]) == (masts, True, None)


@pytest.mark.parametrize("text", ['{"format": 1, "ho', "7", '{"format": 1, "home": "", "opened": {"1": {"a": 1}}}'])
def test_a_damaged_journal_is_kept_and_told_of(project, tmp_path, text):
    with served(tmp_path / "planned", project) as client:
        client.add(0, 0)
    (journal := client.planner.folder.journal.path).write_text(text)
    with served(tmp_path / "planned", project) as client:
        assert any("is damaged" in warning for warning in client.status()["warnings"])
        client.add(0, 0)
    assert journal.with_stem("edits.kept").read_text() == text


def test_on_a_full_disk_an_edit_is_refused_and_the_others_stay(project, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with served(tmp_path / "planned", project) as client:
        for east_m in (0, 900):  # the first edit, and a later one
            with monkeypatch.context() as full:
                full.setattr(history.os, "fsync", fail)
                assert "No space left" in client.refusal("add", **place(east_m, 500), like=None)
            client.add(east_m, 0)
        with monkeypatch.context() as full:
            full.setattr(history.os, "fsync", fail)
            assert "No space left" in client.refusal("undo")
        client.save()
        assert_as_run(client, tmp_path / "planned" / "planned.toml")
        masts = client.masts()
    with served(tmp_path / "planned", project) as client:
        assert client.masts() == masts


@pytest.mark.parametrize("seed", range(4))
def test_a_journal_stays_short_and_gives_the_same_history(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(history, "MOST_APPENDED", 7)
    monkeypatch.setattr(history, "MOST_UNDONE", 5)
    monkeypatch.setattr(history.os, "fsync", lambda _: None)
    rng, journal = np.random.default_rng(seed), Journal(tmp_path / "edits.jsonl", tmp_path)
    opened = Plan({1: Entry(1, {"height_m": 0})})
    live = History(opened, {}, journal)

    def state(own):
        return own.plan, own.saved, own.written, list(own._earlier), own._later, own._gesture

    for step in range(1, 150):
        entry = Entry(1, {"height_m": step}) if step % 4 else None
        edited, gesture = live.plan.changed({int(rng.integers(1, 5)): entry}, {"n": step}), [None, "a", "a"][step % 3]
        match rng.integers(7):
            case 0 | 1:
                live.undo()
            case 2:
                live.redo()
            case 3:
                live.mark_saved({"planned.csv": str(step)})
            case _:
                live.do(edited, gesture)
        assert state(resume(opened, {}, journal, None)[0]) == state(live)
        assert journal.path.read_text().count("\n") <= 5 + 2 * 5 + 7
