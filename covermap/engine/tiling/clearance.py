"""Sight over trees and buildings in the maps: a second pass, from each cell to its strongest mast."""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from covermap.backends.choice import Backend
from covermap.backends.scene import Mast
from covermap.backends.walks import CLEAR, CLEARANCE_VALUES
from covermap.common.arrays import Array, Progress, Window
from covermap.common.threads import part_of
from covermap.engine.job.prepare import Job
from covermap.engine.job.scene_builder import SceneBuilder, clutter_scene_builder
from covermap.engine.paths.walker import Receivers, Walker
from covermap.engine.service.layers import CLEARANCE_BYTES
from covermap.errors import Notice, listed
from covermap.inputs.tables.table import shown
from covermap.physics.clearance import BURIED_M
from covermap.physics.link import Plane
from covermap.physics.setup import Physics

CELLS_AT_ONCE = 256  # rows and columns
_MOST_MASTS_CHECKED = 200


def clearance_planes(
    scene_builder: SceneBuilder,
    physics: Physics,
    masts: Sequence[Mast],
    window: Window,
    server: Array,
    backend: Backend,
    threads: int,
    progress: Progress,
) -> dict[str, Array]:
    """The `CLEARANCE_LAYERS` over a window whose cells have these servers. Where there is none, they mean nothing."""
    planes = {name: np.zeros(window.shape, np.float32) for name in CLEARANCE_VALUES}
    walker, spacing = Walker(scene_builder, masts, 0.4 * CLEARANCE_BYTES, threads), scene_builder.step.spacing
    done, total = 0, int(np.count_nonzero(server))
    for piece in window.split(CELLS_AT_ONCE, CELLS_AT_ONCE):
        row, col = np.add(
            np.nonzero(server[piece.within(window)]), [[piece.row - window.row], [piece.col - window.col]]
        )
        if not len(row):
            continue
        sector_id, cell = server[row, col], np.array([row + window.row, col + window.col], float)
        mast_at, offset_m = walker.mast_of[sector_id], np.empty(cell.shape)
        for number in np.flatnonzero(np.bincount(mast_at)).tolist():
            offset_m[:, mast_at == number] = masts[number].offset_m(*cell[:, mast_at == number])
        (at_row, at_col), (east_m, north_m) = spacing * cell, offset_m
        receivers = Receivers(at_row, at_col, east_m, north_m, ground_m=np.nan, height_m=physics.rx_height_m)
        for at, walks in walker.batches(sector_id, np.arange(len(row)), receivers, part_of(progress, done / total, 0)):
            told = part_of(progress, done / total, len(at) / total)
            for name, values in backend.run_walks([CLEAR], walks, physics, told).items():
                planes[name][row[at], col[at]] = values
            progress((done := done + len(at)) / total)
    in_sight = (planes["fresnel_share"] >= 0).view(np.uint8)
    return {"needed_height": planes["needed_rx_height_m"], "line_of_sight_clutter": in_sight}


def clearance_notices(job: Job, ids: Container[int]) -> Iterator[Notice]:
    """What makes the clearance from those sectors misleading."""
    scene_builder, names = clutter_scene_builder(job.setup.scene_builder, job.project), []
    if not (scene_builder.land_cover or scene_builder.has_buildings or job.project.terrain.dem_includes_clutter):
        facts = "There is no land cover, so the sight and the needed heights know of no trees or buildings."
        yield Notice("bare-ground", facts, "Give --clutter, --canopy or --buildings.")
    if not scene_builder.land_cover:
        return
    masts = [mast for mast in job.masts if any(beam.id in ids for beam in mast.beams)]
    for mast in sorted(masts, key=lambda mast: mast.height_m)[:_MOST_MASTS_CHECKED]:
        planes = scene_builder.read(scene_builder.posts.at(mast.on_posts(scene_builder.step.spacing).cell)).planes
        planes.pop(Plane.BUILDINGS, None)  # a mast in a known building has a warning of its own
        top_m = max(values.item() for values in planes.values()) - planes[Plane.GROUND].item()
        if mast.height_m < top_m - BURIED_M:
            names.append(f"{shown(job.sectors[mast.beams[0].id].name)} ({mast.height_m:g} m in {top_m:.0f} m)")
    if names:
        yield Notice(
            "mast-in-clutter",
            "No path is clear from an antenna that is below the trees or buildings in which it stands: "
            f"{listed(names)}.",
            "Raise it, or correct the land cover if it stands in a clearing.",
        )
