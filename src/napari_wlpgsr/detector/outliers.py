"""Single pixels that stand out from their neighbours, and the probability that each is a defect.

An outlier is noise, a spot or a defect. Noise has a known tail. A spot lifts its neighbours,
because optics cannot make anything as narrow as a pixel. The weights of this mixture model are
fitted to the image itself, at each height. It assumes spots with a sigma of 0.6 pixels or more, so
narrower ones look like defects.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats, Indices

from .pixel_noise import DEPARTURE_VARIANCE, WHITE_ROUGHNESS, PixelNoise

EDGES = np.array([2.5, 3.0, 3.5, 4.0, 5.0, 7.0, 10.0])
"""Outliers are classed by sign, and by their height in sigmas from each of these up."""
HEIGHTS = np.tile(EDGES, 2)
"""The least height of each class."""
CLASSES = HEIGHTS.size
TALL = 5.0
"""In sigmas. Noise hardly reaches this height."""
PLAIN = 7.0
"""In sigmas. Nor do the tails of noisy pixels reach this one."""

# The narrowest spot lifts its neighbours by this share of its height above them. A Gaussian with
# a sigma of 0.6 pixels lifts them by a third.
_SPOT_LIFT = 0.27
_LIFT_TOLERANCE = 0.04
# A neighbour this many sigmas from the other three is another outlier, if its distance from
# their middle is also this share of all four distances.
_ODD_NEIGHBOUR = 4.0
_ODD_SHARE = 0.65
# The scatter around a pixel replaces the curve's variance where it is more than this times that.
_TEXTURE = 1.5
# The mean of the 12 smallest of 16 squares of unit normal variables.
_TRIMMED_SQUARES = 0.42
# The range of the middle six of eight unit normal variables.
_RANGE_OF_SIX = 1.7
# Evidence needs texture under this many variances, or a height of this many times the texture.
_CALM, _ISOLATED = 3.0, 12.0
# In sigmas of the noise in the dark.
_BELOW_UNLIT = 2.0
# A square root skews counts too far the other way. Their lower tail is Gaussian at this share.
_POISSON_SKEW = 0.6
# The largest log-likelihood ratio.
_SURE = 30.0
# Levels at which the least height of an outlier is tabulated.
_STEPS = 256
_MARGIN = 3
_SQUARE = np.argwhere(np.ones((5, 5))) - 2
_RING = _SQUARE[np.abs(_SQUARE).max(1) == 2]
_CROSS = np.array([[0, -1], [0, 1], [-1, 0], [1, 0]])
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


class Outliers(NamedTuple):
    """One entry for each outlier of some planes."""

    numbers: NDArray[np.intp]
    """That of its plane."""
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    expected: Floats
    """The value that its neighbours suggest."""
    height: Floats
    """Its own value, less that."""
    kind: NDArray[np.intp]
    """Its class. The bright ones come first."""
    sharpness: NDArray[np.float64]
    """How much likelier its neighbours' values are beside a defect than beside a spot."""
    calm: NDArray[np.bool_]
    """Whether its surroundings are plain enough for it to count as evidence."""

    def select(self, which: NDArray[Any]) -> "Outliers":
        """Some of them."""
        return Outliers(*(column[which] for column in self))


class _Candidates:
    """The pixels of some planes that may stand out, and their surroundings."""

    def __init__(self, planes: Sequence[Floats], curve: PixelNoise, least: float) -> None:
        span = 2 * (curve.levels[-1] - curve.levels[0]) or 1.0
        sigmas = np.sqrt(curve.at(curve.levels[0] + np.arange(_STEPS) * span / _STEPS))
        # The inverse of `_height_in_sigmas`, but for the neighbours' own noise.
        above = least * sigmas + least**2 * curve.photon / 4
        below = np.maximum(
            least * sigmas - least**2 * _POISSON_SKEW * curve.slope / 4, least * sigmas.min()
        )
        self._limits = np.stack([above, below], axis=1, dtype=np.float32).ravel()
        self._steps = np.float32(curve.levels[0]), np.float32(_STEPS / span)
        rows, columns, squares = zip(*map(self._find, planes), strict=True)
        self.rows, self.columns = np.concatenate(rows), np.concatenate(columns)
        self._squares = np.concatenate(squares, axis=-1)
        self.values = self._squares[_MARGIN, _MARGIN]
        self.numbers = np.repeat(np.arange(len(planes)), list(map(len, rows)))
        last_row, last_column = np.array([plane.shape for plane in planes])[self.numbers].T - 1
        self.at_end = (self.rows == 0) | (self.rows == last_row)
        self.at_side = (self.columns == 0) | (self.columns == last_column)

    def _find(self, plane: Floats) -> tuple[Indices, Indices, Floats]:
        """Their rows and columns in one plane, and the square around each, by its last axis."""
        from .kernels import find_departures

        wide = np.pad(plane, _MARGIN, "reflect")
        flat, pitch, found = wide.ravel(), wide.shape[1], np.empty(wide.size, np.int32)
        room = np.empty(pitch, np.float32), np.empty(pitch, np.uint32)
        count = find_departures(flat, *self._steps, self._limits, *room, found)
        rows, columns = np.divmod(found[:count].astype(np.intp) - _MARGIN * (pitch + 1), pitch)
        inside = (rows >= 0) & (rows < len(plane)) & (columns < plane.shape[1])
        rows, columns, reach = rows[inside], columns[inside], np.arange(2 * _MARGIN + 1)
        offsets = reach[:, None, None] * pitch + reach[:, None]
        return rows, columns, flat.take(offsets + (rows * pitch + columns))

    def around(self, offsets: NDArray[Any]) -> Floats:
        """A row of values for each (down, along) in `offsets`."""
        return self._squares[*(offsets + _MARGIN).T]


