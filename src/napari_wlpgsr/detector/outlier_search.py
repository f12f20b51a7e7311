"""Whether an image has more sharp outliers than noise, spots and photons explain.

It is a likelihood-ratio test between mixtures with and without defects. It assumes that defects
are spread evenly over the detector. Single photons on an empty field cannot be told from them, and
are left in doubt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_sums
from napari_wlpgsr.spectral.lattices import is_lattice

from .outliers import (
    CLASSES,
    EDGES,
    HEIGHTS,
    PLAIN,
    TALL,
    MixtureWeights,
    Outliers,
    find_outliers,
    noise_shares,
)
from .pixel_noise import PixelNoise

# The noise's tail is granted this many times the measured sigma.
_SLACK = 1.06
# The log-likelihood ratio at which defects are named, and at which a class then has any.
_EVIDENT = 10.0
_LIKELY = 2.0
# Without heavy tails, which the first look shows, lower outliers are not counted.
_FIRST_LOOK = 3.5
# Outliers under `PLAIN` sigmas are named only if they add this share to the noise's variance.
_NOTABLE = 0.001
# Photons show one by one if each is this many times the noise in the dark: for bright
# outliers, and for dark ones.
_RESOLVED = (0.75, 1.1)
# Each class may then have this share of the photons in the class below.
_PHOTON_TAIL = 0.5
# The share of the spots and of the texture that may pass for defects of the next class.
_SPOT_SPILL = 0.1
_ROUGH_SPILL = 0.6
_SECTORS = 6
_BLOCK = 16
# The means of blocks vary by under this many times their noise where there is no specimen.
_FEATURELESS = 1.4
# Defects are spread evenly. Their density may vary by this share, beyond chance.
_UNEVEN = 0.6
# It may vary by only this share if it rises with the light.
_GATHERING = 0.2
# In an empty field, bright specks over this share of the pixels may be its only light.
_MOST_WITHOUT_SPECIMEN = 0.005
_MARGIN = 3


class OutlierStatistics(NamedTuple):
    """The outliers in some planes."""

    mixture: MixtureWeights
    evident: bool
    """Whether some are surely neither noise nor spots."""
    doubtful: bool
    """Whether they may be light all the same."""


_NONE = OutlierStatistics(MixtureWeights((0.0,) * CLASSES, (0.0,) * CLASSES), False, False)


def count_outliers(
    planes: Sequence[Floats], curve: PixelNoise, zero: float, *, named: bool = False
) -> OutlierStatistics:
    """Count defects and spots in each class. `zero` stands for the image's 0.

    If defects have been `named`, they need not be evident here.
    """
    planes = [plane for plane in planes if min(plane.shape) > 2 * _MARGIN]
    pixels = sum(int(np.count_nonzero(np.isfinite(plane))) for plane in planes)
    if not pixels:
        return _NONE
    everything = find_outliers(planes, curve, _FIRST_LOOK)
    calm = everything.select(everything.calm)
    usual = np.add(_noise_tails(everything, pixels, curve), _specimen_tails(everything, pixels))
    if not named and _most_evidence(calm, pixels * usual) < _EVIDENT:
        return _NONE
    mixture, evidence = _fit_mixture(calm, pixels, usual)
    likely = evidence > _LIKELY
    plain = likely & (HEIGHTS >= PLAIN)
    variance = np.sum(likely * HEIGHTS**2 * mixture.defects)
    evident = (evidence - _LIKELY)[likely].sum() > _EVIDENT and (variance > _NOTABLE or plain.any())
    if not (evident or named):
        return _NONE
    least = EDGES[0] if likely[HEIGHTS < TALL].any() else _FIRST_LOOK
    everything = find_outliers(planes, curve, least, named=True)
    mixture, evidence = _fit_mixture(everything, pixels, _noise_tails(everything, pixels, curve))
    mixture = mixture._replace(
        defects=tuple(np.where(evidence > _LIKELY, mixture.defects, 0).tolist())
    )
    sure = everything.select(mixture.defect_probability(everything) > 0.5)
    return OutlierStatistics(mixture, bool(evident), _may_be_light(planes, sure, curve, zero))


def _noise_tails(outliers: Outliers, pixels: int, curve: PixelNoise) -> NDArray[np.float64]:
    """The share of the pixels in each class that is put down to noise."""
    shares = noise_shares(_SLACK)
    # Where single photons stand out, each has a height of its own. Defects must stand apart.
    resolved = np.repeat(_RESOLVED, EDGES.size) * curve.variances[0] ** 0.5 < curve.photon
    sharp = np.bincount(outliers.kind, outliers.sharpness > 1, CLASSES) / pixels
    shares += resolved * np.where(HEIGHTS < TALL, 1, _PHOTON_TAIL * np.roll(sharp, 1))
    return shares


def _specimen_tails(outliers: Outliers, pixels: int) -> NDArray[np.float64]:
    """Texture makes some outliers that happen to be calm, and spots some that are sharp."""
    rough, blunt = (
        np.bincount(outliers.kind, which, CLASSES) / pixels
        for which in (~outliers.calm, outliers.sharpness < 1)
    )
    # Their number falls with their height, so the class below tells how many to expect.
    from_below = np.roll(_ROUGH_SPILL * rough + _SPOT_SPILL * blunt, 1)
    return np.where(HEIGHTS > _FIRST_LOOK, from_below, rough) + _SPOT_SPILL * (rough + blunt)


def _most_evidence(outliers: Outliers, expected: NDArray[np.float64]) -> float:
    """The log-likelihood ratio if none could be a spot: that of Poisson counts over `expected`."""
    counts = np.maximum(np.bincount(outliers.kind, minlength=CLASSES), expected)
    return float(np.sum(counts * np.log(counts / expected) - counts + expected))


def _fit_mixture(
    outliers: Outliers, pixels: int, noise: NDArray[np.float64]
) -> tuple[MixtureWeights, NDArray[np.float64]]:
    """The weights, and for each class the log-likelihood ratio of its having defects."""
    kind, sharpness = outliers.kind, outliers.sharpness
    mixture = MixtureWeights.fit(outliers, pixels, noise)
    only_spots = np.bincount(kind, minlength=CLASSES) / pixels
    for _ in range(10):
        total = noise[kind] * sharpness + only_spots[kind] + 1e-300
        only_spots *= np.bincount(kind, 1 / total, CLASSES) / pixels
    defects, spots = np.array(mixture)
    with_defects = (defects + noise)[kind] * sharpness + spots[kind]
    without = noise[kind] * sharpness + only_spots[kind]
    evidence = np.bincount(kind, np.log((with_defects + 1e-300) / (without + 1e-300)), CLASSES)
    return mixture, evidence - pixels * (defects + spots - only_spots)


def _may_be_light(planes: Sequence[Floats], sure: Outliers, curve: PixelNoise, zero: float) -> bool:
    """Single photons and undersampled spots gather on the specimen, and a lattice is regular."""
    shape = planes[0].shape
    alike = np.array([plane.shape == shape for plane in planes])
    sure, marks = sure.select(alike[sure.numbers]), np.zeros(shape, np.float32)
    np.add.at(marks, (sure.rows, sure.columns), np.float32(1))
    count, heights = sure.rows.size, sure.height
    if count == 0:
        return False
    flat = not curve.skew and _is_featureless(planes[0], marks, curve)
    crowded = count > _MOST_WITHOUT_SPECIMEN * marks.size * alike.sum()
    unlit = abs(np.median(curve.levels) - zero) < curve.typical_sigma / 2
    bright = np.mean(heights > 0) > 0.9
    if bright and flat and (crowded or unlit):
        return True
    # Where the noise is stronger, fewer of them would show.
    level = np.nan_to_num(planes[0], nan=0.0)
    sides = [-(-length // _SECTORS) for length in shape]
    area = block_sums(np.isfinite(planes[0]) * np.float32(1), *sides)
    level = block_sums(level, *sides) / np.maximum(area, 1)
    sigma = np.sqrt(curve.at(level))
    sizes = np.sort(np.abs(heights))
    lowest = sizes[sizes.size // 10] / sigma[area > 0].min()
    visible = area * (1 - np.searchsorted(sizes, lowest * sigma) / (sizes.size + 1))
    counts = block_sums(marks, *sides)
    gathering = np.average(level, weights=counts) > np.average(level, weights=area)
    if bright and gathering and _unevenness(counts, area) > _GATHERING**2:
        return True
    if min(_unevenness(counts, area), _unevenness(counts, visible)) > _UNEVEN**2:
        return True
    return is_lattice(marks)


def _is_featureless(plane: Floats, marks: Floats, curve: PixelNoise) -> bool:
    """Whether a plane is even but for its noise and the marked pixels."""
    plain = np.isfinite(plane) & (marks == 0)
    counts = block_sums(plain * np.float32(1), _BLOCK, _BLOCK)
    sums = block_sums(np.where(plain, plane, 0), _BLOCK, _BLOCK)
    full = counts > _BLOCK**2 / 2
    return not full.any() or bool(
        np.std(sums[full] / counts[full]) < _FEATURELESS * curve.typical_sigma / _BLOCK
    )


def _unevenness(counts: Floats, room: Floats) -> float:
    """The squared relative spread of the density, less what chance could give."""
    expected = (room * counts.sum() / room.sum())[room > 0]
    misfit = (np.square(counts[room > 0] - expected) / np.maximum(expected, 1)).sum()
    return float((misfit - expected.size - 4 * np.sqrt(2 * expected.size)) / counts.sum())
