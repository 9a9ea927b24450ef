"""A project made ready to compute: sites on the terrain, a grid, masts and physics. Bad input ends here."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from covermap.backends.scene import Mast, Wanted
from covermap.common.arrays import Floats, Window
from covermap.engine.job.interferers import interference_notices, reaching_across
from covermap.engine.job.known_buildings import building_notices, dem_shows_buildings, small_terrain
from covermap.engine.job.masts import build_masts, cell_size_m, model_of, needs_interference
from covermap.engine.job.scene_builder import SceneBuilder, choose_step, clutter_scene_builder
from covermap.engine.service.conditions import ServiceConditions, margin_notices
from covermap.engine.service.layers import CLEARANCE_LAYERS, Derivation
from covermap.errors import InputError, Note, Notice, suggest
from covermap.inputs.buildings import open_buildings
from covermap.inputs.project_file import settings_dict
from covermap.physics.buildings import InBuilding
from covermap.physics.catalogue import MODELS, ZONES
from covermap.physics.link import Plane
from covermap.physics.service import BUILDING_ENTRY_MHZ
from covermap.physics.setup import Physics, check_carriers
from covermap.physics.survey import LEVEL_SLOPE
from covermap.project.legend import ClutterClass, Legend
from covermap.project.project import Project
from covermap.project.sector import Sector
from covermap.project.settings import Terrain
from covermap.terrain.clutter import LandCover
from covermap.terrain.dem import Dem
from covermap.terrain.grids.frame import Frame
from covermap.terrain.grids.layout import Layout
from covermap.terrain.placement import place_sites
from covermap.terrain.rasters.thin import MOST_SAMPLES, SHARP_PIXEL_M, is_sharp, samples_per_step

_GLANCED_MASTS = 3
_HIDING_PIXELS = 3.7  # a longer step passes over most of a DEM's ridges and walls


def physics_of(project: Project, classes: Sequence[ClutterClass] = (), codes: Sequence[int] = ()) -> Physics:
    """`classes` are by number. `codes` are theirs from number 1 on, as class 0 is what has no code."""
    zone_names, settings, tuning = list(ZONES), project.propagation, project.tuning
    zones, offsets_db = np.full(256, zone_names.index(settings.environment)), np.zeros(256)
    for number, kind in enumerate(classes):
        if kind.environment:
            forest = kind.environment == "open" and kind.canopy_height_m > 0
            zones[number] = zone_names.index("forest" if forest else kind.environment)
        offsets_db[number] = kind.offset_db
    numbers = {str(code): number for number, code in enumerate(codes, 1)}
    for code, offset_db in tuning.clutter_offsets_db.items() if classes else ():
        if code not in numbers:
            remedy = suggest(code, numbers) if numbers else "Set clutter and legend, or remove the offsets."
            raise InputError(f"clutter_offsets_db has the code {code}, which is not in the legend. {remedy}")
        offsets_db[numbers[code]] += offset_db
    first_rule, on_roof = tuning.rule_version == 1, project.receiver.on_roof or project.terrain.dem_includes_clutter
    return Physics(
        replace(settings, foliage="p833") if first_rule and settings.foliage == "auto" else settings,
        project.receiver.height_m,
        zones,
        offsets_db,
        intercept_db=tuning.intercept_db,
        slope_db=tuning.slope_db,
        clutter_db=tuning.clutter_db,
        built_up_db=tuning.built_up_db,
        level_slope=0.0 if first_rule else LEVEL_SLOPE,
        second_rule=tuning.rule_version == 2,
        exact_paths=project.map.exact_paths or _has_tuned_itm(project),
        in_building=InBuilding.ON_ROOF if on_roof else InBuilding.INDOORS,
        entered=None if project.service.indoor else project.service.building,  # `indoor` has it in every level
    )


def _has_tuned_itm(project: Project) -> bool:
    """A project that a release may have tuned keeps its map, and itm is the one model whose bits the radials change."""
    is_tuned = bool(project.tuning.intercept_db or project.tuning.slope_db) or project.tuning.rule_version <= 2
    return is_tuned and any(model_of(sector, project) == "itm" for sector in project.sectors)


@dataclass(frozen=True)
class JobSetup:
    """All that a worker needs for any tile, apart from the masts that reach it."""

    frame: Frame
    scene_builder: SceneBuilder
    physics: Physics
    derivation: Derivation
    subsets: Sequence[Derivation] = ()  # where the sectors make several results
    clutter: SceneBuilder | None = None  # the terrain for the `CLEARANCE_LAYERS`, if one is wanted

    @property
    def derivations(self) -> Sequence[Derivation]:
        return self.subsets or [self.derivation]

    @property
    def wanted(self) -> Wanted:
        second_from_dbm = min(derivation.wanted.second_from_dbm for derivation in self.derivations)
        return replace(self.derivation.wanted, second_from_dbm=second_from_dbm)

    def of_subset(self, group: int) -> "JobSetup":
        return replace(self, derivation=self.subsets[group], subsets=())


@dataclass(frozen=True)
class Job:
    project: Project
    setup: JobSetup
    sectors: Mapping[int, Sector]  # by id, as placed
    ground_m: Mapping[int, float]  # by id
    masts: Sequence[Mast]
    cell_m: float  # on the ground
    notices: Sequence[Notice]
    interferers: Mapping[int, Sector] = field(default_factory=dict)  # like `sectors`, where interference counts
    interfering_masts: Sequence[Mast] = ()

    @cached_property
    def all_masts(self) -> Sequence[Mast]:
        return [*self.masts, *self.interfering_masts]

    @property
    def transmitters(self) -> Mapping[int, Sector]:
        return {**self.sectors, **self.interferers}

    @property
    def conditions(self) -> ServiceConditions:
        return self.setup.derivation.conditions

    @property
    def judged_by(self) -> dict[str, Any]:
        """The part of a summary that `conditions_in_words` reads."""
        return self.conditions.record | {"settings": settings_dict(self.project), "models": self.models}

    @property
    def models(self) -> list[str]:
        return sorted({carrier.model for mast in self.all_masts for carrier in mast.carriers})

    @property
    def path_step_m(self) -> float:
        return float(f"{self.setup.scene_builder.step.step_m:.3g}")

    @property
    def credits(self) -> list[str]:
        scene_builder = self.setup.scene_builder
        return [*scene_builder.dem.credits, *(scene_builder.land_cover.credits if scene_builder.land_cover else ())]


class OpenTerrain:
    """A project's rasters and footprints, which the jobs of several projects can share."""

    def __init__(self, settings: Terrain, legend: Legend | None) -> None:
        self.settings, self.legend = settings, legend
        self.dem, self.buildings = Dem(settings), open_buildings(settings)
        self._ground_m: dict[tuple[float, float], float] = {}

    def ground_under(self, sectors: Sequence[Sector]) -> Floats:
        """Only the places are read that the last list did not have."""
        places, known = [(sector.lat, sector.lon) for sector in sectors], self._ground_m
        if new := [place for place in dict.fromkeys(places) if place not in known]:
            known = known | dict(zip(new, self.dem.ground_at(*np.array(new).T).tolist(), strict=True))
        self._ground_m = {place: known[place] for place in places}
        return np.array([known[place] for place in places])

    @cached_property
    def land_cover(self) -> LandCover | None:
        has_any = self.settings.clutter is not None or self.settings.canopy is not None
        return LandCover(self.settings, self.legend) if has_any else None


