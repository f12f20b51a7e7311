"""Local means over the last two axes of an array, in float32.

With `scipy.ndimage` in their place, a run takes twice as long.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .allocation import contiguous, empty, zeros
from .arrays import Floats, Indices, Positions
from .smoothing import filter_plane
from .vector import STRETCH

# A tent wider than this is applied as two narrow ones, if its side is a square number.
_WIDE = 24


def box_mean(image: NDArray[Any], side: int) -> Floats:
    """The mean in a square, with mirrored borders."""
    return _centred(image, _box(side), mirror=True)


def box_sum(image: NDArray[Any], window: tuple[int, int]) -> Floats:
    """The sum in a rectangle, with zeros outside. An even side reaches further up, or left."""
    down, along = (np.ones(side, np.float32) for side in window)
    return _correlated(image, down, along, (down.size // 2, along.size // 2), False, 1)


def tent_mean(image: NDArray[Any], side: int) -> Floats:
    """The mean with weights that fall to 0 at `side` pixels: for an odd side, `box_mean` twice."""
    root = math.isqrt(side)
    if side > _WIDE and root**2 == side:
        narrow = _centred(image, _tent(root), mirror=True)
        return _centred(narrow, _tent(root), mirror=True, gap=root)
    return _centred(image, _tent(side), mirror=True)


def gaussian_mean(image: NDArray[Any], sigma: float, reach: float, *, mirror: bool) -> Floats:
    """A Gaussian blur that ends `reach` sigmas out. Without `mirror`, the outside is zero."""
    return _centred(image, gaussian_weights(sigma, reach), mirror=mirror)


def gaussian_in_depth(planes: Floats, sigma: float, reach: float) -> Floats:
    """The same along the first of three axes, with mirrored ends."""
    return mix_planes(gaussian_matrix(len(planes), sigma, reach), planes)


def gaussian_in_rows(image: NDArray[Any], sigma: float, reach: float, *, mirror: bool) -> Floats:
    """The same along the last axis alone."""
    return _in_rows(image, gaussian_weights(sigma, reach), mirror)


@functools.lru_cache(32)
def gaussian_matrix(length: int, sigma: float, reach: float) -> Floats:
    """The mirrored blur of one axis, as a symmetric matrix. On a short axis that is quicker."""
    return gaussian_in_rows(np.eye(length), sigma, reach, mirror=True)


@functools.lru_cache(32)
def tent_matrix(length: int, side: float) -> Floats:
    """The same for `tent_mean`, with any side."""
    return _in_rows(np.eye(length), _tent(side), True)


@functools.lru_cache(32)
def gaussian_profiles(length: int, sigma: float) -> Floats:
    """A Gaussian around each place of an axis, in rows of unit length, which keep noise's size."""
    places = np.arange(length, dtype=np.float32)
    profiles = np.exp(-0.5 * (np.subtract.outer(places, places) / sigma).clip(-6, 6) ** 2)
    return np.asarray(profiles / np.linalg.norm(profiles, axis=1, keepdims=True), np.float32)


def mix_planes(weights: Floats, planes: Floats) -> Floats:
    """For each row of `weights`, that weighted sum along the third axis from the end."""
    *others, count, rows, columns = planes.shape
    mixed = weights @ planes.reshape(*others, count, rows * columns)
    return mixed.reshape(*others, len(weights), rows, columns)


