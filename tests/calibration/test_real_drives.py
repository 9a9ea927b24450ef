"""The public drive tests, and the page that quotes them."""

from pathlib import Path

import accuracy
import numpy as np
import pytest
from drives import codes

import covermap

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


def test_the_default_holds_against_measurements_as_the_page_says(data):
    covered, bare = accuracy.score_sets(data), accuracy.score_sets(data, land_cover=False)
    rows = {
        "`auto`, with land cover": ([each.rms_db() for each in covered.values()], 7.3),
        "The same, fitted without the place": (accuracy.held_out_rms_db([covered, bare]), 8.5),
        "`auto`, no land cover": ([each.rms_db() for each in bare.values()], 9.1),
    }
    assert max(each.rms_db() for each in covered.values()) <= 9.5
    for label, (rms_db, most_db) in rows.items():
        assert np.mean(rms_db) <= most_db
        [line] = [each for each in PAGE.read_text().splitlines() if each.startswith(f"| {label} |")]
        assert float(line.split("|")[-2]) == pytest.approx(np.mean(rms_db), abs=0.1)


def test_the_default_holds_in_wooded_hills(data):
    def rms_db(**options):
        return [accuracy.score(*accuracy.karst(data, name, **options)).rms_db() for name in accuracy.KARST]

    assert np.mean(rms_db()) <= 10.5
    assert rms_db(rule_version=2) == pytest.approx([15.5, 15.3], abs=0.06)  # worked out apart from this code


def test_the_default_holds_far_beyond_the_horizon(data):
    below_db, from_1_ghz_db = accuracy.long_link_errors_db(data)
    assert len(from_1_ghz_db) == 20
    assert abs(from_1_ghz_db.mean()) < 3
    # Below 1 GHz, what is left is the error of that troposcatter itself.
    standard_db, _ = accuracy.long_link_errors_db(data, model="p1812")
    assert np.median(np.abs(below_db - standard_db)) < 0.2


def test_the_worst_block_is_seldom_better_than_the_other_half_of_an_area(data):
    tests = accuracy.drive_test(data, "Nottingham 915"), accuracy.drive_test(data, "Scar Hill 915")
    reported_db, worst_db, _, other_db = np.transpose([row for test in tests for row in accuracy.half_trials_db(*test)])
    assert (worst_db >= reported_db).all()
    assert np.mean(worst_db < other_db) <= 0.25


def test_the_scoring_gives_the_known_errors_of_the_choice_by_band(data):
    """Those figures were worked out apart from this code."""
    scored = accuracy.score_sets(data, land_cover=False, model="hata-by-band")
    assert [each.rms_db() for each in scored.values()] == pytest.approx([7.3, 10.9, 5.3, 11.5, 10.6, 8.9], abs=0.06)


@pytest.mark.parametrize("model", ["auto", "hata", "p1812"])
@pytest.mark.parametrize("land_cover", [True, False])
def test_scar_hill_gets_no_false_alarm(data, model, land_cover):
    project, rows, _ = accuracy.drive_test(data, "Scar Hill 915", land_cover, model=model)
    assert not codes(covermap.calibrate(project, rows)) & {"below-floor", "bare-ground", "power-offset"}


def test_london_on_bare_ground_gets_a_true_one(data):
    project, rows, _ = accuracy.drive_test(data, "London 1802", land_cover=False, model="p1812")
    assert "bare-ground" in codes(covermap.calibrate(project, rows))
