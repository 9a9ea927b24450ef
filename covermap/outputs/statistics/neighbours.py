"""How sectors meet. neighbours.csv has those with which each one shares its area, and hands its users over to.

A sector overshoots where it serves ground that lies beyond another mast of its band.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Floats, Ints, Window, distinct
from covermap.engine.job.prepare import Job
from covermap.engine.service.spectra import Spectra
from covermap.engine.tiling.run import Run
from covermap.outputs.storage.text import csv_cell, csv_writer
from covermap.project.groups import ONE_SITE_M, bands_of
from covermap.terrain.grids.geodesy import ELLIPSOID

NEIGHBOURS = "neighbours.csv"
MOST_NEIGHBOURS = 32  # of a sector
_COLUMNS = ("id", "name", "rank", "neighbour_id", "neighbour", "shared_km2", "stronger_km2", "distance_km",
            "same_channel")  # fmt: skip
_ROWS_AT_ONCE = 5000

OVERSHOOTING_SHARE = 0.1
CONE_DEG = 30.0  # a mast is in the way within this angle of the direction
NEAREST_MASTS = 24
_DIRECTIONS = 72
_CELLS_PER_SECTOR, _FEWEST_CELLS = 400, 100_000  # that are looked at, on average and in all
_AT_ONCE = 200  # masts
_BLOCK_CELLS = 512


def write_neighbours(run: Run, folder: Path) -> None:
    if len(run.job.sectors) > 1:
        with csv_writer(folder / NEIGHBOURS) as add_rows:
            add_rows([_COLUMNS])
            for rows in _batches(run):
                add_rows(rows)


def _batches(run: Run) -> Iterator[Iterable[Sequence[str]]]:
    sectors, (server, second, areas_km2) = run.job.sectors, run.totals.shared.pairs()
    keys, pair = np.unique(np.append(server << 32 | second, second << 32 | server), return_inverse=True)
    shared_km2 = np.bincount(pair, np.tile(areas_km2, 2), len(keys)).round(6)
    stronger_km2 = np.bincount(pair[: len(server)], areas_km2, len(keys)).round(6)
    own, other = keys >> 32, keys & 0xFFFFFFFF
    order = np.lexsort((-shared_km2, own))
    rank = np.arange(len(keys)) - np.searchsorted(own, own) + 1
    order, rank = order[rank <= MOST_NEIGHBOURS], rank[rank <= MOST_NEIGHBOURS]
    names = {sector_id: csv_cell(sector.name) for sector_id, sector in sectors.items()}
    spectra, places = Spectra(run.job.project, sectors), np.zeros((2, max(sectors) + 1))
    places[:, list(sectors)] = np.transpose([(sector.lon, sector.lat) for sector in sectors.values()])
    for start in range(0, len(order), _ROWS_AT_ONCE):
        part, ranks = order[start : start + _ROWS_AT_ONCE], rank[start : start + _ROWS_AT_ONCE]
        (lon, lat), (to_lon, to_lat) = places[:, own[part]], places[:, other[part]]
        distances_km = np.divide(ELLIPSOID.inv(lon.tolist(), lat.tolist(), to_lon.tolist(), to_lat.tolist())[2], 1000)
        same = np.where(spectra.are_alike(spectra.channel[own[part]], spectra.channel[other[part]]), "true", "false")
        columns = own[part], ranks, other[part], shared_km2[part], stronger_km2[part], distances_km, same
        yield (
            (f"{a}", names[a], f"{number}", f"{b}", names[b], f"{shared:.6f}", f"{stronger:.6f}", f"{km:.3f}", alike)
            for a, number, b, shared, stronger, km, alike in zip(*(column.tolist() for column in columns), strict=True)
        )


def add_overshoot(job: Job, read: Callable[[str, Window], Array], servers: Sequence[dict[str, Any]]) -> None:
    """`read` gives a window of a raster. The rows of servers.csv gain their two columns."""
    shares = _shares(job, read).round(3)
    for row in servers:
        share = float(shares[row["id"]])
        row |= {"overshoot_share": share, "overshooting": share >= OVERSHOOTING_SHARE}


def _shares(job: Job, read: Callable[[str, Window], Array]) -> Floats:
    """By id. The lattice is conformal, so angles and ratios of distances on it are those on the ground."""
    frame, size = job.setup.frame, max(job.sectors) + 1
    bands = bands_of(sector.frequency_mhz for sector in job.sectors.values())
    numbers: dict[tuple[float, float, float], int] = {}  # of a mast in a band
    mast_of = np.zeros(size, int)
    for mast in job.masts:
        for carrier in mast.carriers:
            number = numbers.setdefault((bands[carrier.frequency_mhz][0], mast.row, mast.col), len(numbers))
            mast_of[[beam.id for beam in carrier.beams]] = number
    band, row, col = np.array(list(numbers)).T
    places, limits = col + 1j * row, np.empty((len(numbers), _DIRECTIONS), np.float32)
    for own_band in distinct(band):
        limits[band == own_band] = _limits(places[band == own_band], ONE_SITE_M / job.cell_m)
    served, beyond = np.zeros((2, size))
    step = max(math.isqrt(frame.window.cells // max(_CELLS_PER_SECTOR * len(job.sectors), _FEWEST_CELLS)), 1)
    for block in frame.window.split(_BLOCK_CELLS, _BLOCK_CELLS) if np.isfinite(limits).any() else ():
        top, left = -block.row % step, -block.col % step
        ids = read("best_server", block)[top::step, left::step]
        down, across = np.nonzero(ids)
        if not down.size:
            continue
        ids = ids[down, across]
        on_row, on_col = frame.cells_under(block.row + top + step * down, block.col + left + step * across)
        offsets = on_col + 1j * on_row - places[masts := mast_of[ids]]
        direction = np.rint(np.angle(offsets) * (_DIRECTIONS / (2 * np.pi))).astype(int)
        np.add.at(served, ids, 1.0)
        np.add.at(beyond, ids[np.abs(offsets) > limits[masts, direction]], 1.0)
    shares: Floats = beyond / np.maximum(served, 1)
    return shares


def _limits(places: Array, same_site: float) -> Array:
    """[mast, direction]: the distance to the nearest other mast that is in the way."""
    directions = np.exp(-2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS).astype(np.complex64)
    limits, nearest = np.empty((len(places), _DIRECTIONS), np.float32), _nearest(places)
    for start in range(0, len(places), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        offsets = (places[nearest[part]] - places[part, None]).astype(np.complex64)[..., None]
        distance = np.abs(offsets)
        ahead = offsets.real * directions.real - offsets.imag * directions.imag
        in_the_way = (distance > same_site) & (ahead >= distance * math.cos(math.radians(CONE_DEG)))
        limits[part] = np.where(in_the_way, distance, np.inf).min(axis=1)
    return limits


def _nearest(places: Array) -> Ints:
    """[mast, rank]: itself among them. Loading SciPy for its tree would take longer than this, and more memory."""
    count = min(NEAREST_MASTS + 1, len(places))
    nearest, parts = np.empty((len(places), count), int), [np.arange(len(places))]
    while parts:
        own = places[part := parts.pop()]
        if len(part) > 4 * count:
            along = own.real if np.ptp(own.real) > np.ptp(own.imag) else own.imag
            parts += np.array_split(part[np.argsort(along, kind="stable")], 2)
            continue
        # The part alone has enough masts within this distance of each of its own.
        reach = np.partition(np.abs(own - own[:, None]), count - 1, axis=1)[:, count - 1].max()
        near = np.flatnonzero(np.abs(places.real - own.real.mean()) <= np.ptp(own.real) + reach)
        near = near[np.abs(places.imag[near] - own.imag.mean()) <= np.ptp(own.imag) + reach]
        nearest[part] = near[np.argpartition(np.abs(places[near] - own[:, None]), count - 1, axis=1)[:, :count]]
    return nearest
