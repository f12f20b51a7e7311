"""The orthonormal DCT over the last two axes. It keeps white noise white, and the array's type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def dct(image: NDArray[Any]) -> NDArray[Any]:
    """The DCT-II of each plane."""
    return fft.dctn(image, axes=(-2, -1), norm="ortho")


def inverse_dct(spectrum: NDArray[Any], sides: tuple[int, ...] | None = None) -> NDArray[Any]:
    """The inverse of `dct`. With larger `sides`, the frequencies beyond the spectrum are zero."""
    return fft.idctn(spectrum, s=sides, axes=(-2, -1), norm="ortho")


def dct_basis(side: int) -> NDArray[Any]:
    """The transform of one side as a matrix, with a wave in each row."""
    return fft.dct(np.eye(side), axis=0, norm="ortho")


def dct_filter(image: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Multiply each frequency by its response. Borders are mirrored."""
    return inverse_dct(dct(image) * response)
