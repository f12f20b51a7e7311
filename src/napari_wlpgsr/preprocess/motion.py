"""Rigid motion, followed in whole pixels: nothing is resampled, and the noise stays as it was.

Frames are matched to their mean by a generalised cross-correlation with maximum-likelihood weights.
It assumes that the whole frame, a plane or a volume, moves as one, and so follows neither rotation
nor deformation.
"""

import math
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
# The frames may spread over this share of their side, and make a canvas this many times their size.
_WIDEST_SPREAD, _LARGEST_CANVAS = 0.5, 2.25


class Canvas(NamedTuple):
    """A plane or a volume in which every frame lies so that the specimen stands still."""

    corners: NDArray[np.intp]
    frame_shape: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Its sides."""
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
    shape, shifts = frames.shape[1:], np.zeros((len(frames), frames.ndim - 1))
    if min(shape[-2:]) >= _SMALLEST_SIDE:
        shifts = _Registration(frames, unit).shifts()
        shifts[:, -2:] *= _BINNING
    return _canvas(shifts, shape)


def _canvas(shifts: Shifts, shape: tuple[int, ...]) -> Canvas:
    shifts, sides = shifts - np.median(shifts, axis=0), np.array(shape)
    fits = (
        np.prod(1 + np.minimum(np.ptp(shifts, axis=0) / sides, _WIDEST_SPREAD)) <= _LARGEST_CANVAS
    )
    limit = (_WIDEST_SPREAD if fits else _LARGEST_CANVAS ** (1 / len(shape)) - 1) / 2 * sides
    shifts = np.rint(shifts.clip(-limit, limit))
    return Canvas((shifts - shifts.min(axis=0)).astype(np.intp), shape)


class _Registration:
    """Correlates binned frames with their mean, at the frequencies where that is steady."""

    def __init__(self, frames: NDArray[Any], unit: float) -> None:
        rows, columns = (side // _BINNING for side in frames.shape[-2:])
        sides = *frames.shape[1:-2], rows, columns  # Depth is not binned.
        self._shape = tuple(fft.next_fast_len(side, True) for side in sides)
        taper = math.prod(np.ix_(*(tukey_window(side, side / 8) for side in sides)))
        frequencies = *map(fft.fftfreq, self._shape[:-1]), fft.rfftfreq(self._shape[-1])
        self._frequencies = np.ix_(*frequencies)
        self._spectra = np.empty((len(frames), *map(len, frequencies)), np.complex64)
        for frame, spectrum in zip(
            frames[..., : 2 * rows, : 2 * columns], self._spectra, strict=True
        ):
            pairs = frame[..., ::2, :] + frame[..., 1::2, :]
            bins = _subtract_mean(pairs[..., ::2] + pairs[..., 1::2]) / unit
            spectrum[:] = fft.rfftn(np.asarray(bins, np.float32) * taper, self._shape, norm="ortho")
        # The coarsest frequencies hold the taper and the shading, which do not move.
        radius = np.hypot(self._frequencies[-2] * rows, self._frequencies[-1] * columns)
        self._spectra *= (1 - np.exp(-((radius / 3) ** 2))).astype(np.float32)

    def shifts(self) -> Shifts:
        """What brings each frame onto the others, in bins."""
        count = len(self._spectra)
        parts = np.array_split(np.arange(count), min(_SEGMENTS, count // 2))
        means = np.array([self._spectra[part].mean(axis=0) for part in parts])
        shifts = np.zeros((count, len(self._shape)))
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
        gradients = fft.irfftn([1j * way * template for way in self._frequencies], self._shape)
        images = fft.irfftn(changes, self._shape)
        rows, columns = (np.arange(_REGIONS) * side // _REGIONS for side in self._shape[-2:])
        together = apart = 0.0
        for gradient in gradients.astype(np.float32):
            votes = (images * gradient).reshape(len(images), -1, *self._shape[-2:]).sum(axis=1)
            votes = np.add.reduceat(np.add.reduceat(votes, columns, 2), rows, 1)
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
        weight *= self._frequencies[-2] ** 2 + self._frequencies[-1] ** 2
        detail = np.sum(weight * np.mean(aligned[1:] * aligned[:-1].conj(), axis=0).real)
        steady = np.sum(weight * (power_of(total) - power_of(aligned).sum(axis=0))) / count**2
        return bool(steady > _STEADY_SHARE * detail)

    def _drift(self, means: Spectra, weight: NDArray[Any]) -> Shifts:
        """Follow slow motion from one segment to the next: it would smear the mean of all."""
        path, template = np.zeros((len(means), len(self._shape))), means[0]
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
        for shift, way in zip(shifts.T, self._frequencies, strict=True):
            phases = np.exp(-2j * np.pi * np.multiply.outer(shift, way))
            spectra = spectra * phases.astype(np.complex64)
        return spectra

    def _correlation_peaks(self, votes: Spectra) -> Shifts:
        """Each correlation's peak, or zero where that is not evidently better."""
        likelihood = fft.irfftn(votes, self._shape, norm="forward")
        frames, shape = np.arange(len(votes)), np.array(self._shape)
        peak = np.c_[np.unravel_index(likelihood.reshape(len(votes), -1).argmax(1), self._shape)]
        top = likelihood[frames, *peak.T]
        shifts, gain = (
            (peak + shape // 2) % shape - shape // 2.0,
            top - likelihood[frames, *0 * peak.T],
        )
        for axis, step in enumerate(np.eye(len(shape), dtype=np.intp)):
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
    modes: list[Any] = ["wrap"] * (power.ndim - 1) + ["mirror"]
    return np.maximum(ndimage.uniform_filter(power, 5, mode=modes), 1e-20)
