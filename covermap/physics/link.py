"""What a path is, and what is worked out for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

from covermap.common.arrays import Array, Floats, Ints

EARTH_RADIUS_M = 6_371_000.0
SHORTEST_PATH_M = 1.0  # stands in for the distance to the cell under the mast
NO_BUILDING_M = -1e5  # below every ray. Where the buildings are not known, it is up to twice as far.


def wavelength_m(frequency_mhz: float) -> float:
    return 299.792458 / frequency_mhz


class Plane(IntEnum):
    """The rasters that a path is sampled from, numbered as in kernels/job.h."""

    GROUND = 0  # height above sea level
    CANOPY = 1  # the ground with its trees
    CLUTTER = 2  # the same with the land cover's buildings, where the real ones are not known
    BUILDINGS = 3  # the roofs of those that are, above sea level; `NO_BUILDING_M` elsewhere
    CROWNS = 4  # likewise the tops of trees that are known one by one. Only the clearance reads it.
    SEA = 5  # 1 at sea, 0.5 on coastal land, 0 inland
    FOLIAGE = 6  # dB per metre inside the canopy


COVER_PLANES = frozenset({Plane.CANOPY, Plane.CLUTTER, Plane.CROWNS})  # the tops of the land cover
STANDING_PLANES = (*COVER_PLANES, Plane.BUILDINGS)  # and of all that stands on the ground
UPRIGHT_PLANES = frozenset({Plane.BUILDINGS, Plane.CROWNS})  # each of their posts stands for a square with walls


class Surrounding(IntEnum):
    """What lies around a place, averaged over some hundreds of metres, as in kernels/job.h."""

    BUILT_UP = 0  # the share of the ground
    ROOFS = 1  # the mean height of the buildings in metres, with open ground as 0
    WATER = 2  # the share of the ground
    TREES = 3  # the share of the ground


class Flag(IntFlag):
    """Facts about a path, as in kernels/job.h. All but the last say that a parameter is outside a model's range."""

    DISTANCE = 1
    MAST_HEIGHT = 2
    FREQUENCY = 4
    RECEIVER_HEIGHT = 8
    FOLIAGE_DEPTH = 16
    FOLIAGE_FREQUENCY = 32
    PATH = 64
    LINE_OF_SIGHT = 128


@dataclass(frozen=True)
class Profiles:
    """Paths that are sampled at the same fractions of their lengths."""

    length_m: Floats  # [paths]
    fraction: Floats  # [samples] from 0 at the mast to 1 at the receiver
    planes: Mapping[Plane, Floats]  # [paths, samples]
    stride: int = 1  # averages along a path take every stride-th sample, and the last
    clutter_gap: Floats | float = 0.0  # P.1812's clutter nearer to the receiver than this fraction counts as that far
    north_m: Floats | float = 0.0  # of the receiver from the mast, for the latitude of the path's centre
    surroundings: Mapping[Surrounding, Floats] = field(default_factory=dict)  # [paths, (mast, receiver)]

    @property
    def ground_m(self) -> Floats:
        return self.planes[Plane.GROUND]


@dataclass(frozen=True)
class Terms:
    """The loss of each path, term by term."""

    path_loss_db: Floats
    free_space_db: Floats
    model_db: Floats
    diffraction_db: Floats  # Ld, unweighted
    excess_db: Floats  # Ld beyond that of level ground
    foliage_db: Floats  # F, as if nothing else were in the way
    foliage_depth_m: Floats
    treetop_db: Floats  # what the route over the trees would add, which caps the foliage loss
    gas_db: Floats
    rain_db: Floats
    terminal_clutter_db: Floats  # the other terms are then those of the antenna raised to the clutter's height
    tx_height_m: Floats  # as the model takes it
    elevation_slope: Floats  # tangent of the angle at which the ray leaves the mast
    clutter_db: Floats  # this and the next three are the default rule's C, X, w and B, and 0 for other models
    hata_excess_db: Floats
    exposure: Floats
    built_up: Floats
    untuned_db: Floats  # `model_db` with neither intercept nor slope, and not held to its floor
    floor_db: Floats  # as a rule free space: a tuning takes the model no lower, but for the default rule's intercept
    shadow_db: Floats  # S of the known buildings, as if nothing else were in the way
    building_db: Floats  # what that adds to the model, as a part of `model_db` and `untuned_db`
    entry_db: Floats  # into the known building that the receiver is in
    flags: Ints
    scatter_db: Floats  # the default rule's troposcatter beyond free space, and 0 for other models

    def __getitem__(self, paths: Array) -> "Terms":
        return Terms(**{name: values[paths] for name, values in vars(self).items()})
