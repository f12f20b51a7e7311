"""Denoises one window of a recording: chooses, region by region, what its frames allow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.methods.long_groups.activity import Place
from napari_wlpgsr.methods.protocol import Advance, Tile, part_of
from napari_wlpgsr.noise.temporal import difference_ratio, shares_noise
from napari_wlpgsr.preprocess.interpolation import distinct_lines
from napari_wlpgsr.preprocess.motion import follow_motion
from napari_wlpgsr.preprocess.repeats import distinct_frames

from .channel import Channel, channels_of
from .long_groups import estimate_long
from .passes import local_passes, single_planes
from .trial import Shares, try_passes

# Long groups need this many frames with data, and planes of this side.
_FEWEST_FRAMES, _SMALLEST_SIDE = 8, 8
_PASS_MARGIN = 12
# A stated variance is far too high if frames differ by less than this share of it.
_OVERSTATED = 0.5
# The shares of the progress bar that the groups and the trial get.
_GROUPS_WORK, _TRIAL_WORK = 0.3, 0.1


def denoise_window(tile: Tile, preset: str, advance: Advance) -> None:
    """Denoise a tile's planes in place."""
    with distinct_frames(tile) as distinct:
        if distinct.planes.size:
            _denoise_distinct(distinct, preset, advance)


def _denoise_distinct(tile: Tile, preset: str, advance: Advance) -> None:
    channels = channels_of(tile, advance)
    noisy = [each for each in channels if _frames_with_noise(each)]
    if tile.planes.shape[1] == 1 or any(map(shares_noise, noisy)):
        single_planes(tile, preset, advance)
    elif not _suits_long_groups(tile, channels):
        for frames, planes in local_passes(tile, preset, advance) if noisy else ():
            tile.planes[:, frames] = planes
    else:
        _denoise_mixed(tile, channels, preset, advance)


def _suits_long_groups(tile: Tile, channels: list[Channel]) -> bool:
    """Only the passes undo an enlargement, and check that a stated noise level erases nothing."""
    stated = [each for each in channels if not each.model.estimated]
    if any(difference_ratio(each, 1) < _OVERSTATED for each in stated):
        return False
    enlarged = any(model.enlargement for model in tile.models) or any(
        distinct_lines(tile.planes[:, :: len(tile.planes[0]) // 8 + 1], axis) for axis in (-2, -1)
    )
    frames = min(map(_frames_with_noise, channels))
    return (
        not enlarged and frames >= _FEWEST_FRAMES and min(tile.planes.shape[2:]) >= _SMALLEST_SIDE
    )


def _frames_with_noise(channel: Channel) -> int:
    return 0 if channel.model.noiseless else int(np.sum(~channel.missing.all(axis=(1, 2))))


def _denoise_mixed(tile: Tile, channels: list[Channel], preset: str, advance: Advance) -> None:
    estimates = []
    shares: list[Shares | None] = []
    for channel in channels:
        canvas = follow_motion(channel)
        step = part_of(advance, _GROUPS_WORK / len(channels))
        long = estimate_long(channel, canvas, tile.strength, preset, step)
        estimates.append(long.frames)
        if long.doubt.fine_pattern:
            shares.append(Shares([0], np.ones((1, *long.frames.shape[1:]), np.float32)))
        else:
            step = part_of(advance, _TRIAL_WORK / len(channels))
            shares.append(try_passes(channel, canvas, long, max(tile.strength, 1), preset, step))
    if place := _where_needed([each for each in shares if each]):
        part = tile._replace(planes=tile.planes[:, :, place[0], place[1]])
        step = part_of(advance, 1 - _GROUPS_WORK - _TRIAL_WORK)
        for slab, local in local_passes(part, preset, step):
            for estimate, share, planes in zip(estimates, shares, local, strict=True):
                if share is not None:
                    _mix_in(
                        planes,
                        estimate[slab, *place],
                        [share.at(t)[place] for t in range(slab.start, slab.stop)],
                    )
    for channel, estimate in zip(channels, estimates, strict=True):
        _store(estimate, channel, advance)


def _mix_in(local: Doubles, estimate: NDArray[Any], shares: list[Floats]) -> None:
    for plane, mixed, share in zip(local, estimate, shares, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):  # What is no data is put back later.
            mixed += share * (plane - mixed)


def _where_needed(shares: list[Shares]) -> Place | None:
    """The box around everything that the passes have a share in."""
    if not shares:
        return None
    needed = np.any([each.maps.any(axis=0) for each in shares], axis=0)
    if not needed.any():
        return None
    rows, columns = (
        slice(max(at.min() - _PASS_MARGIN, 0), at.max() + 1 + _PASS_MARGIN)
        for at in np.nonzero(needed)
    )
    return rows, columns


def _store(estimate: NDArray[Any], channel: Channel, advance: Advance) -> None:
    """Write the estimate over the frames: in their range, with each one's mean, sparing no-data."""
    known = ~channel.missing
    low = channel.frames.min(where=known, initial=np.inf)
    high = channel.frames.max(where=known, initial=-np.inf)
    for frame, result, counted in zip(channel.frames, estimate, known, strict=True):
        advance(0.0)
        if not counted.any():
            continue
        np.clip(result, low, high, out=result)
        np.copyto(result, low, where=~counted)
        lost = np.subtract(frame, result, out=np.zeros_like(frame), where=counted).sum(dtype=float)
        # Light that is missing is shared out as the light is, so that the dark stays dark.
        room = result - low
        result += room * result.dtype.type(lost / max(room.sum(dtype=float), 1e-300))
        np.copyto(frame, np.minimum(result, high), where=counted)
