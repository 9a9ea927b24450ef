"""Terrain that stays on the backend from one change to the next."""

import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from covermap.backends.choice import Backend
from covermap.backends.scene import LoadedScene
from covermap.common.arrays import Window
from covermap.engine.job.prepare import JobSetup
from covermap.engine.job.scene_builder import Ground
from covermap.engine.tiling.tiles import post_bytes
from covermap.engine.tiling.totals import Totals
from covermap.errors import DownloadError, InputError


@dataclass(frozen=True, eq=False)
class HeldScene:
    window: Window  # the cells that were read
    extent: Window  # of its arrays, which is a little more
    loaded: LoadedScene
    ground: Ground


class HeldTerrain:
    """Scenes that are read whole, so that a mast may stand anywhere in one. The last is the one most recently used."""

    def __init__(self, setup: JobSetup, backend: Backend, threads: int) -> None:
        self._scene_builder, self._backend, self._threads = setup.scene_builder, backend, threads
        self.physics, self.spacing = setup.physics, setup.scene_builder.step.spacing
        self._scenes: list[HeldScene] = []
        self._unreadable: set[Window] = set()  # wishes, which every further tile would try again
        self._lock = threading.RLock()

    @property
    def nbytes(self) -> float:
        return sum(self.bytes_of(scene.window) for scene in tuple(self._scenes))

    def bytes_of(self, cells: Window) -> float:
        return cells.scaled(self.spacing).cells * post_bytes(self._scene_builder)

    def holds(self, needed: Window) -> bool:
        return any(scene.window.holds(needed) for scene in self._scenes)

    def scene(self, needed: Window, wishes: Sequence[Window], room_bytes: float) -> HeldScene:
        """One that holds those cells. If there is none, the first of the `wishes` is read that holds them and fits."""
        with self._lock:
            scene = next((scene for scene in reversed(self._scenes) if scene.window.holds(needed)), None)
            if scene:
                self._scenes.remove(scene)
            for wish in wishes:
                if scene or wish in self._unreadable or not wish.holds(needed) or self.bytes_of(wish) > room_bytes:
                    continue
                try:
                    scene = self._read(wish, room_bytes)
                except (DownloadError, InputError):  # ground that no path needs must not stop the work
                    self._unreadable.add(wish)
            self._scenes.append(scene or self._read(needed, room_bytes))
            return self._scenes[-1]

    def _read(self, window: Window, room_bytes: float) -> HeldScene:
        self.shrink_to(room_bytes - self.bytes_of(window))
        scene, ground = self._scene_builder.build(window, (), self._threads)
        return HeldScene(window, scene.window, self._backend.load(scene, self.physics), ground)

    def shrink_to(self, room_bytes: float) -> None:
        with self._lock:
            while self._scenes and self.nbytes > room_bytes:
                del self._scenes[0]

    def keep_for(self, needs: Iterable[Window]) -> None:
        """Let go of the scenes that these can do without. The largest are asked first."""
        by_size = sorted(self._scenes, key=lambda scene: -scene.window.cells)
        used = {next((scene for scene in by_size if scene.window.holds(needed)), None) for needed in needs}
        self._scenes = [scene for scene in self._scenes if scene in used]
        self._unreadable.clear()

    def totals(self) -> Totals:
        """What is counted over the terrain, and not over the cells."""
        totals = Totals(unknown_codes=sum((scene.ground.unknown_codes for scene in self._scenes), Counter()))
        totals.cells["read"] = sum(scene.window.scaled(self.spacing).cells for scene in self._scenes)
        return totals
