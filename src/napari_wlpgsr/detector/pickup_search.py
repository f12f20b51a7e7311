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
    tukey_window,
)

from .defects import MOST_PICKUPS
from .light import Origin, origin_of
from .pickup import Wave, fit_wave, prominence, remove_wave, weighted_detail
from .planes import FEWEST_PLANES, PLANES_JUDGED, steady_plane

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
# Pieces of a bent or broken pattern have periods within this share of each other.
_ALIKE = 0.06
# A harmonic's phase has a mean cosine of 1 over a lattice's shifts, but for their rounding.
_IN_STEP = 0.4
# Pickup has one frequency, so it stands this many times above those around it, in amplitude.
# A specimen's own peaks are broad, and subtracting one would draw it where the field is empty.
_PROMINENT = 2.0


class Waves(NamedTuple):
    """The waves found in a plane, by their origin."""

    added: list[Wave]
    light: list[Wave]
    unknown: list[Wave]


def find_pickup(frames: Floats, zero: float, proved: list[Wave]) -> tuple[list[Wave], bool]:
    """The pickup in some planes and in their mean, and whether any is in doubt.

    `zero` stands for the image's 0. The detector's other colours have the `proved` pickup.
    """
    shape, (added, light, unknown) = frames.shape[1:], _judge_waves(frames, zero)
    if len(frames) >= FEWEST_PLANES:
        steady = steady_plane(frames)
        for wave in added:
            remove_wave(steady, wave)
        more = _judge_waves(steady[None], zero)
        new = [wave for wave in more.added if not _is_among(wave, added, shape)]
        added += [wave for wave in new if _is_in_most(wave, steady, frames)]
        light, unknown = light + more.light, unknown + more.unknown
    for wave in unknown:
        if _is_among(wave, proved, shape) and not _is_among(wave, added, shape):
            added.append(wave)
    unknown = [wave for wave in unknown if not _is_among(wave, added, shape)]
    added = [wave for wave in added if not _is_related(wave, light + unknown, shape)]
    return added[:MOST_PICKUPS], bool(unknown) and not light


def _judge_waves(frames: Floats, zero: float) -> Waves:
    """Find the waves of the first frame. Where that leaves their origin open, ask more frames."""
    waves, patterns, rest = _extract_waves(frames[0])
    origins = [_origin(w, p, rest, zero) for w, p in zip(waves, patterns, strict=True)]
    if Origin.UNKNOWN in origins and len(frames) > 1:
        rests = frames[:PLANES_JUDGED].copy()
        for number, wave in enumerate(waves):
            patterns[number] = np.vstack([remove_wave(plane, wave) for plane in rests])
        origins = [
            _origin(wave, pattern, np.vstack(list(rests)), zero)
            if origin is Origin.UNKNOWN
            else origin
            for wave, pattern, origin in zip(waves, patterns, origins, strict=True)
        ]
    if Origin.DETECTOR in origins:
        added = [
            p[: len(rest)] for p, o in zip(patterns, origins, strict=True) if o is Origin.DETECTOR
        ]
        shifts = repeating_shifts(frames[0] - sum(added))
        origins = [
            Origin.UNKNOWN if origin is Origin.DETECTOR and _is_harmonic(wave, shifts) else origin
            for wave, origin in zip(waves, origins, strict=True)
        ]
    judged = list(zip(waves, origins, strict=True))
    return Waves(*([wave for wave, origin in judged if origin is kind] for kind in Origin))


def _origin(wave: Wave, pattern: Floats, rest: Floats, zero: float) -> Origin:
    return origin_of(pattern, rest, zero, wave.side, by_row=wave.down is None)


def _is_in_most(wave: Wave, steady: Floats, frames: Floats) -> bool:
    """Whether most frames have a wave of their mean, which one frame's pattern would also give."""
    pattern = fit_wave(steady, wave)[1]
    detail = weighted_detail(steady - pattern, wave.side)
    own, *others = ((detail.of(plane).weighted * pattern).sum() for plane in (pattern, *frames))
    return bool(np.median(others) > own / 2)


def _extract_waves(plane: Floats) -> tuple[list[Wave], list[Floats], Floats]:
    """The narrow waves of a plane, their values at each pixel, and the plane without them."""
    waves: list[Wave] = []
    patterns: list[Floats] = []
    if min(plane.shape) < _SMALLEST_SIDE or not _middle_has_peak(plane):
        return waves, patterns, plane
    candidates, tried = _candidate_waves(plane), waves.copy()
    while candidates and len(tried) < MOST_PICKUPS:
        candidate = candidates.pop(0)
        if _is_among(candidate, tried, plane.shape):
            continue
        wave, pattern = fit_wave(plane, candidate)
        tried.append(wave)
        if prominence(pattern, plane - pattern, wave) > _PROMINENT:
            waves, patterns, plane = [*waves, wave], [*patterns, pattern], plane - pattern
            # A strong wave hides weak ones and has side peaks, so look again without it.
            candidates = _candidate_waves(plane)
    return waves, patterns, plane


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
    in_step = np.cos(2 * np.pi * (shifts @ [wave.down, wave.along])).mean()
    # Two alike cells make one shift, at which any wave may be in step by chance.
    return bool(in_step > max(_IN_STEP, 2 / math.sqrt(len(shifts))))


def _is_related(wave: Wave, others: list[Wave], shape: tuple[int, ...]) -> bool:
    """Whether it may be part of a pattern that is left: a piece or a harmonic."""
    if any(abs(other.frequency / wave.frequency - 1) < _ALIKE for other in others):
        return True
    stronger = [(w.down or 0, w.along) for w in others if w.amplitude > wave.amplitude]
    pairs = itertools.product(stronger, stronger, (-1, 1, 2))
    sums = [Wave(a[0] + n * b[0], a[1] + n * b[1], 0) for a, b, n in pairs]
    return _is_among(wave, sums, shape)


def _candidate_waves(plane: Floats, false_alarms: float = STRICT) -> list[Wave]:
    """The peaks of the spectrum, strongest first, and then its ridges."""
    rows, columns = plane.shape
    detail = weighted_detail(plane, _DETAIL_SIDE)
    # Unless the borders fade, a wave leaks along the spectrum's axes and lifts its own background.
    window = np.outer(*(tukey_window(side, _DETAIL_SIDE * 2) for side in plane.shape))
    power, found = periodogram(detail.weighted * window), []
    # A wave of amplitude a, in sigmas of the detail, has a power of (a / 2)^2 times the weights.
    notable = (_WEAKEST / 2) ** 2 * detail.weights.sum()
    for row, column in summits(power, find_peaks(power, false_alarms)).tolist():
        down = (row + rows // 2) % rows - rows // 2
        passed = detail.passed(down / rows, column / columns)
        if math.hypot(down, column) >= _FEWEST_CYCLES and power[row, column] >= notable * passed**2:
            found.append(Wave(down / rows, column / columns, 0.0))
    # Peaks elsewhere would be those of a bent pattern, whose spread can look like a ridge.
    ridges = _ridges(power, columns)
    return found + ridges * all(_is_among(wave, ridges, plane.shape) for wave in found)


def _ridges(power: Floats, columns: int) -> list[Wave]:
    """The column of the spectrum that stands out most from those on both sides, if any does."""
    logs, step = log_power(power).mean(0), _BESIDE_RIDGE
    wide = np.pad(logs, step, "reflect")
    excess = logs - np.maximum(wide[: -2 * step], wide[2 * step :])
    excess[: 2 * step] = excess[-2:] = 0
    best = int(excess.argmax())
    return [Wave(None, best / columns, 0.0)] if excess[best] > math.log(_RIDGE) else []
