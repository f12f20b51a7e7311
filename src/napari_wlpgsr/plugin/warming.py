"""Loads or compiles the kernels when a widget opens, so that a run need not wait for them."""

import atexit
import threading

import numpy as np

from napari_wlpgsr.compute.compiler import announcing, hold_llvm
from napari_wlpgsr.gsr.passes import is_compiled
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.ahead import compile_ahead
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.crops import denoise_crop
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.sample import fluorescence_phantom

from .background import Task

_loaded = threading.Event()
# A widget's thread may still be compiling when Python exits, and would crash as LLVM is unloaded.
atexit.register(hold_llvm)


def warm_up(task: Task) -> None:
    """Denoise a small frame and a short recording. A message says that kernels are compiled."""
    if _loaded.is_set():
        return
    if not is_compiled():
        task.messages.put("compiling")
    compile_ahead(None)
    sample = fluorescence_phantom()
    frame = sample.noisy[60:188, 60:188]
    frames = np.random.default_rng(0).poisson(sample.truth[60:92, 60:92], (16, 32, 32))
    # An earlier process may have left only some of the kernels.
    with announcing(lambda: task.messages.put("compiling")):
        for image, axes, across in ((frame, "YX", None), (frames, "TYX", "T")):
            # All in this thread, since Python would wait for a tile's thread when it exits.
            options = Options(preset="fast", across=across)
            plan = make_plan(*open_array(image, axes, across), options, task.checkpoint)
            denoise_crop(image, tuple(slice(0, n) for n in image.shape), plan, task.checkpoint)
    _loaded.set()
