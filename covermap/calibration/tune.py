"""The steps of a calibration, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covermap.calibration.fit import PLACE_M, blocks, fit, held_out_db, places
from covermap.calibration.law import BUILT_UP, CLUTTER, INTERCEPT, OFFSETS, SLOPE, WEIGHT, Readings, TunableLoss
from covermap.calibration.notices import cautions, geometry_notices
from covermap.calibration.points import local_means, trace_points
from covermap.calibration.result import Calibration, Errors
from covermap.common.arrays import Floats, Ints, Progress
from covermap.common.schema import specs
from covermap.common.threads import part_of
from covermap.engine.job.prepare import Job, OpenTerrain, prepare
from covermap.engine.job.resources import Resources
from covermap.errors import InputError, Notice
from covermap.inputs.arguments import public
from covermap.inputs.drives.reader import DriveTest, drive_test_table, read_drive_test
from covermap.inputs.rule_version import without_old_tuning, without_rule_notices
from covermap.project.project import Project
from covermap.project.settings import Tuning

FEWEST_PLACES = 10
# A drive test sees none of the margins that a map may allow for, and a fit with them in would cancel them.
_NO_MARGINS: dict[str, Any] = {"time_percent": 50, "location_percent": 50, "situation_percent": 50, "rain_mm_h": 0}
_OLD_TUNING = Notice(
    "old-tuning",
    "The project's tuning was fitted with the first release's defaults. It is set aside: before is the present "
    "default with no tuning, and the new tuning is for that.",
    "Use the tuned project in place of the old one.",
)


class PointErrors(NamedTuple):
    lat: Floats
    lon: Floats
    sector_id: Ints
    error_db: Floats  # predicted minus measured signal
    overall: Errors


@public
def calibrate(
    project: Project,
    measurements: str | Path | Sequence[Mapping[str, object]],
    *,
    column: Mapping[str, str] | None = None,
    ignore_column: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
    offset_db: float | None = None,
    noise_dbm: float | None = None,
    floor_dbm: float | None = None,
    skip_unknown: bool = False,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Calibration:
    """Fit a project's `[tuning]` to a drive test. Nothing is written.

    Args:
        project: From `load_project`.
        measurements: A table file, or dicts with `site`, `lat`, `lon`, `signal_dbm` or `path_loss_db`, and perhaps
            `rx_height_m` and `rx_gain_dbi`.
        column, ignore_column, sheet, encoding, crs: For `measurements`, what `[site_list]` is for a site list.
        offset_db: Added to each signal, or taken off each loss: for RSRP, or a cable's loss.
        noise_dbm: The readings are the SNR (`snr_db`) above this level.
        floor_dbm: The receiver's noise floor. Readings within 6 dB of it are upper limits.
        skip_unknown: Leave out the rows of sites that the project lacks, which are otherwise refused.
        backend: As for `run`.
        progress: Called with the finished share, 0 to 1. An exception from it stops the work.

    Returns:
        A `Calibration`.

    Raises:
        InputError: The measurements cannot be read, or too few of them can be used.
        DownloadError, BackendError: Terrain cannot be fetched, or the backend cannot run.
    """
    table = drive_test_table(column=column or {}, ignore_column=ignore_column, sheet=sheet, encoding=encoding, crs=crs)
    backend = Resources(backend=backend).backend
    test = read_drive_test(measurements, project, table, skip_unknown, offset_db, noise_dbm, floor_dbm)
    given, set_aside = project, project.tuning.rule_version == 1
    if set_aside:
        project = without_old_tuning(project)
    job = prepare(_as_measured(project))
    points = local_means(test, job)
    progress = progress or (lambda _: None)
    path_terms = trace_points(test, points, job, backend, part_of(progress, 0, 0.5))
    lat, lon, first = points.lat[path_terms.kept], points.lon[path_terms.kept], points.first[path_terms.kept]
    row, col = job.setup.scene_builder.lattice.row_col(lat, lon)
    place, places_m = places(col * job.cell_m, -row * job.cell_m)
    _refuse_few(test, len(np.unique(place[~path_terms.readings.at_floor])))

    law, readings, start, block = path_terms.law, path_terms.readings, parameters_of(job), blocks(places_m)
    before_db, unseen_db = law.loss_db(start), held_out_db(law, readings, place, places_m, block, start)
    progress(0.9)
    before, held_out = _errors(readings, before_db), _errors(readings, unseen_db)
    helps = held_out.is_better_than(before)
    fitted = fit(law, readings, place, start) if helps else start
    predicted_db = {"before": before_db, "after": law.loss_db(fitted), "held_out": unseen_db}
    errors_db = {name: readings.errors_db(loss_db) for name, loss_db in predicted_db.items()}
    after = _errors(readings, predicted_db["after"])
    expected_db = unseen_db if helps else before_db  # of the project that comes out, on points that it has not seen
    tuned, options = _tuned(project, job, law, fitted, _spread_db(readings, expected_db))
    if set_aside:  # these options are laid over the old file, so they must undo what it says
        options["clutter_offsets_db"] = (
            dict.fromkeys(given.tuning.clutter_offsets_db, 0.0) | options["clutter_offsets_db"]
        )
        options["model"] = project.propagation.model
    columns = {
        "row": test.number[first],
        "rows": points.rows[path_terms.kept],
        "id": path_terms.sector_id,
        "site": np.array([project.by_id[sector_id].name for sector_id in path_terms.sector_id], object),
        "lat": lat,
        "lon": lon,
        "rx_height_m": test.rx_height_m[first],
        "distance_km": 10**law.log_distance,
        "block": block[place] + 1,
        "path_loss_db": readings.loss_db,
        **{f"{name}_db": values for name, values in errors_db.items()},
        **({} if floor_dbm is None else {"at_floor": readings.at_floor.astype(int)}),
    }
    order = np.argsort(first)
    columns = {name: values[order] for name, values in columns.items()}
    calibration = Calibration(tuned, options, before, after, held_out, test.rows, len(places_m), columns)
    antenna_db = path_terms.antenna_db[order] if test.is_signal else np.zeros(len(order))
    notices = [_OLD_TUNING] if set_aside else []
    notices += geometry_notices(calibration, antenna_db)
    notices += cautions(calibration, project, job, test, path_terms, fitted)
    progress(1.0)
    worst_db = _worst_block_db(readings, expected_db, block[place])
    return replace(calibration, remarks=test.records.remarks, notices=notices, worst_block_rms_db=worst_db)


def _as_measured(project: Project) -> Project:
    senders = [replace(sector, interferer=None) if sector.interferer else sector for sector in project.sectors]
    return replace(project, sectors=senders, propagation=replace(project.propagation, **_NO_MARGINS))


def point_errors(test: DriveTest, project: Project, terrain: OpenTerrain, backend: str) -> PointErrors:
    """Those of the project as it is. The test's records gain what is left out."""
    job = prepare(_as_measured(project), terrain)
    points = local_means(test, job)
    if not len(points.lat):
        raise InputError("No row of the drive test is from a sector that is on the air. Switch one on.")
    terms = trace_points(test, points, job, backend, lambda _: None)
    predicted_db = terms.law.loss_db(parameters_of(job))
    where = points.lat[terms.kept], points.lon[terms.kept], terms.sector_id
    return PointErrors(*where, terms.readings.errors_db(predicted_db), _errors(terms.readings, predicted_db))


