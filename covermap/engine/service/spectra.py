"""How much of one sector's power falls into another's channel. Spectra are flat, but for FM broadcasting."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from covermap.common.arrays import Array, Bools, Floats, Ints, distinct
from covermap.engine.job.masts import interference_time_percent
from covermap.engine.service.channels import channel_of, filled_mhz, stated_bandwidth_mhz
from covermap.project.groups import in_one_band, networks_of
from covermap.project.project import Project, receiver_of
from covermap.project.sector import Sector, signal_is_rsrp

ONE_CHANNEL_SHARE = 0.5  # with this much overlap, a table or a warning speaks of one channel
_FM_BAND_MHZ, _FM_WIDTHS_MHZ = (65, 108), (0.15, 0.3)  # a carrier within both is taken for FM broadcasting
# ITU-R BS.412-9, table 3: the protection ratios of stereo with 75 kHz of deviation, by the carriers' spacing.
_FM_APART_MHZ = np.linspace(0, 0.4, 9)
_FM_STEADY_DB = (45, 51, 33, 18, 7, 2, -7, -15, -20)
_FM_TROPOSPHERIC_DB = (37, 43, 25, 14, 7, 2, -7, -15, -20)


class _Channel(NamedTuple):
    """What sectors have in common whose powers can be summed before it is known whom they disturb."""

    name: int  # 0 if the list gives none
    number: float  # NaN unless the name is one
    frequency_mhz: float
    filled_mhz: float  # 0 if it is not known
    bandwidth_mhz: float
    per_element: bool  # the power is that of one subcarrier
    rx_gain_dbi: float  # which its signal includes
    network: int  # 0 outside any single-frequency network


class Spectra:
    """Numbers the sectors' channels from 1, in the order of the list. Methods take arrays of those, and 0 for none."""

    def __init__(self, project: Project, sectors: Mapping[int, Sector]) -> None:
        names: dict[str | None, int] = {None: 0}
        numbers: dict[_Channel, int] = {}
        networks = networks_of(sectors)
        self.names = [""]  # by channel, for messages
        self.channel = np.zeros(max(sectors, default=0) + 1, np.int32)  # by sector id
        for sector_id, sector in sectors.items():
            name = sector.channel or None
            channel = _Channel(
                names.setdefault(name, len(names)),
                float(name) if name and name.isdecimal() else np.nan,
                sector.frequency_mhz,
                filled_mhz(sector, project) or 0,
                stated_bandwidth_mhz(sector, project) or 0,
                signal_is_rsrp(sector),
                receiver_of(sector, project).gain_dbi,
                networks.get(sector_id, 0),
            )
            if channel not in numbers:
                numbers[channel] = len(self.names)
                self.names.append(channel_of(sector))
            self.channel[sector_id] = numbers[channel]
        columns = np.array([_Channel(0, np.nan, 1, 0, 0, False, 0, 0), *numbers], float).T
        self._of = dict(zip(_Channel._fields, columns, strict=True))
        self.numbers = np.arange(len(self.names))
        leakage_db = project.service.leakage_db
        self._leakage = 0.0 if leakage_db is None else 10 ** (-leakage_db / 10)
        mhz, width_mhz = self._of["frequency_mhz"], self._of["bandwidth_mhz"]
        self._is_fm = (mhz == mhz.clip(*_FM_BAND_MHZ)) & (width_mhz == width_mhz.clip(*_FM_WIDTHS_MHZ))
        is_rare = (interference_time_percent(project, sectors.values()) or 50) < 50
        self._fm_ratios_db = _FM_TROPOSPHERIC_DB if is_rare else _FM_STEADY_DB

    def overlap(self, source: Ints | int, victim: Ints | int) -> Floats:
        """The share of the source's power that lies within the victim's band."""
        (name, other_name), (mhz, other_mhz) = (self._both(key, source, victim) for key in ("name", "frequency_mhz"))
        are_named = (name > 0) & (other_name > 0)
        apart_mhz = np.where(are_named & (name == other_name) & in_one_band(mhz, other_mhz), 0, abs(mhz - other_mhz))
        width_mhz, other_width_mhz = self._both("filled_mhz", source, victim)
        widest_mhz = np.maximum(width_mhz, other_width_mhz)  # it stands in for one that is not known
        width_mhz, other_width_mhz = (np.where(own > 0, own, widest_mhz) for own in (width_mhz, other_width_mhz))
        common_mhz = np.clip((width_mhz + other_width_mhz) / 2 - apart_mhz, 0, np.minimum(width_mhz, other_width_mhz))
        # The power of one subcarrier does not spread, but meets only some of the victim's subcarriers.
        whole_mhz = np.where(self._of["per_element"][source], other_width_mhz, width_mhz)
        share = np.where(whole_mhz > 0, np.round(common_mhz / np.maximum(whole_mhz, 1e-12), 8), apart_mhz == 0)
        # Channels of different names that state one frequency state only that of their band.
        is_nominal = are_named & (name != other_name) & (mhz == other_mhz)
        return np.where(is_nominal | np.equal(source, 0) | np.equal(victim, 0), 0.0, share)

    def coupling(self, source: Ints | int, victim: Ints | int) -> Array:
        """From the source's signal to the interference with the victim, as a ratio."""
        share = self.overlap(source, victim)
        if self._leakage:
            share = share + (1 - share) * self._leakage * self.are_neighbours(source, victim)
        if self._is_fm.any():
            share = self._with_fm_ratios(share, source, victim)
        network, other_network = self._both("network", source, victim)
        gain_dbi, other_gain_dbi = self._both("rx_gain_dbi", source, victim)
        share = share * 10 ** ((other_gain_dbi - gain_dbi) / 10)
        return np.where((network > 0) & (network == other_network), 0, share).astype(np.float32)

    def _with_fm_ratios(self, share: Floats, source: Ints | int, victim: Ints | int) -> Floats:
        """An FM carrier on another frequency counts by its protection ratio over that of the same frequency."""
        apart_mhz = abs(np.subtract(*self._both("frequency_mhz", source, victim))).round(6)
        name, other_name = self._both("name", source, victim)
        applies = self._is_fm[source] & self._is_fm[victim] & (apart_mhz > 0) & ((name == 0) | (name != other_name))
        ratio_db = np.interp(apart_mhz, _FM_APART_MHZ, self._fm_ratios_db, right=-np.inf)
        return np.where(applies, 10 ** ((ratio_db - self._fm_ratios_db[0]) / 10), share)

    def are_neighbours(self, source: Ints | int, victim: Ints | int) -> Bools:
        """Whether no further channel fits between. Those that state one frequency are if their numbers are."""
        apart_mhz = abs(np.subtract(*self._both("frequency_mhz", source, victim)))
        near = apart_mhz < np.add(*self._both("bandwidth_mhz", source, victim)) * (1 - 1e-6)
        return np.asarray(near & ~((apart_mhz == 0) & (abs(np.subtract(*self._both("number", source, victim))) > 1)))

    def are_alike(self, source: Ints | int, victim: Ints | int) -> Bools:
        """Whether they are on one channel, or as good as that."""
        return np.asarray(np.maximum(self.overlap(source, victim), self.overlap(victim, source)) >= ONE_CHANNEL_SHARE)

    def disturbing(self, sources: Ints, victims: Ints) -> list[int]:
        """The channels, in rising order, on which one of the sectors `sources` disturbs another among `victims`.

        Both are ids, and `sources` includes `victims`.
        """
        served = np.unique(self.channel[victims])
        channels, users = np.unique(self.channel[sources], return_counts=True)
        disturbing = []
        for start in range(0, len(channels), 256):
            source = channels[start : start + 256, None]
            is_another = (source != served) | (users[start : start + 256, None] > 1)
            disturbing += source[((self.coupling(source, served) > 0) & is_another).any(axis=1), 0].tolist()
        return disturbing

    def leaks(self) -> bool:
        """Whether any channel has a neighbour that it does not overlap wholly."""
        others = self.numbers[1:]
        return any((self.are_neighbours(own, others) & (self.overlap(own, others) < 1)).any() for own in others)

    def unknown_widths(self) -> tuple[float, float] | None:
        """The closest two frequencies of a band, if nothing tells whether their channels overlap."""
        mhz = distinct(self._of["frequency_mhz"][1:][self._of["filled_mhz"][1:] == 0])
        if len(mhz) < 2:
            return None
        closest = int((mhz[1:] / mhz[:-1]).argmin())
        low_mhz, high_mhz = mhz[closest : closest + 2].tolist()
        return (low_mhz, high_mhz) if in_one_band(low_mhz, high_mhz) else None

    def _both(self, figure: str, source: Ints | int, victim: Ints | int) -> tuple[Floats, Floats]:
        return self._of[figure][source], self._of[figure][victim]
