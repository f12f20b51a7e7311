"""What the widget's threads do. Nothing here touches a layer or a control."""

import dataclasses
import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from napari_wlpgsr.methods.paper.settings import PaperSettings
from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import measure_channels
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.sampling import Sample
from napari_wlpgsr.pipeline.tile import denoise_tile
from napari_wlpgsr.pipeline.tiles import Region, as_planes, within
from napari_wlpgsr.sample import fluorescence_phantom

from .background import Task
from .layers import fulfil
from .request import Request
from .results import Outcome, sample_regions

# The residual is said to hold structure if this share of a plane has more than noise.
_NOTABLE_STRUCTURE = 0.002
_MOST_CHECKED = 12
_TRIAL_SIDE = 160
_PACES: dict[object, float] = {}


class Order(NamedTuple):
    """A layer, and the keyword arguments of `denoise_layer` for it."""

    request: Request
    options: dict[str, Any]


class Survey(NamedTuple):
    """What a run would do, and the noise that was found on the way."""

    array: Any
    job: Plan
    measurements: list[Measurement]


class Finished(NamedTuple):
    """One layer's result, and whether its residual holds structure."""

    outcome: Outcome
    structured: bool


class NoiseCache:
    """One layer's measurements, for each reading of its axes."""

    def __init__(self) -> None:
        self._found: dict[str, list[Measurement]] = {}
        self._lock = threading.Lock()

    def survey(self, order: Order, checkpoint: Callable[[], None]) -> Survey:
        """Plan a job, measuring the noise unless that has been done."""
        options = order.options
        names = ("noise", "preset", "strength", "across", "dtype")
        settings = Options(**{name: options[name] for name in names})
        array, layout = open_array(order.request.data, options["axes"], settings.across)
        with self._lock:
            if layout.axes not in self._found:
                self._found[layout.axes] = measure_channels(Sample(array, layout, checkpoint))
        measurements = self._found[layout.axes]
        if settings.models is None:
            settings = settings.replace(noise=[each.model for each in measurements])
        return Survey(array, make_plan(array, layout, settings, checkpoint), measurements)


def warm_up(task: Task) -> None:
    """Load the kernels, or compile them. The message says that they must be compiled."""
    from napari_wlpgsr.gsr.passes import is_compiled

    if not is_compiled():
        task.messages.put("compiling")
    _pace("fast", False, task.checkpoint)


def expected_seconds(job: Plan, region: Region, checkpoint: Callable[[], None]) -> float:
    """How long this part of a job will take on this machine."""
    grid, tiles, pixels = job.grid, 1, 1
    for part, side, halo, length in zip(
        region, grid.tile_shape, grid.halo, grid.shape, strict=True
    ):
        first, last = part.start // side, (part.stop - 1) // side
        ends = max(first * side - halo, 0), min((last + 1) * side + halo, length)
        tiles *= last - first + 1
        pixels *= ends[1] - ends[0] + 2 * halo * (last - first)
    pace = _pace(job.options.preset, job.across is not None, checkpoint)
    return pace * pixels / tiles * math.ceil(tiles / CPU_COUNT)


def _pace(preset: str | PaperSettings, across: bool, checkpoint: Callable[[], None]) -> float:
    """Seconds for each pixel on one thread, from a trial on the sample."""
    if (preset, across) not in _PACES:
        side = _TRIAL_SIDE // 2 if across or not isinstance(preset, str) else _TRIAL_SIDE
        truth = np.broadcast_to(_trial_image()[:side, :side], (8 if across else 1, side, side))
        array, layout = open_array(np.random.default_rng(0).poisson(truth), "ZYX")
        noise = NoiseModel.poisson_gaussian(1)
        job = make_plan(array, layout, Options(noise=noise, preset=preset, across="Z"))
        # The first call pays for loading, so a small one goes ahead.
        small, small_layout = open_array(array[:1, :24, :24], "ZYX")
        first = dataclasses.replace(job, layout=small_layout)
        denoise_tile(small, (0, 0, 0), first, lambda _: checkpoint())
        start = time.thread_time()
        denoise_tile(array, (0, 0, 0), job, lambda _: checkpoint())
        _PACES[preset, across] = (time.thread_time() - start) / array.size
    return _PACES[preset, across]


@functools.cache
def _trial_image() -> Any:
    return fluorescence_phantom().truth[40:, 40:]


def denoise_all(orders: Sequence[Order], task: Task) -> list[Finished]:
    """Denoise each layer. Messages say what is being done."""
    finished = []
    for number, order in enumerate(orders):
        name = order.request.state["name"]
        task.messages.put(f"Measuring the noise of {name}…")
        # Measured afresh, since pixels can be edited without napari hearing of it.
        survey = NoiseCache().survey(order, task.checkpoint)
        task.messages.put(f"Denoising {name}…")

        def report(done: int, total: int, number: int = number) -> None:
            task.report(number + done / total, len(orders))

        options = {**order.options, "noise": survey.job.models, "progress": report}
        outcome = fulfil(order.request, **options)
        finished.append(Finished(outcome, _has_structure(survey, outcome, task)))
    return finished


def _has_structure(survey: Survey, outcome: Outcome, task: Task) -> bool:
    from napari_wlpgsr.noise.residual_check import structured_share

    layout = outcome.job.layout
    for part in sample_regions(outcome.job, outcome.region)[:_MOST_CHECKED]:
        task.checkpoint()
        before = as_planes(survey.array[part], layout)
        after = as_planes(outcome.denoised[0][within(part, outcome.region)], layout)
        channels = layout.pixel_channels([each.start for each in part])
        for noisy, denoised, channel in zip(before, after, channels, strict=True):
            # A noise level that was given may be what is wrong, so the measured one judges.
            model = survey.measurements[channel].model
            model = outcome.job.models[channel] if model.noiseless else model
            if structured_share(noisy, denoised, model) > _NOTABLE_STRUCTURE:
                return True
    return False
