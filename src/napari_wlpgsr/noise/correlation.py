"""Whether the noise is smeared along one axis, and whether the image falls off along both.

Noise is the same in every block of one intensity. Texture comes and goes, so a block that has
much of it at one frequency has much at the others too. The spectrum is the mean DCT power of
the flattest blocks, as in Ponomarenko's method for correlated noise.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.spectral.tables import resampled

from .blocks import COLUMN, COSINES, OVERLAP, ROW, SIDE, Blocks, band

# On the tuning images, most of a noisy one stays under 0.08, and most of a texture over 0.16.
_MOST_UNEVENNESS = 0.11
# The share of the image that must behave like noise before a spectrum is believed.
_LEAST_EVEN_SHARE = 0.15
# How much steeper than the whitest intensities' a spectrum may be, and still be the same noise.
_SAME_STEEPNESS = 1.2
# Falls in power from zero frequency to Nyquist: the least that is worth whitening, and the most
# that one direction may show while the other's is taken for line smear.
_LEAST_FALL, _FLAT_FALL = 1.08, 1.3
_COARSE, _DETAIL = band(0.5, 2.5), band(2.5, 7)
_HALVES = np.array([_DETAIL & (parity == (ROW + COLUMN) % 2) for parity in (0, 1)], "f4")
_HALVES /= _HALVES.sum(axis=1, keepdims=True)
_TINY = np.finfo(np.float32).tiny
_FINE_SIDE = 128  # The frequencies along each axis at which leakage is worked out.


class Correlation(NamedTuple):
    """What the flat blocks show."""

    smear: Doubles | None  # Relative power of each DCT coefficient; None is white.
    fall: float  # From low to high frequencies, along the axis where that is less. 1 is none.


class _FlatHalf(NamedTuple):
    """The half of an intensity bin's blocks with the least coarse detail."""

    size: int
    spectrum: Floats  # Their mean power.
    unevenness: float  # The covariance of two halves of their whitened power: zero for noise.


def _flat_halves(blocks: Blocks) -> list[_FlatHalf]:
    coarse, halves = blocks.power @ _COARSE.astype(np.float32), []
    for members in blocks.bins.split(blocks.bins.order):
        size = max(len(members) // 2, 1)
        power = blocks.power.take(members[coarse[members].argpartition(size - 1)[:size]], axis=0)
        spectrum = np.full(size, 1 / size, np.float32) @ power
        odd, even = (power @ half for half in _HALVES / np.maximum(spectrum, _TINY))
        halves.append(_FlatHalf(size, spectrum, float(odd @ even) / size - 1))
    return halves


def estimate_correlation(blocks: Blocks) -> Correlation:
    """Measure the spectrum in flat blocks, and accept a smear if it behaves like noise."""
    halves = [half for half in _flat_halves(blocks) if half.spectrum[_DETAIL].min() > 0]
    if not halves:
        return Correlation(None, 1.0)
    even = [half for half in halves if half.unevenness < _MOST_UNEVENNESS]
    even_share = 2 * sum(half.size for half in even) / blocks.level.size
    is_even = even_share >= _LEAST_EVEN_SHARE
    chosen = _whitest(even if is_even else halves)
    counts = [half.size for half in chosen]
    spectra = np.array([half.spectrum for half in chosen], float)
    spectra /= spectra[:, band(5)].mean(axis=1, keepdims=True)
    table = np.average(spectra, 0, counts).reshape(SIDE, SIDE)
    # Where one direction's frequency is high there is little signal, even if the other's is low.
    across, down = table[5:].mean(axis=0), table[:, 5:].mean(axis=1)
    margin = 3 * np.sqrt(2 * OVERLAP / (3 * sum(counts)))
    falls = [np.log(profile[:2].mean() / profile[6:].mean()) for profile in (down, across)]
    if min(falls) >= np.log(_FLAT_FALL) + margin:
        return Correlation(None, float(np.exp(min(falls))))
    smear = _separable((down, across), falls, margin) if is_even else None
    return Correlation(smear, 1.0)


def _whitest(halves: list[_FlatHalf]) -> list[_FlatHalf]:
    """A detector colours its noise alike at every intensity. Anything steeper is specimen."""
    spectra = np.array([half.spectrum for half in halves])
    steepness = spectra[:, band(2.5, 4.5)].mean(axis=1) / spectra[:, band(4.5, 7)].mean(axis=1)
    order = steepness.argsort()
    ranks = np.cumsum([halves[number].size for number in order])
    least = steepness[order[ranks.searchsorted(ranks[-1] / 10)]]
    return [h for h, s in zip(halves, steepness, strict=True) if s <= _SAME_STEEPNESS * least]


def _separable(profiles: Sequence[Doubles], falls: list[float], margin: float) -> Doubles | None:
    """Accept what texture does not do: fall in one direction only, or rise with frequency.

    A scanning detector's smear along its lines does the first, a tomogram's filter the second.
    """
    shared, least = max(min(falls), 0), np.log(_LEAST_FALL) + margin
    # Three cosines describe correlation over two pixels, and smooth a profile.
    cosines = np.cos(np.pi * np.outer(np.arange(SIDE) / SIDE, np.arange(3)))
    logarithms = [
        (cosines @ np.linalg.lstsq(cosines, np.log(profile), rcond=None)[0])[frequency]
        for profile, fall, frequency in zip(profiles, falls, (ROW, COLUMN), strict=True)
        if abs(fall - shared) > least
    ]
    if not logarithms:
        return None
    spectrum = np.exp(np.sum(logarithms, axis=0))
    return np.asarray(spectrum / spectrum.mean())


@functools.cache
def _block_response() -> Doubles:
    """The share that each of a block's waves takes of each finer frequency."""
    waves = np.exp(1j * np.pi * np.outer(np.arange(SIDE), np.arange(_FINE_SIDE) + 0.5) / _FINE_SIDE)
    return np.asarray(np.abs(COSINES @ waves) ** 2 / _FINE_SIDE)


def with_leakage(spectrum: Doubles) -> Doubles:
    """The powers that a spectrum gives small blocks, whose edges smear its peak."""
    response = _block_response()
    return np.asarray(response @ resampled(spectrum, (_FINE_SIDE, _FINE_SIDE)) @ response.T)


def without_leakage(table: Doubles) -> Doubles:
    """The spectrum that gives small blocks these powers."""
    spectrum = table
    for _ in range(2):
        spectrum = spectrum * table / with_leakage(spectrum)
    return spectrum
