"""From a median outdoor signal to a service: walls, shadowing, fading, and the carriers of LTE and NR."""

import math
from functools import cache, lru_cache

import numpy as np

from covermap.common.arrays import Floats
from covermap.common.lazy import normal_quantile

# ITU-R P.2109, table 1: r, s, t, u, v, w, x, y, z.
_BUILDINGS = {
    "traditional": (12.64, 3.72, 0.96, 9.6, 2.0, 9.1, -3.0, 4.5, -2.0),
    "thermally-efficient": (28.19, -3.00, 8.48, 13.5, 3.8, 27.8, -2.9, 9.4, -2.1),
}
BUILDING_ENTRY_MHZ = (80.0, 100_000.0)
SHADOWING_MHZ = (100.0, 3000.0)

SUBCARRIERS = 12  # of a resource block
REFERENCE_SUBCARRIERS = 2  # of those, in a symbol that has LTE's reference signals of one antenna port
# The attenuated and truncated Shannon bound of 3GPP TR 36.942, annex A, for the downlink.
SHANNON_SHARE, LOWEST_SINR_DB, HIGHEST_BPS_PER_HZ = 0.6, -10.0, 4.4

# Resource blocks by channel bandwidth in MHz: TS 36.101 table 5.6-1, and by subcarrier spacing in kHz, table 5.3.2-1
# of TS 38.101-1 (FR1) and TS 38.101-2 (FR2).
_LTE = {1.4: 6, 3: 15, 5: 25, 10: 50, 15: 75, 20: 100}
_FR1_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_FR1: dict[float, dict[float, int]] = {
    15: dict(zip(_FR1_MHZ[:10], (25, 52, 79, 106, 133, 160, 188, 216, 242, 270), strict=True)),
    30: dict(zip(_FR1_MHZ, (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273), strict=True)),
    60: dict(zip(_FR1_MHZ[1:], (11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135), strict=True)),
}
_FR2: dict[float, dict[float, int]] = {60: {50: 66, 100: 132, 200: 264}, 120: {50: 32, 100: 66, 200: 132, 400: 264}}
_FR2_FROM_MHZ = 24_250


def building_entry_db(frequency_mhz: float, building: str, probability: float = 0.5, elevation_deg: float = 0) -> float:
    """The loss into a building that is not exceeded with that probability: ITU-R P.2109, for `BUILDING_ENTRY_MHZ`."""
    return _entry_db(frequency_mhz, building, normal_quantile(probability), elevation_deg)


def _entry_db(frequency_mhz: float, building: str, deviate: float, elevation_deg: float = 0) -> float:
    r, s, t, u, v, w, x, y, z = _BUILDINGS[building]
    log_f = math.log10(frequency_mhz / 1000)
    a_db = r + s * log_f + t * log_f**2 + 0.212 * abs(elevation_deg) + deviate * (u + v * log_f)
    b_db = w + x * log_f + deviate * (y + z * log_f)
    return 10 * math.log10(10 ** (a_db / 10) + 10 ** (b_db / 10) + 10**-0.3)


def shadowing_db(frequency_mhz: float, environment: str) -> float:
    """The spread of the local mean about the median: Saunders' 1999 fit to Okumura's data.

    It is held level beyond `SHADOWING_MHZ`. Open ground, which the fit lacks, counts as suburban.
    """
    log_f = math.log10(min(max(frequency_mhz, SHADOWING_MHZ[0]), SHADOWING_MHZ[1]))
    return 0.65 * log_f**2 - 1.3 * log_f + (5.2 if environment in ("urban", "dense-urban") else 6.2)


def fade_margin_db(availability: float, k_factor_db: float | None = None) -> float:
    """The depth of fade below the mean power that is not exceeded for that share of the time.

    `k_factor_db` is Rice's ratio of steady to scattered power. Without it the fading is Rayleigh's.
    """
    if k_factor_db is None:
        return -10 * math.log10(-math.log(availability))
    from scipy.special import chndtrix

    # The power, over half of its scattered part, is non-central chi-square with two degrees of freedom.
    k = 10 ** (k_factor_db / 10)
    return -10 * math.log10(chndtrix(1 - availability, 2, 2 * k) / (2 * (k + 1)))


@cache
def normal_table() -> tuple[Floats, Floats]:
    """The normal distribution function, close enough to interpolate to 1e-6."""
    deviates = np.linspace(-8, 8, 3201)
    return deviates, np.array([math.erfc(-deviate / math.sqrt(2)) / 2 for deviate in deviates])


@lru_cache(maxsize=16)
def indoor_table(frequency_mhz: float, building: str, spread_db: float) -> tuple[Floats, Floats]:
    """Margins in dB, and the probability that shadowing and the entry loss beyond its median together stay below each.

    The two are independent. The entry loss is far from normal, so they are convolved, and not added in quadrature.
    """
    deviates, shares = (column[400:-400:4] for column in normal_table())
    entry_db = np.array([_entry_db(frequency_mhz, building, deviate) for deviate in deviates])
    entry_db -= _entry_db(frequency_mhz, building, 0)
    shadows = np.linspace(-6, 6, 241)
    weights = np.exp(-(shadows**2) / 2)
    margins_db = np.linspace(entry_db[0] - 6 * spread_db, entry_db[-1] + 6 * spread_db, 2001)
    reached = np.interp(margins_db[:, None] - spread_db * shadows, entry_db, shares)
    return margins_db, (reached * weights).sum(axis=1) / weights.sum()


def field_strength_db(frequency_mhz: float) -> float:
    """From dBm in an isotropic antenna to dBuV/m (ITU-R P.525)."""
    return 20 * math.log10(frequency_mhz) + 77.22


def resource_blocks(bandwidth_mhz: float, spacing_khz: float, frequency_mhz: float, nr: bool) -> int | None:
    """Of a channel of that name, such as 20 MHz, or of a width that whole blocks fill. None if it is neither."""
    named = (_FR2 if frequency_mhz >= _FR2_FROM_MHZ else _FR1).get(spacing_khz, {})
    if spacing_khz == 15:
        named = _LTE | named if nr else named | _LTE
    blocks = bandwidth_mhz / occupied_mhz(1, spacing_khz)
    return named.get(bandwidth_mhz) or (round(blocks) if blocks > 0.5 and abs(blocks - round(blocks)) < 0.03 else None)


def occupied_mhz(blocks: int, spacing_khz: float) -> float:
    return blocks * SUBCARRIERS * spacing_khz / 1000


def spectral_efficiency(sinr_db: Floats) -> Floats:
    """In bit/s per Hz."""
    bound = SHANNON_SHARE * np.log2(1 + 10 ** (sinr_db / 10))
    return np.where(sinr_db < LOWEST_SINR_DB, 0, np.minimum(bound, HIGHEST_BPS_PER_HZ))
