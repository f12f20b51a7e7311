"""Whether an image has pickup: waves that are narrow in its spectrum, and not in the light.

Waves are taken from the periodogram one at a time, the strongest first, as in matching pursuit.
That assumes one frequency all over the plane, so pickup that drifts within a frame is missed.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.spectral.lattices import repeating_shifts
from napari_wlpgsr.spectral.peaks import (
    LENIENT,
    STRICT,
    find_peaks,
    log_power,
    periodogram,
    summits,
)

from .defects import MOST_PICKUPS
from .light import Origin, origin_of
from .pickup import Wave, fit_wave, remove_wave, weighted_detail
from .planes import FEWEST_PLANES, steady_plane

_SMALLEST_SIDE = 32
_DETAIL_SIDE = 9
_FIRST_LOOK = 256  # The side of the square that is searched first.
# Waves under this many sigmas are not worth a change to the result.
_WEAKEST = 0.05
# A wave with a phase for each row gives a whole column of the spectrum this many times its power.
_RIDGE = 3.0
_BESIDE_RIDGE = 4  # In frequencies. Uneven weights widen a ridge, so nearer ones tell nothing.
# Slower waves, in cycles per plane, cannot be told from the specimen.
_FEWEST_CYCLES = 3
# A wave under this share of one in the light may be a trace of it.
_TRACE = 0.1
# Pieces of a bent or broken pattern have periods within this share of each other.
_ALIKE = 0.06
# A harmonic's phase has a mean cosine of 1 over a lattice's shifts, but for their rounding.
_IN_STEP = 0.4


class Waves(NamedTuple):
    """The waves found in a plane, by their origin."""

    added: list[Wave]
    light: list[Wave]
    unknown: list[Wave]


def _find_waves(plane: Floats, zero: float) -> Waves:
    """Look for pickup in one plane, in which `zero` stands for the image's 0."""
    if min(plane.shape) < _SMALLEST_SIDE or not _middle_has_peak(plane):
        return Waves([], [], [])
    waves: list[Wave] = []
    patterns: list[Floats] = []
    rest = plane
    # A strong wave hides weak ones and has side peaks, so each is taken off before the next.
    while len(waves) < MOST_PICKUPS:
        new = next(
            (w for w in _candidate_waves(rest) if not _is_among(w, waves, plane.shape)), None
        )
        if new is None:
            break
        wave, pattern = fit_wave(rest, new)
        if _is_among(wave, waves, plane.shape):
            break
        waves, patterns, rest = [*waves, wave], [*patterns, pattern], rest - pattern
    for ridge in [other for other in waves if other.down is None]:
        # Peaks on a ridge are parts of one wave with an unsteady phase.
        parts = [n for n, other in enumerate(waves) if _is_among(other, [ridge], plane.shape)]
        if len(parts) > 1:
            rest = rest + sum(patterns[n] for n in parts)
            wave, pattern = fit_wave(rest, ridge)
            waves = [other for n, other in enumerate(waves) if n not in parts] + [wave]
            patterns = [drawn for n, drawn in enumerate(patterns) if n not in parts] + [pattern]
            rest = rest - pattern
    origins = [origin_of(p, rest, zero, w.side) for w, p in zip(waves, patterns, strict=True)]
    if Origin.DETECTOR in origins:
        shifts = repeating_shifts(rest)
        origins = [
            Origin.UNKNOWN if origin is Origin.DETECTOR and _is_harmonic(wave, shifts) else origin
            for wave, origin in zip(waves, origins, strict=True)
        ]
    judged = list(zip(waves, origins, strict=True))
    kinds = Origin.DETECTOR, Origin.LIGHT, Origin.UNKNOWN
    return Waves(*([wave for wave, origin in judged if origin is kind] for kind in kinds))


