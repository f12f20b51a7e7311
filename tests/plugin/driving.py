"""A user's hands and eyes."""

import threading

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QLabel

PATIENCE_MS = 180_000  # Enough for a first compile on a slow machine.


def open_widget(viewer, name="Denoise"):
    return viewer.window.add_plugin_dock_widget("napari-wlpgsr", name)[1]


def wait(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


def press(qtbot, button):
    assert button.enabled
    qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)


def type_into(qtbot, field, text):
    field.native.selectAll()
    qtbot.keyClicks(field.native, text)


def run(qtbot, widget):
    press(qtbot, widget.denoise)
    wait(qtbot, lambda: not widget.runner.busy)


def copied(qtbot, button):
    QApplication.clipboard().clear()
    press(qtbot, button)
    return QApplication.clipboard().text()


def work_has_stopped():
    return not any(thread.name.startswith("wlpgsr") for thread in threading.enumerate())


def shows_plainly(notification, name):
    """napari's pop-up is a label that guesses whether its text is markup."""
    guessing, plain = QLabel(notification), QLabel(notification)
    plain.setTextFormat(Qt.TextFormat.PlainText)
    return name in notification.replace("\u200b", "") and guessing.sizeHint() == plain.sizeHint()
