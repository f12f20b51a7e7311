"""Averages an estimate with a Wiener filter's, where the specimen is a dense, random texture.

Such a specimen has no similar patches and no flat ground. A linear filter is then as good as any
method, and since the two err differently, their mean is better than either.
"""

import numpy as np

from napari_wlpgsr.compute.cosine import dct, inverse_dct
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.compute.memory import Floats

_CELLS = 64  # Along each side of the spectrum.
_BLUR = 1.2  # In cells.
# The filter takes no more signal for granted than this many times what the estimate holds.
_MOST_SIGNAL = 10.0
# The squared distance between the two, in units of the filter's expected error, and the filter's
# best share there. A sparse specimen, which patches suit far better, gives 0.5 or more.
_DISTANCES, _SHARES = (0.15, 0.24, 0.4), (0.55, 0.2, 0.0)


def with_wiener(noisy: Floats, estimate: Floats) -> Floats:
    """The estimate of a plane with white noise of unit variance, moved towards the filter's."""
    side = max(min(noisy.shape) // _CELLS, 2)
    rows, columns = (length // side * side for length in noisy.shape)
    if min(rows, columns) < _CELLS // 2:
        return estimate
    found, kept = dct(noisy), dct(estimate)
    found[0, 0] = kept[0, 0] = 0

    def pooled(first: Floats, second: Floats) -> Floats:
        bands = (each[:rows, :columns].reshape(-1, side, columns) for each in (first, second))
        sums = np.einsum("ayx,ayx->ax", *bands)
        return np.asarray(sum(sums[:, k::side] for k in range(side)) / side**2)

    powers = np.array([pooled(found, found), pooled(kept, kept)])
    total, held = gaussian_mean(powers, _BLUR, 3.0, mirror=True)
    signal = np.clip(total - 1, 0, _MOST_SIGNAL * held)
    gain = signal / (signal + 1)
    places = (
        np.minimum(np.arange(n) // side, k - 1)
        for n, k in zip(noisy.shape, gain.shape, strict=True)
    )
    found *= gain.take(next(places), 0).take(next(places), 1)
    found -= kept
    distance = np.einsum("yx,yx->y", found, found).sum() / max(found.size * gain.mean(), 1e-9)
    share = np.interp(distance, _DISTANCES, _SHARES)
    return estimate + inverse_dct(found) * np.float32(share) if share else estimate
