"""Averages an estimate with a Wiener filter's, where the specimen is a dense, random texture.

Such a specimen has no similar patches and no flat ground. A linear filter is then as good as any
method, and since the two err differently, their mean is better than either.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.cosine import dct, inverse_dct
from napari_wlpgsr.compute.filters import gaussian_mean

_CELLS = 64  # Along each side of the spectrum.
_BLUR = 1.2  # In cells.
# The filter takes no more signal for granted than this many times what the estimate holds.
_MOST_SIGNAL = 10.0
# The squared distance between the two, in units of the filter's expected error, and the filter's
# best share there. A sparse specimen, which patches suit far better, gives 0.5 or more.
_DISTANCES, _SHARES = (0.15, 0.24, 0.4), (0.55, 0.2, 0.0)
# The filter blurs a lone spot or a flash, so no pixel moves by more than this many typical moves.
_FURTHEST = 2.5


def with_wiener(noisy: Floats, estimate: Floats) -> Floats:
    """The estimate of planes with white noise of unit variance, moved towards the filter's."""
    side = max(min(noisy.shape[1:]) // _CELLS, 2)
    if min(noisy.shape[1:]) // side * side < _CELLS // 2:
        return estimate
    waves = _cosines(len(noisy))
    found, kept = (_across(waves, dct(each)) for each in (noisy, estimate))
    found[0, 0, 0] = kept[0, 0, 0] = 0
    expected = np.mean([_filter(*pair, side) for pair in zip(found, kept, strict=True)])
    found -= kept
    power = np.einsum("zyx,zyx->zy", found, found).sum() / found.size
    share = np.interp(power / max(expected, 1e-15), _DISTANCES, _SHARES)
    if not share:
        return estimate
    limit = np.float32(_FURTHEST * power**0.5)
    return estimate + inverse_dct(_across(waves.T, found)).clip(-limit, limit) * np.float32(share)


def _filter(found: Floats, kept: Floats, side: int) -> float:
    """Filter the spectrum `found` in place, and return the mean squared error to expect."""
    rows, columns = (length // side * side for length in found.shape)

    def pooled(spectrum: Floats) -> Floats:
        bands = spectrum[:rows, :columns].reshape(-1, side, columns)
        sums = np.einsum("ayx,ayx->ax", bands, bands)
        return np.asarray(sum(sums[:, k::side] for k in range(side)) / side**2)

    total, held = gaussian_mean(np.array([pooled(found), pooled(kept)]), _BLUR, 3.0, mirror=True)
    signal = np.clip(total - 1, 0, _MOST_SIGNAL * held)
    gain = signal / (signal + 1)
    places = (
        np.minimum(np.arange(n) // side, k - 1)
        for n, k in zip(found.shape, gain.shape, strict=True)
    )
    found *= gain.take(next(places), 0).take(next(places), 1)
    return float(gain.mean())


def _cosines(count: int) -> Floats:
    """The orthonormal DCT across so many planes."""
    waves = np.cos(np.pi / count * np.outer(range(count), np.arange(count) + 0.5))
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True), np.float32)


def _across(waves: Floats, planes: Floats) -> Floats:
    return planes if len(planes) == 1 else np.tensordot(waves, planes, 1)
