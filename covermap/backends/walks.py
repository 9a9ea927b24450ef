"""Pairs of sectors and receivers as a backend takes them, and as the structs of kernels/pair_path.h."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, reduce

import numpy as np

from covermap.backends import packing
from covermap.backends.scene import Mast, Scene
from covermap.backends.structs import CARRIER, PAIR_JOB
from covermap.common.arrays import Array, Bools, Floats, Ints, Window
from covermap.physics.catalogue import MODELS
from covermap.physics.link import Plane, Terms
from covermap.physics.setup import Physics

BLOCK = 128  # steps along a side. A block also has the first row and column of the next, to interpolate toward.
BLOCK_ROW = BLOCK + 1
BLOCK_FLOATS = BLOCK_ROW**2 + 16**2 + 4**2 + 1  # the posts, then the three levels of their pyramid

PAIR_VALUES = (*(term.name for term in fields(Terms)), "rx_elevation_slope", "antenna_loss_db", "known")
CLEARANCE_VALUES = ("fresnel_share", "needed_rx_height_m")
# The kernels that take walks, with the values that each gives for a pair.
TRACE, CLEAR = "trace_walks", "clear_walks"
VALUES = {TRACE: PAIR_VALUES, CLEAR: CLEARANCE_VALUES}
MOST_EXACT_HEIGHTS = 256  # with more, a model's coefficients are those of the nearest centimetre: 0.015 dB at most


@dataclass(frozen=True)
class TerrainBlocks:
    """The square blocks of terrain that some paths cross, laid out as kernels/pair_path.h reads them.

    Rows and columns are of posts, unless they are said to be of blocks.
    """

    window: Window  # of blocks
    slots: Ints  # over `window`: each block's place in the arrays, or -1 for one that is not needed
    planes: Mapping[Plane, Floats]  # [slots, BLOCK_FLOATS] float32
    classes: Array  # [slots, BLOCK, BLOCK] uint8
    longest_stride: int  # as in a `Scene`
    clutter_gap: float

    def at_posts(self, plane: Plane, row: Ints, col: Ints) -> Floats:
        return np.asarray(self.planes[plane].reshape(-1).take(self._index(row, col)))

    def classes_at(self, row: Ints, col: Ints) -> Array:
        return np.asarray(self.classes[self._slot(row, col), row % BLOCK, col % BLOCK])

    def classes_over(self, posts: Window) -> Array:
        """Class 0 where there is no block."""
        return self._over(posts, self.classes)

    def plane_over(self, posts: Window, plane: Plane) -> Floats:
        """0 where there is no block."""
        return self._over(posts, self.planes[plane][:, : BLOCK_ROW**2].reshape(-1, BLOCK_ROW, BLOCK_ROW))

    def _over(self, posts: Window, by_slot: Array) -> Array:
        values = np.zeros(posts.shape, by_slot.dtype)
        held = posts.coarsened(BLOCK).overlap(self.window)
        for block in held.split(1, 1) if held else ():
            slot = self.slots[block.row - self.window.row, block.col - self.window.col]
            if slot >= 0 and (part := block.scaled(BLOCK).overlap(posts)):
                values[part.within(posts)] = by_slot[slot][part.within(block.scaled(BLOCK))]
        return values

    def sample(self, row: Floats, col: Floats) -> dict[Plane, Floats]:
        """Bilinear, in float64. A post without weight has no say, even if it is unknown."""
        top, left = np.floor(row), np.floor(col)
        down, right = row - top, col - left
        corner = self._index(top.astype(int), left.astype(int))
        weights = (1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right
        steps = 0, 1, BLOCK_ROW, BLOCK_ROW + 1
        return {
            plane: np.asarray(sum(posts.take(corner + step) * w for step, w in zip(steps, weights, strict=True)))
            for plane, posts in self.planes.items()
        }

    def _slot(self, row: Ints, col: Ints) -> Ints:
        return np.asarray(self.slots[row // BLOCK - self.window.row, col // BLOCK - self.window.col], np.intp)

    def _index(self, row: Ints, col: Ints) -> Ints:
        return np.asarray(self._slot(row, col) * BLOCK_FLOATS + row % BLOCK * BLOCK_ROW + col % BLOCK)


def cut_blocks(posts: Floats) -> Floats:
    """[blocks, BLOCK_FLOATS] from the posts of blocks that lie side by side."""
    count = posts.shape[1] // BLOCK
    lines = reduce(np.maximum, (posts[first : first + BLOCK : 8] for first in range(9)))
    levels = [reduce(np.maximum, (lines[:, first : first + count * BLOCK : 8] for first in range(9)))]
    for side in (4, 1):
        levels.append(levels[-1].reshape(side, 4, side * count, 4).max(axis=(1, 3)))
    blocks = np.empty((count, BLOCK_FLOATS), np.float32)
    for at, block in enumerate(blocks):
        block[: BLOCK_ROW**2].reshape(BLOCK_ROW, BLOCK_ROW)[:] = posts[:, at * BLOCK : at * BLOCK + BLOCK_ROW]
    blocks[:, BLOCK_ROW**2 :] = np.hstack(
        [level.reshape(len(level), count, -1).swapaxes(0, 1).reshape(count, -1) for level in levels]
    )
    return blocks


def blocks_near(window: Window, start: Floats, end: Floats, margin: float) -> Bools:
    """Over a window of blocks, those within `margin` rows and columns of any of the [(row, col), segments]."""
    origin = np.array([[window.row], [window.col]])
    (row, col), (end_row, end_col), margin = start / BLOCK - origin, end / BLOCK - origin, margin / BLOCK
    down = np.where(abs(end_row - row) < 1e-9, 1e-9, end_row - row)
    line, last = np.floor(np.minimum(row, end_row) - margin), np.floor(np.maximum(row, end_row) + margin)
    right, width = end_col - col, window.width + 1
    edges = np.zeros(window.height * width, np.int64)  # 1 where a stretch of a row of blocks begins, -1 after it
    while len(line):
        a, b = (col + right * np.clip((edge - row) / down, 0, 1) for edge in (line - margin, line + 1 + margin))
        np.add.at(edges, (line * width + np.floor(np.minimum(a, b) - margin)).astype(int), 1)
        np.add.at(edges, (line * width + np.floor(np.maximum(a, b) + margin)).astype(int) + 1, -1)
        more = line < last
        row, col, down, right, line, last = (values[more] for values in (row, col, down, right, line + 1, last))
    return np.asarray(edges.reshape(-1, width).cumsum(axis=1)[:, :-1] > 0)


@dataclass(frozen=True)
class Walks:
    """A walk is the path from one mast to one receiver. Its pairs are those of the mast's sectors that are wanted."""

    blocks: TerrainBlocks
    masts: Sequence[Mast]  # counting in posts
    rows: Array  # of `structs.WALK`
    beam: Ints  # [pairs] walk after walk, each sector's place in its mast's `beams`
    sight_only: bool = False  # `CLEAR` need not find the needed height, nor more than the sign of a share below 0

    def receivers(self) -> tuple[Floats, Floats]:
        """Their rows and columns."""
        rows = self.rows
        return rows["post_row"] + rows["row_offset"].astype(float), rows["post_col"] + rows["col_offset"].astype(float)


