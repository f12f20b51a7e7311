"""GSR on the components' maps, which are small images with little noise left."""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.tuned.method import denoise_tuned
from napari_wlpgsr.restore.spots import restore_spots

_MOSAIC_MAPS = 64
_GAP = 4
# A map's amplitude is trusted once its power, in noise variances, passes this.
_TRUSTED_POWER = 50.0


def denoise_maps(maps: Floats, slopes: Floats, preset: str, advance: Advance) -> Floats:
    """Denoise planes or volumes whose noise is white, with a variance of 1 + slope * value."""
    each = tuple(range(1, maps.ndim))
    slopes = np.expand_dims(slopes, each)
    signs = np.where(slopes < 0, np.float32(-1), np.float32(1))
    maps, slopes = maps * signs, slopes * signs
    # Anscombe's transform above zero: a bright event brings shot noise of its own.
    stable = 2 * maps / (1 + np.sqrt(1 + slopes * np.maximum(maps, 0)))
    order = np.argsort(np.square(stable).sum(axis=each), kind="stable")
    for first in range(0, len(order), _MOSAIC_MAPS):
        alike = order[first : first + _MOSAIC_MAPS]
        volumes = stable[alike].reshape(len(alike), -1, *maps.shape[-2:])
        volumes = _side_by_side(volumes, preset, part_of(advance, len(alike) / len(order)))
        stable[alike] = volumes.reshape(-1, *maps.shape[1:])
    clean = stable * (1 + slopes * np.maximum(stable, 0) / 4)
    # Shrinking lowers a map. Its least-squares amplitude in the data undoes that.
    overlap, power = (np.sum(clean * other, axis=each, keepdims=True) for other in (maps, clean))
    return clean * signs * np.clip((overlap + _TRUSTED_POWER) / (power + _TRUSTED_POWER), 0, 1.5)


def _side_by_side(maps: Floats, preset: str, advance: Advance) -> Floats:
    """As one image, in which a patch finds its like in other maps too."""
    count, slices, rows, columns = maps.shape
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    # Plain noise lies between them, so that no spot at the edge of one spreads into the next.
    shape = slices, down, rows + _GAP, across, columns + _GAP
    mosaic = np.random.default_rng(0).standard_normal(shape, np.float32)
    places = np.s_[:, np.arange(count) // across, :rows, np.arange(count) % across, :columns]
    mosaic[places] = maps
    image = mosaic.reshape(slices, down * shape[2], -1)
    estimate = denoise_tuned(image, preset, advance, volume=True)
    return restore_spots(image, estimate, volume=True).reshape(shape)[places]
