"""The local passes on a window of a recording, a slab of frames at a time."""

import math
from collections.abc import Iterator

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.tuned.method import PASS_TILING, TunedMethod
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.stages import run_stages


def local_passes(
    tile: Tile, preset: str, advance: Advance, *, planes_alone: bool = False
) -> Iterator[tuple[slice, Doubles, list[Diagnostic]]]:
    """Each slab's frames and its estimate. The caller may overwrite those frames in the tile."""
    count, halo = tile.planes.shape[1], 0 if planes_alone else PASS_TILING.plane_halo
    longest = np.clip(PASS_TILING.values // tile.planes[:, 0].size - 2 * halo, *PASS_TILING.planes)
    length = 1 if planes_alone else math.ceil(count / math.ceil(count / longest))
    before = tile.planes[:, :0]
    for start in range(0, count, length):
        stop, first = min(start + length, count), start - before.shape[1]
        planes = np.concatenate([before, tile.planes[:, start : stop + halo]], 1, dtype=np.float64)
        before = tile.planes[:, stop - halo : stop].copy()
        slab = tile._replace(planes=planes, gains=tile.gains[:, first : stop + halo])
        found = run_stages(slab, TunedMethod(preset), part_of(advance, (stop - start) / count))
        yield slice(start, stop), planes[:, start - first : stop - first], found
