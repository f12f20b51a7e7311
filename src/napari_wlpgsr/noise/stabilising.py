"""The variance-stabilising transform, and its unbiased inverse.

The transform is the integral of 1 / sigma(level), of which the generalised Anscombe transform is
the case of a straight variance curve. It assumes that sigma changes little within the noise's own
spread. Under about a photon per pixel that fails, and the stabilised noise is weaker than 1.
"""

import math

import numpy as np

from napari_wlpgsr.compute.allocation import contiguous, empty
from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.filters import box_mean, gaussian_in_rows
from napari_wlpgsr.compute.quantiles import quantiles

from .blocks import SIDE
from .kernels.stabilising import LEVEL, SIGMA, invert, remove_bias, stabilise
from .model import NoiseModel

# Photons of variance added so that the slope stays finite in the dark. Anscombe's 3/8 oversmooths.
_DARK_PHOTONS = 0.1
# The darkest light in a tile is this quantile of its local means.
_DARKEST_SHARE = 0.002
# Noise is not assumed to be smaller than this share of the values' span: float32 would lose it.
_FINEST = 1e-7
_GUIDE = np.linspace(0, 1, 512)  # Where in the range of levels a search for knots may start.
# The inverse's bias is averaged over levels within these bounds, in sigmas, at the dark end. Over
# a narrower range it would follow each pixel's own noise.
_BIAS_WIDTHS = (0.03, 0.25)
_BIAS_BINS = 2048
_BINS_PER_WIDTH = 4
_OVERSHOOT = 2.0  # The bins reach this many sigmas beyond the brightest pixel.
_BIAS_PIXELS = 10.0  # Levels with fewer pixels lean on a wider range.


class VarianceStabiliser:
    """Exact from `low` to `high`, for a variance that is linear between knots.

    Values under `darkest` are noise around that level, not darker light, and so get its sigma.
    """

    def __init__(self, model: NoiseModel, low: float, darkest: float, high: float) -> None:
        least = max(0.5 * min(model.variances), (_FINEST * (high - low)) ** 2)
        knots = [darkest, *model.levels]
        if model.slopes[0] > 0:
            knots.append(model.levels[0] - (model.variances[0] - least) / model.slopes[0])
        levels = np.array(
            sorted({low, high, *[knot for knot in knots if low < knot < high]}), float
        )
        variance = np.maximum(model.sigma_at(np.maximum(levels, darkest)) ** 2, least)
        variance += _DARK_PHOTONS * model.slopes[0] ** 2
        sigmas, rises = np.sqrt(variance), levels[1:] - levels[:-1]
        stable, slopes = np.zeros((2, levels.size))
        stable[1:] = np.cumsum(2 * rises / (sigmas[1:] + sigmas[:-1]))
        slopes[:-1] = (variance[1:] - variance[:-1]) / rises
        self._knots = np.array([levels, stable, sigmas, slopes]).T.copy()
        self._guide = levels.searchsorted(low + (high - low) * _GUIDE, "right") - 1
        self._limits = float(low), float(high)
        self.is_linear = not slopes.any()
        self.unit = float(sigmas.max())
        """The largest sigma. In this unit, float32 holds a residual whatever the image's scale."""

    def forward(self, image: Doubles) -> Doubles:
        """Map levels between `low` and `high` to units of their noise."""
        stable = np.empty(image.shape)
        stabilise(contiguous(image, np.float64).ravel(), self._knots, self._guide, stable.ravel())
        return stable

    def sigma_at(self, levels: Doubles) -> Doubles:
        """The noise that the transform assumes."""
        variances = (self._knots[:, SIGMA] / self.unit) ** 2
        return self.unit * np.sqrt(np.interp(levels, self._knots[:, LEVEL], variances))

    def residual(
        self, image: Doubles, stable: Doubles, removed: Floats, holes: Mask
    ) -> tuple[Floats, Floats]:
        """The image less the unbiased inverse of `stable - removed`, and the variance there.

        Both are in the `unit`, and the inverse stays between `low` and `high`.

        The mean of a curved transform is not the transform of the mean. The gap depends on the
        noise's distribution, which no model knows. So it is measured in the pixels of about the
        same level: it is their mean residual, less the stabilised residual in the image's units.
        """
        binning, bins = _bins_for(stable, removed)
        totals, out = np.zeros((bins, 2)), empty(3, image.size)
        pixels, per_unit = contiguous(image, np.float64).ravel(), 1 / self.unit
        flat = stable.ravel(), contiguous(removed).ravel(), holes.ravel()
        invert(pixels, *flat, self._knots, per_unit, binning, totals, out)
        residual, variance, places = out
        bias = np.zeros(bins, np.float32) if self.is_linear else _mean_gaps(totals.T)
        remove_bias(pixels, self._limits, per_unit, places, bias, residual)
        return residual.reshape(image.shape), variance.reshape(image.shape)


def darkest_light(image: Doubles, model: NoiseModel, low: float, high: float) -> float:
    """The lowest local mean of an image whose values run from `low` to `high`."""
    if not any(model.slopes) and min(model.variances) == max(model.variances):
        return low  # The noise is the same at every level.
    shares = np.multiply(image - low, 1 / (high - low), out=empty(*image.shape))
    means = box_mean(shares, SIDE)[::2, ::2].ravel()
    return low + (high - low) * float(quantiles(means, _DARKEST_SHARE)[0])


def _bins_for(stable: Doubles, removed: Floats) -> tuple[tuple[float, float], int]:
    """The line whose root is a level's place among the bins, and their number.

    So bins widen with distance from the darkest pixel, where the gap changes fastest.
    """
    # Under a photon per pixel, all of a plane's levels lie within one sigma.
    low, high = quantiles((stable[::4, ::4] - removed[::4, ::4]).ravel(), 0.02, 0.98)
    width = min(max(_BIAS_WIDTHS[0], float(high - low) / 12), _BIAS_WIDTHS[1])
    top = math.sqrt((float(stable.max()) + _OVERSHOOT) / width + 4)
    scale = min(4 * _BINS_PER_WIDTH, _BIAS_BINS / top)
    return (4.0 * scale**2, scale**2 / width), int(scale * top) + 3


def _mean_gaps(totals: Doubles) -> Floats:
    """For each bin, from the gaps' sums and counts in the bins around it."""
    (sums, counts), (wide_sums, wide_counts) = (
        gaussian_in_rows(totals, widths * _BINS_PER_WIDTH, 4, mirror=False) for widths in (0.7, 4)
    )
    prior, lean = wide_sums / np.maximum(wide_counts, 1e-9), _BIAS_PIXELS / _BINS_PER_WIDTH
    bias: Floats = (sums + lean * prior) / (counts + lean)
    last = totals[1].nonzero()[0][-1]
    bias[last:] = bias[last]
    return bias
