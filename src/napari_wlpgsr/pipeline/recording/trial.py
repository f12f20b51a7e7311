"""Finds, without a truth, how much each region should trust the local passes over long groups.

A little noise n is added, and both methods denoise Y + e n. The noise of Y - n / e is uncorrelated
with theirs, so it judges them fairly (the coupled bootstrap). That is exact for Gaussian noise of
known variance. A variance that is overstated favours the smoother method.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.long_groups.activity import Place
from napari_wlpgsr.methods.tuned.method import TunedMethod
from napari_wlpgsr.noise.model import NoiseModel, scaled_model
from napari_wlpgsr.noise.temporal import Channel
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.tiles import even_cuts
from napari_wlpgsr.preprocess.motion import Canvas
from napari_wlpgsr.spectral.dct import inverse_dct
from napari_wlpgsr.spectral.tables import resampled

from .long_groups import LongEstimate, estimate_long
from .passes import run_passes

_ADDED = 0.5  # The e above.
# The groups must win once more for every so many pixels.
_AREA_FOR_A_TRY = 6 * 72**2
# Every cell of a stack up to this long is tried.
_ALWAYS_TRIED = 64
# Under this share the passes are not run: they gain little, and cost 20 times what the groups do.
_WORTH_WHILE, _WORTH_WHILE_IF_BUSY = 0.45, 0.3
_WORTH_WHILE_AT_BEST = 0.15  # Also for short stacks.
# The share is found for all cells, then for each place, then for each slab there. Each level
# departs from the last by about this much, and is smoothed by this sigma in pixels.
_LEVELS = ((0.3, 16.0), (0.2, 16.0))
_FADE = 4.0
# In a z-stack the passes deserve about this share, which counts like a gap of this power.
_USUAL_IN_DEPTH, _LEAN_IN_DEPTH = 0.75, 500.0
# With more activity than this, differences between frames hold specimen, and overstate the noise.
_CALM = 6.0
# Where no block has this much activity on average, nothing changes, and the passes cannot win.
_STILL = 1.8


class _Sampling(NamedTuple):
    """Where the passes are tried: in cells of the plane, and there in some slabs of frames."""

    side: int
    slab: int
    every: int


_OF_PLANES, _OF_VOLUMES = _Sampling(72, 16, 48), _Sampling(40, 24, 60)
_SLICES_TRIED = 12


class Shares(NamedTuple):
    """The share of the local passes in the result, at some frames."""

    times: list[float]
    maps: Floats

    def at(self, frame: int) -> Floats:
        """The share at each pixel of one frame."""
        place = float(np.interp(frame, self.times, range(len(self.times))))
        low, high = self.maps[math.floor(place)], self.maps[math.ceil(place)]
        return low + np.float32(place % 1) * (high - low)


def try_passes(
    channel: Channel,
    canvas: Canvas,
    long: LongEstimate,
    strength: float,
    method: TunedMethod,
    advance: Advance,
) -> Shares | None:
    """Try the most active cells first, until the groups win. `None` if they always did."""
    count, plane, activity = len(channel.frames), channel.frames.shape[-2:], long.activity
    sampling = _OF_VOLUMES if channel.frames.ndim > 3 else _OF_PLANES
    if activity.fine_pattern:
        return Shares([0], np.ones((1, *plane), np.float32))
    is_stack = method.volume and sampling is _OF_PLANES
    lean = _LEAN_IN_DEPTH * is_stack
    if not is_stack and count > 2 * sampling.slab and activity.amounts.mean(axis=1).max() < _STILL:
        return None
    cuts = (even_cuts(length, max(round(length / sampling.side), 1)) for length in plane)
    cells = sorted(itertools.product(*cuts), key=lambda at: -activity.at(at).max())
    slabs = _slabs(sampling, count, int(activity.at(cells[0]).argmax()))
    short = count <= _ALWAYS_TRIED and sampling is _OF_PLANES
    # By slab and pixel: the covariance of the groups' error with the gap, and the gap's power.
    scores, tried = np.zeros((2, len(slabs), *plane), np.float32), np.zeros(plane, bool)
    patience = len(cells) if short else 1 + len(cells) * sampling.side**2 // _AREA_FOR_A_TRY
    for number, place in enumerate(cells):
        part = channel.part(_with_busiest_slices(long.frames, place))
        if part.missing.all():
            continue
        calm = activity.at(place).mean() < min(_CALM, count / 4)
        noise = long.model if calm else scaled_model(part.model, float(part.gains.mean()))
        step, passes = part_of(advance, 0.0), TunedMethod("fast", method.volume)
        bootstrap = _CoupledBootstrap(part, noise, canvas, passes, strength, number, step)
        first = _nearest(slabs, int(activity.at(place).argmax()))
        least = _WORTH_WHILE if calm else _WORTH_WHILE_IF_BUSY
        least = _WORTH_WHILE_AT_BEST if short or method.preset == "best" else least
        tried[place] = bootstrap.passes_help(slabs, first, least, lean, scores[:, :, *place])
        patience -= not tried[place].any()
        advance(1 / len(cells))
        if not patience:
            break
    if not tried.any():
        return None
    times = [(slab.start + slab.stop - 1) / 2 for slab in slabs]
    return Shares(times, _shares(scores[0] * tried, scores[1] * tried, tried, lean))


def _with_busiest_slices(frames: Floats, place: Place) -> Place:
    """In volumes, a cell gets the few slices in a row that change most, which stand for all."""
    if frames.ndim == 3:
        return place
    length = min(frames.shape[1], _SLICES_TRIED)
    change = (
        np.nan_to_num(frames[:, :, *place][..., ::3, ::3]).std(axis=0, dtype=float).sum(axis=(1, 2))
    )
    start = int(np.convolve(change, np.ones(length), "valid").argmax())
    return slice(start, start + length), *place


class _CoupledBootstrap:
    """One cell with added noise, and the groups' estimate of it."""

    def __init__(
        self,
        cell: Channel,
        measured: NoiseModel,
        canvas: Canvas,
        passes: TunedMethod,
        strength: float,
        seed: int,
        advance: Advance,
    ) -> None:
        self._cell, self._strength, self._advance = cell, strength, advance
        self._passes = passes
        frames = np.where(cell.missing, cell.model.levels[0], cell.frames).astype(np.float64)
        sigmas = strength * np.sqrt(_own_variances(frames, cell, measured))
        self._unit = float(np.sqrt(np.mean(np.square(sigmas), where=~cell.missing))) or 1.0
        self._noise = sigmas * _coloured_noise(cell._replace(model=measured), seed)
        self._noisier = cell._replace(
            frames=frames + _ADDED * self._noise,
            model=scaled_model(cell.model, 1 + _ADDED**2),
        )
        cut = canvas.cut_to(frames.shape[1:])
        self._long = estimate_long(self._noisier, cut, strength, "fast", advance).frames

    def passes_help(
        self, slabs: list[slice], first: int, least: float, lean: float, scores: Floats
    ) -> bool:
        """Whether they deserve the `least` share, here or in some slab. If so, `scores` is full."""
        for k in sorted(range(len(slabs)), key=lambda k: k != first):
            scores[:, k] = self._scores(slabs[k])
            benefits, powers = scores.sum(axis=(2, 3))
            margins = np.sqrt((1 + _ADDED**-2) * powers)  # Standard errors of the benefits.
            evident = np.any(benefits - 2 * margins > least * powers)
            lead = benefits.sum() - least * powers.sum() + lean * (_USUAL_IN_DEPTH - least)
            if not evident and lead <= -np.linalg.norm(margins) / 2:
                return False
        return bool(evident or lead > 0)

    def _scores(self, slab: slice) -> Floats:
        """At each pixel, what a step towards the passes gains, and the square of that step."""
        noisier, missing = self._noisier, self._cell.missing[slab]
        frames = np.where(missing, np.nan, noisier.frames[slab])
        planes = frames.reshape(1, -1, *frames.shape[-2:])
        slices = planes.shape[1] // len(frames)
        gains = noisier.gains[None, slab].repeat(slices, axis=1)
        tile = Tile(planes, [0], [noisier.model], gains, self._strength)
        run_passes(tile, self._passes, slices, self._advance)
        held_out = noisier.frames[slab] - (_ADDED + 1 / _ADDED) * self._noise[slab]
        error, gap = (
            np.where(missing, 0, values - self._long[slab]) / self._unit
            for values in (held_out, frames)
        )
        # The frame at a cut end of the slab lacks neighbours, and is not scored.
        first, last = int(slab.start > 0), int(slab.stop < len(self._long))
        scored = np.array([error * gap, gap * gap])[:, first : len(gap) - last]
        return scored.reshape(2, -1, *gap.shape[-2:]).sum(axis=1)


