"""Everything a run has decided, and what it does to one tile."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.gsr.settings import PaperSettings
from napari_wlpgsr.noise.blocks import Doubles
from napari_wlpgsr.noise.colour import decorrelation
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.transform import Channel

from .axes import Layout
from .tiles import as_planes, from_planes, with_halo

Advance = Callable[[float], None]

# Strengths below this leave more than float32 can tell from the input.
_WEAKEST = 1e-4


@dataclass(frozen=True)
class Job:
    """A checked request. It is small and picklable, and holds no pixels."""

    layout: Layout
    models: tuple[NoiseModel, ...]
    preset: str | PaperSettings
    strength: float
    dtype: np.dtype[Any]
    paper_sigmas: tuple[float, ...]
    """Each channel's noise on the paper's 0-255 scale; zero for the tuned presets."""


def denoise_tile(block: Any, tile: tuple[slice, ...], job: Job, advance: Advance) -> NDArray[Any]:
    """Denoise `block`, the array's values at `with_halo(tile)`, and return those at `tile`."""
    layout = job.layout
    planes = as_planes(block, layout)
    channels = layout.pixel_channels([part.start for part in tile])
    count = len(channels) - layout.has_alpha if job.strength >= _WEAKEST else 0
    for group in [range(3)] if layout.is_colour and count else [[s] for s in range(count)]:
        planes[group] = _denoise_together(
            planes[group], [channels[s] for s in group], job, lambda share: advance(share / count)
        )
    core = tuple(
        slice(part.start - read.start, part.stop - read.start)
        for part, read in zip(tile, with_halo(tile, layout), strict=True)
    )
    result = from_planes(planes, block.shape, layout)[core]
    if np.ma.isMaskedArray(block):
        result = np.where(np.ma.getmaskarray(block)[core], block.data[core], result)
    return _converted(result, job.dtype)


def _denoise_together(planes: Doubles, numbers: list[int], job: Job, advance: Advance) -> Doubles:
    """Stabilise, whiten, denoise and invert one channel, or the three colours of one image."""
    # Imported here so that numba loads only when there is something to compute.
    from napari_wlpgsr.gsr.engine import denoise_plane

    models = [job.models[number] for number in numbers]
    channels = [Channel(plane, model) for plane, model in zip(planes, models, strict=True)]
    noisy = [i for i, channel in enumerate(channels) if channel.has_noise]
    if not noisy:
        return planes
    white = np.array([channels[i].whitened() for i in noisy]) / job.strength
    there = decorrelation(white, models, noisy)
    sigma = job.strength * float(np.mean([job.paper_sigmas[numbers[i]] for i in noisy]))
    components = _mixed(there, white).astype(np.float32)
    estimates = np.array([denoise_plane(each, job.preset, sigma, advance) for each in components])
    for i, estimate in zip(noisy, _mixed(np.linalg.inv(there), estimates), strict=True):
        planes[i] = channels[i].restored(estimate * job.strength)
    return planes


def _mixed(matrix: NDArray[Any], planes: NDArray[Any]) -> Doubles:
    # Not BLAS, whose rounding may depend on its threads.
    return np.asarray(np.einsum("ab,byx->ayx", matrix, planes))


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
