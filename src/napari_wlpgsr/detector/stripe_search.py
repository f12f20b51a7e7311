"""Whether an image has row offsets, and how strong they are.

Their variance is the covariance of distant parts of the same rows, in each octave. It assumes a
specimen that differs along a row, so layers and fibres that span the field are left in doubt.
"""

import itertools
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.spectral.lattices import profile_repeats
from napari_wlpgsr.spectral.peaks import LENIENT, find_peaks, power_of, tukey_window

from .light import Origin, origin_of
from .planes import FEWEST_PLANES, MEDIAN_SQUARE, PLANES_JUDGED, dilate, steady_plane
from .stripes import (
    FEWEST_ROWS,
    FEWEST_STRIPS,
    STRIP,
    WHITE_POWERS,
    Strips,
    as_strips,
    cell_weights,
    fibre_rows,
    mean_plane,
    octaves,
    weighted_rows,
)

# In standard errors of the covariance between distant parts of the rows.
_SIGNIFICANT = 5.0
_FIRST_LOOK = 1.4
_ROUGH_ROWS = 16
_PARTS = 4
_MEASURED_OCTAVES = 4
# An octave's sigma may be at most this many times that of the next finer one.
_STEEPEST = 2.0
# Without proof that they are added, still lines are left if they look this much like tracks.
_SUSPECT = 2.0
# Unless they are proved to be added, lines stronger than this many noise sigmas are left.
_STRONGEST = 3.0
# Offsets under this many noise sigmas are not worth a change to the result.
_WEAKEST = 0.04
_PEAK_REACH = 5  # The frequencies on each side of a peak that hold its leakage.


class Lines(NamedTuple):
    """Row offsets in the planes' units. They are `doubtful` if they may be the specimen."""

    sigmas: tuple[float, ...]
    fixed_share: float | None = None
    doubtful: bool = False


class _Covariance(NamedTuple):
    """What distant parts of the rows share in one octave."""

    variance: float
    """That of white offsets with as much power."""
    error: float
    profiles: Floats

    @property
    def significant(self) -> bool:
        return self.variance > _SIGNIFICANT * self.error


def find_stripes(planes: Floats, noise: float, zero: float) -> Lines | None:
    """Look for row offsets in (planes, rows, columns), whose noise has the sigma `noise`."""
    count, rows, columns = planes.shape
    if rows < FEWEST_ROWS or columns < FEWEST_STRIPS * STRIP:
        return None
    if count < FEWEST_PLANES:
        return _test_offsets(as_strips(planes[:1]), planes[0], noise, zero)
    strips = as_strips(planes)
    mean = mean_plane(strips)
    changes = (strips.means - mean.means)[:PLANES_JUDGED] * (count / (count - 1)) ** 0.5
    changing = _test_offsets(Strips(changes, strips.known[:PLANES_JUDGED]), planes[0], noise, zero)
    new = changing.sigmas[0] ** 2 if changing else 0.0
    fixed = _test_offsets(mean, planes, noise, zero, 2 * new / count)
    sure = [lines for lines in (changing, fixed) if lines and not lines.doubtful]
    if not sure:
        return changing or fixed
    variances = np.square([lines.sigmas for lines in sure]).sum(0)
    share = sure[-1].sigmas[0] ** 2 / variances[0] if sure[-1] is fixed else 0.0
    return Lines(tuple(np.sqrt(variances).tolist()), float(share))


def _test_offsets(
    strips: Strips, planes: Floats, noise: float, zero: float, explained: float = 0.0
) -> Lines | None:
    """Judge `strips`, whose first plane is made from `planes`. A variance may be `explained`."""
    if not _halves_correlate(strips):
        return None
    bands = itertools.islice(octaves(strips.means), _MEASURED_OCTAVES)
    measured = (_measure_covariance(band, strips.known, n) for n, band in enumerate(bands))
    finest = next(measured)
    if not finest.significant or finest.variance < explained + (_WEAKEST * noise) ** 2:
        return None
    coarser = list(measured)
    if coarser[0].variance < coarser[0].error:
        return None  # Offsets reach every octave. The flanks of a fine pattern do not.
    plane = planes if planes.ndim == 2 else steady_plane(planes)
    origin = _origin(finest.profiles + coarser[0].profiles, plane, zero, 1)
    if origin is Origin.LIGHT:
        return None
    sigmas = [finest.variance**0.5]
    for octave, covariance in enumerate(coarser, 1):
        least = max(covariance.variance - 2 * covariance.error, 0) ** 0.5
        # Bands can be wider than a row, but so can shadows and layers. They need their own proof.
        banded = (
            least > sigmas[-1]
            and _origin(covariance.profiles, plane, zero, octave) is Origin.DETECTOR
        )
        sigmas.append(min(least, _STEEPEST * sigmas[-1]) if banded else sigmas[-1])
    unproved = origin is Origin.UNKNOWN
    doubtful = (
        _looks_like_tracks(finest, coarser, unproved=unproved)
        or (unproved and sigmas[0] > _STRONGEST * noise)
        or profile_repeats((finest.profiles + coarser[0].profiles)[0])
    )
    return Lines(tuple(sigmas), doubtful=doubtful)


