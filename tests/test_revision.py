"""Results change only with the revision. Raise it, then: python -m tests.test_revision"""

import hashlib
import warnings
from pathlib import Path

import numpy as np
import pytest

from napari_wlpgsr import NoiseWarning, denoise, estimate_noise
from napari_wlpgsr.methods.tuned.schedules import TABLE
from napari_wlpgsr.version import REVISION
from tests.naive import rms
from tests.revision_scenes import SCENES

SAMPLES = Path(__file__).parent / "samples"
SAMPLE = SAMPLES / f"results-revision-{REVISION}.npz"


def removed(scene):
    """A quarter of the residual's last plane, and the warnings."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", NoiseWarning)
        residual = scene.image - denoise(scene.image, **scene.options)
    plane = residual.reshape(-1, *residual.shape[-2:])[-1]
    return np.nan_to_num(plane[::2, ::2]), [str(each.message) for each in raised]


def schedules():
    return hashlib.sha256("".join(TABLE.read_text(encoding="utf-8").split()).encode()).hexdigest()


@pytest.mark.parametrize("name", SCENES)
def test_results_are_those_of_this_revision(name):
    scene = SCENES[name]()
    residual, messages = removed(scene)
    assert len(messages) == bool(scene.warns)
    assert all(scene.warns in message for message in messages)
    with np.load(SAMPLE) as stored:
        assert rms(residual - stored[name]) < scene.tolerance * rms(residual)


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
@pytest.mark.parametrize("name", [name for name, make in SCENES.items() if make().shows])
def test_a_scene_still_reaches_its_branch(name):
    scene = SCENES[name]()
    assert scene.shows(estimate_noise(scene.image, axes=scene.options["axes"])[0])


def test_the_schedules_are_those_of_this_revision():
    with np.load(SAMPLE) as stored:
        assert schedules() == stored["schedules"]


if __name__ == "__main__":
    if SAMPLE.exists():
        raise SystemExit(f"Revision {REVISION} has its sample. Raise REVISION first.")
    for old in SAMPLES.glob("results-revision-*.npz"):
        old.unlink()
    residuals = {name: removed(make())[0].astype(np.float16) for name, make in SCENES.items()}
    np.savez_compressed(SAMPLE, schedules=schedules(), **residuals)
