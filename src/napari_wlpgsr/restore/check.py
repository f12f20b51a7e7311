"""The last check, which every method passes: can what was removed have been noise?

It looks at the data alone, in the image's units, so it holds for a wrong model too. White noise,
or noise smeared along one axis, is no stronger than the image's finest detail allows. Noise that
is shared in both directions may be, but it is a sum of many pixels' and so nearly Gaussian, while
a specimen is bright on dark, sparse, or of two levels. The check is blind to a Gaussian grain that
the model takes for such noise.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.allocation import contiguous, empty
from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.filters import (
    block_power,
    box_mean,
    gaussian_mean,
    repeat_blocks,
)
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.spectral.tables import finest_power, is_filtered, shared_pixels

from .kernels import measure_removed
from .left_in import noise_left_in

NOTABLE_AREA = 0.01
"""The share of a plane that is worth a warning."""
# Removed power is compared with the input's finest detail in squares of twice this side.
_CELL = 16
# At the second ratio of the two, a result is as far from the truth as its input.
_SUSPECT, _HARMFUL = 1.6, 2.0
_OVERSTATED = (0.2, 0.5)  # The finest detail, where the model expects 1.
_EMPTIEST = 0.25  # The share of a plane that is taken to show its noise alone.
# Black ground has no noise at all. It counts as this share of the noisiest square's.
_BLACK = 0.04
# With these shares of its power in the finest detail, noise is judged by that: not at all, and
# in full.
_FILTERED, _STEEP = 0.1, 0.3
# Single photons are skewed, so the tails count only as neighbours' correlation rises through these.
_SHARED = (0.1, 0.5)
# The most that filtered noise shows: of skewness, and of excess kurtosis each way.
_SKEWED, _FLAT_TOPPED, _HEAVY_TAILED = 0.45, -0.43, 2.5
_PLANES_AT_ONCE = 8

_TOO_STRONG = "the residual is stronger than the image's noise can be, so it contains signal"
_NOT_GAUSSIAN = (
    "the residual looks like specimen structure (if it is noise, use --correlated or "
    "correlated=True)"
)


def check_removed(
    tile: Tile,
    noisy: Sequence[NDArray[Any]],
    results: Sequence[NDArray[Any]],
    checkpoint: Checkpoint,
    *,
    put_back: bool = True,
    pool_planes: bool = False,
) -> list[Diagnostic]:
    """Put what cannot have been noise back into each sample's result, and say if there was much.

    `pool_planes` judges each place by all planes together: one of sparse photons holds too few.
    """
    if min(results[0].shape[1:]) < 2 * _CELL:
        return []
    count, shares, everywhere, diagnostics = len(results[0]), [], 0.0, []
    runs = [slice(at, at + _PLANES_AT_ONCE) for at in range(0, count, _PLANES_AT_ONCE)]
    for sample, model in enumerate(tile.models):
        powers, moments = [], np.zeros(5)
        is_shared = model.enlargement or is_filtered(model.spectrum)
        is_judged = is_shared and tile.strength <= 1 and not tile.correlated
        # In small squares, wide noise looks flat-topped. It gets larger ones unless it is in doubt.
        side = 4 if model.doubts else max(round(2 * shared_pixels(model.spectrum) ** 0.5), 4)
        for run in runs:
            checkpoint()
            removed, finest = _removed_and_finest(noisy[sample][run], results[sample][run], model)
            powers.append([_local_power(removed), _local_power(finest)])
            if is_judged:
                moments += _moments(removed, side)
        both = np.concatenate(powers, axis=1) / tile.gains[sample][:, None, None]
        both = both.mean(axis=1, keepdims=True) if pool_planes else both
        shares.append(_excess_share(both[0], both[1], model, tile.strength))
        if is_judged:
            everywhere = max(everywhere, _specimen_share(moments))
        if tile.strength >= 1:
            diagnostics += noise_left_in(tile, sample, noisy[sample], results[sample])
    # Colours are denoised together, so a specimen that one has lost is missing in all.
    for sample, local in enumerate(shares):
        share = np.broadcast_to(np.maximum(local, everywhere), (count, *local.shape[1:]))
        for run in runs:
            if put_back and share[run].any():
                result = results[sample][run]
                by_pixel = repeat_blocks(share[run].astype(np.float32), _CELL, result.shape)
                result += np.nan_to_num(noisy[sample][run] - result) * box_mean(by_pixel, _CELL + 1)
        if np.mean(share > 1 / _HARMFUL, axis=(1, 2)).max() > NOTABLE_AREA:
            reason = _NOT_GAUSSIAN if everywhere > 1 / _HARMFUL else _TOO_STRONG
            diagnostics.append(misfit(tile.channels, reason, put_back=put_back))
    return diagnostics


def misfit(channels: Sequence[int], reason: str, *, put_back: bool = True) -> Diagnostic:
    """Says that the residual has shown the noise model to be wrong."""
    outcome = "Less was removed there" if put_back else "The paper preset does not correct this"
    message = f"The noise model does not fit all of the image: {reason}. "
    channel = channels[0] if len(channels) == 1 else None
    return Diagnostic(f"{message}{outcome}; check the residual.", NoiseWarning, channel)


def _removed_and_finest(
    noisy: NDArray[Any], result: NDArray[Any], model: NoiseModel
) -> tuple[Floats, Floats]:
    """Both in sigmas of the noise, and 0 where there is no data."""
    count, rows, columns = noisy.shape
    sigma = np.fmax(model.sigma_at(contiguous(result[:, 1:-1:2, 1:-1:2], np.float64)), 0)
    darkest = max(_BLACK**0.5 * sigma.mean(), model.slopes[0] / 3) or 1.0  # A third of a photon.
    weights = np.empty((*sigma.shape[:2], 2 * sigma.shape[2]))
    weights[..., ::2] = weights[..., 1::2] = 1 / np.maximum(sigma, darkest)
    removed, finest = empty(2, count, rows - 2, columns - 2)
    noisy, result = contiguous(noisy, np.float64), contiguous(result, np.float64)
    measure_removed(noisy, result, weights, removed, finest)
    return removed, finest


def _moments(removed: Floats, side: int) -> list[float]:
    """In local sigmas, the sums of neighbours' products each way, and of powers from 2 to 4.

    The sigma is read in a few squares of this side.
    """
    side = min(side, *removed.shape[1:])
    power = gaussian_mean(block_power(removed, side), 1.5, 2, mirror=True)
    sigma = np.sqrt(power + (_BLACK * power.mean() + 1e-20))
    unit = removed / repeat_blocks(sigma, side, removed.shape)
    squares = unit * unit
    neighbours = (unit[:, 1:], unit[:, :-1]), (unit[..., 1:], unit[..., :-1])
    pairs = *neighbours, (unit, unit), (unit, squares), (squares, squares)
    return [float(np.einsum("pyx,pyx", *pair)) for pair in pairs]


def _specimen_share(moments: Doubles) -> float:
    """From 0 where what was removed is white or Gaussian, to 1 where it is plainly neither."""
    if not moments[2]:
        return 0.0
    down, along, _, skewness, fourth = moments / moments[2]
    shared, kurtosis = min(down, along), fourth - 3
    tails = max(abs(skewness) / _SKEWED, kurtosis / _HEAVY_TAILED)
    # Rounding makes flat-topped noise, but none that is shared.
    flat_top = kurtosis / _FLAT_TOPPED if shared > _SHARED[0] else 0.0
    departure = max(np.interp(shared, _SHARED, (0, 1)) ** 2 * tails, flat_top)
    return float(np.interp(departure, (1, 1.25), (0, 1)))


def _local_power(planes: Floats) -> Floats:
    """The mean square around each whole square."""
    return gaussian_mean(block_power(planes, _CELL), 0.7, 2, mirror=True)


def _excess_share(removed: Floats, finest: Floats, model: NoiseModel, strength: float) -> Floats:
    """For each square, the share of the removed power that is specimen, or 0 if that is small."""
    if (expected := finest_power(model.spectrum, 2)) < _FILTERED or model.noiseless:
        return np.zeros_like(removed)
    most = finest * (max(strength, 1) ** 2 / min(expected, 1))
    least = _BLACK * most.max(axis=(1, 2), keepdims=True).clip(max=1)
    if not model.estimated or expected < _STEEP:  # A stated model may leave correlation out.
        # Correlated noise has little fine detail, but leaves as much in the emptiest squares.
        least = np.maximum(least, np.quantile(removed, _EMPTIEST, axis=(1, 2), keepdims=True))
    ratio = removed / np.maximum(most, least).clip(1e-6)
    if ratio.max() <= _SUSPECT:
        return np.zeros_like(removed)
    evident = np.interp(ratio, (_SUSPECT, _HARMFUL), (0, 1))
    # Where the model is plainly too high, some of the finest detail is specimen too.
    share = evident * (1 - np.interp(most, _OVERSTATED, (0.5, 1)) / np.maximum(ratio, 1))
    # A square at the edge of such a region is judged mostly by the noise next to it.
    plain = share * (share > 1 - 1 / _HARMFUL**2)
    return np.maximum(share, ndimage.maximum_filter(plain, (1, 3, 3)))
