"""Denoises one window of a recording: chooses, region by region, the method that its frames allow.

Both methods need the first stages, so those run once, here. The passes then go through the rest of
`run_stages`, and long groups through `estimate_long`.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.long_groups.activity import Place
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.methods.tuned.method import PASS_TILING, TunedMethod
from napari_wlpgsr.noise.temporal import Channel, difference_ratio, shares_noise
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.stages import Raw, prepare_tile
from napari_wlpgsr.preprocess.motion import Canvas, follow_motion
from napari_wlpgsr.preprocess.repeats import distinct_frames
from napari_wlpgsr.restore.check import check_removed
from napari_wlpgsr.restore.flux import restore_frame_flux

from .long_groups import estimate_long
from .passes import local_passes
from .trial import Shares, groups_help_stack, try_passes

_SHORT = 96
# A short stack is cut as for the passes, which do most of the work there, but never in depth.
SHORT_TILING = Tiling(halo=PASS_TILING.halo, planes=(32, _SHORT), values=40_000_000, overlap=12)
# A window's few working copies take about 0.7 GB.
LONG_TILING = Tiling(
    halo=24, longest_side=256, planes=(128, 400), values=40_000_000, overlap=32, narrow=True
)
# The passes hold a z-stack's tile whole, so it is narrower.
_STACK_TILING = Tiling(halo=LONG_TILING.halo, longest_side=256, planes=(_SHORT, _SHORT))
# Two windows of volumes fit in 4 GB, also when drift widens their canvas.
_VOLUMES_TILING = Tiling(
    halo=8, planes=(100, 100), values=66_000_000, overlap=16, slices=40, slice_halo=4, narrow=True
)
_PASS_COPIES = 4
# Long groups need this many frames with data, and planes of this side.
_FEWEST_FRAMES, _SMALLEST_SIDE = 8, 8
_PASS_MARGIN = 12
# A stated variance is far too high if frames differ by less than this share of it.
_OVERSTATED = 0.5
# The shares of the progress bar that the groups and the trial get.
_GROUPS_WORK, _TRIAL_WORK = 0.3, 0.1


@dataclass(frozen=True)
class Recording:
    """Stands in a plan in place of a method, since each window chooses its own."""

    name = "recording"

    preset: str
    frames: int
    slices: int
    """The lengths in time and in depth, or 1 for an axis that is not used."""

    @property
    def passes(self) -> TunedMethod:
        """The local passes, which run in depth if there is any."""
        return TunedMethod(self.preset, volume=self.slices > 1)

    @property
    def tiling(self) -> Tiling:
        """Windows of many frames, which fade into each other."""
        if min(self.frames, self.slices) > 1:
            return _tiling_of_volumes(self.frames, self.slices)
        if self.frames * self.slices > _SHORT:
            return LONG_TILING
        return SHORT_TILING if self.slices == 1 else _STACK_TILING


def _tiling_of_volumes(frames: int, slices: int) -> Tiling:
    """Long in time, and as wide as the memory then allows."""
    usual, planes = _VOLUMES_TILING, 1
    # The passes hold a slab in several working copies, so a short window is no wider for it.
    frames = max(frames, min(_PASS_COPIES * frames, usual.planes[1]))
    for length, most, extra in (
        (frames, usual.planes[1], usual.overlap),
        (slices, usual.slices, 2 * usual.slice_halo),
    ):
        parts = math.ceil(length / most)
        planes *= length if parts == 1 else math.ceil(length / parts) + extra
    return usual._replace(
        longest_side=min(math.isqrt(usual.values // planes) - 2 * usual.halo, 256)
    )


def denoise_window(
    tile: Tile, method: TunedMethod, advance: Advance, raw: Raw, slices: int = 1
) -> list[Diagnostic]:
    """Denoise a tile's planes in place. Each run of `slices` planes is one frame."""
    with prepare_tile(tile, raw, partial(advance, 0.0)) as data:
        samples, _, rows, columns = data.planes.shape
        with distinct_frames(data.planes.reshape(samples, -1, slices * rows, columns)) as kept:
            gains = data.gains.reshape(samples, -1, slices)[:, kept].reshape(samples, -1)
            distinct = data._replace(planes=data.planes[:, : len(kept) * slices], gains=gains)
            return _denoise_distinct(distinct, method, slices, advance)


