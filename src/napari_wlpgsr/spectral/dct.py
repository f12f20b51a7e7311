"""The orthonormal DCT over the last axes. It keeps white noise white, and the array's type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def dct(image: NDArray[Any], dimensions: int = 2) -> NDArray[Any]:
    """The DCT-II of each plane, or of each volume."""
    return fft.dctn(image, axes=range(-dimensions, 0), norm="ortho")


def inverse_dct(spectrum: NDArray[Any], sides: tuple[int, ...] | None = None) -> NDArray[Any]:
    """The inverse of `dct`, for planes or else with these `sides`. Missing frequencies are zero."""
    return fft.idctn(spectrum, s=sides, axes=range(-len(sides) if sides else -2, 0), norm="ortho")


def dct_basis(side: int) -> NDArray[Any]:
    """The transform of one side as a matrix, with a wave in each row."""
    return fft.dct(np.eye(side), axis=0, norm="ortho")


def dct_filter(image: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Multiply each frequency of each plane by its response. Borders are mirrored."""
    return inverse_dct(dct(image) * response)
