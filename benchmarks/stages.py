"""Where a run's time goes on FMD frames with the noise estimated, and how busy the CPU is."""

import argparse
import collections
import contextlib
import math
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
import numpy as np

from napari_wlpgsr import denoise
from napari_wlpgsr.compute.memory import Floats, get, get_block, lane_array, put
from napari_wlpgsr.compute.vector import BLOCK, LANES
from napari_wlpgsr.gsr import passes
from napari_wlpgsr.methods.tuned import multiscale
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.pipeline import estimation

from .data import pairs
from .speed import one_thread_bm3d

STAGES = {
    "Matching kernel": [(passes, "match_patches")],
    "Group kernel": [(passes, "shrink_groups")],
    "Noise model": [(estimation, "measure_channels")],
    "Transforms": [(PlaneTransform, name) for name in ("__init__", "whitened", "restored")],
    "Blending scales": [(multiscale, name) for name in ("_blend", "dct", "inverse_dct")],
    "Rescuing spots": [(multiscale, "rescue_spots")],
}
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


def counted_work(name: str, arguments: tuple[Any, ...]) -> float:
    """Multiply-adds in distances, covariances and their reduction. Eigenvectors are left out."""
    if name == "match_patches":
        _, references, search, *_ = arguments
        low = np.maximum(references - search.reach, 0)
        high = np.minimum(references + search.reach, search.last_corner)
        return float((high - low + 1.0).prod(axis=1).sum() * math.prod(search.patch))
    if name == "shrink_groups":
        (groups, members), pixels = arguments[1].shape, arguments[4][0].pixels
        return groups * (members * pixels**2 / 2 + 2 / 3 * pixels**3)
    return 0.0


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="balanced", choices=TUNED)
    preset = parser.parse_args().preset
    frames = [pair for pair in pairs() if pair.row["set"] == "fmd"][::4]
    seconds, work = collections.Counter(), collections.Counter()

    def timed(stage: str, name: str, real: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.thread_time()
            result = real(*arguments)
            seconds[stage] += time.thread_time() - start
            work[stage] += counted_work(name, arguments)
            return result

        return call

    denoise(frames[0].noisy, preset=preset)
    with contextlib.ExitStack() as patches:
        for stage, places in STAGES.items():
            for owner, name in places:
                wrapper = timed(stage, name, getattr(owner, name))
                patches.enter_context(mock.patch.object(owner, name, wrapper))
        start = time.process_time()
        for pair in frames:
            denoise(pair.noisy, preset=preset, workers=1)
        total = time.process_time() - start
    seconds["The rest"] = total - seconds.total()
    peak = peak_rate()
    print(f"{len(frames)} frames, {total / len(frames):.2f} CPU seconds each")
    print(
        f"| Stage | Share of time | Share of the peak, {peak / 1e9:.0f} G a second |\n|---|---|---|"
    )
    for stage in [*STAGES, "The rest"]:
        busy = f"{work[stage] / seconds[stage] / peak:.0%}" if work[stage] else ""
        print(f"| {stage} | {seconds[stage] / total:.1%} | {busy} |")
    ratios = []
    for pair in frames[::6]:
        times = [time.process_time()]
        one_thread_bm3d(pair.noisy * 1.0, float(np.std(pair.noisy - pair.truth)))
        times.append(time.process_time())
        denoise(pair.noisy, preset=preset, workers=1)
        ratios.append((times[1] - times[0]) / (time.process_time() - times[1]))
    print("Times less CPU than bm3d on the same frame:", *(f"{each:.1f}" for each in ratios))


if __name__ == "__main__":
    main()
