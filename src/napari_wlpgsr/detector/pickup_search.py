"""Whether an image has pickup: waves that are narrow in its spectrum, and not in the light."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_sums

from .defects import MOST_PICKUPS
from .lattice import is_harmonic, repeating_shifts
from .light import Origin, origin_of
from .pickup import Wave, fitted, remove_wave, weighted_detail
from .planes import FEWEST_PLANES, steady_plane

_SMALLEST_SIDE = 32
_DETAIL_SIDE = 9
# A peak has this many times the power around it. Chance gives exp(-_PEAK) of the frequencies that.
_PEAK = 26.0
# The first look is at a square of this side, for peaks of this share of that power.
_FIRST_LOOK = 256
_FIRST_PEAK = 0.6
_AROUND = 4
_ALONG_RIDGE = 12
_ALONG_AXIS = 24
# A ridge through a peak is measured on few frequencies, and holds its leakage, so counts for less.
_RIDGE_SHARE = 0.7
_BLOCK = 16
# Against blocks of the spectrum, a peak shows at least this share of its prominence.
_ROUGH = 0.65
_MOST_CANDIDATES = 64
# Waves under this many sigmas are not worth a change to the result.
_WEAKEST = 0.05
# A wave with a phase for each row gives a whole column of the spectrum this many times its power.
_RIDGE = 3.0
# Slower waves, in cycles per plane, cannot be told from the specimen.
_FEWEST_CYCLES = 3
# A wave under this share of one in the light may be a trace of it.
_TRACE = 0.1
# Pieces of a bent or broken pattern have periods within this share of each other.
_ALIKE = 0.06
# The mean logarithm of a power lies this far under the logarithm of its mean.
_LOG_BIAS = np.euler_gamma


class Waves(NamedTuple):
    """The waves found in a plane, by their origin."""

    added: list[Wave]
    light: list[Wave]
    unknown: list[Wave]


def _find_waves(plane: Floats, zero: float) -> Waves:
    """Look for pickup in one plane, in which `zero` stands for the image's 0."""
    if min(plane.shape) < _SMALLEST_SIDE or not _worth_a_look(plane):
        return Waves([], [], [])
    waves: list[Wave] = []
    patterns: list[Floats] = []
    rest = plane
    # A strong wave hides weak ones and has side peaks, so each is taken off before the next.
    while len(waves) < MOST_PICKUPS:
        new = next((w for w in _candidates(rest) if not _is_among(w, waves, plane.shape)), None)
        if new is None:
            break
        wave, pattern = fitted(rest, new)
        if _is_among(wave, waves, plane.shape):
            break
        waves, patterns, rest = [*waves, wave], [*patterns, pattern], rest - pattern
    for ridge in [each for each in waves if each.down is None]:
        # Peaks on a ridge are parts of one wave with an unsteady phase.
        parts = [n for n, each in enumerate(waves) if _is_among(each, [ridge], plane.shape)]
        if len(parts) > 1:
            rest = rest + sum(patterns[n] for n in parts)
            wave, pattern = fitted(rest, ridge)
            waves = [each for n, each in enumerate(waves) if n not in parts] + [wave]
            patterns = [each for n, each in enumerate(patterns) if n not in parts] + [pattern]
            rest = rest - pattern
    origins = [origin_of(p, rest, zero, w.side) for w, p in zip(waves, patterns, strict=True)]
    if Origin.DETECTOR in origins:
        shifts = repeating_shifts(rest)
        origins = [
            Origin.UNKNOWN if origin is Origin.DETECTOR and is_harmonic(wave, shifts) else origin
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


def _worth_a_look(plane: Floats) -> bool:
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
    return bool(_candidates(middle, _PEAK * _FIRST_PEAK))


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


def _is_related(wave: Wave, light: list[Wave], unknown: list[Wave], shape: tuple[int, ...]) -> bool:
    """Whether it may be part of a pattern that is left: a piece, a harmonic, or a faint trace."""
    if any(wave.amplitude < _TRACE * other.amplitude for other in light):
        return True
    others = [each for each in light + unknown if each.amplitude > _TRACE * wave.amplitude]
    if any(abs(other.frequency / wave.frequency - 1) < _ALIKE for other in others):
        return True
    stronger = [(w.down or 0, w.along) for w in others if w.amplitude > wave.amplitude]
    pairs = itertools.product(stronger, stronger, (-1, 1, 2))
    sums = [Wave(a[0] + n * b[0], a[1] + n * b[1], 0) for a, b, n in pairs]
    return _is_among(wave, sums, shape)


def _candidates(plane: Floats, least: float = _PEAK) -> list[Wave]:
    """The peaks of the spectrum, strongest first, or else its ridges."""
    rows, columns = plane.shape
    detail = weighted_detail(plane, _DETAIL_SIDE)
    spectrum = np.fft.rfft2(detail.weighted, norm="ortho")
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    logs = np.log(power + np.float32(1e-12 * power.max() + 1e-30))
    count = np.multiply.outer(*(np.bincount(np.arange(n) // _BLOCK) for n in power.shape))
    usual = (block_sums(logs, _BLOCK, _BLOCK) / count + _LOG_BIAS).astype(np.float32)
    excess = logs - usual.repeat(_BLOCK, 0)[:rows].repeat(_BLOCK, 1)[:, : power.shape[1]]
    places = np.flatnonzero(excess > math.log(_ROUGH * least))
    # A wave of amplitude a, in sigmas of the detail, has a power of (a / 2)^2 times the weights.
    notable = (_WEAKEST / 2) ** 2 * detail.weights.sum()
    places = places[np.argsort(-excess.ravel()[places], kind="stable")[:_MOST_CANDIDATES]]
    found = []
    for row, column in zip(*np.unravel_index(places, power.shape), strict=True):
        down = (row + rows // 2) % rows - rows // 2
        passed = detail.passed(down / rows, column / columns)
        if math.hypot(down, column) < _FEWEST_CYCLES or power[row, column] < notable * passed**2:
            continue
        if _prominence(power, row, column, columns) > least:
            found.append(
                (power[row, column], Wave(float(down / rows), float(column / columns), 0.0))
            )
    return [wave for _, wave in sorted(found, reverse=True)] or _ridges(logs.mean(0), columns)


def _prominence(power: Floats, row: int, column: int, columns: int) -> float:
    """A power over that of the frequencies around it, and of any ridge through it."""
    steps = np.arange(-_ALONG_RIDGE, _ALONG_RIDGE + 1)
    down, along = row + steps[:, None], (column + steps) % columns
    mirrored = along >= power.shape[1]
    square = power[
        np.where(mirrored, -down, down) % len(power), np.where(mirrored, columns - along, along)
    ]
    centre = _ALONG_RIDGE
    if power[row, column] < square[centre - 1 : centre + 2, centre - 1 : centre + 2].max():
        return 0.0
    # Uneven weights widen a peak, so its nearest frequencies tell nothing.
    far = np.abs(steps) > _AROUND
    ridges = np.sort([square[centre, far], square[far, centre]])[:, far.sum() // 2]
    around = np.sort(square[far | far[:, None]])
    around = max(around[around.size // 2] / math.log(2), ridges.max() * _RIDGE_SHARE)
    # Stripes make a ridge along an axis, whose chance peaks are no waves.
    wide = np.arange(-_ALONG_AXIS, _ALONG_AXIS + 1)
    for distance, line in (
        (column, power[(row + wide) % len(power), column]),
        (
            min(row, len(power) - row),
            power[row, np.minimum((column + wide) % columns, -(column + wide) % columns)],
        ),
    ):
        if distance <= _AROUND:
            around = max(around, np.sort(line)[_ALONG_AXIS] / math.log(2))
    return float(power[row, column] / max(around, 1e-30))


def _ridges(logs: Floats, columns: int) -> list[Wave]:
    """The columns of the spectrum that stand out from those on both sides."""
    wide = np.pad(logs, _AROUND, "reflect")
    excess = logs - np.maximum(wide[: -2 * _AROUND], wide[2 * _AROUND :])
    excess[: 2 * _AROUND] = excess[-2:] = 0
    best = int(excess.argmax())
    return [Wave(None, best / columns, 0.0)] if excess[best] > math.log(_RIDGE) else []
