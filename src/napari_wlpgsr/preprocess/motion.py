"""Rigid motion, followed in whole pixels: nothing is resampled, and the noise stays as it was.

Frames are matched to their mean by a generalised cross-correlation with maximum-likelihood weights.
It assumes that the whole plane moves as one, and so follows neither rotation nor deformation.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.spectral.peaks import power_of, tukey_window

Spectra = NDArray[np.complex64]
Shifts = NDArray[np.float64]

_BINNING = 2
_SMALLEST_SIDE = 32
_SEGMENTS = 24
_ROUNDS = 2
# The plane has so many regions a side. If they move independently, their agreement is about 1.
_REGIONS, _AGREEMENT = 4, 2.0
# The log-likelihood that a place must gain over the default one, where chance gives about 1.
_EVIDENCE = 8.0
# Shifts beyond this many bins are followed only if this share of the detail then stands still.
_HARMLESS, _STEADY_SHARE = 3.0, 0.35
# The frames may spread over this share of their side.
_WIDEST_SPREAD = 0.5


class Canvas(NamedTuple):
    """A plane on which every frame lies so that the specimen stands still."""

    corners: NDArray[np.intp]
    frame_shape: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns."""
        return tuple(map(int, self.corners.max(axis=0) + self.frame_shape))

    @property
    def shared(self) -> tuple[slice, ...]:
        """The part that every frame covers."""
        return tuple(map(slice, self.corners.max(axis=0), self.frame_shape))

    @property
    def middle(self) -> Floats:
        """The corner of a typical frame."""
        return np.median(self.corners, axis=0).astype(np.float32)

    def cut_to(self, frame_shape: tuple[int, ...]) -> "Canvas":
        """The canvas for one part of every frame."""
        return _canvas(self.corners.astype(np.float64), frame_shape)

    def places(self) -> Iterator[tuple[slice, ...]]:
        """Where each frame lies."""
        for corner in self.corners.tolist():
            yield tuple(slice(at, at + n) for at, n in zip(corner, self.frame_shape, strict=True))


def follow_motion(frames: NDArray[Any], unit: float) -> Canvas:
    """Find each frame's place. NaN is no data, and `unit` is about the spread of the values."""
    shape, shifts = frames.shape[1:], np.zeros((len(frames), 2))
    if min(shape) >= _SMALLEST_SIDE:
        shifts = _BINNING * _Registration(frames, unit).shifts()
    return _canvas(shifts, shape)


def _canvas(shifts: Shifts, shape: tuple[int, ...]) -> Canvas:
    limit = _WIDEST_SPREAD / 2 * np.array(shape)
    shifts = np.rint((shifts - np.median(shifts, axis=0)).clip(-limit, limit))
    return Canvas((shifts - shifts.min(axis=0)).astype(np.intp), shape)


