"""What the widget's threads measure and compute. Nothing here touches a layer or a control."""

import math
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from napari_wlpgsr.compute.progress import Advance, Checkpoint
from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.pipeline.across import chosen_across
from napari_wlpgsr.pipeline.contents import RESULT
from napari_wlpgsr.pipeline.crops import denoise_crop
from napari_wlpgsr.pipeline.estimation import draw_sample, measure_channels
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.regions import around, central, changed
from napari_wlpgsr.pipeline.reruns import runs_for
from napari_wlpgsr.pipeline.tiles import Region, as_planes, region_shape, within
from napari_wlpgsr.preprocess.masks import find_mask
from napari_wlpgsr.quality.assessing import assess_plan
from napari_wlpgsr.quality.assessment import Assessment
from napari_wlpgsr.restore.structure import structured_share
from napari_wlpgsr.spectral.tables import shared_pixels

from .background import POLL_SECONDS, Task
from .layers import LayerRun, compute_joined
from .regions import sample_regions
from .results import Result

# The residual is said to hold structure if this share of a plane has more than noise.
_NOTABLE_STRUCTURE = 0.002
_MOST_CHECKED = 12
# The time trial's crop for planes alone, along one axis and along two: a side, and its lengths
# along those. Short crops of a recording cost more.
_TRIALS, _TRIAL_PAPER = ((512,), (64, 128), (48, 24, 12)), (80, 1)


class Measured(NamedTuple):
    """What a layer's sample shows."""

    channels: list[Measurement]
    across: str | None
    """What `across="auto"` would choose."""


