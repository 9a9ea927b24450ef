"""Buildings that are known one by one: where a receiver stands among them, and the shadow S that they cast.

    S = min(sqrt(Lb^2 - Lt^2), UMa out of sight - free space)

Lb is Bullington's loss over the terrain and the roofs, and Lt that over the terrain alone. A street also gets
reflections and waves round corners, which the measured model holds. It caps S only, so a hill keeps its shadow.
"""

from enum import IntEnum

import numpy as np

from covermap.common.arrays import Bools, Floats
from covermap.physics.clearance import BURIED_M
from covermap.physics.diffraction import bullington_db, knife_edge_db
from covermap.physics.link import NO_BUILDING_M, Plane, Profiles, wavelength_m
from covermap.physics.models.free_space import loss_at_1_km_db
from covermap.physics.models.tr38901 import URBAN_RX_HEIGHTS_M, urban_hidden_db
from covermap.physics.survey import Survey


class InBuilding(IntEnum):
    """Where a receiver is whose place has a building, as in kernels/job.h."""

    INDOORS = 0  # unless it is higher than the roof
    ON_ROOF = 1  # its height counts from there
    AS_A_MAST = 2  # at its height above the ground, with no entry loss, and the building in its way


def building_heights_m(profiles: Profiles) -> Floats:
    """[paths, samples] above the ground, and 0 where there is none."""
    return np.asarray(np.maximum(profiles.planes.get(Plane.BUILDINGS, NO_BUILDING_M) - profiles.ground_m, 0))


def pedestal_m(profiles: Profiles, in_building: InBuilding) -> Floats:
    """How far above the ground each receiver's own height begins."""
    if in_building is InBuilding.ON_ROOF:
        return building_heights_m(profiles)[:, -1]
    return np.zeros_like(profiles.length_m)


def open_ground_m(seen: Floats) -> Floats:
    """`Plane.BUILDINGS` where none stands. Its depth says how far they are known around there, from 0 to 1."""
    return NO_BUILDING_M * (2 - seen)


def seen_shares(profiles: Profiles) -> Floats:
    """[paths, (mast, receiver)]: how far the buildings around each end are known. At a building it is 1."""
    if Plane.BUILDINGS not in profiles.planes:
        return np.zeros((len(profiles.length_m), 2))
    return np.asarray(np.minimum(2 - profiles.planes[Plane.BUILDINGS][:, [0, -1]] / NO_BUILDING_M, 1))


def seen_at_ends(survey: Survey) -> tuple[Floats, Bools]:
    """[paths, (mast, receiver)]: `seen_shares`, and whether the antenna is above one."""
    profiles, antenna_m = survey.profiles, np.column_stack([survey.tx_m, survey.rx_m])
    roof_m = profiles.planes[Plane.BUILDINGS][:, [0, -1]] if Plane.BUILDINGS in profiles.planes else NO_BUILDING_M
    return seen_shares(profiles), (roof_m > NO_BUILDING_M) & (roof_m <= antenna_m + BURIED_M)


def street_db(slant_m: Floats, lower_m: Floats) -> Floats:
    """What 3GPP's urban macrocell loses out of sight, beyond free space. That is the same at every frequency."""
    hidden_db = urban_hidden_db(slant_m, 1000, np.clip(lower_m, *URBAN_RX_HEIGHTS_M))
    return np.asarray(np.maximum(hidden_db - loss_at_1_km_db(1000) - 20 * np.log10(slant_m / 1000), 0))


class Buildings:
    """Along paths that have `Plane.BUILDINGS`. Arrays are [paths]."""

    def __init__(self, survey: Survey, in_building: InBuilding) -> None:
        self._survey = survey
        inside = building_heights_m(survey.profiles)[:, -1] > survey.rx_height_m + BURIED_M
        self.indoors: Bools = inside & (in_building is InBuilding.INDOORS)
        self.ceiling_db = street_db(survey.slant_m, np.minimum(survey.rx_height_m, survey.tx_height_m))
        self.edge_m = self._edge_m() if len(survey.profiles.fraction) > 2 else survey.edge_m

    def shadow_db(self, frequency_mhz: float) -> Floats:
        length_km = self._survey.profiles.length_m / 1000
        both_db, terrain_db = (bullington_db(m, length_km, frequency_mhz) for m in (self.edge_m, self._survey.edge_m))
        return np.minimum(np.sqrt(np.maximum(both_db**2 - terrain_db**2, 0)), self.ceiling_db)

    def knife_edge_db(self, frequency_mhz: float, diffraction_db: Floats) -> Floats:
        """For a dish, with no ceiling: what their edge costs beyond the terrain's loss, or Bullington's if more."""
        length_m = self._survey.profiles.length_m
        terrain_db = np.maximum(diffraction_db, bullington_db(self._survey.edge_m, length_m / 1000, frequency_mhz))
        return knife_edge_db(self.edge_m * np.sqrt(2 / (wavelength_m(frequency_mhz) * length_m))) - terrain_db

    def _edge_m(self) -> Floats:
        """Bullington's, over the terrain and the roofs.

        The entry loss stands for a receiver's own building. So its ray ends level with it, at the outer wall.
        """
        survey = self._survey
        t, roof_m = survey.profiles.fraction[1:-1], survey.profiles.planes[Plane.BUILDINGS][:, 1:-1]
        last_open_t = np.where(roof_m > NO_BUILDING_M, t[0], t).max(axis=1)
        end_t = np.where(self.indoors, last_open_t, 1)[:, None]
        ray_m = survey.tx_m[:, None] + (survey.rx_m - survey.tx_m)[:, None] * t / end_t
        above_m = np.where(t < end_t, roof_m + survey.bulge_m[:, 1:-1] - ray_m, -np.inf)
        s = np.where(t < end_t, end_t - t, 1)
        tx_horizon_m = np.maximum((above_m / t).max(axis=1), survey.tx_horizon_m)
        rx_horizon_m = np.maximum((above_m / s).max(axis=1), survey.rx_horizon_m)
        closest_m = np.maximum((above_m / np.sqrt(t * s)).max(axis=1), survey.edge_m)
        return np.asarray(np.where(tx_horizon_m > 0, np.sqrt(tx_horizon_m * rx_horizon_m), closest_m))
