"""Estimates intensity from local variance, which no offset changes.

It is a weighted regression of variance on level along each row. It assumes shot noise that is
independent along the rows, and gives nothing where read noise dominates.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats

# A cell's variance counts up to this many times that of the cells around it.
_LARGEST = 6.0
_ROWS = 8
# The gain must be known to within this share.
_GAIN_ERROR = 0.2


def row_variances(planes: Floats, strip: int) -> Floats:
    """The noise's variance in each strip of each row, from that row alone. NaN is no data."""
    count = planes.shape[-1] // strip
    bends, sums = np.empty((planes.shape[1], count * strip), np.float32), []
    for plane in planes[..., : count * strip]:  # One at a time stays in the cache.
        np.subtract(plane[:, :-2] + plane[:, 2:], 2 * plane[:, 1:-1], out=bends[:, 1:-1])
        bends[:, 0], bends[:, -1] = bends[:, 1], bends[:, -2]
        sums.append(np.square(bends).reshape(-1, strip) @ np.full(strip, 1 / (6 * strip), "f4"))
    return np.reshape(sums, (*planes.shape[:2], count))


def without_light(means: Floats, variances: Floats) -> Floats | None:
    """Cells' means less the light that their variances stand for, which leaves their offsets.

    That is far noisier than the means, but holds no specimen. It is `None` if the variance does
    not clearly follow the light. Both are (planes, rows, strips).
    """
    rows = means.shape[1] // _ROWS * _ROWS
    level, variance = (
        cells[:, :rows].reshape(len(means), -1, _ROWS, means.shape[2]).mean(2, np.float64)
        for cells in (means, variances)
    )
    known = np.isfinite(variance) & (variance > 0)
    if known.mean() < 0.25:
        return None
    variance = np.where(known, variance, 0)
    usual = np.full(level.shape, np.median(variance[known]))
    floor = usual.flat[0] / 10
    for _ in range(2):
        weights, capped = known / usual**2, np.minimum(variance, _LARGEST * usual)
        # Only differences along the rows are used, since they are free of offsets.
        total = weights.sum(-1, keepdims=True) + 1e-300
        rise = level - (weights * level).sum(-1, keepdims=True) / total
        middle = (weights * capped).sum(-1, keepdims=True) / total
        power = (weights * rise**2).sum() + 1e-300
        gain = (weights * rise * capped).sum() / power
        usual = np.maximum(middle + gain * rise, floor)
    scatter = np.square(capped / usual - 1)[known].mean()
    if gain * _GAIN_ERROR <= np.sqrt(scatter / power):
        return None
    usual = usual.take(np.minimum(np.arange(means.shape[1]) // _ROWS, rows // _ROWS - 1), 1)
    variances = np.where(np.isnan(variances), usual, np.minimum(variances, _LARGEST * usual))
    return (means - variances / gain).astype(np.float32)