def _looks_like_tracks(finest: _Covariance, coarser: list[_Covariance], *, unproved: bool) -> bool:
    """Offsets are white, and as often dark as bright. Tracks are blurred, and mostly bright."""
    # Each error is scaled to what it would be, were the octave as strong as the finest.
    excess = [(c.variance / finest.variance - 1) * max(c.variance, 0) / c.error for c in coarser]
    # The coarsest octave is left out, since any specimen has some share in it.
    blur = sum(excess[:2]) / 2**0.5
    profiles = np.sum([each.profiles for each in coarser], 0)
    scores = (profiles - profiles.mean()) / (profiles.std() or 1.0)
    skew = np.mean(scores**3) / np.sqrt(3 * 6 / scores.size)  # Every third row is independent.
    if len(profiles) > 1:  # Bands that are new in each frame are common, and as blurred as tracks.
        return bool(min(blur, abs(skew)) > _SUSPECT)
    return bool(max(blur, (blur + skew) / 2**0.5) > (_SUSPECT if unproved else _SIGNIFICANT))


def _halves_correlate(strips: Strips) -> bool:
    """Whether the two halves of the rows agree at all in their finest detail."""
    band = np.diff(strips.means, 2, axis=-2)
    # Its size down each strip, a few rows at a time, gives rough weights.
    rows = band.shape[-2] // _ROUGH_ROWS * _ROUGH_ROWS
    blocks = band[:, :rows].reshape(len(band), -1, _ROUGH_ROWS, band.shape[-1])
    power = np.einsum("pbrs,pbrs->pbs", blocks, blocks)
    sizes = np.sort(power[power > 0])
    if sizes.size == 0:
        return False
    weights = (power > 0) / np.maximum(power, sizes[sizes.size // 2])
    half = band.shape[-1] // 2
    left, right = (
        np.einsum("pbrs,pbs->pbr", blocks[..., part], weights[..., part])
        for part in (slice(half), slice(half, None))
    )
    products = np.tanh(left / (left.std() + 1e-30)) * np.tanh(right / (right.std() + 1e-30))
    return bool(products.sum() > _FIRST_LOOK * np.sqrt(2 * np.square(products).sum()))


def _origin(profiles: Floats, plane: Floats, zero: float, octave: int) -> Origin:
    pattern = np.broadcast_to(profiles[0, :, None], plane.shape)
    return origin_of(pattern, plane - pattern, zero, 2 ** (octave + 2) + 1, by_row=True)


def _measure_covariance(band: Floats, known: Floats, octave: int) -> _Covariance:
    weights = cell_weights(band, known, octave)
    edges = np.linspace(0, band.shape[-1], _PARTS + 1).astype(int)
    parts = [weighted_rows(band[..., a:b], weights[..., a:b]) for a, b in itertools.pairwise(edges)]
    means, totals = np.array(parts).swapaxes(0, 1)
    means = _without_peaks(means, totals)
    total = totals.sum(0)
    profiles = (means * totals).sum(0) / total
    # A row counts by the products of its parts, so that noise adds nothing and one part no more.
    pairs = list(itertools.combinations(range(_PARTS), 2))
    shares = totals / total
    products = sum(shares[a] * shares[b] * means[a] * means[b] for a, b in pairs)
    counted = np.asarray(sum(shares[a] * shares[b] for a, b in pairs))
    usable = counted > 0.05
    if usable.sum() < FEWEST_ROWS:
        return _Covariance(0.0, np.inf, profiles)
    chance = 1 / total[usable]
    typical = max(float(np.median(np.square(profiles[usable]))) / MEDIAN_SQUARE, 1e-30)
    scores = np.zeros_like(profiles)
    scores[usable] = profiles[usable] / np.sqrt(np.maximum(typical, chance))
    fibres = fibre_rows(scores, 1.0) if octave == 0 else np.abs(scores) > 4
    plain = usable & ~fibres
    if plain.sum() < FEWEST_ROWS:
        return _Covariance(0.0, np.inf, profiles)
    weight = counted[plain] / np.square(np.maximum(typical, 1 / total[plain]).astype(np.float64))
    variance = np.average(np.asarray(products)[plain] / counted[plain], weights=weight)
    # Were nothing shared, each product would scatter as its two parts do.
    gaps = (shares[a] * shares[b] * (means[a] - means[b]) ** 2 for a, b in pairs)
    squares = sum(np.square(gap, dtype=np.float64) for gap in gaps)
    scatter = np.square(weight / counted[plain]) * np.asarray(squares)[plain] / 12
    error = np.sqrt(2 ** (octave + 1) * scatter.sum()) / weight.sum()
    if octave:
        error = np.hypot(error, variance * np.sqrt(2 ** (octave + 2) / plain.sum()))
    power = WHITE_POWERS[octave]
    return _Covariance(float(variance / power), float(error / power), profiles * plain)


def _without_peaks(means: Floats, totals: Floats) -> Floats:
    """The parts' profiles, less the regular patterns that they share."""
    spectra = np.fft.rfft(means)
    shares = totals.mean(-1, keepdims=True)
    power = power_of((spectra * (shares / shares.sum(0))).sum(0)).mean(0)
    peaks = find_peaks(power, LENIENT)
    if not peaks.any():
        return means
    # A strong peak leaks into all frequencies, unless the profile's ends are faded.
    length = means.shape[-1]
    fade, wide = tukey_window(length, length / 4), dilate(peaks, _PEAK_REACH)
    kept = np.mean(fade**2) * max(1 - wide.mean(), 0.5)
    return (np.fft.irfft(np.fft.rfft(means * fade) * ~wide, length) / kept**0.5).astype(np.float32)
