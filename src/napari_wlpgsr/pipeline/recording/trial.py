"""Finds how much each region should trust the local passes over long groups.

The most active cell is tried first, in its most active slab of frames. A verdict stands for the
adjacent cells that are about as active. It does not stand for other slabs: one with a transient's
onset would give the passes too much of its decay, which they shorten.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.long_groups.activity import Place
from napari_wlpgsr.methods.tuned.method import TunedMethod
from napari_wlpgsr.noise.model import scaled_model
from napari_wlpgsr.noise.temporal import Channel
from napari_wlpgsr.pipeline.tiles import even_cuts
from napari_wlpgsr.preprocess.motion import Canvas

from .bootstrap import JUDGE_VARIANCE, CoupledBootstrap
from .long_groups import LongEstimate

# The groups must win once more for every so many pixels.
_AREA_FOR_A_TRY = 6 * 72**2
# In a stack up to this long, every cell gets a verdict.
_SHORT = 64
_ALIKE = 0.5  # Activities are alike if their logarithms differ by less.
# Under this share the passes are not run: they gain little, and cost far more than the groups.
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


_OF_FRAMES, _OF_SLICES = _Sampling(72, 16, 48), _Sampling(72, 24, 48)
_OF_VOLUMES = _Sampling(40, 24, 60)
_SLICES_TRIED = 12
# For a z-stack, in pixels: the side of the cell that is tried first, and the sigma of its detail.
_PROBE_SIDE, _LASTING_DETAIL = 56, 1.5


class _Verdict(NamedTuple):
    """What the trial found in one cell."""

    place: Place
    levels: Floats
    """The logarithm of its activity: the mean in each slab, then the most in any frame."""
    passes_help: bool
    mean_scores: Floats


class Shares(NamedTuple):
    """The share of the local passes in the result, at some frames."""

    times: list[float]
    maps: Floats

    def at(self, frame: int) -> Floats:
        """The share at each pixel of one frame."""
        place = float(np.interp(frame, self.times, range(len(self.times))))
        low, high = self.maps[math.floor(place)], self.maps[math.ceil(place)]
        return low + np.float32(place % 1) * (high - low)


def groups_help_stack(channel: Channel, canvas: Canvas, strength: float, advance: Advance) -> bool:
    """Whether long groups plainly deserve over their usual share of a z-stack.

    Few real stacks gain from them, but a time-lapse that was saved as one does. So they are tried
    in one cell: that with the most detail that lasts through the slices.
    """
    frames = np.where(channel.missing, channel.some_values().mean(), channel.frames)
    lasting = ndimage.gaussian_laplace(frames.mean(axis=0), _LASTING_DETAIL) ** 2
    cell = channel.part(max(_cells(lasting.shape, _PROBE_SIDE), key=lambda at: lasting[at].mean()))
    if cell.missing.all():
        return True
    noise = scaled_model(cell.model, float(cell.gains.mean()))
    passes, middle = TunedMethod("fast", volume=True), len(frames) // 2
    bootstrap = CoupledBootstrap(cell, noise, canvas, passes, strength, 0, advance)
    slabs = _slabs(_OF_SLICES, len(frames), middle)
    benefit, power = bootstrap.scores(slabs[_nearest(slabs, middle)]).sum(axis=(1, 2))
    return bool(benefit + math.sqrt(JUDGE_VARIANCE * power) < _USUAL_IN_DEPTH * power)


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
    is_stack = method.volume and channel.frames.ndim == 3
    sampling = _OF_VOLUMES if channel.frames.ndim > 3 else _OF_SLICES if is_stack else _OF_FRAMES
    if activity.fine_pattern:
        return Shares([0], np.ones((1, *plane), np.float32))
    lean = _LEAN_IN_DEPTH * is_stack
    if not is_stack and count > 2 * sampling.slab and activity.amounts.mean(axis=1).max() < _STILL:
        return None
    cells = sorted(_cells(plane, sampling.side), key=lambda at: -activity.at(at).max())
    slabs = _slabs(sampling, count, int(activity.at(cells[0]).argmax()))
    short = count <= _SHORT and sampling is not _OF_VOLUMES
    # By slab and pixel: the covariance of the groups' error with the gap, and the gap's power.
    scores, needed = np.zeros((2, len(slabs), *plane), np.float32), np.zeros(plane, bool)
    patience = len(cells) if short else 1 + math.prod(plane) // _AREA_FOR_A_TRY
    verdicts: list[_Verdict] = []
    for number, place in enumerate(cells):
        advance(1 / len(cells))
        course = activity.at(place)
        levels = np.log1p([course[slab].mean() for slab in slabs] + [course.max()])
        if verdict := _most_alike(verdicts, place, levels):
            needed[place], scores[:, :, *place] = verdict.passes_help, verdict.mean_scores
            continue
        part = channel.part(_with_busiest_slices(long.frames, place))
        if not patience or part.missing.all():
            continue
        calm = course.mean() < min(_CALM, count / 4)
        noise = long.model if calm else scaled_model(part.model, float(part.gains.mean()))
        step, passes = part_of(advance, 0.0), TunedMethod("fast", method.volume)
        bootstrap = CoupledBootstrap(part, noise, canvas, passes, strength, number, step)
        least = _WORTH_WHILE if calm else _WORTH_WHILE_IF_BUSY
        least = _WORTH_WHILE_AT_BEST if short or method.preset == "best" else least
        first, own = _nearest(slabs, int(course.argmax())), scores[:, :, *place]
        needed[place] = helps = _passes_help(bootstrap, slabs, first, least, lean, own)
        patience -= not helps
        # A cell that fires in place is as active as one in which something moves.
        if helps or short:
            verdicts.append(_Verdict(place, levels, helps, own.mean(axis=(2, 3), keepdims=True)))
    if not needed.any():
        return None
    times = [(slab.start + slab.stop - 1) / 2 for slab in slabs]
    return Shares(times, _shares(scores[0] * needed, scores[1] * needed, needed, lean))


def _cells(plane: tuple[int, ...], side: int) -> list[Place]:
    return list(itertools.product(*(even_cuts(n, max(round(n / side), 1)) for n in plane)))


def _most_alike(verdicts: list[_Verdict], place: Place, levels: Floats) -> _Verdict | None:
    """The verdict that stands for a cell, if one of those that it touches is about as active."""

    def gap(verdict: _Verdict) -> float:
        pairs = zip(verdict.place, place, strict=True)
        touches = all(a.start <= b.stop and b.start <= a.stop for a, b in pairs)
        return np.abs(verdict.levels - levels).max() if touches else math.inf

    return min((each for each in verdicts if gap(each) < _ALIKE), key=gap, default=None)


def _passes_help(
    bootstrap: CoupledBootstrap,
    slabs: list[slice],
    first: int,
    least: float,
    lean: float,
    scores: Floats,
) -> bool:
    """Whether they deserve the `least` share, here or in some slab. If so, `scores` is full."""
    for k in sorted(range(len(slabs)), key=lambda k: k != first):
        scores[:, k] = bootstrap.scores(slabs[k])
        benefits, powers = scores.sum(axis=(2, 3), dtype=float)
        margins = np.sqrt(JUDGE_VARIANCE * powers)  # Standard errors of the benefits.
        evident = np.any(benefits - 2 * margins > least * powers)
        lead = benefits.sum() - least * powers.sum() + lean * (_USUAL_IN_DEPTH - least)
        if not evident and lead <= -np.linalg.norm(margins) / 2:
            return False
    return bool(evident or lead > 0)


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


def _shares(benefit: Floats, power: Floats, needed: Mask, usual: float) -> Floats:
    """The least-squares share, which leans on wider regions where the gap says little."""
    share = np.clip((benefit.sum() + usual * _USUAL_IN_DEPTH) / (power.sum() + usual), 0, 1)
    by_place = benefit.sum(axis=0, keepdims=True), power.sum(axis=0, keepdims=True)
    for sums, (spread, sigma) in zip((by_place, (benefit, power)), _LEVELS, strict=True):
        gained, weight = (ndimage.gaussian_filter(total, (0, sigma, sigma)) for total in sums)
        lean = JUDGE_VARIANCE / spread**2 / (4 * np.pi * sigma**2)
        share = np.clip((gained + lean * share) / (weight + lean), 0, 1)
    # It fades outside the cells that need the passes, so that those keep their full share.
    inside = ndimage.maximum_filter(needed, 4 * round(_FADE) + 1).astype(np.float32)
    return np.asarray(share * ndimage.gaussian_filter(inside, _FADE, truncate=2), np.float32)


def _slabs(sampling: _Sampling, count: int, frame: int) -> list[slice]:
    """Evenly spaced, with one around `frame`."""
    if count <= 1.5 * (length := sampling.slab):
        return [slice(0, count)]
    last = count - length
    spacing = min(sampling.every, max(count // 2, length))
    start = int(np.clip(frame - length // 2, 0, last))
    return [slice(at, at + length) for at in range(start % spacing, last + 1, spacing)]


def _nearest(slabs: list[slice], frame: int) -> int:
    return int(np.argmin([abs(slab.start + slab.stop - 2 * frame) for slab in slabs]))
