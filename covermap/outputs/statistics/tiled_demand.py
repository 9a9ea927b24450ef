"""The demand that a changing map covers. What the cells of a tile weigh is worked out once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covermap.common.arrays import Floats, Window
from covermap.engine.incremental.tiled_map import Square, TiledMap, window_of
from covermap.errors import Notice
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.statistics.demand import open_demand
from covermap.outputs.statistics.report import has_fixed_extent


class DemandFigures(NamedTuple):
    covered: float
    total: float
    notices: Sequence[Notice]


class TiledDemand:
    def __init__(self) -> None:
        self._basis: object = None
        self._area = Window(0, 0, 0, 0)  # for which the demand is open
        self._amounts: dict[Square, tuple[Window, Floats]] = {}
        self._covered: dict[int, float] = {}  # by the serial of a tile

    def figures(self, tiled: TiledMap) -> DemandFigures | None:
        """None if the project has no demand."""
        if tiled.job.project.service.demand is None:
            return None
        self._open_for(tiled)
        self._amounts = {square: own for square, own in self._amounts.items() if square in tiled.tiles}
        covered = {}
        for square, tile in sorted(tiled.tiles.items()):
            if tile.serial not in self._covered:
                window, amounts = self._amounts_in(square, tiled.side)
                is_covered = tile.rasters["best_server"] > 0
                self._covered[tile.serial] = amounts[tile.window.within(window)].sum(dtype=float, where=is_covered)
            covered[tile.serial] = self._covered[tile.serial]
        self._covered = covered
        return DemandFigures(float(sum(covered.values())), self._total, self._demand.notices)

    def _open_for(self, tiled: TiledMap) -> None:
        """With room for the map to grow, unless its extent is what the total is taken of."""
        project, frame = tiled.job.project, tiled.frame
        is_fixed = has_fixed_extent(project)
        settings = [value for name, value in vars(project.service).items() if name.startswith("demand")]
        basis = settings, frame, tiled.side, is_fixed and tiled.window
        if basis == self._basis and self._area.holds(tiled.window):
            return
        area = tiled.window if is_fixed or frame.resampled else tiled.window.grown(max(tiled.window.shape) // 2)
        demand = open_demand(project.service, Canvas(frame.crs, frame.transform_at(area), Window(0, 0, *area.shape)))
        self._total = demand.total(is_fixed)
        self._demand, self._basis, self._area, self._amounts = demand, basis, area, {}

    def _amounts_in(self, square: Square, side: int) -> tuple[Window, Floats]:
        if square not in self._amounts:
            window = window_of(square, side).overlap(self._area)
            assert window
            on_canvas = Window(window.row - self._area.row, window.col - self._area.col, *window.shape)
            self._amounts[square] = window, self._demand.in_cells(on_canvas).astype(np.float32)
        return self._amounts[square]
