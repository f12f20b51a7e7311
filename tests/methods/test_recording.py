from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client
from scipy import ndimage

from benchmarks import events, movies
from benchmarks.data import psnr
from napari_wlpgsr import NoiseModel, denoise, denoise_file, estimate_noise
from napari_wlpgsr.methods.long_groups.courses import denoise_courses
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline import tile
from napari_wlpgsr.pipeline.across import chosen_across
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample
from napari_wlpgsr.pipeline.recording import window
from napari_wlpgsr.preprocess.motion import follow_motion

alone = partial(denoise, axes="TYX", preset="fast")
together = partial(alone, across="T")
CAMERA = NoiseModel.poisson_gaussian(1, read_sigma=movies.READ_NOISE)


def recorded(name, frames, side=64):
    return (each[:, :side, :side] for each in movies.recorded(name, movies.phantom, frames=frames))


def canvas_of(frames):
    return follow_motion(frames, frames.std())


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(
        window, "LONG_TILING", window.LONG_TILING._replace(planes=(40, 40), overlap=16)
    )


@pytest.mark.parametrize(
    ("name", "frames", "gain"),
    [("still", 120, 2), ("calcium", 150, 3), ("shaking", 100, 3), ("drift", 80, 2)],
)
def test_it_beats_the_best_blur_without_the_passes(monkeypatch, name, frames, gain):
    monkeypatch.delattr(window, "local_passes")
    noisy, truth = recorded(name, frames, side=96)
    blurs = [(t, s, s) for t in (1, 3, 9) for s in (0.7, 1.2)]
    blur = max(psnr(ndimage.gaussian_filter(noisy, each), truth) for each in blurs)
    assert psnr(together(noisy), truth) > blur + gain


def test_moving_particles_lose_nothing_against_the_passes(monkeypatch):
    noisy, truth = recorded("vesicles", 70)
    mixed = psnr(together(noisy), truth)
    monkeypatch.setattr(window, "_FEWEST_FRAMES", 1000)
    assert mixed > psnr(together(noisy), truth) - 0.02


def test_a_flash_keeps_its_height_and_its_frame():
    found = events.flashes(together, 100, seed=0)
    assert 0.9 < found.least_kept <= found.kept < 1.1
    assert found.spread < 0.05
    assert found.false_event < 0.25
    assert found.mean_error < 1e-4


def test_a_transient_keeps_its_onset_peak_and_decay():
    assert events.transients(together, 100, seed=0) == pytest.approx((1, 1, 1), abs=0.1)


def test_neighbouring_cells_stay_independent():
    assert events.added_correlation(together, 150, seed=0) < 0.05


def test_lone_photons_are_no_events(rng):
    pulses = rng.gamma(rng.poisson(0.1, (100, 64, 64)) + 1e-9, 50)
    result = together(pulses + rng.normal(0, 2, pulses.shape))
    assert np.abs(result - 5).max() < 5


def test_jolts_are_found_exactly(rng):
    path, scene = rng.integers(0, 13, (60, 2)), movies.phantom(6)
    frames = movies.photons(np.array([scene[y : y + 128, x : x + 128] for y, x in path]), rng)
    canvas = canvas_of(frames)
    np.testing.assert_array_equal(canvas.corners, path - path.min(axis=0))


def test_cells_that_fire_in_turn_are_not_taken_for_motion(rng):
    left = 18 + 28 * np.indices((3, 3)).reshape(2, -1).T
    cells = movies.blobs(np.concatenate([left, left + np.array([0, 6])]), 3, 96)
    frames = movies.photons(5 + np.tensordot(rng.gamma(0.5, 20, (100, 18)), cells, 1), rng)
    assert not canvas_of(frames).corners.any()


def test_a_course_keeps_its_step_and_loses_its_noise(rng):
    truth = np.where(np.arange(256) >= 100, 30, 0)[:, None] * np.ones(40)
    found = denoise_courses((truth + rng.standard_normal(truth.shape)).astype(np.float32))
    np.testing.assert_allclose(found.mean(axis=1), truth[:, 0], atol=0.6)
    assert np.std(found - truth) < 0.35


@pytest.mark.parametrize("name", list(movies.awkward(np.random.default_rng(0), 6, 8)))
def test_it_is_never_worse_than_single_planes(rng, name):
    noisy, truth = movies.awkward(rng, 15, 64)[name]
    assert psnr(together(noisy), truth) > psnr(alone(noisy), truth) - 0.1


