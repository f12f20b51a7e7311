"""Checks a request, and decides everything that a run needs before it starts."""

import dataclasses
import math
import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from . import __version__
from .gsr.settings import PaperSettings, resolve_preset
from .noise.blocks import block_pixels
from .noise.model import NoiseModel, NoiseWarning
from .noise.storage import as_record
from .noise.untouched import data_only
from .stack.axes import Layout, axes_of_names, complete_axes, parse_axes
from .stack.job import Job
from .stack.sampling import measure_channels, sample_channels

Noise: TypeAlias = float | NoiseModel | Sequence[float | NoiseModel] | None

RECORD_FORMAT = "napari-wlpgsr provenance"
RECORD_VERSION = 1


def is_xarray(image: object) -> bool:
    """Whether this is an xarray DataArray, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(image, xarray.DataArray)


def open_array(image: Any, axes: str | None) -> tuple[Any, Layout]:
    """Check an image. Return it as something that can be sliced, with the meaning of its axes."""
    if is_xarray(image):
        axes = complete_axes(axes_of_names(image.dims), image.shape) if axes is None else axes
        image = image.data
    if not (hasattr(image, "shape") and isinstance(getattr(image, "dtype", None), np.dtype)):
        if not (isinstance(image, Sequence) or hasattr(image, "__array__")) or isinstance(
            image, str
        ):
            raise TypeError(
                f"Expected an array, not {type(image).__name__}. "
                "Use denoise_file for a path, and denoise_layer for a napari layer."
            )
        image = np.asarray(image)
    if image.dtype.kind not in "iuf":
        cure = {"b": " A mask has no noise.", "c": " Denoise its real and imaginary parts."}
        raise TypeError(
            f"The image must hold integers or floats, not {image.dtype}."
            + cure.get(image.dtype.kind, "")
        )
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("The dask array's shape is unknown. Call its compute_chunk_sizes() first.")
    shape = tuple(map(int, image.shape))
    if len(shape) < 2 or 0 in shape:
        raise ValueError(f"The image needs two or more axes, none empty, but its shape is {shape}.")
    return image, parse_axes(axes, shape)


def plan(
    image: Any,
    layout: Layout,
    *,
    noise: Noise = None,
    preset: str | PaperSettings = "balanced",
    strength: float = 1.0,
    across: str | None = None,
    dtype: DTypeLike | None = None,
) -> Job:
    """Check the options, then read the noise sample if it is needed."""
    if not (isinstance(strength, numbers.Real) and 0 <= strength < math.inf):
        raise ValueError(f"strength must be a finite number of 0 or more, not {strength!r}.")
    if across is not None:
        raise ValueError("This release denoises each plane alone: across must be None.")
    result_type, resolved = result_dtype(image.dtype, dtype), resolve_preset(preset)
    models = estimated_models(image, layout) if noise is None else _given_models(noise, layout)
    sigmas = [0.0] * len(models)
    if isinstance(resolved, PaperSettings):
        sigmas = _paper_sigmas(image, layout, models, resolved.data_range)
    return Job(layout, tuple(models), resolved, float(strength), result_type, tuple(sigmas))


def check_running(workers: object, progress: object) -> None:
    """Check the options that say how a job runs, not what it computes."""
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 1):
        raise ValueError(f"workers must be a whole number of 1 or more, not {workers!r}.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True or a function of (done, total), not {progress!r}.")


def estimated_models(image: Any, layout: Layout) -> list[NoiseModel]:
    """Estimate each channel's noise, and warn of each doubt."""
    models = [measurement.model for measurement in measure_channels(image, layout)]
    for number, model in enumerate(models):
        for doubt in model.doubts:
            where = f" in channel {number}" if len(models) > 1 else ""
            outcome = "It is left unchanged" if model.noiseless else "Denoising may be too weak"
            message = f"Doubtful noise estimate{where}: {doubt}. {outcome}; "
            message += "you can give the noise yourself."
            warnings.warn(message, NoiseWarning, stacklevel=4)
    return models


def result_dtype(source: np.dtype[Any], wanted: DTypeLike | None) -> np.dtype[Any]:
    """The result's type, in native byte order."""
    if wanted is None:
        exact_in_float32 = source.itemsize <= (4 if source.kind == "f" else 2)
        return np.dtype(np.float32 if exact_in_float32 else np.float64)
    if isinstance(wanted, str) and len(wanted) > 3:  # In shorter codes, case has a meaning.
        wanted = source if wanted.lower() == "same" else wanted.lower()
    try:
        dtype = np.dtype(wanted)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise ValueError(f"dtype must be 'same', or an integer or float type, not {wanted!r}.")
    return dtype.newbyteorder("=")


def provenance(job: Job) -> dict[str, Any]:
    """What made a result, in plain JSON types. The format is described in docs/formats.md."""
    paper = job.preset if isinstance(job.preset, PaperSettings) else None
    return {
        "format": RECORD_FORMAT,
        "version": RECORD_VERSION,
        "software": __version__,
        "axes": job.layout.axes,
        "preset": "paper" if paper else job.preset,
        "paper_settings": dataclasses.asdict(paper) if paper else None,
        "strength": job.strength,
        "dtype": job.dtype.name,
        "noise": as_record(job.models),
    }


def _given_models(noise: Any, layout: Layout) -> list[NoiseModel]:
    many = isinstance(noise, list | tuple) or np.ndim(noise) == 1
    models = [
        each if isinstance(each, NoiseModel) else _gaussian(each)
        for each in (noise if many else [noise])
    ]
    if len(models) == 1:
        return models * layout.channel_count
    alpha_is_last = layout.has_alpha and layout.channel_axes == (layout.samples,)
    if alpha_is_last and len(models) + 1 == layout.channel_count:
        models.append(NoiseModel.gaussian(0))
    if len(models) != layout.channel_count:
        raise ValueError(
            f"noise has {len(models)} entries, but the image has {layout.channel_count} "
            f"channel(s): its axes are {layout.axes!r} and its shape is {layout.shape}."
        )
    return models


def _gaussian(sigma: Any) -> NoiseModel:
    try:
        return NoiseModel.gaussian(sigma)
    except ValueError:
        raise ValueError(
            f"noise must be a sigma of 0 or more, a NoiseModel, or a list of either, not {sigma!r}."
        ) from None


def _paper_sigmas(
    image: Any, layout: Layout, models: list[NoiseModel], data_range: float | None
) -> list[float]:
    """Each channel's typical noise, on a scale where `data_range` is 255."""
    if data_range is None and image.dtype.itemsize == 1:
        data_range = 255.0
    if data_range is not None and all(model.gain == 0 for model in models):
        return [255 * model.sigma_at(0) / data_range for model in models]
    sigmas = [0.0] * len(models)
    for channels, samples in sample_channels(image, layout):
        for channel, windows in zip(channels, samples, strict=True):
            # Block means leave the noise out of the span. Tiny images have only their pixels.
            planes = [data_only(window[0]) for window in windows]
            levels = np.concatenate([block_pixels(plane).mean(axis=1) for plane in planes])
            levels = levels if np.isfinite(levels).any() else np.concatenate(planes, axis=None)
            levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
            sigma = float(np.sqrt(np.mean(models[channel].sigma_at(levels) ** 2)))
            # A flat field has no span to speak of; it is treated as very noisy.
            span = data_range or max(float(np.ptp(np.quantile(levels, [0.001, 0.999]))), 3 * sigma)
            sigmas[channel] = 255 * sigma / span if sigma else 1.0
    return sigmas
