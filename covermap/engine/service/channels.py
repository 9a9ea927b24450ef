"""A sector's channel: its width, its noise, its resource blocks and its threshold."""

import math

from covermap.common.lazy import regex
from covermap.errors import InputError
from covermap.physics import service
from covermap.project.groups import ONE_WIDTH
from covermap.project.project import Project, receiver_of
from covermap.project.sector import Sector, signal_is_rsrp

THERMAL_NOISE_DBM_PER_HZ = -173.98  # at 290 K
_NR_BAND = regex(r"(?i)nr?\s?\d")


def channel_of(sector: Sector) -> str:
    return sector.channel or f"{sector.frequency_mhz:.10g}"


def load_of(sector: Sector) -> float:
    return 1.0 if sector.load is None else sector.load


def spacing_khz_of(sector: Sector, project: Project) -> float | None:
    return sector.subcarrier_spacing_khz or receiver_of(sector, project).subcarrier_spacing_khz


def stated_bandwidth_mhz(sector: Sector, project: Project) -> float | None:
    return sector.bandwidth_mhz or receiver_of(sector, project).bandwidth_mhz


def filled_mhz(sector: Sector, project: Project) -> float | None:
    """The width that its signal fills: that of its resource blocks, or else its bandwidth."""
    bandwidth_mhz, spacing_khz = stated_bandwidth_mhz(sector, project), spacing_khz_of(sector, project)
    if bandwidth_mhz and spacing_khz and (blocks := _blocks(sector, bandwidth_mhz, spacing_khz)):
        return service.occupied_mhz(blocks, spacing_khz)
    return bandwidth_mhz


def bandwidth_mhz_of(sector: Sector, project: Project, user: str) -> float:
    """`user` is what needs it, for the message."""
    if bandwidth_mhz := stated_bandwidth_mhz(sector, project):
        return bandwidth_mhz
    own = any(sector.bandwidth_mhz for sector in project.sectors)
    which = f", and {sector.origin or sector.name} has no bandwidth_mhz" * own
    raise InputError(f"{user} needs the noise bandwidth{which}. Give --rx-bandwidth-mhz, or a --preset.")


def resource_blocks_of(sector: Sector, project: Project, user: str) -> tuple[int, float]:
    """Their number, and the spacing of their subcarriers in kHz."""
    bandwidth_mhz, spacing_khz = bandwidth_mhz_of(sector, project, user), spacing_khz_of(sector, project)
    if spacing_khz is None:
        raise InputError(
            f"{user} needs the subcarrier spacing. Give --rx-subcarrier-spacing-khz (15 for LTE), or a --preset."
        )
    if (blocks := _blocks(sector, bandwidth_mhz, spacing_khz)) is None:
        whose = f"{sector.origin or sector.name} has" if sector.bandwidth_mhz else "the receiver has"
        raise InputError(
            f"{user} needs a carrier of LTE or NR, but {whose} a bandwidth of {bandwidth_mhz:g} MHz, which is none "
            f"with subcarriers of {spacing_khz:g} kHz. Give the channel's width, such as 20, or that of its resource "
            f"blocks: a multiple of {service.occupied_mhz(1, spacing_khz):g} MHz."
        )
    return blocks, spacing_khz


def _blocks(sector: Sector, bandwidth_mhz: float, spacing_khz: float) -> int | None:
    nr = bool(sector.band and _NR_BAND.match(sector.band))
    return service.resource_blocks(bandwidth_mhz, spacing_khz, sector.frequency_mhz, nr)


def noise_mw(sector: Sector, project: Project, user: str) -> float:
    """In the band that the sector's power is spread over."""
    spacing_khz = spacing_khz_of(sector, project)
    if spacing_khz and signal_is_rsrp(sector):
        width_mhz = spacing_khz / 1000
    elif sector.bandwidth_mhz and (own_mhz := filled_mhz(sector, project)):
        width_mhz = own_mhz
    else:
        width_mhz = bandwidth_mhz_of(sector, project, user)
    noise_figure_db = receiver_of(sector, project).noise_figure_db
    return width_mhz * 1e6 * math.pow(10, (THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) / 10)


def field_over_signal_db(sector: Sector, project: Project) -> float:
    """From its signal in the receiver's antenna, in dBm, to its field strength in dBuV/m."""
    return service.field_strength_db(sector.frequency_mhz) - receiver_of(sector, project).gain_dbi


def threshold_dbuv_m_of(sector: Sector, project: Project) -> float | None:
    """None if its threshold is given in dBm."""
    if sector.threshold_dbm is not None or sector.threshold_dbuv_m is not None:
        return sector.threshold_dbuv_m
    return receiver_of(sector, project).threshold_dbuv_m


def threshold_dbm_of(sector: Sector, project: Project) -> float:
    if (field_dbuv_m := threshold_dbuv_m_of(sector, project)) is not None:
        return field_dbuv_m - field_over_signal_db(sector, project)
    if sector.threshold_dbm is not None:
        return sector.threshold_dbm
    return receiver_of(sector, project).threshold_dbm + widening_db(sector, project)


def widening_db(sector: Sector, project: Project) -> float:
    """A preset's threshold is for its own bandwidth. In a sector with another, it moves as the thermal noise does."""
    if not sector.bandwidth_mhz or sector.threshold_dbm is not None or signal_is_rsrp(sector):
        return 0.0
    if threshold_dbuv_m_of(sector, project) is not None:
        return 0.0
    preset_mhz = receiver_of(sector, project).bandwidth_mhz if sector.preset else project.threshold_width_mhz
    own_mhz = filled_mhz(sector, project)
    if not (preset_mhz and own_mhz) or 1 / ONE_WIDTH <= own_mhz / preset_mhz <= ONE_WIDTH:
        return 0.0
    return round(10 * math.log10(own_mhz / preset_mhz), 2)


def uplink_threshold_dbm_of(sector: Sector, project: Project) -> float:
    stated_dbm = receiver_of(sector, project).uplink_threshold_dbm
    return threshold_dbm_of(sector, project) if stated_dbm is None else stated_dbm
