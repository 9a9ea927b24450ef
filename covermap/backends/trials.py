"""Coverage from stored path losses, for any aim of the antennas: what a backend is given for kernels/trials.h.

Rows and columns are those of the map's lattice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from covermap.backends.losses import PathLosses
from covermap.backends.packing import pack_sectors
from covermap.backends.scene import Beam, LoadedScene, Mast, Wanted
from covermap.backends.structs import QUERY, SENDER, STORED_PATHS, TRIAL_NETWORK
from covermap.common.arrays import Array, Floats, Ints, Progress, Window

ALIGNED_CELLS = 16  # a window begins and ends on a multiple of this many columns
HEAVIEST = 1 << 19  # weights are whole numbers up to this
MOST_TRIALS = 512  # in one query
NO_PATH_DB = 1e30
WEIGHT, ELEVATION_SLOPE, FIRST_LOSS = range(3)  # the planes of a `StoredPaths`
# An aim is four changes to a beam: three in degrees, and the power in dB.
AZIMUTH, MECHANICAL_TILT, ELECTRICAL_TILT, POWER = range(4)


def aligned(window: Window) -> Window:
    col = window.col // ALIGNED_CELLS * ALIGNED_CELLS
    return replace(window, col=col, width=-(-(window.col + window.width - col) // ALIGNED_CELLS) * ALIGNED_CELLS)


class StoredPaths:
    """A mast's paths to the cells of an aligned window: what each cell weighs, the angle, and each carrier's loss."""

    def __init__(self, mast: Mast, window: Window) -> None:
        self.mast, self.window = mast, window
        self.planes: Array = np.zeros((FIRST_LOSS + len(mast.carriers), *window.shape), np.float32)
        self.planes[FIRST_LOSS:] = NO_PATH_DB

    @staticmethod
    def bytes_for(mast: Mast, window: Window) -> int:
        """With the plane of powers that the kernels keep for each sector."""
        times = len({carrier.time_percent for carrier in mast.carriers})
        return 4 * (FIRST_LOSS + len(mast.carriers) + times * len(mast.beams)) * window.cells

    def walk(self, loaded: LoadedScene, window: Window, progress: Progress) -> None:
        """Fill in the paths to a part of the window, for all carriers in one walk."""
        losses = PathLosses.walk(loaded, self.mast, self.mast.radius_m, window, progress)
        planes, walked = self.planes[(slice(None), *window.within(self.window))], losses.loss_db[0] < NO_PATH_DB / 2
        np.copyto(planes[ELEVATION_SLOPE], losses.elevation_slope, where=walked)
        np.copyto(planes[FIRST_LOSS:], losses.loss_db, where=walked)


@dataclass(frozen=True, slots=True)
class Sender:
    """A sector, and what a cell needs of it to count as covered."""

    beam: Beam
    mast: int  # its place in `TrialNetwork.stored`
    carrier: int  # among those of that mast
    interfering_carrier: int  # another, where interference has its own percentage of time
    channel: int  # its place in `TrialNetwork.coupling`
    service_class: int = -1  # each is judged at its strongest sender. An interferer has none.
    covered_dbm: float = 0.0
    answered_dbm: float = -np.inf  # the signal from which the uplink works; it moves with the sector's power
    least_sinr_db: float = -np.inf
    noise_mw: float = 0.0
    is_in_network: bool = False  # its class is a single-frequency network, whose sum has to reach `covered_dbm`

    @property
    def least_dbm(self) -> float:
        """What it has to deliver by itself, whatever its power."""
        return -NO_PATH_DB if self.is_in_network else self.covered_dbm


@dataclass(frozen=True)
class TrialNetwork:
    stored: Sequence[StoredPaths]
    senders: Sequence[Sender]  # mast by mast
    # [interferer's channel, server's channel]: the share of a power that interferes. None where that does not count.
    coupling: Floats | None

    @cached_property
    def near(self) -> list[Array]:
        """For each mast, those whose windows meet its own."""
        corners = np.array([(paths.window.row, paths.window.col) for paths in self.stored])
        ends = corners + [paths.window.shape for paths in self.stored]
        return [
            np.flatnonzero(((corners < end) & (ends > corner)).all(axis=1)).astype(np.int32)
            for corner, end in zip(corners, ends, strict=True)
        ]


class Trials(Protocol):
    """A network whose senders all begin with an aim of zeros."""

    def aim(self, sender: int, aim: Floats) -> None: ...

    def covered(self, sender: int, aims: Floats, first: int = 0, step: int = 1) -> Ints:
        """For each of [n, 4] aims of a sender, the covered weight in its mast's window. Its aim stays as it was.

        Only every `step`th row counts, from row `first` on.
        """


class PackedTrials:
    """A network's tables for the `native` and `cuda` backends, in which every sender has yet to radiate.

    `place` puts an array where the kernels can read it, `reserve` makes room for that many floats, and both return the
    address there.
    """

    def __init__(self, network: TrialNetwork, place: Callable[[Array], int], reserve: Callable[[int], int]) -> None:
        self._network = network
        senders = network.senders
        self._unchanged = np.zeros(len(senders), SENDER)
        channels = Wanted(channels=list({sender.beam.channel for sender in senders}), loaded=True)
        self._unchanged["sector"], patterns = pack_sectors([paths.mast for paths in network.stored], channels)
        self._unchanged["sector"]["channel"] = [sender.channel for sender in senders]
        self._unchanged["loss_plane"] = [FIRST_LOSS + sender.carrier for sender in senders]
        self._unchanged["interfering_plane"] = [FIRST_LOSS + sender.interfering_carrier for sender in senders]
        self._unchanged["sector"]["group"] = [sender.service_class for sender in senders]
        self._unchanged["least_dbm"] = [max(sender.least_dbm, sender.answered_dbm) for sender in senders]
        self._unchanged["network_mw"] = [10 ** (own.covered_dbm / 10) if own.is_in_network else 0 for own in senders]
        self._unchanged["least_sinr"] = [10 ** (sender.least_sinr_db / 10) for sender in senders]
        self._unchanged["noise_mw"] = [sender.noise_mw for sender in senders]
        self._unchanged["power_mw"] = [reserve(network.stored[sender.mast].window.cells) for sender in senders]
        self._unchanged["interfering_mw"] = [
            power_mw
            if sender.interfering_carrier == sender.carrier
            else reserve(network.stored[sender.mast].window.cells)
            for sender, power_mw in zip(senders, self._unchanged["power_mw"].tolist(), strict=True)
        ]
        self.senders = self._unchanged.copy()
        tables = self._stored([place(paths.planes) for paths in network.stored]), self.senders, patterns
        coupling = np.zeros((1, 1)) if network.coupling is None else network.coupling
        addresses = map(place, (*tables, np.ascontiguousarray(coupling, np.float32)))
        self.network = np.array([(*addresses, 0 if network.coupling is None else len(coupling))], TRIAL_NETWORK)
        masts = np.array([sender.mast for sender in senders])
        self.queries = np.zeros(len(senders), QUERY)
        self.queries["mast"], self.queries["sender"] = masts, np.arange(len(senders))
        of_mast = np.split(self._unchanged["sector"]["group"], np.flatnonzero(np.diff(masts)) + 1)
        classes = [np.unique(np.concatenate([of_mast[mast] for mast in near.tolist()])) for near in network.near]
        for first, count, lists in (("near", "nears", network.near), ("groups", "group_count", classes)):
            joined, counts = np.concatenate(lists), np.array([len(own) for own in lists])
            self.queries[first] = place(joined) + joined.itemsize * (np.cumsum(counts) - counts)[masts]
            self.queries[count] = counts[masts]

    def _stored(self, addresses: Sequence[int]) -> Array:
        rows, first = [], 0
        for paths, address in zip(self._network.stored, addresses, strict=True):
            mast, window = paths.mast, paths.window
            place = window.row, window.col, *window.shape, mast.row - window.row, mast.col - window.col
            rows.append((*place, mast.east_m, mast.north_m, first, len(mast.beams), address))
            first += len(mast.beams)
        return np.array(rows, STORED_PATHS)

    def aimed(self, index: int, aims: Floats) -> Array:
        """A sender's row for each of [n, 4] aims."""
        sender = self._network.senders[index]
        antenna, rows = sender.beam.antenna, self._unchanged[index : index + 1].repeat(len(aims))
        sectors = rows["sector"]
        azimuth_deg = antenna.azimuth_deg + aims[:, AZIMUTH]
        tilt_rad = np.radians(antenna.mechanical_tilt_deg + aims[:, MECHANICAL_TILT])
        sectors["azimuth_deg"] = azimuth_deg
        sectors["azimuth_sin"], sectors["azimuth_cos"] = np.sin(turn := np.radians(azimuth_deg)), np.cos(turn)
        sectors["tilt_sin"], sectors["tilt_cos"] = np.sin(tilt_rad), np.cos(tilt_rad)
        sectors["electrical_tilt_deg"] = antenna.electrical_tilt_deg + aims[:, ELECTRICAL_TILT]
        sectors["level_dbm"] = sender.beam.level_dbm + aims[:, POWER]
        rows["least_dbm"] = np.maximum(sender.least_dbm, sender.answered_dbm + aims[:, POWER])
        return rows
