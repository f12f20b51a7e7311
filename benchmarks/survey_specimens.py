"""The survey's specimens. Each function draws one plane of light, at any scale."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage
from skimage.transform import radon

from .data import Image, pairs, photograph

Random = np.random.Generator

_PHOTOGRAPHS = ("camera", "cell", "coins", "moon", "immunohistochemistry", "brick", "gravel")


def log_uniform(rng: Random, low: float, high: float) -> float:
    """A number that is as likely to lie in any octave of the range."""
    return float(low * (high / low) ** rng.random())


def _field(rng: Random, side: int, blur: float) -> Image:
    """A Gaussian random field of unit variance."""
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), blur, mode="wrap")
    return (field - field.mean()) / field.std()


def _crop(rng: Random, image: Image, side: int) -> Image:
    top, left = (rng.integers(length - side + 1) for length in image.shape)
    crop = image[top : top + side, left : left + side]
    return crop - crop.min()


@cache
def _averaged_micrographs() -> list[Image]:
    truths = {pair.row["truth"]: pair.truth for pair in pairs()}
    return [truths[name] for name in sorted(truths) if name.startswith(("fmd", "w2s"))]


def micrograph(rng: Random, side: int) -> Image:
    """Part of a real micrograph that is the mean of 50 or 400 frames. It needs the real data."""
    images = _averaged_micrographs()
    return _crop(rng, images[rng.integers(len(images))], side)


def photo(rng: Random, side: int) -> Image:
    """Part of an image that ships with scikit-image."""
    return _crop(rng, photograph(rng.choice(_PHOTOGRAPHS)), side)


def spots(rng: Random, side: int) -> Image:
    """From a few spots to one in every ten pixels."""
    lit = rng.random((side, side)) < log_uniform(rng, 5e-4, 0.1)
    return ndimage.gaussian_filter(lit * rng.uniform(0.3, 1, lit.shape), rng.uniform(0.8, 2.5))


def cells(rng: Random, side: int) -> Image:
    """Blobs with soft edges and a mottled inside."""
    inside = _field(rng, side, rng.uniform(5, 14)) > rng.uniform(-0.3, 1)
    mottle = np.exp(rng.uniform(0, 0.4) * _field(rng, side, rng.uniform(1.2, 4)))
    return ndimage.gaussian_filter(inside * mottle, rng.uniform(0.8, 2))


def mesh(rng: Random, side: int) -> Image:
    """A network of thin lines, like membranes or a cytoskeleton."""
    blur = rng.uniform(3, 10)
    lines = sum(np.abs(_field(rng, side, blur)) < 0.4 / blur for _ in range(rng.integers(1, 4)))
    return ndimage.gaussian_filter(1.0 * lines, rng.uniform(0.8, 1.8))


def striation(rng: Random, side: int) -> Image:
    """Straight or bent stripes, on cells or all over the field."""
    y, x = np.indices((side, side))
    angle, bend = rng.uniform(0, np.pi), rng.choice([0, 1, 4]) * _field(rng, side, 25)
    phase = (x * np.cos(angle) + y * np.sin(angle) + bend) / log_uniform(rng, 2.5, 16)
    ground = cells(rng, side) if rng.random() < 0.6 else 1.0
    return ground * (1 + rng.uniform(0.15, 0.9) * np.cos(2 * np.pi * phase))


def grain(rng: Random, side: int) -> Image:
    """Random grain of a few pixels that fills the field: Gaussian, skewed or of two levels."""
    field, depth = _field(rng, side, rng.uniform(0.7, 3)), rng.uniform(0.1, 0.5)
    forms = (1 + depth * field).clip(0), np.exp(depth * field), 1 + depth * np.tanh(4 * field)
    return forms[rng.integers(3)] * (0.3 + cells(rng, side) if rng.random() < 0.5 else 1.0)


def speckle(rng: Random, side: int) -> Image:
    """Fully developed laser speckle."""
    blur = rng.uniform(1, 3.5)
    return _field(rng, side, blur) ** 2 + _field(rng, side, blur) ** 2


def kymograph(rng: Random, side: int) -> Image:
    """Tracks that run down the rows. About half of them stand still."""
    count = rng.integers(4, 25)
    speeds = rng.normal(0, 0.6, count) * (rng.random(count) < 0.5)
    places = (rng.uniform(0, side, count) + np.arange(side)[:, None] * speeds) % side
    distances = (np.arange(side)[:, None] - places[:, None]) / rng.uniform(0.7, 2)
    return np.exp(-0.5 * distances**2) @ rng.uniform(0.2, 1, count)


def sinogram(rng: Random, side: int) -> Image:
    """The light that passes through an absorbing body, with a row for each angle."""
    disc = np.hypot(*(np.indices((side, side)) - side / 2)) < 0.42 * side
    paths = radon(disc * (0.05 + cells(rng, side)), np.linspace(0, 180, side, endpoint=False)).T
    return np.exp(-rng.uniform(0.5, 2.5) * paths / paths.max())


SPECIMENS: dict[str, Callable[[Random, int], Image]] = {
    draw.__name__: draw
    for draw in (
        *(micrograph, photo, spots, cells, mesh),
        *(striation, grain, speckle, kymograph, sinogram),
    )
}
