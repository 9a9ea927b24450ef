"""Turns masts and settings into the kernels' structs. The `native` and `cuda` backends share this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from covermap.backends.scene import MARGIN_CELLS, Beam, Mast, Scene, Surroundings, Wanted
from covermap.backends.structs import CARRIER, JOB, MAST, PYRAMID_SHIFTS, SECTOR, SETTINGS
from covermap.common.arrays import Array, Window
from covermap.physics.added import atmosphere
from covermap.physics.catalogue import DIFFRACTION_METHODS, MODELS
from covermap.physics.curves import Curves
from covermap.physics.default_rule import usual_surroundings
from covermap.physics.diffraction import LAND, SEA, admittance
from covermap.physics.link import STANDING_PLANES, Plane, wavelength_m
from covermap.physics.models.base import Family, HeightRule
from covermap.physics.models.free_space import loss_at_1_km_db
from covermap.physics.models.itm import sea_level_refractivity
from covermap.physics.setup import Physics

SKIPPED_PLANES = (Plane.GROUND, *STANDING_PLANES, Plane.SEA)  # those that get a pyramid
SLACK_POSTS = 8  # a vector load may run this far past the last entry of a pyramid level


@dataclass(frozen=True)
class Tables:
    """The arrays that a `Job` points to, named as its fields."""

    masts: Array
    carriers: Array
    sectors: Array
    patterns: Array
    curves: Array


def point(job: Array, name: str, address: int) -> None:
    """Set a pointer of a `Job` or a `PairJob`. Models see only its settings, so the curves' is there."""
    (job["settings"] if name == "curves" else job)[name] = address


def pyramid_shape(lines: int, posts: int, level: int) -> tuple[int, int]:
    along, across = PYRAMID_SHIFTS[level]
    return (lines >> along) + 1, (posts >> across) + 1


def pack_settings(physics: Physics) -> Array:
    settings = np.zeros(1, SETTINGS)
    settings["earth_radius_m"] = physics.earth_radius_m
    settings["diffraction"] = list(DIFFRACTION_METHODS).index(physics.settings.diffraction)
    settings["diffraction_weight"] = physics.settings.diffraction_weight
    settings["foliage"], settings["in_building"] = physics.foliage.law, physics.in_building
    settings["known_zone"] = physics.known_zone
    settings["sea_fraction"] = physics.settings.sea_fraction
    settings["itm_refractivity"] = sea_level_refractivity(physics.settings)
    settings["intercept_db"], settings["slope_db"] = physics.intercept_db, physics.slope_db
    settings["clutter_db"], settings["built_up_db"] = physics.clutter_db, physics.built_up_db
    settings["second_rule"] = physics.second_rule
    settings["surroundings"] = list(usual_surroundings(physics.settings.environment).values())
    settings["level_slope"] = physics.level_slope
    settings["rx_height_m"][0, : len(physics.zone_rx_height_m)] = physics.zone_rx_height_m
    settings["class_zone"], settings["class_offset_db"] = physics.class_zone, physics.class_offset_db
    return settings


def pack_job(scene: Scene, physics: Physics, window: Window, wanted: Wanted) -> Array:
    """A `Job` with every field but the pointers."""
    job = np.zeros(1, JOB)
    job["rows"], job["cols"] = scene.posts.shape
    job["spacing"], job["longest_stride"], job["clutter_gap"] = scene.spacing, scene.longest_stride, scene.clutter_gap
    if around := scene.surroundings:
        (job["node_rows"], job["node_cols"]), job["nodes_per_post"] = around.window.shape, 1 / around.posts_per_node
    job["settings"] = pack_settings(physics)
    cells = job["cells"]
    cells["row"], cells["col"] = window.row - scene.window.row, window.col - scene.window.col
    cells["rows"], cells["cols"] = window.shape
    cells["loaded"], cells["second_from_dbm"] = wanted.loaded, wanted.second_from_dbm
    return job


