"""The widget in the Plugins menu and under Layers > Filter."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
import psutil
from napari.layers import Image
from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication, QCheckBox, QFileDialog

from napari_wlpgsr.io.registry import OME_ZARR, split_name
from napari_wlpgsr.noise.storage import save_noise
from napari_wlpgsr.pipeline.tiles import region_shape

from .canvas import guard_removals
from .findings import Findings
from .forms import SettingsForm
from .layers import result_bytes
from .panel import Panel, button, line, notify_error, side_by_side
from .preview import FLIP_KEY, Preview, keeping_selection, shows_through
from .request import plane_region
from .results import make_layers
from .stack_form import StackForm
from .subjects import Subject, SubjectForm
from .view import current_plane
from .wording import as_python
from .work import Finished, Order, denoise_all

# A result that would take more of the free memory than this goes to disk.
_MEMORY_SHARE = 0.7
_SETTLE_MS = 100


class DenoiseWidget(Panel):
    """Denoises the selected image layers in the background, and adds the results."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__("Denoise", "Denoise into a new layer. The image itself is not changed.")
        # napari hands plugins a proxy, whose layers are not the viewer's own objects.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        guard_removals(self._viewer)
        self._last_run: list[tuple[Image, dict[str, Any]]] = []
        self._told_of: list[Subject] = []
        self.subjects = SubjectForm(self._viewer)
        self.settings = SettingsForm(self._viewer)
        self.stack = StackForm()
        self.findings = Findings()
        self.preview = QCheckBox("Preview")
        self.preview.setToolTip(
            "Show the result for the part in view, in a temporary layer. "
            f"Press {FLIP_KEY} to flip between before and after."
        )
        self.preview_status = line("What the preview shows.")
        self.live = Preview(self, self._viewer, lambda: self.subjects.chosen, self._settings_for)
        self.flip = QShortcut(QKeySequence(FLIP_KEY), self)
        self.flip.setContext(Qt.ShortcutContext.WindowShortcut)
        self.copy = button(
            "Copy as Python",
            "Copy a call that repeats the last run, or if settings have changed since, uses those.",
            self._copy,
        )
        self.save = button(
            "Save model…", "Save this noise model, to use on other images.", self._save
        )
        self._settle = QTimer(self)
        self._settle.setSingleShot(True)
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        self.settings.file_buttons.layout().addWidget(self.save)  # type: ignore[union-attr]
        parts = [self.subjects, self.settings, self.stack, self.preview, self.preview_status]
        parts += [self.findings, side_by_side(self.denoise, self.cancel), self.progress]
        parts += [self.status, self.findings.plot, self.copy, self.settings.advanced]
        for part in parts:
            self.column.addWidget(part)
        self.column.addStretch()

    def _connect(self) -> None:
        self._settle.timeout.connect(self._survey)
        self.subjects.changed.connect(self._subjects_changed)
        for form in (self.settings, self.stack):
            form.changed.connect(self._settings_changed)
        self.preview.toggled.connect(self._toggle_preview)
        self.flip.activated.connect(self.live.flip)
        self.live.said.connect(self._preview_said)
        self.live.ended.connect(lambda: self.preview.setChecked(False))
        self._toggle_preview(False)
        self.subjects.follow(True)

    def is_ready(self) -> bool:
        """Whether there is an image."""
        return bool(self.subjects.chosen)

    def closed(self) -> None:
        """Also take the preview away, and let go of the layers."""
        super().closed()
        self.preview.setChecked(False)
        self.subjects.follow(False)
        self._last_run = []

    def showEvent(self, event: Any) -> None:
        """A widget that was taken out of its dock can be put into another."""
        super().showEvent(event)
        self.subjects.follow(True)

    def start(self) -> None:
        """Denoise the chosen layers."""
        subjects = list(self.subjects.chosen)
        orders = self._orders()
        if not self._find_room(subjects, orders):
            return
        self.preview.setChecked(False)
        self.status.setText("Starting…")
        self.run(
            partial(denoise_all, orders),
            done=partial(self._add, [subject.layer for subject in subjects], orders),
            message=self.status.setText,
        )

    def _settings_for(self, subject: Subject) -> dict[str, Any]:
        across = self.stack.across_for(subject.layout())
        return {"axes": subject.axes, **self.settings.options(), "across": across}

    def _orders(self) -> list[Order]:
        orders = []
        for subject in self.subjects.chosen:
            options, plane = self._settings_for(subject), None
            if self.stack.only_this_plane():
                plane = current_plane(self._viewer, subject.layer, subject.layout()) or None
            extra = {"plane": plane, "residual": self.settings.residual.isChecked()}
            orders.append(subject.order(options | extra))
        return orders

    def _find_room(self, subjects: list[Subject], orders: list[Order]) -> bool:
        """Give the orders a store if memory is short. False if the user chose none."""
        needed = 0
        for subject, (request, options) in zip(subjects, orders, strict=True):
            shape = region_shape(
                plane_region(subject.layout(), subject.layer.rgb, options["plane"])
            )
            needed += result_bytes(shape, request.data.dtype, options["dtype"], options["residual"])
        whole = [order for order in orders if order.options["plane"] is None]
        if not whole or needed <= _MEMORY_SHARE * psutil.virtual_memory().available:
            return True
        title = f"The result ({needed / 1e9:.1f} GB) is too large for memory. Save it as"
        chosen, _ = QFileDialog.getSaveFileName(
            self, title, "denoised.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if not chosen:
            self.status.setText(
                "Not started: the result is too large for memory, and needs a file."
            )
            return False
        stem, suffix, named = split_name(Path(chosen))
        stem, suffix = (stem, suffix) if named is OME_ZARR else (stem + suffix, ".ome.zarr")
        for number, order in enumerate(whole):
            label = f"_{number}" * (len(whole) > 1)
            order.options["store"] = str(Path(chosen).with_name(stem + label + suffix))
        return True

    def _add(self, sources: list[Image], orders: list[Order], finished: list[Finished]) -> None:
        made = [make_layers(o.request, f.outcome) for o, f in zip(orders, finished, strict=True)]
        with keeping_selection(self._viewer):
            for source, layers in zip(sources, made, strict=True):
                if shows_through(source):  # It and the residual would be added to the result.
                    for layer in (source, *layers[1:]):
                        layer.visible = False
                for layer in reversed(layers):
                    self._viewer.add_layer(layer)
        self._last_run = [(s, order.options) for s, order in zip(sources, orders, strict=True)]
        text = f"Added {', '.join(layer.name for layers in made for layer in layers)}."
        if any(each.structured for each in finished):
            lower = 0.7 * min(orders[0].options["strength"], 1 / 0.7)
            warning = (
                "What was removed holds structure, not only noise. "
                f"Look at the residual, and try a lower Strength, such as {lower:.1f}."
            )
            text += f"\n{warning}"
            show_warning(warning)
        self.status.setText(text)

    def _subjects_changed(self) -> None:
        if self.subjects.chosen != self._told_of and not self.runner.busy:
            self.status.clear()
        self._told_of = self.subjects.chosen
        self.stack.fit(self.subjects.chosen)
        self.show_state()
        for control in (self.preview, self.copy, self.save):
            control.setEnabled(self.is_ready())
        self._settle.start(_SETTLE_MS)

    def _settings_changed(self) -> None:
        self._last_run = []
        self._settle.start(_SETTLE_MS)

    def _survey(self) -> None:
        if not self.is_ready():  # Not sooner: napari may be in the middle of removing layers.
            self.preview.setChecked(False)
        try:
            orders = self._orders()
        except (ValueError, TypeError) as error:
            told = str(error) == self.subjects.meaning.text()
            self.findings.say("" if told else str(error))
            return
        if orders:
            self.findings.survey(orders, [subject.noise for subject in self.subjects.chosen])
        else:
            self.findings.say("")

    def _toggle_preview(self, active: bool) -> None:
        self.flip.setEnabled(active)
        self.live.set_active(active)

    def _preview_said(self, text: str) -> None:
        self.preview_status.setText(text)
        self.preview_status.setVisible(bool(text))

    def _copy(self) -> None:
        chosen = self.subjects.chosen
        try:
            runs = self._last_run
            if [(layer, o["axes"]) for layer, o in runs] != [(s.layer, s.axes) for s in chosen]:
                runs = [(s.layer, o.options) for s, o in zip(chosen, self._orders(), strict=True)]
        except (ValueError, TypeError) as error:
            notify_error(str(error))
            return
        code = as_python([(layer.name, _with_free_store(options)) for layer, options in runs])
        QApplication.clipboard().setText(code)
        self.status.setText("Copied. Paste it into napari's console, or a script.")

    def _save(self) -> None:
        models = self.findings.models
        if not models:
            notify_error("There is no noise model to save yet.")
            return
        path, _ = QFileDialog.getSaveFileName(
            self, "Save the noise model", "noise.json", "JSON (*.json)"
        )
        try:
            if path:
                save_noise(models, path)
        except OSError as error:
            notify_error(f"Could not save the noise model: {error}")


def _with_free_store(options: dict[str, Any]) -> dict[str, Any]:
    """A store is never replaced, so a repeat needs another."""
    if "store" not in options:
        return options
    stem, suffix, _ = split_name(store := Path(options["store"]))
    return {**options, "store": str(store.with_name(f"{stem}_again{suffix}"))}
