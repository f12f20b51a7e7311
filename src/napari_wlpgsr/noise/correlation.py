"""The noise's spatial correlation, told apart from fine texture.

Noise is the same in every block of one intensity. Texture comes and goes, so a block that has
much of it at one frequency has much at the others too. The spectrum is the mean DCT power of
the flattest blocks, as in Ponomarenko's method for correlated noise. A texture that is
the same everywhere, such as speckle, passes for noise.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Indices
from napari_wlpgsr.spectral.tables import resampled

from .blocks import COLUMN, COSINES, OVERLAP, RADIUS, ROW, SIDE, Blocks, band

# On the tuning images, most of a noisy one stays under 0.08, and most of a texture over 0.16.
MOST_UNEVENNESS = 0.11
# The share of the image that must behave like noise before a spectrum is believed.
_LEAST_EVEN_SHARE = 0.15
_LEAST_EVEN_SHARE_BOTH_WAYS = 0.4
# How much steeper than the whitest intensities' a spectrum may be, and still be the same noise.
_SAME_STEEPNESS = 1.2
# Falls in power from zero frequency to Nyquist: the least that is worth whitening, and the most
# that one direction may show while the other's is taken for line smear.
_LEAST_FALL = 1.08
_FLAT_FALL = 1.3
_COARSE, _DETAIL = band(0.5, 2.5), band(2.5, 7)
_HALVES = np.array([_DETAIL & (parity == (ROW + COLUMN) % 2) for parity in (0, 1)], float)
_HALVES /= _HALVES.sum(axis=1, keepdims=True)
_FLATTEST = 0.35  # The share of a flat half in which a spectrum that falls both ways is read.
# Noise may exceed the continuation of its finer frequencies by the first factor. At the second,
# the specimen reaches those too.
_ABOVE_CONTINUATION, _MOST_ABOVE = 1.05, 2.0
# The power of large blocks, in units of a spectrum's: too little and too much where the spectrum
# was measured, and enough at any frequency to show that specimen is everywhere.
_DEFICIT, _DENSE, _CROWDED = 0.85, 2.1, 5.0
# Falls from middle to fine frequencies: the most that interpolation makes, and the most that is
# believed of noise in a crowded image, and in any that does not show its noise alone.
_INTERPOLATED, _STEEP_IF_CROWDED, _STEEPEST = 5.0, 8.0, 30.0
# The exponents in the forms of linear and cubic interpolation's spectra.
_FORMS = (1.0, 2.0)
_FINE_SIDE = 128  # The frequencies along each axis at which leakage is worked out.


class Correlation(NamedTuple):
    """The verdict on a set of blocks."""

    spectrum: Doubles | None  # Relative power of each DCT coefficient; None is white.
    both_ways: bool  # Correlated along rows and columns, as texture is.
    unevenness: tuple[float, ...] = ()  # If so, how far each bin is from behaving like noise.


WHITE = Correlation(None, both_ways=False)


class _FlatHalf(NamedTuple):
    """The half of an intensity bin's blocks with the least coarse detail, the flattest first."""

    members: Indices
    spectrum: Doubles  # Their mean power.
    unevenness: float  # The covariance of two halves of their whitened power: zero for noise.


def weighted_sums(power: Doubles, weights: Doubles) -> Doubles:
    """For each row of `weights`, its product with each block's powers."""
    return np.asarray(weights @ power.T)


