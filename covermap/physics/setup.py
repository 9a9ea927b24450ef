"""The physics of a job as the backends take it, and what can be said of it before any path is walked."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covermap.common.arrays import Floats, Ints
from covermap.errors import Notice
from covermap.physics import added
from covermap.physics.added import atmosphere
from covermap.physics.buildings import InBuilding, seen_shares
from covermap.physics.catalogue import FOLIAGE_MODELS, MODELS, ZONES
from covermap.physics.default_rule import BUILT_UP_DB, CLUTTER_DB, scatter_excess_db
from covermap.physics.foliage import FoliageLaw, FoliageModel
from covermap.physics.link import EARTH_RADIUS_M, Flag, Plane, Profiles
from covermap.physics.models.base import Conditions, Family, Model, needed
from covermap.physics.parameters import Parameters
from covermap.physics.service import building_entry_db
from covermap.physics.survey import LEVEL_SLOPE

GASES_MATTER_MHZ = 18_000.0  # from here on they take 0.05 dB per km and more
_READ_BY_SWITCH = {
    "gases": ("temperature_c", "pressure_hpa", "water_vapour_g_m3"),
    "terminal_clutter": ("terminal_clutter_heights_m", "street_width_m"),
}


def planes_needed(settings: Parameters, models: Collection[str]) -> set[Plane]:
    """What a job with those models samples of its land cover. Known buildings count for every model."""
    planes = {Plane.GROUND}.union(*(MODELS[name].planes for name in models))
    law = FOLIAGE_MODELS[settings.foliage].law
    if law is not FoliageLaw.NONE and any(MODELS[name].family is Family.RULE for name in models):
        planes |= {Plane.CANOPY, Plane.FOLIAGE} if law is FoliageLaw.BY_CLASS else {Plane.CANOPY}
    return planes


@dataclass(frozen=True, eq=False)
class Physics:
    settings: Parameters
    rx_height_m: float
    class_zone: Ints  # [256] a clutter class's place in `ZONES`
    class_offset_db: Floats  # [256]
    intercept_db: float = 0.0
    slope_db: float = 0.0
    clutter_db: float = CLUTTER_DB
    built_up_db: float = BUILT_UP_DB
    level_slope: float = LEVEL_SLOPE
    second_rule: bool = False  # rule_version 2: slopes lift an antenna out of trees, and clutter never fades
    exact_paths: bool = False  # a processor's maps take nothing from the radials
    in_building: InBuilding = InBuilding.INDOORS
    entered: str | None = None  # the kind of building whose entry loss a receiver in a known one takes

    @property
    def earth_radius_m(self) -> float:
        return EARTH_RADIUS_M * self.settings.effective_k_factor

    @property
    def foliage(self) -> FoliageModel:
        return FOLIAGE_MODELS[self.settings.foliage]

    @property
    def tuned(self) -> bool:
        return (self.intercept_db, self.slope_db, self.clutter_db, self.built_up_db) != (0, 0, CLUTTER_DB, BUILT_UP_DB)

    @property
    def untuned(self) -> "Physics":
        return replace(self, intercept_db=0.0, slope_db=0.0, clutter_db=CLUTTER_DB, built_up_db=BUILT_UP_DB)

    def clutter_fades_from_db(self, frequency_mhz: float) -> float:
        """The loss to terrain and trees beyond which the default rule's clutter may fade."""
        return math.inf if self.second_rule else scatter_excess_db(frequency_mhz)

    @cached_property
    def between_masts(self) -> "Physics":
        """For a receiver that is a site, so that a path is the same both ways."""
        return replace(self, in_building=InBuilding.AS_A_MAST)

    def entry_db(self, frequency_mhz: float) -> float:
        return building_entry_db(frequency_mhz, self.entered) if self.entered else 0.0

    def at_time(self, time_percent: float | None) -> "Physics":
        """For another share of the time, if one is given."""
        if time_percent is None:
            return self
        return replace(self, settings=replace(self.settings, time_percent=time_percent))

    @property
    def known_zone(self) -> int:
        """With `terminal_clutter`, the zone among known buildings, which has none. Else 0."""
        return len(ZONES) if self.settings.terminal_clutter else 0

    def zones_of(self, profiles: Profiles, classes: Ints) -> Ints:
        """Of the receivers of paths."""
        is_known = (seen_shares(profiles)[:, -1] > 0) & self.settings.terminal_clutter
        return np.where(is_known, self.known_zone, self.class_zone[classes])

    @cached_property
    def zone_rx_height_m(self) -> list[float]:
        """Where paths end: at the receiver or, with `terminal_clutter`, on top of the clutter around it."""
        if not self.settings.terminal_clutter:
            return [self.rx_height_m for _ in ZONES]
        heights_m = added.CLUTTER_HEIGHTS_M | dict(self.settings.terminal_clutter_heights_m)
        model = MODELS.get(self.settings.model)
        if self.foliage.law is not FoliageLaw.NONE and (model is None or model.family is Family.RULE):
            heights_m["forest"] = 0  # the foliage model charges for its trees
        clutter_m = [heights_m[zone] if number in self.class_zone else 0 for number, zone in enumerate(ZONES)]
        return [max(self.rx_height_m, height_m) for height_m in (*clutter_m, 0)]

    @property
    def _zone_names(self) -> list[str]:
        return [*ZONES, self.settings.environment] if self.known_zone else list(ZONES)

    def terminal_clutter_db(self, frequency_mhz: float) -> list[float]:
        """For each zone, the loss from where its paths end down to the receiver."""
        width_m = self.settings.street_width_m or added.STREET_WIDTH_M
        return [
            added.height_gain_db(frequency_mhz, self.rx_height_m, clutter_m, zone, width_m)
            for zone, clutter_m in zip(self._zone_names, self.zone_rx_height_m, strict=True)
        ]

    def kernel_family(self, models: Collection[Model]) -> Family:
        """The kernel for a mast with those models, which are of one family."""
        [family] = {model.family for model in models}
        usual = (
            self.settings.diffraction in ("none", "delta-bullington") and self.foliage.law is not FoliageLaw.BY_CLASS
        )
        return Family.DEFAULT_RULE if usual and any(model.reciprocal for model in models) else family

    def with_foliage_rates(self, profiles: Profiles) -> Profiles:
        """Trees that come with no classes all take the setting's loss per metre."""
        if (
            self.foliage.law is not FoliageLaw.BY_CLASS
            or Plane.FOLIAGE in profiles.planes
            or Plane.CANOPY not in profiles.planes
        ):
            return profiles
        [db_per_m] = needed(self.settings, "For trees without a class, foliage 'by-class'", "foliage_db_per_m")
        return replace(profiles, planes={**profiles.planes, Plane.FOLIAGE: np.full_like(profiles.ground_m, db_per_m)})

    def conditions(self, frequency_mhz: float, mast_height_m: float) -> list[Conditions]:
        """One for each zone."""
        return [
            Conditions(frequency_mhz, mast_height_m, height_m, ZONES[zone], self.settings)
            for zone, height_m in zip(self._zone_names, self.zone_rx_height_m, strict=True)
        ]

    def fixed_flags(self, model: Model, frequency_mhz: float) -> Flag:
        """The ranges that are exceeded whatever the path."""
        checks = (
            (Flag.FREQUENCY, frequency_mhz, model.frequency_mhz),
            (Flag.RECEIVER_HEIGHT, self.rx_height_m, model.rx_height_m),
            (Flag.FOLIAGE_FREQUENCY, frequency_mhz, self.foliage.frequency_mhz),
        )
        return Flag(sum(flag for flag, value, (low, high) in checks if not low <= value <= high))


