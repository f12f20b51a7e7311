"""The image theta of equation 8 and Algorithm 2, which adaptive patch search starts from."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.methods.tuned.multiscale import denoise_white
from napari_wlpgsr.methods.tuned.schedules import tuned_schedule
from napari_wlpgsr.restore.spots import restore_spots

# bm3d crashes on images as small as one of its blocks.
_SMALLEST_SIDE = 16


def prefiltered(noisy: Floats, name: str) -> Floats:
    """Algorithm 2's theta: a plane of unit noise after "bm3d", or else after our fast passes."""
    if name != "bm3d":
        schedule = tuned_schedule("fast")._replace(economy=None)
        return restore_spots(noisy, denoise_white(noisy[None], schedule, lambda _: None)[0])
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1  # Its own thread pool aborts the process when two threads call it.
    margins = [(0, max(_SMALLEST_SIDE - side, 0)) for side in noisy.shape]
    result = bm3d.bm3d(np.pad(noisy, margins, "symmetric"), 1.0, profile)
    return np.asarray(result[: noisy.shape[0], : noisy.shape[1]], np.float32)
