"""A volume's spectrum, by its frequency in depth and its frequency in the plane.

It assumes white noise of unit variance, and a specimen with no preferred direction in the plane.
Spectra are DCTs over all three axes, of a volume without its mean.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices

from .dct import dct

_BINS = 24  # Up to the Nyquist frequency, along depth and along the radius in the plane.
_DOUBT = 1.5  # Standard errors that are taken off each bin's power.


class Rings(NamedTuple):
    """A plane's frequencies by their size. Do not change the arrays."""

    numbers: NDArray[np.uint8]
    """The ring of each frequency."""
    counts: Indices
    starts: Indices
    """In the flat plane, where each run of frequencies in one ring begins."""

    def sums(self, plane: Floats) -> Doubles:
        """In each ring. Adding up the runs first is several times quicker than `bincount` alone."""
        runs = np.add.reduceat(plane.ravel(), self.starts)
        return np.asarray(np.bincount(self.numbers.take(self.starts), runs), float)


class RingPower(NamedTuple):
    """The mean power by frequency in depth and by ring in the plane."""

    power: Doubles
    counts: Indices
    """How many frequencies each is the mean of."""
    rings: Rings


def plane_frequencies(rows: int, columns: int) -> Floats:
    """The size of each frequency of a plane's DCT, where Nyquist is 1."""
    down, along = (np.arange(side, dtype=np.float32) / side for side in (rows, columns))
    return np.sqrt(down[:, None] ** 2 + along**2)


@functools.lru_cache(16)
def plane_rings(rows: int, columns: int, count: int) -> Rings:
    """With `count` rings up to the Nyquist frequency."""
    numbers = (plane_frequencies(rows, columns) * count).astype(np.uint8)
    starts = np.flatnonzero(np.diff(numbers.ravel(), prepend=-1))
    return Rings(numbers, np.bincount(numbers.ravel()), starts)


def volume_spectrum(volume: Floats) -> Floats:
    """The spectrum that the functions here take."""
    return dct(np.asarray(volume - np.float32(volume.mean(dtype=np.float64)), np.float32), 3)


def ring_power(spectrum: Floats) -> RingPower:
    """Neighbouring frequencies in depth are averaged too, where there are many."""
    rings = plane_rings(*spectrum.shape[1:], _BINS)
    sums = np.array([rings.sums(np.square(plane)) for plane in spectrum])
    bins = np.arange(len(spectrum)) * min(_BINS, len(spectrum)) // len(spectrum)
    counts = np.outer(np.bincount(bins), rings.counts).clip(1)
    power = np.add.reduceat(sums, np.flatnonzero(np.diff(bins, prepend=-1))) / counts
    return RingPower(power[bins], counts[bins], rings)


def bandwidths(spectrum: Floats) -> tuple[float, float]:
    """The RMS frequency of what stands above the noise, in depth and along a row or column.

    Nyquist is 1. Both are 0 if nothing does.
    """
    power, counts, rings = ring_power(spectrum)
    signal = np.maximum(power - 1 - _DOUBT * np.sqrt(2 / counts), 0)
    weights = np.square(signal / (signal + 1)) * rings.counts
    depth, radius = ((np.arange(n) + 0.5) for n in weights.shape)
    total = max(float(weights.sum()), 1e-9)
    axial = weights.sum(axis=1) @ (depth / len(depth)) ** 2 / total
    lateral = weights.sum(axis=0) @ (radius / _BINS) ** 2 / total / 2
    return float(axial**0.5), float(lateral**0.5)


def noise_floor(spectrum: Floats) -> float:
    """The mean power over half of Nyquist on every axis, which optics leave nearly empty."""
    return float(np.mean(np.square(spectrum[*(slice(n // 2, None) for n in spectrum.shape)])))
