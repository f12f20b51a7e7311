"""Says so when a result still holds most of the image's noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.noise.wording import rounded
from napari_wlpgsr.spectral.peaks import periodogram
from napari_wlpgsr.spectral.tables import finest_power

_LITTLE = 0.15  # The share of the white noise's power that was removed, or that a model has.
_PLENTY = 0.6  # With this share of the finest detail's power removed, no spectrum is needed.
_WHITE = 2.0  # White noise has middle and fine frequencies within this ratio of each other.
_MEDIAN_SQUARE = 0.455
_SIDE = 128  # Of the part that is looked at.


def noise_left_in(
    tile: Tile, sample: int, noisy: NDArray[Any], result: NDArray[Any]
) -> list[Diagnostic]:
    """A warning if little was removed of noise that is white, and no doubt has said why."""
    model, channel = tile.models[sample], tile.channels[sample]
    rows, columns = (slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in noisy.shape[1:])
    before, after = (planes[len(noisy) // 2, rows, columns] for planes in (noisy, result))
    before = before.astype(np.float64)
    second = np.diff(np.diff(before, 2, axis=0), 2, axis=1) / 6
    second = second[np.isfinite(second)]
    if model.doubts or model.noiseless or not second.any():
        return []
    unit = float(np.abs(second).max())
    squares = np.square((before - after) / unit)
    removed = squares[~np.isnan(squares)].mean()
    if removed >= _PLENTY * np.square(second / unit).mean():
        return []
    white = _white_power(np.nan_to_num((before - np.nanmean(before)) / unit))
    if removed >= _LITTLE * white:
        return []
    # A median is blind to hot pixels, which are left on purpose, and to single photons.
    typical = np.median(np.square(second / unit)) / _MEDIAN_SQUARE
    assumed = np.nanmedian(model.sigma_at(after)) * tile.gains[sample].mean() ** 0.5
    if typical == 0 and np.nanmax(ndimage.median_filter(before, 3)) == np.nanmin(before):
        reason = (
            "the image is nearly empty, and its single photons cannot be distinguished from "
            "bright spots. Sum frames, or bin pixels, before you denoise"
        )
    elif (assumed / unit) ** 2 * finest_power(model.spectrum, 2) < _LITTLE * min(typical, white):
        reason = (
            f"the noise model has a sigma of {rounded(assumed)}, but the image's noise is about "
            f"{rounded(unit * white**0.5)}. Set or correct the noise option (--sigma or --noise)"
        )
    else:
        return []
    return [Diagnostic(f"Little was removed: {reason}.", NoiseWarning, channel, topic="left in")]


def _white_power(plane: Doubles) -> float:
    """The variance of its white noise, or 0 if it has no flat floor. Medians ignore patterns."""
    power = periodogram(plane)
    frequency = np.hypot(np.fft.fftfreq(len(plane))[:, None], np.fft.rfftfreq(plane.shape[1]))
    middle = np.median(power[(frequency > 0.25) & (frequency < 0.4)])
    fine = np.median(power[frequency >= 0.4])
    least, most = sorted((middle, fine))
    return float(least / math.log(2)) if most < _WHITE * least else 0.0
