"""Checks a request, and decides everything that a run needs before it starts."""

import dataclasses
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .gsr.settings import PaperSettings, resolve_preset
from .noise.blocks import block_pixels
from .noise.model import NoiseModel, NoiseWarning
from .noise.storage import as_record
from .stack.axes import Layout, axes_of_names, complete_axes, naming_across, parse_axes
from .stack.job import Job
from .stack.sampling import measure_channels, sample_channels

Checkpoint: TypeAlias = Callable[[], None]
"""Called now and then during long work, which it cancels by raising."""
Noise: TypeAlias = float | NoiseModel | Sequence[float | NoiseModel] | None


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options that decide a result, checked as far as that is possible without an image."""

    models: tuple[NoiseModel, ...] | None
    preset: str | PaperSettings
    strength: float
    across: str | None
    dtype: DTypeLike | None

    def with_noise(self, models: Sequence[NoiseModel]) -> "Settings":
        """The same, with models that were estimated before."""
        return dataclasses.replace(self, models=tuple(models))

    def as_record(self) -> dict[str, Any]:
        """All but the type, as plain JSON types. Stored digests are made of this."""
        preset = self.preset
        return {
            "noise": self.models and as_record(self.models)["channels"],
            "preset": preset if isinstance(preset, str) else dataclasses.asdict(preset),
            "strength": self.strength,
            "across": self.across,
        }


def checked_settings(
    *,
    noise: Noise = None,
    preset: str | PaperSettings = "balanced",
    strength: float = 1.0,
    across: str | None = None,
    dtype: DTypeLike | None = None,
) -> Settings:
    """Check the options that arrays, layers and files share."""
    if not (isinstance(strength, numbers.Real) and 0 <= strength < math.inf):
        raise ValueError(f"strength must be a finite number of 0 or more, not {strength!r}.")
    if not (across is None or (isinstance(across, str) and across.upper() in ("Z", "T"))):
        raise ValueError(f"across must be None, 'Z' or 'T', not {across!r}.")
    result_dtype(np.dtype(np.uint8), dtype)
    models = None if noise is None else _given_models(noise)
    return Settings(
        models, resolve_preset(preset), float(strength), across and across.upper(), dtype
    )


def is_xarray(image: object) -> bool:
    """Whether this is an xarray DataArray, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(image, xarray.DataArray)


def open_array(image: Any, axes: str | None, across: str | None = None) -> tuple[Any, Layout]:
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
    layout = parse_axes(axes, shape)
    return image, layout if across is None else naming_across(layout, across)


def plan(
    image: Any, layout: Layout, settings: Settings, checkpoint: Checkpoint = lambda: None
) -> Job:
    """Fit the settings to an image, and read the noise sample if it is needed."""
    preset, dtype = settings.preset, result_dtype(image.dtype, settings.dtype)
    if settings.models is None:
        models = estimated_models(image, layout, checkpoint)
    else:
        models = _for_each_channel(list(settings.models), layout)
    sigmas = [0.0] * len(models)
    if isinstance(preset, PaperSettings):
        sigmas = _paper_sigmas(image, layout, models, preset.data_range, checkpoint)
    across = None if settings.across is None else layout.axes.index(settings.across)
    return Job(layout, tuple(models), preset, settings.strength, dtype, across, tuple(sigmas))


def check_running(workers: object, progress: object) -> None:
    """Check the options that say how a job runs, not what it computes."""
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 1):
        raise ValueError(f"workers must be a whole number of 1 or more, not {workers!r}.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True or a function of (done, total), not {progress!r}.")


def estimated_models(
    image: Any, layout: Layout, checkpoint: Checkpoint = lambda: None
) -> list[NoiseModel]:
    """Estimate each channel's noise, and warn of each doubt."""
    models = [measurement.model for measurement in measure_channels(image, layout, checkpoint)]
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


def _given_models(noise: Any) -> tuple[NoiseModel, ...]:
    many = isinstance(noise, list | tuple) or np.ndim(noise) == 1
    return tuple(
        each if isinstance(each, NoiseModel) else _gaussian(each)
        for each in (noise if many else [noise])
    )


def _for_each_channel(models: list[NoiseModel], layout: Layout) -> list[NoiseModel]:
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
    image: Any,
    layout: Layout,
    models: list[NoiseModel],
    data_range: float | None,
    checkpoint: Checkpoint,
) -> list[float]:
    """Each channel's typical noise, on a scale where `data_range` is 255."""
    if data_range is None and image.dtype.itemsize == 1:
        data_range = 255.0
    if data_range is not None and all(model.gain == 0 for model in models):
        return [255 * model.sigma_at(0) / data_range for model in models]
    sigmas = [0.0] * len(models)
    for channels, samples in sample_channels(image, layout, checkpoint):
        for channel, windows in zip(channels, samples, strict=True):
            # Block means leave the noise out of the span. Tiny images have only their pixels.
            planes = [window[0] for window in windows]
            levels = np.concatenate([block_pixels(plane).mean(axis=1) for plane in planes])
            levels = levels if np.isfinite(levels).any() else np.concatenate(planes, axis=None)
            levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
            sigma = float(np.sqrt(np.mean(models[channel].sigma_at(levels) ** 2)))
            # A flat field has no span to speak of; it is treated as very noisy.
            span = data_range or max(float(np.ptp(np.quantile(levels, [0.001, 0.999]))), 3 * sigma)
            sigmas[channel] = 255 * sigma / span if sigma else 1.0
    return sigmas
