"""The widget in the Plugins menu and under Layers > Filter."""

import napari
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSlider,
    Label,
    ProgressBar,
    PushButton,
    Widget,
)
from napari.layers import Image
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt, QTimer

from napari_wlpgsr.noise.model import NoiseModel

from .background import Run
from .layers import make_layers, read_layer

_POLL_MS = 50
_QUALITIES = [
    ("Fast", "fast"),
    ("Balanced", "balanced"),
    ("Best", "best"),
    ("As published", "paper"),
]
_MOST_CHANNELS_TOLD = 4


class DenoiseWidget(Container[Widget]):
    """Denoises the selected image layer in the background, and adds the result."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = napari_viewer
        self._run: Run | None = None
        self.layer = ComboBox(
            name="layer",
            label="Image",
            choices=self._image_layers,
            tooltip="The layer to denoise. It follows the selection, and is not changed.",
        )
        self.preset = ComboBox(
            name="preset",
            label="Quality",
            choices=_QUALITIES,
            value="balanced",
            tooltip="Higher quality takes longer. 'As published' runs the paper's slow algorithm.",
        )
        self.strength = FloatSlider(
            name="strength",
            label="Strength",
            value=1.0,
            max=2.0,
            step=0.05,
            tooltip="1 removes the noise that was measured. Lower it to keep more faint detail.",
        )
        self.residual = CheckBox(
            name="residual",
            text="Add residual",
            tooltip="Also add what was removed. It should be pure noise, stronger in bright parts.",
        )
        self.denoise = PushButton(
            name="denoise", text="Denoise", tooltip="Denoise every plane of the layer."
        )
        self.cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop, and add nothing.")
        self.progress = ProgressBar(name="progress", label="Progress", max=100)
        self.status = Label(name="status", label="")
        self.status.native.setWordWrap(True)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)  # It quotes layer names.
        controls = [
            self.layer,
            self.preset,
            self.strength,
            self.residual,
            self.denoise,
            self.cancel,
        ]
        super().__init__(widgets=[*controls, self.progress])
        # Outside the labelled column, so that the text gets the dock's whole width.
        self.native.layout().addWidget(self.status.native)
        self.native.layout().addStretch()

        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.denoise.clicked.connect(self._start)
        self.cancel.clicked.connect(self._stop)
        self.native_parent_changed.connect(self._stop_if_closed)
        layers = napari_viewer.layers
        for event in (
            layers.events.inserted,
            layers.events.removed,
            layers.selection.events.active,
        ):
            event.connect(self._follow_selection)
        self._follow_selection()

    def _image_layers(self, _: object = None) -> list[Image]:
        return [layer for layer in self._viewer.layers if isinstance(layer, Image)]

    def _follow_selection(self, _: object = None) -> None:
        try:
            self.layer.reset_choices()
        except RuntimeError:  # The dock was closed, and Qt has deleted the controls.
            return
        if self._viewer.layers.selection.active in self.layer.choices:
            self.layer.value = self._viewer.layers.selection.active
        self._show_state()

    def _show_state(self) -> None:
        running = self._run is not None
        self.denoise.enabled = not running and bool(self.layer.choices)
        self.cancel.enabled = running
        self.progress.visible = running

    def _start(self) -> None:
        options = {
            "preset": self.preset.value,
            "strength": self.strength.value,
            "residual": self.residual.value,
        }
        self._run = Run(read_layer(self.layer.value), options)
        self.native.destroyed.connect(self._run.cancel)
        self.progress.value = 0
        self.status.value = (
            "Measuring the noise. The first run also compiles, for about 15 seconds."
        )
        self._timer.start(_POLL_MS)
        self._show_state()

    def _stop(self) -> None:
        if self._end_run():
            self.status.value = "Cancelled."

    def _stop_if_closed(self) -> None:
        # napari closes a dock by taking its widget out, and does not destroy that.
        if self.native.parent() is None:
            self._stop()

    def _end_run(self) -> Run | None:
        run, self._run = self._run, None
        if run is not None:
            run.cancel()
            self.native.destroyed.disconnect(run.cancel)
        self._timer.stop()
        self._show_state()
        return run

    def _poll(self) -> None:
        run = self._run
        if run is None:
            return
        if not run.outcome.done():
            self.progress.value = round(100 * run.fraction)
            if run.fraction:
                self.status.value = f"Denoising {run.request.state['name']}."
            return
        self._end_run()
        try:
            outcome, chosen = run.outcome.result(), self.layer.value
            for layer in make_layers(run.request, outcome):
                self._viewer.add_layer(layer)
            if chosen is not None:  # napari selects new layers, but the next run is for the source.
                self.layer.value = chosen
        except Exception as error:
            self.status.value = f"Could not denoise: {error}"
            show_error(self.status.value)
        else:
            self.status.value = _findings(outcome.job.models)


def _findings(models: tuple[NoiseModel, ...]) -> str:
    lines = [f"{model.summary()}." for model in models[:_MOST_CHANNELS_TOLD]]
    if len(models) > 1:
        lines = [f"Channel {number}: {line}" for number, line in enumerate(lines)]
    doubts = dict.fromkeys(doubt for model in models for doubt in model.doubts)
    return "\n".join([*lines, *(f"Doubtful: {doubt}." for doubt in doubts)])
