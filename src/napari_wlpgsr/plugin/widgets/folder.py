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
from napari_wlpgsr.plugin.background import Runner, Task
from napari_wlpgsr.plugin.messages import notify_error, notify_warning
from napari_wlpgsr.plugin.warming import warm_up

from .fields import Choice, Typed, path_field
from .panel import Panel

_FORMATS = {
    "Same as the input": None,
    "ImageJ TIFF": "imagej",
    "OME-TIFF": "ome-tiff",
    "OME-Zarr": "ome-zarr",
    "MRC": "mrc",
}
_STACKS = {"Separate images": None, "Time-lapse frames": "T", "Z-stack slices": "Z"}
_SCENES = {"All in one file": "together", "One file each": "separate"}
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
        self._warming = Runner(self.native)
        self._warming.start(warm_up)
        self.add(
            source=path_field("d", "Images", "A folder of images, or a pattern such as **/*.nd2."),
            target=path_field("d", "Results", "The folder for the results, created if needed."),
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
                tooltip="Frames or slices are joined into one result, in numerical order.",
            ),
            scenes=Choice(
                _SCENES,
                value="separate",
                label="Positions",
                tooltip="For files with several stage positions, wells or other scenes. One "
                "file for all keeps the layout of a plate.",
            ),
            select=Typed(
                "all, or e.g. C=0,2 T=0:100",
                number=False,
                label="Only",
                tooltip="Denoise only these channels (C), frames (T), slices (Z), rows (Y), "
                "columns (X) or scenes, counted from 0. A range such as 0:100 ends before its "
                "second number.",
            ),
            format=Choice(
                _FORMATS,
                label="Format",
                tooltip="The output format. If the input's format cannot be written, OME-TIFF "
                "is used. An interrupted OME-Zarr can be resumed.",
            ),
            **self.form.basic,
        )
        self.add_row(residual=self.form.residual, uncertainty=self.form.uncertainty)
        self.add(
            shared_noise=CheckBox(
                text="One noise model for all",
                tooltip="Estimate one noise model per channel from all the images. Use this "
                "for images that you will compare.",
            ),
            overwrite=CheckBox(
                text="Replace existing results",
                tooltip="Without this, an existing result with other settings is an error.",
            ),
        )
        self.add_run_controls("Denoise folder", "Denoise every image. Finished files are skipped.")
        self.add(log=TextEdit(tooltip="Each file's outcome, and any warnings.", gui_only=True))
        self.log.read_only = True
        tooltip = "One letter for each axis, such as TYX, if the files' own metadata is wrong."
        self.add_advanced(axes=Typed("from each file", label="Axes", tooltip=tooltip))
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
        self.tell("Denoising. The first use on a computer takes longer, as it compiles code.")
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
            notify_error(f"{failed} of {len(self._reports)} files failed. See the widget's log.")


def _run_batch(source: Location, target: str, keywords: dict[str, Any], task: Task) -> None:
    listener = Listener(task.messages.put, task.notify, task.checkpoint)
    run_batch([source], target, listener, progress=task.report, **keywords)
