"""The widget in the Plugins menu and under Layers > Filter."""

import contextlib
from functools import partial
from pathlib import Path

import napari
import psutil
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from napari_wlpgsr.batch.wording import listed
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.registry import OME_ZARR, split_name
from napari_wlpgsr.noise.storage import save_noise
from napari_wlpgsr.pipeline.contents import contents_of
from napari_wlpgsr.plugin.analysis import denoise_all
from napari_wlpgsr.plugin.layers import LayerRun, bands_of
from napari_wlpgsr.plugin.messages import notify_warning, reason
from napari_wlpgsr.plugin.preview.live import Preview
from napari_wlpgsr.plugin.results import Result, make_layers, show_results
from napari_wlpgsr.plugin.scenes import RECORD_KEY
from napari_wlpgsr.plugin.sources import SourceLayer
from napari_wlpgsr.plugin.workarounds import guard_removals

from .assessment_line import AssessmentLine
from .copy_buttons import CopyButtons
from .copying import NOISE_FILE
from .fields import button
from .image_choice import ALREADY_DENOISED, ImageChoice
from .noise_report import NoiseReport
from .options_form import remember_together
from .panel import Panel
from .part_choice import PartChoice
from .trace_plot import TracePlot
from .view_controls import ViewControls

# A result that would take more of the free memory than this goes to disk.
_MEMORY_SHARE = 0.7
_SETTLE_MS = 100
_STRUCTURE = (
    "The residual contains structure, not only noise. Check it with Add residual, and try a lower "
    "Strength, such as {:.1f}."
)