def masts_reaching(masts: Sequence[Mast], window: Window, scene: Window) -> list[Mast]:
    """Those with cells in `window`, in the order of their families. The kernels check no bounds, so this does."""
    reaching = []
    for mast in masts:
        if reached := mast.window.overlap(window):
            for needed in (reached.grown(MARGIN_CELLS), mast.cell.grown(MARGIN_CELLS)):
                if not scene.holds(needed):
                    raise ValueError(f"The scene {scene} does not hold the paths from {mast.cell} to {reached}.")
            reaching.append(mast)
    return sorted(
        reaching,
        key=lambda mast: (mast.family, mast.reciprocal, max(MODELS[carrier.model].law for carrier in mast.carriers)),
    )


def pack_masts(masts: Sequence[Mast], physics: Physics, scene: Scene, wanted: Wanted | None = None) -> Tables:
    wanted = wanted or Wanted()
    mast_rows: list[tuple[object, ...]] = []
    carriers: list[bytes] = []
    spans: list[tuple[int, int]] = []
    sectors = 0
    for mast in masts:
        mast_rows.append(_mast_row(mast, physics, scene, len(carriers), max(map(wanted.reach_m, mast.beams))))
        for carrier in mast.carriers:
            use = carrier.model, carrier.frequency_mhz, mast.height_m, carrier.time_percent
            carriers.append(carrier_bytes(physics, *use))
            spans.append((sectors, len(carrier.beams)))
            sectors += len(carrier.beams)
    carrier_table = np.frombuffer(bytearray().join(carriers), CARRIER)
    carrier_table["first_sector"], carrier_table["sectors"] = np.reshape(spans, (-1, 2)).T
    return Tables(np.array(mast_rows, MAST), carrier_table, *pack_sectors(masts, wanted), _curves(masts, physics))


def _curves(masts: Sequence[Mast], physics: Physics) -> Array:
    curves = physics.settings.curves
    if isinstance(curves, Curves) and any(mast.family is Family.P1546 for mast in masts):
        return curves.field_dbuv_m.ravel()
    return np.zeros(1, np.float32)


def pack_sectors(masts: Sequence[Mast], wanted: Wanted) -> tuple[Array, Array]:
    """The masts' sectors in order, and the measured patterns that they point into."""
    patterns, slots = _Patterns(), {channel: slot for slot, channel in enumerate(wanted.channels)}
    sectors = [
        _sector_row(beam, mast, wanted, slots.get(beam.channel), patterns.start(beam))
        for mast in masts
        for beam in mast.beams
    ]
    return np.array(sectors, SECTOR), patterns.table()


def _mast_row(mast: Mast, physics: Physics, scene: Scene, first_carrier: int, radius_m: float) -> tuple[object, ...]:
    cell, family = mast.cell, physics.kernel_family([MODELS[carrier.model] for carrier in mast.carriers])
    fine = mast.on_posts(scene.spacing)
    post, posts = fine.cell, scene.posts
    return (
        *(cell.row - scene.window.row, cell.col - scene.window.col, post.row - posts.row, post.col - posts.col),
        *(fine.row - post.row, fine.col - post.col, *_among_nodes(fine, scene.surroundings)),
        *(mast.reach, family, mast.lat, mast.ground_m, mast.height_m, radius_m, fine.east_m, fine.north_m),
        wavelength_m(min(carrier.frequency_mhz for carrier in mast.carriers)),
        any(MODELS[carrier.model].height_rule is HeightRule.SLOPE for carrier in mast.carriers),
        *(mast.reciprocal, first_carrier, len(mast.carriers)),
    )


def _among_nodes(mast: Mast, around: Surroundings | None) -> tuple[float, ...]:
    """The row and column of the node before a mast that counts in posts, and its offsets from that."""
    if around is None:
        return 0, 0, 0, 0
    (row, down), (col, across) = (divmod(float(around.node_of(post)), 1) for post in (mast.row, mast.col))
    return int(row) - around.window.row, int(col) - around.window.col, down, across


