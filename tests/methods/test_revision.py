"""Results change only with the revision. Raise it, then: python -m tests.methods.test_revision"""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from benchmarks.movies import blobs
from napari_wlpgsr import PaperSettings, denoise
from napari_wlpgsr.methods.registry import REVISION
from napari_wlpgsr.methods.tuned.schedules import TABLE, TUNED

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / f"results-revision-{REVISION}.npz"
# In noise sigmas. Rounding on other CPUs gives up to 0.003.
TOLERANCE = 0.008
CASES = {
    **{preset: (1, {"preset": preset}) for preset in TUNED},
    "paper": (1, {"preset": PaperSettings(prefilter="gsr", iterations=3)}),
    "passes across": (4, {"across": "T"}),
    "recording": (100, {"across": "T"}),
}


def result(name):
    """The last frame, in units of its noise. RandomState's numbers never change."""
    (frames, options), rng = CASES[name], np.random.RandomState(0)
    spots = blobs(rng.uniform(0, 64, (12, 2)), 2.5, 64)
    light = 20 + 30 * spots.sum(axis=0) + np.arange(frames)[:, None, None] * spots[0]
    return denoise(rng.poisson(light), axes="TYX", **options)[-1] / np.sqrt(light[-1])


def schedules():
    return hashlib.sha256("".join(TABLE.read_text(encoding="utf-8").split()).encode()).hexdigest()


@pytest.mark.parametrize("name", CASES)
def test_results_are_those_of_this_revision(name):
    with np.load(SAMPLE) as stored:
        assert np.sqrt(np.mean(np.square(result(name) - stored[name]))) < TOLERANCE


def test_the_schedules_are_those_of_this_revision():
    with np.load(SAMPLE) as stored:
        assert schedules() == stored["schedules"]


if __name__ == "__main__":
    if SAMPLE.exists():
        raise SystemExit(f"Revision {REVISION} has its sample. Raise REVISION first.")
    for old in SAMPLES.glob("results-revision-*.npz"):
        old.unlink()
    results = {name: result(name).astype(np.float16) for name in CASES}
    np.savez_compressed(SAMPLE, schedules=schedules(), **results)