def prepare(project: Project, terrain: OpenTerrain | None = None) -> Job:
    return with_rasters_checked(lay_out(project, terrain or OpenTerrain(project.terrain, project.legend)))


def lay_out(project: Project, terrain: OpenTerrain) -> Job:
    """`prepare`, but for the look at the rasters, which takes longer than a small change to a map."""
    dem, buildings = terrain.dem, terrain.buildings
    listed = project.sectors if needs_interference(project) else project.own_sectors
    placed = place_sites(listed, dem, project.placement, buildings, terrain.ground_under(listed))
    transmitters = dict(zip(map(int, placed.ids), placed.sectors, strict=True))
    ground_m = dict(zip(transmitters, map(float, placed.ground_m), strict=True))
    sectors = {sector_id: sector for sector_id, sector in transmitters.items() if not sector.interferer}
    if not sectors:
        raise InputError("Only interferers are on the terrain. Correct the other sites' positions, or add terrain.")
    interferers, too_far = reaching_across(transmitters, sectors, project)
    lat, lon = np.array([(sector.lat, sector.lon) for sector in sectors.values()]).T
    layout = Layout(project.map, lat, lon, dem)
    land_cover, models = terrain.land_cover, {model_of(sector, project) for sector in placed.sectors}
    source_m = min(dem.resolution_m, land_cover.resolution_m if land_cover else np.inf)
    cell_m = cell_size_m(layout.lattice, lat[0], lon[0])
    standing_m = min(
        land_cover.canopy_pixel_m if land_cover else np.inf,
        buildings.resolution_m if buildings else np.inf,
        dem.resolution_m if dem_shows_buildings(project, dem) else np.inf,
    )
    # The steps among buildings are short, and would be spent on nothing beyond the terrain of a town.
    town = small_terrain(project, dem, layout.lattice, cell_m) if buildings else None
    terrain_m = cell_m * math.hypot(*town.shape) if town else math.inf
    step = choose_step(project, cell_m, source_m, models, standing_m, terrain_m)
    masts, interfering = (
        build_masts(own, ground_m, project, layout.lattice, step.spacing) for own in (sectors, interferers)
    )
    reached = Window.around(mast.served_window for mast in masts)
    frame = layout.frame((town and reached.overlap(town)) or reached)
    scene_builder = SceneBuilder(project, dem, land_cover, layout.lattice, step, models, buildings)
    physics = physics_of(project, scene_builder.classes, scene_builder.codes)
    cautions = [*band_notices(project, physics, masts), *_cautions(project, scene_builder, models)]
    cautions += [*interference_notices(project, physics, [*masts, *interfering]), *too_far]
    cautions += building_notices(project, dem, scene_builder.has_buildings, models)
    if town and not (project.map.bounds or project.map.like):
        facts = "The terrain is narrower than the radius, so the map ends where the terrain does."
        cautions.append(Note("map-ends-with-terrain", facts))
    clutter = clutter_scene_builder(scene_builder, project) if set(project.map.layers) & set(CLEARANCE_LAYERS) else None
    setup = JobSetup(frame, scene_builder, physics, Derivation(project, sectors | interferers), clutter=clutter)
    notices = [*project.notices, *placed.notices, *cautions]
    own_ground_m = {sector_id: ground_m[sector_id] for sector_id in sectors}
    return Job(project, setup, sectors, own_ground_m, masts, cell_m, notices, interferers, interfering)


