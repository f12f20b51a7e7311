"""The spectrum of a sample's windows, by Welch's method, and the white floor under it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask, Pair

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
    kept, fades, faded = [], [], []
    for (intensity, plane), some in zip(pairs, values, strict=True):
        if some.size:
            holes = ~np.isfinite(plane)
            kept.append((intensity, plane))
            fades.append(_fade(holes))
            faded.append(
                np.where(holes, 0, ((plane - some.mean()) / unit).astype("f4")) * fades[-1]
            )
    transforms = [fft.rfft2(plane, norm="ortho") for plane in faded]
    count = min(cell_count(plane.shape) for plane in faded)
    cells = cell_power(list(map(power_of, transforms)), count)
    used = float(np.mean([fade[::4, ::4].mean() for fade in fades]))
    if used == 0 or not cells.power.min() > 0:
        return None
    steps = np.diff(np.unique(next(some for some in values if some.size)[:4096]))
    rounding = used * float(steps.min(initial=unit) / unit) ** 2 / 12
    return Spectra(kept, fades, transforms, unit, rounding, with_uneven_noise(cells, faded))


def _fade(holes: Mask) -> Floats:
    """It rises with the distance from the border, and the chessboard distance from any hole."""
    length = min(_FADE, min(holes.shape) / 6)
    rising = np.sin(np.pi / 2 * np.minimum(np.arange(_FADE + 1) / length, 1), dtype="f4") ** 2
    inward = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 1 for n in holes.shape)
    fade = np.outer(*(rising.take(distance, mode="clip") for distance in inward))
    if holes.any():
        fade *= rising.take(ndimage.distance_transform_cdt(~holes), mode="clip")
    return fade


def floor_cells(cells: Cells) -> Mask:
    """The weakest cells, and all that are as weak within their error."""
    level = levelled(cells)
    return level <= np.quantile(level, _FLOOR_QUANTILE) * (1 + _FLOOR_WIDTH + 1.5 * cells.error)


def has_white_floor(spectra: Spectra) -> bool:
    """Whether some of the spectrum is flat, with more power than rounding gives."""
    floor = floor_cells(spectra.cells)
    return bool(
        floor.mean() > CLEAR_FLOOR and spectra.cells.power[floor].mean() > 2 * spectra.rounding
    )