def check_carriers(physics: Physics, carriers: Collection[tuple[str, float, float]]) -> list[Notice]:
    """Refuse what cannot be computed, and warn of the rest. A carrier is a model, a frequency and a mast's height.

    The cells' flags cover the ranges that depend on the path.
    """
    notices = list(_ignored_settings(physics, {name for name, _, _ in carriers}))
    for name, frequency_mhz, mast_height_m in sorted(carriers):
        for conditions in physics.conditions(frequency_mhz, mast_height_m):
            MODELS[name].coefficients(conditions)
        physics.foliage.parameters(frequency_mhz, physics.settings)
        atmosphere(frequency_mhz, physics.settings)
        notices += _cautions(physics, MODELS[name], frequency_mhz)
    return list(dict.fromkeys(notices))


def _ignored_settings(physics: Physics, models: Collection[str]) -> Iterator[Notice]:
    """Those that were given for a model or a term which is not in use."""
    settings, defaults = physics.settings, type(physics.settings)()
    readers = [(f"model = '{name}'", name in models, (*m.needs, *m.reads)) for name, m in MODELS.items()]
    readers += [
        (f"foliage = '{name}'", m is physics.foliage, (*m.needs, *m.reads)) for name, m in FOLIAGE_MODELS.items()
    ]
    readers += [(f"{name} = true", getattr(settings, name), keys) for name, keys in _READ_BY_SWITCH.items()]
    by_rule = any(MODELS[name].family is Family.RULE for name in models)
    rule_keys = tuple(key for key in ("diffraction", "foliage") if getattr(settings, key) != "none")
    readers += [("a model that leaves terrain and trees to the rule, such as hata", by_rule, rule_keys)]
    weighted = any(MODELS[name].family is Family.RULE and not MODELS[name].reciprocal for name in models)
    readers += [("a named model that leaves terrain to the rule, such as hata", weighted, ("diffraction_weight",))]
    for key in sorted({key for _, _, keys in readers for key in keys}):
        choices = {choice: chosen for choice, chosen, keys in readers if key in keys}
        if getattr(settings, key) != getattr(defaults, key) and not any(choices.values()):
            facts = f"{key} has no effect without {' or '.join(choices)}."
            yield Notice("ignored-setting", facts, "Choose that, or remove it.")


def _cautions(physics: Physics, model: Model, frequency_mhz: float) -> Iterator[Notice]:
    for key, (low, high) in model.setting_ranges.items():
        if (value := getattr(physics.settings, key)) is not None and not low <= value <= high:
            facts = f"{key} is {value:g}, outside the range of {model.name} ({low:g} to {high:g})."
            yield Notice("range-setting", facts, "Correct it.")
    if (raised_m := max(physics.zone_rx_height_m)) > physics.rx_height_m:
        low, high = added.TERMINAL_CLUTTER_MHZ
        if not low <= frequency_mhz <= high:
            facts = f"frequency_mhz is outside the range of terminal_clutter ({low:g} to {high:g} MHz)."
            yield Notice("range-terminal-clutter", facts, "Leave it off.")
        low, high = model.rx_height_m
        if raised_m > high:
            facts = f"terminal_clutter raises the receiver to {raised_m:g} m, outside the range of {model.name}"
            yield Notice("range-terminal-clutter", f"{facts} ({low:g} to {high:g} m).", "Leave it off.")
    if frequency_mhz >= GASES_MATTER_MHZ and not physics.settings.gases:
        facts = (
            f"Absorption by the air is left out, though it matters from {GASES_MATTER_MHZ / 1000:g} GHz on and reaches "
            "15 dB per km at 60 GHz."
        )
        yield Notice("no-gases", facts, "Set gases = true.")
