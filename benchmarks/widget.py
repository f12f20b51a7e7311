"""How promptly napari and the widget answer, in a real viewer and with no kernel compiled yet."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from qtpy.QtCore import QEventLoop, QSettings, QTimer

from .scale import frames

LARGE_BYTES = 100e9
LARGE_SIDES = (2048, 512, 128)


def wait(condition: Callable[[], object], action: Callable[[], object] = lambda: None) -> str:
    """Act, and run the viewer until then. Gives the seconds, CPU seconds and longest stall."""
    ticks, cpu, loop, timer = [time.perf_counter()], time.process_time(), QEventLoop(), QTimer()

    def tick() -> None:
        ticks.append(time.perf_counter())
        if condition():
            loop.quit()

    action()
    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    spent = ticks[-1] - ticks[0], time.process_time() - cpu, np.diff(ticks).max()
    return "".join(f" {seconds:.2f} |" for seconds in spent)


def idle() -> bool:
    """Whether all of our threads have ended."""
    return not any(thread.name.startswith("wlpgsr") for thread in threading.enumerate())


def measure_opening(viewer: Any, folder: Path) -> None:
    """Open sparse ImageJ TIFFs of 100 GB, and draw a plane."""
    for side in LARGE_SIDES:
        shape, path = (round(LARGE_BYTES / (2 * side**2)), side, side), folder / f"{side}.tif"
        axes = {"axes": "TYX"}
        tifffile.imwrite(path, shape=shape, dtype="u2", imagej=True, truncate=True, metadata=axes)
        spent = wait(
            lambda: viewer.screenshot(flash=False).size,
            lambda path=path: viewer.open(path, plugin="napari-wlpgsr"),
        )
        print(f"| First plane of 100 GB: {shape[0]:,} frames of {side} x {side} |{spent}")
        viewer.layers.clear()


def measure_planes(viewer: Any, widget: Any) -> None:
    """Preview single planes, and run them."""
    print(f"| Measuring the noise |{wait(lambda: widget.report.plans)}")
    print(f"| The first compile |{wait(lambda: 'will take' in widget.forecast.value and idle())}")
    widget.preview.value = True
    print(f"| First preview of 512 x 512 |{wait(lambda: widget.live.layers)}")
    print(f"| From there to the exact one |{wait(lambda: widget.live.exact)}")
    (layer,) = widget.live.layers.values()
    viewer.dims.set_current_step(0, 3)
    print(f"| Preview after moving a slider |{wait(lambda: layer.translate[0] == 3)}")
    widget.preview.value = False
    wait(idle)
    forecast = widget.forecast.value
    spent = wait(lambda: widget.denoise.enabled, widget.denoise.native.click)
    print(f"| A run of 40 frames ({forecast}) |{spent}")
    viewer.layers.clear()


def measure_recording(viewer: Any, widget: Any) -> None:
    """Accept the advice to use the frames together, look at a trace, and cancel a run."""
    source = viewer.add_image(np.array(list(frames(400, 512))), axis_labels="tyx")
    viewer.cursor.position = (0, -9, -9)
    wait(lambda: widget.accept.visible and idle())

    def has_a_square() -> bool:
        return bool(source in widget.live.layers and widget.live.caches[source].pieces)

    spent = wait(has_a_square, widget.accept.native.click)
    print(f"| First preview of 400 frames of 512 x 512 used together |{spent}")
    viewer.cursor.position = (0, 200, 200)
    spent = wait(lambda: widget.trace.trace and widget.trace.trace.denoised is not None)
    print(f"| The denoised trace under the cursor, meanwhile |{spent}")
    widget.denoise.native.click()
    running = time.perf_counter() + 4
    wait(lambda: time.perf_counter() > running)
    print(f"| Cancelling a run of them |{wait(idle, widget.cancel.native.click)}")


def measure(folder: Path) -> None:
    """Use the plugin from opening a file to cancelling a run."""
    import napari

    viewer = napari.Viewer()
    shown = time.perf_counter() + 2
    wait(lambda: time.perf_counter() > shown)
    print("| | Seconds | CPU seconds | Longest stall of the viewer |\n|---|---|---|---|")
    measure_opening(viewer, folder)
    viewer.add_image(np.array(list(frames(40, 512))), axis_labels="tyx")
    spent = wait(lambda: True, lambda: viewer.window.add_plugin_dock_widget("napari-wlpgsr"))
    print(f"| Opening the widget |{spent}")
    (widget,) = viewer.window.dock_widgets.values()
    measure_planes(viewer, widget)
    measure_recording(viewer, widget)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # Neither the user's compiled kernels nor their settings take part.
        os.environ |= {"NUMBA_CACHE_DIR": temporary, "NAPARI_CONFIG": ""}
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, temporary)
        measure(Path(temporary))
