"""The noise at each frequency of a block, which the Marchenko-Pastur edge needs exactly.

It corrects the model by a ratio, and so fits no curve of its own. The ratio is the median power of
second differences in time, so that events hardly count. It assumes a specimen that changes slowly
or rarely, and reads too much where it changes in every frame.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.spectral.dct import dct
from napari_wlpgsr.spectral.peaks import STRICT, find_peaks

from .activity import Place

_BLOCKS, _FRAMES = 24, 48
# How far the variance may lie from what was expected: at one frequency, and in one block.
_FREQUENCY_RANGE = (0.7, 1.5)
_BLOCK_RANGE = (1.0, 1.6)  # Never less: frames without data would lower it.
_LEAST_PATTERN = 1.2  # In units of its neighbours' power.


class BlockNoise(NamedTuple):
    """What all the blocks of a window share."""

    spectrum: Floats
    fine_pattern: bool
    """Whether some fine frequencies change far more than their neighbours."""


def measure_block_noise(changes: Floats, places: Sequence[Place], expected: Doubles) -> BlockNoise:
    """Refine the model's spectrum in a sample of the blocks."""
    ratios: list[Doubles] = []
    for place in places[:: math.ceil(len(places) / _BLOCKS)]:
        block = changes[:, *place]
        if block.ndim > 3:  # One slice stands for a volume, and another in the next block.
            block = block[:, len(ratios) % block.shape[1]]
        differences = _second_differences(block)
        # The edge of a hole has a spectrum of its own.
        differences = differences[np.mean(differences == 0, axis=(1, 2)) < 0.02]
        if len(differences):
            ratio = np.square(dct(differences)) / expected
            ratios.append(ratio / np.maximum(ratio.mean(axis=(1, 2), keepdims=True), 1e-12))
    if not ratios:
        return BlockNoise(expected.astype(np.float32), False)
    ratio, count = np.concatenate(ratios), sum(map(len, ratios))
    peaks = ratio.mean(axis=0)
    peaks /= np.maximum(ndimage.median_filter(peaks, 5, mode="mirror"), 1e-6)
    usual = np.maximum(ndimage.median_filter(np.median(ratio, axis=0), 5, mode="mirror"), 1e-6)
    peaks[: (len(peaks) + 1) // 2, : (peaks.shape[1] + 1) // 2] = 0
    # Second differences share frames, and a real coefficient is half a look.
    pattern = find_peaks(peaks, STRICT, _LEAST_PATTERN, looks=count / 4).any()
    # At the lowest frequencies the specimen's changes swamp the noise, so the next ones cap them.
    radius = np.hypot(*np.indices(usual.shape) / np.reshape(usual.shape, (2, 1, 1)))
    usual[radius < 0.25] = np.minimum(
        usual[radius < 0.25], 1.05 * np.mean(usual[(radius >= 0.25) & (radius < 0.4)])
    )
    usual = ndimage.gaussian_filter(usual / np.median(usual), 1.5).clip(*_FREQUENCY_RANGE)
    return BlockNoise((expected * usual).astype(np.float32), bool(pattern))


def block_sigma(spectra: Floats) -> float:
    """The noise in one block's whitened lower frequencies. A scanner's varies along its lines."""
    power = np.square(_second_differences(spectra))
    rows, columns = (side // 2 for side in power.shape[2:])
    outer = power.sum(axis=(2, 3)) - power[..., :rows, :columns].sum(axis=(2, 3))
    variance = np.median(outer) / (power[0, 0].size - rows * columns)
    return math.sqrt(np.clip(variance, *_BLOCK_RANGE))


def _second_differences(frames: Floats) -> Floats:
    first = np.arange(0, len(frames) - 2, max(len(frames) // _FRAMES, 1))
    differences: Floats = frames[first] - frames[first + 1] - frames[first + 1] + frames[first + 2]
    return differences / np.float32(6**0.5)
