"""The orthonormal two-dimensional DCT, in float32.

It is as quick as SciPy's, whose import alone takes longer than denoising a frame. Here the FFT is
only written down, as sparse matrices; one small kernel multiplies by them.
"""

import functools
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Positions
from .buffers import contiguous, empty
from .sparse_stages import COLUMNS_AT_ONCE, transform_columns

# With a prime factor above this, Bluestein's convolution of a smooth length is quicker.
_LARGEST_RADIX = 80

_Indices: TypeAlias = NDArray[np.intp]
_Matrix: TypeAlias = tuple[_Indices, NDArray[Any]]
"""The sources and the weights of each row's terms."""


class _Factors(NamedTuple):
    """The arguments of `transform_columns` that describe a transform."""

    stages: Positions
    sources: Positions
    weights: Floats


def dct(image: NDArray[Any]) -> Floats:
    """The DCT-II over the last two axes."""
    return _transformed(image, image.shape[-2:], inverse=False)


def inverse_dct(spectrum: NDArray[Any], sides: tuple[int, ...] | None = None) -> Floats:
    """The inverse of `dct`. With larger `sides`, the frequencies beyond the spectrum are zero."""
    return _transformed(spectrum, sides or spectrum.shape[-2:], inverse=True)


def _transformed(array: NDArray[Any], sides: tuple[int, ...], *, inverse: bool) -> Floats:
    (rows, columns), planes = sides, contiguous(array).reshape(-1, *array.shape[-2:])
    if rows < planes.shape[1] or columns < planes.shape[2]:
        raise ValueError(f"A spectrum of shape {array.shape} does not fit in {sides}.")
    (down, tallest), (along, widest) = _factors(rows, inverse), _factors(columns, inverse)
    work = empty((2 * max(tallest, widest) * COLUMNS_AT_ONCE,))
    turned, out = empty((planes.shape[2], rows)), empty((len(planes), rows, columns))
    for i in range(len(planes)):
        transform_columns(planes[i], *down, work, turned)
        transform_columns(turned, *along, work, out[i])
    return out.reshape(*array.shape[:-2], rows, columns)


@functools.lru_cache(64)
def _factors(n: int, inverse: bool) -> tuple[_Factors, int]:
    """Makhoul's DCT by an FFT of the same length, and the longest of its stages."""
    k, opposite = np.arange(n), -np.arange(n) % n
    folded = np.concatenate([k[::2], k[1::2][::-1]])
    twiddles = np.exp(-0.5j * np.pi * k / n) * np.sqrt(np.where(k, 2, 1) / n) / 2
    if inverse:  # The transpose.
        matrices, places = _fourier(k)
        first = np.c_[k, opposite], np.c_[twiddles, twiddles[opposite].conj()]
        matrices = [first, *matrices, _diagonal(places[np.argsort(folded)], np.ones(n))]
    else:
        matrices, places = _fourier(folded)
        matrices.append((np.c_[places, places[opposite]], np.c_[twiddles, twiddles.conj()]))
    stages = np.array([sources.shape for sources, _ in matrices], np.int32)
    sources, weights = (np.concatenate(each, axis=None) for each in zip(*matrices, strict=True))
    floats = weights.astype(np.complex64).view(np.float32)
    return _Factors(stages, sources.astype(np.int32), floats), int(stages[:, 0].max())


def _fourier(places: _Indices) -> tuple[list[_Matrix], _Indices]:
    """The DFT of the values at `places`, and the places of its results."""
    n, matrices, done = places.size, [], 1
    radices = _radices(n)
    if max(radices, default=1) > _LARGEST_RADIX:
        return _bluestein(places)
    roots = np.exp(-2j * np.pi * np.arange(n) / n)
    for radix in radices:  # Stockham's order, but rows that share their sources stay together.
        rest = n // done // radix
        low, start, high, term = np.ix_(*map(range, (done, rest, radix, radix)))
        frequency = low + high * done
        sources, weights = np.broadcast_arrays(
            places[(low * radix + term) * rest + start], roots[term * frequency * rest % n]
        )
        matrices.append((sources.reshape(n, radix), weights.reshape(n, radix)))
        places, done = np.argsort(frequency * rest + start, axis=None), done * radix
    return matrices, places


def _bluestein(places: _Indices) -> tuple[list[_Matrix], _Indices]:
    n = places.size
    size = min(odd << math.ceil(math.log2((2 * n - 1) / odd)) for odd in (1, 3, 5, 9))
    k, everywhere = np.arange(n), np.arange(size)
    chirp, wrapped = np.exp(-1j * np.pi * (k * k % (2 * n)) / n), np.zeros(size, complex)
    wrapped[k] = wrapped[-k] = chirp.conj()
    fourier, results = _fourier(everywhere)
    return [
        _diagonal(np.pad(places, (0, size - n)), np.pad(chirp, (0, size - n))),
        *fourier,
        _diagonal(results, np.fft.fft(wrapped) / size),
        *fourier,
        _diagonal(results[-k], chirp),
    ], k


def _diagonal(sources: _Indices, weights: NDArray[Any]) -> _Matrix:
    return sources[:, None], weights[:, None]


def _radices(n: int) -> list[int]:
    found = []
    for radix in (4, *range(2, math.isqrt(n) + 1)):
        while n % radix == 0:
            found.append(radix)
            n //= radix
    return found + [n] * (n > 1)
