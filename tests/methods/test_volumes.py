from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import events, volume_faithfulness
from benchmarks.data import psnr
from benchmarks.volume_scenes import balls, best_blur, cell, exposed, flowing
from napari_wlpgsr import NoiseModel, denoise
from napari_wlpgsr.methods.tuned.scales import volume_scales
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.recording import passes, window
from napari_wlpgsr.preprocess.motion import follow_motion
from napari_wlpgsr.spectral.dct import dct

PHOTONS = NoiseModel.poisson_gaussian(1)
in_depth = partial(denoise, axes="ZYX", across="Z")
in_both = partial(denoise, axes="TZYX", across="TZ", preset="fast")


def error(result, truth):
    return np.mean((result - truth) ** 2)


def test_each_axis_shrinks_as_far_as_its_own_spectrum_allows(rng):
    def planes(axial):
        noisy = rng.normal(5 * cell(rng, (48, 64, 64), axial)).astype(np.float32)
        return [shape[0] for shape in volume_scales(dct(noisy - noisy.mean(), 3))]

    coarse, fine = planes(0.4), planes(4)
    assert coarse[0] == fine[0] == 48
    assert coarse[1] > 24 > fine[1]


@pytest.mark.parametrize(("axial", "photons"), [(3, 3), (1.5, 50), (0.7, 12)])
def test_a_stack_beats_the_best_blur_and_its_slices_taken_for_frames(rng, axial, photons):
    noisy, truth = exposed(rng, cell(rng, (28, 64, 64), axial), photons)
    ours = error(in_depth(noisy), truth)
    assert ours < best_blur(noisy, truth) / 10**0.03
    assert ours < error(denoise(noisy, axes="TYX", across="T"), truth)


@pytest.mark.parametrize(("height", "depth"), [(16, 0.7), (8, 1.5), (8, 3)])
def test_a_spot_keeps_its_flux_depth_and_width_and_casts_no_ghost(height, depth):
    found = volume_faithfulness.spots(in_depth, height, depth)
    assert found.flux == pytest.approx(1, abs=0.1)
    assert found.width == pytest.approx(1, abs=0.1)
    assert found.shift < 0.15
    assert found.ghost < 0.05


def test_thin_spots_in_a_finely_sampled_stack_stay_in_their_slice(rng):
    truth = 5 + 20 * cell(rng, (32, 64, 64), 4)
    spot = balls(16 + 30 * np.indices((2, 2)).reshape(2, -1).T, (1.5, 1.5), (64, 64)).sum(axis=0)
    without, added = rng.poisson(truth), np.zeros(truth.shape)
    added[16] = rng.poisson(25 * spot)
    change = in_depth(without + added, noise=PHOTONS) - in_depth(without, noise=PHOTONS)
    shares = np.sum(change * spot, axis=(1, 2)) / np.sum(added * spot)
    assert shares[16] > 0.9
    assert np.abs(np.delete(shares, 16)).max() < 0.08


def test_neither_slabs_nor_light_that_falls_with_depth_show(rng, monkeypatch):
    fall = np.geomspace(1, 0.15, 48)[:, None, None]
    truth = 30 * (0.3 + cell(rng, (48, 64, 64), 2)) * fall
    noisy = rng.poisson(truth)
    whole = in_depth(noisy, preset="fast")
    monkeypatch.setattr(passes, "_IN_DEPTH", (24, 8))
    cut = in_depth(noisy, preset="fast")
    assert not np.array_equal(cut, whole)
    np.testing.assert_allclose(cut.mean(axis=(1, 2)), noisy.mean(axis=(1, 2)), rtol=0.002)
    steps = [np.diff(each - truth, axis=0).std(axis=(1, 2)) for each in (cut, whole)]
    assert np.max(steps[0] / steps[1]) < 1.15


@pytest.mark.parametrize(("frames", "speed", "least"), [(20, 0.1, 2), (16, 0.6, 0.5), (5, 0.1, 2)])
def test_time_and_depth_beat_either_alone(rng, frames, speed, least):
    noisy, truth = exposed(rng, flowing(rng, (frames, 12, 40, 40), speed), 10)
    either = (in_both(noisy, across=across) for across in "TZ")
    assert psnr(in_both(noisy), truth) > max(psnr(each, truth) for each in either) + least


