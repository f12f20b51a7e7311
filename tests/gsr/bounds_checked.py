"""Run by test_bounds.py, in a process where every load and store checks its buffer."""

import itertools
import sys

import numpy as np
import pytest

from napari_wlpgsr.compute import filters
from napari_wlpgsr.compute.vector import LANES
from napari_wlpgsr.gsr import passes

assert int(sys.argv[1]) in (0, LANES)
rng = np.random.default_rng(0)
shrinkage = passes.Shrinkage(0.5, 0.8, 0.3, 1.0, 0.2, 2)


def run(shape, patch, size, reach, scale=5.0):
    image = scale * rng.standard_normal(shape)
    groups = passes.find_groups(image, patch=patch, group_size=size, step=(1, 3, 3), reach=reach)
    assert np.isfinite(passes.estimate_groups(image, groups, shrinkage)).all()


sides = (1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 32, 33)
for rows, columns, side in itertools.product(sides, sides, (1, 2, 6, 8, 9)):
    run((1, rows, columns), (1, side, side), rng.integers(1, 40), (0, *rng.integers(0, 20, 2)))
for scale in (0.0, 1e-3, 1e6):  # All ties, rank zero, and several rounds.
    run((1, 40, 48), (1, 7, 7), 60, (0, 30, 30), scale)
    run((1, 20, 20), (1, 16, 16), 61, (0, 8, 8), scale)
    run((4, 9, 16), (3, 4, 4), 23, (2, 8, 8), scale)

for rows, columns, side in itertools.product((1, 5), (1, 31, 32, 63, 64, 65, 200), (1, 8, 151)):
    filters.box_mean(np.ones((rows, columns)), side)
    filters.gaussian_mean(np.ones((rows, columns)), side, 1.0, mirror=False)

for rows, columns in itertools.product((1, 2, 9, 33), (1, 3, 31, 32, 83)):
    image = rng.standard_normal((1, rows, columns))
    filters.box_sum(image, (3, 30))
    search = {"patch": (1, 7, 7), "group_size": 9, "step": (1, 2, 2), "reach": (0, 9, 20)}
    passes.find_groups(image, **search, stride=3, demand=np.full(image.shape, 3))
    filters.tent_mean(image, 49)
    stack, search["patch"] = image.repeat(3, axis=0), (2, 4, 16)
    passes.find_groups(stack, **search, stride=2, demand=np.full(stack.shape, 3))

# The checks themselves must bite: without the padding, both kernels overrun.
image = rng.standard_normal((1, 16, 16))
passes.padded_shape = lambda shape: shape
with pytest.raises(IndexError):
    passes.find_groups(image, patch=(1, 6, 6), group_size=9, step=(1, 3, 3), reach=(0, 5, 5))
last = passes.Groups(image.shape, (1, 6, 6), np.array([[0, 10 * 16 + 10]], np.int32))
with pytest.raises(IndexError):
    passes.estimate_groups(image, last, shrinkage)
print("all within bounds")
