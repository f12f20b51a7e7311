"""The spectrum of a sample's windows, by Welch's method, and the white floor under it."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask, Pair
from napari_wlpgsr.compute.quantiles import quantiles

from .cells import (
    SMALLEST_SIDE,
    Cells,
    at_frequencies,
    cell_count,
    cell_power,
    levelled,
    with_uneven_noise,
)
from .peaks import power_of

# Borders and holes fade over this many pixels, so that their edges add no frequencies.
_FADE = 12
# The floor is the power that this share of the frequencies stays under, and all within this
# share of that.
_FLOOR_QUANTILE, _FLOOR_WIDTH = 0.03, 0.15
CLEAR_FLOOR = 0.2
"""A floor is evident if it holds this share of the frequencies."""


class Spectra(NamedTuple):
    """The transforms of a sample's planes, with faded borders and holes, and their mean power."""

    pairs: list[Pair]
    fades: list[Floats]
    transforms: list[NDArray[Any]]
    unit: float  # Of the transforms, in image units.
    rounding: float  # The power that rounding to the levels in use gives.
    cells: Cells

    def filtered(self, response: Doubles | Mask) -> Iterator[Floats]:
        """Each faded plane, with a response for each cell of its spectrum."""
        for (plane, _), transform in zip(self.pairs, self.transforms, strict=True):
            passed = transform * at_frequencies(response, transform.shape)
            yield fft.irfft2(passed, plane.shape, norm="ortho")


def spectra_of(pairs: Sequence[Pair]) -> Spectra | None:
    """Transform the planes. There is nothing to transform in tiny, empty or constant ones."""
    pairs = [pair for pair in pairs if min(pair[0].shape) >= SMALLEST_SIDE]
    values = [some[np.isfinite(some)] for some in (plane[::3, ::3] for _, plane in pairs)]
    unit = max((float(np.ptp(some)) for some in values if some.size), default=0.0)
    if not 0 < unit < np.inf:
        return None
    kept, fades, faded, transforms = [], [], [], []
    for (intensity, plane), some in zip(pairs, values, strict=True):
        if some.size:
            scaled = ((plane - some.mean()) * (1 / unit)).astype(np.float32)
            fade = _border_fade(plane.shape)
            if (holes := ~np.isfinite(scaled)).any():
                scaled[holes], fade = 0, fade * _rising(plane.shape).take(_hole_distance(holes))
            scaled *= fade
            kept.append((intensity, plane))
            fades.append(fade)
            faded.append(scaled)
            transforms.append(fft.rfft2(scaled, norm="ortho"))
    count = min(cell_count(plane.shape) for plane in faded)
    cells = cell_power(list(map(power_of, transforms)), count)
    used = float(np.mean([fade[::4, ::4].mean() for fade in fades]))
    if used == 0 or not cells.power.min() > 0:
        return None
    steps = np.diff(np.unique(next(some for some in values if some.size)[:4096]))
    rounding = used * float(steps.min(initial=unit) / unit) ** 2 / 12
    return Spectra(kept, fades, transforms, unit, rounding, with_uneven_noise(cells, faded))


def _rising(shape: tuple[int, ...]) -> Floats:
    """The fade at each distance from an edge, up to `_FADE`."""
    length = min(_FADE, min(shape) / 6)
    return np.sin(np.pi / 2 * np.minimum(np.arange(_FADE + 1) / length, 1), dtype="f4") ** 2


@functools.lru_cache(8)
def _border_fade(shape: tuple[int, ...]) -> Floats:
    inward = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 1 for n in shape)
    return np.outer(*(_rising(shape).take(distance, mode="clip") for distance in inward))


def _hole_distance(holes: Mask) -> NDArray[np.uint8]:
    """The chessboard distance from any hole, up to `_FADE`. `ndimage` takes thrice as long."""
    padded = np.ones(np.add(holes.shape, 2), bool)
    padded[1:-1, 1:-1] = False
    # Rows run on into the next, which is quicker. A border that stays clear keeps them apart.
    border, pitch = padded.flatten(), holes.shape[1] + 2
    padded[1:-1, 1:-1] = ~holes
    clear, distance = padded.ravel(), np.zeros(padded.size, np.uint8)
    for _ in range(_FADE):
        distance += clear.view(np.uint8)
        for step in (1, pitch):
            clear[step:-step] &= clear[: -2 * step] & clear[2 * step :]
        clear |= border
    return distance.reshape(padded.shape)[1:-1, 1:-1]


def floor_cells(cells: Cells) -> Mask:
    """The weakest cells, and all that are as weak within their error."""
    level = levelled(cells)
    (weakest,) = quantiles(level.ravel(), _FLOOR_QUANTILE)
    return np.asarray(level <= weakest * (1 + _FLOOR_WIDTH + 1.5 * cells.error))


def has_white_floor(spectra: Spectra) -> bool:
    """Whether some of the spectrum is flat, with more power than rounding gives."""
    floor = floor_cells(spectra.cells)
    return bool(
        floor.mean() > CLEAR_FLOOR and spectra.cells.power[floor].mean() > 2 * spectra.rounding
    )
