"""The maps that a run can write, and how each follows from the cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from covermap.backends.layers import Formulas
from covermap.backends.scene import Wanted
from covermap.common.arrays import Array
from covermap.engine.service.channels import field_over_signal_db, load_of, resource_blocks_of
from covermap.engine.service.conditions import ServiceConditions, Verdict, by_id
from covermap.engine.service.radius_cutoff import UnheardNeighbours
from covermap.physics.link import Flag
from covermap.physics.service import (
    REFERENCE_SUBCARRIERS,
    SUBCARRIERS,
    occupied_mhz,
    spectral_efficiency,
)
from covermap.project.project import Project
from covermap.project.sector import Sector, reference_signal_db, signal_is_rsrp

CLEARANCE_LAYERS = ("needed_height", "line_of_sight_clutter")  # these come from a second walk: see clearance.py
CLEARANCE_BYTES = 150e6  # which takes this much memory
NO_INTERFERENCE_DB = 100.0  # c_over_i goes no higher
REFERENCE_SHARE = REFERENCE_SUBCARRIERS / SUBCARRIERS

Planes: TypeAlias = Mapping[str, Array]
"""The arrays of `Cells` by name, and `interference_mw` on the best server's channel.

Where there are several classes of service, they tell of the sector that serves, and `strongest_dbm` is the signal.
"""


@dataclass(frozen=True)
class Layer:
    unit: str
    description: str
    dtype: str = "float32"  # "id" is the smallest unsigned type that holds the ids
    nodata: float = math.nan


LAYERS = {
    "signal": Layer("dBm", "Received signal of the strongest sector"),
    "best_server": Layer("id", "Strongest sector (0: none reaches the threshold)", "id", 0),
    "sinr": Layer("dB", "Signal over interference and noise"),
    "c_over_i": Layer("dB", "Signal over interference"),
    "probability": Layer("probability", "Probability that the signal reaches the threshold"),
    "margin": Layer("dB", "Signal above the level that counts as covered, in the weaker direction if two-way"),
    "path_loss": Layer("dB", "Path loss from the strongest sector"),
    "field_strength": Layer("dBuV/m", "Field strength of the strongest sector"),
    "second_server": Layer("id", "Second strongest sector (0: none reaches the threshold)", "id", 0),
    "overlap": Layer("sectors", "Number of sectors that reach the threshold", "uint16", 65535),
    "line_of_sight": Layer("flag", "1 where the terrain leaves the strongest sector in sight", "uint8", 255),
    "uplink_margin": Layer("dB", "Margin of the receiver's own transmission at the strongest sector"),
    "rsrp": Layer("dBm", "Reference signal received power of the strongest sector"),
    "rsrq": Layer("dB", "Reference signal received quality of the strongest sector"),
    "throughput": Layer("Mbit/s", "Downlink rate of a user who has the strongest sector alone"),
    "needed_height": Layer("m", "Receiver height that frees 60 % of the first Fresnel zone to the strongest sector"),
    "line_of_sight_clutter": Layer(
        "flag", "1 where terrain, trees and buildings leave the strongest sector in sight", "uint8", 255
    ),
}


class Derivation:
    """Works out a project's layers. It is small, and can be sent to a worker."""

    def __init__(self, project: Project, transmitters: Mapping[int, Sector]) -> None:
        sectors = {sector_id: sector for sector_id, sector in transmitters.items() if not sector.interferer}
        self.conditions = ServiceConditions(project, transmitters)
        implied = ["field_strength"] if self.conditions.in_field_strength else []
        self.names = list(dict.fromkeys(["signal", "best_server", *project.map.layers, *implied]))
        self.derived = [name for name in self.names if name not in CLEARANCE_LAYERS]
        self._id_dtype = np.min_scalar_type(max(project.by_id)).name
        self.lists_neighbours = len(sectors) > 1
        self.unheard = UnheardNeighbours(sectors, self.conditions) if self.needs_interference else None
        known = {"noise_mw": self.conditions.noise_mw, "uplink_db": self.conditions.uplink_db}
        self._tables = tables = {name: table for name, table in known.items() if table is not None}
        if "field_strength" in self.names:
            fields_db = [field_over_signal_db(sector, project) for sector in sectors.values()]
            tables["field_db"] = by_id(sectors, fields_db)
        if users := [f"The {name} layer" for name in ("rsrp", "rsrq", "throughput") if name in self.names]:
            figures = zip(*(_carrier_figures(sector, project, users[0]) for sector in sectors.values()), strict=True)
            for name, values in zip(("rsrp_db", "rsrq_db", "own_share", "width_mhz"), figures, strict=True):
                tables[name] = by_id(sectors, values, 1)

    @cached_property
    def formulas(self) -> Formulas:
        """What the kernels need to do the work of `derive`, which they can where the conditions are uniform."""
        conditions, dtypes = self.conditions, {name: self.dtype(name) for name in self.derived}
        threshold = conditions.threshold
        levels = threshold.covered_dbm, conditions.min_sinr_db, conditions.two_way
        formulas = Formulas(dtypes, len(conditions.radius_m) - 1, *levels, self._tables)
        if "probability" not in self.names:
            return formulas
        spreads, shares = threshold.table()
        first_dbm, last_dbm = threshold.usable_dbm + threshold.fade_db + threshold.spread_db * spreads[[0, -1]]
        tables = self._tables | {"probability": shares.astype(np.float32)}
        return replace(formulas, tables=tables, probability_dbm=(first_dbm, last_dbm))

    @property
    def needs_interference(self) -> bool:
        return self.conditions.needs_interference

    @property
    def wanted(self) -> Wanted:
        covered_dbm = self.conditions.threshold.covered_dbm
        overlap_dbm = float(np.float32(covered_dbm)) if "overlap" in self.names else None
        conditions, rim = self.conditions, self.needs_interference
        # A beam that only serves or only interferes needs the four planes that loads do.
        has_roles = conditions.interference_time_percent is not None or (rim and bool(conditions.network_of))
        loaded = has_roles or bool((conditions.load < 1).any())
        second = "second_server" in self.names or self.lists_neighbours
        path_loss = "path_loss" in self.names
        return Wanted(path_loss, second, overlap_dbm, loaded=loaded, rim=rim, second_from_dbm=covered_dbm - 0.01)

    def dtype(self, name: str) -> str:
        return self._id_dtype if LAYERS[name].dtype == "id" else LAYERS[name].dtype

    def derive(self, planes: Planes) -> dict[str, Array]:
        """In NumPy, as the reference for kernels/layers.h."""
        mapped = planes["server"] > 0
        signal_dbm = np.where(mapped, planes["signal_dbm"], np.float32(np.nan))
        layers = {"signal": np.where(mapped, planes.get("strongest_dbm", signal_dbm), np.float32(np.nan))}
        verdict = judge_planes(self.conditions, planes)
        for name in self.derived[1:]:
            values = self._values(name, planes, signal_dbm, verdict).astype(self.dtype(name))
            layers[name] = values if LAYERS[name].dtype == "id" else np.where(mapped, values, LAYERS[name].nodata)
        return layers

    def _values(self, name: str, planes: Planes, signal_dbm: Array, verdict: Verdict) -> Array:
        values: Array
        server = planes["server"]
        match name:
            case "best_server":
                values = server * verdict.covered
            case "second_server":
                second = planes["second_server"]
                values = second * self.conditions.reaches(second, planes["second_dbm"])
            case "sinr":
                values = np.asarray(verdict.sinr_db)
            case "c_over_i":
                with np.errstate(divide="ignore"):
                    values = np.minimum(signal_dbm - 10 * np.log10(planes["interference_mw"]), NO_INTERFERENCE_DB)
            case "probability":
                values = planes[name] if name in planes else self.conditions.threshold.probability(signal_dbm)
            case "margin":
                values = verdict.margin_db
            case "path_loss":
                values = planes["path_loss_db"]
            case "overlap":
                values = np.minimum(planes["overlap"], LAYERS[name].nodata - 1)
            case "line_of_sight":
                values = planes["flags"] >= int(Flag.LINE_OF_SIGHT)
            case "uplink_margin":
                values = np.asarray(verdict.uplink_margin_db)
            case "rsrp":
                values = signal_dbm + self._tables["rsrp_db"].take(server)
            case "rsrq":
                loaded_mw = planes["interference_mw"]
                others_mw = loaded_mw + REFERENCE_SHARE * (planes.get("full_interference_mw", loaded_mw) - loaded_mw)
                others_mw = others_mw + self._tables["noise_mw"].take(server)
                values = self._tables["rsrq_db"].take(server) - 10 * np.log10(
                    self._tables["own_share"].take(server) + others_mw / 10 ** (signal_dbm.astype(float) / 10)
                )
            case "throughput":
                values = self._tables["width_mhz"].take(server) * spectral_efficiency(np.asarray(verdict.sinr_db))
            case _:
                values = signal_dbm + self._tables["field_db"].take(server)
        return values