def find_outliers(
    planes: Sequence[Floats], curve: PixelNoise, least: float = EDGES[0], *, named: bool = False
) -> Outliers:
    """The pixels that stand at least `least` sigmas out.

    Once defects are `named`, pixels below the dark level skip the texture test.
    """
    pixels = _Candidates(planes, curve, least)
    cross, corners, ring = map(pixels.around, (_CROSS, _CORNERS, _RING))
    middle = _median_of_four(cross)
    beside_ring = sum(pixels.around(_RING + step) for step in _CROSS) / 4
    scatter = _ranked(np.fmax(np.square(ring - beside_ring), 0))[:12].mean(0)
    scatter /= _TRIMMED_SQUARES * DEPARTURE_VARIANCE
    # Other outliers in the ring, or their mirror images at a border, are no texture.
    nearest = _ranked(np.concatenate([cross, corners]))
    scatter = np.minimum(scatter, np.square(2 * (nearest[6] - nearest[1]) / _RANGE_OF_SIX))
    if named:
        scatter[pixels.values < curve.levels[0] - curve.variances[0] ** 0.5] = 0
    variance = np.maximum(curve.at(middle), scatter / _TEXTURE)
    expected, used = _predict_from_neighbours(pixels, cross, variance)
    height = pixels.values - expected
    sign, size = np.sign(height), np.abs(height)
    score = _height_in_sigmas(height, variance, curve) / np.sqrt(1 + 1 / used)
    far = _ranked(ring)[7:9].mean(0)
    lifts = sign * np.nan_to_num(expected - far), sign * (expected - _median_of_four(corners))
    sharpness = _sharpness(size, *lifts, variance, used)
    # On a line or an edge, a pixel has neighbours like itself on two sides.
    alike = (sign * (pixels.values - nearest) < size / 4).sum(0)
    alone = alike <= 1 + (pixels.at_end | pixels.at_side)
    # Between saturated pixels, ordinary noise stands out.
    alone &= (
        nearest[6] < np.array([np.fmax.reduce(plane, None) for plane in planes])[pixels.numbers]
    )
    # No specimen is darker than no light.
    unlit = pixels.values < curve.unlit - _BELOW_UNLIT * curve.variances[0] ** 0.5
    sharpness[unlit] = math.exp(_SURE)
    # Opposite pixels of the ring cancel a slope, and what is left is the specimen's texture.
    opposite = _ranked(ring[:8] + ring[:7:-1])
    texture = np.square(opposite[6] - opposite[1]) / (2 * _RANGE_OF_SIX**2)
    calm = np.interp(middle, curve.levels, curve.roughness) < WHITE_ROUGHNESS
    calm &= texture < _CALM * variance
    calm |= size**2 > _ISOLATED**2 * np.maximum(texture, variance)
    kind = np.searchsorted(EDGES, score, "right") - 1 + EDGES.size * (sign < 0)
    found = Outliers(
        pixels.numbers, pixels.rows, pixels.columns, expected, height, kind, sharpness, calm
    )
    return found.select((score >= least) & (alone | unlit) & np.isfinite(sharpness))