def band_notices(project: Project, physics: Physics, masts: Sequence[Mast]) -> list[Notice]:
    """Those that depend on the sectors' frequencies."""
    uses = {(carrier.model, carrier.frequency_mhz, mast.height_m) for mast in masts for carrier in mast.carriers}
    notices = [*check_carriers(physics, uses), *margin_notices(project, project.own_sectors)]
    if project.service.indoor and min(mhz for _, mhz, _ in uses) < BUILDING_ENTRY_MHZ[0]:
        facts = f"The building entry loss is extrapolated below {BUILDING_ENTRY_MHZ[0]:g} MHz."
        notices.append(Notice("range-indoor", facts, "Check it by measurement, or map the signal outdoors."))
    return notices


def with_rasters_checked(job: Job) -> Job:
    """Against each other wherever the masts reach, and at a glance around a few of them."""
    scene_builder, masts = job.setup.scene_builder, job.masts
    dem, land_cover, lattice = scene_builder.dem, scene_builder.land_cover, scene_builder.lattice
    area = lattice.at(Window.around(mast.window for mast in masts))
    squares = [lattice.at(mast.window) for mast in masts[:: math.ceil(len(masts) / _GLANCED_MASTS)]]
    notices = dem.check(area, squares)
    for source in (land_cover, scene_builder.buildings):
        notices += source.check(area, squares, dem) if source else []
    return replace(job, notices=[*job.notices, *notices])


