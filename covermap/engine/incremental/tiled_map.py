"""The layers of a map in square tiles, as they stand after one change. Later ones share the tiles that stay."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, product
from typing import TypeAlias

import numpy as np

from covermap.common.arrays import Array, Bools, Window
from covermap.engine.job.prepare import Job
from covermap.engine.service.layers import LAYERS
from covermap.engine.tiling.totals import Totals
from covermap.terrain.grids.frame import Frame

Square: TypeAlias = tuple[int, int]
"""The row and the column of a tile, among the tiles."""

_serials = count()


@dataclass(frozen=True, eq=False)
class MapTile:
    window: Window  # the part of its square that may be served
    rasters: Mapping[str, Array]
    sea: Bools | None
    totals: Totals
    serial: int = field(default_factory=_serials.__next__)  # no other tile has it


def steady_frame(frame: Frame) -> tuple[Frame, Window]:
    """One whose cells keep their numbers when the map grows, and the window that the map has in it."""
    if frame.resampled:
        return frame, frame.window
    return Frame.of(frame.grid.at(Window(0, 0, 1, 1))), frame.grid.window


def squares_of(window: Window, side: int) -> Iterator[Square]:
    squares = window.coarsened(side)
    return product(range(squares.row, squares.row + squares.height), range(squares.col, squares.col + squares.width))


def window_of(square: Square, side: int) -> Window:
    return Window(*square, 1, 1).scaled(side)


@dataclass(frozen=True)
class TiledMap:
    """Rows and columns are those of `frame`, a `steady_frame`."""

    job: Job
    frame: Frame
    window: Window
    side: int  # of a tile, in cells
    tiles: Mapping[Square, MapTile]
    pending: Collection[Square] = ()  # those that have yet to be computed

    def squares_under(self, window: Window) -> list[Square]:
        inside = window.overlap(self.window)
        return list(squares_of(inside, self.side)) if inside else []

    def layer(self, name: str, window: Window, every: int = 1) -> Array:
        blank = np.array(LAYERS[name].nodata, self.job.setup.derivation.dtype(name))
        return self.mosaic(window, lambda tile: tile.rasters[name], blank, every)

    def mosaic(self, window: Window, values_of: Callable[[MapTile], Array], blank: Array, every: int = 1) -> Array:
        """The tiles' values, and `blank` where there is none. The window is on a lattice of every so many cells."""
        values = np.full(window.shape, blank)
        for tile in filter(None, map(self.tiles.get, self.squares_under(window.scaled(every)))):
            first_row, first_col = -tile.window.row % every, -tile.window.col % every
            own = values_of(tile)[first_row::every, first_col::every]
            held = Window((tile.window.row + first_row) // every, (tile.window.col + first_col) // every, *own.shape)
            if common := held.overlap(window):
                values[common.within(window)] = own[common.within(held)]
        return values
