"""Recognises an image that was enlarged by interpolation, and takes it to its old size and back.

The old grid is found in the periodic variance of the second derivative, as in image forensics. That
assumes noise that was about white before, and misses factors under `_SMALLEST_FACTOR`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask, Pair
from napari_wlpgsr.compute.filters import box_mean, gaussian_mean
from napari_wlpgsr.spectral.cells import Cells, find_bumps
from napari_wlpgsr.spectral.dct import dct, dct_filter, inverse_dct
from napari_wlpgsr.spectral.peaks import LENIENT, find_peaks, periodogram, power_of
from napari_wlpgsr.spectral.spectra import Spectra, has_white_floor
from napari_wlpgsr.spectral.tables import resampled

from .masks import fill_holes
from .repeats import FEWEST_LINES, LARGEST_FACTOR

_SMALLEST_FACTOR = 1.45  # Small blocks measure the noise of a smaller enlargement well enough.
_LEAST_DEPTH = 0.1  # Of the curvature's swing. A rotation alone leaves a fainter moire.
_PEAK, _CARRIER = 2.0, 4.0  # How far a pattern stands out in a profile, and in the plane.
_DARK = 0.5  # Of the mean curvature. Places with less count less.
_MOST_WINDOWS = 2
_LIMITS = (0.1, 0.18, 0.3, 0.5)  # In cycles per pixel.
# Unless it is rounding, an interpolated image's finest band has under this share of the middle one.
_BANDS, _LEAST_DECLINE = ((0.15, 0.25), (0.44, 0.5)), 0.3
# An interpolated image has this many times less power a step above its old Nyquist frequency
# than a step under it.
_LEAST_FALL, _STEP = 2.0, 0.25
_ROUGH_SPECTRUM = 0.6  # With this relative error, as from a few small objects, it shows no fall.
_LINEAR = 0.5  # Under this order, it was the nearest neighbour.
_LEAST_TABLE, _MOST_TABLE = 8, 64  # Frequencies a side, in a noise's spectrum.
_LEAST_RESPONSE = 1e-3
# The blur within which signal is weighed against noise, in pixels of an image's old size.
_NEIGHBOURHOOD = 1.5


class Interpolation(NamedTuple):
    """How one axis was enlarged."""

    factor: float = 1.0
    order: float = math.inf  # Of the spline that is most like it: 1 is linear, 3 cubic.

    def response(self, frequency: Doubles) -> Doubles:
        """The share of the power that it kept, where 1 is the old Nyquist frequency."""
        if self.factor == 1:
            return np.ones_like(frequency)
        if self.order < _LINEAR:
            return np.asarray(np.maximum(np.sinc(frequency / 2) ** 2, _LEAST_RESPONSE))
        aliases = np.abs(np.maximum(frequency, 1e-3) + 2 * np.arange(-8, 9)[:, None])
        ratios = aliases[8] / np.maximum(aliases, 1e-3)
        kept = 1 / (ratios ** (np.clip(self.order, 1, 20) + 1)).sum(axis=0)
        return np.asarray(np.maximum(kept**2, _LEAST_RESPONSE))


def find_interpolation(spectra: Spectra) -> tuple[Interpolation, Interpolation] | None:
    """How rows and columns were enlarged, or `None` if neither was.

    Interpolated values are smoother between the old pixels than at them, so the old grid shows
    in the image's curvature. A smooth specimen has no such grid.
    """
    if has_white_floor(spectra) or spectra.cells.error > _ROUGH_SPECTRUM:
        return None
    down, along = (_along(spectra, axis) for axis in (0, 1))
    if down.factor == along.factor == 1 or _has_carrier(spectra.cells, down.factor, along.factor):
        return None
    return down, along


def _has_carrier(cells: Cells, *factors: float) -> bool:
    """Whether a bump is stronger than the finest old detail, as no echo of an enlargement is."""
    down, along = (2 * factor * np.abs(fft.fftfreq(len(cells.power))) for factor in factors)
    frequency = np.maximum.outer(down, along)
    rim = cells.power[np.abs(frequency - 0.8) <= max(0.2, np.abs(frequency - 0.8).min())]
    bumps, under = find_bumps(cells)
    return bool((bumps & (cells.power > np.maximum(_CARRIER * under, np.median(rim)))).any())


def _along(spectra: Spectra, axis: int) -> Interpolation:
    cells = spectra.cells.power.mean(axis=1 - axis)
    middle, finest = (cells[round(a * cells.size) : round(b * cells.size) + 1] for a, b in _BANDS)
    finest_cells = np.take(spectra.cells.power, cells.size // 2, axis)
    if finest.mean() > _LEAST_DECLINE * middle.max() and finest_cells.mean() > 2 * spectra.rounding:
        return Interpolation()
    # The windows with the fewest holes.
    chosen = np.argsort([-fade.sum() for fade in spectra.fades], kind="stable")[:_MOST_WINDOWS]
    planes = [np.moveaxis(spectra.pairs[i][1], axis, 0) / spectra.unit for i in chosen]
    grid = np.linspace(0, 0.5, len(planes[0]) // 2 + 1)
    profile = np.zeros(grid.size)
    for i in chosen:
        power = power_of(spectra.transforms[i]).sum(axis=1 - axis)
        length = spectra.fades[i].shape[axis]
        profile += np.interp(grid, fft.rfftfreq(length), power[: length // 2 + 1])

    def power_at(factor: float, centre: float) -> float:
        at = (centre + np.array([-1, 0, 1]) * _STEP / 5) / (2 * factor)
        return float(np.interp(np.minimum(at, 1 - at), grid, profile).mean()) + 1e-30

    def plausible(factor: float) -> bool:
        # A pattern in the light shows in the curvature too, but it has peaks in the spectrum.
        old = np.convolve(profile, np.ones(3), "same")[grid < (1 + _STEP) / 2 / factor][2:]
        peaks = old > _PEAK * np.minimum.accumulate(old)
        gap = power_at(factor, 1 - _STEP) > _PEAK * power_at(factor, 2)
        return _SMALLEST_FACTOR < factor <= LARGEST_FACTOR and gap and not peaks.any()

    for factor in _grid_factors(planes):
        fall = power_at(factor, 1 - _STEP) / power_at(factor, 1 + _STEP)
        if plausible(factor) and fall > _LEAST_FALL:
            # The two frequencies are mirror images, so the specimen's share in them cancels.
            exponent = math.log(fall) / math.log((1 + _STEP) / (1 - _STEP))
            return Interpolation(factor, exponent / 2 - 1)
    return Interpolation()


def _grid_factors(planes: Sequence[Doubles]) -> Iterator[float]:
    """The spacings of the grids that the curvature down the planes shows, the widest first."""
    rows, columns = np.min([plane.shape for plane in planes], axis=0).tolist()
    curvatures = np.array(
        [np.diff(plane[:rows, :columns], 2, axis=0) for plane in planes], np.float32
    )
    curvatures[~np.isfinite(curvatures)] = 0
    spectrum = dct(curvatures.swapaxes(1, 2), 1)
    # A grid shows at half its own frequency. Leaving out all above removes its harmonics, the
    # aliases of finer grids, and rounding.
    for count in (round(2 * limit * (rows - 2)) for limit in _LIMITS):
        samples, finest = min(2 * count, rows - 2), count == rows - 2
        if count >= FEWEST_LINES:
            curvature = (
                curvatures
                if finest
                else inverse_dct(spectrum[..., :count], (samples,)).swapaxes(1, 2)
            )
            line = _strongest_line(np.abs(curvature, order="C"), samples / (rows - 2))
            if line is not None and (finest or line < 0.85 * count / (rows - 2)):
                # What shows only at the finest limit is an alias, or 2 pixels.
                yield 1 / (1 - line if finest else line)


def _strongest_line(curvature: NDArray[np.float32], density: float) -> float | None:
    """The frequency of a sharp line in planes that have `density` rows for each pixel."""
    # Holes hold only the ringing of their edges, which must not be raised to the same level.
    curvature /= box_mean(curvature, 21) + (_DARK * curvature.mean() + np.float32(1e-12))
    curvature /= curvature.mean() + np.float32(1e-12)
    power = periodogram(curvature - curvature.mean()).mean(axis=0)
    down = np.abs(fft.fftfreq(len(power), 1 / density))[:, None]
    along = fft.rfftfreq(curvature.shape[2])
    frequency = np.sqrt(down**2 + along**2)
    possible = (down > 0.8 * along) & (frequency > 0.95 / LARGEST_FACTOR)
    strong = possible & (4 * power >= _LEAST_DEPTH**2 * curvature[0].size)
    # The specimen makes steep hills in this spectrum, under which a geometric mean lies too low.
    strong &= find_peaks(power, LENIENT, box_mean(power, 17))
    return float(frequency.ravel()[(power * strong).argmax()]) if strong.any() else None


def _old_size(holes: Mask, factors: Sequence[float]) -> Mask:
    """The holes of planes, at the size that they had before an enlargement by these factors."""
    centres = []
    for length, factor in zip(holes.shape[-2:], factors, strict=True):
        count = max(round(length / factor), 1)
        centres.append(((np.arange(count) + 0.5) * length / count).astype(int))
    return holes[..., *np.ix_(*centres)]


def reduce_planes(
    planes: NDArray[Any], holes: Mask, factors: Sequence[float]
) -> tuple[NDArray[Any], Mask]:
    """Only the frequencies that planes had before they were enlarged, and their holes then."""
    holes = _old_size(holes, factors)
    return inverse_dct(dct(planes)[..., : holes.shape[-2], : holes.shape[-1]]), holes


def enlarge_estimate(estimate: Floats, small: Floats, planes: Floats) -> Floats:
    """An estimate of `planes`, from one of `small`, which is what `reduce_planes` made of them."""
    # The higher frequencies are echoes of the finest old ones, so as much of them is signal.
    sides, echoes = planes.shape[1:], dct(planes)
    echoes[:, : small.shape[1], : small.shape[2]] = 0
    share = np.minimum(_fine_power(estimate) / np.maximum(_fine_power(small), 1e-12), 1)
    share = inverse_dct(dct(share) * math.sqrt(planes.size / small.size), sides).clip(0, 1)
    return inverse_dct(dct(estimate), sides) + share * inverse_dct(echoes)


def _fine_power(planes: Floats) -> Floats:
    detail = planes - gaussian_mean(planes, 1.0, 2.0, mirror=True)
    return gaussian_mean(detail**2, _NEIGHBOURHOOD, 2.0, mirror=True)


def before_interpolation(pair: Pair, axes: Sequence[Interpolation]) -> Pair:
    """A window of the sample at its old size, with its noise as white as it was then."""
    holes, factors = ~np.isfinite(pair[1]), [axis.factor for axis in axes]

    def reduced(plane: Doubles) -> Doubles:
        small, missing = reduce_planes(fill_holes(plane, holes), holes, factors)
        sides = zip(axes, small.shape, strict=True)
        response = np.outer(*(axis.response(np.arange(n) / n) for axis, n in sides))
        scale = np.sqrt(small.size / plane.size / response)
        return np.where(missing, np.nan, dct_filter(small, scale))

    noisy = reduced(pair[1])
    return (noisy if pair[0] is pair[1] else reduced(pair[0])), noisy


def after_interpolation(table: Doubles | None, axes: Sequence[Interpolation]) -> Doubles:
    """The noise's spectrum in the enlarged image, in units of its variance before."""
    old = resampled(np.ones((1, 1)) if table is None else table, (_MOST_TABLE, _MOST_TABLE))
    side = _LEAST_TABLE if table is None else len(table)
    places, responses = [], []
    for axis in axes:
        count = min(math.ceil(1.5 * side * axis.factor), _MOST_TABLE)
        frequency = np.arange(count) / count * axis.factor
        places.append(np.minimum(np.rint(frequency * _MOST_TABLE), _MOST_TABLE - 1).astype(int))
        responses.append(axis.factor * axis.response(frequency))
    return np.asarray(old[np.ix_(*places)] * np.outer(*responses))
