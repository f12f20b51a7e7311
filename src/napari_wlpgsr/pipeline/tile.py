"""A tile in the array's own axes and type, as the planes that the stages take, and back."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.methods.bands import denoise_bands
from napari_wlpgsr.noise.drift import gains_at
from napari_wlpgsr.noise.whitening import Tile

from .contents import (
    RESIDUAL,
    RESULT,
    UNCERTAINTY,
    Results,
    content_dtype,
    residual_of,
    with_alpha_of,
)
from .plan import Plan
from .recording.window import Recording, denoise_window
from .stages import Raw, run_stages, run_stages_together
from .tiles import Index, Region, as_stack, from_stack

# Strengths below this leave more than float32 can tell from the input.
_WEAKEST = 1e-4


def denoise_tile(
    block: Any, index: Index, plan: Plan, advance: Advance
) -> tuple[NDArray[Any], list[Diagnostic]]:
    """Denoise `block`, the array's values at a tile with its halo, into floats."""
    return denoise_region(block, plan.grid.with_halo(index), plan, advance)


def denoise_region(
    block: Any, region: Region, plan: Plan, advance: Advance
) -> tuple[NDArray[Any], list[Diagnostic]]:
    """Denoise the array's values in a region: one pixel's channels, in one plane or a run."""
    exact = np.can_cast(block.dtype, np.float32) and np.can_cast(plan.dtype, np.float32)
    dtype = np.float32 if exact and plan.method.tiling.narrow else np.float64
    planes = as_stack(block, plan.layout, plan.together, dtype)
    diagnostics = denoise_stack(planes, region, plan, advance)
    return from_stack(planes, block.shape, plan.layout, plan.together), diagnostics


@one_blas_thread()
def denoise_stack(
    planes: NDArray[Any], region: Region, plan: Plan, advance: Advance, variance: float = 1.0
) -> list[Diagnostic]:
    """The same in place, for `as_stack`'s form. The noise has `variance` times the models'."""
    layout, method = plan.layout, plan.method
    channels = layout.channels_in(region)
    strengths = [plan.strengths[c] for c in channels[: len(channels) - layout.has_alpha]]
    raw = Raw((region[layout.plane[0]].start, region[layout.plane[1]].start), plan.repairs)
    gains = variance * plane_gains(planes, region, plan)
    # Colours are mixed, so they go together only at one strength.
    step, tiles = 3 if layout.is_colour and len(set(strengths)) == 1 else 1, []
    for first in range(0, len(strengths), step):
        if strengths[first] >= _WEAKEST:
            group = slice(first, first + step)
            models = [plan.models[channel] for channel in channels[group]]
            known = gains[group], strengths[first], plan.options.correlated
            tiles.append(Tile(planes[group], channels[group], models, *known))
    each = part_of(advance, 1 / max(len(tiles), 1))
    if isinstance(method, Recording):
        slices = math.prod(region[axis].stop - region[axis].start for axis in plan.together[1:])
        found = [denoise_window(tile, method.passes, each, raw, slices) for tile in tiles]
    elif layout.bands is None:
        found = [run_stages(tile, method, each, raw) for tile in tiles]
    else:
        found = [run_stages_together(tiles, method, denoise_bands, advance, raw)]
    return list(itertools.chain.from_iterable(found))


def plane_gains(planes: NDArray[Any], region: Region, plan: Plan) -> Doubles:
    """By sample and plane, the variance of the noise as a multiple of its model's."""
    layout = plan.layout
    places = (np.array(layout.plane_numbers(region, plan.together)) + 0.5) / layout.plane_count
    pairs = zip(layout.channels_in(region), planes, strict=True)
    return np.array([gains_at(plan.models[channel], own, places) for channel, own in pairs])


def convert_tile(
    original: Any, values: Results, earlier: Results | None, plan: Plan, contents: tuple[str, ...]
) -> Results:
    """A tile's contents in their own types. `earlier` is what the tile before made of its start."""
    results = {}
    for content, floats in values.items():
        if earlier is not None:
            floats = _faded_in(floats, earlier[content], plan)
        dtype = content_dtype(content, original.dtype, plan.dtype)
        if content == UNCERTAINTY:
            results[content] = with_alpha_of(original, _convert_type(floats, dtype), plan.layout)
        else:
            results[content] = _convert_type(_keep_masked_values(original, floats), dtype)
    if RESIDUAL in contents:
        results[RESIDUAL] = residual_of(np.asarray(original), results[RESULT], plan.layout)
    return {content: results[content] for content in contents}


def _faded_in(values: NDArray[Any], earlier: NDArray[Any], plan: Plan) -> NDArray[Any]:
    axis, start = plan.grid.across, tuple(slice(0, length) for length in earlier.shape)
    steps = np.expand_dims(np.arange(earlier.shape[axis]), tuple(range(1, values.ndim - axis)))
    share = np.sin(np.pi / 2 * (steps + 0.5) / plan.grid.overlap) ** 2
    with np.errstate(invalid="ignore"):  # Infinite pixels are the same in both.
        mixed = earlier + share.astype(values.dtype) * (values[start] - earlier)
    faded = values.copy()  # A cluster may run a task again, on the same input.
    faded[start] = np.where(values[start] == earlier, earlier, mixed)
    return faded


def _keep_masked_values(original: Any, values: NDArray[Any]) -> NDArray[Any]:
    if not np.ma.isMaskedArray(original):
        return values
    return np.where(np.ma.getmaskarray(original), original.data, values)


def _convert_type(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Round and clip into `dtype`. NaN and infinity stay, and so cannot become integers."""
    if dtype.kind == "f":
        largest = np.finfo(dtype).max
        if np.can_cast(values.dtype, dtype) or -largest <= values.min() <= values.max() <= largest:
            return values.astype(dtype)
        return np.where(np.isinf(values), values, values.clip(-largest, largest)).astype(dtype)
    if not np.isfinite(values).all():
        raise InputError(
            f"The image has NaN or infinite pixels, which {dtype} cannot hold. Use a float dtype."
        )
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up to a float that is out of their range.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded = np.rint(values)
    return np.asarray(rounded.clip(limits.min, top, out=rounded), dtype)
