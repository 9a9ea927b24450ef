"""What the native backend makes of a scene before it walks it: the transposed planes, and their pyramids."""

import numpy as np
import pytest

from covermap.backends.native import NativeBackend
from covermap.backends.scene import UNKNOWN_M, Scene
from covermap.backends.structs import PYRAMID_SHIFTS
from covermap.common.arrays import Window
from covermap.physics.link import Plane


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (64, 8), (131, 67)])
def test_each_block_has_its_highest_post_and_the_canopy_only_near_trees(shape):
    random = np.random.default_rng(shape)
    ground = random.uniform(-50, 900, shape).astype(np.float32)
    planes = {Plane.GROUND: ground, Plane.CANOPY: ground + np.float32(20) * (random.random(shape) < 0.02)}
    loaded = NativeBackend(2).load(Scene(Window(0, 0, *shape), planes, None, 1), None)
    along, across = (1 << shift for shift in PYRAMID_SHIFTS[0])
    for (plane, axis), posts in loaded._posts.items():
        assert np.array_equal(posts, planes[plane].T if axis else planes[plane])
        trees, expected = posts > (ground.T if axis else ground), []
        for line in range(0, posts.shape[0] + 1, along):
            for post in range(0, posts.shape[1] + 1, across):
                lines = slice(line, line + along + 1)
                counts = plane is Plane.GROUND or trees[lines, max(post - 1, 0) : post + across + 1].any()
                expected.append(posts[lines, post : post + across].max(initial=-UNKNOWN_M) if counts else -UNKNOWN_M)
        assert np.array_equal(loaded._pyramids[plane, axis][0][: len(expected)], np.float32(expected))
