"""magicgui's fields, fitted to a narrow dock and to names that come from files."""

import ast
import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QCoreApplication, QEvent, Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy, QWidget

from napari_wlpgsr.plugin.messages import plain

_LABEL_WIDTH = 90


class Choice(widgets.ComboBox):
    """A drop-down list of titles, each with its value. Long titles do not widen it."""

    null_value = object()  # Or magicgui would not tell of a change to `None`.

    def __init__(self, items: Mapping[str, Any], **keywords: Any) -> None:
        self.items = items
        # napari resets the choices whenever layers change, which only a function survives.
        super().__init__(choices=lambda _: list(self.items.items()), **keywords)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(6)


class Typed(widgets.LineEdit):
    """A Python literal, or `None` if empty. Other text is left for a check to refuse."""

    def __init__(self, hint: str = "", *, number: bool = True, **keywords: Any) -> None:
        self._number = number
        super().__init__(**keywords)
        self.native.setPlaceholderText(hint)

    def get_value(self) -> Any:
        """A comma in a number is a decimal sign, unless it could also part thousands."""
        text = literal = self.native.text().strip()
        if self._number:
            whole, _, decimals = text.partition(",")
            if len(decimals) == 3 and whole.strip("-+0"):
                return text
            literal = text.replace(",", ".")
        with contextlib.suppress(ValueError, SyntaxError):
            return ast.literal_eval(literal)
        return text or None

    def set_value(self, value: Any) -> None:
        """Show the value as it would be typed."""
        self.native.setText("" if value is None else str(value))


def line(tooltip: str) -> Any:
    """A wrapping line that shows names from files as they are, never as markup."""
    made = widgets.Label(value="", tooltip=tooltip, gui_only=True)
    made.native.setTextFormat(Qt.TextFormat.PlainText)
    made.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    made.native.setWordWrap(True)
    made.native.setMinimumWidth(1)  # Or a long file name would widen the dock.
    return made


def say(label: Any, text: str, detail: str | None = None) -> None:
    """Set a line's text, and perhaps its tooltip. An empty line takes no room."""
    if detail is not None:
        label.tooltip = plain(detail)
    if (label.value, label.native.isHidden()) != (text, not text):
        label.value, label.visible = text, bool(text)
        make_room(label.native)


def make_room(widget: QWidget) -> None:
    """Lay out all around a widget now. Qt takes a turn for each level, and draws clipped text."""
    while outer := widget.parentWidget():
        QCoreApplication.sendPostedEvents(outer, QEvent.Type.LayoutRequest)
        widget = outer


def button(text: str, tooltip: str, action: Callable[[], None]) -> Any:
    """A button that calls `action`."""
    made = widgets.PushButton(text=text, tooltip=tooltip, gui_only=True)
    made.native.clicked.connect(lambda *_: action())
    return made


def path_field(mode: Any, label: str, tooltip: str, pattern: str | None = None) -> Any:
    """A path, typed or browsed for. It is `None` while empty."""
    made = widgets.FileEdit(mode=mode, filter=pattern, label=label, tooltip=tooltip, nullable=True)
    made.choose_btn.text = "…"
    made.choose_btn.tooltip = made.line_edit.tooltip = tooltip
    return made


def align_labels(fields: Any) -> None:
    """Line up the labels of all containers. A field that was given none takes the whole row."""
    for field in fields:
        row = field.native.parentWidget()
        if row is not field.parent.native and row.layout().count() == 2:
            label = row.layout().itemAt(0).widget()
            label.setFixedWidth(_LABEL_WIDTH)
            label.setToolTip(field.tooltip or "")
            label.setHidden(field.label == field.name.replace("_", " "))
