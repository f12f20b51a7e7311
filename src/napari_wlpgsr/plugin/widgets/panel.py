"""What the two widgets share: a scrolling column of fields, the options, and one run at a time."""

import time
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, ProgressBar
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QHBoxLayout, QScrollArea

from napari_wlpgsr.plugin.background import Runner, Task
from napari_wlpgsr.plugin.messages import notify_error, reason
from napari_wlpgsr.plugin.workarounds import unwrapped

from .fields import align_labels, button, line, make_room, say
from .options_form import OptionsForm
from .wording import duration

_SMALLEST = 300, 200
# The time remaining is told once this much of the run, and this many seconds, have gone by.
_EARLIEST_FORECAST = (0.02, 2.0)


class _DockWatcher(QObject):
    """napari closes a dock by taking its widget out, and does not destroy that."""

    docked = Signal(bool)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            self.docked.emit(watched.parent() is not None)
        return False


class Panel(Container[Any]):
    """A dock's content. Each field is an attribute, under the name that it was added with."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(scrollable=True)
        self.viewer = unwrapped(viewer)
        self.form = OptionsForm(self.viewer)
        self.runner = Runner(self.native)
        self._folded: dict[str, Any] = {}
        self._rows: list[list[Any]] = []
        self._started: float | None = None
        watcher = _DockWatcher(self.native)
        watcher.docked.connect(self.set_docked)
        self.native.installEventFilter(watcher)

    @property
    def native(self) -> Any:
        """The scroll area. napari docks this, and magicgui's own is only the area's content."""
        return self.root_native_widget

    def add(self, **fields: Any) -> None:
        """Append fields, each under its keyword."""
        for name, field in fields.items():
            field.name = name
            self.append(field)

    def add_run_controls(self, action: str, tooltip: str) -> None:
        """The Run and Cancel buttons, the progress bar and the status line."""
        self.add(
            denoise=button(action, tooltip, lambda: self.attempt(self.start)),
            cancel=button("Cancel", "Stop the run. No partial result is added.", self.stop),
            progress=ProgressBar(max=100, tooltip="How much of the run is done.", gui_only=True),
            status=line("What the run is doing, or how it ended."),
        )

    def add_row(self, **fields: Any) -> None:
        """Append check boxes that will stand side by side."""
        self.add(**fields)
        self._rows.append([field.native for field in fields.values()])

    def add_advanced(self, **fields: Any) -> None:
        """End the column with these fields and the other options, under a fold."""
        tooltip = "Axes, manual noise, defects, the camera, the output type and more."
        self.add(advanced=button("Advanced", tooltip, lambda: None))
        self.advanced.native.setCheckable(True)
        self.advanced.native.setStyleSheet("text-align: left; background: transparent; padding: 0")
        self._folded = fields | self.form.advanced
        self.add(**self._folded)
        for signal in (self.advanced.native.toggled, self.form.changed):
            signal.connect(self._fold)
        align_labels(self)
        column = self.native.widget().layout()
        # Only now, since magicgui counts on a row for each field. A container within this one
        # would hide its fields from scripts.
        for boxes in self._rows:
            column.insertLayout(column.indexOf(boxes[0]), row := QHBoxLayout())
            for box in boxes:
                column.removeWidget(box)
                row.addWidget(box)
        column.addStretch()
        self.native.setFrameShape(QScrollArea.Shape.NoFrame)
        self.native.setMinimumSize(*_SMALLEST)
        self._fold()
        self.tell("")
        self.show_state()

    def start(self) -> None:
        """Begin a run by calling `run`."""
        raise NotImplementedError

    def is_ready(self) -> bool:
        """Whether there is something to run."""
        raise NotImplementedError

    def set_docked(self, docked: bool) -> None:
        """Stop all work when the dock is closed."""
        self.form.share(docked)
        if not docked:
            self.stop()

    def run(self, work: Callable[[Task], Any], done: Callable[[Any], None], **more: Any) -> None:
        """Do `work` in the background, with progress. `more` goes to `Runner.start`."""

        def finish(outcome: Any) -> None:
            self.show_state()
            done(outcome)

        self._started, self.progress.value = None, 0
        self.progress.native.setFormat("%p%")
        self.runner.start(work, done=finish, failed=self.fail, progress=self._tick, **more)
        self.show_state()

    def stop(self) -> None:
        """Cancel the run, if there is one."""
        if self.runner.busy:
            self.runner.cancel()
            self.tell("Cancelled.")
        self.show_state()

    def attempt(self, action: Callable[[], None], what: str = "denoise") -> None:
        """Do what a button asks, and show any error."""
        try:
            action()
        except Exception as error:
            self.fail(error, what)

    def fail(self, error: Exception, what: str = "denoise") -> None:
        """Say what went wrong, and be ready for the next run."""
        self.tell(f"Could not {what}: {reason(error)}")
        notify_error(self.status.value)
        self.show_state()

    def tell(self, text: str) -> None:
        """Set the status line."""
        say(self.status, text)

    def show_state(self) -> None:
        """Enable and show what fits the moment."""
        self.denoise.enabled = not self.runner.busy and self.is_ready()
        self.cancel.visible = self.progress.visible = self.runner.busy
        make_room(self.progress.native)

    def _fold(self, *_: object) -> None:
        unfolded = self.advanced.native.isChecked()
        self.advanced.text = f"{'▾' if unfolded else '▸'} Advanced"
        for name, field in self._folded.items():
            field.visible = unfolded and self.form.applies(name)

    def _tick(self, fraction: float) -> None:
        self.progress.value = round(100 * fraction)
        if not fraction:
            return
        self._started = self._started or time.monotonic()
        spent = time.monotonic() - self._started
        if fraction > _EARLIEST_FORECAST[0] and spent > _EARLIEST_FORECAST[1]:
            left = duration(spent * (1 - fraction) / fraction)
            self.progress.native.setFormat(f"%p%, {left} left")
