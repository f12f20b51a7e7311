"""Makes the README's picture from the sample data: `xvfb-run -a python scripts/screenshot.py`."""

from pathlib import Path

import napari
from qtpy.QtCore import QTimer

from napari_wlpgsr.plugin.demo import demo_viewer

PICTURE = Path(__file__).parents[1] / "docs" / "widget.png"
LINE = [(135, 415), (215, 470)]


def main() -> None:
    """Denoise the sample, split the view, and draw a line for a profile."""
    viewer = demo_viewer()
    viewer.window.resize(1240, 640)
    (widget,) = viewer.window.dock_widgets.values()
    place = {"scale": viewer.layers[0].scale, "units": viewer.layers[0].units}
    viewer.add_shapes([LINE], shape_type="line", edge_color="gold", name="Line", **place)
    widget.split.value = True
    widget.denoise.native.click()

    def arrange() -> None:
        profile = widget.trace.trace
        has_band = profile is not None and profile.error is not None
        if has_band and widget.assessor.channels and "will take" in widget.forecast.value:
            timer.stop()
            viewer.reset_view()
            QTimer.singleShot(1500, capture)

    def capture() -> None:
        viewer.screenshot(str(PICTURE), canvas_only=False, flash=False)
        viewer.close()

    timer = QTimer()
    timer.timeout.connect(arrange)
    timer.start(100)
    napari.run()


if __name__ == "__main__":
    main()