def _predict_from_neighbours(
    pixels: _Candidates, cross: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """The neighbours' mean, and how many it took: one pair at a border, or beside an outlier."""
    strays = np.abs(cross - _median_of_four(cross))
    in_row, in_column = np.maximum(strays[0], strays[1]), np.maximum(strays[2], strays[3])
    stray = np.maximum(in_row, in_column)
    odd = (stray**2 > _ODD_NEIGHBOUR**2 * variance) & (stray > _ODD_SHARE * strays.sum(0))
    use_row = np.where(odd, in_row < in_column, ~pixels.at_side | pixels.at_end)
    use_column = np.where(odd, ~use_row, ~pixels.at_end | pixels.at_side)
    used = np.float32(2) * use_row + np.float32(2) * use_column
    return (use_row * (cross[0] + cross[1]) + use_column * (cross[2] + cross[3])) / used, used


def _height_in_sigmas(height: Floats, variance: Floats, curve: PixelNoise) -> Floats:
    """Heights in sigmas. Shot noise grows with the level, down to the read noise."""
    slope = np.where(height > 0, curve.photon, _POISSON_SKEW * curve.slope)
    end = np.maximum(variance + slope * height, np.minimum(variance, curve.variances[0]))
    sloping = np.abs(end - variance) / np.maximum(slope, 1e-30)
    return 2 * sloping / (np.sqrt(variance) + np.sqrt(end)) + (np.abs(height) - sloping) / np.sqrt(
        end
    )


def _ranked(values: Floats) -> Floats:
    """Each column in rising order. NumPy sorts far sooner along rows."""
    rows = values.T.copy()
    rows.sort()
    return rows.T.copy()


def _median_of_four(values: Floats) -> Floats:
    low, high = np.minimum(values[:2], values[2:]), np.maximum(values[:2], values[2:])
    return (np.maximum(low[0], low[1]) + np.minimum(high[0], high[1])) / 2


def _sharpness(
    size: Floats, far_lift: Floats, near_lift: Floats, variance: Floats, used: Floats
) -> NDArray[np.float64]:
    """From the neighbours' lift over the ring beyond them, or over the corners.

    The ring has less noise. The corners follow the specimen better, and serve for tall outliers.
    """
    spot = _SPOT_LIFT * size.astype(np.float64)
    spread = variance * (1 / used + 0.1) + (_LIFT_TOLERANCE * size) ** 2
    far = spot * (spot / 2 - np.maximum(far_lift, -spot / 2)) / spread
    spot *= 0.5
    spread = variance * (1 / used + 0.3) + (_LIFT_TOLERANCE * size / 2) ** 2
    near = spot * (spot / 2 - np.maximum(near_lift, 0)) / spread
    return np.exp(np.clip(np.where(near > 4, np.maximum(far, near), far), -_SURE, _SURE))


def noise_shares(slack: float = 1.0) -> NDArray[np.float64]:
    """The share of the pixels that noise puts in each class, were it `slack` times as strong."""
    tails = [math.erfc(edge / slack / math.sqrt(2)) / 2 for edge in (*EDGES, math.inf)]
    return np.tile(-np.diff(tails), 2)


class MixtureWeights(NamedTuple):
    """The share of a plane's pixels that are defects, and that are spots, in each class."""

    defects: tuple[float, ...]
    spots: tuple[float, ...]

    @classmethod
    def fit(cls, outliers: Outliers, pixels: int, noise: NDArray[np.float64]) -> Self:
        """The likeliest shares, by expectation maximisation."""
        kind, sharpness = outliers.kind, outliers.sharpness
        defects = spots = np.bincount(kind, minlength=CLASSES) / (2 * pixels)
        for _ in range(30):
            total = (defects + noise)[kind] * sharpness + spots[kind] + 1e-300
            defects = defects * np.bincount(kind, sharpness / total, CLASSES) / pixels
            spots = spots * np.bincount(kind, 1 / total, CLASSES) / pixels
        return cls(tuple(defects.tolist()), tuple(spots.tolist()))

    def defect_probability(self, outliers: Outliers) -> NDArray[np.float64]:
        """For each outlier, the chance that it is a defect."""
        defects, spots, noise = (
            np.take(shares, outliers.kind) for shares in (*self, noise_shares())
        )
        weighed = defects * outliers.sharpness
        return weighed / (weighed + noise * outliers.sharpness + spots + 1e-300)


def remove_outliers(plane: Floats, curve: PixelNoise, mixture: MixtureWeights) -> None:
    """Move each outlier towards its neighbours by the chance that it is a defect, in place."""
    named = np.reshape(mixture.defects, (2, -1)).any(0)
    if min(plane.shape) <= _MARGIN or not named.any():
        return
    # An outlier between two others shows only once they are gone.
    for least in (EDGES[named.argmax()], TALL):
        found = find_outliers([plane], curve, least, named=True)
        kept = (1 - mixture.defect_probability(found)).astype(np.float32)
        plane[found.rows, found.columns] = found.expected + kept * found.height
        if np.count_nonzero(HEIGHTS[found.kind] >= TALL) < 3:
            return
