"""`wlpgsr demo`: the sample in napari, or a picture of it."""

import os
import subprocess
import sys
from pathlib import Path

from .messages import say

_PICTURE = "wlpgsr-demo.png"
_TRY_QT = "from qtpy.QtWidgets import QApplication; QApplication([])"


def run_demo(picture: Path | None) -> None:
    """Open napari if that is possible and no picture is asked for."""
    if picture is None:
        obstacle = _obstacle_to_a_window()
        if obstacle is None:
            from napari_wlpgsr.plugin.demo import open_demo

            open_demo()
            return
        say(f"{obstacle} Writing a picture instead.")
    from napari_wlpgsr.api import denoise, estimate_noise
    from napari_wlpgsr.sample import fluorescence_phantom

    from .figures import before_and_after, check_picture_name

    picture = (picture or Path(_PICTURE)).resolve()
    check_picture_name(picture)
    say("Denoising a simulated micrograph. The first run takes longer, as it compiles code.")
    noisy = fluorescence_phantom().noisy
    (model,) = estimate_noise(noisy)
    say(model.summary())
    before_and_after(noisy, denoise(noisy, noise=model), "Simulated micrograph").savefig(picture)
    say(f"Wrote {picture}")


def _obstacle_to_a_window() -> str | None:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform not in ("win32", "darwin") and not has_display:
        return "There is no display."
    # Qt aborts the process if it cannot start, so another process tries first.
    if subprocess.run([sys.executable, "-c", _TRY_QT], capture_output=True, check=False).returncode:
        return (
            "Qt cannot start: it needs the 'gui' extra, its system libraries and a working display."
        )
    return None
