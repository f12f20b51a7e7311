"""An image at several sizes, and what each size holds.

Cropping an image's DCT shrinks it and leaves its noise white. An oversampled micrograph looks
like a sharp image at some such scale.
"""

import math
from functools import lru_cache

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.spectral.volumes import bandwidths, plane_frequencies, plane_rings

from .recipe import SCALES

_SMALLEST_SIDE, _FEWEST_PLANES = 16, 4
# A volume's signal ends at about this multiple of its RMS frequency in depth.
_AXIAL_MARGIN = 4.0
_FLAT_IN_DEPTH = 0.48  # A flat spectrum has an RMS frequency of 0.58.
_WORTH_A_SCALE = 0.7  # The largest share of the planes that gets a scale of its own.
# Sharpness is read in this band (Nyquist is 1). It grows with the logarithm of the signal's power
# there, in noise variances, from about the faint level up to the sharp one.
_DETAIL_BAND = (0.3, 0.6)
_FAINT, _SHARP = 0.1, 4.0
# Neighbouring planes begin to help at the first correlation, and are fully used at the second.
_UNRELATED, _STEADY = 0.05, 0.4
_RINGS = 16


def plane_scales(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The shape at each scale, from the finest. Only rows and columns shrink."""
    shapes = [shape]
    while len(shapes) < SCALES and min(shapes[-1][1:]) >= 2 * _SMALLEST_SIDE:
        shapes.append(halved(shapes[-1]))
    return shapes


def is_volume(spectrum: Floats) -> bool:
    """Whether slices are close enough to form one. Unrelated ones have a flat spectrum in depth."""
    return bandwidths(spectrum)[0] < _FLAT_IN_DEPTH


def volume_scales(spectrum: Floats) -> list[tuple[int, ...]]:
    """The same for a volume's spectrum. Depth shrinks until it is sampled as finely as the plane.

    A voxel size could not tell that: it depends on the optics, the specimen and the noise too.
    """
    planes, (axial, lateral) = len(spectrum), bandwidths(spectrum)
    finest = min(_AXIAL_MARGIN * axial, 1)
    shapes = []
    for scale, shape in enumerate(plane_scales(spectrum.shape)):
        share = min(finest, axial / max(lateral, 1e-9) / 2**scale) if scale else finest
        shapes.append((max(math.ceil(planes * share), min(planes, _FEWEST_PLANES)), *shape[1:]))
    # The full size always has its turn, for what is too rare to show in the spectrum.
    return [spectrum.shape, *shapes[shapes[0][0] > _WORTH_A_SCALE * planes :]]


def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape with half the rows and columns."""
    return shape[0], (shape[1] + 1) // 2, (shape[2] + 1) // 2


def cropped(spectrum: Floats, shape: tuple[int, ...]) -> Floats:
    """The spectrum of the same image at a coarser scale."""
    return spectrum[: shape[0], : shape[1], : shape[2]]


def sharpness(spectrum: Floats) -> float:
    """From 0 for an image whose finer frequencies hold only noise, to 1 where signal swamps it."""
    band, count = _detail_band(*spectrum.shape[-2:])
    power = (spectrum[..., : band.shape[0], : band.shape[1]] * band) ** 2
    count *= math.prod(spectrum.shape[:-2])
    signal = max(float(power.sum()) / count - 1, 0.0) if count else 0.0
    return min(math.log1p(signal / _FAINT) / math.log1p(_SHARP / _FAINT), 1.0)


def steadiness(spectrum: Floats) -> float:
    """From 0 for unrelated planes, to 1 where each plane's signal is much like the next one's."""
    rings = plane_rings(*spectrum.shape[-2:], _RINGS)
    counts, planes = rings.counts, len(spectrum)
    power = rings.sums(np.einsum("zyx,zyx->yx", spectrum, spectrum)) / planes
    shared = rings.sums(np.einsum("zyx,zyx->yx", spectrum[1:], spectrum[:-1])) / (planes - 1)
    # Each frequency counts by the error that it can leave, which is at most the noise.
    weights = counts / np.maximum(power, np.maximum(counts, 1))
    correlation = (weights * shared).sum() / max((weights * (power - counts)).sum(), 1.0)
    return float(np.clip((correlation - _UNRELATED) / (_STEADY - _UNRELATED), 0, 1))


@lru_cache(32)
def _detail_band(rows: int, columns: int) -> tuple[Floats, int]:
    """The corner of a spectrum that holds the band, as a mask; and the band's size."""
    low, high = _DETAIL_BAND
    frequency = plane_frequencies(rows, columns)
    frequency = frequency[: math.ceil(high * rows), : math.ceil(high * columns)]
    band = (frequency >= low) & (frequency < high)
    return band.astype(np.float32), int(band.sum())
