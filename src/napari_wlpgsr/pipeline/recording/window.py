"""Denoises one window of a recording: chooses, region by region, the method that its frames allow.

Both methods need the first stages, so those run once, here. The passes then go through the rest of
`run_stages`, and long groups through `estimate_long`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.long_groups.activity import Place
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.methods.tuned.method import PASS_TILING
from napari_wlpgsr.noise.temporal import Channel, difference_ratio, shares_noise
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.stages import Raw, prepare_tile
from napari_wlpgsr.preprocess.motion import follow_motion
from napari_wlpgsr.preprocess.repeats import distinct_frames
from napari_wlpgsr.restore.check import check_removed
from napari_wlpgsr.restore.flux import restore_frame_flux

from .long_groups import estimate_long
from .passes import local_passes
from .trial import Shares, try_passes

_SHORT = 96
# A short stack is cut as for the passes, which do most of the work there, but never in depth.
SHORT_TILING = Tiling(halo=PASS_TILING.halo, planes=(32, _SHORT), values=40_000_000, overlap=12)
# A window's few working copies take about 0.7 GB.
LONG_TILING = Tiling(
    halo=24, longest_side=256, planes=(128, 400), values=40_000_000, overlap=32, narrow=True
)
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
    planes: int

    @property
    def tiling(self) -> Tiling:
        """Windows of many frames, which fade into each other."""
        return SHORT_TILING if self.planes <= _SHORT else LONG_TILING


def denoise_window(tile: Tile, preset: str, advance: Advance, raw: Raw) -> list[Diagnostic]:
    """Denoise a tile's planes in place."""
    with (
        prepare_tile(tile, raw, partial(advance, 0.0)) as data,
        distinct_frames(data.planes) as kept,
    ):
        distinct = data._replace(planes=data.planes[:, : len(kept)], gains=data.gains[:, kept])
        return _denoise_distinct(distinct, preset, advance)


def _denoise_distinct(tile: Tile, preset: str, advance: Advance) -> list[Diagnostic]:
    samples = zip(tile.channels, tile.planes, tile.models, tile.gains, strict=True)
    channels = [Channel(n, frames, np.isnan(frames), m, gains) for n, frames, m, gains in samples]
    noisy = [channel for channel in channels if _frames_with_noise(channel)]
    alone = tile.planes.shape[1] == 1 or any(map(shares_noise, noisy))
    if noisy and not alone and all(map(_suits_long_groups, channels)):
        return _mix_methods(tile, channels, preset, advance)
    diagnostics = []
    for slab, planes, found in (
        local_passes(tile, preset, advance, planes_alone=alone) if noisy else ()
    ):
        tile.planes[:, slab] = planes
        diagnostics += found
    return diagnostics


def _suits_long_groups(channel: Channel) -> bool:
    """Only the passes undo an interpolation, and they cope better with overstated noise."""
    return (
        _frames_with_noise(channel) >= _FEWEST_FRAMES
        and min(channel.frames.shape[1:]) >= _SMALLEST_SIDE
        and not channel.model.enlargement
        and (channel.model.estimated or difference_ratio(channel, 1) >= _OVERSTATED)
    )


def _frames_with_noise(channel: Channel) -> int:
    return 0 if channel.model.noiseless else int(np.sum(~channel.missing.all(axis=(1, 2))))


def _mix_methods(
    tile: Tile, channels: list[Channel], preset: str, advance: Advance
) -> list[Diagnostic]:
    """Long groups everywhere, and the passes where a trial gives them a share."""
    estimates, diagnostics = [], []
    shares: dict[int, Shares] = {}
    for sample, channel in enumerate(channels):
        canvas = follow_motion(channel.frames, float(channel.some_values().std()) or 1.0)
        step = part_of(advance, _GROUPS_WORK / len(channels))
        long = estimate_long(channel, canvas, tile.strength, preset, step)
        estimates.append(long.frames)
        step = part_of(advance, _TRIAL_WORK / len(channels))
        if share := try_passes(channel, canvas, long, max(tile.strength, 1), preset, step):
            shares[sample] = share
    if place := _box_around(list(shares.values())):
        part = tile._replace(planes=tile.planes[:, :, place[0], place[1]])
        step = part_of(advance, 1 - _GROUPS_WORK - _TRIAL_WORK)
        for slab, local, found in local_passes(part, preset, step):
            diagnostics += found
            for sample, share in shares.items():
                for t, plane in enumerate(local[sample], slab.start):
                    mixed = estimates[sample][t][place]
                    mixed += share.at(t)[place] * (plane - mixed)
    diagnostics += check_removed(
        tile, list(tile.planes), estimates, partial(advance, 0.0), pool_planes=True
    )
    for channel, estimate in zip(channels, estimates, strict=True):
        low, high = np.nanmin(channel.frames), np.nanmax(channel.frames)
        for frame, result in zip(channel.frames, estimate, strict=True):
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
