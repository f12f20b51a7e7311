"""The widget that denoises a folder, through the command's own code."""

from functools import partial
from typing import Any

import napari
from magicgui.widgets import CheckBox, TextEdit
from qtpy.QtGui import QTextCursor

from napari_wlpgsr.batch.report import FileReport, Listener
from napari_wlpgsr.batch.runner import run_batch
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.io.location import Location, located
from napari_wlpgsr.plugin.background import Task
from napari_wlpgsr.plugin.messages import notify_error, notify_warning

from .fields import Choice, Typed, path_field
from .panel import Panel

_FORMATS = {
    "As the input": None,
    "ImageJ TIFF": "imagej",
    "OME-TIFF": "ome-tiff",
    "OME-Zarr": "ome-zarr",
    "MRC": "mrc",
}
_STACKS = {"Separate images": None, "Frames of one movie": "T", "Slices of one stack": "Z"}
_SCENES = {"One file; a plate stays a plate": "together", "A file for each": "separate"}
_RUN_KEYWORDS = (
    *("residual", "uncertainty", "report", "overwrite", "format", "stack", "axes"),
    *("scenes", "select", "shared_noise"),
)


class FolderWidget(Panel):
    """Its options are those of the Denoise widget, in either direction."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._reports: list[FileReport] = []
        self._warned = False
        self.add(
            source=path_field("d", "Images", "A folder of images, or a pattern such as **/*.nd2."),
            target=path_field("d", "Results", "The folder for the results. It is made if need be."),
            report=path_field(
                "w",
                "Report",
                "Optional: a file that lists each image's noise, assessment and warnings. "
                "An .html adds pictures; .csv and .json are for other programs.",
                "Report (*.html *.csv *.json)",
            ),
            stack=Choice(
                _STACKS,
                label="Files are",
                tooltip="Frames or slices give one result, in the order of their numbers.",
            ),
            scenes=Choice(
                _SCENES,
                value="separate",
                label="Positions",
                tooltip="For files with several stage positions, wells or other scenes.",
            ),
            select=Typed(
                "all; or such as C=0,2 T=0:100",
                number=False,
                label="Only",
                tooltip="Channels (C), frames (T), slices (Z), rows (Y), columns (X) or scenes, "
                "counted from 0. A range such as 0:100 ends before its second number.",
            ),
            format=Choice(
                _FORMATS,
                label="Format",
                tooltip="OME-TIFF stands in for what cannot be written. OME-Zarr can be resumed.",
            ),
            **self.form.basic,
        )
        self.add_row(residual=self.form.residual, uncertainty=self.form.uncertainty)
        self.add(
            shared_noise=CheckBox(
                text="One noise model for all",
                tooltip="Images that will be compared should be denoised alike.",
            ),
            overwrite=CheckBox(
                text="Replace existing results",
                tooltip="Otherwise a result made with other settings is an error.",
            ),
        )
        self.add_run_controls("Denoise folder", "Denoise every image. Finished files are skipped.")
        self.add(log=TextEdit(tooltip="How each file ended, and any warnings.", gui_only=True))
        self.log.read_only = True
        tooltip = "One letter for each axis, such as TYX, if the files have it wrong."
        self.add_advanced(axes=Typed("as each file says", label="Axes", tooltip=tooltip))
        self.source.choose_btn.changed.connect(self._suggest_target)
        # Scripts that do not know this field must keep getting a file for each scene.
        self._offers_together = True
        self.scenes.native.activated.connect(self._leave_scenes)
        self.source.choose_btn.changed.connect(self._offer_together)
        self.source.line_edit.native.textEdited.connect(self._offer_together)
        for field in (self.source, self.target):
            field.changed.connect(self.show_state)

    def is_ready(self) -> bool:
        """Whether both folders are named."""
        return None not in (self.source.value, self.target.value)

    def start(self) -> None:
        """Run the batch."""
        keywords = vars(self.form.options()) | {name: self[name].value for name in _RUN_KEYWORDS}
        source, target = (str(self[name].value).strip() for name in ("source", "target"))
        self._reports, self._warned, self.log.value = [], False, ""
        self.tell("Denoising. The first use on a computer also compiles, which takes a while.")
        work = partial(_run_batch, located(source), target, keywords)
        self.run(work, self._sum_up, message=self._note, warned=self._warn)

    def _suggest_target(self) -> None:
        if self.source.value and not self.target.value:
            self.target.value = self.source.value / "denoised"

    def _offer_together(self, *_: object) -> None:
        if self._offers_together:
            self.scenes.value = "together"
        self._leave_scenes()

    def _leave_scenes(self, *_: object) -> None:
        self._offers_together = False

    def _write(self, text: str) -> None:
        self.log.native.moveCursor(QTextCursor.MoveOperation.End)
        self.log.native.insertPlainText(text + "\n")

    def _warn(self, diagnostic: Diagnostic) -> None:
        self._write(f"Warning: {diagnostic}")
        if not self._warned:  # The log has the others, of which there may be thousands.
            notify_warning(diagnostic)
        self._warned = True

    def _note(self, report: FileReport) -> None:
        self._reports.append(report)
        self.tell(f"Denoising. {len(self._reports)} done so far.")
        text = ", ".join(path.name for path in report.paths) + " (already done)" * report.skipped
        text += f" (repaired: {report.repaired})" * bool(report.repaired)
        self._write(f"Failed: {report}" if report.error else text)

    def _sum_up(self, _: None) -> None:
        failed = sum(report.error is not None for report in self._reports)
        self.tell(f"{len(self._reports) - failed} done, {failed} failed.")
        if failed:
            notify_error(f"{failed} of {len(self._reports)} files failed. The widget says why.")


def _run_batch(source: Location, target: str, keywords: dict[str, Any], task: Task) -> None:
    listener = Listener(task.messages.put, task.notify, task.checkpoint)
    run_batch([source], target, listener, progress=task.report, **keywords)
