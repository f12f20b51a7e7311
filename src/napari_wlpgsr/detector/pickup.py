"""Fits a sine wave of about a known frequency to a plane.

It is weighted least squares, at the frequency where a zoomed periodogram peaks. It assumes one
amplitude all over the plane. A specimen's own power at that frequency is taken for the wave.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_sums, local_mean
from napari_wlpgsr.spectral.peaks import STRICT, find_peaks, power_of

from .planes import windows

_BLOCK = 8
_WEIGHT_SIDE = 17
_LONGEST_SIDE = 129
# The frequency is looked for this far around the known one, in cycles per plane.
_SHIFTS = np.arange(-8, 9) / 4
# A wave with this many times the named amplitude is something else.
_LARGEST = 2.0
# A wave with this share of the plane's variance distorts the weights, so is fitted again.
_STRONG = 0.1
# Beside a wave with a phase for each row, the specimen is measured this many cycles per row away.
_BESIDE = (-5, -3, 3, 5)
_AROUND = np.arange(-3, 4)  # The frequencies that a wave must stand above, in cycles per plane.


class Wave(NamedTuple):
    """Frequencies are in cycles per pixel. `down` is `None` if each row has its own phase."""

    down: float | None
    along: float
    amplitude: float

    @property
    def frequency(self) -> float:
        """In cycles per pixel, along its own direction."""
        return math.hypot(self.down or 0, self.along) or 1 / _LONGEST_SIDE

    @property
    def side(self) -> int:
        """That of a square whose mean holds little of the wave."""
        period = 1 / max(abs(self.down or 0), abs(self.along), 1 / _LONGEST_SIDE)
        return max(round(period), 5) | 1


class Detail(NamedTuple):
    """A plane less its local mean, times weights that favour its quiet parts."""

    weighted: Floats
    weights: Floats
    side: int

    def passed(self, down: Any, along: float) -> Any:
        """The share of a wave that the detail holds."""
        down, along = (np.sinc(self.side * f) / np.sinc(f) for f in (down, along))
        return np.maximum(1 - down * along, 0.1)

    def of(self, plane: Floats) -> "Detail":
        """Another plane's detail, with these weights."""
        detail = np.nan_to_num(plane - local_mean(plane, self.side))
        return self._replace(weighted=detail * self.weights)


