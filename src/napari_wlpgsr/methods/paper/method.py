"""The published algorithm as a method."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.methods.protocol import Whole
from napari_wlpgsr.methods.tuned.method import PASS_TILING
from napari_wlpgsr.noise.blocks import block_pixels
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.whitening import WhiteStack

from .loop import iterates
from .prefilter import prefiltered
from .settings import PaperSettings, paper_row


@dataclass(frozen=True)
class PaperMethod:
    """Algorithm 2, whose parameters depend on the noise level on a 0-255 scale."""

    name, tiling, as_published, volume = "paper", PASS_TILING, True, False

    settings: PaperSettings
    sigmas: tuple[float, ...]
    """Each channel's typical noise on that scale."""

    @classmethod
    def for_image(cls, settings: PaperSettings, whole: Whole) -> Self:
        """With each channel's noise on the paper's scale."""
        data_range, models = settings.data_range, whole.models
        if data_range is None and whole.dtype.itemsize == 1:
            data_range = 255.0
        if data_range is not None and all(model.gain == 0 for model in models):
            sigmas = [255 * model.sigma_at(0) / data_range for model in models]
        else:
            found = {
                channel: _typical_sigma(windows, models[channel], data_range)
                for channels, samples in whole.sample
                for channel, windows in zip(channels, samples, strict=True)
            }
            sigmas = [found[channel] for channel in range(len(models))]
        return cls(settings, tuple(sigmas))

    def denoise(self, white: WhiteStack, advance: Advance) -> Floats:
        """The last iteration's estimate."""
        sigma = white.strength * float(np.mean([self.sigmas[c] for c in white.channels]))
        share, result = 1 / paper_row(self.settings, sigma).iterations, white.planes
        prefilter = partial(prefiltered, name=self.settings.prefilter)
        for estimate in iterates(result, sigma, self.settings, prefilter, partial(advance, 0.0)):
            result = estimate
            advance(share)
        return result


def _typical_sigma(windows: list[Doubles], model: NoiseModel, data_range: float | None) -> float:
    # Block means leave the noise out of the span. Tiny images have only their pixels.
    planes = [window[0] for window in windows]
    levels = np.concatenate([block_pixels(plane).mean(axis=1) for plane in planes])
    levels = levels if np.isfinite(levels).any() else np.concatenate(planes, axis=None)
    levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    sigma = float(np.sqrt(np.mean(model.sigma_at(levels) ** 2)))
    # A flat field has no span to speak of; it is treated as very noisy.
    span = data_range or max(float(np.ptp(np.quantile(levels, [0.001, 0.999]))), 3 * sigma)
    return 255 * sigma / span if sigma else 1.0
