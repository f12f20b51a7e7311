"""Draws noise that is like an image's own."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.spectral.dct import dct_filter
from napari_wlpgsr.spectral.tables import resampled

from .model import NoiseModel


def unit_noise(model: NoiseModel, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Planes of noise with the model's spectrum and a variance of 1.

    White noise is random signs, which measure a sensitivity with less scatter than Gaussian values.
    """
    noise = rng.integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
    if model.spectrum is None:
        return noise
    power = resampled(np.array(model.spectrum), (shape[-2], shape[-1]))
    return dct_filter(noise, np.sqrt(power / power.mean(), dtype=np.float32))
