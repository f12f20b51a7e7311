"""Channel layers that are denoised together, as one array with a C axis in front."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.lazy import StackedArray
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.contents import Results
from napari_wlpgsr.pipeline.estimation import strengths_by_channel
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.progress import Progress
from napari_wlpgsr.pipeline.running import compute
from napari_wlpgsr.pipeline.tiles import Region
from napari_wlpgsr.quality.assessing import assess_plan
from napari_wlpgsr.quality.assessment import Assessment


class Bands:
    """The layers as one scene. What one layer asks for is kept, since the others will ask too."""

    def __init__(self, scenes: Sequence[Scene], options: Sequence[Options]) -> None:
        first = scenes[0]
        for other in scenes:
            if (other.axes, other.data.shape) != (first.axes, first.data.shape):
                told = (f"{s.metadata.name!r} is {s.axes} {s.data.shape}" for s in (first, other))
                raise InputError(
                    "Channels that are denoised together must have the same axes and shape: "
                    f"{', but '.join(told)}."
                )
        stacked = Scene(StackedArray([s.data for s in scenes]), "C" + first.axes, first.metadata)
        channels = tuple(scene.metadata.channels[0] for scene in scenes)
        self.scene = stacked.with_metadata(channels=channels, planes=(), plane_labels=(), native={})
        self.layout = open_array(stacked.data, stacked.axes, "C")[1]
        models = [model for own in options for model in own.models or ()]
        own_layout = Layout(first.axes, first.data.shape)
        strengths = [s for own in options for s in strengths_by_channel(own.strength, own_layout)]
        strength = strengths if len(set(strengths)) > 1 else strengths[0]
        self.options = options[0].replace(across="C", noise=models or None, strength=strength)
        self.plan: Plan | None = None
        self._assessed: dict[str, list[Assessment]] = {}
        self._results: tuple[str, list[tuple[Results, list[Diagnostic]]]] = "", []
        self._planning, self._computing = threading.Lock(), threading.Lock()

    def in_all(self, region: Region) -> Region:
        """A layer's region, in every layer."""
        return slice(0, self.layout.shape[0]), *region

    def _planned(self, checkpoint: Checkpoint) -> Plan:
        with self._planning:
            self.plan = self.plan or make_plan(
                self.scene.data, self.layout, self.options, checkpoint
            )
            return self.plan

    def assessed(self, region: Region, checkpoint: Checkpoint) -> list[Assessment]:
        """Each channel's assessment."""
        if (key := str(region)) not in self._assessed:
            array, size, plan = self.scene.data, self.scene.pixel_size, self._planned(checkpoint)
            self._assessed[key] = assess_plan(array, plan, checkpoint, size, self.in_all(region))
        return self._assessed[key]

    def results(
        self,
        regions: list[Region],
        contents: tuple[str, ...],
        progress: Progress,
        checkpoint: Checkpoint,
    ) -> list[tuple[Results, list[Diagnostic]]]:
        """Of each region, in all layers."""
        array, plan, key = self.scene.data, self._planned(checkpoint), str((regions, contents))
        with self._computing:
            if self._results[0] != key:
                parts = map(self.in_all, regions)
                made = [
                    compute(array, plan, None, progress, contents=contents, region=p) for p in parts
                ]
                self._results = key, made
            return self._results[1]


class Band(NamedTuple):
    """One of those layers."""

    bands: Bands
    number: int

    def own(self, channels: Sequence[Any]) -> list[Any]:
        """This layer's share of something that each channel has."""
        count = len(channels) // self.bands.layout.shape[0]
        return list(channels[self.number * count : (self.number + 1) * count])
