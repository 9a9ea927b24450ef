"""A map that stays in memory and follows a changing project, for Python. Nothing here prints."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Unpack

from covermap.common.arrays import Progress
from covermap.engine.incremental.updater import MapState, Updater
from covermap.engine.job.resources import ResourceOptions, Resources
from covermap.engine.service.layers import LAYERS
from covermap.errors import InputError, recorded
from covermap.inputs.arguments import public
from covermap.outputs.statistics.tiled_demand import CheckedRegions, TiledDemand
from covermap.project.project import Project
from covermap.project.settings import Raster


@dataclass(frozen=True)
class Snapshot:
    """The maps of one project, from a `LiveMap`. Later updates leave it as it is.

    Attributes:
        is_final: False for a preview, whose layers and areas are rough ones on larger cells.
        covered_area_km2, mapped_area_km2: As in summary.json.
        covered_demand: Likewise, or None in a preview and where the project has no demand.
        warnings: As in summary.json. A preview has none.
        layers: A `Raster` for "signal", "best_server" and each further layer, with the cells that `run` writes.
    """

    is_final: bool
    covered_area_km2: float
    mapped_area_km2: float
    covered_demand: float | None
    warnings: list[dict[str, Any]]
    _state: MapState = field(repr=False, compare=False)

    @cached_property
    def layers(self) -> dict[str, Raster]:
        whole = self._state.whole
        frame, derivation = whole.job.setup.frame, whole.job.setup.derivation
        return {
            name: Raster(whole.layer(name, whole.window), frame.transform, frame.crs, LAYERS[name].nodata)
            for name in (derivation.names if self.is_final else derivation.derived)
        }


class LiveMap:
    """Maps one project after another, and computes only what each one changes.

    The terrain stays on the backend, and each mast's path losses stay in memory. A mast that moves is walked again.
    A change of antenna, power or threshold needs no walk. Terrain that was read is not read again if its file changes.

    Args:
        **resources: `backend`, `threads`, `memory_gb` and `tile_size`, as for `run`. The memory is by default a
            quarter of the machine's, and allows for one earlier `Snapshot` that you keep.

    Raises:
        InputError: An argument cannot be used.
        BackendError: The backend cannot run.
    """

    def __init__(self, **resources: Unpack[ResourceOptions]) -> None:
        if (chosen := Resources.of(resources)).on_cluster:
            raise InputError("A live map is computed on one machine. Leave out workers and scheduler.")
        self._updater, self._demand, self._regions = Updater(chosen), TiledDemand(), CheckedRegions()

    @public
    def update(
        self, project: Project, *, preview: Callable[[Snapshot], None] | None = None, progress: Progress | None = None
    ) -> Snapshot:
        """Map a project, with the very cells that `run` would give it. Call it from one thread at a time.

        Args:
            project: From `load_project`. It may differ from the last one in any way.
            preview: If the work will take a while, this is first called with a rough map on larger cells.
            progress: Called with the finished share, 0 to 1. An exception from it stops the work, as you may want
                when a newer change has come. What was done by then is kept.

        Returns:
            A `Snapshot`.

        Raises:
            InputError: An input cannot be used, or the maps do not fit the memory.
            DownloadError, BackendError: Terrain cannot be fetched, or the backend cannot run.
        """
        shown: list[MapState] = []

        def show(state: MapState) -> None:
            if preview and not shown:
                shown.append(state)
                preview(self._snapshot(state))

        job = self._updater.prepare(project)
        return self._snapshot(self._updater.update(job, show if preview else None, progress or (lambda _: None)))

    def _snapshot(self, state: MapState) -> Snapshot:
        covered_km2, mapped_km2 = float(sum(state.totals.served_km2.values())), state.totals.mapped_km2
        if state.coarse:
            return Snapshot(False, covered_km2, mapped_km2, None, [], state)
        demand = self._demand.figures(state.fine)
        notices = [*self._updater.backend_notices, *state.notices, *(demand.notices if demand else ())]
        warnings = recorded([*notices, *self._regions.notices(state.fine.job)])["warnings"]
        return Snapshot(True, covered_km2, mapped_km2, demand.covered if demand else None, warnings, state)
