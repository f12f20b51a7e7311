"""The local passes on a window of a recording, a slab of frames at a time."""

import math
from collections.abc import Iterator

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.cosines import denoise_volumes
from napari_wlpgsr.methods.tuned.method import PASS_TILING, TunedMethod
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.stages import run_stages, run_stages_together

# Scales in depth and cosines in time need room. So their slabs have up to so many slices or
# volumes, and fade into each other over a halo of so many.
_IN_DEPTH, _OF_VOLUMES = (96, 8), (34, 3)


def run_passes(tile: Tile, method: TunedMethod, slices: int, advance: Advance) -> list[Diagnostic]:
    """Denoise one slab in place. Each run of `slices` planes is one frame."""
    if slices == 1:
        return run_stages(tile, method, advance)
    parts = (slice(start, start + slices) for start in range(0, tile.planes.shape[1], slices))
    volumes = [tile._replace(planes=tile.planes[:, z], gains=tile.gains[:, z]) for z in parts]
    return run_stages_together(volumes, method, denoise_volumes, advance)


def local_passes(
    tile: Tile, method: TunedMethod, slices: int, advance: Advance, *, frames_alone: bool = False
) -> Iterator[tuple[slice, Doubles, list[Diagnostic]]]:
    """Each slab's planes and its estimate. The caller may overwrite those planes in the tile."""
    count = tile.planes.shape[1]
    longest, halo = (1, 0) if frames_alone else _slab_and_halo(tile, method, slices)
    length, halo = (
        slices * math.ceil(count / slices / math.ceil(count / slices / longest)),
        slices * halo,
    )
    before = ahead = tile.planes[:, :0]
    for start in range(0, count, length):
        stop, first = min(start + length, count), start - before.shape[1]
        planes = np.concatenate([before, tile.planes[:, start : stop + halo]], 1, dtype=np.float64)
        before = tile.planes[:, stop - halo : stop].copy()
        slab = tile._replace(planes=planes, gains=tile.gains[:, first : stop + halo])
        found = run_passes(slab, method, slices, part_of(advance, (stop - start) / count))
        own = planes[:, start - first : stop - first]
        for k in range(ahead.shape[1]):
            share = math.cos(math.pi / 2 * (k // slices + 0.5) * slices / halo) ** 2
            own[:, k] += share * (ahead[:, k] - own[:, k])
        if method.volume:
            ahead = planes[:, stop - first :].copy()
        yield slice(start, stop), own, found


def _slab_and_halo(tile: Tile, method: TunedMethod, slices: int) -> tuple[int, int]:
    if method.volume:
        return _IN_DEPTH if slices == 1 else _OF_VOLUMES
    halo = PASS_TILING.plane_halo
    fitting = PASS_TILING.values // tile.planes[:, 0].size - 2 * halo
    return int(np.clip(fitting, *PASS_TILING.planes)), halo
