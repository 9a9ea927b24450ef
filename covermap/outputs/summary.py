"""What summary.json and servers.csv say."""

import time
from collections.abc import Iterable
from typing import Any

from covermap import __version__
from covermap.common.schema import specs
from covermap.engine.job.masts import model_of, radius_km_of
from covermap.engine.job.prepare import Job
from covermap.engine.service.recorded import has_several_levels
from covermap.engine.tiling.run import Run
from covermap.engine.tiling.totals import Totals
from covermap.errors import Notice, recorded
from covermap.inputs.project_file import settings_dict
from covermap.outputs.sites import LATER_FIELDS, passed_cells, passed_names
from covermap.outputs.statistics.canvas import Canvas
from covermap.project.sector import Sector

FORMAT = 1  # of a result folder
_LAND_KEYS = ("land_area_km2", "covered_land_area_km2")


def servers(run: Run) -> list[dict[str, Any]]:
    """A row for each sector on the map."""
    job, names = run.job, [name for name in specs(Sector) if name not in LATER_FIELDS]
    later = [name for name in LATER_FIELDS if any(getattr(sector, name) is not None for sector in job.sectors.values())]
    passed = passed_names(job.sectors.values())
    levels_dbm, has_levels = job.conditions.covered_dbm, has_several_levels(job.conditions.record)
    return [
        {"id": sector_id}
        | {name: getattr(sector, name) for name in names}
        | {
            "beamwidth_deg": None if sector.azimuth_deg is None or sector.pattern else sector.beamwidth_deg,
            "pattern": sector.pattern and sector.pattern.path,
            "radius_km": radius_km_of(sector, job.project),
            "model": model_of(sector, job.project),
            "ground_m": round(job.ground_m[sector_id], 2),
            "area_km2": round(run.totals.served_km2.get(sector_id, 0.0), 6),
        }
        | {name: getattr(sector, name) for name in later}
        | passed_cells(sector, passed)
        | ({"covered_from_dbm": round(float(levels_dbm[sector_id]), 4)} if has_levels else {})
        for sector_id, sector in job.sectors.items()
    ]


def summary(run: Run) -> dict[str, Any]:
    job, totals = run.job, run.totals
    frame, derivation = job.setup.frame, job.setup.derivation
    layers = {name: run.schedule.targets[name].layer for name in derivation.names}
    return {
        "format": FORMAT,
        "version": __version__,
        "backend": "+".join(sorted(run.backends_used)),
        "settings": settings_dict(job.project),
        "sectors": len(job.sectors),
        "list_columns": list(passed_names(job.sectors.values()).values()),
        "grid": Canvas.of(frame).record | {"resampled": frame.resampled},
        "path_step_m": job.path_step_m,
        "walk": "radials" if "native" in run.backends_used and not job.setup.physics.exact_paths else "exact",
        **derivation.conditions.record,
        "shadowing_db": derivation.conditions.threshold.spread_db,
        "margins_db": derivation.conditions.threshold.margins_by_kind,
        **areas(totals),
        "covered_cells": totals.cells["covered"],
        "mapped_cells": totals.cells["mapped"],
        "layers": {
            name: {"unit": layer.unit, "description": layer.description}
            | (totals.spreads[name].statistics() if name in totals.spreads else {})
            for name, layer in layers.items()
        },
        **recorded(run.notices),
        "credits": job.credits,
        "tiles": {"size": run.schedule.tile_cells, "count": len(run.schedule.tasks), "resumed": run.resumed_tasks},
        "timings_s": timings_s(run),
        "models": job.models,
    }


def areas(totals: Totals) -> dict[str, float]:
    return {
        "covered_area_km2": round(sum(totals.served_km2.values()), 6),
        "mapped_area_km2": round(totals.mapped_km2, 6),
        **{key: round(km2, 6) for key, km2 in zip(_LAND_KEYS, totals.land_km2 or (), strict=False)},
    }


def features_summary(kind: str, job: Job, backend: str, notices: Iterable[Notice]) -> dict[str, Any]:
    """What that of `network` and that of `points` have in common."""
    return {
        "format": FORMAT,
        "kind": kind,
        "version": __version__,
        "backend": backend,
        "settings": settings_dict(job.project),
        "models": job.models,
        "path_step_m": job.path_step_m,
        **recorded(notices),
        "credits": job.credits,
    }


def timings_s(run: Run) -> dict[str, float]:
    total = {"total": time.perf_counter() - run.started}
    return {stage: round(seconds, 3) for stage, seconds in (dict(run.seconds) | total).items()}
