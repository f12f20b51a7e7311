"""Finds what a method removed of patterns that have no single frequency.

A striation that bends, or a lattice in grains, makes a wide bump in a tile's spectrum, but is one
wave in each small window. Only those waves return, since the whole band would bring its noise to
places that have no pattern. It is a gain on the short-time Fourier transform, which assumes that
the pattern is straight within 32 pixels, and keeps little of one under about 5 photons.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_wlpgsr.compute.allocation import zeros
from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.filters import box_mean
from napari_wlpgsr.compute.quantiles import quantiles
from napari_wlpgsr.spectral.cells import (
    at_frequencies,
    cell_count,
    cell_power,
    find_bumps,
    with_uneven_noise,
)
from napari_wlpgsr.spectral.peaks import power_of

from .ground import Ground

# The share of a bump's power that may stay lost.
_TOLERATED_LOSS = 0.04
_HOP = 16  # Half a window's side.
_TAPER = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))
_WINDOW = np.outer(_TAPER, _TAPER).astype(np.float32)
# What the residual has at a wave, or shares there with the input, in noise variances: where the
# wave begins to return, and where all of it does. Noise alone gives at most 1 on average.
_DOUBTFUL, _CERTAIN = 1.3, 2.8
_NEAR_NYQUIST = 0.14  # In cycles per pixel.


class _Spectrum(NamedTuple):
    """A noisy plane's transform, its power by cell, what `find_bumps` gives, and its noise."""

    transform: NDArray[Any]
    power: Doubles
    bumps: Mask
    under: Doubles
    noise: float


def lost_bands(
    residual: Floats, noisy: Floats, data: Doubles, noise: float, margin: float
) -> dict[int, Floats]:
    """By plane, the pattern in a white residual. Only power beyond `margin * noise` counts.

    A share `data` of each plane has that noise, and the rest none.
    """
    transforms = fft.rfft2(noisy - noisy[:, ::8].mean(axis=(1, 2), keepdims=True), norm="ortho")
    cells = cell_power([power_of(transforms)], cell_count(noisy.shape[1:]))
    error = np.maximum(
        with_uneven_noise(cells, [noisy]).error, cells.error / data[:, None, None] ** 0.5
    )
    noises, lost = noise * data, {}
    if margin == 1:  # Stabilised single photons have less.
        noises = np.minimum(quantiles(cells.power.reshape(len(noisy), -1), 0.5)[0], noises)
    bumps, under = find_bumps(cells._replace(error=error), margin * noises[:, None, None])
    for z in np.flatnonzero(bumps.any(axis=(1, 2))).tolist():
        spectrum = _Spectrum(transforms[z], cells.power[z], bumps[z], under[z], float(noises[z]))
        local = float(margin * noises[z] / data[z])
        if (band := _lost_in_plane(residual[z], noisy[z], spectrum, local)) is not None:
            lost[z] = band
    return lost


def _lost_in_plane(
    residual: Floats, noisy: Floats, spectrum: _Spectrum, local: float
) -> Floats | None:
    """Waves return in the windows where they exceed the power `local`."""
    transform, power, bumps, under, noise = spectrum
    signal = np.maximum(power - under, 0) * bumps

    def loss(removed: NDArray[Any]) -> float:
        shared = cell_power([(removed * transform.conj()).real], len(bumps)).power
        # The loss is the first if noise was removed as much as pattern, and the second if all was.
        most, least = signal * shared / np.maximum(power, 1e-30), shared - noise
        return float((most + np.clip(least, 0, signal)).sum() / 2 / signal.sum())

    removed = fft.rfft2(residual, norm="ortho")
    if not loss(removed) > _TOLERATED_LOSS:
        return None
    narrow = bumps.sum() <= 2  # One cell and its mirror image hold too little noise to matter.
    lost = zeros(*noisy.shape) if narrow else _local_waves(residual, noisy, bumps, local)
    # Interleaving copies the whole specimen, which is no wave anywhere. Its band returns as needed.
    if narrow or _is_interleaved(signal):
        if not narrow:
            removed = fft.rfft2(residual - lost, norm="ortho")
        share = 1 - _TOLERATED_LOSS / max(loss(removed), _TOLERATED_LOSS)
        band = at_frequencies(bumps, removed.shape)
        whole = fft.irfft2(removed * band * np.float32(share), residual.shape, norm="ortho")
        lost += Ground(residual, noisy - residual).confined(whole, band > 0) if narrow else whole
    return lost


def _is_interleaved(signal: Doubles) -> bool:
    """Whether most of the power lies around a period of two rows, two columns, or both."""
    from_zero = np.abs(fft.fftfreq(len(signal)))
    nearest = np.minimum(from_zero, 0.5 - from_zero)
    near = np.hypot(nearest[:, None], nearest) < _NEAR_NYQUIST
    near &= np.maximum(from_zero[:, None], from_zero) > 0.25
    return bool(signal[near].sum() > signal.sum() / 2)


def _local_waves(residual: Floats, noisy: Floats, bumps: Mask, noise: float) -> Floats:
    """The residual's waves in the bumps' band, in the windows where they exceed the noise."""
    removed = _short_time_spectra(residual)
    # A window's brightness would leak into all its frequencies.
    shared = (removed * _short_time_spectra(noisy - box_mean(noisy, _HOP - 1)).conj()).real
    shares = (
        np.maximum(_pool_neighbours(shared), _pool_neighbours(power_of(removed))) / noise
        - _DOUBTFUL
    ) / (_CERTAIN - _DOUBTFUL)
    removed *= shares.clip(0, 1) * at_frequencies(bumps, removed.shape[2:])
    return _overlap_add(removed, residual.shape)


def _short_time_spectra(image: Floats) -> NDArray[Any]:
    """The spectra of windows that overlap by half. White noise keeps its power."""
    padded = np.pad(image, [(_HOP, _HOP + -side % _HOP) for side in image.shape])
    windows = sliding_window_view(padded, _WINDOW.shape)[::_HOP, ::_HOP]
    return fft.rfft2(windows * (2 * _WINDOW), norm="ortho")


def _overlap_add(spectra: NDArray[Any], shape: tuple[int, ...]) -> Floats:
    """The inverse of `_short_time_spectra`."""
    windows = fft.irfft2(spectra, norm="ortho") * (_WINDOW / 2)
    rows = windows[:-1, :, _HOP:] + windows[1:, :, :_HOP]
    squares = rows[:, :-1, :, _HOP:] + rows[:, 1:, :, :_HOP]
    image = squares.swapaxes(1, 2).reshape(len(squares) * _HOP, -1)
    return np.ascontiguousarray(image[: shape[0], : shape[1]], np.float32)


def _pool_neighbours(powers: NDArray[Any]) -> Floats:
    """The mean over neighbouring windows and frequencies."""
    for axis in (0, 1):
        powers = ndimage.convolve1d(powers, np.array([1, 4, 1]) / 6, axis, mode="nearest")
    powers = (np.roll(powers, 1, 2) + np.roll(powers, -1, 2) + 2 * powers) / 4
    # Beyond the first and last columns lies the spectrum's mirror image.
    beyond = np.roll(powers[..., ::-1, [1, -2]], 1, 2)
    padded = np.concatenate([beyond[..., :1], powers, beyond[..., 1:]], axis=3)
    return np.asarray((padded[..., :-2] + padded[..., 2:] + 2 * powers) / 4)
