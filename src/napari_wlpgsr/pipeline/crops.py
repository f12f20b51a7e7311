"""Denoises a part of an array without its surroundings, which is quicker than its tiles."""

import itertools
from typing import Any

import numpy as np

from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.diagnostics import Notify

from . import tile
from .contents import RESULT, Results, content_dtype
from .plan import Plan
from .reruns import with_reruns
from .tiles import Region, region_shape, within


def denoise_crop(
    block: Any,
    region: Region,
    plan: Plan,
    advance: Advance,
    contents: tuple[str, ...] = (RESULT,),
    notify: Notify = lambda *_: None,
) -> Results:
    """These contents for `block`, the array's values in `region`, computed in this thread."""
    together = (*plan.layout.plane, *plan.layout.whole_axes, *plan.together)
    cuts = [
        [part] if axis in together else [slice(i, i + 1) for i in range(part.start, part.stop)]
        for axis, part in enumerate(region)
    ]
    block = np.asanyarray(block)
    results = empty_results(region, block.dtype, plan, contents)
    for part in itertools.product(*cuts):
        advance(0.0)
        own = block[within(part, region)]
        denoised, diagnostics = tile.denoise_region(own, part, plan, advance)
        notify(*diagnostics)
        values = with_reruns(own, denoised, part, plan, contents, advance)
        for content, array in tile.convert_tile(own, values, None, plan, contents).items():
            results[content][within(part, region)] = array
    return results


def empty_results(
    region: Region, source: np.dtype[Any], plan: Plan, contents: tuple[str, ...]
) -> Results:
    """Room for each content of a region."""
    shape = region_shape(region)
    return {name: np.empty(shape, content_dtype(name, source, plan.dtype)) for name in contents}
