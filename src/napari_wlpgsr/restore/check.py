"""The last check, which every method passes: was more removed than the image's noise can be?

White noise has the same power at every frequency. So, whatever the model says, it is no stronger
than the image's finest diagonal detail, and what was removed beyond that was specimen. The check
assumes that the noise has been whitened. It is blind to a specimen that the model took for
correlated noise, since whitening makes that white too.
"""

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.filters import block_sums, box_mean, gaussian_mean, tent_mean
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.noise.whitening import WhiteStack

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
_STEEP = 0.3  # A spectrum that falls under this share of its mean is only roughly known.
_PLANES_AT_ONCE = 8

# Structure is sought after blurs of these sizes, in squares this many times as wide.
_BLURS = (0.7, 1.5, 3.0)
_WINDOW = 7
# The local power that noise alone hardly ever reaches there, in units of its mean.
_IMPROBABLE = 2.6
# A lone photon in the dark is many sigmas high, but no structure.
_LARGEST = 4.0


def check_removed(
    white: WhiteStack,
    estimate: Floats,
    checkpoint: Checkpoint,
    *,
    put_back: bool = True,
    finest_power: float = 1.0,
    pool_planes: bool = False,
) -> list[Diagnostic]:
    """Put what cannot have been noise back into `estimate`, in place, and say if there was much.

    `finest_power` is the noise's in the finest detail, if it was normalised but not whitened.
    `pool_planes` judges each place by all planes together: one of sparse photons holds too few.
    """
    if min(estimate.shape[1:]) < 2 * _CELL:
        return []
    # A stated model may leave correlation out.
    trusted = all(m.estimated and np.min(m.spectrum or 1.0) > _STEEP for m in white.models)
    runs = [slice(at, at + _PLANES_AT_ONCE) for at in range(0, len(estimate), _PLANES_AT_ONCE)]
    powers = []
    for run in runs:
        checkpoint()
        powers.append(_removed_and_finest_power(white.planes[run], estimate[run], white.holes[run]))
    removed, finest = np.concatenate(powers, axis=1)
    if pool_planes:
        removed, finest = removed.mean(0, keepdims=True), finest.mean(0, keepdims=True)
    most = finest * (max(white.strength, 1) ** 2 / finest_power)
    share = _specimen_share(removed, most, trusted=trusted)
    area = np.mean(share > 1 / _HARMFUL, axis=(1, 2)).max()
    share = np.broadcast_to(share, (len(estimate), *share.shape[1:]))
    for run in (run for run in runs if put_back and share[run].any()):
        residual = np.where(white.holes[run], 0, white.planes[run] - estimate[run])
        estimate[run] += residual * _by_pixel(share[run], estimate.shape[1:])
    if area <= NOTABLE_AREA:
        return []
    reason = "what was removed is stronger than the image's noise can be, so it held specimen"
    return [misfit(white, reason, put_back=put_back)]


def misfit(white: WhiteStack, reason: str, *, put_back: bool = True) -> Diagnostic:
    """Says that the residual has shown the noise model to be wrong."""
    outcome = "Less was removed there" if put_back else "The paper's algorithm puts nothing back"
    message = f"The noise model does not fit all of the image: {reason}. "
    channel = white.channels[0] if len(white.channels) == 1 else None
    return Diagnostic(f"{message}{outcome}; look at the residual.", NoiseWarning, channel)


def _removed_and_finest_power(noisy: Floats, estimate: Floats, holes: Mask) -> Floats:
    residual = (noisy - estimate)[:, 1:-1, 1:-1]
    # Second differences both ways. White noise keeps its power, and so does a lone photon.
    finest = np.diff(np.diff(noisy, 2, axis=1), 2, axis=2) / 6
    residual[holes[:, 1:-1, 1:-1]] = finest[holes[:, 1:-1, 1:-1]] = 0
    return np.array([_local_power(residual), _local_power(finest)])


def _local_power(planes: Floats) -> Floats:
    """The mean square around each whole square."""
    rows, columns = (length // _CELL * _CELL for length in planes.shape[1:])
    squares = block_sums(planes[:, :rows, :columns] ** 2, _CELL, _CELL) / _CELL**2
    return gaussian_mean(squares, 0.7, 2, mirror=True)


def _specimen_share(removed: Floats, most: Floats, *, trusted: bool) -> Floats:
    """For each square, the share of the removed power that is specimen, or 0 if that is small."""
    least = _BLACK * most.max(axis=(1, 2), keepdims=True).clip(max=1)
    if not trusted:
        # Correlated noise has little fine detail, but leaves as much in the emptiest squares.
        least = np.maximum(least, np.quantile(removed, _EMPTIEST, axis=(1, 2), keepdims=True))
    ratio = removed / np.maximum(most, least).clip(1e-6)
    evident = np.interp(ratio, (_SUSPECT, _HARMFUL), (0, 1))
    # Where the model is plainly too high, some of the finest detail is specimen too.
    share = evident * (1 - np.interp(most, _OVERSTATED, (0.5, 1)) / np.maximum(ratio, 1))
    # A square at the edge of such a region is judged mostly by the noise next to it.
    plain = share * (share > 1 - 1 / _HARMFUL**2)
    return np.maximum(share, ndimage.maximum_filter(plain, (1, 3, 3)))


def _by_pixel(squares: Floats, shape: tuple[int, ...]) -> Floats:
    sides = zip(shape, squares.shape[1:], strict=True)
    places = (np.minimum(np.arange(length) // _CELL, count - 1) for length, count in sides)
    return box_mean(squares[:, *np.ix_(*places)], _CELL + 1)


def structured_share(noisy: Doubles, denoised: Doubles, model: NoiseModel) -> float:
    """The share of a plane where a finished result's residual exceeds noise. NaN is no data."""
    transform = PlaneTransform(noisy, model)
    if not transform.has_noise:
        return 0.0
    residual = transform.white_residual(denoised).clip(-_LARGEST, _LARGEST)
    found = np.zeros(noisy.shape, bool)
    for size in _BLURS:
        power = gaussian_mean(residual, size, 3.0, mirror=False) ** 2 * (4 * np.pi * size**2)
        found |= tent_mean(power, 2 * round(_WINDOW * size / 2) + 3) > _IMPROBABLE
    return float(found.mean())
