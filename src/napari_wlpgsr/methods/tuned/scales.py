"""An image at several sizes, and what each size holds.

Cropping an image's DCT shrinks it and leaves its noise white. An oversampled micrograph looks
like a sharp image at some such scale.
"""

import math
from functools import lru_cache

import numpy as np

from napari_wlpgsr.compute.arrays import Floats

from .recipe import SCALES

_SMALLEST_SIDE = 16
# Sharpness is read in this band (Nyquist is 1). It grows with the logarithm of the signal's power
# there, in noise variances, from about the faint level up to the sharp one.
_DETAIL_BAND = (0.3, 0.6)
_FAINT, _SHARP = 0.1, 4.0
# Neighbouring planes begin to help at the first correlation, and are fully used at the second.
_UNRELATED, _STEADY = 0.05, 0.4
_RINGS = 16


def scale_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The shape at each scale, from the finest."""
    shapes = [shape]
    while len(shapes) < SCALES and min(shapes[-1][1:]) >= 2 * _SMALLEST_SIDE:
        shapes.append(halved(shapes[-1]))
    return shapes


def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape at the next coarser scale."""
    return shape[0], (shape[1] + 1) // 2, (shape[2] + 1) // 2


def cropped(spectrum: Floats, shape: tuple[int, ...]) -> Floats:
    """The spectrum of the same image at a coarser scale."""
    return spectrum[:, : shape[1], : shape[2]]


def sharpness(spectrum: Floats) -> float:
    """From 0 for an image whose finer frequencies hold only noise, to 1 where signal swamps it."""
    band, count = _detail_band(*spectrum.shape[-2:])
    power = (spectrum[..., : band.shape[0], : band.shape[1]] * band) ** 2
    count *= math.prod(spectrum.shape[:-2])
    signal = max(float(power.sum()) / count - 1, 0.0) if count else 0.0
    return min(math.log1p(signal / _FAINT) / math.log1p(_SHARP / _FAINT), 1.0)


def steadiness(spectrum: Floats) -> float:
    """From 0 for unrelated planes, to 1 where each plane's signal is much like the next one's."""
    rings = (_frequencies(*spectrum.shape[-2:]) * _RINGS).astype(np.intp).ravel()
    counts = np.bincount(rings)
    power = np.bincount(rings, np.square(spectrum).mean(axis=0).ravel())
    shared = np.bincount(rings, (spectrum[1:] * spectrum[:-1]).mean(axis=0).ravel())
    # Each frequency counts by the error that it can leave, which is at most the noise.
    weights = counts / np.maximum(power, np.maximum(counts, 1))
    correlation = (weights * shared).sum() / max((weights * (power - counts)).sum(), 1.0)
    return float(np.clip((correlation - _UNRELATED) / (_STEADY - _UNRELATED), 0, 1))


def _frequencies(*sides: int) -> Floats:
    rows, columns = (np.arange(side, dtype=np.float32) / side for side in sides)
    return np.sqrt(rows[:, None] ** 2 + columns**2)


@lru_cache(32)
def _detail_band(rows: int, columns: int) -> tuple[Floats, int]:
    """The corner of a spectrum that holds the band, as a mask; and the band's size."""
    low, high = _DETAIL_BAND
    frequency = _frequencies(rows, columns)[: math.ceil(high * rows), : math.ceil(high * columns)]
    band = (frequency >= low) & (frequency < high)
    return band.astype(np.float32), int(band.sum())
