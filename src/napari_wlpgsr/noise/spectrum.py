"""The noise's spatial correlation, told apart from fine texture.

Noise is the same in every block of one intensity. Texture comes and goes, so a block that has
much of it at one frequency has much at the others too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .blocks import (
    COLUMN,
    OVERLAP,
    RADIUS,
    ROW,
    SIDE,
    Blocks,
    Doubles,
    Indices,
    band,
)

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
# Noise may exceed the continuation of its finer frequencies by the first factor. At the second,
# the specimen reaches those too. Where power falls by the third over an octave, it reaches all.
_ABOVE_CONTINUATION, _MOST_ABOVE, _STEEPEST = 1.05, 2.0, 30.0
# The exponents in the forms of linear and cubic interpolation's spectra.
_FORMS = (1.0, 2.0)


class Correlation(NamedTuple):
    """The verdict on a set of blocks."""

    spectrum: Doubles | None  # Relative power of each DCT coefficient; None is white.
    both_ways: bool  # Correlated along rows and columns, as texture is.


WHITE = Correlation(None, both_ways=False)


def estimate_correlation(blocks: Blocks, bins: list[Indices], *, only_noise: bool) -> Correlation:
    """Measure the spectrum in flat blocks, and accept it as far as it behaves like noise."""
    flat_halves = [flattest(blocks.power[members], 0.5) for members in bins]
    flat_halves = [power for power in flat_halves if power[:, _DETAIL].mean(axis=0).min() > 0]
    even = [power for power in flat_halves if unevenness(power) < MOST_UNEVENNESS]
    even_share = 2 * sum(map(len, even)) / blocks.level.size
    if even_share < _LEAST_EVEN_SHARE:
        return WHITE
    even = _whitest(even)
    count = sum(map(len, even))
    table = _mean_spectrum(even).reshape(SIDE, SIDE)
    # Where one direction's frequency is high there is little signal, even if the other's is low.
    across, down = table[5:].mean(axis=0), table[:, 5:].mean(axis=1)
    margin = 3 * np.sqrt(2 * OVERLAP / (3 * count))
    falls = [np.log(profile[:2].mean() / profile[6:].mean()) for profile in (down, across)]
    if min(falls) < np.log(_FLAT_FALL) + margin:
        return _separable((down, across), falls, margin)
    if even_share < _LEAST_EVEN_SHARE_BOTH_WAYS and not only_noise:
        return WHITE
    # This spectrum has no band that is free of specimen, so only the very flattest blocks count.
    spectrum = _mean_spectrum([flattest(power, 0.35) for power in even])
    return Correlation(_normalised(_with_low_frequencies(spectrum)), both_ways=True)


def _mean_spectrum(powers: list[Doubles]) -> Doubles:
    return np.concatenate([power / power[:, band(5)].mean() for power in powers]).mean(axis=0)


def flattest(power: Doubles, share: float) -> Doubles:
    """The given share of the blocks that has the least coarse detail."""
    order = np.argsort(power[:, _COARSE].sum(axis=1), kind="stable")
    return power[order[: max(int(share * len(power)), 1)]]


def unevenness(power: Doubles) -> float:
    """The covariance over blocks between two halves of their whitened power: zero for noise."""
    mean = power[:, _DETAIL].mean(axis=0)
    whitened = power[:, _DETAIL] / np.where(mean > 0, mean, 1)
    odd = ((ROW + COLUMN) % 2 == 1)[_DETAIL]
    return float(np.mean(whitened[:, odd].mean(axis=1) * whitened[:, ~odd].mean(axis=1)) - 1)


def _whitest(powers: list[Doubles]) -> list[Doubles]:
    """A detector colours its noise alike at every intensity. Anything steeper is specimen."""
    steepness = np.array([p[:, band(2.5, 4.5)].mean() / p[:, band(4.5, 7)].mean() for p in powers])
    least = np.quantile(np.repeat(steepness, list(map(len, powers))), 0.1)
    return [p for p, s in zip(powers, steepness, strict=True) if s <= _SAME_STEEPNESS * least]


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


def without_texture(correlation: Correlation, *, dense: bool) -> Correlation | None:
    """Take a specimen out of a spectrum that falls both ways, if it leaves enough to go by.

    Noise that is shared over a pixel or two levels off towards low frequencies. A specimen rises.
    """
    spectrum, coarse = correlation.spectrum, band(2.5, 3.5)
    assert spectrum is not None
    if spectrum[coarse].mean() > _STEEPEST * spectrum[band(5.5, 6.5)].mean():
        return None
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
    return spectrum / mean_power(spectrum.reshape(SIDE, SIDE))


def resampled(table: Doubles, shape: tuple[int, int]) -> Doubles:
    """Interpolate a spectrum to the DCT frequencies of an image of `shape`."""
    logarithm = np.log(table)
    for axis, size in enumerate(shape):
        known = table.shape[axis]
        place = np.minimum(np.arange(size) * known / size, known - 1)
        below = place.astype(int)
        low, high = (logarithm.take(i, axis, mode="clip") for i in (below, below + 1))
        logarithm = low + np.expand_dims(place - below, 1 - axis) * (high - low)
    return np.exp(logarithm)


def mean_power(table: Doubles) -> float:
    """The mean over all frequencies, which is the variance of a pixel."""
    return float(resampled(table, (256, 256)).mean())


def without_leakage(table: Doubles) -> Doubles:
    """The spectrum that gives small blocks these powers; their edges smear its peak."""
    fine = 128
    waves = np.exp(1j * np.pi * np.outer(np.arange(SIDE), np.arange(fine) + 0.5) / fine)
    response = np.abs(fft.dct(np.eye(SIDE), norm="ortho").T @ waves) ** 2 / fine
    spectrum = table
    for _ in range(2):
        spectrum = spectrum * table / (response @ resampled(spectrum, (fine, fine)) @ response.T)
    return spectrum
