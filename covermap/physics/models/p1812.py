"""Recommendation ITU-R P.1812-8, whose equation numbers these are. The method itself is in kernels/p1812/."""

import math

from covermap.common.lazy import normal_quantile
from covermap.errors import refuse
from covermap.physics.link import Plane
from covermap.physics.models.base import Coefficients, Conditions, Family, Model
from covermap.physics.parameters import Parameters

USUAL_REFRACTIVITY = 325.0  # N0 in mid-latitudes
LOCATION_SQUARE_M = 100.0  # the width of the area over which locations vary
ANOMALOUS_K_FACTOR = 3.0  # (7b)


def percent_problems(model: str, settings: Parameters) -> list[str]:
    """P.1546 has the same ranges."""
    problems = []
    if not 1 <= settings.time_percent <= 50:
        problems.append(
            f"time_percent is {settings.time_percent:g}, but {model} is defined from 1 to 50 only. "
            "It has no fading: for a higher share of the time, use model = 'itm'."
        )
    if not 1 <= settings.location_percent <= 99:
        problems.append(f"location_percent is {settings.location_percent:g}, but {model} is defined from 1 to 99 only.")
    return problems


def _check(settings: Parameters) -> None:
    problems = percent_problems("p1812", settings)
    if settings.effective_k_factor > ANOMALOUS_K_FACTOR:
        problems.append(
            f"k_factor is {settings.k_factor:g}, but p1812 takes the median, which is at most {ANOMALOUS_K_FACTOR:g}. "
            "For unusual refraction, lower time_percent instead."
        )
    refuse("[propagation]", problems)


def scatter_at_1_km_db(frequency_ghz: float, refractivity: float, time_percent: float) -> float:
    """Troposcatter at 1 km and no angle: (44), (45)."""
    frequency_db = 25 * math.log10(frequency_ghz) - 2.5 * math.log10(frequency_ghz / 2) ** 2
    return 190.1 + frequency_db - 0.15 * refractivity - 10.125 * math.pow(math.log10(50 / time_percent), 0.7)


def _duct_db(frequency_ghz: float) -> float:
    """The coupling into a duct, as far as the frequency sets it: (47), (47a)."""
    long_wave_db = 45.375 - 137 * frequency_ghz + 92.5 * frequency_ghz**2 if frequency_ghz < 0.5 else 0
    return 102.45 + 20 * math.log10(frequency_ghz) + long_wave_db


def location_db(frequency_ghz: float, settings: Parameters) -> float:
    """The loss beyond the median that `location_percent` of places stay under: (64), (69). P.1546 has the same."""
    spread_db = settings.location_spread_db
    if spread_db is None:
        spread_db = (0.024 * frequency_ghz + 0.52) * math.pow(LOCATION_SQUARE_M, 0.28)
    return normal_quantile(settings.location_percent / 100) * spread_db


def _coefficients(conditions: Conditions) -> Coefficients:
    """In the order of kernels/p1812/coefficients.h."""
    settings, frequency_ghz = conditions.settings, conditions.frequency_mhz / 1000
    _check(settings)
    refractivity = USUAL_REFRACTIVITY if settings.refractivity is None else settings.refractivity
    return Coefficients(
        shared=(
            math.log10(settings.time_percent),
            math.log10(settings.time_percent / 50),
            92.4 + 20 * math.log10(frequency_ghz),
            scatter_at_1_km_db(frequency_ghz, refractivity, settings.time_percent),
            _duct_db(frequency_ghz),
            location_db(frequency_ghz, settings),
        )
    )


MODELS = (
    Model(
        name="p1812",
        source="ITU-R P.1812-8",
        use="Any terrain with its clutter, to long range; broadcasting and coordination",
        formula=None,
        holds_clutter=False,
        frequency_mhz=(30, 6000),
        distance_km=(0.25, 3000),
        tx_height_m=(1, 3000),
        rx_height_m=(1, 3000),
        reads=("time_percent", "location_percent", "location_spread_db", "refractivity"),
        family=Family.P1812,
        planes=frozenset({Plane.CLUTTER, Plane.SEA}),
        own_coefficients=_coefficients,
    ),
)
