"""Finds the defects of one channel in a sample of its planes."""

from collections.abc import Sequence

import numpy as np

from .defects import BadPixels, Defects, Pickup, Stripes
from .evidence import Evidence
from .fixed_pixels import NO_PIXELS, find_fixed_pixels, remove_fixed_pixels
from .outlier_search import OutlierStatistics, count_outliers
from .outliers import EDGES, PLAIN, TALL, remove_outliers
from .pickup import Wave, remove_wave
from .pickup_search import find_pickup
from .pixel_noise import PixelNoise
from .planes import FEWEST_PLANES
from .stripe_search import Lines, find_stripes
from .stripes import remove_stripes

STRONG = 0.5
"""Patterns of over this many noise sigmas hide outliers, which are then looked for again."""
_SMALLEST_SIDE = 16

_SPECKS = "specks, which may be photons or small spots"
_PATTERN = "a regular pattern, which may be in the specimen"
_LINES = "lines along the {}s, which may be in the specimen"


def find_defects(evidence: Evidence, proved: Sequence[Pickup] = ()) -> Defects:
    """Name the defects, given the pickup `proved` in other colours. The evidence is not changed."""
    curve = PixelNoise.of(evidence.frames)
    if curve is None or min(evidence.frames.shape[1:]) < _SMALLEST_SIDE:
        return Defects()
    frames, zero, unit = evidence.frames.copy(), evidence.zero, evidence.scale.unit
    pixels, left = _find_bad_pixels(evidence.with_frames(frames), curve)
    unspeckled = frames.copy()
    waves, in_doubt = find_pickup(frames, zero, [Wave(p.down, p.along, 0.0) for p in proved])
    left += [_PATTERN] * in_doubt
    for plane in frames:
        for wave in waves:
            remove_wave(plane, wave)
    noise = ((waves and PixelNoise.of(frames)) or curve).typical_sigma
    lines: dict[str, Lines] = {}
    for name, view in (("row", frames), ("column", frames.swapaxes(1, 2))):
        found = find_stripes(view, noise, zero)
        if found and found.doubtful:
            left.append(_LINES.format(name))
        elif found:
            lines[name] = found
            if found.sigmas[0] > STRONG * noise / 4:
                remove_stripes(view, _named_stripes(found, 1.0, noise))
                noise = (PixelNoise.of(frames) or curve).typical_sigma
    sizes = [wave.amplitude for wave in waves] + [way.sigmas[0] for way in lines.values()]
    if max(sizes, default=0) > STRONG * noise:
        bare = evidence.with_frames(evidence.frames + (frames - unspeckled), alone=True)
        pixels, specks = _find_bad_pixels(bare, PixelNoise.of(bare.frames) or curve)
        left = [reason for reason in left if reason != _SPECKS] + specks
    stripes = {name: _named_stripes(way, unit, noise) for name, way in lines.items()}
    return Defects(
        rows=stripes.get("row"),
        columns=stripes.get("column"),
        pickup=tuple(
            Pickup(
                down=w.down,
                along=w.along,
                amplitude=w.amplitude * unit,
                strength=w.amplitude / noise,
            )
            for w in waves
        ),
        pixels=pixels,
        left=tuple(left),
    )


def _named_stripes(lines: Lines, unit: float, noise: float) -> Stripes:
    sigmas = list(lines.sigmas)
    while len(sigmas) > 1 and sigmas[-1] == sigmas[-2]:
        sigmas.pop()
    return Stripes(
        sigmas=tuple(sigma * unit for sigma in sigmas),
        strength=lines.sigmas[0] / noise,
        fixed_share=lines.fixed_share,
    )


def _find_bad_pixels(evidence: Evidence, curve: PixelNoise) -> tuple[BadPixels | None, list[str]]:
    """Count the bad pixels, and repair them in `evidence.frames`."""
    frames, fixed, doubtful = evidence.frames, NO_PIXELS, False
    recording = len(frames) >= FEWEST_PLANES
    if recording:
        fixed, doubtful = find_fixed_pixels(frames, curve, evidence.zero)
        remove_fixed_pixels(frames, fixed)
    statistics = count_outliers(evidence.planes, curve, evidence.zero)
    named = statistics.evident and not statistics.doubtful
    if named:
        for plane in frames:
            remove_outliers(plane, curve, statistics.mixture)
    left = [_SPECKS] * (doubtful or statistics.doubtful)
    if not (named or fixed.rows.size):
        return None, left
    parts = evidence.field / frames[0].size
    hot, dead, noisy = (parts * np.count_nonzero(np.sign(fixed.offsets) == s) for s in (1, -1, 0))
    bright, dark, tails = _counts_of_outliers(statistics, evidence.field) if named else (0, 0, 0)
    if not recording:
        hot, dead, bright, dark = bright, dark, 0, 0
    return BadPixels(
        hot=_round_count(hot),
        dead=_round_count(dead),
        flickering=_round_count(noisy + tails),
        spikes=bright + dark,
        share=min(sum(statistics.mixture.defects), 1.0) * named,
    ), left


def _round_count(count: float) -> int:
    return max(round(count), int(count > 0.1))


def _counts_of_outliers(statistics: OutlierStatistics, field: int) -> tuple[float, float, float]:
    """The bright, the dark and the merely noisy outliers in a plane."""
    counts = np.reshape(statistics.mixture.defects, (2, -1)) * field
    low = counts[:, EDGES < PLAIN].sum(1)
    # Noisy pixels make a tail that falls from the noise. Shot noise hides its bright half.
    tail = counts[1, EDGES < TALL].sum() > 0.7 * counts[1].sum()
    if not tail and (low.min() < 0.1 * low.max() or low.sum() < 2 * (counts.sum() - low.sum())):
        return counts[0].sum(), counts[1].sum(), 0.0
    return counts[0].sum() - low[0], counts[1].sum() - low[1], low.sum()
