"""What happens to one tile: from the array's axes to planes, through the method, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.methods.protocol import Advance, Tile, part_of
from napari_wlpgsr.noise.blocks import Doubles

from .plan import Plan
from .tiles import Index, as_planes, from_planes, within

# Strengths below this leave more than float32 can tell from the input.
_WEAKEST = 1e-4


def denoise_tile(block: Any, index: Index, plan: Plan, advance: Advance) -> NDArray[Any]:
    """Denoise `block`, the array's values at a tile with its halo, and return the tile's."""
    layout, tile = plan.layout, plan.grid.tile(index)
    pieces = (
        [block] if plan.across is None else np.split(block, block.shape[plan.across], plan.across)
    )
    planes = np.stack([as_planes(piece, layout) for piece in pieces], axis=1)
    channels = layout.pixel_channels([part.start for part in tile])
    strength = plan.options.strength
    count = len(channels) - layout.has_alpha if strength >= _WEAKEST else 0
    together = 3 if layout.is_colour else 1
    for first in range(0, count, together):
        group = slice(first, first + together)
        models = [plan.models[channel] for channel in channels[group]]
        part = Tile(planes[group], channels[group], models, strength)
        plan.method.denoise(part, part_of(advance, together / count))
    core = within(tile, plan.grid.with_halo(index))
    restored = [from_planes(each, pieces[0].shape, layout) for each in planes.swapaxes(0, 1)]
    result = np.concatenate(restored, plan.across or 0)[core]
    if np.ma.isMaskedArray(block):
        result = np.where(np.ma.getmaskarray(block)[core], block.data[core], result)
    return _converted(result, plan.dtype)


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
