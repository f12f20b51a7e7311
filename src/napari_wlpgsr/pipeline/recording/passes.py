"""The local passes on part of a window, a slab of frames at a time."""

import math
from collections.abc import Iterator

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.methods.protocol import Advance, Tile, part_of
from napari_wlpgsr.methods.tuned.method import PASS_TILING, TunedMethod


def local_passes(tile: Tile, preset: str, advance: Advance) -> Iterator[tuple[slice, Doubles]]:
    """Each slab's frames and its estimate. The caller may overwrite those frames in the tile."""
    count, halo = tile.planes.shape[1], PASS_TILING.plane_halo
    longest = np.clip(PASS_TILING.values // tile.planes[:, 0].size - 2 * halo, *PASS_TILING.planes)
    length = math.ceil(count / math.ceil(count / longest))
    before = tile.planes[:, :0]
    for start in range(0, count, length):
        stop, first = min(start + length, count), start - before.shape[1]
        planes = np.concatenate([before, tile.planes[:, start : stop + halo]], 1, dtype=np.float64)
        before = tile.planes[:, stop - halo : stop].copy()
        slab = tile._replace(planes=planes, gains=tile.plane_gains[:, first : stop + halo])
        TunedMethod(preset).denoise(slab, part_of(advance, (stop - start) / count))
        yield slice(start, stop), planes[:, start - first : stop - first]


def single_planes(tile: Tile, preset: str, advance: Advance) -> None:
    """Denoise each plane alone, in place."""
    count = tile.planes.shape[1]
    for frames in (slice(t, t + 1) for t in range(count)):
        planes = tile.planes[:, frames].astype(np.float64)
        plane = tile._replace(planes=planes, gains=tile.plane_gains[:, frames])
        TunedMethod(preset).denoise(plane, part_of(advance, 1 / count))
        tile.planes[:, frames] = planes