def block_sums(values: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    """Sums over blocks of the last two axes. The last blocks may be smaller."""
    if rows > 1:
        whole = values.shape[-2] // rows * rows
        shape = (*values.shape[:-2], -1, rows, values.shape[-1])
        parts = [values[..., :whole, :].reshape(shape).sum(-2)] if whole else []
        parts += [values[..., whole:, :].sum(-2, keepdims=True)] * (whole < values.shape[-2])
        values = np.concatenate(parts, -2)
    return np.add.reduceat(values, np.arange(0, values.shape[-1], columns), -1)


def block_power(values: Floats, side: int) -> Floats:
    """The mean square in each whole square of the last two axes."""
    rows, columns = (length // side * side for length in values.shape[-2:])
    bands = values[..., :rows, :columns].reshape(*values.shape[:-2], -1, side, columns)
    sums = np.einsum("...yx,...yx->...x", bands, bands)
    means = sums.reshape(-1, side) @ np.full(side, side**-2.0, sums.dtype)
    return means.reshape(*sums.shape[:-1], -1)


def repeat_blocks(blocks: Floats, side: int, shape: tuple[int, ...]) -> Floats:
    """Each square's value at all its pixels. The last squares reach to the border of `shape`."""
    for axis in (-1, -2):  # The large step last, where it takes whole rows.
        blocks = blocks.take(_block_numbers(shape[axis], side, blocks.shape[axis]), axis)
    return blocks


@functools.lru_cache(64)
def _block_numbers(length: int, side: int, count: int) -> Indices:
    return np.minimum(np.arange(length) // side, count - 1)


def local_mean(values: Floats, side: int) -> Floats:
    """The mean in a square, which takes no notice of NaN."""
    missing = np.isnan(values)
    if not missing.any():
        return box_mean(values, side)
    share = np.maximum(box_mean(~missing, side), 1e-6)
    return box_mean(np.where(missing, 0, values), side) / share


@functools.cache
def _box(side: int) -> Floats:
    return np.full(side, 1 / side, np.float32)


@functools.cache
def _tent(side: float) -> Floats:
    weights = side - np.abs(np.arange(1 - math.ceil(side), side))
    return np.asarray(weights / weights.sum(), np.float32)


@functools.cache
def gaussian_weights(sigma: float, reach: float) -> Floats:
    """The taps of `gaussian_mean`. Do not change them."""
    radius = int(reach * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


def spread(corners: Floats, down: NDArray[Any], along: NDArray[Any]) -> Floats:
    """Add up a window `down` x `along` that starts at each pixel, times that pixel."""
    down, along = down[::-1].astype(np.float32), along[::-1].astype(np.float32)
    return _correlated(corners, down, along, (down.size - 1, along.size - 1), False, 1)


def _centred(image: NDArray[Any], weights: Floats, *, mirror: bool, gap: int = 1) -> Floats:
    return _correlated(image, weights, weights, (weights.size // 2 * gap,) * 2, mirror, gap)


def _in_rows(image: NDArray[Any], weights: Floats, mirror: bool) -> Floats:
    return _correlated(image, _box(1), weights, (0, weights.size // 2), mirror, 1)


def _correlated(
    image: NDArray[Any],
    down: Floats,
    along: Floats,
    before: tuple[int, int],
    mirror: bool,
    gap: int,
) -> Floats:
    """`before` says how far the taps reach up and to the left."""
    *_, height, width = image.shape
    rows = _sources(height, before[0], gap * (down.size - 1) - before[0], mirror)
    columns = _sources(width, before[1], gap * (along.size - 1) - before[1], mirror)
    if (pitch := max(width, STRETCH)) > width:
        planes, line = zeros(*image.shape[:-1], pitch), zeros(pitch + columns.size)
        planes[..., :width] = image
    else:
        planes, line = contiguous(image), empty(columns.size)
    out = empty(*planes.shape)
    filter_plane(
        planes.ravel(), pitch, gap, down, rows, along, columns, before[1], line, out.ravel()
    )
    return out if pitch == width else out[..., :width].copy()


@functools.lru_cache(256)
def _sources(length: int, before: int, after: int, mirror: bool) -> Positions:
    """Which pixel stands at each place of an axis and its margins; -1 for none."""
    places = np.arange(-before, length + after, dtype=np.int32)
    if mirror:
        return np.minimum(places % (2 * length), (-1 - places) % (2 * length))
    return np.where((places >= 0) & (places < length), places, np.int32(-1))