def pairs_of(rows: Array) -> Ints:
    """The places of the pairs of some walks."""
    counts = rows["pairs"]
    return np.asarray(np.repeat(rows["first_pair"] - (counts.cumsum() - counts), counts) + np.arange(counts.sum()))


def by_name(tables: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns of each kernel's [pairs, values]."""
    return {name: column for kernel in tables for name, column in zip(VALUES[kernel], tables[kernel].T, strict=True)}


def terms_in(values: Mapping[str, Array]) -> Terms:
    """From the `PAIR_VALUES`. A pair whose values are NaN has no flags."""
    terms = {term.name: values[term.name] for term in fields(Terms)}
    return Terms(**terms | {"flags": np.nan_to_num(values["flags"]).astype(int)})


def pack_walks(walks: Walks, physics: Physics) -> tuple[Array, dict[str, Array]]:
    """A `PairJob` with every field but the pointers, and the tables that those point to, apart from the planes."""
    blocks, job = walks.blocks, np.zeros(1, PAIR_JOB)
    job["row"], job["col"], job["cols"] = BLOCK * blocks.window.row, BLOCK * blocks.window.col, blocks.window.width
    job["longest_stride"], job["clutter_gap"] = blocks.longest_stride, blocks.clutter_gap
    job["sight_only"] = walks.sight_only
    job["settings"] = packing.pack_settings(at_height(physics, 0.0))
    tables = packing.pack_masts(walks.masts, physics, Scene(Window(0, 0, 1, 1), {}, None, 1))
    first_sector = tables.carriers["first_sector"][tables.masts["first_carrier"]]
    sector = np.repeat(first_sector[walks.rows["mast"]], walks.rows["pairs"]) + walks.beam
    carriers = tables.carriers
    carrier = np.repeat(np.arange(len(carriers)), carriers["sectors"])[sector]
    if (walks.rows["height_m"] != np.float32(physics.rx_height_m)).any():
        added, own = _for_heights(walks, physics, carrier)
        carriers, carrier = np.concatenate([carriers, added]), len(carriers) + own
    pairs = np.column_stack([sector, carrier]).astype(np.int32)
    slots = np.maximum(blocks.slots, 0).astype(np.int32)
    arrays = vars(tables) | {"carriers": carriers, "walks": walks.rows, "pairs": pairs, "slots": slots}
    return job, {name: np.ascontiguousarray(array) for name, array in arrays.items()}


@lru_cache(maxsize=8192)
def at_height(physics: Physics, rx_height_m: float) -> Physics:
    """Always the same object, for which `packing` keeps the carriers."""
    return replace(physics, rx_height_m=rx_height_m)


def _for_heights(walks: Walks, physics: Physics, carrier: Ints) -> tuple[Array, Ints]:
    """Carriers for the receivers' own heights, and each pair's place among them.

    One takes as long to work out as a hundred paths, so pairs share it wherever their heights make no difference.
    """
    uses = [(carrier.model, carrier.frequency_mhz, mast.height_m) for mast in walks.masts for carrier in mast.carriers]
    kinds = {kind: place for place, kind in enumerate(dict.fromkeys(use[:2] for use in uses))}
    kind = np.array([kinds[use[:2]] for use in uses])[carrier]
    # Most models leave the mast's height to the kernels. Masts whose carriers are alike then stand for one another.
    alike: dict[object, float] = {}
    keys = (use if MODELS[use[0]].reciprocal else packing.carrier_bytes(physics, *use) for use in uses)
    mast_m = np.array([alike.setdefault((use[:2], key), use[2]) for use, key in zip(uses, keys, strict=True)])[carrier]
    rx_m = np.repeat(walks.rows["height_m"], walks.rows["pairs"]).astype(float)
    if not physics.settings.terminal_clutter:  # the default rule's coefficients know only the lower antenna
        lower = np.array([MODELS[model].reciprocal for model, _ in kinds])[kind]
        rx_m = np.where(lower, np.minimum(mast_m, rx_m), rx_m)
        mast_m = np.where(lower, np.inf, mast_m)
    rx_heights_m, rx = np.unique(rx_m, return_inverse=True)
    if len(rx_heights_m) > MOST_EXACT_HEIGHTS:
        rx_heights_m, rx = np.unique(rx_m.round(2), return_inverse=True)
    mast_heights_m, mast = np.unique(mast_m, return_inverse=True)
    shape, names = (len(kinds), len(mast_heights_m), len(rx_heights_m)), list(kinds)
    wanted, place = np.unique(np.ravel_multi_index((kind, mast, rx), shape), return_inverse=True)
    rows = []
    for kind_at, mast_at, rx_at in zip(*np.unravel_index(wanted, shape), strict=True):
        height_m, rx_height_m = float(mast_heights_m[mast_at]), float(rx_heights_m[rx_at])
        height_m = height_m if np.isfinite(height_m) else rx_height_m
        rows.append(packing.carrier_bytes(at_height(physics, rx_height_m), *names[kind_at], height_m))
    return np.frombuffer(b"".join(rows), CARRIER), place
