"""Draws noise that is like an image's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.preprocess.repeats import distinct_frames
from napari_wlpgsr.spectral.dct import dct_filter
from napari_wlpgsr.spectral.tables import resampled

from .colour import correlation_matrix
from .model import NoiseModel

# One for all tiles, so that a channel gets the same draw alone as in its file. It is no seed that
# a simulated image would have too.
_SEED = 1704_01429


def noise_like(
    planes: NDArray[Any], models: Sequence[NoiseModel], checkpoint: Checkpoint
) -> Floats:
    """Noise of unit variance for (samples, planes, rows, columns), correlated as the models say.

    It is NaN where `planes` are, and in blank planes. A repeated frame gets the same noise.
    """
    rng, noise = np.random.default_rng(_SEED), planes.copy()
    responses = [_response(model, *planes.shape[2:]) for model in models]
    variances, directions = np.linalg.eigh(correlation_matrix(models))
    mixing = (directions * np.sqrt(variances.clip(0))).astype(np.float32)
    with distinct_frames(noise) as kept:
        for samples in noise.swapaxes(0, 1)[: len(kept)]:
            checkpoint()
            # Random signs measure a sensitivity with less scatter than Gaussian values do.
            signs = rng.integers(0, 2, samples.shape, np.int8) * np.float32(2) - 1
            for sample, white in enumerate(np.tensordot(mixing, signs, 1)):
                response = responses[sample]
                samples[sample] = white if response is None else dct_filter(white, response)
    blank = ~(np.fmin.reduce(planes, axis=(2, 3)) < np.fmax.reduce(planes, axis=(2, 3)))
    noise[np.isnan(planes) | blank[..., None, None]] = np.nan
    return noise.astype(np.float32, copy=False)


def _response(model: NoiseModel, rows: int, columns: int) -> Floats | None:
    if model.spectrum is None:
        return None
    power = resampled(np.array(model.spectrum), (rows, columns))
    return np.sqrt(power / power.mean(), dtype=np.float32)