def _cautions(project: Project, scene_builder: SceneBuilder, models: Collection[str]) -> Iterator[Notice]:
    """Settings that together count something twice, or not at all."""
    if "copernicus" in scene_builder.dem.describe().lower() and scene_builder.planes & {Plane.CANOPY, Plane.CLUTTER}:
        yield Note(
            "surface-model",
            "The Copernicus DEM partly includes trees and buildings, and the land cover adds them again, which errs on "
            "the weak side.",
            "--dem-includes-clutter errs on the strong side instead: receivers then stand on the trees.",
        )
    if scene_builder.land_cover and not scene_builder.uses_land_cover:
        yield Notice(
            "land-cover-unused",
            "itm takes the ground as bare, so the land cover adds no trees and no buildings.",
            "For them, use the model auto or p1812.",
        )
    is_bare = not (scene_builder.land_cover or scene_builder.has_buildings or project.terrain.dem_includes_clutter)
    for name in sorted(models):
        if is_bare and MODELS[name].clutter_obstructs:
            facts = f"Without land cover {name} takes the ground as bare"
            yield Notice(
                "bare-ground", f"{facts}, which in towns and woods is some 30 dB too strong.", "Give --clutter."
            )
    if project.propagation.location_percent != 50 and project.service.reliability != 0.5:
        yield Notice(
            "spread-twice", "location_percent and reliability both allow for the same spread.", "Set only one."
        )
    yield from _standing_cautions(scene_builder)
    step_m, dem_m = scene_builder.step.step_m, scene_builder.dem.resolution_m
    if step_m > _HIDING_PIXELS * dem_m:
        yield Notice(
            "coarse-step",
            f"Paths are sampled every {step_m:.3g} m, but the DEM has a height every {dem_m:.3g} m. Narrow ridges "
            "and walls are missed, which errs on the strong side.",
            f"Give --path-step-m {math.ceil(3 * dem_m)} or less to see them, which takes more time and memory.",
        )


def _standing_cautions(scene_builder: SceneBuilder) -> Iterator[Notice]:
    """Where the step is too long for the trees and buildings."""
    step, land_cover, buildings = scene_builder.step, scene_builder.land_cover, scene_builder.buildings
    pixel_m = min(
        land_cover.canopy_pixel_m if land_cover else np.inf, buildings.finest_pixel_m if buildings else np.inf
    )
    most_samples = MOST_SAMPLES if scene_builder.thin_step_m(scene_builder.posts) else 1
    sampled = f"Paths are sampled every {step.step_m:.3g} m"
    if is_sharp(pixel_m) and samples_per_step(step.step_m, pixel_m) > most_samples:
        facts = f"{sampled}, so trees and walls that are thinner than {step.step_m / most_samples:.2g} m may not block."
        yield Notice("thin-obstacles", facts, f"Give --path-step-m {max(pixel_m * most_samples, 0.5):.3g} or less.")
    if buildings and step.step_m > 1.02 * max(SHARP_PIXEL_M, buildings.resolution_m):
        facts = f"{sampled}, so houses are widened to that, and narrower streets are closed."
        yield Notice("thin-obstacles", facts, f"Give --path-step-m {SHARP_PIXEL_M:g} or less, or a smaller radius.")
