"""Local means over the last two axes of an array, in float32."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .memory import Floats, Positions, lane_array
from .smoothing import filter_plane
from .vector import BLOCK, LANES


class Taps(NamedTuple):
    """A filter along one axis."""

    weights: Floats
    sources: Positions  # Which pixel stands at each place of the axis and its margins.


def box_mean(image: NDArray[Any], side: int) -> Floats:
    """The mean in a square, with mirrored borders."""
    return _centred(image, _box(side), mirror=True)


def tent_mean(image: NDArray[Any], side: int) -> Floats:
    """`box_mean` applied twice, for an odd side."""
    return _centred(image, _tent(side), mirror=True)


def gaussian_mean(image: NDArray[Any], sigma: float, reach: float, *, mirror: bool) -> Floats:
    """A Gaussian blur that ends `reach` sigmas out. Without `mirror`, the outside is zero."""
    return _centred(image, _gaussian(sigma, reach), mirror=mirror)


@functools.cache
def _box(side: int) -> Floats:
    return np.full(side, 1 / side, np.float32)


@functools.cache
def _tent(side: int) -> Floats:
    return np.asarray((side - np.abs(np.arange(1 - side, side))) / side**2, np.float32)


@functools.cache
def _gaussian(sigma: float, reach: float) -> Floats:
    radius = int(reach * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


def spread(corners: Floats, down: NDArray[Any], along: NDArray[Any]) -> Floats:
    """Add up a window `down` x `along` that starts at each pixel, times that pixel."""
    taps = (
        Taps(weights[::-1].astype(np.float32), _sources(length, weights.size - 1, 0, False))
        for weights, length in zip((down, along), corners.shape[-2:], strict=True)
    )
    return _correlated(corners, *taps)


def _centred(image: NDArray[Any], weights: Floats, *, mirror: bool) -> Floats:
    before, after = weights.size // 2, (weights.size - 1) // 2
    down = Taps(weights, _sources(image.shape[-2], before, after, mirror))
    return _correlated(image, down, Taps(weights, _sources(image.shape[-1], before, after, mirror)))


def _correlated(image: NDArray[Any], down: Taps, along: Taps) -> Floats:
    rows, columns = image.shape[-2:]
    block = BLOCK * LANES
    # The spare vector keeps rows out of each other's cache sets, and holds the zero column.
    pitch = math.ceil(columns / block) * block + LANES
    plane = lane_array(rows + 1, pitch // LANES).reshape(rows + 1, pitch)
    out = np.empty((*image.shape[:-1], pitch), np.float32)
    lines = np.zeros(pitch, np.float32), np.zeros(pitch + along.weights.size, np.float32)
    for index in itertools.product(*map(range, image.shape[:-2])):
        plane[:rows, :columns] = image[index]
        filter_plane(plane.ravel(), pitch, *down, *along, *lines, out[index].ravel())
    return out[..., :columns]


@functools.lru_cache(256)
def _sources(length: int, before: int, after: int, mirror: bool) -> Positions:
    inside = np.arange(length, dtype=np.int32)
    if mirror:
        return np.pad(inside, (before, after), "symmetric")
    return np.pad(inside, (before, after), constant_values=length)
