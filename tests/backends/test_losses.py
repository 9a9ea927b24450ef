"""A map from kept path losses has the bits of one that walks the paths."""

from dataclasses import replace

import numpy as np
import pytest
from gpu_jobs import EVERYTHING, PHYSICS, SCENE, assert_same_bits, fold_of, network

from covermap.backends.choice import open_backend
from covermap.backends.native import NativeBackend
from covermap.backends.scene import UNKNOWN_M, Carrier
from covermap.common.arrays import Window
from covermap.engine.job.masts import changed_beams

WINDOW = Window(37, 51, 70, 93)


def holed_scene():
    planes = {plane: values.copy() for plane, values in SCENE.planes.items()}
    for values in planes.values():
        values[80:84, 90:95] = UNKNOWN_M
    return replace(SCENE, planes=planes)


def two_bands(mast):
    beams = mast.beams
    return replace(mast, carriers=[Carrier("auto", 800.0, beams[:2]), Carrier("auto", 2600.0, beams[2:])])


def turned(beam):
    antenna = replace(beam.antenna, azimuth_deg=17.0 * beam.id, electrical_tilt_deg=beam.id % 7)
    return replace(beam, antenna=antenna, level_dbm=40.0 + beam.id % 9, load=0.1 * (1 + beam.id % 10))


def check(backend, wanted):
    scene, masts = holed_scene(), network(9, 2500, ("auto", "hata", "itm"))
    masts[0] = two_bands(masts[0])
    work = fold_of(backend, masts, WINDOW, wanted, scene)
    folded = backend.fold(replace(work, masts=changed_beams(work.masts, turned)))
    walked = backend.load(scene, PHYSICS).cover(changed_beams(masts, turned), WINDOW, wanted, lambda _: None)
    assert walked.incomplete.any() and len(np.unique(walked.server)) > 5
    assert_same_bits(folded, walked)


@pytest.mark.parametrize("wanted", [EVERYTHING, replace(EVERYTHING, loaded=True, rim=True, elevation=True)])
def test_other_antennas_need_no_walk(compiled_backend_name, wanted):
    check(open_backend(compiled_backend_name), wanted)


def test_nor_without_avx2(native):
    check(NativeBackend(1, avx2=False), EVERYTHING)
