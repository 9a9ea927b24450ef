"""A small job that uses everything a backend has, and the comparison of two results bit for bit."""

import itertools
from dataclasses import replace

import numpy as np
from stand_in.cupy import OutOfMemoryError

from covermap.backends import packing, structs
from covermap.backends.losses import Fold, PathLosses
from covermap.backends.scene import Beam, Carrier, Wanted
from covermap.common.arrays import Window
from covermap.physics.antenna import Antenna
from covermap.selftest.generated import example_settings, generated_physics, hilly_scene, mast_on

SIZE, CELL_M = 200, 30.0
WINDOW = Window(0, 0, SIZE, SIZE)
SCENE = hilly_scene(SIZE, CELL_M)
PHYSICS = replace(generated_physics(example_settings()), exact_paths=True)  # as a GPU walks
EVERYTHING = Wanted(path_loss=True, second=True, overlap_dbm=-95.0, channels=("a", "b"))


def mast(row, col, radius_m, number=0, model="hata"):
    beams = [Beam(3 * number + i + 1, 50.0, radius_m, Antenna(120.0 * i, 65.0, 10.0, i), "aab"[i]) for i in range(3)]
    return mast_on(SCENE, row, col, CELL_M, 30.0, [Carrier(model, 900.0, beams)])


def network(count, radius_m, models=("hata",)):
    places = np.random.default_rng(count).integers(0, (SIZE - 1) * 4, (count, 2)) / 4
    return [mast(row, col, radius_m, i, models[i % len(models)]) for i, (row, col) in enumerate(places.tolist())]


def cover(backend, masts, window=WINDOW, wanted=EVERYTHING, progress=lambda share: None):
    return backend.load(SCENE, PHYSICS).cover(masts, window, wanted, progress)


def fold_of(backend, masts, window=WINDOW, wanted=EVERYTHING, scene=SCENE):
    """With the losses of that backend's walk."""
    loaded, masts = backend.load(scene, PHYSICS), packing.masts_reaching(masts, window, scene.window)
    losses = [PathLosses.walk(loaded, own, own.radius_m, own.window.overlap(window), lambda _: None) for own in masts]
    return Fold(masts, losses, window, wanted, PHYSICS, scene.spacing)


def failing_allocations(gpu):
    """Turns in which a stand-in refuses its first allocation, then its second, and so on until a turn has no more."""
    empty = gpu.empty
    for failing in itertools.count():
        calls = itertools.count()

        def fail_once(shape, dtype, failing=failing, calls=calls):
            if next(calls) == failing:
                raise OutOfMemoryError
            return empty(shape, dtype)

        gpu.empty = fail_once
        yield
        if next(calls) <= failing:
            return


def assert_same_bits(cells, expected):
    part = cells.window.within(expected.window)
    for name in structs.CELL_PLANES:
        got, wanted = getattr(cells, name), getattr(expected, name)
        assert (got is None) == (wanted is None), name
        assert got is None or got.tobytes() == wanted[(..., *part)].tobytes(), name
