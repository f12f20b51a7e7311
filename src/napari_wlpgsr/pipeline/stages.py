"""The whole way of a tile: from the image's units to white noise, through a method, and back."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance, Checkpoint, part_of
from napari_wlpgsr.detector.evidence import Corner
from napari_wlpgsr.detector.repair import Repairs
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.protocol import Combine, Denoise, Method
from napari_wlpgsr.noise.whitening import Tile, Whitening, WhiteStack
from napari_wlpgsr.preprocess.noisy_data import NoisyData
from napari_wlpgsr.restore.check import check_removed
from napari_wlpgsr.restore.flux import restore_local_flux
from napari_wlpgsr.restore.signal import restore_signal
from napari_wlpgsr.spectral.tables import shared_pixels


class Raw(NamedTuple):
    """For a tile as it was read: where it starts in its plane, and what is to be repaired."""

    corner: Corner
    repairs: Repairs


class _WhiteWork(NamedTuple):
    stacks: list[WhiteStack]
    estimates: list[Floats]
    diagnostics: list[Diagnostic]

    def estimate_each(self, denoise: Denoise, advance: Advance) -> None:
        for white in self.stacks:
            self.estimates.append(denoise(white, part_of(advance, 1 / len(self.stacks))))


def run_stages(
    tile: Tile, method: Method, advance: Advance, raw: Raw | None = None
) -> list[Diagnostic]:
    """Denoise `tile.planes` in place. Without `raw`, they have been masked and repaired."""
    with _whitened(tile, method, partial(advance, 0.0), raw) as work:
        work.estimate_each(partial(_estimate, method, work.diagnostics), advance)
    return work.diagnostics


def run_stages_together(
    tiles: list[Tile], method: Method, combine: Combine, advance: Advance, raw: Raw | None = None
) -> list[Diagnostic]:
    """The same for bands or volumes. Each has its own stages, and only `combine` sees them all."""
    found: list[Diagnostic] = []
    denoise, checkpoint = partial(_estimate, method, found), partial(advance, 0.0)
    with contextlib.ExitStack() as stack:
        works = [stack.enter_context(_whitened(tile, method, checkpoint, raw)) for tile in tiles]
        # Blank planes, colours, enlargements and strengths can make a tile unlike the others.
        alike: dict[object, list[_WhiteWork]] = {}
        for tile, work in zip(tiles, works, strict=True):
            key = work.stacks[0].planes.shape if len(work.stacks) == 1 else id(work)
            alike.setdefault((key, tile.strength), []).append(work)
        for group in alike.values():
            step = part_of(advance, len(group) / len(works))
            if len(group) == 1:
                group[0].estimate_each(denoise, step)
                continue
            estimates = combine([work.stacks[0] for work in group], denoise, step)
            for work, estimate in zip(group, estimates, strict=True):
                work.estimates.append(estimate)
    return found + [diagnostic for work in works for diagnostic in work.diagnostics]


def _estimate(
    method: Method, diagnostics: list[Diagnostic], white: WhiteStack, advance: Advance
) -> Floats:
    estimate = method.denoise(white, advance)
    if not method.as_published:
        diagnostics += restore_signal(white, estimate, partial(advance, 0.0), volume=method.volume)
    return estimate


@contextlib.contextmanager
def _whitened(
    tile: Tile, method: Method, checkpoint: Checkpoint, raw: Raw | None
) -> Iterator[_WhiteWork]:
    """The tile with white noise. On leaving, the estimates are written back to the tile."""
    # Undo repeated pixels, mask, and repair.
    with prepare_tile(tile, raw, checkpoint) if raw else contextlib.nullcontext(tile) as data:
        # Stabilise the variance, whiten, and undo interpolation.
        whitening = Whitening(data, checkpoint)
        yield (work := _WhiteWork(whitening.stacks, [], []))
        noisy = data.planes.copy()
        for transform, residual, variance in whitening.invert(work.estimates):
            result = restore_local_flux(transform, residual, variance)
            np.copyto(transform.plane, result, where=~transform.holes)
        put_back = not method.as_published
        work.diagnostics.extend(
            check_removed(data, list(noisy), list(data.planes), checkpoint, put_back=put_back)
        )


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
