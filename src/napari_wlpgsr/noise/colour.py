"""Colour images: the correlation of their samples' noise, and a colour space to denoise them in.

The correlation is Pearson's, of the fine detail in flat blocks, and is assumed to be the same at
every level and frequency. The colour space is the noise-adjusted principal components.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats

from .blocks import FEWEST_BLOCKS, band, block_dct, block_pixels
from .model import NoiseModel

# Colours that share more of their noise than this leaves are as good as copies.
_LEAST_VARIANCE = 0.05


def with_colour_correlation(
    models: Sequence[NoiseModel], samples: Sequence[Sequence[Doubles]]
) -> list[NoiseModel]:
    """Record how the colours of one image share their noise. `samples` has one list per colour."""
    colours = []
    for model, windows in zip(models, samples, strict=True):
        pixels = np.concatenate([block_pixels(window[0]) for window in windows])
        sigma = model.sigma_at(pixels.mean(axis=1, keepdims=True))
        colours.append(block_dct(pixels) / np.where(sigma > 0, sigma, np.nan))
    coefficients = np.array(colours)
    noisy = np.array([not model.noiseless for model in models])
    coefficients = coefficients[noisy][:, np.isfinite(coefficients[noisy]).all(axis=(0, 2))]
    if min(coefficients.shape[0] - 1, coefficients.shape[1] - FEWEST_BLOCKS) <= 0:
        return list(models)
    split = 2.5 if any(model.correlated for model in models) else 6
    structure = np.square(coefficients[..., band(0.5, split)]).sum(axis=(0, 2))
    fine = coefficients[:, structure <= np.quantile(structure, 0.25)][..., band(split)]
    products = np.einsum("abk,cbk->ac", fine, fine)
    lengths = np.sqrt(np.diag(products))
    if lengths.min() == 0:
        return list(models)
    correlation = np.eye(len(models))
    correlation[np.ix_(noisy, noisy)] = np.clip(products / np.outer(lengths, lengths), -1, 1)
    if np.abs(correlation - np.eye(len(models))).max() < 0.05 + 4 / np.sqrt(fine[0].size):
        return list(models)
    pairs = zip(models, correlation, strict=True)
    return [dataclasses.replace(model, colour_correlation=tuple(row)) for model, row in pairs]


def correlation_matrix(models: Sequence[NoiseModel]) -> Doubles:
    """How the samples of a pixel share their noise. Unless all models tell, they share none."""
    rows = [model.colour_correlation for model in models]
    is_known = all(row is not None and len(row) == len(models) for row in rows)
    return np.array(rows) if is_known else np.eye(len(models))


def decorrelation(white: Floats, models: Sequence[NoiseModel], members: Sequence[int]) -> Doubles:
    """The matrix that turns colours into components with independent unit noise.

    `white` holds the colours `members`, each with unit noise. The components are the principal
    axes of their detail, so that most of it gathers in one.
    """
    count = len(members)
    if count == 1:
        return np.ones((1, 1))
    variances, directions = np.linalg.eigh(correlation_matrix(models)[np.ix_(members, members)])
    forward = (directions / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).T
    steps = [np.diff(white, axis=axis).reshape(count, -1) for axis in (-2, -1)]
    detail = sum(np.einsum("ak,bk->ab", step, step, dtype=float) for step in steps)
    return np.asarray(np.linalg.eigh(forward @ detail @ forward.T)[1].T @ forward)
