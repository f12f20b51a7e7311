"""Follows docs/tutorial.md, and takes its pictures. Without a display, run it under `xvfb-run`."""

import time
from collections.abc import Callable
from pathlib import Path

import napari
from qtpy.QtTest import QTest

from napari_wlpgsr.plugin.demo import demo_viewer

PICTURES = Path(__file__).parents[1] / "docs" / "images"
LINE = [(135, 415), (215, 470)]
PATIENCE_SECONDS = 300


def wait_until(is_ready: Callable[[], object]) -> None:
    """Let the widget work."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_ready():
        if time.monotonic() > deadline:
            raise TimeoutError("The widget no longer does what the tutorial says.")
        QTest.qWait(10)
        time.sleep(0.1)  # Qt's own wait would keep the widget's threads from running.


def capture(viewer: napari.Viewer, step: str) -> None:
    """Save the whole window, once it has been drawn."""
    drawn = time.monotonic() + 3
    wait_until(lambda: time.monotonic() > drawn)
    viewer.screenshot(str(PICTURES / f"tutorial-{step}.png"), canvas_only=False, flash=False)


def main() -> None:
    """Take one picture for each step."""
    viewer = demo_viewer()
    viewer.window.resize(1180, 680)
    (widget,) = viewer.window.dock_widgets.values()
    (raw,) = viewer.layers
    wait_until(lambda: "will take" in widget.forecast.value)
    viewer.reset_view()
    capture(viewer, "open")

    widget.preview.value = widget.split.value = True
    camera = viewer.scene.camera
    camera.center, camera.zoom = raw.data_to_world((165, 160)), 2 * camera.zoom
    wait_until(lambda: widget.assessor.channels)
    capture(viewer, "split")

    widget.preview.value = widget.split.value = False
    widget.residual.value = widget.uncertainty.value = True
    viewer.reset_view()
    widget.denoise.native.click()
    wait_until(lambda: f"{raw.name} residual" in viewer.layers and widget.assessor.channels)
    residual = viewer.layers[f"{raw.name} residual"]
    residual.visible = True
    capture(viewer, "residual")

    residual.visible = False
    place = {"scale": raw.scale, "units": raw.units}
    viewer.add_shapes([LINE], shape_type="line", edge_color="gold", edge_width=2, **place)
    wait_until(lambda: widget.trace.trace and widget.trace.trace.error is not None)
    capture(viewer, "profile")
    viewer.close()


if __name__ == "__main__":
    main()