def test_fine_stripes_that_change_their_phase_are_kept(rng):
    waves = np.cos(2.4 * np.arange(64) + 2 * np.pi / 3 * np.arange(72)[:, None, None])
    light = 3 * movies.phantom()[:64, :64]
    result = together(movies.photons(light * (1 + 0.3 * waves), rng))
    assert np.sum(result * waves) / np.sum(0.3 * light * waves**2) > 0.9


@pytest.mark.parametrize("across", [None, "T"])
@pytest.mark.parametrize(
    "left", [np.geomspace(1, 0.1, 12), np.repeat([1, 0.2], 6)], ids=["fading", "jump"]
)
def test_the_model_follows_bleach_correction(rng, left, across):
    truth, left = 6 * movies.phantom(), left[:, None, None]
    movie = rng.poisson(truth * left) / left
    (model,) = estimate_noise(movie, axes="TYX")
    np.testing.assert_allclose(
        model.gain * np.array(model.plane_gains), 1 / left.ravel(), rtol=0.15
    )
    result = alone(movie, across=across)
    np.testing.assert_array_equal(result, alone(movie, across=across, noise=model))
    for t in (0, -1):
        assert psnr(result[t], truth) > psnr(denoise(movie[t], preset="fast"), truth) - 0.3


def test_plain_bleaching_needs_no_gains(rng):
    movie = rng.poisson(6 * movies.phantom() * np.geomspace(1, 0.1, 12)[:, None, None])
    assert estimate_noise(movie, axes="TYX")[0].plane_gains is None


def test_the_focus_of_a_z_stack_is_not_taken_for_more_noise(rng):
    grain = ndimage.gaussian_filter(rng.random((64, 64)), 0.5)
    for focus in (0, 15):
        light = [20 + 800 * ndimage.gaussian_filter(grain, abs(z - focus) / 5) for z in range(30)]
        assert estimate_noise(rng.poisson(light), axes="ZYX")[0].plane_gains is None


@pytest.mark.parametrize("dark", [slice(0, 20), slice(40, 60)], ids=str)
def test_a_dark_pause_does_not_mislead_the_model(dark):
    light = 4 * movies.phantom()[:48, :48] * np.ones((100, 1, 1))
    light[dark] = 0.01
    for seed in range(6):
        (model,) = estimate_noise(np.random.default_rng(seed).poisson(light), axes="TYX")
        assert model.plane_gains is None
        assert model.sigma_at(25) == pytest.approx(5, rel=0.1)


def test_blank_and_repeated_frames_cost_the_others_nothing():
    noisy, _ = recorded("still", 30, side=40)
    sources = np.sort([*range(30), 0, 0, 0, 17])
    np.testing.assert_array_equal(
        together(noisy[sources], noise=CAMERA), together(noisy, noise=CAMERA)[sources]
    )
    result = together(np.stack([0 * noisy, noisy], 1).reshape(60, 40, 40), noise=CAMERA)
    np.testing.assert_array_equal(result[1::2], together(noisy, noise=CAMERA))
    assert not result[::2].any()


def test_a_faint_lasting_step_is_kept(rng):
    (cell,), kept = movies.blobs(np.array([[24, 24]]), 4, 48), []
    light = 10 + 0.9 * cell * (np.arange(120) >= 60)[:, None, None]
    for _ in range(3):
        result = together(movies.photons(light, rng), noise=CAMERA)
        kept.append(
            np.sum((result[70:].mean(0) - result[:50].mean(0)) * cell) / np.sum(0.9 * cell**2)
        )
    assert np.mean(kept) > 0.8


def test_a_lower_strength_leaves_more_noise_gradually():
    noisy, truth = recorded("still", 70, side=40)
    left = [
        np.std(together(noisy, strength=s) - truth) / np.std(noisy - truth) for s in (1, 0.6, 0.3)
    ]
    assert left[0] < left[1] < 0.3 < left[2] < 0.6


def test_auto_takes_frames_that_are_too_dim_to_show_anything_alone(rng):
    movie = rng.poisson(1 + 0.04 * movies.phantom()[:64, :64], (200, 64, 64))
    assert chosen_across(draw_sample(*open_array(movie, "TYX"), Options())) == "T"


