"""Temporary layers that stand in for their sources, and show one of two sides, or both."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from napari_wlpgsr.plugin.results import like_source, shows_through, source_of, translation
from napari_wlpgsr.plugin.sources import PREVIEWS
from napari_wlpgsr.plugin.workarounds import canvas_widget

from .divider import Divider
from .picture import PreviewRegion
from .view import right_of

_FOLLOWED_LOOK = ("colormap", "contrast_limits", "gamma", "opacity", "interpolation2d")


class Picture(NamedTuple):
    """What a temporary layer holds."""

    part: PreviewRegion
    sides: list[NDArray[Any]]
    """If there is only one, the other is the source itself."""
    like: Image
    """The layer whose look it follows, unless the source is selected."""


class Display:
    """It hides what would cover its layers or add to them, and undoes that when it is cleared."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layers: dict[Image, Image] = {}
        """By their sources."""
        self.flipped = False
        self.divider: Divider | None = None
        self._pictures: dict[Image, Picture] = {}
        self._was_visible: dict[Image, bool] = {}
        self._split_at: object = None

    def was_visible(self, layer: Image) -> bool:
        """Whether the user had this layer in sight."""
        return self._was_visible.get(layer, layer.visible)

    def set_split(self, split: bool) -> None:
        """Show both sides at once, or one at a time."""
        if split and self.divider is None:
            self.divider = Divider(canvas_widget(self._viewer))
        elif self.divider is not None and not split:
            self.divider.deleteLater()
            self.divider = None

    def show(self, source: Image, picture: Picture, suffix: str) -> None:
        """Put a picture in the source's temporary layer, which is made if need be."""
        state, view, layer = picture.part.run.state, picture.part.view, self.layers.get(source)
        if layer is not None and (layer.ndim, layer.rgb) == (source.ndim, source.rgb):
            layer.data = self._pixels(source, picture)
            for name in ("scale", "rotate", "shear", "affine"):
                setattr(layer, name, state[name])
            layer.translate = translation(state, view)
        else:
            self._remove(source)
            layer = like_source(source, state, [self._pixels(source, picture)], view, suffix)
            self.layers[source] = layer
            PREVIEWS.add(layer)
            with _keeping_selection(self._viewer):
                self._viewer.layers.insert(self._viewer.layers.index(source) + 1, layer)
            self._uncover(source, picture)
        self._pictures[source] = picture
        self.follow()

    def flip(self) -> None:
        """Change sides."""
        self.flipped = not self.flipped
        for source, picture in self._pictures.items():
            if len(picture.sides) == 1:
                self._uncover(source, picture)
            else:
                self.layers[source].data = self._pixels(source, picture)

    def follow(self) -> None:
        """Keep up with the layers' look, and keep the split under the divider."""
        for source, picture in self._pictures.items():
            layer = self.layers[source]
            leader = source if source in self._viewer.layers.selection else picture.like
            for name in _FOLLOWED_LOOK:
                if getattr(layer, name) != getattr(leader, name):
                    setattr(layer, name, getattr(leader, name))
        if self.divider is not None and self.layers:
            self.divider.place()
            camera = self._viewer.scene.camera
            split_at = self.divider.geometry(), camera.center, camera.zoom, camera.orientation
            if split_at != self._split_at:
                self._split_at = split_at
                for source, picture in self._pictures.items():
                    self.layers[source].data = self._pixels(source, picture)

    def clear(self) -> None:
        """Take the temporary layers away."""
        if self.divider is not None:
            self.divider.hide()
        for source in list(self.layers):
            self._remove(source)
        while self._was_visible:
            layer, visible = self._was_visible.popitem()
            layer.visible = visible

    def _pixels(self, source: Image, picture: Picture) -> NDArray[Any]:
        sides = picture.sides[::-1] if self.flipped else picture.sides
        if self.divider is None:
            return sides[-1]
        part = picture.part
        right = right_of(self._viewer, source, part.run.layout, part.view, self.divider.share)
        return np.where(right, sides[-1], sides[0])

    def _uncover(self, source: Image, picture: Picture) -> None:
        """Leave in sight only the source or its temporary layer."""
        before = self.flipped and len(picture.sides) == 1
        wanted = {layer: False for layer in self._viewer.layers if source_of(layer) is source}
        wanted[source] = before or (self.was_visible(source) and not shows_through(source))
        for layer, visible in wanted.items():
            self._was_visible.setdefault(layer, layer.visible)
            layer.visible = visible
        self.layers[source].visible = not before

    def _remove(self, source: Image) -> None:
        self._pictures.pop(source, None)
        layer = self.layers.pop(source, None)
        if layer is not None and layer in self._viewer.layers:
            with _keeping_selection(self._viewer):
                self._viewer.layers.remove(layer)


@contextlib.contextmanager
def _keeping_selection(viewer: Any) -> Iterator[None]:
    """napari selects whatever layer is added, and the widget would follow it."""
    selected = list(viewer.layers.selection)
    yield
    if still_there := [layer for layer in selected if layer in viewer.layers]:
        viewer.layers.selection = set(still_there)