def judge_planes(conditions: ServiceConditions, planes: Planes) -> Verdict:
    further = (planes.get(name, 0.0) for name in ("interference_mw", "network_db"))
    return conditions.judge(planes["server"], planes["signal_dbm"], *further)


def _carrier_figures(sector: Sector, project: Project, user: str) -> tuple[float, float, float, float]:
    """From a sector's signal to RSRP, and to the numerator of RSRQ, in dB; its own share of RSSI; its width in MHz.

    RSRQ is N RSRP / RSSI over N resource blocks, in the symbols that hold reference signals (3GPP TS 36.214, 5.1.3).
    Those signals are always sent, and the other subcarriers by the load.
    """
    blocks, spacing_khz = resource_blocks_of(sector, project, user)
    stated_db, elements = reference_signal_db(sector), SUBCARRIERS * blocks
    if signal_is_rsrp(sector):
        rsrp_db, share = 0.0, 1 / elements
    else:
        rsrp_db = -10 * math.log10(elements) if stated_db is None else stated_db
        share = 10 ** (rsrp_db / 10)
    own = REFERENCE_SUBCARRIERS * blocks * share + (1 - REFERENCE_SHARE) * load_of(sector)
    return rsrp_db, 10 * math.log10(blocks * share), own, occupied_mhz(blocks, spacing_khz)
