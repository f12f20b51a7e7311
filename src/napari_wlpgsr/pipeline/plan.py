"""Decides everything that a run needs before it starts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.methods.protocol import Method, Whole
from napari_wlpgsr.methods.registry import choose_method
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.options import Options

from .across import chosen_across
from .axes import Layout
from .estimation import estimated_models
from .progress import Checkpoint
from .repairs import Repairs, prepare_repairs
from .sampling import Sample
from .tiles import Grid, tile_grid


@dataclass(frozen=True)
class Plan:
    """Options fitted to an array. It is small and picklable, and holds no pixels."""

    layout: Layout
    options: Options
    """With a noise model for each channel, and with `across` as a letter or `None`."""
    dtype: np.dtype[Any]
    method: Method
    repairs: Repairs = field(default=Repairs(), repr=False, compare=False)
    """They follow from the array and the options."""

    @cached_property
    def models(self) -> tuple[NoiseModel, ...]:
        """Each channel's noise."""
        return self.options.models or ()

    @property
    def across(self) -> int | None:
        """The axis along which planes are used together."""
        letter = self.options.across
        return None if letter is None else self.layout.axes.index(letter)

    @cached_property
    def grid(self) -> Grid:
        """The tiles that the work is cut into."""
        return tile_grid(self.layout, self.method.tiling, self.across)


def make_plan(
    image: Any, layout: Layout, options: Options, checkpoint: Checkpoint = lambda: None
) -> Plan:
    """Fit the options to an array from `open_array`, and read its sample if that is needed."""
    return plan_from_sample(Sample(image, layout, checkpoint), options)


def plan_from_sample(sample: Sample, options: Options) -> Plan:
    """As `make_plan`, for a caller that has further use for the sample."""
    image, layout, given = sample.image, sample.layout, options.models
    models = (
        estimated_models(sample, options)
        if given is None
        else _for_each_channel(list(given), layout)
    )
    named = [model.defects if options.defects == "remove" else Defects() for model in models]
    repairs = prepare_repairs(sample, options, named)
    across = chosen_across(sample) if options.across == "auto" else options.across
    planes = 1 if across is None else layout.shape[layout.axes.index(across)]
    method = choose_method(options.preset, planes).prepared(Whole(image.dtype, models, sample))
    fitted = options.replace(noise=models, across=across)
    return Plan(layout, fitted, options.result_dtype(image.dtype), method, repairs)


def _for_each_channel(models: list[NoiseModel], layout: Layout) -> list[NoiseModel]:
    if len(models) == 1:
        return models * layout.channel_count
    alpha_is_last = layout.has_alpha and layout.channel_axes == (layout.samples,)
    if alpha_is_last and len(models) + 1 == layout.channel_count:
        models.append(NoiseModel.gaussian(0))
    if len(models) != layout.channel_count:
        raise InputError(
            f"noise has {len(models)} entries, but the image has {layout.channel_count} "
            f"channel(s): its axes are {layout.axes!r} and its shape is {layout.shape}."
        )
    return models
