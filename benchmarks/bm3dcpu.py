"""Runs the AVX2 BM3D for VapourSynth on one frame, for `benchmarks.speed`.

It is a script of its own, since that peer needs Python 3.12 or newer:

    python3.12 -m venv peer && peer/bin/pip install numpy "vapoursynth<79" vapoursynth-bm3dcpu

It reads `noisy` and `truth`, scaled from 0 to 1, from the NPZ file that is named, and prints the
mean squared error and the CPU seconds of both stages, at the sigma that suits the truth best.
"""

import sys
import time
from typing import Any

import numpy as np

BLOCK_STEP = 4
# Its sigma is on a scale of its own. The search starts at this multiple of the true one.
_FIRST_GUESS, _RATIO = 1.4, 1.15


def denoised(noisy: Any, sigma: float) -> tuple[Any, float]:
    """The result on one thread, and its CPU seconds."""
    import vapoursynth

    core = vapoursynth.core
    core.num_threads = 1
    rows, columns = noisy.shape
    blank = core.std.BlankClip(width=columns, height=rows, format=vapoursynth.GRAYS, length=1)
    frame = blank.get_frame(0).copy()
    np.asarray(frame[0])[:] = noisy
    clip = core.std.ModifyFrame(blank, blank, lambda n, f: frame)
    start = time.process_time()
    basic = core.bm3dcpu.BM3D(clip, sigma=sigma, block_step=BLOCK_STEP)
    final = core.bm3dcpu.BM3D(clip, ref=basic, sigma=sigma, block_step=BLOCK_STEP)
    return np.array(final.get_frame(0)[0]), time.process_time() - start


def main() -> None:
    """Climb to the best sigma. The time is the median of the runs on the way."""
    with np.load(sys.argv[1]) as file:
        noisy, truth = file["noisy"], file["truth"]
    start, errors, seconds = _FIRST_GUESS * 255 * np.std(noisy - truth), {}, []
    best = 0
    while untried := [step for step in (best - 1, best, best + 1) if step not in errors]:
        for step in untried:
            result, cpu = denoised(noisy, start * _RATIO**step)
            errors[step] = float(np.mean(np.square(result - truth)))
            seconds.append(cpu)
        best = min(errors, key=errors.__getitem__)
    print(errors[best], np.median(seconds))


if __name__ == "__main__":
    main()
