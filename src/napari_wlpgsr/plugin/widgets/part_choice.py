"""The fields that limit a run to a plane, a range of frames, or a region."""

import contextlib
from typing import Any

from magicgui.widgets import TupleEdit
from napari.layers import Labels, Shapes
from psygnal import Signal

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.plugin.parts import frame_axis, marked_part
from napari_wlpgsr.plugin.preview.view import current_plane
from napari_wlpgsr.plugin.sources import SourceLayer

from .fields import Choice

_SCOPES = {"Whole stack": "stack", "Current plane": "plane", "A range of frames": "frames"}
_EVERYWHERE = {"Whole image": None}


class PartChoice:
    """Each field is shown only while it can mean something."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._length = viewer, 0
        self.scope = Choice(
            _SCOPES,
            label="Apply to",
            tooltip="A plane or a range of frames gets the same values as when the whole "
            "stack is denoised.",
        )
        self.frames: Any = TupleEdit(
            value=(0, 0),
            label="Frames",
            tooltip="The first and the last frame, or slice, counted from 0.",
        )
        self.region = Choice(
            _EVERYWHERE,
            label="Region",
            tooltip="Denoise only the bounding box of a layer's shapes or labels, in every "
            "plane. If shapes are selected, or one label is shown, only those are used.",
        )
        for field in (self.scope, self.frames, self.region):
            field.changed.connect(self._edited)

    def fit_to(self, chosen: list[SourceLayer]) -> None:
        """Offer what suits these layers, and the viewer's others."""
        lengths = []
        with contextlib.suppress(*EXPECTED_ERRORS):
            self.scope.visible = False
            for source in (source for source in chosen if source.is_stack):
                self.scope.visible = True
                axis = frame_axis(source.layout, source.layer.rgb)
                lengths += [] if axis is None else [source.layout.shape[axis]]
        if (length := max(lengths, default=0)) != self._length:
            self._length, last = length, max(length - 1, 0)
            for box in self.frames:
                box.max = last
            self.frames.value = 0, last
        marks = [layer for layer in self._viewer.layers if isinstance(layer, Shapes | Labels)]
        self.region.items = _EVERYWHERE | {layer.name: layer for layer in marks if chosen}
        self.region.reset_choices()
        self.region.visible = len(self.region.items) > 1
        self._show_frames()

    def wanted_of(self, source: SourceLayer) -> dict[str, Any]:
        """The fields of a `LayerRun` for this layer."""
        layout, part, plane = source.layout, {}, None
        if self.region.value is not None:
            part = marked_part(source.layer, layout, self.region.value)
        if self.scope.value == "plane" and source.is_stack:
            plane = current_plane(self._viewer, source.layer, layout)
        axis = frame_axis(layout, source.layer.rgb)
        if self.scope.value == "frames" and axis is not None:
            first, last = sorted(self.frames.value)
            if last >= (length := layout.shape[axis]):
                raise InputError(f"{source.layer.name!r} has only {length} frames, counted from 0.")
            part[axis] = range(first, last + 1)
        return {"plane": plane, "part": part}

    def _show_frames(self) -> None:
        self.frames.visible = self.scope.value == "frames" and self._length > 0

    def _edited(self) -> None:
        self._show_frames()
        self.changed.emit()