def _denoise_distinct(
    tile: Tile, method: TunedMethod, slices: int, advance: Advance
) -> list[Diagnostic]:
    channels = _channels(tile, slices)
    if not (noisy := [channel for channel in channels if _frames_with_noise(channel)]):
        return []
    if slices > 1 and any(shares_noise(channel.middle_volume()) for channel in noisy):
        diagnostics = []
        for z in range(slices):  # Each slice is then a movie of its own.
            movie = tile._replace(planes=tile.planes[:, z::slices], gains=tile.gains[:, z::slices])
            step = part_of(advance, 1 / slices)
            diagnostics += _denoise_distinct(movie, TunedMethod(method.preset), 1, step)
        return diagnostics
    alone = tile.planes.shape[1] == slices or any(map(shares_noise, noisy))
    if not alone and all(map(_suits_long_groups, channels)):
        canvases = [follow_motion(c.frames, float(c.some_values().std()) or 1.0) for c in channels]
        is_stack = method.volume and slices == 1
        if not is_stack or any(
            groups_help_stack(channel, canvas, max(tile.strength, 1), part_of(advance, 0.0))
            for channel, canvas in zip(channels, canvases, strict=True)
        ):
            return _mix_methods(tile, channels, canvases, method, slices, advance)
    diagnostics = []
    for slab, planes, found in local_passes(tile, method, slices, advance, frames_alone=alone):
        tile.planes[:, slab] = planes
        diagnostics += found
    return diagnostics


def _channels(tile: Tile, slices: int) -> list[Channel]:
    """Views of the tile's samples, whose frames are planes or volumes."""
    channels, depth = [], [slices] if slices > 1 else []
    for sample, planes in enumerate(tile.planes):
        frames = planes.reshape(-1, *depth, *planes.shape[1:])
        known = tile.models[sample], tile.gains[sample].reshape(-1, slices).mean(axis=1)
        channels.append(Channel(tile.channels[sample], frames, np.isnan(frames), *known))
    return channels


def _suits_long_groups(channel: Channel) -> bool:
    """Only the passes undo an interpolation, and they cope better with overstated noise."""
    return (
        _frames_with_noise(channel) >= _FEWEST_FRAMES
        and min(channel.frames.shape[-2:]) >= _SMALLEST_SIDE
        and not channel.model.enlargement
        and (channel.model.estimated or difference_ratio(channel, 1) >= _OVERSTATED)
    )


def _frames_with_noise(channel: Channel) -> int:
    blank = channel.missing.all(axis=tuple(range(1, channel.missing.ndim)))
    return 0 if channel.model.noiseless else int(np.sum(~blank))


def _mix_methods(
    tile: Tile,
    channels: list[Channel],
    canvases: list[Canvas],
    method: TunedMethod,
    slices: int,
    advance: Advance,
) -> list[Diagnostic]:
    """Long groups everywhere, and the passes where a trial gives them a share."""
    estimates, diagnostics = [], []
    shares: dict[int, Shares] = {}
    for sample, (channel, canvas) in enumerate(zip(channels, canvases, strict=True)):
        step = part_of(advance, _GROUPS_WORK / len(channels))
        long = estimate_long(channel, canvas, tile.strength, method.preset, step)
        estimates.append(long.frames.reshape(tile.planes.shape[1:]))
        step = part_of(advance, _TRIAL_WORK / len(channels))
        if share := try_passes(channel, canvas, long, max(tile.strength, 1), method, step):
            shares[sample] = share
    if place := _box_around(list(shares.values())):
        part = tile._replace(planes=tile.planes[:, :, place[0], place[1]])
        step = part_of(advance, 1 - _GROUPS_WORK - _TRIAL_WORK)
        for slab, local, found in local_passes(part, method, slices, step):
            diagnostics += found
            for sample, share in shares.items():
                for t, plane in enumerate(local[sample], slab.start):
                    mixed = estimates[sample][t][place]
                    mixed += share.at(t // slices)[place] * (plane - mixed)
    diagnostics += check_removed(
        tile, list(tile.planes), estimates, partial(advance, 0.0), pool_planes=True
    )
    for channel, estimate in zip(channels, estimates, strict=True):
        low, high = np.nanmin(channel.frames), np.nanmax(channel.frames)
        for frame, result in zip(
            channel.frames, estimate.reshape(channel.frames.shape), strict=True
        ):
            advance(0.0)
            restore_frame_flux(frame, result, low, high)
    return diagnostics


def _box_around(shares: list[Shares]) -> Place | None:
    """Everything that the passes have a share in, with a margin."""
    needed = np.any([share.maps.any(axis=0) for share in shares], axis=0)
    if not needed.any():
        return None
    (box,) = ndimage.find_objects(needed.astype(np.uint8))
    return tuple(slice(max(p.start - _PASS_MARGIN, 0), p.stop + _PASS_MARGIN) for p in box)