class DenoiseWidget(Panel):
    """Denoises the selected image layers in the background, and adds the results."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        guard_removals(self.viewer)
        self._last: list[tuple[SourceLayer, LayerRun]] = []
        self._told_of: list[SourceLayer] = []
        self._warnings: list[str] = []
        self.choice = ImageChoice(self.viewer)
        self.part = PartChoice(self.viewer)
        self.report = NoiseReport(self.native, self._use_together)
        self.live = Preview(
            self.native,
            self.viewer,
            self.choice.known,
            lambda: self.choice.chosen,
            self.form.options,
        )
        self.assessor = AssessmentLine(self.native, self.live)
        self.view = ViewControls(self.native, self.live)
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._lay_out()
        self._settle.timeout.connect(self._describe)
        self.choice.changed.connect(self._choice_changed)
        for signal in (self.form.changed, self.part.changed):
            signal.connect(self._settings_changed)
        self.live.watched.connect(self._follow_view)
        self.view.end()
        self.report.say("")
        self.set_docked(True)

    def _lay_out(self) -> None:
        choice, report, view = self.choice, self.report, self.view
        copies = CopyButtons(self, choice, self.live.finished, self._runs_to_repeat)
        self.copy_python, self.copy_command = copies.python, copies.command
        self.add(
            image=choice.image,
            **{f"axis_{number}": question for number, question in enumerate(choice.questions)},
            meaning=choice.meaning,
            **self.form.basic,
            advice=report.advice,
            accept=report.accept,
            scope=self.part.scope,
            frames=self.part.frames,
            region=self.part.region,
        )
        self.add_row(residual=self.form.residual, uncertainty=self.form.uncertainty)
        self.add_row(preview=view.preview, split=view.split, check=view.check)
        self.add(preview_status=view.status, noise_found=report.noise, forecast=report.forecast)
        self.add_run_controls("Denoise", "Denoise into a new layer. The image is not changed.")
        self.add(
            assessment=self.assessor.line,
            trace=TracePlot(self.live),
            plot=report.plot,
            copy_methods=copies.methods,
        )
        save = partial(self.attempt, self._save, "save the noise model")
        tooltip = "Save this noise model, to use on other images."
        self.add_advanced(
            copies=copies.code,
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
            self.view.end(split_too=True)
            self._last = []
            self.assessor.stop()
            self.trace.timer.stop()
            self.trace.runner.cancel()
        self.choice.follow(docked)
        self.live.follow(docked)

    def start(self) -> None:
        """Denoise the chosen layers."""
        sources, runs = list(self.choice.chosen), self._with_room(self._runs())
        if not runs:
            self.tell("Not started: the result is too large for memory, and needs a file.")
            return
        self.view.end()
        self._warnings = []
        if any(RECORD_KEY in source.layer.metadata for source in sources):
            self._warn(ALREADY_DENOISED)
        self.tell("Starting…")
        work = partial(denoise_all, runs, [source.analysis for source in sources])
        self.run(
            work, partial(self._add_results, sources, runs), message=self.tell, warned=self._warn
        )

    def _runs(self) -> list[LayerRun]:
        runs, chosen = [], self.choice.chosen
        contents = contents_of(residual=self.residual.value, uncertainty=self.uncertainty.value)
        for source in chosen:
            wanted = self.part.wanted_of(source)
            runs.append(source.run(self.form.options(), chosen, contents=contents, **wanted))
        if runs and runs[0].joined:
            bands_of(runs)  # This says what is wrong with layers that do not fit.
        return runs

    def _runs_to_repeat(self) -> list[LayerRun]:
        """The last ones, unless the settings or the chosen layers have changed since."""
        chosen = [(source, source.axes) for source in self.choice.chosen]
        unchanged = [(source, run.scene.axes) for source, run in self._last] == chosen
        return [run for _, run in self._last] if unchanged else self._runs()

    def _with_room(self, runs: list[LayerRun]) -> list[LayerRun]:
        """The runs, each with a store if memory is short. Empty if the user chose none."""
        needed = sum(run.nbytes for run in runs)
        fits = needed <= _MEMORY_SHARE * psutil.virtual_memory().available
        if fits or not all(run.is_whole for run in runs):
            return runs
        title = f"The result ({needed / 1e9:.1f} GB) is too large for memory. Save it as"
        chosen, _ = QFileDialog.getSaveFileName(
            self.native, title, "denoised.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if not chosen:
            return []
        stem, suffix, named = split_name(Path(chosen))
        stem, suffix = (stem, suffix) if named is OME_ZARR else (stem + suffix, ".ome.zarr")
        apart = len(runs) > 1 and not runs[0].joined
        names = (stem + f"_{number}" * apart + suffix for number in range(len(runs)))
        return [run._replace(store=Path(chosen).with_name(next(names))) for run in runs]

    def _warn(self, warning: object) -> None:
        if (text := str(warning)) not in self._warnings:
            self._warnings.append(text)
            notify_warning(text)

    def _add_results(
        self, sources: list[SourceLayer], runs: list[LayerRun], finished: tuple[list[Result], bool]
    ) -> None:
        results, structured = finished
        self._last = list(zip(sources, runs, strict=True))
        made: dict[Image, list[Image]] = {
            source.layer: make_layers(source.layer, result, run.state)
            for (source, run), result in zip(self._last, results, strict=True)
        }
        self.view.end()
        show_results(self.viewer, made)
        if structured:
            self._warn(_STRUCTURE.format(min(0.7 * max(results[0].plan.strengths), 1)))
        names = listed([layer.name for layers in made.values() for layer in layers], 2)
        # Doubts about the noise stand above already, without the channel that starts each warning.
        news = [w for w in self._warnings if w.split(": ", 1)[-1] not in self.noise_found.value]
        self.tell("\n".join([f"Added {names}.", *news]))

    def _use_together(self) -> None:
        self.across.value, self.preview.value = "auto", True
        remember_together(True)

    def _choice_changed(self) -> None:
        if self.choice.chosen != self._told_of and not self.runner.busy:
            self.tell("")
        self._told_of, stacked = self.choice.chosen, False
        with contextlib.suppress(*EXPECTED_ERRORS):
            stacked = any(source.is_stack for source in self.choice.chosen)
        self.part.fit_to(self.choice.chosen)
        self.across.visible = stacked or len(self.choice.chosen) > 1
        self.show_state()
        for name in ("preview", "split", "check", "copies", "copy_methods", "save", "axes"):
            self[name].enabled = self.is_ready()
        self._settle.start(_SETTLE_MS)

    def _settings_changed(self) -> None:
        self._last = []
        self._settle.start(_SETTLE_MS)

    def _describe(self) -> None:
        try:
            if runs := self._runs():
                self.report.describe(runs, self.choice.chosen)
            else:
                self.view.end(split_too=True)  # Not sooner: napari may be removing layers.
                self.report.say("")
        except EXPECTED_ERRORS as error:
            self.report.say("" if self.meaning.value.startswith(reason(error)) else reason(error))

    def _follow_view(self) -> None:
        told = self.status.value + self.preview_status.value
        self.assessor.update(running=self.runner.busy, told=told)
        # A small screen has room for one plot.
        self.plot.visible = bool(self.plot.canvas.curves) and not self.trace.traces

    def _save(self) -> None:
        if not (models := [model for plan in self.report.plans for model in plan.models]):
            raise InputError("The noise has not been measured yet.")
        title, name = "Save the noise model", NOISE_FILE
        if path := QFileDialog.getSaveFileName(self.native, title, name, "JSON (*.json)")[0]:
            save_noise(models, path)
