"""What a mast's walk finds whatever its antennas and powers, and the tables with which kernels/losses.h maps that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from covermap.backends import packing
from covermap.backends.scene import UNKNOWN_M, Beam, Cells, LoadedScene, Mast, Scene, Wanted
from covermap.backends.structs import PATH_LOSSES
from covermap.common.arrays import Array, Progress, Window
from covermap.physics.setup import Physics


@dataclass(frozen=True)
class PathLosses:
    """Of the paths from one mast to the cells of a window."""

    window: Window
    elevation_slope: Array  # of the ray that leaves the mast
    loss_db: Array  # [carrier, row, col]; `UNKNOWN_M` beyond the radius, and where terrain is unknown
    flags: Array  # likewise

    @classmethod
    def walk(cls, loaded: LoadedScene, mast: Mast, radius_m: float, window: Window, progress: Progress) -> "PathLosses":
        """For all the mast's carriers in one walk."""
        carriers = [
            replace(carrier, beams=[Beam(1, 0.0, radius_m, group=group)]) for group, carrier in enumerate(mast.carriers)
        ]
        wanted = Wanted(path_loss=True, elevation=True, groups=len(carriers))
        cells, shape = loaded.cover([replace(mast, carriers=carriers)], window, wanted, progress), (-1, *window.shape)
        assert cells.elevation_slope is not None and cells.path_loss_db is not None
        cells.path_loss_db[cells.server == 0] = UNKNOWN_M
        slope = cells.elevation_slope.reshape(shape)[0].copy()
        return cls(window, slope, cells.path_loss_db.reshape(shape), cells.flags.reshape(shape))

    @property
    def nbytes(self) -> int:
        return self.elevation_slope.nbytes + self.loss_db.nbytes + self.flags.nbytes


@dataclass(frozen=True)
class Fold:
    """Each mast has its losses wherever it reaches the window. Sums need them in the order of `masts_reaching`."""

    masts: Sequence[Mast]
    losses: Sequence[PathLosses]
    window: Window
    wanted: Wanted
    physics: Physics
    spacing: int  # of the scene that was walked

    def pack(self, place: Callable[[Array], int]) -> tuple[Array, Array]:
        """A `Job` but for the planes of its cells, and its `PathLosses`. `place` gives an array's address."""
        around = Window.around([self.window, *(mast.cell for mast in self.masts)])
        scene = Scene(around, {}, None, 1, self.spacing)
        job = packing.pack_job(scene, self.physics, self.window, self.wanted)
        for name, table in vars(packing.pack_masts(self.masts, self.physics, scene, self.wanted)).items():
            packing.point(job, name, place(table))
        rows = [
            (
                *(own.window.row - around.row, own.window.col - around.col, *own.window.shape),
                *map(place, (own.elevation_slope, own.loss_db, own.flags)),
            )
            for own in self.losses
        ]
        return job, np.array(rows, PATH_LOSSES)


@runtime_checkable
class FoldsLosses(Protocol):
    """The compiled backends do. The reference has its losses in float64, so the kept ones would change its bits."""

    def fold(self, work: Fold) -> Cells:
        """What `LoadedScene.cover` gives for these masts, on the calling thread. The window is a small one."""