@lru_cache(maxsize=16_384)
def carrier_bytes(
    physics: Physics, model_name: str, frequency_mhz: float, mast_height_m: float, time_percent: float | None = None
) -> bytes:
    physics = physics.at_time(time_percent)
    model, foliage = MODELS[model_name], physics.foliage
    table = np.zeros(1, CARRIER)
    row = table[0]
    row["law"], row["height_rule"] = model.law, model.height_rule
    row["frequency_mhz"], row["wavelength_m"] = frequency_mhz, wavelength_m(frequency_mhz)
    row["free_space_db"] = loss_at_1_km_db(frequency_mhz)
    for zone, conditions in enumerate(physics.conditions(frequency_mhz, mast_height_m)):
        coefficients = model.coefficients(conditions)
        row["zoned"][: len(coefficients.zoned), zone] = coefficients.zoned
        row["shared"][: len(coefficients.shared)] = coefficients.shared
    row["admittance"] = [admittance(frequency_mhz, ground, physics.settings.polarisation) for ground in (LAND, SEA)]
    row["cube_root_ghz"] = math.cbrt(frequency_mhz / 1000)
    parameters = foliage.parameters(frequency_mhz, physics.settings)
    row["foliage"][: len(parameters)] = parameters
    air, terminal_db = atmosphere(frequency_mhz, physics.settings), physics.terminal_clutter_db(frequency_mhz)
    for name, value in vars(air).items():
        row[name] = value
    row["terminal_clutter_db"][: len(terminal_db)] = terminal_db
    row["holds_clutter"], row["entry_db"] = model.holds_clutter, physics.entry_db(frequency_mhz)
    row["has_added"] = any((air.gas_db_per_km, air.rain_db_per_km, *terminal_db))
    row["distance_km"], row["height_m"] = model.distance_km, model.tx_height_m
    row["foliage_depth_m"] = foliage.deepest_m
    row["flags"] = physics.fixed_flags(model, frequency_mhz)
    return table.tobytes()


def _sector_row(beam: Beam, mast: Mast, wanted: Wanted, slot: int | None, pattern: int) -> tuple[float, ...]:
    antenna, group, reach_m = beam.antenna, wanted.group_of(beam), wanted.reach_m(beam)
    channel = -1 if slot is None else (group * len(wanted.channels) + slot) * wanted.channel_planes
    azimuth_rad, tilt_rad = math.radians(antenna.azimuth_deg), math.radians(antenna.mechanical_tilt_deg)
    return (
        *(beam.id, channel, group, beam.level_dbm, wanted.overlap_dbm_of(group)),
        *(beam.radius_m, reach_m, reach_m - mast.rim_width_m, beam.load if wanted.loaded else 1),
        *(antenna.azimuth_deg, math.sin(azimuth_rad), math.cos(azimuth_rad)),
        *(math.sin(tilt_rad), math.cos(tilt_rad), antenna.electrical_tilt_deg),
        *(12 / antenna.beamwidth_deg**2, 12 / antenna.vertical_beamwidth_deg**2, antenna.floor_db, pattern),
    )


class _Patterns:
    """Measured cuts, end to end, each once however many sectors use it."""

    def __init__(self) -> None:
        self._cuts: list[Array] = []
        self._starts: dict[tuple[int, ...], int] = {}
        self._size = 0

    def start(self, beam: Beam) -> int:
        cuts = beam.antenna.cuts_db
        if cuts is None:
            return -1
        key = tuple(map(id, cuts))
        if key not in self._starts:
            self._starts[key] = self._size
            self._cuts += cuts
            self._size += sum(map(len, cuts))
        return self._starts[key]

    def table(self) -> Array:
        return np.concatenate(self._cuts or [np.zeros(1)], dtype=np.float32)