def weighted_detail(plane: Floats, side: int) -> Detail:
    """The detail finer than `side`, weighted by its inverse local variance."""
    detail = plane - local_mean(plane, side)
    variance = local_mean(np.square(detail), max(side, _WEIGHT_SIDE))
    some = variance[::8, ::8][variance[::8, ::8] > 0]
    floor = np.partition(some, some.size // 10)[some.size // 10] if some.size else np.float32(1)
    weights = 1 / np.maximum(variance, max(floor, np.float32(1e-12)))
    missing = np.isnan(detail)
    detail[missing] = weights[missing] = 0
    return Detail(detail * weights, weights, side)


def _phase_factors(frequency: Any, count: int) -> NDArray[Any]:
    return np.exp(-2j * np.pi * np.multiply.outer(frequency, np.arange(count)))


def _along_rows(values: Floats, along: float, width: int) -> NDArray[Any]:
    """Sums of `width` columns at a time, after shifting the frequency `along` to zero."""
    rows, columns = values.shape
    count = -(-columns // width)
    if count * width > columns:
        values = np.pad(values, ((0, 0), (0, count * width - columns)))
    turns, cells = (
        _phase_factors(along, count * width).reshape(count, width),
        values.reshape(rows, count, width),
    )
    real, imaginary = (
        np.einsum("rcw,cw->rc", cells, part.astype(np.float32)) for part in (turns.real, turns.imag)
    )
    return real + 1j * imaginary


def _row_sums(values: Floats, along: float) -> NDArray[Any]:
    return _along_rows(values, along, values.shape[1])[:, 0].astype(np.complex128)


def _parabolic_peak(powers: NDArray[Any]) -> float:
    """The shift at which `powers`, one for each of `_SHIFTS`, peak."""
    best = int(np.clip(powers.argmax(), 1, powers.size - 2))
    before, here, after = powers[best - 1 : best + 2]
    bend = 2 * here - before - after
    between = np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else 0
    return float(_SHIFTS[best] + between * (_SHIFTS[1] - _SHIFTS[0]))


def _refine_frequency(detail: Detail, wave: Wave) -> Wave:
    """The same wave, at the nearby frequency that fits this plane best."""
    rows, columns = detail.weights.shape
    cells = _along_rows(detail.weighted, wave.along, _BLOCK)
    across = _phase_factors(_SHIFTS * _BLOCK / columns, cells.shape[1])
    if wave.down is None:
        powers = power_of(np.einsum("rc,sc->rs", cells, across)).sum(0)
        return wave._replace(along=wave.along + _parabolic_peak(np.sqrt(powers)) / columns)
    blocks = block_sums(cells * _phase_factors(wave.down, rows)[:, None], _BLOCK, 1)
    downwards = _phase_factors(_SHIFTS * _BLOCK / rows, len(blocks))
    sizes = np.abs(np.einsum("tr,rs->ts", downwards, np.einsum("rc,sc->rs", blocks, across)))
    if not find_peaks(sizes**2, STRICT, detail.weights.sum()).any():
        return wave
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    down = wave.down + _parabolic_peak(sizes[:, column]) / rows
    along = wave.along + _parabolic_peak(sizes[row]) / columns
    # A wave of two pixels is its own mirror image, which pulls the peak aside.
    halves = round(2 * down) / 2, round(2 * along) / 2
    if any(halves) and max(abs(down - halves[0]) * rows, abs(along - halves[1]) * columns) < 0.5:
        down, along = halves
    return wave._replace(down=down, along=along)


def _phasors(detail: Detail, wave: Wave) -> NDArray[Any]:
    """The wave's amplitude and phase at the start of each row."""
    rows, columns = detail.weights.shape
    sums, totals = _row_sums(detail.weighted, wave.along), detail.weights.sum(1, np.float64) + 1e-30
    if wave.down is None:
        beside = [_row_sums(detail.weighted, wave.along + n / columns) for n in _BESIDE]
        spectra = np.fft.fft(2 * np.array([sums, *beside]) / totals, norm="ortho")
        spectra /= detail.passed(np.fft.fftfreq(rows), wave.along)
        powers = windows(power_of(spectra), 4, "wrap").mean(-1)
        specimen = powers[1:].mean(0)
        own = np.maximum(powers[0] - 3 * specimen, max(np.median(powers[0] - specimen), 0))
        return np.fft.ifft(spectra[0] * own / (own + specimen + 1e-30), norm="ortho")
    turns = _phase_factors(wave.down, rows)
    here, total = (sums * turns).sum(), totals.sum()
    mirror = (_row_sums(detail.weights, 2 * wave.along) * turns**2).sum() / total
    phasor = 2 * (here - here.conjugate() * mirror) / max(1 - abs(mirror) ** 2, 1e-3)
    if abs(mirror) > 0.999:
        phasor = here
    return phasor / total / detail.passed(wave.down, wave.along) * turns.conjugate()


def _draw_wave(phasors: NDArray[Any], along: float, columns: int) -> Floats:
    first, turns = (
        phasors.astype(np.complex64)[:, None],
        _phase_factors(along, columns).astype(np.complex64),
    )
    return first.real * turns.real.copy() + first.imag * turns.imag.copy()


def _rms_amplitude(phasors: NDArray[Any]) -> float:
    return float(np.sqrt(power_of(phasors).mean()))


def _refit_slant(detail: Detail, wave: Wave) -> Wave | None:
    """The wave at another slant, if the plane clearly has one of about its amplitude.

    The time from row to row can differ between frames, and a wave's slant with it.
    """
    padded = 2 * len(detail.weights)
    power = power_of(np.fft.fft(_row_sums(detail.weighted, wave.along), padded))
    other = _refine_frequency(detail, wave._replace(down=np.fft.fftfreq(padded)[power.argmax()]))
    alike = 1 / _LARGEST < _rms_amplitude(_phasors(detail, other)) / wave.amplitude < _LARGEST
    is_peak = find_peaks(power, STRICT, np.median(power) / np.log(2)).any()
    return other if alike and is_peak else None


def fit_wave(plane: Floats, wave: Wave) -> tuple[Wave, Floats]:
    """The wave as this plane has it, and its value at each pixel."""
    columns, detail = plane.shape[1], weighted_detail(plane, wave.side)
    found = _refine_frequency(detail, wave)
    phasors = _phasors(detail, found)
    missing = _rms_amplitude(phasors) < wave.amplitude / _LARGEST
    if missing and wave.down is not None and wave.along and (other := _refit_slant(detail, wave)):
        found, phasors = other, _phasors(detail, other)
    pattern = _draw_wave(phasors, found.along, columns)
    if (
        found.down is not None
        and _rms_amplitude(phasors) ** 2 * detail.weights.mean() > 2 * _STRONG
    ):
        detail = weighted_detail(plane - pattern, found.side).of(plane)
        found = _refine_frequency(detail, found)
        phasors = _phasors(detail, found)
        # The local mean keeps some of the wave at the borders, which the rest now shows.
        phasors += _phasors(detail.of(plane - _draw_wave(phasors, found.along, columns)), found)
        pattern = _draw_wave(phasors, found.along, columns)
    return found._replace(amplitude=_rms_amplitude(phasors)), pattern


def prominence(pattern: Floats, rest: Floats, wave: Wave) -> float:
    """A fitted wave's amplitude over the largest that `rest` has at the frequencies around it."""
    if wave.down is None:
        return math.inf
    (rows, columns), detail = rest.shape, weighted_detail(rest, wave.side)
    own = _row_sums(detail.of(pattern).weighted, wave.along) @ _phase_factors(wave.down, rows)
    sums = [_row_sums(detail.weighted, wave.along + n / columns) for n in _AROUND]
    around = np.einsum("ar,dr->ad", sums, _phase_factors(wave.down + _AROUND / rows, rows))
    return float(abs(own) / (np.abs(around).max() + 1e-30))


def remove_wave(plane: Floats, wave: Wave) -> Floats:
    """Subtract the wave from a plane, in place, and return what was subtracted."""
    if min(plane.shape) < 2 * _BLOCK:
        return np.zeros_like(plane)
    found, pattern = fit_wave(plane, wave)
    pattern *= min(1.0, _LARGEST * wave.amplitude / (found.amplitude or 1.0))
    plane -= pattern
    return pattern