class Analysis:
    """One layer's noise, pace and assessment, each measured once."""

    def __init__(self) -> None:
        self._measured: dict[object, Measured] = {}
        self._paces: dict[object, float] = {}
        self._assessed: dict[object, list[Assessment]] = {}
        self._lock = threading.Lock()
        self.quick_looks: set[Task] = set()
        """While there are any, other work on this layer waits: the user is waiting for them."""

    def giving_way(self, task: Task) -> Advance:
        """A checkpoint that also waits for any quick look."""

        def advance(_: float) -> None:
            while self.quick_looks and not task.cancelled.wait(POLL_SECONDS):
                pass
            task.checkpoint()

        return advance

    def measured(self, run: LayerRun, task: Task) -> Measured:
        """The layer's sample under the run's axes, camera and `correlated`."""
        key = run.layout, run.options.camera, run.options.camera_origin, run.options.correlated
        with self._lock:
            if key not in self._measured:
                options = run.options.replace(noise=None)
                sample = draw_sample(run.scene.data, run.layout, options, task.checkpoint)
                self._measured[key] = Measured(
                    measure_channels(sample, options.correlated), chosen_across(sample)
                )
            return self._measured[key]

    def plan(self, run: LayerRun, task: Task, **changes: Any) -> Plan:
        """The run's plan, or one with a few options changed."""
        measured, options = self.measured(run, task), run.options.replace(**changes)
        options = options.replace(
            noise=options.models or [channel.model for channel in measured.channels],
            across=measured.across if options.across == "auto" else options.across,
        )
        return make_plan(run.scene.data, run.layout, options, task.checkpoint)

    def seconds(self, run: LayerRun, task: Task) -> float:
        """How long the run will take. The cost depends on the specimen, so a crop is tried."""
        plan = self.plan(run, task, strength=1.0)
        if (key := (plan.layout, plan.options)) not in self._paces:
            self._paces[key] = _pace(run, plan, self.giving_way(task))
        grid, tiles, values = plan.grid, 1, 1
        for axis, (part, side) in enumerate(zip(run.region, grid.tile_shape, strict=True)):
            places = range(part.start // side, (part.stop - 1) // side + 1)
            tiles *= len(places)
            if side == 1:
                values *= len(places)
            else:
                indices = ([i * (a == axis) for a in range(len(grid.shape))] for i in places)
                values *= sum(region_shape(grid.with_halo(index))[axis] for index in indices)
        rounds = runs_for(run.contents) * math.ceil(tiles / CPU_COUNT)
        return self._paces[key] * values / tiles * rounds

    def assessed(
        self, run: LayerRun, plan: Plan, region: Region, checkpoint: Checkpoint
    ) -> list[Assessment]:
        """Each channel's assessment, in the layer's units. A preview's also serves its run."""
        array, size = run.scene.data, run.scene.pixel_size
        key = plan.layout, plan.options, size, str(region)  # Slices hash only from Python 3.12.
        if key not in self._assessed:
            self._assessed[key] = assess_plan(array, plan, checkpoint, size, region)
        return self._assessed[key]

    def has_structure(self, run: LayerRun, result: Result, task: Task) -> bool:
        """Whether the residual of a few planes holds more than noise."""
        plan, layout = result.plan, result.plan.layout
        for part in sample_regions(layout, result.region)[:_MOST_CHECKED]:
            task.checkpoint()
            before = as_planes(run.scene.data[part], layout)
            after = as_planes(result.levels[RESULT][0][within(part, result.region)], layout)
            channels = layout.pixel_channels([span.start for span in part])
            for noisy, denoised, channel in zip(before, after, channels, strict=True):
                model = plan.models[channel]
                if model.defects and plan.options.defects == "remove":
                    continue  # Stripes and hot pixels belong in the residual.
                if run.options.models:  # A noise level that was given may be what is wrong.
                    measured = self.measured(run, task).channels[channel].model
                    model = model if measured.noiseless else measured
                noisy[find_mask(noisy, shared_pixels(model.spectrum))] = np.nan
                if structured_share(noisy, denoised, model) > _NOTABLE_STRUCTURE:
                    return True
        return False


def denoise_all(
    runs: list[LayerRun], analyses: list[Analysis], task: Task
) -> tuple[list[Result], bool]:
    """Each layer's result, and whether any residual holds structure."""
    results = []
    if runs[0].joined:
        task.messages.put(f"Denoising {len(runs)} channels together…")
        results = compute_joined(runs, None, task.report, task.notify, task.checkpoint)
    for number, run in enumerate(() if results else runs):
        task.messages.put(f"Denoising {run.state['name']}…")

        def report(done: int, total: int, number: int = number) -> None:
            task.report(number + done / total, len(runs))

        # The noise is measured afresh, since pixels can be edited without napari hearing of it.
        results.append(run.compute(None, report, task.notify, task.checkpoint))
    each = zip(analyses, runs, results, strict=True)
    return results, any(analysis.has_structure(run, made, task) for analysis, run, made in each)


def _pace(run: LayerRun, plan: Plan, advance: Advance) -> float:
    """Seconds for each value, on one thread."""
    layout, samples = plan.layout, sample_regions(plan.layout, run.region)
    region, tuned = samples[len(samples) // 2], isinstance(plan.options.preset, str)
    side, *planes = _TRIALS[len(plan.together)] if tuned else _TRIAL_PAPER
    parts = {axis: slice(0, layout.shape[axis]) for axis in layout.whole_axes}
    if layout.bands is not None:
        side = max(round(side / layout.shape[layout.bands] ** 0.5), 32)
    parts |= {axis: central(region[axis], side) for axis in layout.plane}
    for axis, count in zip(plan.together, planes, strict=False):
        parts[axis] = around(region[axis], count, layout.shape[axis])
    region = changed(region, parts)
    block = np.asanyarray(run.scene.data[region])
    # A kernel's first call also loads it, so a smaller crop goes first.
    first = changed(region, {a: central(part, max(side // 4, 24)) for a, part in parts.items()})
    for crop in (first, region):
        start = time.thread_time()
        denoise_crop(block[within(crop, region)], crop, plan, advance)
    return (time.thread_time() - start) / block.size
