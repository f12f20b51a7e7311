"""The last check, which every method passes: was more removed than the image's noise can be?

White noise has the same power at every frequency. So, whatever the model says, it is no stronger
than the image's finest diagonal detail, and what was removed beyond that was specimen. The check
assumes that the noise has been whitened. It is blind to a specimen that the model took for
correlated noise, since whitening makes that white too.
"""

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.filters import block_power, box_mean, gaussian_mean, repeat_blocks
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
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
    for run in runs:
        if put_back and share[run].any():
            by_pixel = box_mean(repeat_blocks(share[run], _CELL, estimate.shape), _CELL + 1)
            residual = np.where(white.holes[run], 0, white.planes[run] - estimate[run])
            estimate[run] += residual * by_pixel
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
    return gaussian_mean(block_power(planes, _CELL), 0.7, 2, mirror=True)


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
