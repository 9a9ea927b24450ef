"""One pass over a run's finished maps, for demand, regions and holes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Progress, Window
from covermap.common.threads import in_threads
from covermap.engine.tiling.run import Run
from covermap.errors import Notice
from covermap.inputs.features import read_regions
from covermap.outputs.statistics.canvas import Block, Canvas
from covermap.outputs.statistics.demand import open_demand
from covermap.outputs.statistics.holes import Holes, Pieces, find_pieces
from covermap.outputs.statistics.regions import RegionSums
from covermap.outputs.storage.text import write_csv
from covermap.project.project import Project

Read = Callable[[str, Window], Array]
"""A window of the run's raster of that name."""

_BLOCKS_PER_THREAD = 4  # held at a time
_NOTICED_SHARE = 0.01  # of the mapped cells


def has_fixed_extent(project: Project) -> bool:
    """Whether the user has said which area matters. If so, shares are of what lies in it."""
    return project.map.bounds is not None or project.map.like is not None


def extent_notices(beyond_cells: int, mapped_cells: int) -> Iterator[Notice]:
    if (share := beyond_cells / max(mapped_cells, 1)) > _NOTICED_SHARE:
        facts = f"{share:.0%} of the mapped area lies outside the demand raster, and counts as having no demand."
        yield Notice("demand-extent", facts, "If there is some, give a raster that reaches further.", beyond_cells)


class Statistics:
    """Checks its files on construction. `gather` follows the run, and comes before `add_to` and `write`."""

    def __init__(self, run: Run) -> None:
        self._run, self._canvas = run, Canvas.of(run.job.setup.frame)
        service = run.job.project.service
        self._demand = None if service.demand is None else open_demand(service, self._canvas)
        run.further_notices += self._demand.notices if self._demand else []
        self._total = self._demand.total(has_fixed_extent(run.job.project)) if self._demand else 0.0
        self._regions: RegionSums | None = None
        if service.regions is not None:
            polygons = read_regions(service)
            run.further_notices += polygons.notices
            self._regions = RegionSums(polygons, self._canvas, self._demand)
        self._served = np.zeros(max(run.job.sectors) + 1)  # demand by id; at 0, that in the holes
        # By id: the sum of its users' rates if each had the sector alone.
        rated = self._demand and "throughput" in run.job.setup.derivation.names
        self._rates_mbps = np.zeros(len(self._served)) if rated else None
        self._cells: Counter[str] = Counter()
        self._hole_count, self._hole_rows, self._region_rows = 0, list[dict[str, Any]](), list[dict[str, Any]]()

    def gather(self, read: Read, progress: Progress) -> None:
        started, run, holes = time.perf_counter(), self._run, Holes(self._canvas)
        blocks = self._canvas.blocks(task.window for task in run.schedule.tasks if not task.per_sector)
        threads = min(run.resources.local_threads, 4)
        for start in range(0, len(blocks), _BLOCKS_PER_THREAD * threads):
            batch = blocks[start : start + _BLOCKS_PER_THREAD * threads]
            for pieces, mapped, server, demand, beyond in in_threads(lambda b: self._look(b, read), batch, threads):
                holes.add(pieces)
                self._cells.update(mapped=int(np.count_nonzero(mapped)), beyond=beyond)
                if demand is not None:
                    self._served += np.bincount(server[mapped], demand[mapped], len(self._served))
                if demand is not None and self._rates_mbps is not None and (served := server > 0).any():
                    rates_mbps = demand[served] * read("throughput", pieces.block.window)[served]
                    self._rates_mbps += np.bincount(server[served], rates_mbps, len(self._served))
                if self._regions:
                    self._regions.add(pieces.block, mapped, server > 0, demand)
            progress((start + len(batch)) / len(blocks))
        self._hole_count, self._hole_rows = holes.finish()
        if self._regions:
            self._region_rows = self._regions.rows()
            run.further_notices += self._regions.notices(self._region_rows)
        run.further_notices += extent_notices(self._cells["beyond"], self._cells["mapped"])
        run.seconds["statistics"] += time.perf_counter() - started

    def _look(self, block: Block, read: Read) -> tuple[Pieces, Bools, Array, Floats | None, int]:
        mapped, server = ~np.isnan(read("signal", block.window)), read("best_server", block.window)
        demand, beyond = None, 0
        if self._demand and (self._regions or mapped.any()):
            demand = self._demand.in_cells(block.window)
            beyond = int(np.count_nonzero(self._demand.beyond(block.window) & mapped))
        return find_pieces(block, mapped & (server == 0), demand), mapped, server, demand, beyond

    def add_to(self, summary: dict[str, Any], servers: list[dict[str, Any]]) -> None:
        summary["holes"] = {"count": self._hole_count, "listed": len(self._hole_rows)}
        if not self._demand:
            return
        covered, mapped = float(self._served[1:].sum()), float(self._served.sum())
        figures = {
            "total_demand": self._total,
            "mapped_demand": mapped,
            "covered_demand": covered,
            "covered_demand_share": covered / self._total,
        }
        summary.update({name: round(value, 6) for name, value in figures.items()})
        for row in servers:
            row["demand"] = round(float(self._served[row["id"]]), 6)
            if self._rates_mbps is not None:
                # Its users get equal shares of the time, and none more than all of it.
                users = float(self._served[row["id"]])
                mean_mbps = float(self._rates_mbps[row["id"]]) / users if users else None
                row["throughput_mbps"] = mean_mbps and float(f"{mean_mbps:.5g}")
                row["rate_per_user_mbps"] = mean_mbps and float(f"{mean_mbps / max(users, 1):.5g}")

    def write(self, folder: Path) -> None:
        columns = ["rank", "lat", "lon", "area_km2", "demand", "cells"]
        if not self._demand:
            columns.remove("demand")
        write_csv(folder / "holes.csv", columns, self._hole_rows)
        if self._regions:
            write_csv(folder / "regions.csv", list(self._region_rows[0]), self._region_rows)