def find_pickup(frames: Floats, zero: float) -> tuple[list[Wave], bool]:
    """The pickup in the first of some planes and in their mean, and whether any is in doubt."""
    shape, (added, light, unknown) = frames.shape[1:], _find_waves(frames[0], zero)
    if len(frames) >= FEWEST_PLANES:
        steady = steady_plane(frames)
        for wave in added:
            remove_wave(steady, wave)
        more = _find_waves(steady, zero)
        added += [wave for wave in more.added if not _is_among(wave, added, shape)]
        light += more.light
        unknown = [wave for wave in unknown + more.unknown if not _is_among(wave, added, shape)]
    added = [wave for wave in added if not _is_related(wave, light, unknown, shape)]
    return added[:MOST_PICKUPS], bool(unknown) and not light


def _middle_has_peak(plane: Floats) -> bool:
    """Whether the middle of a large plane has a peak. Pickup is everywhere, so it would."""
    sides = np.minimum(plane.shape, _FIRST_LOOK)
    middle = plane[
        tuple(
            slice((n - side) // 2, (n + side) // 2)
            for n, side in zip(plane.shape, sides, strict=True)
        )
    ]
    if 2 * middle.size > plane.size or np.isnan(middle).mean() > 0.5:
        return True
    return bool(_candidate_waves(middle, LENIENT))


def _is_among(wave: Wave, others: list[Wave], shape: tuple[int, ...]) -> bool:
    """Whether one of `others` already holds this wave."""
    for other in others:
        for sign in (1, -1):
            along = _cycles(wave.along - sign * other.along) * shape[1]
            if other.down is None and along < 2:
                return True
            if wave.down is None or other.down is None:
                continue
            if max(along, _cycles(wave.down - sign * other.down) * shape[0]) < 2:
                return True
    return False


def _cycles(frequency: float) -> float:
    return abs(frequency - round(frequency))


def _is_harmonic(wave: Wave, shifts: Indices) -> bool:
    """Whether a wave is in step with itself at a specimen's repeating shifts."""
    if wave.down is None or not len(shifts):
        return False
    return bool(np.cos(2 * np.pi * (shifts @ [wave.down, wave.along])).mean() > _IN_STEP)


def _is_related(wave: Wave, light: list[Wave], unknown: list[Wave], shape: tuple[int, ...]) -> bool:
    """Whether it may be part of a pattern that is left: a piece, a harmonic, or a faint trace."""
    if any(wave.amplitude < _TRACE * other.amplitude for other in light):
        return True
    others = [other for other in light + unknown if other.amplitude > _TRACE * wave.amplitude]
    if any(abs(other.frequency / wave.frequency - 1) < _ALIKE for other in others):
        return True
    stronger = [(w.down or 0, w.along) for w in others if w.amplitude > wave.amplitude]
    pairs = itertools.product(stronger, stronger, (-1, 1, 2))
    sums = [Wave(a[0] + n * b[0], a[1] + n * b[1], 0) for a, b, n in pairs]
    return _is_among(wave, sums, shape)


def _candidate_waves(plane: Floats, false_alarms: float = STRICT) -> list[Wave]:
    """The peaks of the spectrum, strongest first, or else its ridges."""
    rows, columns = plane.shape
    detail = weighted_detail(plane, _DETAIL_SIDE)
    power, found = periodogram(detail.weighted), []
    # A wave of amplitude a, in sigmas of the detail, has a power of (a / 2)^2 times the weights.
    notable = (_WEAKEST / 2) ** 2 * detail.weights.sum()
    for row, column in summits(power, find_peaks(power, false_alarms)).tolist():
        down = (row + rows // 2) % rows - rows // 2
        passed = detail.passed(down / rows, column / columns)
        if math.hypot(down, column) >= _FEWEST_CYCLES and power[row, column] >= notable * passed**2:
            found.append(Wave(down / rows, column / columns, 0.0))
    return found or _ridges(power, columns)


def _ridges(power: Floats, columns: int) -> list[Wave]:
    """The column of the spectrum that stands out most from those on both sides, if any does."""
    logs, step = log_power(power).mean(0), _BESIDE_RIDGE
    wide = np.pad(logs, step, "reflect")
    excess = logs - np.maximum(wide[: -2 * step], wide[2 * step :])
    excess[: 2 * step] = excess[-2:] = 0
    best = int(excess.argmax())
    return [Wave(None, best / columns, 0.0)] if excess[best] > math.log(_RIDGE) else []
