"""Averages an estimate with a Wiener filter's, where the specimen is a dense, random texture.

Such a specimen has no similar patches and no flat ground. A linear filter is then as good as any
method, and since the two err differently, their mean is better than either. The filter is the
empirical Wiener filter, from the plane's own smoothed spectrum. It assumes a stationary texture.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_power, gaussian_mean, repeat_blocks
from napari_wlpgsr.spectral.dct import dct, inverse_dct

_CELLS = 64  # Along each side of the spectrum.
_BLUR = 1.2  # In cells.
# The filter takes no more signal for granted than this many times what the estimate holds.
_MOST_SIGNAL = 10.0
# The squared distance between the two, in units of the filter's expected error, and the filter's
# best share there. A sparse specimen, which patches suit far better, gives 0.5 or more.
_DISTANCES, _SHARES = (0.15, 0.24, 0.4), (0.55, 0.2, 0.0)
# The filter blurs a lone spot or a flash, so no pixel moves by more than this many typical moves.
_FURTHEST = 2.5


def restore_texture(noisy: Floats, estimate: Floats) -> Floats:
    """The estimate of planes with white noise of unit variance, moved towards the filter's."""
    side = max(min(noisy.shape[1:]) // _CELLS, 2)
    if min(noisy.shape[1:]) // side * side < _CELLS // 2:
        return estimate
    axes = 3 if len(noisy) > 1 else 2
    found, kept = dct(noisy, axes), dct(estimate, axes)
    found[0, 0, 0] = kept[0, 0, 0] = 0
    expected = _filter(found, kept, side)
    found -= kept
    power = float(np.vdot(found, found)) / found.size
    share = np.interp(power / max(expected, 1e-15), _DISTANCES, _SHARES)
    if not share:
        return estimate
    moves, limit = inverse_dct(found, found.shape[-axes:]), _FURTHEST * power**0.5
    moves.clip(-limit, limit, out=moves)
    moves *= float(share)
    return np.add(estimate, moves, out=moves)


def _filter(found: Floats, kept: Floats, side: int) -> float:
    """Filter the spectrum `found` in place, and return the mean squared error to expect."""
    powers = np.array([block_power(found, side), block_power(kept, side)])
    total, held = gaussian_mean(powers, _BLUR, 3.0, mirror=True)
    signal = np.clip(total - 1, 0, _MOST_SIGNAL * held)
    gain = signal / (signal + 1)
    found *= repeat_blocks(gain, side, found.shape)
    return float(gain.mean())
