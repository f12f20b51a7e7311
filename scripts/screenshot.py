"""Makes the README's picture from the sample data: `xvfb-run -a python scripts/screenshot.py`."""

from pathlib import Path

import napari
from qtpy.QtCore import QTimer

from napari_wlpgsr.plugin.demo import demo_viewer

PICTURE = Path(__file__).parents[1] / "docs" / "widget.png"


def main() -> None:
    """Denoise the sample, and show it beside the result."""
    viewer = demo_viewer()
    viewer.window.resize(1240, 600)
    (widget,) = viewer.window.dock_widgets.values()
    widget.denoise.native.click()

    def arrange() -> None:
        if len(viewer.layers) == 2 and "will take" in widget.forecast.value:
            timer.stop()
            viewer.canvas.grid.enabled = True
            viewer.canvas.grid.shape = (1, 2)
            viewer.reset_view()
            QTimer.singleShot(1000, capture)

    def capture() -> None:
        viewer.screenshot(str(PICTURE), canvas_only=False, flash=False)
        viewer.close()

    timer = QTimer()
    timer.timeout.connect(arrange)
    timer.start(100)
    napari.run()


if __name__ == "__main__":
    main()
