"""Measures the offset of each row. Columns are the rows of the transpose.

A plane is averaged into narrow upright strips. An offset is what all the strips share; the
specimen is what they do not. It is a Wiener estimate in each octave of an undecimated (a trous)
wavelet transform, so that coarse offsets are read where the plane is empty. It assumes one offset
for a whole row, and cannot tell the coarsest ones from shading.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.allocation import contiguous
from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.spectral.peaks import STRICT, find_peaks, power_of

from .defects import Stripes
from .planes import FEWEST_PLANES, dilate, windows
from .shot_noise import row_variances, without_light

STRIP = 8
OCTAVES = 9
FEWEST_ROWS = 24
FEWEST_STRIPS = 4
# A line that stands this many of the offsets' sigmas out may be a fibre.
_FIBRE = 4.5
_FIBRE_WIDTHS = (0.8, 1.6, 3.2)
# A cell's scatter is averaged over this many of its octave's steps.
_SCATTER_ROWS = 5
# The specimen is taken to be alike over this many of an octave's steps along a row.
_SPECIMEN_REACH = 4
# From this octave on, the specimen obscures the offsets more than the noise does.
_COARSE = 3
# What the strips share beyond this many times the offsets' power counts as error, as many times.
_PLAUSIBLE = 4.0
_LARGEST = 1e9
# In a recording, this many of the coarsest cosines are compared with this many planes each way.
_SLOW_WAVES = 4
_STEADY_PLANES = 7


class Strips(NamedTuple):
    """Planes as (planes, rows, strips). `known` is 1 in cells with data, and else 0."""

    means: Floats
    known: Floats
    unlit: Floats | None = None
    """The means less the light, as the shot noise shows it."""


def as_strips(planes: Floats) -> Strips:
    """Average each row of each plane over `STRIP` columns at a time."""
    count = planes.shape[-1] // STRIP
    cells = planes[..., : count * STRIP].reshape(*planes.shape[:-1], count, STRIP)
    means = np.einsum("...k->...", cells) / np.float32(STRIP)
    known = np.isfinite(means)
    if not known.all():
        # Each gap takes the nearest value above or below it, which adds no step to its strip.
        rows = np.arange(means.shape[-2])[:, None]
        above = np.maximum.accumulate(np.where(known, rows, 0), -2)
        source = np.maximum(above, known.argmax(-2)[..., None, :])
        means = np.nan_to_num(np.take_along_axis(means, source, -2))
    return Strips(np.ascontiguousarray(means), known.astype(np.float32))


@functools.lru_cache(4 * OCTAVES)
def _mirrored(length: int, reach: int) -> Indices:
    return np.pad(np.arange(length), reach, "symmetric")


def octaves(means: Floats) -> Iterator[Floats]:
    """Bands of vertical frequency, finest first. With the coarsest rest, they add up to `means`."""
    length = means.shape[-2]
    for octave in range(OCTAVES):
        reach = 2**octave
        if reach >= length:
            return
        wide = means.take(_mirrored(length, reach), -2)
        smooth = wide[..., : -2 * reach, :] + wide[..., 2 * reach :, :]
        smooth *= 0.5
        smooth += means
        smooth *= 0.5
        yield means - smooth
        means = smooth


def _white_powers() -> list[float]:
    impulse = np.zeros((4 * 2**OCTAVES + 1, 1), np.float32)
    impulse[2 * 2**OCTAVES] = 1
    return [float(np.square(band).sum()) for band in octaves(impulse)]


WHITE_POWERS = _white_powers()
"""The variance that each octave gets from white offsets of unit variance."""


def _local_mean(values: Floats, octave: int) -> Floats:
    """The mean over a few of the octave's steps, and over three strips."""
    from .kernels import running_mean

    rows = _mirrored(values.shape[1], max(4, _SCATTER_ROWS * 2**octave // 2))
    sums, means = np.empty((rows.size + 1, values.shape[2] + 2)), np.empty(values.shape, np.float32)
    sums[0] = 0
    running_mean(contiguous(values), rows, sums, means)
    return means


def _weights(squares: Floats, known: Floats, octave: int) -> Floats:
    """The inverse of the local mean of `squares`."""
    if known.min() > 0:
        variance = _local_mean(squares, octave)
    else:
        share = np.maximum(_local_mean(known, octave), 1e-3)
        variance = _local_mean(squares * known, octave) / share * known
    usable = variance > 0
    some = (variance.ravel() if usable.all() else variance[usable])[::7]
    floor = np.partition(some, some.size // 10)[some.size // 10] if some.size else np.float32(1)
    return usable / np.maximum(variance, max(floor, np.float32(1e-12)), out=variance)


def cell_weights(band: Floats, known: Floats, octave: int) -> Floats:
    """Each cell's inverse variance, by its differences from the next strips."""
    # The planes are taken as one line, which is quicker, and then the ends of their rows mended.
    steps, squares = np.square(np.diff(band.ravel())), np.empty(band.shape, np.float32)
    np.add(steps[1:], steps[:-1], out=squares.ravel()[1:-1])
    squares[..., [0, -1]] = 2 * np.square(band[..., [0, -1]] - band[..., [1, -2]])
    squares /= 4
    return _weights(squares, known, octave)


def weighted_rows(band: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each row's weighted mean, and its sum of weights."""
    total = np.einsum("...k->...", weights) + np.float32(1e-30)
    return np.einsum("...k,...k->...", weights, band) / total, total


def _measure_octave(band: Floats, known: Floats, octave: int) -> tuple[Floats, Floats]:
    """What the strips share in one octave, and its variance were their errors independent."""
    shared, precision = weighted_rows(band, cell_weights(band, known, octave))
    if octave >= _COARSE - 1:  # Coarse structure differs little from one strip to the next.
        misfit = np.square(band - shared[..., None])
        shared, precision = weighted_rows(band, _weights(misfit, known, octave))
    return shared, 1 / precision.astype(np.float64)


def _wiener_offsets(strips: Strips, sigmas: Sequence[float]) -> Floats:
    """What the strips share, with each octave shrunk as far as the specimen obscures it."""
    found = np.zeros(strips.means.shape[:-1], np.float32)
    unlit = [] if strips.unlit is None else list(octaves(strips.unlit))
    for octave, band in enumerate(octaves(strips.means)):
        power = sigmas[min(octave, len(sigmas) - 1)] ** 2 * WHITE_POWERS[octave]
        shared, error = _measure_octave(band, strips.known, octave)
        if octave == 0:
            white = error / WHITE_POWERS[0]
        # Noise is new in each strip, but the specimen is alike in several.
        specimen = np.maximum(error - white * WHITE_POWERS[octave], 0)
        alike = max(_SPECIMEN_REACH * 2**octave / STRIP, 1)
        measures = [(shared, error + (alike - 1) * specimen)]
        if unlit and octave >= _COARSE:
            measures.append(_measure_octave(unlit[octave], strips.known, octave))
        total, precision = np.zeros(found.shape), np.full(found.shape, 1 / (power + 1e-300))
        for shared, error in measures:
            weight = 1 / (error + _shading_error(shared, power + error, octave))
            total, precision = total + weight * shared, precision + weight
        found += total / precision
    return found


def _shading_error(shared: Floats, expected: Floats, octave: int) -> Floats | float:
    """More error for shading and layers, which are shared too, but by more than offsets are."""
    if octave < _COARSE:
        return 0.0
    nearby = _local_mean(np.square(shared)[..., None], octave)[..., 0]
    return _PLAUSIBLE * np.maximum(nearby - _PLAUSIBLE * expected, 0)


def fibre_rows(profiles: Floats, sigma: float) -> NDArray[np.bool_]:
    """The rows of lines that are too strong for offsets with this sigma."""
    found = dilate(np.abs(profiles) > _FIBRE * sigma, 1)
    for width in _FIBRE_WIDTHS:
        reach = int(3 * width)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        matched = np.einsum("...t,t->...", windows(profiles, reach, "constant"), taps)
        strong = np.abs(matched) > _FIBRE * sigma * np.linalg.norm(taps)
        # A narrow line shows through wider filters too, but only its own rows are its.
        alone = np.einsum("...t,t->...", windows(profiles * ~found, reach, "constant"), taps)
        found |= dilate(strong & (np.abs(alone) > 0.3 * np.abs(matched)), round(width + 0.5))
    return found


def estimate_offsets(strips: Strips, sigmas: Sequence[float]) -> Floats:
    """The likeliest offset of each row, as (planes, rows), without fibres and regular patterns."""
    found, means, sigma = _wiener_offsets(strips, sigmas), strips.means, max(sigmas)
    fibres, peaks = (
        np.zeros(found.shape, bool),
        np.zeros((len(found), found.shape[1] // 2 + 1), bool),
    )
    for rounds_left in (2, 1, 0):
        spectrum = np.fft.rfft(found, norm="ortho")
        peaks |= dilate(find_peaks(power_of(spectrum), STRICT * len(found), sigma**2), 2)
        specimen = np.fft.irfft(spectrum * peaks, found.shape[1], norm="ortho")
        fibres |= fibre_rows(found - specimen, sigma)
        specimen[fibres] = found[fibres]
        planes = specimen.any(axis=-1)
        if not (rounds_left and planes.any()):
            break
        # Its coarse octaves have spread into the rows around it, so measure again without it.
        means = means - specimen[..., None]
        unlit = None if strips.unlit is None else strips.unlit[planes]
        found[planes] = _wiener_offsets(Strips(means[planes], strips.known[planes], unlit), sigmas)
    return found - specimen


def mean_plane(strips: Strips) -> Strips:
    """The mean of the planes, as one plane."""
    count = strips.known.sum(0, keepdims=True)
    means = (strips.means * strips.known).sum(0, keepdims=True) / np.maximum(count, 1)
    return Strips(np.where(count > 0, means, strips.means[:1]), np.minimum(count, 1))


def _slow_changes(changes: Strips, fine: Floats, sigma: float) -> Floats:
    """The offsets' coarsest part in each plane, which a single plane cannot show.

    The specimen's brightness changes steadily, or else by more than offsets of this sigma would.
    """
    rest, rows = changes.means - fine[..., None], changes.means.shape[1]
    weights = changes.known / np.maximum(np.square(rest).mean((0, 1)), 1e-12)
    waves = np.cos(np.pi * np.arange(_SLOW_WAVES)[:, None] * (np.arange(rows) + 0.5) / rows)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    sizes = np.einsum("pr,wr->wp", weighted_rows(rest, weights)[0], waves)
    sizes -= np.median(windows(sizes, _STEADY_PLANES, "reflect"), -1)
    expected = sigma**2 - np.square(np.einsum("pr,wr->wp", fine, waves)).mean(1, keepdims=True)
    share = (expected / (np.square(sizes).mean(1, keepdims=True) + 1e-30)).clip(0, 1)
    return np.einsum("wp,wr->pr", (share * sizes).clip(-3 * sigma, 3 * sigma), waves)


def _add_unlit_means(strips: Strips, planes: Floats) -> Strips:
    """Add what the planes' shot noise shows. `strips` is of each plane, or of their mean."""
    variances = row_variances(planes, STRIP)
    if len(strips.means) < len(planes):
        known = np.isfinite(variances)
        count = np.where(known.any(0), known.sum(0), np.nan)
        variances = variances.sum(0, where=known, keepdims=True) / count
    return strips._replace(unlit=without_light(strips.means, variances))


def remove_stripes(planes: Floats, stripes: Stripes, unit: float = 1.0) -> Floats:
    """Subtract each row's offset from (planes, rows, columns), and return those. 1 is `unit`."""
    found = _row_offsets(planes, stripes, unit)
    planes -= found[..., None]
    return found


def _row_offsets(planes: Floats, stripes: Stripes, unit: float) -> Floats:
    count, rows, columns = planes.shape
    if rows < FEWEST_ROWS or columns < FEWEST_STRIPS * STRIP:
        return np.zeros((count, rows), np.float32)
    strips, sigmas = as_strips(planes), np.divide(stripes.sigmas, unit).clip(0, _LARGEST)
    fixed = stripes.fixed_share
    if count < FEWEST_PLANES or fixed is None:
        return estimate_offsets(_add_unlit_means(strips, planes), sigmas.tolist())
    # What stays from plane to plane is measured once, and no longer obscures what changes.
    mean = _add_unlit_means(mean_plane(strips), planes)
    found = estimate_offsets(mean, (sigmas * (fixed + (1 - fixed) / count) ** 0.5).tolist())
    if fixed < 1:
        changes = Strips(strips.means - mean.means, strips.known)
        new = (sigmas * (1 - fixed) ** 0.5).tolist()
        fine = estimate_offsets(changes, new)
        found = found + fine + _slow_changes(changes, fine, new[-1])
    return found
