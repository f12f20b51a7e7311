"""The widget that denoises a folder, through the command's own code."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
from qtpy.QtWidgets import QCheckBox, QFileDialog, QLineEdit, QPlainTextEdit, QWidget

from napari_wlpgsr.batch.runner import Done, run_batch

from .background import Task
from .forms import SettingsForm
from .panel import Form, Panel, button, choice, notify_error, side_by_side
from .stack_form import DIRECTIONS, NEIGHBOURS_TOOLTIP

_FORMATS = {
    "As the input": None,
    "ImageJ TIFF": "imagej",
    "OME-TIFF": "ome-tiff",
    "OME-Zarr": "ome-zarr",
    "MRC": "mrc",
}


class BatchWidget(Panel):
    """Its settings are those of the Denoise widget, in either direction."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__("Denoise folder", "Denoise every image. Finished files are skipped.")
        self.source, self.target, self.axes = QLineEdit(), QLineEdit(), QLineEdit()
        self.source.setToolTip("A folder of images, or a pattern such as data/**/*.nd2.")
        self.target.setToolTip("The folder for the results. It is made if need be.")
        self.axes.setToolTip("One letter for each axis, such as TYX, if the files have it wrong.")
        self.axes.setPlaceholderText("as each file says")
        self.format = choice(
            "Where the input's cannot be written, OME-TIFF is. An OME-Zarr can be resumed.",
            _FORMATS,
        )
        self.across = choice(
            NEIGHBOURS_TOOLTIP,
            {"Each plane alone": None} | {f"Use neighbours {k}": v for k, v in DIRECTIONS.items()},
        )
        self.overwrite = QCheckBox("Replace existing results")
        self.overwrite.setToolTip("Otherwise a result made with other settings is an error.")
        self.settings = SettingsForm(getattr(napari_viewer, "__wrapped__", napari_viewer))
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setToolTip("How each file ended.")
        self._results: list[Done] = []
        files = Form()
        files.add("Images", self._with_browser(self.source, "Choose the folder of images"))
        files.add("Results", self._with_browser(self.target, "Choose the folder for the results"))
        for title, control in [
            ("Format", self.format),
            ("Axes", self.axes),
            ("Planes", self.across),
        ]:
            files.add(title, control)
        parts = [files, self.settings, self.overwrite, side_by_side(self.denoise, self.cancel)]
        for part in (*parts, self.progress, self.status, self.log, self.settings.advanced):
            self.column.addWidget(part)
        self.show_state()

    def _with_browser(self, field: QLineEdit, title: str) -> QWidget:
        def browse() -> None:
            if folder := QFileDialog.getExistingDirectory(self, title, field.text()):
                field.setText(folder)
                if not self.target.text():
                    self.target.setText(str(Path(folder) / "denoised"))

        field.textChanged.connect(lambda _: self.show_state())
        row = side_by_side(field, button("…", f"{title}.", browse))
        row.setToolTip(field.toolTip())
        return row

    def is_ready(self) -> bool:
        """Whether both folders are named."""
        return bool(self.source.text().strip() and self.target.text().strip())

    def start(self) -> None:
        """Run the batch."""
        options = self.settings.options() | {
            "residual": self.settings.residual.isChecked(),
            "overwrite": self.overwrite.isChecked(),
            "format": self.format.currentData(),
            "across": self.across.currentData(),
            "axes": self.axes.text().strip() or None,
        }
        source, target = (Path(f.text().strip()).expanduser() for f in (self.source, self.target))
        self._results = []
        self.log.clear()
        self.status.setText("Denoising. The first use on a computer also compiles, for 15 seconds.")
        self.run(partial(_work, source, target, options), done=self._sum_up, message=self._note)

    def _note(self, done: Done) -> None:
        self._results.append(done)
        self.status.setText(f"Denoising. {len(self._results)} done so far.")
        names = ", ".join(path.name for path in done.paths) + " (already done)" * done.skipped
        self.log.appendPlainText(f"Failed: {done}" if done.error else names)

    def _sum_up(self, _: None) -> None:
        failed = sum(done.error is not None for done in self._results)
        self.status.setText(f"{len(self._results) - failed} done, {failed} failed.")
        if failed:
            notify_error(f"{failed} of {len(self._results)} files failed. The widget says why.")


def _work(source: Path, target: Path, options: dict[str, Any], task: Task) -> None:
    run_batch([source], target, task.messages.put, task.checkpoint, progress=task.report, **options)