class _Registration:
    """Correlates binned frames with their mean, at the frequencies where that is steady."""

    def __init__(self, frames: NDArray[Any], unit: float) -> None:
        rows, columns = (side // _BINNING for side in frames.shape[1:])
        self._shape = fft.next_fast_len(rows, True), fft.next_fast_len(columns, True)
        taper = np.outer(tukey_window(rows, rows / 8), tukey_window(columns, columns / 8))
        self._frequencies = fft.fftfreq(self._shape[0]), fft.rfftfreq(self._shape[1])
        self._spectra = np.empty((len(frames), *map(len, self._frequencies)), np.complex64)
        for frame, spectrum in zip(
            frames[:, : 2 * rows, : 2 * columns], self._spectra, strict=True
        ):
            pairs = frame[::2] + frame[1::2]
            bins = np.asarray(_subtract_mean(pairs[:, ::2] + pairs[:, 1::2]) / unit, np.float32)
            spectrum[:] = fft.rfft2(bins * taper, self._shape, norm="ortho")
        # The coarsest frequencies hold the taper and the shading, which do not move.
        radius = np.hypot(self._frequencies[0][:, None] * rows, self._frequencies[1] * columns)
        self._spectra *= (1 - np.exp(-((radius / 3) ** 2))).astype(np.float32)

    def shifts(self) -> Shifts:
        """What brings each frame onto the others, in bins."""
        count = len(self._spectra)
        parts = np.array_split(np.arange(count), min(_SEGMENTS, count // 2))
        means = np.array([self._spectra[part].mean(axis=0) for part in parts])
        shifts = np.zeros((count, 2))
        change = _smooth_power(power_of(np.diff(means, axis=0)).mean(axis=0) / 2)
        weight = np.maximum(1 - change / _smooth_power(power_of(means).mean(axis=0)), 0) / change
        pairs = [(means[gap:], means[:-gap]) for gap in (1, max(len(means) // 4, 1))]
        if any(self._moves_as_one((a + b) * weight, a - b) for a, b in pairs):
            middles = [part.mean() for part in parts]
            path = self._drift(means, weight)
            shifts = np.transpose([np.interp(np.arange(count), middles, way) for way in path.T])
        aligned = self._shift_spectra(self._spectra, shifts)
        jolts = np.concatenate([aligned[part] - aligned[part].mean(axis=0) for part in parts])
        total = aligned.sum(axis=0)
        each_frame = self._moves_as_one(total * self._weight(aligned, total), jolts)
        for _ in range(_ROUNDS if each_frame or shifts.any() else 0):
            shifts = self._refine_shifts(shifts, parts, each_frame=each_frame)
        return shifts if self._is_rigid(shifts) else 0 * shifts

    def _refine_shifts(self, shifts: Shifts, parts: list[Indices], *, each_frame: bool) -> Shifts:
        """Place segments, and then their frames. Neither may vote for its own place."""
        aligned, shifts = self._shift_spectra(self._spectra, shifts), shifts.copy()
        total = aligned.sum(axis=0)
        weight = self._weight(aligned, total) / len(aligned)
        for part in parts:
            own = aligned[part].sum(axis=0)
            common = self._correlation_peaks((total - own) * weight * own.conj()[None])
            shifts[part] += common
            if each_frame:
                votes = (total - aligned[part]) * weight * aligned[part].conj()
                shifts[part] += self._correlation_peaks(self._shift_spectra(votes, -common))
        return shifts

    def _moves_as_one(self, template: Spectra, changes: Spectra) -> bool:
        """Whether these changes shift all regions alike. Cells that fire in turn only seem to."""
        down, along = self._frequencies
        gradients = fft.irfft2([1j * down[:, None] * template, 1j * along * template], self._shape)
        images = fft.irfft2(changes, self._shape)
        rows, columns = (np.arange(_REGIONS) * side // _REGIONS for side in self._shape)
        together = apart = 0.0
        for gradient in gradients.astype(np.float32):
            votes = np.add.reduceat(np.add.reduceat(images * gradient, columns, 2), rows, 1)
            together += np.square(votes.sum(axis=(1, 2), dtype=float)).sum()
            apart += np.square(votes, dtype=float).sum()
        return bool(together > _AGREEMENT * apart)

    def _is_rigid(self, shifts: Shifts) -> bool:
        """A z-stack has best matches too, but most of its detail is not in their mean."""
        far = np.abs(shifts - np.median(shifts, axis=0)).max(axis=1) > _HARMLESS
        if not far.any():
            return True
        aligned = self._shift_spectra(self._spectra, shifts)
        count, total = len(aligned), aligned.sum(axis=0)
        weight = self._weight(aligned, total)
        weight *= self._frequencies[0][:, None] ** 2 + self._frequencies[1] ** 2
        detail = np.sum(weight * np.mean(aligned[1:] * aligned[:-1].conj(), axis=0).real)
        steady = np.sum(weight * (power_of(total) - power_of(aligned).sum(axis=0))) / count**2
        return bool(steady > _STEADY_SHARE * detail)

    def _drift(self, means: Spectra, weight: NDArray[Any]) -> Shifts:
        """Follow slow motion from one segment to the next: it would smear the mean of all."""
        path, template = np.zeros((len(means), 2)), means[0]
        for k in range(1, len(means)):
            guess = self._shift_spectra(means[k : k + 1], path[k - 1 : k])
            path[k] = path[k - 1] + self._correlation_peaks(template * weight * guess.conj())[0]
            template = (template + self._shift_spectra(means[k : k + 1], path[k : k + 1])[0]) / 2
        return path

    def _weight(self, aligned: Spectra, total: Spectra) -> Floats:
        """The share of the mean that is signal, over what varies from frame to frame."""
        count, power = len(aligned), power_of(total / len(aligned))
        some = aligned[:: max(count // 64, 1)]
        variance = _smooth_power(power_of(some - total / count).mean(axis=0))
        steady = np.maximum(1 - variance / count / _smooth_power(power), 0)
        return np.asarray(steady / variance, np.float32)

    def _shift_spectra(self, spectra: Spectra, shifts: Shifts) -> Spectra:
        if not shifts.any():
            return spectra
        down, along = (
            np.exp(-2j * np.pi * np.outer(shift, frequency)).astype(np.complex64)
            for shift, frequency in zip(shifts.T, self._frequencies, strict=True)
        )
        return spectra * down[:, :, None] * along[:, None, :]

    def _correlation_peaks(self, votes: Spectra) -> Shifts:
        """Each correlation's peak, or zero where that is not evidently better."""
        likelihood = fft.irfft2(votes, self._shape, norm="forward")
        frames, shape = np.arange(len(votes)), np.array(self._shape)
        peak = np.c_[np.unravel_index(likelihood.reshape(len(votes), -1).argmax(1), self._shape)]
        top = likelihood[frames, *peak.T]
        shifts, gain = (peak + shape // 2) % shape - shape // 2.0, top - likelihood[:, 0, 0]
        for axis, step in enumerate(np.eye(2, dtype=np.intp)):
            low, high = (likelihood[frames, *((peak + s) % shape).T] for s in (-step, step))
            bend = np.maximum(2 * top - low - high, 1e-12)
            shifts[:, axis] += (high - low) / (2 * bend)
            gain += np.square(high - low) / (8 * bend)
        return shifts * (gain > _EVIDENCE)[:, None]


def _subtract_mean(bins: Floats) -> Floats:
    if np.isfinite(mean := bins.mean()):
        return bins - mean
    known = np.isfinite(bins)
    return np.where(known, bins - (bins[known].mean() if known.any() else 0), 0)


def _smooth_power(power: Floats) -> Floats:
    return np.maximum(ndimage.uniform_filter(power, 5, mode=("wrap", "mirror")), 1e-20)
