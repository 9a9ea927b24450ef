"""A job on larger cells, whose map is shown until the real one is done."""

from dataclasses import replace

from covermap.common.arrays import Window
from covermap.engine.job.masts import build_masts
from covermap.engine.job.prepare import Job
from covermap.engine.job.scene_builder import SceneBuilder
from covermap.terrain.grids.frame import Frame

COARSE_REACH_CELLS = 80  # a mast then has 20,000 paths, which take a hundredth of a second
LEAST_FACTOR = 3


def coarser(job: Job) -> Job:
    """Its terrain is sampled as much more coarsely, and it has no layers of clearance."""
    project, builder, frame = job.project, job.setup.scene_builder, job.setup.frame
    # By the radius, which stays the same while a mast moves.
    reach_cells = max(beam.radius_m for mast in job.masts for beam in mast.beams) / job.cell_m
    factor = max(round(reach_cells / COARSE_REACH_CELLS), LEAST_FACTOR)
    lattice = replace(builder.lattice, cell_size=factor * builder.lattice.cell_size)
    step = replace(builder.step, cell_m=factor * builder.step.cell_m)
    ground_m = {beam.id: mast.ground_m for mast in job.all_masts for beam in mast.beams}
    masts, interfering = (
        build_masts(sectors, ground_m, project, lattice, step.spacing) for sectors in (job.sectors, job.interferers)
    )
    served = Window.around(mast.served_window for mast in masts)
    mapped = served.overlap(frame.on_lattice(frame.window).coarsened(factor)) or served
    coarse = SceneBuilder(project, builder.dem, builder.land_cover, lattice, step, job.models, builder.buildings)
    setup = replace(job.setup, frame=Frame.of(lattice.at(mapped)), scene_builder=coarse, clutter=None)
    return replace(job, setup=setup, masts=masts, interfering_masts=interfering, cell_m=step.cell_m)
