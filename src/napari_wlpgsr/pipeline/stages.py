"""Denoising in white noise, at an image's own resolution, with a check of what was removed."""

import math
from functools import partial

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.cosine import dct, inverse_dct
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.methods.protocol import Advance, Tile
from napari_wlpgsr.noise.whitening import Original, WhiteDenoiser, denoise_whitened
from napari_wlpgsr.preprocess.interpolation import distinct_lines, reduced_shape
from napari_wlpgsr.restore.check import checked
from napari_wlpgsr.restore.texture import with_wiener

# The blur within which signal is weighed against noise, in pixels of an image's old size.
_NEIGHBOURHOOD = 1.5


def denoise_guarded(tile: Tile, denoiser: WhiteDenoiser, advance: Advance) -> None:
    """`denoise_whitened`, with any enlargement undone, and all put back that was not noise."""
    for axis in (-2, -1):
        if (lines := distinct_lines(tile.planes, axis)) is not None:
            distinct = tile._replace(planes=tile.planes.take(lines[0], axis))
            denoise_guarded(distinct, denoiser, advance)
            tile.planes[:] = distinct.planes.take(lines[1], axis)
            return
    denoiser = partial(_guarded, denoiser, tile)
    factors = [model.enlargement for model in tile.models if model.enlargement]
    if factors:
        denoiser = partial(_at_old_size, denoiser, np.min(factors, axis=0).tolist())
    denoise_whitened(tile, denoiser, advance)


def _guarded(
    denoiser: WhiteDenoiser, tile: Tile, noisy: Floats, original: Original, advance: Advance
) -> Floats:
    estimate = with_wiener(noisy, denoiser(noisy, original, advance))
    for plane, result, holes in zip(noisy, estimate, original.holes, strict=True):
        advance(0.0)
        result[:], doubts = checked(plane, result, holes, tile.models, tile.strength)
        for doubt in doubts:
            tile.warn(
                f"The noise model does not fit all of the image: {doubt}. "
                "Less was removed there; look at the residual."
            )
    return estimate


def _at_old_size(
    denoiser: WhiteDenoiser,
    factors: list[float],
    noisy: Floats,
    original: Original,
    advance: Advance,
) -> Floats:
    """Denoise the frequencies that an image had before it was interpolated."""
    rows, columns = reduced_shape(noisy.shape[1:], factors)
    spectrum, sides = dct(noisy), noisy.shape[1:]
    small = inverse_dct(spectrum[:, :rows, :columns])
    kept = np.ix_(
        *(np.arange(n) * side // n for n, side in zip((rows, columns), sides, strict=True))
    )
    holes = [each[kept] for each in original.holes]
    estimate = denoiser(small, original._replace(holes=holes), advance)
    # The higher frequencies are echoes of the finest old ones, so as much of them is signal.
    share = np.minimum(_fine_power(estimate) / np.maximum(_fine_power(small), 1e-12), 1)
    share = inverse_dct(dct(share) * math.sqrt(noisy.size / small.size), sides).clip(0, 1)
    spectrum[:, :rows, :columns] = 0
    result = inverse_dct(dct(estimate), sides)
    result += share * inverse_dct(spectrum)
    return result


def _fine_power(planes: Floats) -> Floats:
    detail = planes - gaussian_mean(planes, 1.0, 2.0, mirror=True)
    return gaussian_mean(detail**2, _NEIGHBOURHOOD, 2.0, mirror=True)
