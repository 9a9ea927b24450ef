"""From the planes of a tile to its maps and their totals: by the backend's kernels, or in NumPy as their reference."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from covermap.backends.choice import Backend
from covermap.backends.layers import FLAG_BITS, SERVED, TOTALS, Finished, Finishing
from covermap.backends.structs import MOST_MARKS, ROW_PIECE
from covermap.common.arrays import Array, Floats, Window
from covermap.common.threads import in_threads
from covermap.engine.service.layers import Derivation
from covermap.engine.tiling.tiles import BLOCK_CELLS
from covermap.engine.tiling.totals import PIECE_CELLS, Spread, Totals, parabola_weights
from covermap.terrain.grids.frame import Frame
from covermap.terrain.grids.geodesy import cell_area_m2

UNITS_PER_CELL = 2**32  # areas are summed in whole numbers, of which the largest cell has this many
_MARK = "mark:"
_RIVALS = ("server", "second_server", "second_dbm")


def in_frame(frame: Frame, block: Window, computed: Window, planes: Mapping[str, Array]) -> dict[str, Array]:
    """The planes over a block of the frame. Cells that were not computed are zero, which means no server."""
    taken = {name: np.zeros(block.shape, values.dtype) for name, values in planes.items()}
    if frame.resampled:
        row, col = frame.nearest_cells(block)
        row, col = row - computed.row, col - computed.col
        inside = (row >= 0) & (row < computed.height) & (col >= 0) & (col < computed.width)
        for name, values in planes.items():
            taken[name][inside] = values[row[inside], col[inside]]
    elif common := (on_lattice := frame.on_lattice(block)).overlap(computed):
        for name, values in planes.items():
            taken[name][common.within(on_lattice)] = values[common.within(computed)]
    return taken


def finish_maps(
    frame: Frame,
    derivation: Derivation,
    window: Window,
    computed: Window,
    planes: Mapping[str, Array],
    backend: Backend,
    threads: int,
) -> tuple[dict[str, Array], Totals]:
    """For a window of the frame, from planes over the cells `computed` of the lattice."""
    blocks = window.split(BLOCK_CELLS, PIECE_CELLS)
    top, left, height, width = np.array([(block.row, block.col, *block.shape) for block in blocks]).T[..., None, None]
    marks = np.array([0, 0.5, 1])
    row, col = np.broadcast_arrays(top - 0.5 + height * marks[:, None], left - 0.5 + width * marks)
    cell_km2 = np.nan_to_num(cell_area_m2(frame.crs, frame.transform, row, col)) / 1e6

    in_block = partial(in_frame, frame, computed=computed, planes=planes)
    if frame.resampled:
        tile, held = window, window
        taken = {name: np.empty(window.shape, values.dtype) for name, values in planes.items()}
        for block, part in zip(blocks, in_threads(in_block, blocks, threads), strict=True):
            for name, values in part.items():
                taken[name][block.within(window)] = values
    else:
        tile, held, taken = frame.on_lattice(window), computed, dict(planes)
    unit_km2 = (float(cell_km2.max()) or 1) / UNITS_PER_CELL
    masks = {name.removeprefix(_MARK): taken.pop(name) for name in list(taken) if name.startswith(_MARK)}

    pieces, total = _pieces(window, blocks, cell_km2 / unit_km2), Totals()
    if "second_server" in taken and (common := held.overlap(tile)):
        rows_km2 = np.empty((window.height, -(-window.width // PIECE_CELLS), 3))
        rows_km2[pieces["row"], pieces["col"] // PIECE_CELLS] = pieces["area"] * unit_km2
        for band in common.split(BLOCK_CELLS, common.width):  # which stays in the cache
            server, second, second_dbm = (taken[name][band.within(held)] for name in _RIVALS)
            is_shared, (rows, cols) = derivation.conditions.reaches(second, second_dbm), band.within(tile)
            total.shared.count(server, second, is_shared, rows_km2[rows], cols.start)
    if derivation.conditions.is_uniform:  # the kernels know one level
        work = Finishing(derivation.formulas, tile, held, taken, masks, pieces)
        if finished := backend.finish(work):
            return finished.layers, replace(_totals(work, finished, unit_km2), shared=total.shared)

    rasters = {name: np.empty(window.shape, derivation.dtype(name)) for name in derivation.derived}

    def in_numpy(index: int) -> Totals:
        part, totals = in_block(blocks[index]), Totals()
        layers = derivation.derive(part)
        for name, values in layers.items():
            rasters[name][blocks[index].within(window)] = values
        totals.count(part, layers, cell_km2[index])
        return totals

    for totals in in_threads(in_numpy, range(len(blocks)), threads):
        total.add(totals)
    return rasters, total


def _pieces(window: Window, blocks: Sequence[Window], areas: Floats) -> Array:
    """The rows of the blocks. `areas` is [block, 3, 3]: that of a cell at its corners, sides and middle."""
    parts = []
    for block, marks in zip(blocks, areas, strict=True):
        part, rows = np.zeros(block.height, ROW_PIECE), np.arange(block.height)
        part["row"], part["col"], part["cols"] = block.row - window.row + rows, block.col - window.col, block.width
        left, middle, right = np.einsum("ir,ij->jr", parabola_weights((rows + 0.5) / block.height), marks)
        slope, bend = 4 * middle - 3 * left - right, 2 * (left + right - 2 * middle)
        part["area"] = np.column_stack([left, slope / block.width, bend / block.width**2])
        parts.append(part)
    return np.concatenate(parts, dtype=ROW_PIECE)


def _totals(work: Finishing, finished: Finished, unit_km2: float) -> Totals:
    counts = finished.counts.view(np.int64)
    summed = dict(zip(TOTALS, counts[: len(TOTALS)].tolist(), strict=True))
    marked, served = counts[len(TOTALS) :][: len(work.marks)], counts[len(TOTALS) + MOST_MARKS :].reshape(-1, SERVED)
    ids = np.flatnonzero(served[:, 0])
    cells, flagged = served[ids, 0], served[:, -FLAG_BITS:]
    totals = Totals(*(unit_km2 * summed[f"{name}_area"] for name in ("mapped", "sea", "covered_sea")))
    totals.served_km2 = dict(zip(ids.tolist(), (unit_km2 * served[ids, 1]).tolist(), strict=True))
    totals.cells.update({name: summed[f"{name}_cells"] for name in ("mapped", "unknown", "partial")})
    totals.cells.update(dict(zip(work.marks, marked.tolist(), strict=True)), covered=int(cells.sum()))
    totals.out_of_range.update({(id_, 1 << bit): int(flagged[id_, bit]) for id_, bit in np.argwhere(flagged).tolist()})
    for name, (count, total, squares, low, high) in zip(
        work.spread_layers, finished.spreads.transpose(1, 2, 0), strict=True
    ):
        sums = float(total.sum()), float(squares.sum()), float(low.min()), float(high.max())
        totals.spreads[name] = Spread(int(count.sum()), *sums) if count.any() else Spread()
    totals.spreads["best_server"] = Spread()
    if ids.size:
        moments = float((cells * ids.astype(float)).sum()), float((cells * ids.astype(float) ** 2).sum())
        totals.spreads["best_server"] = Spread(int(cells.sum()), *moments, float(ids[0]), float(ids[-1]))
    return totals
