"""Turns pairs of sectors and receivers into walks, in batches whose terrain fits the memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from covermap.backends.sampling import surrounding_at
from covermap.backends.scene import POSITION_STEPS, Mast
from covermap.backends.structs import WALK
from covermap.backends.walks import (
    BLOCK,
    BLOCK_FLOATS,
    BLOCK_ROW,
    TerrainBlocks,
    Walks,
    blocks_near,
    cut_blocks,
    pairs_of,
)
from covermap.common.arrays import Array, Bools, Floats, Ints, Progress, Window
from covermap.common.threads import in_threads
from covermap.engine.job.scene_builder import SceneBuilder
from covermap.physics.default_rule import FOREWATER_M
from covermap.physics.link import SHORTEST_PATH_M, Plane, Surrounding

BLOCKS_IN_A_READ = 32
MOST_TABLE_BLOCKS = 1 << 20
FEW_PATHS = 2048  # more are lumped together by where their ends lie, to find their blocks
MARGIN_POSTS = 2
SURROUNDINGS_POSTS = 256  # the side of a square whose surroundings are worked out together
PAIRS_AT_ONCE = 1 << 17


class BlockReader:
    """Reads the blocks that paths cross. `budget_bytes` bounds those that it keeps, unless one path crosses more."""

    def __init__(self, scene_builder: SceneBuilder, budget_bytes: float, threads: int) -> None:
        self._scene_builder, self._threads = scene_builder, threads
        self._most = max(int(budget_bytes / (4 * BLOCK_FLOATS * len(scene_builder.planes) + BLOCK**2)), 1)
        self._slots: dict[tuple[int, int], int] = {}
        self._planes: dict[Plane, Array] = {plane: np.empty((0, BLOCK_FLOATS), "f4") for plane in scene_builder.planes}
        self._classes: Array = np.empty((0, BLOCK, BLOCK), np.uint8)
        # The land cover this far from an end has a say in its surroundings.
        smoothing, self._around_posts = scene_builder.smoothing, 0
        if smoothing:
            self._around_posts = smoothing.margin_posts + int(1.2 * FOREWATER_M / scene_builder.step.step_m)

    def scenes(
        self, ends: Floats, reading: Progress, paths: Ints | None = None
    ) -> Iterator[tuple[Ints, TerrainBlocks]]:
        """Paths with the terrain that holds them. `ends` is [(mast's row and column, receiver's), paths] in posts."""
        paths = np.arange(ends.shape[1]) if paths is None else paths
        own = ends[:, paths]
        reach = self._around_posts + 2 * BLOCK
        (top, left), (bottom, right) = own.min(axis=1).reshape(2, 2).min(0), own.max(axis=1).reshape(2, 2).max(0)
        window = Window(int(top), int(left), int(bottom - top), int(right - left)).grown(reach).coarsened(BLOCK)
        # Paths whose ends lie within a block of one another would gain nothing by parting.
        spread = np.ptp(own, axis=1)
        if (together := spread.max() < BLOCK) or window.cells <= MOST_TABLE_BLOCKS:
            needed = self._needed(window, own)
            if together or needed.sum() <= self._most:
                del own
                yield paths, self._load(window, needed, reading)
                return
        first = own[spread.argmax()] < own[spread.argmax()].min() + spread.max() / 2
        del own
        yield from self.scenes(ends, reading, paths[first])
        yield from self.scenes(ends, reading, paths[~first])

    def surroundings(self, blocks: TerrainBlocks, row: Floats, col: Floats) -> Floats:
        """[`Surrounding`, places]. The places lie near the ends of the paths that `blocks` was read for."""
        smoothing, values = self._scene_builder.smoothing, np.empty((len(Surrounding), len(row)))
        assert smoothing
        side = max(SURROUNDINGS_POSTS, 16 * smoothing.posts_per_node)
        square = (row // side).astype(np.int64) * (1 << 32) + (col // side).astype(np.int64)
        order = np.argsort(square)
        for at in np.split(order, np.flatnonzero(np.diff(square[order])) + 1):
            rows, cols = row[at], col[at]
            posts = Window(int(rows.min()), int(cols.min()), int(np.ptp(rows)), int(np.ptp(cols))).grown(2)
            nodes = smoothing.nodes_to_read(posts)
            read = nodes.scaled(smoothing.posts_per_node)
            sums = smoothing.sums(blocks.classes_over(read), partial(blocks.plane_over, read))
            around = smoothing.surroundings(nodes, sums)
            values[:, at] = [surrounding_at(around, kind, rows, cols) for kind in Surrounding]
        return values

    def _needed(self, window: Window, ends: Floats) -> Bools:
        margin = MARGIN_POSTS
        if ends.shape[1] > FEW_PATHS:
            lump = BLOCK // 2
            origin = BLOCK * np.array([[window.row], [window.col]] * 2)
            shape = (2 * window.height, 2 * window.width) * 2
            lumps = np.sort(np.ravel_multi_index(tuple(((ends - origin) / lump).astype(np.int64)), shape))
            lumps = lumps[np.diff(lumps, prepend=-1) > 0]
            ends, margin = origin + lump * (np.array(np.unravel_index(lumps, shape)) + 0.5), margin + lump // 2
        needed = blocks_near(window, ends[:2], ends[2:], margin)
        for end in (ends[:2], ends[2:]) if self._around_posts else ():
            needed |= blocks_near(window, end, end, margin + self._around_posts)
        return needed

    def _load(self, window: Window, needed: Bools, reading: Progress) -> TerrainBlocks:
        keys = [(row + window.row, col + window.col) for row, col in np.argwhere(needed).tolist()]
        missing = [key for key in keys if key not in self._slots]
        if len(self._slots) + len(missing) > len(self._classes):
            self._make_room(keys, len(missing))
        new = {key: slot for slot, key in enumerate(missing, len(self._slots))}
        runs: list[Window] = []
        for row, col in missing:
            last = runs[-1] if runs else None
            if last and (last.row, last.col + last.width) == (row, col) and last.width < BLOCKS_IN_A_READ:
                runs[-1] = Window(row, last.col, 1, last.width + 1)
            else:
                runs.append(Window(row, col, 1, 1))
        unknown = in_threads(lambda run: self._read(run, new[run.row, run.col]), runs, self._threads, reading)
        self._scene_builder.check_codes(sum(unknown, Counter()), len(missing) * BLOCK_ROW**2)
        self._slots |= new
        slots = np.full(window.shape, -1, np.int32)
        slots[needed] = [self._slots[key] for key in keys]
        planes = {plane: posts[: len(self._slots)] for plane, posts in self._planes.items()}
        builder = self._scene_builder
        return TerrainBlocks(window, slots, planes, self._classes, builder.longest_stride, builder.step.clutter_gap)

    def _make_room(self, keys: list[tuple[int, int]], added: int) -> None:
        """In new arrays, so that the `TerrainBlocks` given out before stay as they were."""
        kept = self._slots
        if len(kept) + added > self._most:
            kept = {key: kept[key] for key in keys if key in kept}
        size = max(len(kept) + added, min(2 * len(self._classes), self._most))

        def moved(old: Array) -> Array:
            array = np.empty((size, *old.shape[1:]), old.dtype)
            if kept:
                old.take(list(kept.values()), 0, array[: len(kept)], "clip")
            return array

        for plane in self._planes:
            self._planes[plane] = moved(self._planes[plane])
        self._classes, self._slots = moved(self._classes), {key: slot for slot, key in enumerate(kept)}

    def _read(self, run: Window, slot: int) -> Counter[int]:
        posts = Window(BLOCK * run.row, BLOCK * run.col, BLOCK_ROW, BLOCK * run.width + 1)
        ground, slots = self._scene_builder.read(self._scene_builder.posts.at(posts)), slice(slot, slot + run.width)
        for plane, values in ground.planes.items():
            self._planes[plane][slots] = cut_blocks(values)
        classes = ground.classes
        self._classes[slots] = 0 if classes is None else classes[:-1, :-1].reshape(BLOCK, -1, BLOCK).swapaxes(0, 1)
        return ground.unknown_codes


@dataclass(frozen=True)
class Receivers:
    """Arrays with an entry for each walk."""

    row: Floats  # in posts
    col: Floats
    east_m: Floats  # from its mast
    north_m: Floats
    ground_m: Floats | float  # NaN for that of the nearest post
    height_m: Floats | float


class Walker:
    """For any of these masts, which count in cells. It keeps the terrain that it has read, within a budget."""

    def __init__(self, scene_builder: SceneBuilder, masts: Sequence[Mast], budget_bytes: float, threads: int) -> None:
        self._scene_builder, self._reader = scene_builder, BlockReader(scene_builder, budget_bytes, threads)
        self._on_posts = cache(lambda at: masts[at].on_posts(scene_builder.step.spacing))
        places = [(beam.id, at, place) for at, mast in enumerate(masts) for place, beam in enumerate(mast.beams)]
        ids, mast_at, beam_at = np.array(places, int).reshape(-1, 3).T
        # By sector id: its mast's place among the masts, and its own among that mast's beams.
        self.mast_of: Ints = np.full(ids.max(initial=0) + 1, -1, np.int32)
        self.beam_of: Ints = self.mast_of.copy()
        self.mast_of[ids], self.beam_of[ids] = mast_at, beam_at

    def batches(
        self, sector_id: Ints, first_pair: Ints, receivers: Receivers, reading: Progress
    ) -> Iterator[tuple[Ints, Walks]]:
        """Walks, with the places of their pairs in `sector_id`. There, those of each walk begin at `first_pair`.

        `reading` is told how far each read of terrain has come.
        """
        rows = np.zeros(len(first_pair), WALK)
        rows["mast"], rows["first_pair"] = self.mast_of[sector_id[first_pair]], first_pair
        rows["pairs"] = np.diff(first_pair, append=len(sector_id))
        ends = np.empty((4, len(rows)))
        masts, place = self._used(rows["mast"])
        ends[:2] = np.array([(mast.row, mast.col) for mast in masts])[place].T
        for end, axis, places in zip(ends[2:], ("row", "col"), (receivers.row, receivers.col), strict=True):
            end[:] = np.round(places * POSITION_STEPS) / POSITION_STEPS
            rows[f"post_{axis}"], rows[f"{axis}_offset"] = np.round(end), end - np.round(end)
        rows["length_m"] = length_m = np.maximum(np.hypot(receivers.east_m, receivers.north_m), SHORTEST_PATH_M)
        rows["east"], rows["north"] = receivers.east_m / length_m, receivers.north_m / length_m
        rows["ground_m"], rows["height_m"] = receivers.ground_m, receivers.height_m
        del receivers, length_m, place
        for walks, blocks in self._reader.scenes(ends, reading):
            for at in np.split(walks, np.flatnonzero(np.diff(rows["pairs"][walks].cumsum() // PAIRS_AT_ONCE)) + 1):
                part = rows[at]
                pairs = pairs_of(part)
                part["first_pair"] = part["pairs"].cumsum() - part["pairs"]
                masts, part["mast"] = self._used(part["mast"])
                self._stand(part, blocks, masts, ends[:, at])
                yield pairs, Walks(blocks, masts, part, self.beam_of[sector_id[pairs]])

    def _used(self, mast: Ints) -> tuple[list[Mast], Ints]:
        """Those of the masts that occur, counting in posts, and each entry's place among them."""
        used = np.bincount(mast) > 0
        return [self._on_posts(at) for at in np.flatnonzero(used).tolist()], (used.cumsum() - 1)[mast]

    def _stand(self, rows: Array, blocks: TerrainBlocks, masts: Sequence[Mast], ends: Floats) -> None:
        """Fill in what the terrain says of the ends."""
        post = rows["post_row"], rows["post_col"]
        rows["clutter_class"] = blocks.classes_at(*post)
        np.copyto(rows["ground_m"], blocks.at_posts(Plane.GROUND, *post), where=np.isnan(rows["ground_m"]))
        around = rows["surroundings"]
        if not self._scene_builder.smoothing:
            around[:] = -1
            return
        # Buildings count around each end. Water counts a little way in from it, which tells the way a shore faces.
        inward = np.minimum(FOREWATER_M / rows["length_m"], 0.5) * (ends[2:] - ends[:2])
        own = np.array([(mast.row, mast.col) for mast in masts]).T
        places = np.hstack([ends[:2] + inward, ends[2:] - inward, ends[2:], own])
        values = self._reader.surroundings(blocks, places[0], places[1])
        near_mast, near_receiver, at_receiver, at_mast = np.split(values.T, len(rows) * np.arange(1, 4))
        around[..., 0], around[..., 1] = at_mast[rows["mast"]], at_receiver
        water = Surrounding.WATER
        around[:, water, 0], around[:, water, 1] = near_mast[:, water], near_receiver[:, water]
