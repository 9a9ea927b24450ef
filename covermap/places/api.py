"""From a project and a list of places to the table of their signals. Nothing here prints."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np

from covermap.common.arrays import Progress
from covermap.common.schema import Spec, problem_with
from covermap.common.threads import part_of
from covermap.engine.job.prepare import Job, prepare
from covermap.engine.job.resources import ResourceOptions, Resources
from covermap.engine.paths.pairs import Tracer
from covermap.engine.paths.receivers import serve
from covermap.engine.paths.verdicts import USUAL_MAX_POLE_M
from covermap.engine.service.fixed_links import is_fixed_link
from covermap.errors import InputError
from covermap.inputs.arguments import public
from covermap.inputs.places import Places, PlaceSource, read_places
from covermap.inputs.tables import TableOptions
from covermap.outputs.storage.columns import OutputColumn, rows_of
from covermap.outputs.storage.folder import Folder, open_folder
from covermap.outputs.storage.ownership import SUMMARY
from covermap.outputs.summary import features_summary
from covermap.places import files, findings
from covermap.places.samples import measure, sample
from covermap.project.project import Project

_MAX_POLE = Spec("number", "", 0.1, 100, hint="It is in metres above the ground.")


@dataclass(frozen=True)
class Points:
    """What `points` found.

    Attributes:
        folder: Where it was written, or None.
        summary: The content of summary.json.
        rows, lines, gaps: The rows of points.csv, lines.csv and gaps.csv. An empty cell is None.
    """

    folder: Path | None
    summary: dict[str, Any]
    lines: list[dict[str, Any]]
    gaps: list[dict[str, Any]]
    _columns: Mapping[str, OutputColumn] = field(repr=False, compare=False)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return rows_of(self._columns)


@public
def points(
    project: Project,
    at: PlaceSource,
    folder: str | Path | None = None,
    *,
    column: Mapping[str, str] | None = None,
    ignore_column: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
    skip_bad_rows: bool = False,
    max_pole_m: float | None = None,
    overwrite: bool = False,
    plot: bool = True,
    progress: Progress | None = None,
    **resources: Unpack[ResourceOptions],
) -> Points:
    """Find the strongest sector at each place and along each line, with its signal, direction and clearance.

    The places of a fixed link also get a verdict: clear, a pole of some height, or no.

    Args:
        project: From `load_project`.
        at: A file in any format of a site list, or pairs of latitude and longitude, or dicts with `lat`, `lon` and
            perhaps `height_m`, `gain_dbi` and keys of your own.
        folder: Where to write. Without it nothing is written.
        column, ignore_column, sheet, encoding, crs, skip_bad_rows: For `at`, what `[site_list]` is for a site list.
        max_pole_m: The highest that an antenna may be raised above the ground, 20 by default. With it, any kind of
            receiver gets verdicts.
        overwrite: Replace an earlier result.
        plot: Draw the pictures.
        progress: Called with the finished share, 0 to 1. An exception from it stops the work.
        **resources: As for `run`, without `workers` and `scheduler`.

    Returns:
        The `Points`.

    Raises:
        InputError: The places, the terrain or an argument cannot be used.
        DownloadError, BackendError: Terrain cannot be fetched, or the backend cannot run.
        OutputError: The folder cannot be written, or a file is in the way.
    """
    table = table_options(column=column or {}, ignore_column=ignore_column, sheet=sheet, encoding=encoding, crs=crs)
    work = PointsRun.reading(project, at, table, skip_bad_rows, max_pole_m, Resources.of(resources))
    return work.finish(None if folder is None else Path(folder), overwrite, plot, progress or (lambda _: None))


def table_options(**stated: Any) -> TableOptions:
    return TableOptions(**stated, prefix="--at-", crs_option="--at-crs")


class PointsRun:
    """Checks its input on construction; `finish` then does the long work. `at` is the file of the places."""

    def __init__(
        self, job: Job, places: Places, max_pole_m: float | None, resources: Resources, at: object = None
    ) -> None:
        self.job, self.places, self._resources, self._at = job, places, resources, at
        self._started, self.samples = time.perf_counter(), sample(places, job.path_step_m)
        self._max_pole_m = self._highest_pole_m(max_pole_m)

    @classmethod
    def reading(
        cls,
        project: Project,
        at: PlaceSource,
        table: TableOptions,
        skip_bad_rows: bool,
        max_pole_m: float | None,
        resources: Resources,
    ) -> Self:
        started = time.perf_counter()
        if resources.on_cluster:
            raise InputError("Points are computed on one machine. Leave out workers and scheduler.")
        if max_pole_m is not None and (problem := problem_with("max_pole_m", max_pole_m, _MAX_POLE)):
            raise InputError(problem)
        places = read_places(at, project.receiver, table, skip_bad_rows)
        work = cls(prepare(project), places, max_pole_m, resources, at)
        work._started = started
        return work

    def _highest_pole_m(self, stated_m: float | None) -> float | None:
        """None for a list that gets no verdicts. Nobody puts up poles along a road."""
        addresses = self.samples.row[(self.samples.line == 0) & ~np.isnan(self.samples.lat)]
        if not len(addresses):
            return None
        if stated_m is not None:
            return float(stated_m)
        gain_dbi = float(np.median(self.places.gain_dbi[addresses]))
        return USUAL_MAX_POLE_M if is_fixed_link(self.job.project, self.job.sectors.values(), gain_dbi) else None

    def finish(self, path: Path | None, overwrite: bool, plot: bool, progress: Progress) -> Points:
        if path is None:
            return self._compute(None, plot, progress)
        reads = [self.job.project, self._at if isinstance(self._at, str | Path) else None]
        with open_folder(path, overwrite, kind="points", reads=reads) as folder:
            folder.claim([*files.file_names(bool(self.places.lines), plot), SUMMARY])
            result = self._compute(folder, plot, progress)
            folder.publish(result.summary)
        return result

    def _compute(self, folder: Folder | None, plot: bool, progress: Progress) -> Points:
        job, places, samples = self.job, self.places, self.samples
        receivers = samples.lat, samples.lon, places.height_m[samples.row], places.gain_dbi[samples.row]
        tracing = part_of(progress, 0, 0.6 if folder else 1)
        service = serve(Tracer(job, self._resources), *receivers, self._max_pole_m, tracing)
        figures, traced_s = service.figures, time.perf_counter() - self._started
        lines = measure(places, samples, figures["covered"], service.off_terrain, figures["signal_dbm"])
        notices = [*job.notices, *places.notices, *service.notices, *findings.cautions(job, places, samples, service)]
        columns = files.columns_of(job, places, samples, service)
        summary = features_summary("points", job, service.backend, notices) | job.conditions.record
        heights_m = places.height_m[np.isfinite(places.height_m)]  # a skipped row has none
        if (heights_m != job.project.receiver.height_m).any():
            summary["receiver_heights_m"] = [float(heights_m.min()), float(heights_m.max())]
        summary["points"] = findings.counts(samples, service)
        if lines.rows:
            summary["lines"] = lines.figures
        if service.verdicts:
            summary["verdicts"] = findings.verdict_counts(samples, service, service.verdicts)
        if folder:
            served = files.ServedPlaces(job, samples, service, columns, lines)
            served.write(folder.staging, summary, plot, part_of(progress, 0.6, 0.4))
        total_s = time.perf_counter() - self._started
        summary["timings_s"] = {"paths": round(traced_s, 3), "total": round(total_s, 3)}
        progress(1.0)
        return Points(folder.path if folder else None, summary, lines.rows, lines.gaps, columns)
