"""Which layers the widget works on, and what their axes mean."""

from functools import partial
from typing import Any

from magicgui.widgets import LineEdit
from napari.layers import Image
from psygnal import Signal

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.plugin.results import source_of
from napari_wlpgsr.plugin.scenes import RECORD_KEY
from napari_wlpgsr.plugin.sources import PREVIEWS, SourceLayer

from .fields import Choice, line, say
from .wording import axes_in_words

ALREADY_DENOISED = "This image has been denoised already."

_ANSWERS = {"Time, depth or channels?": UNNAMED, "Time": "T", "Depth": "Z", "Channels": "C"}
_SEVERAL = "several"


class ImageChoice:
    """Follows the selection. Several images are all chosen, and a result stands for its source."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.known: dict[Image, SourceLayer] = {}
        self._picked: Image | None = None
        self._asked: list[int] = []
        self._following = self._showing = False
        self.selected: list[Image] = []
        self.chosen: list[SourceLayer] = []
        self.image = Choice(
            {},
            label="Image",
            tooltip="The layer to denoise. It follows the selection, and is not changed. "
            "Select several in the layer list to denoise them all.",
        )
        tooltip = "What this unnamed axis is. Each channel gets its own noise model."
        self.questions = [Choice(_ANSWERS, label="Axis", tooltip=tooltip) for _ in range(3)]
        self.meaning = line("How the axes are interpreted. Correct them under Advanced.")
        self.axes = LineEdit(
            label="Axes",
            tooltip="One letter for each axis: T time, Z depth, C channel, Y rows, X columns, "
            "S colour. Clear it to use the layer's own axis labels.",
        )
        self.axes.native.setPlaceholderText("such as TZYX")
        self.image.changed.connect(self._pick)
        self.axes.changed.connect(self._set_axes)
        for number, question in enumerate(self.questions):
            question.native.currentIndexChanged.connect(partial(self._answer, number))

    def follow(self, following: bool) -> None:
        """Start or stop listening to the viewer."""
        if following != self._following:
            self._following, layers = following, self._viewer.layers
            for event in (
                layers.events.inserted,
                layers.events.removed,
                layers.selection.events.changed,
            ):
                (event.connect if following else event.disconnect)(self._refresh)
            self._refresh()

    def _refresh(self, _: object = None) -> None:
        try:
            self.image.native.count()
        except RuntimeError:  # The viewer is closing, and Qt has deleted the fields.
            return
        layers = self._viewer.layers if self._following else []
        images = [layer for layer in layers if isinstance(layer, Image) and layer not in PREVIEWS]
        for layer in set(images) ^ set(self.known):
            self._track(layer, layer in images)
        self.selected = selected = [
            layer for layer in images if layer in self._viewer.layers.selection
        ]
        if selected and selected != [self._picked]:
            self._picked = None
        kept = [source for source in self.chosen if source.layer in images]
        meant = [self._meant(layer) for layer in selected or ([] if kept else images[-1:])]
        self.chosen = list(dict.fromkeys(meant)) or kept
        items: dict[str, Any] = {layer.name: layer for layer in images}
        if len(self.chosen) > 1:
            items[f"{len(self.chosen)} selected layers"] = _SEVERAL
        self._showing, self.image.items = True, items
        self.image.native.clear()  # Or magicgui would keep the old order.
        self.image.reset_choices()
        if self.chosen:
            self.image.value = _SEVERAL if len(self.chosen) > 1 else self.chosen[0].layer
        self._describe(retype=True)

    def _meant(self, layer: Image) -> SourceLayer:
        source = None if layer is self._picked else source_of(layer)
        return self.known[source if source in self.known else layer]

    def _track(self, layer: Image, present: bool) -> None:
        for event in (
            layer.events.name,
            layer.events.axis_labels,
            layer.events.units,
            layer.events.colormap,
            layer.events.data,
        ):
            (event.connect if present else event.disconnect)(self._layer_changed)
        if present:
            self.known[layer] = SourceLayer(layer)
        else:
            del self.known[layer]

    def _layer_changed(self, event: Any) -> None:
        self.known[event.source].reread(new_pixels=event.type == "data")
        self._refresh()

    def _pick(self, layer: Any) -> None:
        if not self._showing and isinstance(layer, Image):
            self._picked = self._viewer.layers.selection.active = layer
            self._refresh()

    def _answer(self, number: int, _: int) -> None:
        if not self._showing:
            letter, letters = self.questions[number].value, list(self.chosen[0].axes)
            letters = [
                UNNAMED if a in self._asked and old == letter else old
                for a, old in enumerate(letters)
            ]
            letters[self._asked[number]] = letter
            self._set_axes("".join(letters), retype=True)

    def _set_axes(self, text: str, *, retype: bool = False) -> None:
        if not self._showing:
            for source in self.chosen:
                if source.layer.ndim == self.chosen[0].layer.ndim:
                    source.given_axes = text.strip().upper()
            self._describe(retype=retype)

    def _describe(self, *, retype: bool) -> None:
        self._showing, self._asked = True, []
        first, text = next(iter(self.chosen), None), "Open an image."
        if retype:
            self.axes.value = "" if first is None or UNNAMED in first.axes else first.axes
        if first is not None:
            try:
                layout = first.layout
                text = axes_in_words(layout)
                unnamed = (a for a, letter in enumerate(first.assumed_axes) if letter == UNNAMED)
                asked = [
                    a
                    for a in unnamed
                    if layout.axes[a] in _ANSWERS.values() and layout.shape[a] > 1
                ]
                self._asked = asked[: len(self.questions)]
                for axis, question in zip(self._asked, self.questions, strict=False):
                    question.label, question.value = (
                        f"Axis of {layout.shape[axis]}",
                        layout.axes[axis],
                    )
            except EXPECTED_ERRORS as error:
                text = str(error)
        for number, question in enumerate(self.questions):
            question.visible = number < len(self._asked)
        again = any(RECORD_KEY in source.layer.metadata for source in self.chosen)
        say(self.meaning, text + f"\n{ALREADY_DENOISED}" * again)
        self._showing = False
        self.changed.emit()
