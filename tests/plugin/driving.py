"""A user's hands and eyes."""

import threading

import numpy as np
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


def show_all(qtbot, viewer):
    """Fit the image to the canvas, once the docks have found their widths."""
    qtbot.wait(100)
    viewer.reset_view(margin=0.2)


def settled(qtbot, widget, source):
    """The temporary layer once it is exact, and the part of the source that it covers."""
    qtbot.wait(200)
    wait(qtbot, lambda: widget.live.exact)
    layer = widget.live.layers[source]
    corner = source.world_to_data(layer.data_to_world([0] * layer.ndim))
    np.testing.assert_allclose(corner, np.rint(corner), atol=1e-6)
    starts = np.rint(corner).astype(int)
    return layer, tuple(slice(a, a + n) for a, n in zip(starts, layer.data.shape, strict=False))


def press_b(qtbot, widget):
    widget.native.window().activateWindow()
    wait(qtbot, widget.native.isActiveWindow)
    qtbot.keyClick(widget.preset.native, Qt.Key.Key_B)


def in_sight(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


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
