import pickle

import numpy as np
import pytest

from benchmarks import tune
from benchmarks.data import photograph, psnr
from benchmarks.volume_scenes import cell
from napari_wlpgsr.methods.tuned import multiscale
from napari_wlpgsr.methods.tuned.method import PASS_TILING
from napari_wlpgsr.methods.tuned.schedules import USES, tuned_schedule

ROWS, COLUMNS = np.indices((256, 256))


def denoised(noisy, schedule):
    planes = noisy.astype(np.float32).reshape(-1, *noisy.shape[-2:])
    return multiscale.denoise_white(planes, schedule, lambda _: None).reshape(noisy.shape)


@pytest.fixture
def made(monkeypatch):
    """Every set of groups that is found."""
    found, real = [], multiscale.find_groups
    monkeypatch.setattr(
        multiscale, "find_groups", lambda *a, **k: found.append(real(*a, **k)) or found[-1]
    )
    return found


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_photograph_needs_far_fewer_groups_and_loses_little(rng, made, preset):
    clean, schedule = photograph("camera")[::2, ::2] / 40, tuned_schedule(preset)
    noisy, scores, counts = clean + rng.standard_normal(clean.shape), [], []
    for each in (schedule, schedule._replace(economy=None)):
        made.clear()
        scores.append(psnr(denoised(noisy, each), clean))
        counts.append(sum(len(groups.corners) for groups in made))
    assert counts[0] < 0.7 * counts[1]
    assert scores[0] > scores[1] - 0.08


def test_empty_background_gets_no_matching_at_full_size(rng, made):
    spot = 8 * np.exp(-((ROWS - 60) ** 2 + (COLUMNS - 60) ** 2) / 4)
    result = denoised(spot + rng.standard_normal(spot.shape), tuned_schedule("balanced"))
    finest = [len(groups.corners) for groups in made if groups.shape == (1, 256, 256)]
    assert 0 < max(finest) < 0.03 * spot.size / 9
    assert result[60, 60] == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize(("amplitude", "radius"), [(0.7, 300), (1.1, 25)])
def test_texture_that_exists_only_at_full_size_is_not_skipped(rng, preset, amplitude, radius):
    texture = (
        amplitude * np.sin(2.2 * COLUMNS + ROWS) * (np.hypot(ROWS - 99, COLUMNS - 99) < radius)
    )
    noisy, schedule = texture + rng.standard_normal(texture.shape), tuned_schedule(preset)
    kept, full = (
        np.sum(denoised(noisy, each) * texture) / np.sum(texture**2)
        for each in (schedule, schedule._replace(economy=None))
    )
    assert full > 0.4
    assert kept > 0.8 * full


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("use", ["across", "volume"])
def test_a_stack_needs_far_fewer_groups_and_loses_little(rng, made, preset, use):
    clean = 3 * cell(rng, (20, 64, 64), 1.5)
    noisy, scores, counts = (clean + rng.standard_normal(clean.shape)).astype("f4"), [], []
    alone, across = tuned_schedule(preset), tuned_schedule(preset, use)
    for each in (across, across._replace(economy=None)):
        made.clear()
        result = multiscale.denoise_white(
            noisy, alone, lambda _: None, each, volume=use == "volume"
        )
        scores.append(psnr(result, clean))
        counts.append(sum(len(groups.corners) for groups in made))
    assert counts[0] < 0.7 * counts[1]
    assert scores[0] > scores[1] - 0.15


@pytest.mark.parametrize("use", ["across", "volume"])
def test_faint_texture_that_only_many_planes_show_is_not_skipped(rng, use):
    texture = 0.38 * np.sin(2.2 * COLUMNS + ROWS)[:64, :64]
    noisy = (texture + rng.standard_normal((16, 64, 64))).astype("f4")
    alone, across = tuned_schedule("balanced"), tuned_schedule("balanced", use)
    kept, full = (
        np.mean(
            multiscale.denoise_white(noisy, alone, lambda _: None, each, volume=use == "volume")
            * texture
        )
        / np.mean(texture**2)
        for each in (across, across._replace(economy=None))
    )
    assert full > 0.3
    assert kept > 0.7 * full


def test_schedules_reach_the_tuners_processes():
    assert pickle.loads(pickle.dumps(tuned_schedule("balanced"))) == tuned_schedule("balanced")


def test_the_halo_is_the_one_that_stored_tiles_were_cut_for():
    assert PASS_TILING.halo == 40


@pytest.mark.parametrize("use", USES)
def test_the_tuner_cannot_move_hard_thresholds(use):
    start = tuned_schedule("fast", use)
    moved = tune.to_schedule(tune.to_vectors(start) - 2, start)
    assert moved.economy == start.economy
    for before, after in zip(start.sharp.passes, moved.sharp.passes, strict=True):
        assert after.needed_until == before.needed_until
        assert after.sigma < before.sigma
