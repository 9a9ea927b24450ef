"""Generated terrain and masts, for checking and timing a backend with no files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from covermap.backends.scene import MARGIN_CELLS, Carrier, Mast, Scene, Smoothing, longest_stride
from covermap.common.arrays import Array, Floats, Window
from covermap.physics.buildings import open_ground_m
from covermap.physics.curves import DISTANCES_KM, FIGURES, FREE_SPACE_DBUV_M, HEIGHTS_M, Curves
from covermap.physics.link import Plane
from covermap.physics.setup import Physics
from covermap.project.settings import Propagation

FOREST, WATER = 4, 5  # classes 0 to 3 are the four environments
_CANOPY_M = np.array([0, 0, 0, 0, 15, 0], np.float32)
_CLUTTER_M = np.array([0, 10, 15, 20, 15, 0], np.float32)
_SURROUNDINGS = ((0, 0, 0, 0), (0.35, 10, 0, 0), (1, 15, 0, 0), (1, 20, 0, 0), (0, 0, 0, 1), (0, 0, 1, 0))


def noise(shape: tuple[int, int], seed: int, feature_cells: float, roughness: float = 1.7) -> Floats:
    """Seeded fractal noise with a spread of 1, whose largest features are about `feature_cells` wide."""
    rng = np.random.default_rng(seed)
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.fft.rfft2(rng.standard_normal(shape)) * np.hypot(frequency, 1 / feature_cells) ** -roughness
    field = np.fft.irfft2(spectrum, shape)
    return np.asarray((field - field.mean()) / field.std())


def hilly_scene(size: int, cell_m: float, seed: int = 0) -> Scene:
    """Cells 0 to `size` of hills with lakes, woods and towns, and the margin around them."""
    window = Window(0, 0, size, size).grown(MARGIN_CELLS)
    ground_m = np.maximum(300 + 80 * noise(window.shape, seed, 5000 / cell_m, 2.0), 190).astype(np.float32)
    patches = noise(window.shape, seed + 1, 1000 / cell_m, 2.5)
    classes: Array = np.array([FOREST, 0, 1, 2, 3], np.uint8)[np.digitize(patches, [-0.4, 0.9, 1.3, 1.8])]
    classes[ground_m == 190] = WATER
    planes = {
        Plane.GROUND: ground_m,
        Plane.CANOPY: ground_m + _CANOPY_M[classes],
        Plane.CLUTTER: ground_m + _CLUTTER_M[classes],
        Plane.SEA: (classes == WATER).astype(np.float32),
        Plane.FOLIAGE: np.where(classes == FOREST, np.where(patches < -1, 0.3, 0.1), 0).astype(np.float32),
    }
    smoothing = Smoothing(_SURROUNDINGS, cell_m)
    nodes = smoothing.nodes_to_read(window)
    wide = np.zeros(nodes.scaled(smoothing.posts_per_node).shape, np.uint8)
    wide[window.within(nodes.scaled(smoothing.posts_per_node))] = classes
    around = smoothing.surroundings(nodes, smoothing.sums(wide))
    return Scene(window, planes, classes, longest_stride(cell_m), surroundings=around)


def with_buildings(scene: Scene, seed: int = 0) -> Scene:
    """Single buildings and blocks of them, with a corner where they are known less and less."""
    shape, rng = scene.posts.shape, np.random.default_rng(seed)
    seen = np.clip(np.add(*np.indices(shape)) / shape[0] * 4 - 3, 0, 1)
    is_built = (noise(shape, seed + 2, 2, 2.0) > 1.2) & (seen > 0)
    roofs_m = np.where(is_built, scene.planes[Plane.GROUND] + rng.uniform(2, 30, shape), open_ground_m(seen))
    return replace(scene, planes={**scene.planes, Plane.BUILDINGS: roofs_m.astype(np.float32)})


def with_larger_cells(scene: Scene, spacing: int) -> Scene:
    """The same terrain, with a receiver on every `spacing`-th post."""
    window = scene.window.coarsened(spacing).grown(-1)
    part = window.scaled(spacing).within(scene.window)
    planes = {plane: np.ascontiguousarray(posts[part]) for plane, posts in scene.planes.items()}
    classes = None if scene.classes is None else np.ascontiguousarray(scene.classes[part][::spacing, ::spacing])
    return replace(scene, window=window, planes=planes, classes=classes, spacing=spacing)


@cache
def generated_curves() -> Curves:
    """In the shape of P.1546's: free space that gives way to a steeper law. They predict nothing."""
    distance_km, height_m = np.array(DISTANCES_KM)[:, None], np.array(HEIGHTS_M)
    figures = []
    for frequency_mhz, time_percent, path in FIGURES:
        bend_km = height_m * {"land": 0.02, "warm sea": 0.15}.get(path, 0.1) * (100 / frequency_mhz) ** 0.1
        slope_db = 18 + 4 * np.log10(time_percent)
        figures.append(FREE_SPACE_DBUV_M - 20 * np.log10(distance_km) - slope_db * np.log10(1 + distance_km / bend_km))
    return Curves.of(np.array(figures))


def example_settings(**choices: Any) -> Propagation:
    """Those choices, and a usual value for every setting that some model needs."""
    needs: dict[str, Any] = {
        "path_loss_exponent": 3.5, "breakpoint_m": 300, "clutter_factor_db": 25, "built_up_percent": 30,
        "building_height_m": 25, "foliage_k": 0.3, "foliage_x": 0.3, "foliage_y": 0.5, "curves": generated_curves(),
    }  # fmt: skip
    return Propagation(**needs | choices)


def generated_physics(settings: Propagation, rx_height_m: float = 1.5) -> Physics:
    """The physics for the classes of `hilly_scene`."""
    zones, offsets_db = np.zeros(256, int), np.zeros(256)
    zones[: FOREST + 1] = range(FOREST + 1)
    offsets_db[3] = 2.0
    return Physics(settings, rx_height_m, zones, offsets_db, entered="traditional")


def mast_on(scene: Scene, row: float, col: float, cell_m: float, height_m: float, carriers: Sequence[Carrier]) -> Mast:
    """A mast on a scene whose grid is true to scale and points north."""
    post_row, post_col = round(row * scene.spacing) - scene.posts.row, round(col * scene.spacing) - scene.posts.col
    ground_m = scene.planes[Plane.GROUND][post_row, post_col]
    radius_m = max(beam.reach_m for carrier in carriers for beam in carrier.beams)
    east_m, north_m = (cell_m, 0, 0, 0, 0), (0, -cell_m, 0, 0, 0)
    return Mast(row, col, 50.0, float(ground_m), height_m, east_m, north_m, int(radius_m / cell_m) + 1, carriers)
