"""The variance-stabilising transform, and its unbiased inverse.

The transform is the integral of 1 / sigma(level), of which the generalised Anscombe transform is
the case of a straight variance curve. It assumes that sigma changes little within the noise's own
spread. Under about a photon per pixel that fails, and the stabilised noise is weaker than 1.
"""

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.allocation import contiguous
from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.compute.filters import box_mean

from .blocks import SIDE
from .kernels.stabilising import invert, stabilise
from .model import NoiseModel

# Photons of variance added so that the slope stays finite in the dark. Anscombe's 3/8 oversmooths.
_DARK_PHOTONS = 0.1
# The darkest light in a tile is this quantile of its local means.
_DARKEST_SHARE = 0.002
# Noise is not assumed to be smaller than this share of the values' span: float32 would lose it.
_FINEST = 1e-7
_PIXELS_AT_ONCE = 264  # Few enough for the fastest cache, and no power of two.
# The inverse's bias is averaged over levels within these bounds, in sigmas, at the dark end. Over
# a narrower range it would follow each pixel's own noise.
_BIAS_WIDTHS = (0.03, 0.25)
_BIAS_BINS = 2048
_BINS_PER_WIDTH = 4
_BIAS_PIXELS = 10.0  # Levels with fewer pixels lean on a wider range.


class VarianceStabiliser:
    """Exact from `low` to `high`, for a variance that is linear between knots.

    Values under `darkest` are noise around that level, not darker light, and so get its sigma.
    """

    def __init__(self, model: NoiseModel, low: float, darkest: float, high: float) -> None:
        least = max(0.5 * min(model.variances), (_FINEST * (high - low)) ** 2)
        knots = [low, darkest, high, *model.levels]
        if model.slopes[0] > 0:
            knots.append(model.levels[0] - (model.variances[0] - least) / model.slopes[0])
        levels = np.unique(np.clip(knots, low, high).astype(np.float64))
        variance = np.maximum(model.sigma_at(np.maximum(levels, darkest)) ** 2, least)
        variance += _DARK_PHOTONS * model.slopes[0] ** 2
        sigmas, rises = np.sqrt(variance), np.diff(levels)
        stable = np.r_[0, np.cumsum(2 * rises / (sigmas[1:] + sigmas[:-1]))]
        self._knots = np.array([levels, stable, sigmas, np.r_[np.diff(variance) / rises, 0]])
        self.is_linear = not self._knots[3].any()

    def forward(self, image: Doubles) -> Doubles:
        """Map levels between `low` and `high` to units of their noise."""
        if self.is_linear:
            return (image - self._knots[0, 0]) / self._knots[2, 0]
        stable = np.empty(image.shape)
        found, work = np.empty(_PIXELS_AT_ONCE, np.uint64), np.empty((3, _PIXELS_AT_ONCE))
        stabilise(contiguous(image, np.float64).ravel(), self._knots, found, work, stable.ravel())
        return stable

    def inverse(self, stable: Doubles) -> tuple[Doubles, Doubles]:
        """The algebraic inverse, and sigma there. Beyond its ends the transform is straight."""
        levels, sigmas = np.empty(stable.shape), np.empty(stable.shape)
        flat, found = contiguous(stable, np.float64).ravel(), np.empty(_PIXELS_AT_ONCE, np.uint64)
        invert(flat, self._knots, found, levels.ravel(), sigmas.ravel())
        return levels, sigmas


def darkest_light(image: Doubles, model: NoiseModel, low: float, high: float) -> float:
    """The lowest local mean of an image whose values run from `low` to `high`."""
    if not any(model.slopes) and min(model.variances) == max(model.variances):
        return low  # The noise is the same at every level.
    means = box_mean((image - low) / (high - low), SIDE)[::2, ::2]
    return low + (high - low) * float(np.quantile(means, _DARKEST_SHARE))


def inverse_bias(level: Doubles, gaps: Doubles, data: Mask) -> Doubles:
    """What to add to the algebraic inverse of `level`, so that it is unbiased.

    The mean of a curved transform is not the transform of the mean. The gap depends on the noise's
    distribution, which no model knows. So it is the mean of `gaps` in the pixels of about the same
    level: of the residual, less the stabilised residual in the image's units.
    """
    # Under a photon per pixel, all of a plane's levels lie within one sigma.
    width = float(np.clip(np.ptp(np.quantile(level[::4, ::4], (0.02, 0.98))) / 12, *_BIAS_WIDTHS))
    # Ranges widen with distance from the darkest pixel, where the gap changes fastest.
    places = np.sqrt(np.fmax(level.astype(np.float32) / width + 4, 4))
    places *= min(4 * _BINS_PER_WIDTH, _BIAS_BINS / float(places.max()))
    bins = int(places.max()) + 2
    nearest = np.where(data, places + 0.5, bins).astype(np.intp).ravel()
    totals = np.array([np.bincount(nearest, w, bins)[:bins] for w in (gaps.ravel(), None)])
    (sums, counts), (wide_sums, wide_counts) = (
        ndimage.gaussian_filter1d(totals, widths * _BINS_PER_WIDTH, mode="constant")
        for widths in (0.7, 4)
    )
    prior, lean = wide_sums / np.maximum(wide_counts, 1e-9), _BIAS_PIXELS / _BINS_PER_WIDTH
    bias = (sums + lean * prior) / (counts + lean)
    last = np.flatnonzero(totals[1])[-1]
    bias[last:] = bias[last]
    whole = np.floor(places)
    below = whole.astype(np.intp)  # `np.interp` would search for what is known.
    result = np.diff(bias).take(below)
    result *= places - whole
    result += bias.take(below)
    return result