def _own_variances(frames: Doubles, cell: Channel, model: NoiseModel) -> Doubles:
    """The variance that each pixel's own value suggests: that allows for shot noise's skew."""
    usual = frames.sum(axis=0, where=~cell.missing) / np.maximum((~cell.missing).sum(axis=0), 1)
    sigma = model.sigma_at(usual)
    slope = (model.sigma_at(usual + sigma) ** 2 - sigma**2) / np.where(sigma > 0, sigma, np.inf)
    # The curve knows local means, and may level off below the tallest single pulses.
    variances = np.maximum(model.sigma_at(frames) ** 2, sigma**2 + slope.clip(0) * (frames - usual))
    return (variances.T * (cell.gains / cell.gains.mean())).T


def _coloured_noise(cell: Channel, seed: int) -> Floats:
    noise = np.random.default_rng(seed).standard_normal(cell.frames.shape, np.float32)
    if cell.model.spectrum is None:
        return noise
    amplitudes = np.sqrt(resampled(cell.spectrum, noise.shape[-2:]), dtype=np.float32)
    return inverse_dct(noise * amplitudes)


def _shares(benefit: Floats, power: Floats, tried: Mask, usual: float) -> Floats:
    """The least-squares share, which leans on wider regions where the gap says little."""
    share = np.clip((benefit.sum() + usual * _USUAL_IN_DEPTH) / (power.sum() + usual), 0, 1)
    by_place = benefit.sum(axis=0, keepdims=True), power.sum(axis=0, keepdims=True)
    for sums, (spread, sigma) in zip((by_place, (benefit, power)), _LEVELS, strict=True):
        gained, weight = (ndimage.gaussian_filter(total, (0, sigma, sigma)) for total in sums)
        lean = (1 + _ADDED**-2) / spread**2 / (4 * np.pi * sigma**2)
        share = np.clip((gained + lean * share) / (weight + lean), 0, 1)
    # It fades outside the cells that need the passes, so that those keep their full share.
    inside = ndimage.maximum_filter(tried, 4 * round(_FADE) + 1).astype(np.float32)
    return np.asarray(share * ndimage.gaussian_filter(inside, _FADE, truncate=2), np.float32)


def _slabs(sampling: _Sampling, count: int, frame: int) -> list[slice]:
    """Evenly spaced, with one around `frame`."""
    if count <= 2 * (length := sampling.slab):
        return [slice(0, count)]
    last = count - length
    spacing = min(sampling.every, max(count // 2, length))
    start = int(np.clip(frame - length // 2, 0, last))
    return [slice(at, at + length) for at in range(start % spacing, last + 1, spacing)]


def _nearest(slabs: list[slice], frame: int) -> int:
    return int(np.argmin([abs(slab.start + slab.stop - 2 * frame) for slab in slabs]))
