"""A tile's cells from the path losses that earlier walks left, so that only new paths are walked."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from covermap.backends import packing
from covermap.backends.losses import Fold, FoldsLosses, PathLosses
from covermap.backends.scene import Cells, Mast, Wanted
from covermap.common.arrays import Progress, Window
from covermap.engine.incremental.terrain import HeldScene, HeldTerrain


class Walks(dict[Hashable, PathLosses]):
    """Those of one tile, by `paths_of` their masts."""

    @cached_property
    def nbytes(self) -> int:
        return sum(losses.nbytes for losses in self.values())


def paths_of(mast: Mast, radius_m: float) -> Hashable:
    """All that a mast's path losses depend on: neither its antennas nor their powers."""
    carriers = tuple((carrier.model, carrier.frequency_mhz, carrier.time_percent) for carrier in mast.carriers)
    place = mast.row, mast.col, mast.lat, mast.ground_m, mast.height_m, *mast.east_m, *mast.north_m
    return place, mast.reach, radius_m, carriers


@dataclass(frozen=True)
class RememberingScene:
    """A `LoadedScene` for one tile, with the same bits. `used` gains the walks it takes from `earlier` or makes."""

    scene: HeldScene
    terrain: HeldTerrain
    backend: FoldsLosses
    earlier: Walks
    used: Walks

    def cover(self, masts: Sequence[Mast], window: Window, wanted: Wanted, progress: Progress) -> Cells:
        masts = packing.masts_reaching(masts, window, self.scene.window)
        if not masts:
            return Cells(window, wanted)
        if not wanted.channels:  # the nearest go first, and leave the others little to do
            middle = window.row + window.height / 2, window.col + window.width / 2
            masts.sort(key=lambda mast: math.dist(middle, (mast.row, mast.col)))
        losses = [self._losses(mast, window, wanted, progress) for mast in masts]
        return self.backend.fold(Fold(masts, losses, window, wanted, self.terrain.physics, self.terrain.spacing))

    def _losses(self, mast: Mast, window: Window, wanted: Wanted, progress: Progress) -> PathLosses:
        radius_m, reached = max(map(wanted.reach_m, mast.beams)), mast.window.overlap(window)
        assert reached
        key = paths_of(mast, radius_m)
        losses = self.used.get(key) or self.earlier.get(key)
        if not (losses and losses.window.holds(reached)):
            losses = PathLosses.walk(self.scene.loaded, mast, radius_m, reached, progress)
        self.used[key] = losses
        return losses
