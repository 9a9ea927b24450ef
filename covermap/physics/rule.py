"""The rules that combine an empirical model with terrain and trees:

    the default     L = that of default_rule.py + clutter offset
    a named model   L = max(model + weight max(0, Ld - Ld of level ground), free space + Ld) + F + clutter offset

The named models already hold the loss over level ground, so only diffraction beyond that is added, and only in part.
The shadow S of known buildings takes the place of the default's C, or of a named model's loss beyond free space.
"""

from functools import cached_property, partial

import numpy as np

from covermap.common.arrays import Floats, Ints
from covermap.physics.added import atmosphere
from covermap.physics.buildings import Buildings, pedestal_m, seen_at_ends
from covermap.physics.catalogue import DIFFRACTION_METHODS
from covermap.physics.clearance import worst_top_v
from covermap.physics.default_rule import (
    Ends,
    clutter_loss_db,
    default_tuning_db,
    faded_clutter_db,
    ground_loss_db,
    joint_loss_db,
    scatter_excess_db,
    usual_surroundings,
)
from covermap.physics.diffraction import bullington_db, knife_edge_db, spherical_earth_db
from covermap.physics.edges import Skyline
from covermap.physics.foliage import FoliageLaw
from covermap.physics.link import Flag, Plane, Profiles, Terms, wavelength_m
from covermap.physics.models.base import HeightRule, Law, Model, Range
from covermap.physics.models.free_space import loss_at_1_km_db
from covermap.physics.setup import Physics
from covermap.physics.survey import Survey


