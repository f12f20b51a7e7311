"""Compares the local passes with long groups in one cell, without a truth.

A little noise n is added, and both methods denoise Y + e n. The noise of Y - n / e is uncorrelated
with theirs, so it judges them fairly (the coupled bootstrap). That is exact for Gaussian noise of
known variance. A variance that is overstated favours the smoother method.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.methods.tuned.method import TunedMethod
from napari_wlpgsr.noise.model import NoiseModel, scaled_model
from napari_wlpgsr.noise.temporal import Channel
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.preprocess.motion import Canvas
from napari_wlpgsr.spectral.dct import inverse_dct
from napari_wlpgsr.spectral.tables import resampled

from .long_groups import estimate_long
from .passes import run_passes

_ADDED = 0.5  # The e above.
JUDGE_VARIANCE = 1 + _ADDED**-2
"""That of Y - n / e, in noise variances."""


class CoupledBootstrap:
    """One cell with added noise, and the groups' estimate of it."""

    def __init__(
        self,
        cell: Channel,
        measured: NoiseModel,
        canvas: Canvas,
        passes: TunedMethod,
        strength: float,
        seed: int,
        advance: Advance,
    ) -> None:
        self._cell, self._strength, self._advance = cell, strength, advance
        self._passes = passes
        frames = np.where(cell.missing, cell.model.levels[0], cell.frames).astype(np.float64)
        sigmas = strength * np.sqrt(_own_variances(frames, cell, measured))
        self._unit = float(np.sqrt(np.mean(np.square(sigmas), where=~cell.missing))) or 1.0
        self._noise = sigmas * _coloured_noise(cell._replace(model=measured), seed)
        self._noisier = cell._replace(
            frames=frames + _ADDED * self._noise,
            model=scaled_model(cell.model, 1 + _ADDED**2),
        )
        cut = canvas.cut_to(frames.shape[1:])
        self._long = estimate_long(self._noisier, cut, strength, "fast", advance).frames

    def scores(self, slab: slice) -> Floats:
        """At each pixel, what a step towards the passes gains, and the square of that step."""
        noisier, missing = self._noisier, self._cell.missing[slab]
        frames = np.where(missing, np.nan, noisier.frames[slab])
        planes = frames.reshape(1, -1, *frames.shape[-2:])
        slices = planes.shape[1] // len(frames)
        gains = noisier.gains[None, slab].repeat(slices, axis=1)
        tile = Tile(planes, [0], [noisier.model], gains, self._strength)
        run_passes(tile, self._passes, slices, self._advance)
        held_out = noisier.frames[slab] - (_ADDED + 1 / _ADDED) * self._noise[slab]
        error, gap = (
            np.where(missing, 0, values - self._long[slab]) / self._unit
            for values in (held_out, frames)
        )
        # The frame at a cut end of the slab lacks neighbours, and is not scored.
        first, last = int(slab.start > 0), int(slab.stop < len(self._long))
        scored = np.array([error * gap, gap * gap])[:, first : len(gap) - last]
        return scored.reshape(2, -1, *gap.shape[-2:]).sum(axis=1)


def _own_variances(frames: Doubles, cell: Channel, model: NoiseModel) -> Doubles:
    """The variance that each pixel's own value suggests: that allows for shot noise's skew."""
    usual = frames.sum(axis=0, where=~cell.missing) / np.maximum((~cell.missing).sum(axis=0), 1)
    sigma = model.sigma_at(usual)
    slope = (model.sigma_at(usual + sigma) ** 2 - sigma**2) / np.where(sigma > 0, sigma, np.inf)
    # The curve knows local means, and may level off below the tallest single pulses.
    variances = np.maximum(model.sigma_at(frames) ** 2, sigma**2 + slope.clip(0) * (frames - usual))
    return (variances.T * (cell.gains / cell.gains.mean())).T


def _coloured_noise(cell: Channel, seed: int) -> Floats:
    noise = np.random.default_rng(seed).standard_normal(cell.frames.shape, np.float32)
    if cell.model.spectrum is None:
        return noise
    amplitudes = np.sqrt(resampled(cell.spectrum, noise.shape[-2:]), dtype=np.float32)
    return inverse_dct(noise * amplitudes)
