"""What the two widgets share: a scrolling column, a Run and Cancel row, and plain-text lines."""

import time
from collections.abc import Callable
from typing import Any

from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from .background import Runner, Task
from .wording import duration

_LABEL_WIDTH = 84
# The time remaining is told once this much of the run, and this many seconds, have gone by.
_EARLIEST_FORECAST = (0.02, 2.0)


def notify_error(text: str) -> None:
    """Show an error. napari would render tags in a name, so an invisible space breaks them."""
    show_error(text.replace("<", "<\u200b").replace("&", "&\u200b"))


def line(tooltip: str) -> QLabel:
    """A wrapping line that shows names from files as they are, never as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # Or a long file name would widen the dock.
    label.setToolTip(tooltip)
    return label


def button(text: str, tooltip: str, action: Callable[[], None]) -> QPushButton:
    """A button that calls `action`."""
    made = QPushButton(text)
    made.setToolTip(tooltip)
    made.clicked.connect(lambda *_: action())
    return made


def choice(tooltip: str, items: dict[str, Any]) -> QComboBox:
    """A drop-down list of titles, each with its value. Long titles do not widen it."""
    box = QComboBox()
    box.setToolTip(tooltip)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    for title, value in items.items():
        box.addItem(title, value)
    return box


def side_by_side(*widgets: QWidget) -> QWidget:
    """A row."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


class Form(QWidget):
    """Labelled rows, whose labels line up with those of other forms."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = QFormLayout(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, title: str, control: QWidget) -> None:
        """Add a row. Its label repeats the control's tooltip."""
        label = QLabel(title)
        label.setMinimumWidth(_LABEL_WIDTH)
        label.setToolTip(control.toolTip())
        self.rows.addRow(label, control)


class Panel(QScrollArea):
    """A dock's content, with one long run at a time."""

    def __init__(self, action: str, tooltip: str) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setMinimumWidth(300)
        self.setWidget(content := QWidget())
        self.column = QVBoxLayout(content)
        self.runner = Runner(self)
        self.denoise = button(action, tooltip, self._guarded_start)
        self.cancel = button("Cancel", "Stop the run. It leaves nothing half made.", self.stop)
        self.progress = QProgressBar()
        self.progress.setToolTip("How much of the run is done.")
        self.status = line("What the run is doing, or how it ended.")
        self._started: float | None = None

    def start(self) -> None:
        """Begin a run by calling `run`."""
        raise NotImplementedError

    def is_ready(self) -> bool:
        """Whether there is something to run."""
        raise NotImplementedError

    def closed(self) -> None:
        """Stop all work: the dock has been closed."""
        self.stop()

    def run(
        self,
        work: Callable[[Task], Any],
        done: Callable[[Any], None],
        message: Callable[[Any], None],
    ) -> None:
        """Do `work` in the background, with progress, and with any error as a notification."""

        def finish(outcome: Any) -> None:
            self.show_state()
            done(outcome)

        self._started = None
        self.progress.setValue(0)
        self.progress.setFormat("%p%")
        self.runner.start(work, done=finish, failed=self.fail, message=message, progress=self._tick)
        self.show_state()

    def stop(self) -> None:
        """Cancel the run, if there is one."""
        if self.runner.busy:
            self.runner.cancel()
            self.status.setText("Cancelled.")
        self.show_state()

    def fail(self, error: BaseException) -> None:
        """Say what went wrong, and be ready for the next run."""
        self.status.setText(f"Could not denoise: {str(error) or type(error).__name__}")
        notify_error(self.status.text())
        self.show_state()

    def show_state(self) -> None:
        """Enable and show what fits the moment."""
        self.denoise.setEnabled(not self.runner.busy and self.is_ready())
        self.cancel.setVisible(self.runner.busy)
        self.cancel.setEnabled(self.runner.busy)
        self.progress.setVisible(self.runner.busy)

    def changeEvent(self, event: Any) -> None:
        """napari closes a dock by taking its widget out, and does not destroy that."""
        super().changeEvent(event)
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.closed()

    def _guarded_start(self) -> None:
        try:
            self.start()
        except Exception as error:
            self.fail(error)

    def _tick(self, fraction: float) -> None:
        self.progress.setValue(round(100 * fraction))
        if not fraction:
            return
        self._started = self._started or time.monotonic()
        spent = time.monotonic() - self._started
        if fraction > _EARLIEST_FORECAST[0] and spent > _EARLIEST_FORECAST[1]:
            self.progress.setFormat(f"%p%, {duration(spent * (1 - fraction) / fraction)} left")