def _errors(readings: Readings, predicted_db: Floats) -> Errors:
    return Errors.of(readings.errors_db(predicted_db)[readings.telling(predicted_db)])


def _worst_block_db(readings: Readings, predicted_db: Floats, block: Ints) -> float:
    """Ground differs, and the lower of two errors flatters the project that it chose. This errs the other way."""
    errors_db, telling = readings.errors_db(predicted_db), readings.telling(predicted_db)
    return max(Errors.of(errors_db[telling & (block == number)]).rms_db for number in np.unique(block[telling]))


def _spread_db(readings: Readings, predicted_db: Floats) -> float:
    if readings.at_floor.any():
        return round(readings.spread_db(predicted_db), 2)
    return _errors(readings, predicted_db).std_db


def _refuse_few(test: DriveTest, count: int) -> None:
    if count < FEWEST_PLACES:
        lines = [
            f"{test.records.source} has too few points to calibrate with: the usable ones lie in {count} "
            f"square{'s' * (count != 1)} of {PLACE_M:g} m, and it takes {FEWEST_PLACES}. Measure at more places.",
            *(notice.message for notice in test.records.notices),
        ]
        raise InputError("\n  ".join(lines))


def parameters_of(job: Job) -> Floats:
    """The project's own, in the order of `TunableLoss`."""
    tuning, weight = job.project.tuning, job.project.propagation.diffraction_weight
    offsets_db = [tuning.clutter_offsets_db.get(str(code), 0) for code in job.setup.scene_builder.codes]
    return np.array(
        [tuning.intercept_db, tuning.slope_db, weight, tuning.clutter_db, tuning.built_up_db, 0, *offsets_db], float
    )


def _tuned(
    project: Project, job: Job, law: TunableLoss, fitted: Floats, spread_db: float
) -> tuple[Project, dict[str, Any]]:
    """The project with the fitted values, and the same as options."""
    moved, values, codes = np.flatnonzero(fitted != parameters_of(job)), fitted.tolist(), job.setup.scene_builder.codes
    offsets_db = {str(codes[at - OFFSETS - 1]): values[at] for at in moved if at > OFFSETS}
    limits = specs(Tuning)["shadowing_db"]
    tuning = Tuning(
        intercept_db=values[INTERCEPT],
        slope_db=values[SLOPE],
        clutter_db=values[CLUTTER],
        built_up_db=values[BUILT_UP],
        clutter_offsets_db={**project.tuning.clutter_offsets_db, **offsets_db},
        shadowing_db=min(max(spread_db, limits.low), limits.high),
        rule_version=project.tuning.rule_version,
    )
    propagation = replace(project.propagation, diffraction_weight=values[WEIGHT])
    options = {
        "intercept_db": tuning.intercept_db,
        "slope_db": tuning.slope_db,
        "diffraction_weight": propagation.diffraction_weight,
        "clutter_offsets_db": dict(tuning.clutter_offsets_db),
        "shadowing_db": tuning.shadowing_db,
        "rule_version": tuning.rule_version,
    }
    if law.by_default.any():
        options |= {"clutter_db": tuning.clutter_db, "built_up_db": tuning.built_up_db}
    return replace(without_rule_notices(project), tuning=tuning, propagation=propagation), options