def _flat_halves(blocks: Blocks, bins: list[Indices]) -> list[_FlatHalf]:
    (coarse,), halves = weighted_sums(blocks.power, np.array([_COARSE], float)), []
    for members in bins:
        flat = members.take(coarse.take(members).argsort()[: max(len(members) // 2, 1)])
        power = blocks.power.take(flat, axis=0)
        spectrum = np.einsum("bf->f", power) / len(flat)
        odd, even = weighted_sums(power, _HALVES / np.where(spectrum > 0, spectrum, 1))
        halves.append(_FlatHalf(flat, spectrum, float(np.einsum("b,b", odd, even)) / len(flat) - 1))
    return halves


def estimate_correlation(blocks: Blocks, bins: list[Indices], *, only_noise: bool) -> Correlation:
    """Measure the spectrum in flat blocks, and accept it as far as it behaves like noise."""
    halves = _flat_halves(blocks, bins)
    even = [h for h in halves if h.unevenness < MOST_UNEVENNESS and h.spectrum[_DETAIL].min() > 0]
    even_share = 2 * sum(half.members.size for half in even) / blocks.level.size
    if even_share < _LEAST_EVEN_SHARE:
        return WHITE
    even = _whitest(even)
    counts = [half.members.size for half in even]
    count = sum(counts)
    table = _mean_spectrum([half.spectrum for half in even], counts).reshape(SIDE, SIDE)
    # Where one direction's frequency is high there is little signal, even if the other's is low.
    across, down = table[5:].mean(axis=0), table[:, 5:].mean(axis=1)
    margin = 3 * np.sqrt(2 * OVERLAP / (3 * count))
    falls = [np.log(profile[:2].mean() / profile[6:].mean()) for profile in (down, across)]
    if min(falls) < np.log(_FLAT_FALL) + margin:
        return _separable((down, across), falls, margin)
    if even_share < _LEAST_EVEN_SHARE_BOTH_WAYS and not only_noise:
        return WHITE
    # This spectrum has no band that is free of specimen, so only the very flattest blocks count.
    flattest = [half.members[: max(int(_FLATTEST * half.members.size), 1)] for half in even]
    spectra = [blocks.power[members].mean(axis=0) for members in flattest]
    spectrum = _with_low_frequencies(_mean_spectrum(spectra, list(map(len, flattest))))
    return Correlation(_normalised(spectrum), True, tuple(half.unevenness for half in halves))


def _mean_spectrum(spectra: list[Doubles], counts: list[int]) -> Doubles:
    table = np.array(spectra)
    return np.asarray(np.average(table / table[:, band(5)].mean(axis=1)[:, None], 0, counts))


def _whitest(halves: list[_FlatHalf]) -> list[_FlatHalf]:
    """A detector colours its noise alike at every intensity. Anything steeper is specimen."""
    spectra = np.array([half.spectrum for half in halves])
    steepness = spectra[:, band(2.5, 4.5)].mean(axis=1) / spectra[:, band(4.5, 7)].mean(axis=1)
    least = np.quantile(np.repeat(steepness, [half.members.size for half in halves]), 0.1)
    return [h for h, s in zip(halves, steepness, strict=True) if s <= _SAME_STEEPNESS * least]


def _separable(profiles: Sequence[Doubles], falls: list[float], margin: float) -> Correlation:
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
        return WHITE
    return Correlation(_normalised(np.exp(np.sum(logarithms, axis=0))), both_ways=False)


def _with_low_frequencies(spectrum: Doubles) -> Doubles:
    """Continue the spectrum inwards as a Gaussian: signal and selection spoil it there."""
    terms = np.c_[np.ones(RADIUS.size), ROW**2, COLUMN**2]
    known = band(2.5, 4.5)
    fit = np.linalg.lstsq(terms[known], np.log(spectrum[known]), rcond=None)[0]
    return np.where(RADIUS < 2.5, np.exp(terms @ fit), spectrum)


def without_texture(correlation: Correlation, rings: Doubles | None) -> Correlation | None:
    """Take a specimen out of a spectrum that falls both ways, if it leaves enough to go by.

    Noise that is shared over a pixel or two levels off towards low frequencies. A specimen rises.
    `rings` is the power of large blocks in rings from coarse to fine, in units of its own.
    """
    spectrum, coarse = correlation.spectrum, band(2.5, 3.5)
    assert spectrum is not None
    fall = spectrum[band(2.5, 4.5)].mean() / spectrum[band(5.5)].mean()
    crowded = rings is not None and rings.max() > _CROWDED
    if fall > (_STEEP_IF_CROWDED if crowded else _STEEPEST):
        return None
    if rings is not None and rings[-2:].min() < _DEFICIT:
        return None  # It peaks at some frequency, as a specimen with a grain of one size does.
    if rings is None:
        dense = fall < _INTERPOLATED
    else:
        dense = rings[-1] > _DENSE or (crowded and fall > _INTERPOLATED)
    sines = np.sin(np.pi / 2 * np.array([ROW, COLUMN]) / SIDE) ** 2
    terms, known = np.c_[np.ones(RADIUS.size), sines.T], band(4.5, 7)
    fit = np.linalg.lstsq(terms[known], np.log(spectrum[known]), rcond=None)[0]
    most = np.where(RADIUS < 4.5, _ABOVE_CONTINUATION * np.exp(terms @ fit), np.inf)
    if not dense and (spectrum / most)[coarse].mean() < _MOST_ABOVE:
        bounded = _with_low_frequencies(np.minimum(spectrum, most))
        return correlation._replace(spectrum=_normalised(bounded))
    # Only the finest frequencies can be trusted. They are enough for interpolation's form.
    down, along = (
        1 - np.linspace(0, 1, 16)[:, None, None] * np.stack([sines**p for p in _FORMS], 1)[:, None]
    )
    forms = (down[:, None] * along).reshape(-1, RADIUS.size)
    misfits = np.log(spectrum / forms)[:, band(5.5)].var(axis=1)
    return Correlation(_normalised(forms[misfits.argmin()]), both_ways=False)


def _normalised(spectrum: Doubles) -> Doubles:
    return spectrum / spectrum.mean()


@functools.cache
def _block_response() -> Doubles:
    """The share that each of a block's waves takes of each finer frequency."""
    waves = np.exp(1j * np.pi * np.outer(np.arange(SIDE), np.arange(_FINE_SIDE) + 0.5) / _FINE_SIDE)
    return np.asarray(np.abs(COSINES @ waves) ** 2 / _FINE_SIDE)


def without_leakage(table: Doubles) -> Doubles:
    """The spectrum that gives small blocks these powers; their edges smear its peak."""
    fine, response, spectrum = _FINE_SIDE, _block_response(), table
    for _ in range(2):
        spectrum = spectrum * table / (response @ resampled(spectrum, (fine, fine)) @ response.T)
    return spectrum
