"""How promptly the widget answers, in a real viewer and with no kernel compiled yet."""

import os
import tempfile
import threading
import time
from collections.abc import Callable

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

from .scale import frames


def wait(condition: Callable[[], object]) -> str:
    """Run the viewer until then. Says how long that took, and the viewer's longest stall."""
    ticks, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()

    def tick() -> None:
        ticks.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    return f"{ticks[-1] - ticks[0]:.2f} | {np.diff(ticks).max():.2f} |"


def idle() -> bool:
    """Whether all of our threads have ended."""
    return not any(thread.name.startswith("wlpgsr") for thread in threading.enumerate())


def measure() -> None:
    """Use the widget from opening it to cancelling a run."""
    viewer = napari.Viewer()
    viewer.add_image(np.array(list(frames(40, 512))), axis_labels="tyx")
    shown = time.perf_counter() + 2
    wait(lambda: time.perf_counter() > shown)
    print("| | Seconds | Longest stall of the viewer |\n|---|---|---|")
    start = time.perf_counter()
    widget = viewer.window.add_plugin_dock_widget("napari-wlpgsr", "Denoise")[1]
    print(f"| Opening the widget | {time.perf_counter() - start:.2f} | the same |")
    print("| Measuring the noise |", wait(lambda: widget.findings.models))
    print("| The first compile |", wait(lambda: "will take" in widget.findings.time.text()))
    widget.preview.setChecked(True)
    print("| First preview of 512 x 512 |", wait(lambda: widget.live.layers))
    print("| From there to the exact one |", wait(lambda: widget.live.exact))
    (layer,) = widget.live.layers.values()
    viewer.dims.set_current_step(0, 3)
    print("| Preview after moving a slider |", wait(lambda: layer.translate[0] == 3))
    widget.preview.setChecked(False)
    wait(idle)
    forecast = widget.findings.time.text()
    widget.denoise.click()
    print(f"| A run of 40 frames ({forecast}) |", wait(widget.denoise.isEnabled))
    widget.settings.preset.setCurrentText("Best")
    widget.stack.neighbours.setChecked(True)
    widget.denoise.click()
    wait(lambda: widget.progress.value() > 8)
    widget.cancel.click()
    print("| Cancelling `best` across frames |", wait(idle))
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        measure()
