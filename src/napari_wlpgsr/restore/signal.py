"""Puts back the signal that patches cannot see, but that the data proves."""

from functools import partial

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.filters import box_mean
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.noise.whitening import WhiteStack
from napari_wlpgsr.spectral.cells import SMALLEST_SIDE
from napari_wlpgsr.spectral.tables import is_filtered

from .bands import lost_bands
from .check import NOTABLE_AREA, misfit
from .scan_offset import lost_scan_offsets
from .spots import restore_spots
from .texture import restore_texture
from .waves import lost_waves

# Where noise was correlated, whitening may leave this much power at some frequencies.
_WHITENING_ERROR = 1.6
# Patterns with this share of the removed power show that the noise model is wrong.
_NOTABLE_PATTERN = 0.4
_HOLE_BLUR = 17
_PIXELS_AT_ONCE = 2**17  # Small planes are searched together, as many as fit in the CPU's cache.


def restore_signal(
    white: WhiteStack, estimate: Floats, checkpoint: Checkpoint, *, volume: bool = False
) -> list[Diagnostic]:
    """Put lone spots, dense texture and patterns back into `estimate`, in place."""
    narrow = not any(is_filtered(model.spectrum) for model in white.models)
    with_spots = restore_spots(white.planes, estimate, volume=volume, narrow=narrow)
    estimate[:] = restore_texture(white.planes, with_spots)
    if min(estimate.shape[1:]) < SMALLEST_SIDE:
        return []
    margin = _WHITENING_ERROR if any(model.correlated for model in white.models) else 1.0
    share, step = 0.0, max(_PIXELS_AT_ONCE // estimate[0].size, 1)
    for run in (slice(first, first + step) for first in range(0, len(estimate), step)):
        checkpoint()
        planes = white.planes[run], estimate[run], white.holes[run]
        share = max(share, _restore_patterns(*planes, white.strength**-2, margin))
    if white.strength > 1 or share <= _NOTABLE_PATTERN:
        return []
    return [misfit(white.channels, "the residual has peaks in its spectrum (a periodic pattern)")]


def _restore_patterns(
    noisy: Floats, estimate: Floats, holes: Mask, variance: float, margin: float
) -> float:
    """It returns the largest share of a plane's removed power that waves and an offset held."""
    residual, data = noisy - estimate, np.ones(len(noisy))
    if holes.any():
        data -= np.minimum(holes.sum(axis=(1, 2)), holes[0].size - 1) / holes[0].size
    if data.min() < 1 - NOTABLE_AREA:
        # What fills them repeats the data beside them, and so looks like a pattern.
        holes = holes & (data < 1 - NOTABLE_AREA)[:, None, None]
        noisy = np.where(holes, box_mean(estimate, _HOLE_BLUR), noisy)
        residual[holes] = 0
    removed: dict[int, float] = {}
    # Filtered noise leaves many frequencies empty, so the residual's median power says too little.
    least = variance * data * (margin > 1)
    for find in (partial(lost_waves, least=least), lost_scan_offsets):
        for plane, lost in find(residual, estimate).items():
            removed.setdefault(plane, float(np.mean(residual[plane] ** 2)))
            residual[plane] -= lost
            estimate[plane] += lost
    for plane, lost in lost_bands(residual, noisy, data, variance, margin).items():
        estimate[plane] += lost
    shares = (1 - float(np.mean(residual[z] ** 2)) / power for z, power in removed.items() if power)
    return max(shares, default=0.0)
