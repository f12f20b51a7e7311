"""Run by test_widget.py with an empty kernel cache: opens the widget, and leaves in mid-compile."""

import napari
from qtpy.QtCore import QTimer

viewer = napari.Viewer()
widget = viewer.window.add_plugin_dock_widget("napari-wlpgsr", "Denoise")[1]


def look():
    if text := widget.forecast.value:
        print(text)
        timer.stop()
        QTimer.singleShot(1500, viewer.close)


timer = QTimer()
timer.timeout.connect(look)
timer.start(50)
QTimer.singleShot(60_000, viewer.close)
napari.run()