def test_motion_is_followed_in_depth_too(rng):
    tissue = 5 + 40 * cell(rng, (28, 72, 72), 1.5)
    corners = np.c_[np.arange(25) // 4, rng.integers(0, 6, (25, 2))]
    frames = rng.poisson([tissue[z : z + 20, y : y + 64, x : x + 64] for z, y, x in corners])
    found = follow_motion(frames.astype(np.float32), 5.0).corners
    np.testing.assert_array_equal(found - found[0], corners - corners[0])


@pytest.mark.parametrize("frames", [7, 10], ids=["passes", "long groups"])
def test_a_flash_stays_in_its_volume_under_drift(frames):
    found = events.flashes(in_both, frames, 0, field=events.Field(10, 2))
    assert found.kept > 0.9
    assert found.spread < 0.05
    assert found.false_event < 0.25
    assert found.mean_error < 0.002


def test_a_transient_keeps_its_onset_peak_and_decay_under_drift():
    found = events.transients(in_both, 40, 0, field=events.Field(10, 2))
    assert found == pytest.approx((1, 1, 1), abs=0.1)


@pytest.mark.parametrize("expected", ["TZ", "T", "Z", None])
def test_auto_takes_the_axes_that_help(rng, expected):
    blurs = [3 * (letter in (expected or "")) for letter in "TZ"]
    truth = ndimage.gaussian_filter(rng.normal(size=(6, 6, 96, 96)), (*blurs, 2, 2))
    array, layout = open_array(rng.normal(truth / truth.std()), "TZYX", "auto")
    assert make_plan(array, layout, Options(across="auto", noise=1)).options.across == expected


def test_the_order_of_time_and_depth_does_not_matter(rng):
    noisy, _ = exposed(rng, flowing(rng, (9, 6, 24, 30), 0.1), 10)
    run = partial(in_both, noise=PHOTONS)
    expected = run(noisy)
    np.testing.assert_array_equal(run(noisy.swapaxes(0, 1), axes="ZTYX"), expected.swapaxes(0, 1))
    np.testing.assert_array_equal(run(noisy, axes=None), expected)
    np.testing.assert_array_equal(run(noisy[:1]), run(noisy[:1], across="Z"))
    np.testing.assert_array_equal(run(noisy[:, :1]), run(noisy[:, :1], across="T"))


@pytest.mark.parametrize("frames", [4, 12])
def test_dropped_and_repeated_volumes_and_blank_slices_come_back_as_they_were(rng, frames):
    noisy, truth = exposed(rng, flowing(rng, (frames, 8, 40, 40), 0.05), 10)
    noisy[1], noisy[3], noisy[:, -1], noisy[0, 3], noisy[2, 2, 5, 5] = 0, noisy[2], 0, 0, np.nan
    noisy[3, 2, 5, 5] = np.nan
    result = in_both(noisy, noise=PHOTONS)
    blank = ~noisy.any(axis=(2, 3))
    assert not result[blank].any()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
    np.testing.assert_array_equal(result[3], result[2])
    assert error(result[0, 4:7], truth[0, 4:7]) < error(noisy[0, 4:7], truth[0, 4:7]) / 4


def test_slices_that_share_their_noise_are_movies_of_their_own(rng):
    noisy, _ = exposed(rng, flowing(rng, (9, 8, 48, 48), 0.05), 10)
    shared = ndimage.uniform_filter1d(noisy, 3, axis=1)
    np.testing.assert_allclose(in_both(shared), in_both(shared, across="T"), atol=0.01)


@pytest.mark.parametrize(
    "shape", [(200, 64, 512, 512), (20, 64, 512, 512), (9999, 999, 2048, 2048)]
)
def test_a_window_of_volumes_is_bounded(shape):
    array, layout = open_array(np.broadcast_to(np.uint16(0), shape), "TZYX")
    grid = make_plan(array, layout, Options(across="TZ", noise=1)).grid
    read = grid.with_halo([min(1, count - 1) for count in grid.counts])
    assert np.prod([part.stop - part.start for part in read]) <= window._VOLUMES_TILING.values