def test_what_is_no_data_comes_back_unchanged():
    noisy, truth = recorded("calcium", 40)
    noisy[:, :, :8], noisy[7], noisy[9, 30], noisy[11, 40, 40] = 0, 0, 0, np.inf
    noisy[20:, 50:, 50:] = np.nan
    spared, result = ~np.isfinite(noisy) | (noisy == 0), together(noisy)
    np.testing.assert_array_equal(result[spared], noisy[spared])
    assert np.std((result - truth)[~spared]) < 0.25 * np.std((noisy - truth)[~spared])


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    noisy, truth = recorded("still", 100, side=40)
    result = (together(scale * noisy.astype(float) + offset) - offset) / scale
    assert psnr(result, truth) == pytest.approx(psnr(together(noisy), truth), abs=0.2)


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_a_stated_noise_that_is_far_too_high_is_left_to_the_guarded_passes(monkeypatch):
    noisy, truth = recorded("calcium", 20)
    monkeypatch.delattr(window, "estimate_long")
    assert psnr(together(noisy, noise=5), truth) > psnr(noisy, truth)


@pytest.mark.usefixtures("short_windows")
def test_windows_leave_no_seam(rng):
    truth = movies.phantom()[:48, :48] * np.ones((120, 1, 1))
    result = together(movies.photons(truth, rng), noise=CAMERA)
    shapes = result / result.mean(axis=(1, 2), keepdims=True) * truth.mean()
    steps = np.diff(shapes, axis=0).std(axis=(1, 2))
    # At a plain cut, the step would be the whole difference between the windows.
    assert steps[[39, 55, 79, 95]].max() < 0.5 * np.std(shapes[20] - shapes[70])


@pytest.mark.usefixtures("short_windows")
def test_workers_chunks_and_a_cluster_change_nothing(tmp_path):
    noisy, _ = recorded("calcium", 110, side=40)
    expected = together(noisy, workers=1)
    np.testing.assert_array_equal(together(noisy, workers=3), expected)
    np.testing.assert_array_equal(together(da.from_array(noisy, (7, 25, 40))), expected)
    tifffile.imwrite(tmp_path / "in.tif", noisy, metadata={"axes": "TYX"})
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None):
        (path,) = denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", across="T", preset="fast")
    np.testing.assert_array_equal(tifffile.imread(path), expected)


@pytest.mark.usefixtures("short_windows")
def test_a_cancelled_recording_resumes_to_the_same_result(tmp_path, monkeypatch):
    noisy, _ = recorded("calcium", 160, side=40)
    tifffile.imwrite(tmp_path / "in.tif", noisy, metadata={"axes": "TYX"})
    paths, windows, real = (tmp_path / "in.tif", tmp_path / "out.zarr"), [], tile.denoise_tile
    run = partial(denoise_file, *paths, across="auto", preset="fast", workers=1)

    def counted(block, index, *rest):
        windows.append(index[0])
        if len(windows) == 4:
            raise KeyboardInterrupt
        return real(block, index, *rest)

    monkeypatch.setattr(tile, "denoise_tile", counted)
    with pytest.raises(KeyboardInterrupt):
        run()
    run()
    assert 1 <= len(windows[4:]) < 4
    np.testing.assert_array_equal(zarr.open(paths[1])["0"], together(noisy))


@pytest.mark.parametrize(
    ("axes", "shape", "chosen"),
    [
        ("TZYX", (9, 2), "TZ"),
        ("TZYX", (1, 9), "Z"),
        (None, (9,), "T"),
        (None, (8,), None),
        ("CYX", (9,), None),
    ],
)
def test_auto_takes_time_and_depth_or_else_a_long_unnamed_axis(rng, axes, shape, chosen):
    stack = rng.poisson(3 * movies.phantom()[:48, :48] * np.ones((*shape, 1, 1)))
    run = partial(denoise, stack, axes=axes, preset="fast", noise=CAMERA)
    np.testing.assert_array_equal(run(across="auto"), run(across=chosen))


def test_auto_leaves_unrelated_planes_alone(rng):
    noisy, _ = movies.awkward(rng, 12, 64)["unrelated planes"]
    np.testing.assert_array_equal(alone(noisy, across="auto"), alone(noisy))


@pytest.mark.parametrize("photons", [10, 300])
def test_unrelated_dense_textures_lose_nothing_to_single_planes(rng, photons):
    field = ndimage.gaussian_filter(rng.normal(size=(6, 96, 96)), (0, 2, 2))
    truth = photons * (field - field.min()) / np.ptp(field)
    noisy = rng.poisson(truth)
    assert psnr(together(noisy), truth) > psnr(alone(noisy), truth) - 0.1


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_auto_copes_with_some_frames_that_repeat_their_columns(rng):
    stack = rng.poisson(3 * movies.phantom()[:64, :64] * np.ones((16, 1, 1)))
    stack[8:] = stack[8:, :, ::2].repeat(2, axis=2)
    np.testing.assert_array_equal(alone(stack, across="auto"), together(stack))
