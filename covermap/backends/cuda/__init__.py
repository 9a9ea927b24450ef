"""The `cuda` backend: the .cu files of kernels/, compiled and launched by CuPy."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, closing

from covermap.backends import reference
from covermap.backends.cuda.install import WorkerRank, import_cupy
from covermap.backends.layers import Finished, Finishing
from covermap.backends.losses import Fold
from covermap.backends.scene import Cells, LoadedScene, Scene
from covermap.backends.trials import TrialNetwork, Trials
from covermap.backends.walks import Walks
from covermap.common.arrays import Floats, Progress
from covermap.physics.setup import Physics


class CudaBackend:
    """Opening it compiles a few small kernels, so whatever keeps it from running is known here.

    `auto` may try it on any run: until CuPy and a driver are found, nothing more is imported.
    """

    name = "cuda"
    trace = staticmethod(reference.trace)  # one profile is no work for a GPU

    def __init__(self, rank: WorkerRank | None = None) -> None:
        cupy = import_cupy()
        from covermap.backends.cuda.device import Device

        self.device = Device(cupy, rank)

    def describe(self) -> str:
        return self.device.description

    def load(self, scene: Scene, physics: Physics) -> LoadedScene:
        from covermap.backends.cuda.cover import Loaded

        return Loaded(self.device, scene, physics)

    def fold(self, work: Fold) -> Cells:
        from covermap.backends.cuda.losses import fold

        return fold(self.device, work)

    def finish(self, work: Finishing) -> Finished | None:
        from covermap.backends.cuda.layers import finish

        return finish(self.device, work)

    def run_walks(
        self, kernels: Sequence[str], walks: Walks, physics: Physics, progress: Progress
    ) -> dict[str, Floats]:
        from covermap.backends.cuda.pairs import run_walks

        return run_walks(self.device, kernels, walks, physics, progress)

    def trials(self, network: TrialNetwork) -> AbstractContextManager[Trials]:
        from covermap.backends.cuda.trials import CudaTrials

        return closing(CudaTrials(self.device, network))
