"""What happens to one tile: stabilise, whiten, denoise, invert. Importing this loads numba."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.gsr.engine import denoise_planes
from napari_wlpgsr.noise.blocks import Doubles
from napari_wlpgsr.noise.colour import decorrelation
from napari_wlpgsr.noise.transform import Channel, whitened_together

from .job import Job
from .tiles import Index, as_planes, from_planes, within

Advance = Callable[[float], None]

# Strengths below this leave more than float32 can tell from the input.
_WEAKEST = 1e-4


def denoise_tile(block: Any, index: Index, job: Job, advance: Advance) -> NDArray[Any]:
    """Denoise `block`, the array's values at a tile with its halo, and return the tile's."""
    layout, tile = job.layout, job.grid.tile(index)
    pieces = [block] if job.across is None else np.split(block, block.shape[job.across], job.across)
    planes = np.stack([as_planes(piece, layout) for piece in pieces], axis=1)
    channels = layout.pixel_channels([part.start for part in tile])
    count = len(channels) - layout.has_alpha if job.strength >= _WEAKEST else 0
    together = 3 if layout.is_colour else 1
    for first in range(0, count, together):
        group = slice(first, first + together)
        _denoise_together(planes[group], channels[group], job, partial(_scaled, advance, 1 / count))
    core = within(tile, job.grid.with_halo(index))
    restored = [from_planes(each, pieces[0].shape, layout) for each in planes.swapaxes(0, 1)]
    result = np.concatenate(restored, job.across or 0)[core]
    if np.ma.isMaskedArray(block):
        result = np.where(np.ma.getmaskarray(block)[core], block.data[core], result)
    return _converted(result, job.dtype)


def _denoise_together(planes: Doubles, numbers: list[int], job: Job, advance: Advance) -> None:
    """Denoise one channel, or three colours, in place. The axes are sample, plane, row, column."""
    models = [job.models[number] for number in numbers]
    channels = []
    for stack, model in zip(planes, models, strict=True):
        channels.append([Channel(plane, model) for plane in _patiently(stack, advance)])
    # A blank or dropped frame has nothing to lend its neighbours, so it ends their run.
    kinds = [
        [i for i, each in enumerate(pixel) if each.has_noise]
        for pixel in zip(*channels, strict=True)
    ]
    for noisy, places in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        run = list(places)
        if not noisy:
            continue
        white = np.array([whitened_together([channels[i][z] for z in run]) for i in noisy])
        white /= job.strength
        there = decorrelation(white, models, noisy)
        sigma = job.strength * float(np.mean([job.paper_sigmas[numbers[i]] for i in noisy]))
        components = _mixed(there, white).astype(np.float32)
        del white
        step = partial(_scaled, advance, len(run) / len(kinds))
        for each in components:
            each[:] = denoise_planes(each, job.preset, sigma, step)
        back = job.strength * np.linalg.inv(there)
        for z, estimates in zip(run, _patiently(components.swapaxes(0, 1), advance), strict=True):
            for i, estimate in zip(noisy, _mixed(back, estimates), strict=True):
                planes[i, z] = channels[i][z].restored(estimate)


def _scaled(advance: Advance, factor: float, share: float) -> None:
    advance(factor * share)


def _patiently(planes: Sequence[Any] | NDArray[Any], advance: Advance) -> Iterator[Any]:
    """Each plane in turn, with a chance to cancel before it."""
    for plane in planes:
        advance(0.0)
        yield plane


def _mixed(matrix: NDArray[Any], samples: NDArray[Any]) -> Doubles:
    # Not BLAS, whose rounding may depend on its threads.
    return np.asarray(np.einsum("ab,b...->a...", matrix, samples))


def _converted(values: Doubles, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Round and clip into `dtype`. NaN and infinity stay, and so cannot become integers."""
    if dtype.kind == "f":
        largest = min(np.finfo(dtype).max, np.finfo(np.float64).max)
        return np.where(np.isinf(values), values, values.clip(-largest, largest)).astype(dtype)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The image has NaN or infinite pixels, which {dtype} cannot hold. Use a float dtype."
        )
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up to a float that is out of their range.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.asarray(np.rint(values).clip(limits.min, top), dtype)
