"""Loss in trees."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from covermap.common.arrays import Floats
from covermap.physics.models.base import ANY, Range, needed
from covermap.physics.parameters import Parameters

LawNumbers: TypeAlias = Callable[[float, Parameters], Sequence[float]]
"""A law's numbers, from the frequency in MHz and the settings."""

GRAZING_M = 0.01  # the ray grazes its horizons, and rounding must not put it inside bare ground there

# ITU-R P.833's measurements in mixed woodland.
_P833_MHZ = (105.9, 466.475, 949.0, 1852.2, 2117.5)
_P833_DB_PER_M = (0.04, 0.12, 0.17, 0.30, 0.34)
_P833_MOST_DB = (9.4, 18.0, 26.5, 29.0, 34.1)
_WOOD_AT_28_GHZ_DB = 38.0  # Zhang et al. 2019 in Boulder: 34 to 41 dB beyond free space from 60 to 300 m


class FoliageLaw(IntEnum):
    """As in kernels/job.h."""

    NONE = 0
    SATURATING = 1
    POWER = 2
    BY_CLASS = 3  # the sum along the ray of `Plane.FOLIAGE`


@dataclass(frozen=True, kw_only=True)
class FoliageModel:
    name: str
    source: str
    use: str  # when to choose it
    law: FoliageLaw
    parameters: LawNumbers = lambda frequency_mhz, settings: ()
    frequency_mhz: Range = ANY
    deepest_m: float = math.inf
    needs: Sequence[str] = ()  # settings without a default
    reads: Sequence[str] = ()

    def loss_db(self, depth_m: Floats, frequency_mhz: float, settings: Parameters) -> Floats:
        if self.law is FoliageLaw.SATURATING:
            most_db, db_per_m = self.parameters(frequency_mhz, settings)
            return np.asarray(most_db * (1 - np.exp(-depth_m * db_per_m / most_db)))
        scale_db, exponent, shallow_db_per_m, shallow_m = self.parameters(frequency_mhz, settings)
        return np.where(depth_m <= shallow_m, shallow_db_per_m * depth_m, scale_db * depth_m**exponent)


def _p833(frequency_mhz: float, settings: Parameters) -> tuple[float, float]:
    return _p833_table(frequency_mhz)


@lru_cache  # each height of a receiver asks again
def _p833_table(frequency_mhz: float) -> tuple[float, float]:
    """The table, interpolated in logarithms. Past its ends, P.833's f^0.42 and the table's own trend go on."""
    beyond = frequency_mhz / min(max(frequency_mhz, _P833_MHZ[0]), _P833_MHZ[-1])
    most_db, db_per_m = (
        math.exp(np.interp(math.log(frequency_mhz), np.log(_P833_MHZ), np.log(column)))
        for column in (_P833_MOST_DB, _P833_DB_PER_M)
    )
    return most_db * beyond**0.42, db_per_m * beyond**0.71


def _any_band(frequency_mhz: float, settings: Parameters) -> tuple[float, float]:
    """P.833 within its table. Above it the ceiling goes to the loss that NIST measured in a wood at 28 GHz."""
    most_db, db_per_m = _p833(frequency_mhz, settings)
    if frequency_mhz > _P833_MHZ[-1]:
        anchors = np.log([_P833_MHZ[-1], 28_000]), (_P833_MOST_DB[-1], _WOOD_AT_28_GHZ_DB)
        most_db = float(np.interp(math.log(frequency_mhz), *anchors))
    return most_db, db_per_m


def _weissberger(frequency_mhz: float, settings: Parameters) -> tuple[float, ...]:
    scale = (frequency_mhz / 1000) ** 0.284
    return 1.33 * scale, 0.588, 0.45 * scale, 14.0


def _power_law(k: float, x: float, y: float) -> LawNumbers:
    """k f^x d^y, with f in MHz and d in m."""
    return lambda frequency_mhz, settings: (k * frequency_mhz**x, y, 0.0, 0.0)


_CUSTOM = ("foliage_k", "foliage_x", "foliage_y")


def _custom(frequency_mhz: float, settings: Parameters) -> Sequence[float]:
    return _power_law(*needed(settings, "The foliage model 'custom'", *_CUSTOM))(frequency_mhz, settings)


MODELS = (
    FoliageModel(
        name="auto",
        source="ITU-R P.833 up to 2.1 GHz, joined to NIST's measurements at 28 GHz",
        use="The default: woodland of any depth, in any band",
        law=FoliageLaw.SATURATING,
        parameters=_any_band,
        frequency_mhz=(30, 40_000),
    ),
    FoliageModel(
        name="p833",
        source="ITU-R P.833, one terminal in woodland",
        use="Woodland of any depth",
        law=FoliageLaw.SATURATING,
        parameters=_p833,
        frequency_mhz=(100, 2200),
    ),
    FoliageModel(
        name="weissberger",
        source="Weissberger 1982",
        use="Dense, dry trees in leaf, also at microwaves",
        law=FoliageLaw.POWER,
        parameters=_weissberger,
        frequency_mhz=(230, 95_000),
        deepest_m=400,
    ),
    FoliageModel(
        name="itu-early",
        source="CCIR Report 236",
        use="To reproduce older studies",
        law=FoliageLaw.POWER,
        parameters=_power_law(0.2, 0.3, 0.6),
        deepest_m=400,
    ),
    *(
        FoliageModel(
            name=name,
            source="COST 235, 1996",
            use=use,
            law=FoliageLaw.POWER,
            parameters=_power_law(*fit),
            frequency_mhz=(9600, 57_600),
            deepest_m=200,
        )
        for name, use, fit in (
            ("cost235", "Millimetre waves, trees in leaf", (15.6, -0.009, 0.26)),
            ("cost235-bare", "Millimetre waves, trees out of leaf", (26.6, -0.2, 0.5)),
        )
    ),
    *(
        FoliageModel(
            name=name,
            source="Fitted ITU-R, from data at 11.2 and 20 GHz",
            use=use,
            law=FoliageLaw.POWER,
            parameters=_power_law(*fit),
            frequency_mhz=(11_200, 20_000),
        )
        for name, use, fit in (
            ("fitu-r", "Microwaves, trees in leaf", (0.39, 0.39, 0.25)),
            ("fitu-r-bare", "Microwaves, trees out of leaf", (0.37, 0.18, 0.59)),
        )
    ),
    FoliageModel(
        name="by-class",
        source="The legend's dB per metre",
        use="You have a rate for each kind of forest",
        law=FoliageLaw.BY_CLASS,
        reads=("foliage_db_per_m",),
    ),
    FoliageModel(
        name="custom",
        source="k f^x d^y, with f in MHz and d in m",
        use="You have a fit of your own",
        law=FoliageLaw.POWER,
        parameters=_custom,
        needs=_CUSTOM,
    ),
    FoliageModel(name="none", source="", use="Trees cost nothing", law=FoliageLaw.NONE),
)


def shares_inside(fraction: Floats, under_top_m: Floats) -> Floats:
    """For each step, the share of the whole path on which the ray is under the treetops. It enters between samples."""
    a_m, b_m = under_top_m[:, :-1] - GRAZING_M, under_top_m[:, 1:] - GRAZING_M
    inside = (np.maximum(a_m, 0) + np.maximum(b_m, 0)) / np.maximum(np.abs(a_m) + np.abs(b_m), 1e-9)
    return np.asarray(inside * np.diff(fraction))
