"""The orthonormal DCT over the last axes. It keeps white noise white, and the array's type."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import mix_planes

# Up to these lengths a matrix is quicker than an FFT: than any, and than one with a large factor.
_SHORT, _AWKWARD = 112, 400


def dct(image: NDArray[Any], dimensions: int = 2) -> NDArray[Any]:
    """The DCT-II of each plane, or of each volume."""
    return _transformed(image, image.shape[-dimensions:], inverse=False)


def inverse_dct(spectrum: NDArray[Any], sides: tuple[int, ...] | None = None) -> NDArray[Any]:
    """The inverse of `dct`, for planes or else with these `sides`. Missing frequencies are zero."""
    sides = sides or spectrum.shape[-2:]
    kept: tuple[Any, ...] = (..., *map(slice, sides))
    return _transformed(spectrum[kept], sides, inverse=True)


def _transformed(array: NDArray[Any], sides: tuple[int, ...], *, inverse: bool) -> NDArray[Any]:
    # Axis by axis, so that rows of zeros are not transformed. `fft.dctn` also holds the GIL longer.
    transform, given = fft.idct if inverse else fft.dct, array
    for axis, side in enumerate(sides, -len(sides)):
        if array.dtype == np.float32 and _suits_matrix(side):
            basis = _single_basis(side)
            array = _multiplied(basis[: array.shape[axis]].T if inverse else basis, array, axis)
        else:
            array = _padded(array, side, axis) if array.shape[axis] < side else array
            array = transform(array, axis=axis, norm="ortho", overwrite_x=array is not given)
    return array


def _multiplied(matrix: Floats, array: Floats, axis: int) -> Floats:
    if axis == -3:
        return mix_planes(matrix, array)
    return matrix @ array if axis == -2 else array @ matrix.T


def _padded(array: NDArray[Any], side: int, axis: int) -> NDArray[Any]:
    """SciPy's own padding holds the GIL."""
    shape = list(array.shape)
    shape[axis] = side
    padded = np.empty(shape, array.dtype)
    padded[...] = 0
    padded[*map(slice, array.shape)] = array
    return padded


@functools.cache
def _suits_matrix(side: int) -> bool:
    return side <= _SHORT or (side <= _AWKWARD and fft.next_fast_len(side) != side)


@functools.lru_cache(32)
def _single_basis(side: int) -> Floats:
    return dct_basis(side).astype(np.float32)


def dct_basis(side: int) -> NDArray[Any]:
    """The transform of one side as a matrix, with a wave in each row."""
    return fft.dct(np.eye(side), axis=0, norm="ortho")


def dct_filter(image: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Multiply each frequency of each plane by its response. Borders are mirrored."""
    return inverse_dct(dct(image) * response)
