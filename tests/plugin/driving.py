"""A user's hands."""

import threading

from qtpy.QtCore import Qt

PATIENCE_MS = 180_000  # Enough for a first compile on a slow machine.


def open_widget(viewer, name="Denoise"):
    return viewer.window.add_plugin_dock_widget("napari-wlpgsr", name)[1]


def wait(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


def press(qtbot, button):
    assert button.isEnabled()
    qtbot.mouseClick(button, Qt.MouseButton.LeftButton)


def type_into(qtbot, field, text):
    field.selectAll()
    qtbot.keyClicks(field, text)


def run(qtbot, widget):
    press(qtbot, widget.denoise)
    wait(qtbot, widget.denoise.isEnabled)


def work_has_stopped():
    return not any(thread.name.startswith("wlpgsr") for thread in threading.enumerate())
