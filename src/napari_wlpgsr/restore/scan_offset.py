"""The comb that edges have where a bidirectional scan displaces its odd lines.

It is a least-squares fit of the estimate's own slope, with opposite signs in odd and even lines.
That assumes one displacement for the whole plane, of up to about 7 pixels.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.filters import gaussian_mean

# Odd lines are compared with the specimen this many pixels along.
_SHIFTS = (1, 2, 4, 7)
_SIGNIFICANT_SHIFT = 4.2  # In standard errors.
_FAINTEST_COMB = 1e-3  # In noise variances. A fainter one is not worth any noise.
_CHANCE_COMB = 60.0  # Summed over a plane. Noise that passes for a shift has about 25.
_COMB_REACH, _COMB_BLUR = 2.0, 0.9  # In pixels.


def lost_scan_offsets(residual: Floats, estimate: Floats) -> dict[int, Floats]:
    """By plane, the part of a white residual that is such a comb, along the rows or the columns."""
    by_rows = _are_shifted(residual, estimate)
    by_columns = _are_shifted(residual.swapaxes(1, 2), estimate.swapaxes(1, 2))
    return {
        z: _comb(residual[z], estimate[z]) if by_rows[z] else _comb(residual[z].T, estimate[z].T).T
        for z in np.flatnonzero(by_rows | by_columns).tolist()
    }


def _are_shifted(residual: Floats, estimate: Floats) -> Mask:
    """Whether the residual follows the estimate's slope, with the opposite sign in odd rows."""
    pairs, inner = residual.shape[1] // 2 * 2, residual[..., 2:-2]
    # Each row meets the slope of its partner, which holds none of its own noise.
    slopes = estimate[..., 4:] - estimate[..., :-4]
    even, odd = (
        np.einsum("zyx,zyx->zy", inner[:, k:pairs:2], slopes[:, 1 - k : pairs : 2]) for k in (0, 1)
    )
    # A pair of rows is the unit of evidence, whatever the noise's correlation along it.
    evidence = even - odd
    return np.asarray(abs(evidence.sum(1)) > _SIGNIFICANT_SHIFT * np.linalg.norm(evidence, axis=1))


def _comb(residual: Floats, estimate: Floats) -> Floats:
    signs = np.resize(np.array([1, -1], np.float32), len(estimate))[:, None]
    # What each of the shifts, in opposite directions in odd and even rows, would add.
    reach, padded = max(_SHIFTS), np.pad(estimate, ((1, 1), (0, 0)), "reflect")
    wide = np.pad(signs * (2 * estimate + padded[:-2] + padded[2:]), ((0, 0), (reach,) * 2), "edge")
    shifted = sliding_window_view(wide, estimate.shape[1], axis=1)
    combs = [shifted[:, reach + d] - shifted[:, reach - d] for d in _SHIFTS]
    rows = np.stack([*combs, residual, estimate - estimate.mean()], axis=1)
    # Within a row float32 is enough.
    gram, products = np.hsplit((rows[:, :-2] @ rows.swapaxes(1, 2)).sum(0, float), [len(combs)])
    lost, kept = np.linalg.lstsq(gram, products, rcond=1e-5)[0].T
    comb = lost.astype(np.float32) @ rows[:, :-2]
    lost_power, whole_power = (sizes @ gram @ sizes for sizes in (lost, lost + kept))
    # It rises from 0 where the estimate kept half of the comb, to 1 where it kept none.
    share = min(2 * math.sqrt(lost_power / max(whole_power, 1e-30)) - 1, 1.0)
    if share <= 0 or lost_power < max(_FAINTEST_COMB * comb.size, _CHANCE_COMB):
        return comb
    # The estimate lacks the faintest edges, and so does its comb. Near edges, the rest returns too.
    energy = gaussian_mean(comb**2, _COMB_REACH, 2.5, mirror=True)
    rest = signs * gaussian_mean(signs * (residual - comb), _COMB_BLUR, 2.5, mirror=True)
    return comb + share * np.minimum(energy / energy.mean(), 1) * rest
