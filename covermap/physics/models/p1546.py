"""Recommendation ITU-R P.1546-6, with the sections of its Annex 5. The method itself is in kernels/p1546/."""

import math

from covermap.common.lazy import normal_quantile
from covermap.errors import InputError, refuse
from covermap.physics.added import CLUTTER_HEIGHTS_M
from covermap.physics.curves import FREQUENCIES_MHZ, TIMES_AND_PATHS, WHERE_TO_GET, Curves
from covermap.physics.link import Plane
from covermap.physics.models.base import Coefficients, Conditions, Family, HeightRule, Model
from covermap.physics.models.p1812 import USUAL_REFRACTIVITY, location_db, percent_problems
from covermap.physics.parameters import Parameters

_SHADOW_FACTORS = {100: 1.35, 600: 3.31, 2000: 6.0}  # section 4.3, by nominal frequency


def _check(settings: Parameters) -> None:
    refuse("[propagation]", percent_problems("p1546", settings))
    if not isinstance(settings.curves, Curves):
        facts = "The model 'p1546' needs the ITU's curves (--curves), which covermap may not include."
        raise InputError(f"{facts} {WHERE_TO_GET}")


def _nominal_times(time_percent: float) -> tuple[tuple[int, int], float]:
    """The two on either side, and the part of the way from the first to the second: section 7."""
    times = (50, 10) if time_percent > 10 else (10, 1)
    first, second, wanted = (normal_quantile(percent / 100) for percent in (*times, time_percent))
    return times, (wanted - first) / (second - first)


def _scatter_at_1_km_db(frequency_mhz: float, time_percent: float) -> float:
    """The field by troposcatter at 1 km and no angle: section 13."""
    log_mhz = math.log10(frequency_mhz)
    time_db = 10.1 * math.pow(math.log10(50 / time_percent), 0.7)
    return 24.4 - 5 * log_mhz + 2.5 * (log_mhz - 3.3) ** 2 + 0.15 * USUAL_REFRACTIVITY + time_db


def _coefficients(conditions: Conditions) -> Coefficients:
    """In the order of kernels/p1546/coefficients.h."""
    settings, frequency_mhz = conditions.settings, conditions.frequency_mhz
    _check(settings)
    low_mhz, high_mhz = nominal_mhz = FREQUENCIES_MHZ[:2] if frequency_mhz < FREQUENCIES_MHZ[1] else FREQUENCIES_MHZ[1:]
    times, time_part = _nominal_times(settings.time_percent)
    sea = "cold sea" if "temperate" in settings.climate else "warm sea"
    return Coefficients(
        zoned=(0.0 if conditions.environment == "open" else CLUTTER_HEIGHTS_M[conditions.environment],),
        shared=(
            *nominal_mhz,
            *(_SHADOW_FACTORS[mhz] for mhz in nominal_mhz),
            *(FREQUENCIES_MHZ.index(mhz) * len(TIMES_AND_PATHS) for mhz in nominal_mhz),
            *(TIMES_AND_PATHS.index((time, "land")) for time in times),
            *(TIMES_AND_PATHS.index((time, "sea" if time == 50 else sea)) for time in times),
            math.log(frequency_mhz / low_mhz) / math.log(high_mhz / low_mhz),
            time_part,
            2.38 * math.log10(50 / settings.time_percent),
            _scatter_at_1_km_db(frequency_mhz, settings.time_percent),
            3.2 + 6.2 * math.log10(frequency_mhz),
            math.sqrt(frequency_mhz),
            location_db(frequency_mhz / 1000, settings),
            139.3 + 20 * math.log10(frequency_mhz),
        ),
    )


MODELS = (
    Model(
        name="p1546",
        source="ITU-R P.1546-6",
        use="Broadcast planning and coordination by the ITU's curves, where a regulator asks for them",
        formula=None,
        frequency_mhz=(30, 4000),
        distance_km=(0, 1000),
        tx_height_m=(1, 3000),
        rx_height_m=(1, 3000),
        needs=("curves",),
        reads=("time_percent", "location_percent", "location_spread_db", "climate"),
        height_rule=HeightRule.EFFECTIVE,
        family=Family.P1546,
        planes=frozenset({Plane.CLUTTER, Plane.SEA}),
        own_coefficients=_coefficients,
    ),
)
