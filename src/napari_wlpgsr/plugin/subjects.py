"""Which layers the widget works on, and what it remembers about each."""

import weakref
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLineEdit

from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.axes import Layout

from .panel import Form, choice, line
from .preview_work import TileCache
from .request import assumed_axes, full_resolution, read_layer
from .wording import axes_in_words
from .work import NoiseCache, Order

PREVIEWS: "weakref.WeakSet[Image]" = weakref.WeakSet()
"""The temporary layers, which are never offered for denoising."""


class Subject:
    """An image layer, with the user's axes for it and what has been computed from it."""

    def __init__(self, layer: Image) -> None:
        self.layer = layer
        self.typed_axes = ""
        self.forget()

    def forget(self) -> None:
        """Drop what was computed: the pixels have changed."""
        self.noise, self.tiles = NoiseCache(), TileCache()

    @property
    def axes(self) -> str:
        """What was typed, or else what the layer says."""
        return self.typed_axes or assumed_axes(self.layer)

    def layout(self) -> Layout:
        """The axes, checked against the array."""
        return open_array(full_resolution(self.layer), self.axes)[1]

    def order(self, options: dict[str, Any]) -> Order:
        """The layer as it is now, for a thread."""
        return Order(read_layer(self.layer), options)


class SubjectForm(Form):
    """The Image and Axes rows. Several selected images are all chosen."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._known: dict[Image, Subject] = {}
        self._listed: list[Image] = []
        self.chosen: list[Subject] = []
        self.layer = choice(
            "The layer to denoise. It follows the selection, and is not changed. "
            "Select several in the layer list to denoise them all.",
            {},
        )
        self.axes = QLineEdit()
        self.axes.setToolTip(
            "One letter for each axis: T time, Z depth, C channel, Y rows, X columns, S colour, "
            "Q unknown. Correct it if it is wrong; empty it to go back to what was assumed."
        )
        self.meaning = line("How the axes are understood. Each channel has its own noise.")
        self.add("Image", self.layer)
        self.add("Axes", self.axes)
        self.add("", self.meaning)
        self.layer.activated.connect(self._picked)
        self.axes.textEdited.connect(self._typed)
        self.axes.editingFinished.connect(self._describe)
        layers = viewer.layers
        self._events = [
            layers.events.inserted,
            layers.events.removed,
            layers.selection.events.changed,
        ]
        self._following = False

    def follow(self, following: bool) -> None:
        """Start or stop listening to the viewer."""
        if following == self._following:
            return
        self._following = following
        for event in self._events:
            (event.connect if following else event.disconnect)(self._refresh)
        self._refresh()

    def _refresh(self, _: object = None) -> None:
        try:
            self.layer.count()
        except RuntimeError:  # The viewer is closing, and Qt has deleted the controls.
            return
        images = [
            layer
            for layer in (self._viewer.layers if self._following else [])
            if isinstance(layer, Image) and layer not in PREVIEWS
        ]
        for layer in set(images) ^ set(self._known):
            self._track(layer, layer in images)
        selected = [self._known[each] for each in images if each in self._viewer.layers.selection]
        kept = [subject for subject in self.chosen if subject.layer in images]
        self.chosen = selected or kept or [self._known[layer] for layer in images[-1:]]
        for subject in self._known.values():
            if subject not in self.chosen:
                subject.tiles = TileCache()
        self.layer.clear()
        self._listed = images
        self.layer.addItems([layer.name for layer in images])
        if len(self.chosen) > 1:
            self.layer.addItem(f"{len(self.chosen)} selected layers")
        place = images.index(self.chosen[0].layer) if len(self.chosen) == 1 else len(images)
        self.layer.setCurrentIndex(place)
        self._describe()
        self.changed.emit()

    def _track(self, layer: Image, present: bool) -> None:
        events = layer.events
        listeners = [
            (events.name, self._refresh),
            (events.axis_labels, self._refresh),
            (events.data, self._data_changed),
        ]
        for event, listener in listeners:
            (event.connect if present else event.disconnect)(listener)
        if present:
            self._known[layer] = Subject(layer)
        else:
            del self._known[layer]

    def _data_changed(self, event: Any) -> None:
        self._known[event.source].forget()
        self._refresh()

    def _picked(self, place: int) -> None:
        if place < len(self._listed):
            self._viewer.layers.selection.active = self._listed[place]

    def _typed(self, text: str) -> None:
        for subject in self.chosen:
            if subject.layer.ndim == self.chosen[0].layer.ndim:
                subject.typed_axes = text.strip().upper()
        self._show_meaning()
        self.changed.emit()

    def _describe(self) -> None:
        self.axes.setEnabled(bool(self.chosen))
        text = self.chosen[0].axes if self.chosen else ""
        if text != self.axes.text().upper():
            self.axes.setText(text)
        self._show_meaning()

    def _show_meaning(self) -> None:
        try:
            text = axes_in_words(self.chosen[0].layout()) if self.chosen else "Open an image."
        except (ValueError, TypeError) as error:
            text = str(error)
        self.meaning.setText(text)
