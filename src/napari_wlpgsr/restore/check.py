"""Tells whether a residual holds more than noise, and puts back what is not noise."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.buffers import difference
from napari_wlpgsr.compute.filters import box_mean, gaussian_mean, tent_mean
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.spectral.cells import SMALLEST_SIDE

from .bands import lost_bumps
from .waves import lost_carriers, lost_line_shift

# Structure is sought after blurs of these sizes, in squares this many times as wide.
_BLURS = (0.7, 1.5, 3.0)
_WINDOW = 7
# The local power that noise alone hardly ever reaches there, in units of its mean.
_IMPROBABLE = 2.6
# A lone photon in the dark is many sigmas high, but no structure.
_LARGEST = 4.0

# Removed power is compared with the input's finest detail in squares of twice this side.
_CELL = 16
# At the second ratio of the two, a result is as far from the truth as its input.
_SUSPECT, _HARMFUL = 1.6, 2.0
_OVERSTATED = (0.2, 0.5)  # The finest detail, where the model expects 1.
_EMPTIEST = 0.25  # The share of a plane that is taken to show its noise alone.
# Black ground has no noise at all. It counts as this share of the noisiest square's.
_BLACK = 0.04
# Where noise was correlated, whitening may leave this much power at some frequencies.
_WHITENING_ERROR = 1.6
_STEEP = 0.3
# A warning takes this share of a plane, or a pattern with this share of the removed power.
_NOTABLE_AREA, _NOTABLE_PATTERN = 0.01, 0.4

FOLLOWS_SPECIMEN = "what was removed is stronger than the image's noise can be, so it held specimen"
HAS_PEAKS = "what was removed has peaks in its spectrum, so it held a pattern"


def checked(
    noisy: Floats,
    estimate: Floats,
    holes: Mask,
    models: Sequence[NoiseModel],
    strength: float = 1.0,
) -> tuple[Floats, list[str]]:
    """The estimate of a plane with white noise, with all put back that cannot have been noise.

    The reasons come with it, where they show that the noise model is wrong. The noise should have
    a sigma of 1 / `strength`.
    """
    if min(noisy.shape) < SMALLEST_SIDE:
        return estimate, []
    residual, doubts = difference(noisy, estimate), []
    data = 1 - min(int(np.count_nonzero(holes)), holes.size - 1) / holes.size
    if data < 1 - _NOTABLE_AREA:
        # What fills them repeats the data beside them, and so looks like a pattern.
        noisy = np.where(holes, box_mean(estimate, _CELL + 1), noisy)
        residual[holes] = 0
    removed = _mean_square(residual)
    for find in (lost_carriers, lost_line_shift):
        if (lost := find(residual, estimate)) is not None:
            residual -= lost
            estimate = estimate + lost
    if strength <= 1 and _mean_square(residual) < (1 - _NOTABLE_PATTERN) * removed:
        doubts.append(HAS_PEAKS)
    correlated = any(model.correlated for model in models)
    margin = _WHITENING_ERROR if correlated else 1.0
    if (lost := lost_bumps(residual, noisy, data, strength**-2, margin)) is not None:
        residual -= lost
        estimate = estimate + lost
    share = _specimen_share(
        noisy, residual, max(strength, 1), trusted=all(map(_whitens_well, models))
    )
    if share.any():
        # A square at the edge of such a region is judged mostly by the noise next to it.
        plain = np.pad(share * (share > 1 - 1 / _HARMFUL**2), 1)
        share = np.maximum(share, sliding_window_view(plain, (3, 3)).max(axis=(2, 3)))
        estimate = estimate + residual * _enlarged(share, noisy.shape)
        if np.mean(share > 1 / _HARMFUL) > _NOTABLE_AREA:
            doubts.append(FOLLOWS_SPECIMEN)
    return estimate, doubts


def _whitens_well(model: NoiseModel) -> bool:
    """A stated model may leave correlation out, and a steep spectrum is only roughly known."""
    return model.estimated and np.min(model.spectrum or 1.0) > _STEEP


def _mean_square(image: Floats) -> float:
    return float(np.einsum("yx,yx->y", image[::3], image[::3]).mean()) / image.shape[1]


def _specimen_share(noisy: Floats, residual: Floats, strength: float, *, trusted: bool) -> Floats:
    """For each square, the share of the residual that is specimen, or 0 where that is small.

    White noise is no stronger than the finest diagonal detail, whatever the model says.
    """
    rows, columns = ((side - 1) // _CELL * _CELL for side in noisy.shape)
    finest = noisy[: rows + 1, : columns + 1]
    for _ in range(2):
        finest = (finest[:-1:2] + finest[2::2] - 2 * finest[1::2]).T
    most = _local_power(finest, _CELL // 2) * strength**2 / 36
    removed = _local_power(residual[:rows, :columns], _CELL)
    # Correlated noise has little fine detail, but leaves as much in the emptiest squares.
    least = 0.0 if trusted else np.quantile(removed, _EMPTIEST)
    ratio = removed / np.maximum(most, max(least, _BLACK * min(most.max(), 1), 1e-6))
    evident = np.interp(ratio, (_SUSPECT, _HARMFUL), (0, 1))
    # Where the model is plainly too high, some of the finest detail is specimen too.
    noise = np.interp(most, _OVERSTATED, (0.5, 1)) / np.maximum(ratio, 1)
    return np.asarray(evident * (1 - noise), np.float32)


def _local_power(image: Floats, side: int) -> Floats:
    """The mean square around each square of this side."""
    bands = image.reshape(-1, side, image.shape[1])
    rows = np.einsum("ayx,ayx->ax", bands, bands)
    return gaussian_mean(
        rows.reshape(len(rows), -1, side).sum(axis=2) / side**2, 0.7, 2, mirror=True
    )


def _enlarged(squares: Floats, shape: tuple[int, ...]) -> Floats:
    places = (
        np.minimum(np.arange(n) // _CELL, k - 1) for n, k in zip(shape, squares.shape, strict=True)
    )
    return box_mean(squares[np.ix_(*places)], _CELL + 1)


def structured_share(noisy: Doubles, denoised: Doubles, model: NoiseModel) -> float:
    """The share of a plane where the residual, over the local noise level, exceeds noise."""
    channel = PlaneTransform(noisy, model)
    if not channel.has_noise:
        return 0.0
    residual = channel.whitened_residual(denoised).clip(-_LARGEST, _LARGEST)
    found = np.zeros(noisy.shape, bool)
    for size in _BLURS:
        power = gaussian_mean(residual, size, 3.0, mirror=False) ** 2 * (4 * np.pi * size**2)
        found |= tent_mean(power, 2 * round(_WINDOW * size / 2) + 3) > _IMPROBABLE
    return float(found.mean())
