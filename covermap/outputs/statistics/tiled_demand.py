"""The demand that a changing map covers. What the cells of a tile weigh is worked out once.

Its regions get no figures, and are only checked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from covermap.common.arrays import Bools, Floats, Window
from covermap.engine.incremental.tiled_map import MapTile, Square, TiledMap, window_of
from covermap.engine.job.prepare import Job
from covermap.errors import Notice
from covermap.inputs.features import read_regions
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.statistics.demand import open_demand
from covermap.outputs.statistics.polygons import outline
from covermap.outputs.statistics.regions import RegionSums
from covermap.outputs.statistics.report import extent_notices, has_fixed_extent


class DemandFigures(NamedTuple):
    covered: float
    total: float
    notices: Sequence[Notice]


class _Sums(NamedTuple):
    covered: float
    mapped: float
    beyond_cells: int


class TiledDemand:
    def __init__(self) -> None:
        self._basis: object = None
        self._area = Window(0, 0, 0, 0)  # for which the demand is open
        self._amounts: dict[Square, tuple[Window, Floats, Bools | None]] = {}  # with the cells beyond a raster
        self._sums: dict[int, _Sums] = {}  # by the serial of a tile

    def figures(self, tiled: TiledMap) -> DemandFigures | None:
        """None if the project has no demand."""
        if tiled.job.project.service.demand is None:
            return None
        self._open_for(tiled)
        self._amounts = {square: own for square, own in self._amounts.items() if square in tiled.tiles}
        self._sums = {
            tile.serial: self._sums.get(tile.serial) or self._sums_of(square, tile, tiled.side)
            for square, tile in sorted(tiled.tiles.items())
        }
        sums = self._sums.values()
        if not any(own.mapped for own in sums):  # a run refuses demand that lies beside its map
            open_demand(tiled.job.project.service, Canvas.of(tiled.job.setup.frame))
        mapped_cells = sum(tile.totals.cells["mapped"] for tile in tiled.tiles.values())
        notices = [*self._demand.notices, *extent_notices(sum(own.beyond_cells for own in sums), mapped_cells)]
        return DemandFigures(sum(own.covered for own in sums), self._total, notices)

    def _sums_of(self, square: Square, tile: MapTile, side: int) -> _Sums:
        window, amounts, beyond = self._amounts_in(square, side)
        part, is_mapped = tile.window.within(window), ~np.isnan(tile.rasters["signal"])
        return _Sums(
            float(amounts[part].sum(dtype=float, where=tile.rasters["best_server"] > 0)),
            float(amounts[part].sum(dtype=float, where=is_mapped)),
            0 if beyond is None else int(np.count_nonzero(beyond[part] & is_mapped)),
        )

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

    def _amounts_in(self, square: Square, side: int) -> tuple[Window, Floats, Bools | None]:
        if square not in self._amounts:
            window = window_of(square, side).overlap(self._area)
            assert window
            on_canvas = Window(window.row - self._area.row, window.col - self._area.col, *window.shape)
            amounts, beyond = self._demand.in_cells(on_canvas).astype(np.float32), self._demand.beyond(on_canvas)
            self._amounts[square] = window, amounts, beyond if beyond.any() else None
        return self._amounts[square]


class CheckedRegions:
    def __init__(self) -> None:
        self._basis: object = None

    def notices(self, job: Job) -> Sequence[Notice]:
        """Those of their file. Like a run, it refuses regions of which none touches the map."""
        service = job.project.service
        if service.regions is None:
            return ()
        if (basis := [value for name, value in vars(service).items() if name.startswith("regions")]) != self._basis:
            self._regions, self._basis = read_regions(service), basis
            self._tree = shapely.STRtree(self._regions.shapes)
        canvas = Canvas.of(job.setup.frame)
        if not self._tree.query(outline(canvas), "intersects").size:
            RegionSums(self._regions, canvas, None)  # which words the refusal
        return self._regions.notices