class Rule:
    """Paths from one mast to receivers in the given clutter classes."""

    def __init__(self, profiles: Profiles, classes: Ints, mast_height_m: float, physics: Physics) -> None:
        self._physics = physics
        self._zone, self._offset_db = physics.zones_of(profiles, classes), physics.class_offset_db[classes]
        self._length_km = profiles.length_m / 1000
        rx_height_m = np.array(physics.zone_rx_height_m)[self._zone] + pedestal_m(profiles, physics.in_building)
        self._own_heights_m = np.full_like(self._length_km, mast_height_m), rx_height_m
        self.survey = Survey(profiles, mast_height_m, rx_height_m, physics.earth_radius_m)
        self._buildings = Buildings(self.survey, physics.in_building) if Plane.BUILDINGS in profiles.planes else None

    def terms(self, model: Model, frequency_mhz: float) -> Terms:
        physics, survey = self._physics, self.survey
        slant_km = np.maximum(survey.slant_m, wavelength_m(frequency_mhz)) / 1000
        free_space_db = loss_at_1_km_db(frequency_mhz) + 20 * np.log10(slant_km)
        tx_height_m = self._tx_height_m(model.height_rule)
        formula_db = self._formula_db(model, frequency_mhz, tx_height_m)
        log_distance = np.log10(self._length_km)
        excess_db = clutter_db = hata_excess_db = exposure = built_up = scatter_db = np.zeros_like(free_space_db)
        shadow_db = building_db = entry_db = np.zeros_like(free_space_db)
        if self._buildings:
            entry_db = self._buildings.indoors * physics.entry_db(frequency_mhz)
            if model.law is not Law.OVER_TOPS:
                shadow_db = self._buildings.shadow_db(frequency_mhz)
        if model.reciprocal:
            scatter_db = self._scatter_db(frequency_mhz)
            diffraction_db = np.minimum(self._monotone_db(frequency_mhz), scatter_db)
            depth_m, foliage_db, treetop_db = self._foliage(frequency_mhz, diffraction_db)
            hata_excess_db = np.maximum(formula_db - free_space_db, 0)
            exposure, built_up = self._ends.exposure(diffraction_db), self._ends.built_up
            ground_db = ground_loss_db(hata_excess_db, physics.clutter_db)
            whole_db = clutter_loss_db(ground_db, exposure, built_up, physics.built_up_db)
            others_db = joint_loss_db(diffraction_db, foliage_db)
            clutter_db = faded_clutter_db(whole_db, others_db, scatter_db, physics.clutter_fades_from_db(frequency_mhz))
            building_db = np.maximum(shadow_db - clutter_db, 0)
            joint_db = joint_loss_db(clutter_db + building_db, others_db)
            tuning_db = default_tuning_db(joint_db, log_distance, physics.intercept_db, physics.slope_db)
            untuned_db = free_space_db + clutter_db + building_db
            model_db, loss_db = untuned_db + tuning_db, free_space_db + joint_db + tuning_db
        else:
            diffraction_db = self._diffraction_db(frequency_mhz)
            excess_db = np.maximum(diffraction_db - self._level_diffraction_db(frequency_mhz), 0)
            depth_m, foliage_db, treetop_db = self._foliage(frequency_mhz, None)
            if model.law is Law.OVER_TOPS:
                foliage_db = np.maximum(foliage_db, self._worst_top_db(frequency_mhz) - diffraction_db)
                if self._buildings:  # nor does a dish gather what a street reflects
                    foliage_db = np.maximum(foliage_db, self._buildings.knife_edge_db(frequency_mhz, diffraction_db))
            if self._buildings:
                # A model that holds no clutter keeps its loss over the ground, which is not in the way of a roof.
                seen, on_roof = seen_at_ends(survey)
                unseen = 1 - (seen if model.holds_clutter else on_roof)[:, -1]
                own_db = unseen * np.maximum(formula_db - free_space_db, 0)
                building_db = np.maximum(shadow_db - own_db, 0)
                formula_db = free_space_db + own_db + building_db
            untuned_db = formula_db
            model_db = np.maximum(formula_db + physics.slope_db * log_distance + physics.intercept_db, free_space_db)
            weighted_db = model_db + physics.settings.diffraction_weight * excess_db
            loss_db = np.maximum(weighted_db, free_space_db + diffraction_db) + foliage_db
        air = atmosphere(frequency_mhz, physics.settings)
        gas_db, rain_db = air.gas_db_per_km * survey.slant_m / 1000, air.rain_db(survey.slant_m / 1000)
        terminal_clutter_db = np.array(physics.terminal_clutter_db(frequency_mhz))[self._zone]

        fixed = int(physics.fixed_flags(model, frequency_mhz))
        flags = np.where(depth_m > 0, fixed, fixed & ~int(Flag.FOLIAGE_FREQUENCY))
        flags += _outside(self._length_km, model.distance_km) * Flag.DISTANCE
        flags += _outside(tx_height_m, model.tx_height_m) * Flag.MAST_HEIGHT
        flags += _outside(depth_m, (0, physics.foliage.deepest_m)) * Flag.FOLIAGE_DEPTH
        flags += (diffraction_db > DIFFRACTION_METHODS[physics.settings.diffraction].deepest_db) * int(Flag.PATH)
        flags += survey.line_of_sight * int(Flag.LINE_OF_SIGHT)
        return Terms(
            path_loss_db=loss_db + self._offset_db + gas_db + rain_db + terminal_clutter_db + entry_db,
            free_space_db=free_space_db,
            model_db=model_db,
            diffraction_db=diffraction_db,
            excess_db=excess_db,
            foliage_db=foliage_db,
            foliage_depth_m=depth_m,
            treetop_db=treetop_db,
            gas_db=gas_db,
            rain_db=rain_db,
            terminal_clutter_db=terminal_clutter_db,
            tx_height_m=tx_height_m,
            elevation_slope=survey.elevation_slope,
            clutter_db=clutter_db,
            hata_excess_db=hata_excess_db,
            exposure=exposure,
            built_up=built_up,
            untuned_db=untuned_db,
            floor_db=free_space_db,
            shadow_db=shadow_db,
            building_db=building_db,
            entry_db=entry_db,
            flags=flags,
            scatter_db=scatter_db,
        )

    @cached_property
    def _ends(self) -> Ends:
        settings = self._physics.settings
        usual = usual_surroundings(settings.environment)
        return Ends(self.survey, usual, settings.sea_fraction, self._physics.second_rule)

    def _tx_height_m(self, rule: HeightRule) -> Floats:
        if rule is HeightRule.EFFECTIVE:
            return self.survey.effective_height_m
        if rule is HeightRule.SLOPE:
            return self.survey.slope_height_m(self._physics.level_slope)
        if rule is HeightRule.HIGHER_END:
            return np.maximum(np.maximum(*self.survey.raised_heights_m), 1)
        return np.full_like(self._length_km, self.survey.tx_height_m)

    def _formula_db(self, model: Model, frequency_mhz: float, tx_height_m: Floats) -> Floats:
        assert model.formula
        loss_db = np.zeros_like(self._length_km)
        for zone, conditions in enumerate(self._physics.conditions(frequency_mhz, self.survey.tx_height_m)):
            if (here := self._zone == zone).any():
                loss_db[here] += model.formula(self._length_km[here], tx_height_m[here], conditions)
        return loss_db

    def _monotone_db(self, frequency_mhz: float) -> Floats:
        """Ld for the default rule: the greater of delta-Bullington's two losses, which is its value on level ground.

        Its sum falls by up to 13 dB as a ridge grows, because the ridge lowers the smooth surface that it fits.
        """
        survey = self.survey
        if self._physics.settings.diffraction != "delta-bullington":
            return self._method_db(frequency_mhz, survey.above_ray_m)
        terrain_db = bullington_db(survey.edge_m, self._length_km, frequency_mhz)
        sphere_db, _ = self._smooth_earth_db(frequency_mhz, survey.raised_heights_m, self._ends.sea)
        # The sphere counts in full only where the terrain comes as near to the ray as level ground would.
        level_db = bullington_db(survey.smooth_edge_m(*self._own_heights_m), self._length_km, frequency_mhz)
        nearness = np.minimum((terrain_db + 0.1) / (level_db + 0.1), 1)
        return np.asarray(np.maximum(terrain_db, nearness**2 * sphere_db))

    def _diffraction_db(self, frequency_mhz: float) -> Floats:
        survey, sea_fraction = self.survey, self._physics.settings.sea_fraction
        if self._physics.settings.diffraction != "delta-bullington":
            return self._method_db(frequency_mhz, survey.above_ray_m)
        sphere_db, edge_db = self._smooth_earth_db(frequency_mhz, survey.fitted_heights_m, sea_fraction)
        return bullington_db(survey.edge_m, self._length_km, frequency_mhz) + np.maximum(0, sphere_db - edge_db)

    def _level_diffraction_db(self, frequency_mhz: float) -> Floats:
        """Ld for the same antennas over level ground."""
        settings, survey = self._physics.settings, self.survey
        heights_m = self._own_heights_m
        if settings.diffraction != "delta-bullington":
            return self._method_db(frequency_mhz, survey.above_smooth_ray_m(*heights_m))
        return np.asarray(np.maximum(*self._smooth_earth_db(frequency_mhz, heights_m, settings.sea_fraction)))

    def _method_db(self, frequency_mhz: float, above_ray_m: Floats) -> Floats:
        loss_db = DIFFRACTION_METHODS[self._physics.settings.diffraction].loss_db
        if loss_db is None:
            return np.zeros_like(self._length_km)
        return loss_db(Skyline(self.survey.profiles.fraction, above_ray_m, self._length_km, frequency_mhz))

    def _smooth_earth_db(
        self, frequency_mhz: float, heights_m: tuple[Floats, Floats], sea_fraction: Floats | float
    ) -> tuple[Floats, Floats]:
        """The loss of the sphere, and that of its Bullington edge."""
        radius_km, polarisation = self.survey.earth_radius_m / 1000, self._physics.settings.polarisation
        return (
            spherical_earth_db(self._length_km, *heights_m, frequency_mhz, radius_km, polarisation, sea_fraction),
            bullington_db(self.survey.smooth_edge_m(*heights_m), self._length_km, frequency_mhz),
        )

    def _scatter_db(self, frequency_mhz: float) -> Floats:
        """Troposcatter beyond free space, which takes over far behind the horizon: ITU-R P.1812, equation 44."""
        angle_mrad = (self.survey.tx_horizon_m + self.survey.rx_horizon_m) / self._length_km
        return scatter_excess_db(frequency_mhz) + 0.573 * angle_mrad

    def _worst_top_db(self, frequency_mhz: float) -> Floats:
        """A dish loses no less than to a knife edge at the worst treetop or roof."""
        if self._physics.settings.diffraction == "none" or Plane.CLUTTER not in self.survey.profiles.planes:
            return np.zeros_like(self._length_km)
        return knife_edge_db(worst_top_v(self.survey, frequency_mhz))

    def _foliage(self, frequency_mhz: float, joined_db: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Depth in m, loss in dB, and what the route over the treetops would add in dB.

        The default rule gives the Ld that the loss is joined to as a square. Its mast has a wood of its own too.
        """
        foliage, survey, nothing = self._physics.foliage, self.survey, np.zeros_like(self._length_km)
        if foliage.law is FoliageLaw.NONE or not survey.foliage_depth_m.any():
            return nothing, nothing, nothing
        if foliage.law is FoliageLaw.BY_CLASS:
            through_db = survey.foliage_by_class_db
        else:
            through_db = foliage.loss_db(survey.foliage_depth_m, frequency_mhz, self._physics.settings)
        # The wave also goes over the trees (ITU-R P.833), so they cost no more than that route does.
        edge_db = partial(bullington_db, length_km=self._length_km, frequency_mhz=frequency_mhz)
        both_ends = joined_db is not None
        most_db = over_db = np.maximum(0, edge_db(survey.treetop_edge_m(both_ends)) - edge_db(survey.edge_m))
        if joined_db is not None:
            most_db = np.sqrt((joined_db + over_db) ** 2 - joined_db**2)
        if foliage.law is FoliageLaw.SATURATING:
            # The law was measured for a terminal in woodland, with that route already in it.
            own_db = foliage.loss_db(survey.own_wood_depth_m(both_ends), frequency_mhz, self._physics.settings)
            most_db = np.maximum(own_db, most_db)
        return survey.foliage_depth_m, np.minimum(through_db, most_db), over_db


def _outside(values: Floats, limits: Range) -> Ints:
    return ((values < limits[0]) | (values > limits[1])).astype(int)
