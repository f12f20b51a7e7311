"""Decides everything that a run needs before it starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.detector.repair import Repairs
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.methods.protocol import Method, Whole
from napari_wlpgsr.methods.registry import choose_method
from napari_wlpgsr.noise.model import NoiseModel, white_part
from napari_wlpgsr.options import Options

from .across import chosen_across
from .axes import Layout
from .estimation import (
    draw_sample,
    estimate_models,
    measure_channels,
    models_by_channel,
    repaired_defects,
    strengths_by_channel,
)
from .pooling import misfits
from .recording.window import Recording
from .sampling import Sample
from .tiles import Grid, tile_grid


@dataclass(frozen=True)
class Plan:
    """Options fitted to an array. It is small and picklable, and holds no pixels."""

    layout: Layout
    options: Options
    """With a noise model for each channel, and with `across` as letters or `None`."""
    dtype: np.dtype[Any]
    method: Method | Recording
    repairs: Repairs = field(repr=False, compare=False)
    """They follow from the array and the options."""
    diagnostics: tuple[Diagnostic, ...] = field(repr=False, compare=False)
    """What is known to be doubtful before the first tile."""

    @cached_property
    def models(self) -> tuple[NoiseModel, ...]:
        """Each channel's noise."""
        return self.options.models or ()

    @cached_property
    def strengths(self) -> tuple[float, ...]:
        """Each channel's."""
        return strengths_by_channel(self.options.strength, self.layout)

    @cached_property
    def together(self) -> tuple[int, ...]:
        """The axes along which planes are used together, time first. Bands are not among them."""
        layout = self.layout
        letters = (self.options.across or "") if layout.bands is None else ""
        axes = tuple(map(layout.axes.index, letters))
        long = tuple(axis for axis in axes if layout.shape[axis] > 1)
        return long if isinstance(self.method, Recording) else (long or axes)[:1]

    @cached_property
    def grid(self) -> Grid:
        """The tiles that the work is cut into."""
        return tile_grid(self.layout, self.method.tiling, self.together)


@one_blas_thread()
def make_plan(
    image: Any, layout: Layout, options: Options, checkpoint: Checkpoint = lambda: None
) -> Plan:
    """Fit the options to an array from `open_array`, and read its sample if that is needed."""
    return plan_from_sample(draw_sample(image, layout, options, checkpoint), options)


def plan_and_sample(
    image: Any,
    layout: Layout,
    options: Options,
    shared: Sequence[NoiseModel] | None,
    checkpoint: Checkpoint = lambda: None,
) -> tuple[Plan, Sample]:
    """As `make_plan`, with a batch's `shared` models unless the options have their own."""
    options = options.replace(noise=options.noise or shared or None)
    sample = draw_sample(image, layout, options, checkpoint)
    return plan_from_sample(sample, options, is_shared=bool(shared)), sample


def plan_from_sample(sample: Sample, options: Options, *, is_shared: bool = False) -> Plan:
    """As `make_plan`, from a sample. Models that are shared with other images may not fit it."""
    layout, dtype = sample.layout, sample.reader.image.dtype
    if options.models is None:
        models, doubts = estimate_models(sample, options.correlated)
    else:
        models, doubts = models_by_channel(options.models, layout), []
        if options.correlated is False:
            models = list(map(white_part, models))
        if is_shared:
            doubts = misfits(measure_channels(sample, options.correlated), models)
    across = chosen_across(sample) if options.across == "auto" else options.across
    lengths = dict(zip(layout.axes, layout.shape, strict=True))
    frames, slices = (lengths[letter] if letter in (across or "") else 1 for letter in "TZ")
    method: Method | Recording
    if frames * slices > 1 and isinstance(options.preset, str):
        method = Recording(options.preset, frames, slices)
    else:
        method = choose_method(options.preset, Whole(dtype, models, sample))
    return Plan(
        layout,
        options.replace(noise=models, across=across),
        options.result_dtype(dtype),
        method,
        sample.repairs.only_for(repaired_defects(models, options)),
        (*sample.diagnostics, *doubts),
    )
