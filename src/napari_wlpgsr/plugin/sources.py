"""An image layer that the widget works on, and what is remembered about it."""

import weakref
from collections.abc import Sequence
from typing import Any

from napari.layers import Image

from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.axes import Layout

from .analysis import Analysis
from .layers import LayerRun, as_channel
from .regions import slider_axes
from .scenes import as_scene, assumed_axes, full_resolution

PREVIEWS: "weakref.WeakSet[Image]" = weakref.WeakSet()
"""The temporary layers, which are never offered for denoising."""


class SourceLayer:
    """A layer, with the user's axes for it and what has been measured in it."""

    def __init__(self, layer: Image) -> None:
        self.layer = layer
        self.given_axes = ""
        self.reread(new_pixels=True)

    def reread(self, *, new_pixels: bool) -> None:
        """Take note that the layer has changed."""
        self.assumed_axes = assumed_axes(*self.layer.as_layer_data_tuple()[:2])
        if new_pixels:
            self.analysis = Analysis()

    @property
    def axes(self) -> str:
        """What the user said, or else what the layer says."""
        return self.given_axes or self.assumed_axes

    @property
    def layout(self) -> Layout:
        """The axes, checked against the array."""
        return open_array(full_resolution(self.layer.data, self.layer.multiscale), self.axes)[1]

    @property
    def is_stack(self) -> bool:
        """Whether it has several planes."""
        layout = self.layout
        return any(layout.shape[axis] > 1 for axis in slider_axes(layout, self.layer.rgb))

    def run(self, options: Options, among: Sequence["SourceLayer"] = (), **wanted: Any) -> LayerRun:
        """The layer as it is now, for a thread. It may be a channel `among` the chosen layers."""
        data, state, _ = self.layer.as_layer_data_tuple()
        run = LayerRun(as_scene(data, state, self.axes), state, options, **wanted)
        if self in among:
            run = as_channel(run, among.index(self), [source.axes for source in among])
        return run if self.is_stack else run._replace(options=run.options.replace(across=None))
