"""The buttons that copy a run as code, and a result as a paragraph for a paper."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication

from napari_wlpgsr.batch.methods_text import methods_paragraph
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.plugin.preview.finished import FinishedResults
from napari_wlpgsr.plugin.scenes import RECORD_KEY

from .copying import INPUT_FILE, NOISE_FILE, as_command, as_python
from .fields import button
from .image_choice import ImageChoice
from .panel import Panel


class CopyButtons:
    """Each puts its text on the clipboard, and its advice in the panel's status line."""

    def __init__(
        self,
        panel: Panel,
        choice: ImageChoice,
        finished: FinishedResults,
        runs: Callable[[], list[LayerRun]],
    ) -> None:
        self._panel, self._choice, self._finished, self._runs = panel, choice, finished, runs
        last = "the last run, or the settings if they have changed since."
        self.python = self._button("Copy as Python", f"A call that repeats {last}", self._python)
        self.command = self._button(
            "Copy as command", f"A command that repeats {last}", self._command
        )
        self.code = Container(
            widgets=[self.python, self.command], layout="horizontal", labels=False, gui_only=True
        )
        self.code.margins = (0, 0, 0, 0)
        tooltip = "A paragraph on how the selected results were made, from their stored records."
        self.methods = self._button("Copy for a methods section", tooltip, self._methods)

    def _button(self, text: str, tooltip: str, make: Callable[[], tuple[str, str]]) -> Any:
        def copy() -> None:
            copied, advice = make()
            QApplication.clipboard().setText(copied)
            if NOISE_FILE in copied and not self._noise_file():
                advice += f" First save the noise model as {NOISE_FILE}, under Advanced."
            self._panel.tell(f"Copied. {advice}")

        return button(text, tooltip, partial(self._panel.attempt, copy, "copy"))

    def _noise_file(self) -> Path | None:
        noise = self._panel.form.fields["noise"]
        return noise.file.value if noise.kind.value == "file" else None

    def _python(self) -> tuple[str, str]:
        code = as_python(self._runs(), self._panel.form.keywords(), self._noise_file())
        return code, "Paste it into napari's console, or a script."

    def _command(self) -> tuple[str, str]:
        lines = [
            as_command(
                run, source.layer.source.path, self._panel.form.keywords(), self._noise_file()
            )
            for source, run in zip(self._choice.chosen, self._runs(), strict=True)
        ]
        advice = "It denoises the whole file, with all its channels."
        if any(" --select " in line for line in lines):
            advice = "It denoises that part of the file by itself, with all its channels."
        if any(f" {INPUT_FILE} " in line for line in lines):
            advice = f"First save the layer as {INPUT_FILE}."
        return "\n".join(dict.fromkeys(lines)), advice

    def _methods(self) -> tuple[str, str]:
        """A layer stands for itself if it has a record, and otherwise for its result."""
        self._finished.update()
        images = self._choice.selected or [source.layer for source in self._choice.chosen]
        results = (i if RECORD_KEY in i.metadata else self._finished.of.get(i) for i in images)
        records = [layer.metadata[RECORD_KEY] for layer in results if layer is not None]
        if not records:
            raise InputError("There is no result to describe. Denoise first, or select a result.")
        return methods_paragraph(records), "Paste the paragraph into your manuscript."
