"""The whole way of a tile: from the image's units to white noise, through a method, and back."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.progress import Advance, Checkpoint, part_of
from napari_wlpgsr.detector.evidence import Corner
from napari_wlpgsr.detector.repair import Repairs
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.protocol import Method
from napari_wlpgsr.noise.whitening import Tile, Whitening
from napari_wlpgsr.preprocess.noisy_data import NoisyData
from napari_wlpgsr.restore.check import check_removed
from napari_wlpgsr.restore.flux import restore_local_flux
from napari_wlpgsr.restore.signal import restore_signal
from napari_wlpgsr.spectral.tables import shared_pixels


class Raw(NamedTuple):
    """For a tile as it was read: where it starts in its plane, and what is to be repaired."""

    corner: Corner
    repairs: Repairs


def run_stages(
    tile: Tile, method: Method, advance: Advance, raw: Raw | None = None
) -> list[Diagnostic]:
    """Denoise `tile.planes` in place. Without `raw`, they have been masked and repaired."""
    checkpoint, estimates, diagnostics = partial(advance, 0.0), [], []
    # Undo repeated pixels, mask, and repair.
    with prepare_tile(tile, raw, checkpoint) if raw else contextlib.nullcontext(tile) as data:
        # Stabilise the variance, whiten, and undo interpolation.
        whitening = Whitening(data, checkpoint)
        for white in whitening.stacks:
            estimate = method.denoise(white, part_of(advance, 1 / len(whitening.stacks)))
            if not method.as_published:
                diagnostics += restore_signal(white, estimate, checkpoint)
            estimates.append(estimate)
        noisy = data.planes.copy()
        for transform, result, sigma in whitening.invert(estimates):
            result = restore_local_flux(transform, result, sigma)
            np.copyto(transform.plane, result, where=~transform.holes)
        put_back = not method.as_published
        diagnostics += check_removed(
            data, list(noisy), list(data.planes), checkpoint, put_back=put_back
        )
    return diagnostics


@contextlib.contextmanager
def prepare_tile(tile: Tile, raw: Raw, checkpoint: Checkpoint) -> Iterator[Tile]:
    """The tile's noisy data, repaired. On leaving, its result is written back to the tile."""
    data = NoisyData(tile.planes, checkpoint, [shared_pixels(m.spectrum) for m in tile.models])
    ranges = raw.repairs.apply(data, tile.channels, raw.corner)
    yield tile._replace(planes=data.planes)
    # Subtracting an offset can take a value out of the input's range, which no result leaves.
    for sample, (low, high) in ranges.items():
        data.planes[sample].clip(low, high, out=data.planes[sample])
    data.put_back()
