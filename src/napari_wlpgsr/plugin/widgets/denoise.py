"""The widget in the Plugins menu and under Layers > Filter."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
import psutil
from magicgui.widgets import CheckBox, Container
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.registry import OME_ZARR, split_name
from napari_wlpgsr.noise.storage import save_noise
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.plugin.analysis import denoise_all
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.plugin.messages import notify_warning, reason
from napari_wlpgsr.plugin.preview.live import FLIP_KEY, Preview
from napari_wlpgsr.plugin.preview.view import current_plane
from napari_wlpgsr.plugin.results import Result, make_layers, show_results
from napari_wlpgsr.plugin.scenes import RECORD_KEY
from napari_wlpgsr.plugin.sources import SourceLayer
from napari_wlpgsr.plugin.workarounds import guard_removals

from . import copying
from .fields import Choice, button, line, say
from .image_choice import ALREADY_DENOISED, ImageChoice
from .noise_report import NoiseReport
from .options_form import remember_together
from .panel import Panel
from .trace_plot import TracePlot

# A result that would take more of the free memory than this goes to disk.
_MEMORY_SHARE = 0.7
_SETTLE_MS = 100
_STRUCTURE = (
    "What was removed holds structure, not only noise. "
    "Look at the residual, and try a lower Strength, such as {:.1f}."
)


class DenoiseWidget(Panel):
    """Denoises the selected image layers in the background, and adds the results."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        guard_removals(self.viewer)
        self._last: list[tuple[SourceLayer, LayerRun, Plan]] = []
        self._told_of: list[SourceLayer] = []
        self._warnings: list[str] = []
        self.choice = ImageChoice(self.viewer)
        self.report = NoiseReport(self.native, self._use_together)
        self.live = Preview(self.native, self.viewer, lambda: self.choice.chosen, self.form.options)
        self._flip = QShortcut(QKeySequence(FLIP_KEY), self.native)
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._lay_out()
        self._settle.timeout.connect(self._describe)
        self.choice.changed.connect(self._choice_changed)
        for signal in (self.form.changed, self.scope.changed):
            signal.connect(self._settings_changed)
        self.preview.changed.connect(self._toggle_preview)
        self._flip.activated.connect(self.live.flip)
        self.live.said.connect(partial(say, self.preview_status))
        self.live.ended.connect(partial(setattr, self.preview, "value", False))
        self._toggle_preview(False)
        self.report.say("")
        self.set_docked(True)

    def _lay_out(self) -> None:
        choice, report = self.choice, self.report
        self.add(
            image=choice.image,
            **{f"axis_{number}": question for number, question in enumerate(choice.questions)},
            meaning=choice.meaning,
            **self.form.basic,
            advice=report.advice,
            accept=report.accept,
            scope=Choice(
                {"Whole stack": "stack", "Current plane": "plane"},
                label="Apply to",
                tooltip="One plane comes out just as it would in the whole stack.",
            ),
            residual=self.form.residual,
            preview=CheckBox(
                text="Preview",
                tooltip="Show the result for the part in view, in a temporary layer. "
                f"Press {FLIP_KEY} to flip between before and after.",
            ),
            preview_status=line("What the preview shows."),
            noise_found=report.noise,
            forecast=report.forecast,
        )
        self.add_run_controls("Denoise", "Denoise into a new layer. The image is not changed.")
        trace = TracePlot(self.viewer, self.live, lambda: choice.chosen, self.form.options)
        self.add(trace=trace, plot=report.plot)
        last = "the last run, or the settings if they have changed since."
        self.copy_python = self._copier(
            "Copy as Python", f"A call that repeats {last}", self._python
        )
        self.copy_command = self._copier(
            "Copy as command", f"A command that repeats {last}", self._command
        )
        row = [self.copy_python, self.copy_command]
        self.add(copies=Container(widgets=row, layout="horizontal", labels=False, gui_only=True))
        self.copies.margins = (0, 0, 0, 0)
        self.add(
            copy_methods=self._copier(
                "Copy for a methods section", f"A sentence about {last}", self._methods
            )
        )
        save = partial(self.attempt, self._save, "save the noise model")
        tooltip = "Save this noise model, to use on other images."
        self.add_advanced(
            axes=choice.axes,
            noise=self.form.fields["noise"],
            save=button("Save noise model…", tooltip, save),
        )

    def is_ready(self) -> bool:
        """Whether there is an image."""
        return bool(self.choice.chosen)

    def set_docked(self, docked: bool) -> None:
        """A closed widget also takes the preview away, and lets go of the layers."""
        super().set_docked(docked)
        if docked:
            self.trace.timer.start()
        else:
            self.preview.value, self._last = False, []
            self.trace.timer.stop()
            self.trace.runner.cancel()
        self.choice.follow(docked)

    def start(self) -> None:
        """Denoise the chosen layers."""
        sources, runs = list(self.choice.chosen), self._with_room(self._runs())
        if not runs:
            self.tell("Not started: the result is too large for memory, and needs a file.")
            return
        self.preview.value, self._warnings = False, []
        if any(RECORD_KEY in source.layer.metadata for source in sources):
            self._warn(ALREADY_DENOISED)
        self.tell("Starting…")
        work = partial(denoise_all, runs, [source.analysis for source in sources])
        self.run(
            work, partial(self._add_results, sources, runs), message=self.tell, warned=self._warn
        )

    def _runs(self) -> list[LayerRun]:
        runs = []
        for source in self.choice.chosen:
            alone = self.scope.value == "plane" and source.is_stack
            plane = current_plane(self.viewer, source.layer, source.layout) if alone else None
            runs.append(source.run(self.form.options(), residual=self.residual.value, plane=plane))
        return runs

    def _with_room(self, runs: list[LayerRun]) -> list[LayerRun]:
        """The runs, each with a store if memory is short. Empty if the user chose none."""
        needed = sum(run.nbytes for run in runs)
        if needed <= _MEMORY_SHARE * psutil.virtual_memory().available or any(
            r.plane for r in runs
        ):
            return runs
        title = f"The result ({needed / 1e9:.1f} GB) is too large for memory. Save it as"
        chosen, _ = QFileDialog.getSaveFileName(
            self.native, title, "denoised.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if not chosen:
            return []
        stem, suffix, named = split_name(Path(chosen))
        stem, suffix = (stem, suffix) if named is OME_ZARR else (stem + suffix, ".ome.zarr")
        names = (stem + f"_{number}" * (len(runs) > 1) + suffix for number in range(len(runs)))
        return [run._replace(store=Path(chosen).with_name(next(names))) for run in runs]

    def _warn(self, warning: object) -> None:
        if (text := str(warning)) not in self._warnings:
            self._warnings.append(text)
            notify_warning(text)

    def _add_results(
        self, sources: list[SourceLayer], runs: list[LayerRun], finished: tuple[list[Result], bool]
    ) -> None:
        results, structured = finished
        done = list(zip(sources, runs, results, strict=True))
        made: dict[Image, list[Image]] = {
            s.layer: make_layers(s.layer, r, run.state) for s, run, r in done
        }
        self.preview.value = False
        show_results(self.viewer, made)
        self._last = [(source, run, result.plan) for source, run, result in done]
        if structured:
            self._warn(_STRUCTURE.format(min(0.7 * runs[0].options.strength, 1)))
        names = ", ".join(layer.name for layers in made.values() for layer in layers)
        self.tell("\n".join([f"Added {names}.", *self._warnings]))

    def _use_together(self) -> None:
        self.across.value, self.preview.value = "auto", True
        remember_together(True)

    def _choice_changed(self) -> None:
        if self.choice.chosen != self._told_of and not self.runner.busy:
            self.tell("")
        self._told_of, stacked = self.choice.chosen, False
        with contextlib.suppress(*EXPECTED_ERRORS):
            stacked = any(source.is_stack for source in self.choice.chosen)
        self.across.visible = self.scope.visible = stacked
        self.show_state()
        for field in (self.preview, self.copies, self.copy_methods, self.save, self.axes):
            field.enabled = self.is_ready()
        self._settle.start(_SETTLE_MS)

    def _settings_changed(self) -> None:
        self._last = []
        self._settle.start(_SETTLE_MS)

    def _describe(self) -> None:
        try:
            if runs := self._runs():
                self.report.describe(runs, [source.analysis for source in self.choice.chosen])
            else:
                self.preview.value = False  # Not sooner: napari may be removing layers.
                self.report.say("")
        except EXPECTED_ERRORS as error:
            self.report.say("" if self.meaning.value.startswith(reason(error)) else reason(error))

    def _toggle_preview(self, active: bool) -> None:
        self._flip.setEnabled(active)
        self.live.set_active(active)

    def _copier(self, text: str, tooltip: str, make: Callable[..., tuple[str, str]]) -> Any:
        """A button that copies what `make` gives for the last run, and shows its advice."""

        def copy() -> None:
            chosen = [(source, source.axes) for source in self.choice.chosen]
            repeat = [(source, run.scene.axes) for source, run, _ in self._last] == chosen
            runs = [run for _, run, _ in self._last] if repeat else self._runs()
            copied, advice = make(
                runs, [entry[2] for entry in self._last] if repeat else self.report.plans
            )
            QApplication.clipboard().setText(copied)
            if copying.NOISE_FILE in copied and not self._noise_file():
                advice += f" First save the noise model as {copying.NOISE_FILE}, under Advanced."
            self.tell(f"Copied. {advice}")

        return button(text, tooltip, partial(self.attempt, copy, "copy"))

    def _noise_file(self) -> Path | None:
        return self.noise.file.value if self.noise.kind.value == "file" else None

    def _python(self, runs: list[LayerRun], _: list[Plan]) -> tuple[str, str]:
        code = copying.as_python(runs, self.form.keywords(), self._noise_file())
        return code, "Paste it into napari's console, or a script."

    def _command(self, runs: list[LayerRun], _: list[Plan]) -> tuple[str, str]:
        lines = [
            copying.as_command(
                run, source.layer.source.path, self.form.keywords(), self._noise_file()
            )
            for source, run in zip(self.choice.chosen, runs, strict=True)
        ]
        advice = "It denoises the whole file, with all its channels."
        if any(f" {copying.INPUT_FILE} " in line for line in lines):
            advice = f"First save the layer as {copying.INPUT_FILE}."
        return "\n".join(dict.fromkeys(lines)), advice

    def _methods(self, runs: list[LayerRun], plans: list[Plan]) -> tuple[str, str]:
        if not plans:
            raise InputError("The noise has not been measured yet.")
        sentence = copying.methods_sentence(plans, estimated=runs[0].options.noise is None)
        return sentence, sentence

    def _save(self) -> None:
        if not (models := [model for plan in self.report.plans for model in plan.models]):
            raise InputError("The noise has not been measured yet.")
        title, name = "Save the noise model", copying.NOISE_FILE
        if path := QFileDialog.getSaveFileName(self.native, title, name, "JSON (*.json)")[0]:
            save_noise(models, path)
