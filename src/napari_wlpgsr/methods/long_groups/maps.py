"""GSR on the components' maps, which are small images with little noise left."""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.tuned.multiscale import denoise_white
from napari_wlpgsr.methods.tuned.recipe import Schedule
from napari_wlpgsr.restore.spots import restore_spots

_MOSAIC_MAPS = 64
_GAP = 4
# A map's amplitude is trusted once its power, in noise variances, passes this.
_TRUSTED_POWER = 50.0


def denoise_maps(maps: Floats, slopes: Floats, schedule: Schedule, advance: Advance) -> Floats:
    """Denoise maps whose noise is white, with a variance of 1 + slope * value."""
    signs = np.where(slopes < 0, np.float32(-1), np.float32(1))[:, None, None]
    maps, slopes = maps * signs, slopes[:, None, None] * signs
    # Anscombe's transform above zero: a bright event brings shot noise of its own.
    stable = 2 * maps / (1 + np.sqrt(1 + slopes * np.maximum(maps, 0)))
    order = np.argsort(np.square(stable).sum(axis=(1, 2)), kind="stable")
    for first in range(0, len(order), _MOSAIC_MAPS):
        alike = order[first : first + _MOSAIC_MAPS]
        stable[alike] = _side_by_side(
            stable[alike], schedule, part_of(advance, len(alike) / len(order))
        )
    clean = stable * (1 + slopes * np.maximum(stable, 0) / 4)
    # Shrinking lowers a map. Its least-squares amplitude in the data undoes that.
    overlap, power = (np.sum(clean * other, axis=(1, 2), keepdims=True) for other in (maps, clean))
    return clean * signs * np.clip((overlap + _TRUSTED_POWER) / (power + _TRUSTED_POWER), 0, 1.5)


def _side_by_side(maps: Floats, schedule: Schedule, advance: Advance) -> Floats:
    """As one image, in which a patch finds its like in other maps too."""
    count, rows, columns = maps.shape
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    # Plain noise lies between them, so that no spot at the edge of one spreads into the next.
    shape = down, rows + _GAP, across, columns + _GAP
    mosaic = np.random.default_rng(0).standard_normal(shape, np.float32)
    places = np.s_[np.arange(count) // across, :rows, np.arange(count) % across, :columns]
    mosaic[places] = maps
    image = mosaic.reshape(down * shape[1], -1)
    (estimate,) = denoise_white(image[None], schedule, advance)
    return restore_spots(image, estimate).reshape(shape)[places]
