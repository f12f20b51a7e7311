"""Where a run's time goes on W2S and FMD frames with the noise estimated, and how busy the CPU is.

A stage's time leaves out that of the stages within it. Its work is the multiply-adds of its
distances, covariances and their reduction, and filters. Other arithmetic is not counted.
"""

import argparse
import collections
import contextlib
import math
import time
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
import numpy as np

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.compute import filters
from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.memory import get, get_block, lane_array, put
from napari_wlpgsr.compute.vector import BLOCK, LANES
from napari_wlpgsr.gsr import passes
from napari_wlpgsr.methods.tuned import method, multiscale
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.pipeline import estimation, plan, stages

from .speed import MICROGRAPHS, Case, micrographs

STAGES = {
    "Matching kernel": [(passes, "match_patches")],
    "Group kernel": [(passes, "shrink_groups")],
    "Preparing and averaging passes": [(multiscale, "_one_pass")],
    "Scales, activity and blending": [(method, "denoise_white")],
    "Masks": [(stages, "NoisyData")],
    "Transforms": [(stages, "Whitening"), (PlaneTransform, "invert")],
    "Restoring signal and flux": [(stages, "restore_signal"), (stages, "restore_local_flux")],
    "The last check": [(stages, "check_removed")],
    "Noise model": [(estimation, "measure_channels")],
    "Defect search": [(plan, "draw_sample")],
}
SHARED_KERNELS = [(filters, "filter_plane")]
"""Their time and work go to the stage that calls them."""
REST = "The rest"
_CHAINS = 3


@numba.njit
def multiply_add(values: Floats, rounds: int) -> None:
    """Independent fused multiply-adds in registers, and nothing else."""
    factor = get(values, 0)
    a, b, c = get_block(values, BLOCK), get_block(values, 2 * BLOCK), get_block(values, 3 * BLOCK)
    for _ in range(rounds):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    put(values, BLOCK, a + b + c)


def peak_rate() -> float:
    """The most multiply-adds a second that one core was seen to do."""
    values, rounds, best = lane_array(4 * BLOCK), 20_000_000, math.inf
    for _ in range(4):
        values[:] = np.random.default_rng(0).uniform(0.4, 0.6, values.shape)
        start = time.thread_time()
        multiply_add(values, rounds)
        best = min(best, time.thread_time() - start)
    return rounds * _CHAINS * BLOCK * LANES / best


def counted_work(name: str, arguments: tuple[Any, ...], result: Any) -> float:
    """The multiply-adds in one call of a kernel."""
    if name == "match_patches":
        search, corners = arguments[3], arguments[5][:result, 0]
        references = np.c_[np.zeros(result), *np.divmod(corners, search.row_pitch)]
        low = np.maximum(references - search.reach, 0)
        high = np.minimum(references + search.reach, search.last_corner)
        return float((high - low + 1.0).prod(axis=1).sum() * search.compared.size)
    if name == "shrink_groups":
        (groups, members), pixels = arguments[1].shape, arguments[4][0].pixels
        fewer, more = sorted((members, pixels))
        return groups * (more * fewer**2 / 2 + 2 / 3 * fewer**3)
    if name == "filter_plane":
        return arguments[0].size * (arguments[3].size + arguments[5].size)
    return 0.0


def profile(frames: list[Case], preset: str) -> tuple[dict[str, float], dict[str, float]]:
    """Each stage's CPU seconds and multiply-adds, for one frame."""
    seconds, work, within = collections.Counter(), collections.Counter(), [REST]

    def watched(stage: str | None, name: str, real: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            within.append(stage or within[-1])
            start = time.thread_time()
            result = real(*arguments, **keywords)
            spent, own = (time.thread_time() - start) / len(frames), within.pop()
            seconds[own] += spent
            seconds[within[-1]] -= spent
            work[own] += counted_work(name, arguments, result) / len(frames)
            return result

        return call

    with contextlib.ExitStack() as patches:
        for stage, places in [*STAGES.items(), (None, SHARED_KERNELS)]:
            for owner, name in places:
                wrapper = watched(stage, name, getattr(owner, name))
                patches.enter_context(mock.patch.object(owner, name, wrapper))
        start = time.process_time()
        for frame in frames:
            denoise(frame.noisy, preset=preset, workers=1)
        seconds[REST] += (time.process_time() - start) / len(frames)
    return seconds, work


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced"], choices=TUNED)
    presets = parser.parse_args().presets
    warnings.simplefilter("ignore", NoiseWarning)
    frames = [frame for name in MICROGRAPHS for frame in micrographs(name, 12)]
    for frame in frames:  # Some kernels are compiled or loaded only when a frame needs them.
        denoise(frame.noisy, preset="fast")
    profiles, peak = [profile(frames, preset) for preset in presets], peak_rate()
    print(
        f"For each of {len(frames)} frames: CPU time, its share, and the share of the core's peak "
        f"of {peak / 1e9:.0f} G multiply-adds a second.\n"
    )
    print(f"| Stage | {' | '.join(presets)} |\n{'|---' * (1 + len(presets))}|")
    for stage in [*STAGES, REST, "All"]:
        cells = []
        for seconds, work in profiles:
            total = sum(seconds.values())
            spent, done = (
                (total, sum(work.values())) if stage == "All" else (seconds[stage], work[stage])
            )
            busy = f", {done / spent / peak:.0%} of the peak" if done else ""
            cells.append(f"{1000 * spent:.0f} ms, {spent / total:.0%}{busy}")
        print(f"| {stage} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
