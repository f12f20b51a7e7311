"""A noise's spectrum as a table: of n rows, row k stands for k / n of the Nyquist frequency."""

import functools
from collections.abc import Sequence

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles


def resampled(table: Doubles, shape: tuple[int, int]) -> Doubles:
    """Interpolate a spectrum to the DCT frequencies of an image of `shape`."""
    values = np.log(table)
    for axis in (1, 0):  # The large step last, where it takes whole rows.
        known, size = table.shape[axis], shape[axis]
        place = np.minimum(np.arange(size) * known / size, known - 1)
        below = place.astype(int)
        steps = np.diff(values, axis=axis, append=values.take([-1], axis)).take(below, axis)
        steps *= np.expand_dims(place - below, 1 - axis)
        steps += values.take(below, axis)
        values = steps
    return np.exp(values, out=values)


def mean_power(table: Doubles) -> float:
    """The mean over all frequencies, which is the variance of a pixel."""
    return _mean_power(np.asarray(table, float).tobytes(), table.shape)


@functools.lru_cache(16)
def _mean_power(table: bytes, shape: tuple[int, ...]) -> float:
    return float(resampled(np.frombuffer(table).reshape(shape), (256, 256)).mean())


def shared_pixels(spectrum: Sequence[Sequence[float]] | None) -> float:
    """About how many pixels share their noise."""
    return 1.0 if spectrum is None else spectrum[0][0] / mean_power(np.array(spectrum))


def is_filtered(spectrum: Sequence[Sequence[float]] | None) -> bool:
    """Whether the noise fades towards the finest frequencies of both axes."""
    return spectrum is not None and max(spectrum[-1][0], spectrum[0][-1]) < np.max(spectrum) / 2


def finest_power(spectrum: Sequence[Sequence[float]] | None, order: int) -> float:
    """The noise's power in differences of this order, taken both ways, where white noise has 1."""
    return 1.0 if spectrum is None else _finest_power(tuple(map(tuple, spectrum)), order)


@functools.lru_cache(16)
def _finest_power(spectrum: tuple[tuple[float, ...], ...], order: int) -> float:
    response = np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64) ** (2 * order)
    table = np.array(spectrum)
    power = response @ resampled(table, (64, 64)) @ response / response.sum() ** 2
    return float(power / mean_power(table))
