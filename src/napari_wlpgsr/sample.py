"""A simulated fluorescence micrograph, for trying the denoiser and for pictures in the docs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

PIXEL_SIZE_UM = 0.1
_SIDE = 512
_GAIN, _OFFSET, _READ_SIGMA = 2.0, 100.0, 3.0
_PSF_SIGMA = 1.3
# Each cell's centre (row, column) and radius, in pixels.
_CELLS = ((150, 150, 125), (190, 390, 105), (385, 270, 120))


class Phantom(NamedTuple):
    """The same field in camera counts, with and without noise."""

    noisy: NDArray[np.uint16]
    truth: NDArray[np.float64]


def fluorescence_phantom(seed: int = 0) -> Phantom:
    """Three cells with nuclei, filaments and vesicles, as a camera with shot noise sees them."""
    rng = np.random.default_rng(seed)
    photons = 3.0 + ndimage.gaussian_filter(sum(_cell(rng, *cell) for cell in _CELLS), _PSF_SIGMA)
    counts = _OFFSET + _GAIN * rng.poisson(photons) + rng.normal(0, _READ_SIGMA, photons.shape)
    return Phantom(np.rint(counts).astype(np.uint16), _OFFSET + _GAIN * photons)


def _cell(rng: np.random.Generator, row: int, column: int, radius: int) -> NDArray[np.float64]:
    rows, columns = np.indices((_SIDE, _SIDE))
    place = (columns - column) + 1j * (rows - row)
    wobble = sum(
        0.1 * np.cos(k * np.angle(place) + rng.uniform(0, 2 * np.pi)) / k**0.5 for k in (2, 3, 5)
    )
    reach = np.abs(place) / (radius * (1 + wobble))
    nucleus = (
        np.abs((place * np.exp(1j * rng.uniform(0, np.pi))).real * 0.25 + place) < 0.36 * radius
    )
    chromatin = ndimage.gaussian_filter(rng.standard_normal(place.shape), 3.0)
    details = np.zeros(place.shape)
    for _ in range(26):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.012, 8 * radius))
        _stamp(
            details,
            complex(column, row) + np.cumsum(0.2 * np.exp(1j * heading)),
            rng.uniform(6, 16),
        )
    for _ in range(22):
        spot = radius * rng.uniform(0.4, 0.95) * np.exp(2j * np.pi * rng.uniform(size=1))
        _stamp(details, complex(column, row) + spot, rng.uniform(250, 700))
    cytoplasm = (reach < 1) * (5 + details) + 14 * (np.abs(reach - 1) < 0.012)
    return np.where(nucleus, 24 * (1 + 0.3 * chromatin / chromatin.std()).clip(0.2), cytoplasm)


def _stamp(image: NDArray[np.float64], points: NDArray[np.complex128], photons: float) -> None:
    at = np.rint([points.imag, points.real]).astype(int)
    np.add.at(image, tuple(at[:, ((at >= 0) & (at < _SIDE)).all(axis=0)]), photons)
