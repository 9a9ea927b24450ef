"""Coarse looks at the terrain under a whole job: to download it, and so that its faults show before the long work."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from covermap.common.arrays import Bools, Progress, Window
from covermap.common.threads import Workers, in_threads
from covermap.engine.job.prepare import Job
from covermap.engine.tiling.notices import refuse_absent
from covermap.engine.tiling.totals import Totals
from covermap.errors import InputError
from covermap.terrain.grids.grid import WGS84, Grid
from covermap.terrain.rasters.sampling import Coordinates
from covermap.terrain.source import MosaicStack

PREVIEW_CELLS = 250_000
REMOTE_PREVIEW_CELLS = 40_000  # which are read in many more pieces
CODES_PREVIEW_CELLS = 40_000  # a wrong legend shows at once, and the run itself finds a rare code
LARGE_MAP_CELLS = 30_000_000
PIECE_CELLS = 64
FETCH_CELLS = 1_000_000
FETCH_EVERY_M = 250.0  # much less than a block of any raster


def fetch_terrain(job: Job) -> None:
    """Download what lies within the radii in one go, where the tiles would ask for it bit by bit."""
    if not (stacks := _remote_stacks(job)):
        return
    whole = _mapped_window(job)
    coarse, reached = _coarse(job, whole, max(math.sqrt(whole.cells / FETCH_CELLS), FETCH_EVERY_M // job.cell_m))
    lat, lon = coarse.lat_lon(*np.argwhere(reached).T.astype(float))
    for stack in stacks:
        stack.fetch_under(Coordinates(WGS84, lon[None], lat[None]))


def preview(job: Job) -> Totals:
    """Counts of coarse cells within the radii: "mapped" is all of them, beside the marks of the terrain."""
    scene_builder, totals = job.setup.scene_builder, Totals()
    whole, remote = _mapped_window(job), bool(_remote_stacks(job))
    coarse, reached = _coarse(job, whole, math.sqrt(whole.cells / (REMOTE_PREVIEW_CELLS if remote else PREVIEW_CELLS)))
    pieces = coarse.window.split(PIECE_CELLS, PIECE_CELLS)
    if remote:
        fetch_terrain(job)
        # What lies beyond the radii would have to be downloaded for this look alone.
        pieces = [part for piece in pieces for part in _rectangles(piece, reached[piece.within(coarse.window)])]
    for piece in pieces:
        if (inside := reached[piece.within(coarse.window)]).any():
            ground = scene_builder.read(coarse.at(piece))
            totals.cells.update({name: int((mask & inside).sum()) for name, mask in ground.marks.items()})
            totals.cells.update(mapped=int(inside.sum()), read=piece.cells)
            totals.unknown_codes.update(ground.unknown_codes)
            if "absent" in ground.marks:
                row, col = np.argwhere(ground.marks["absent"] & inside).T
                totals.note_absent(*coarse.lat_lon(row + float(piece.row), col + float(piece.col)))
    scene_builder.check_codes(totals.unknown_codes, totals.cells["read"])
    refuse_absent(job, totals)
    return totals


@contextmanager
def watching(job: Job, groups: int, threads: int, progress: Progress) -> Iterator[Progress]:
    """Refuses missing terrain and unknown land-cover codes that a run would meet only late.

    It looks on entry. Only the land cover of a large map is looked at beside the first tiles, and the progress that
    this gives then raises what has been found.
    """
    terrain, looked = job.project.terrain, None

    def watched(share: float) -> None:
        if looked and looked.done():
            looked.result()
        progress(share)

    # A single group reads all its land cover first anyway.
    codes = groups > 1 and terrain.clutter is not None and terrain.unknown_clutter == "error"
    with Workers() as looker:
        if terrain.missing == "error" or (codes and _remote_stacks(job)):
            preview(job)
        elif codes and _mapped_window(job).cells > LARGE_MAP_CELLS:
            looked = looker.submit(_preview_codes, job, 1)
        elif codes:
            _preview_codes(job, threads)
        yield watched


def _preview_codes(job: Job, threads: int) -> None:
    scene_builder, whole = job.setup.scene_builder, _mapped_window(job)
    land_cover = scene_builder.land_cover
    assert land_cover
    coarse, reached = _coarse(job, whole, math.sqrt(whole.cells / CODES_PREVIEW_CELLS))
    pieces = coarse.window.split(PIECE_CELLS, PIECE_CELLS)
    pieces = [piece for piece in pieces if reached[piece.within(coarse.window)].any()]
    unknown = in_threads(lambda piece: Counter(land_cover.read(coarse.at(piece)).unknown), pieces, threads)
    scene_builder.check_codes(sum(unknown, Counter()), sum(piece.cells for piece in pieces))


def _remote_stacks(job: Job) -> list[MosaicStack]:
    readers = job.setup.scene_builder.dem, job.setup.scene_builder.land_cover, job.setup.scene_builder.buildings
    held = (value for reader in readers if reader for value in vars(reader).values())
    return [stack for stack in held if isinstance(stack, MosaicStack) and stack.is_remote]


def _mapped_window(job: Job) -> Window:
    frame = job.setup.frame
    whole = Window.around(mast.window for mast in job.masts).overlap(frame.on_lattice(frame.window))
    if whole is None:
        raise InputError("No site reaches the map. Check bounds and radius_km.")
    return whole


def _coarse(job: Job, whole: Window, least_step: float) -> tuple[Grid, Bools]:
    """A grid of every so many cells, and which of them are within a radius."""
    # An odd step puts each coarse centre on a real cell's, so nothing is found here that the run would not find.
    step, lattice = math.ceil(least_step) | 1, job.setup.scene_builder.lattice
    size = lattice.cell_size
    corner = lattice.x0 + whole.col * size, lattice.y0 - whole.row * size
    window = Window(0, 0, max(whole.height // step, 1), max(whole.width // step, 1))
    return Grid(lattice.crs, size * step, *corner, window), _reached(job, whole, window, step)


def _rectangles(piece: Window, inside: Bools) -> Iterator[Window]:
    """The cells that are inside, as runs along a row. Equal runs of neighbouring rows are joined."""
    tops: dict[tuple[int, int], int] = {}
    for row, cells in enumerate(np.pad(inside, ((0, 1), (1, 1)))):
        edges = np.flatnonzero(cells[1:] != cells[:-1]).tolist()
        runs = {run: tops.pop(run, row) for run in zip(edges[::2], edges[1::2], strict=True)}
        for (left, right), top in tops.items():
            yield Window(piece.row + top, piece.col + left, row - top, right - left)
        tops = runs


def _reached(job: Job, whole: Window, window: Window, step: int) -> Bools:
    reached = np.zeros(window.shape, bool)
    rows = whole.row + step // 2 + step * np.arange(window.height, dtype=float)
    cols = whole.col + step // 2 + step * np.arange(window.width, dtype=float)
    for mast in job.masts:
        down = slice(*np.searchsorted(rows, [mast.row - mast.reach, mast.row + mast.reach]))
        across = slice(*np.searchsorted(cols, [mast.col - mast.reach, mast.col + mast.reach]))
        if not reached[down, across].all():
            reached[down, across] |= np.hypot(*mast.offset_m(rows[down, None], cols[across])) <= mast.radius_m
    return reached
