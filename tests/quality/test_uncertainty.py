import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats

from benchmarks.trust import Case, calibration_of
from napari_wlpgsr import NoiseModel, denoise, estimate_uncertainty
from napari_wlpgsr.noise.synthesis import noise_like
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.contents import HALVES, RESIDUAL, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.running import compute
from tests.naive import rms


@pytest.fixture
def truth(phantom):
    return phantom.truth[20:160, 20:170]


def contents_of_run(image, contents, axes=None, workers=1, **options):
    array, layout = open_array(image, axes, options.get("across"))
    plan = make_plan(array, layout, Options(**options))
    return compute(array, plan, workers, None, contents=contents)[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"preset": "fast"}, {"preset": "best"}, {"strength": 0.6}, {"strength": 1.6}],
    ids=str,
)
def test_it_predicts_the_error_and_covers_the_truth(small, truth, options):
    miss, covered, ours, noise_level = calibration_of(Case(small, truth, options))
    assert abs(miss) < 3
    assert covered > 0.9
    assert ours > noise_level or options.get("strength", 1) < 1


def test_it_is_calibrated_for_the_papers_algorithm(small, truth):
    miss, covered, *_ = calibration_of(Case(small[:72, :72], truth[:72, :72], {"preset": "paper"}))
    assert abs(miss) < 3
    assert covered > 0.9


def test_it_shrinks_with_the_frames_that_are_used(rng, truth):
    still = np.broadcast_to(truth[40:104, 40:104], (24, 64, 64))
    movie = rng.normal(still, 10)
    alone, together = (estimate_uncertainty(movie, axes="TYX", across=a) for a in (None, "T"))
    assert rms(together) < 0.6 * rms(alone)
    assert abs(calibration_of(Case(movie, still, {"across": "T"}))[0]) < 3


def test_it_allows_for_correlated_noise(rng, truth):
    noisy = truth + 40 * ndimage.gaussian_filter1d(rng.normal(size=truth.shape), 0.9)
    miss, covered, *_ = calibration_of(Case(noisy, truth, {"correlated": True}))
    assert abs(miss) < 3
    assert covered > 0.9


def test_under_even_noise_it_is_higher_where_the_error_is(rng, truth):
    noisy = rng.normal(truth, 20)
    error = ndimage.uniform_filter((denoise(noisy, noise=20) - truth) ** 2, 7)
    assert stats.spearmanr(estimate_uncertainty(noisy, noise=20), error, axis=None)[0] > 0.5


def test_it_counts_faint_grain_that_was_erased(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 1.5)
    truth = 100 + 0.2 * grain / grain.std()
    noisy = rng.normal(truth, 1)
    error, empty = rms(denoise(noisy, noise=1) - truth), rng.normal(100, 1, truth.shape)
    assert 0.6 * error < rms(estimate_uncertainty(noisy, noise=1)) < 1.5 * error
    assert rms(estimate_uncertainty(empty, noise=1)) < 0.5 * error


def test_repaired_pickup_is_not_counted_as_error(rng, truth):
    plain = rng.normal(truth, 20)
    wave = 30 * np.sin(np.add.outer(0.31 * np.arange(140), 0.43 * np.arange(150)))
    assert rms(estimate_uncertainty(plain + wave)) < 1.3 * rms(estimate_uncertainty(plain))


def test_without_denoising_it_is_the_noise(small):
    model = NoiseModel.poisson_gaussian(2, 50, 3)
    found = estimate_uncertainty(small, noise=model, strength=0)
    np.testing.assert_allclose(found, model.sigma_at(small), rtol=1e-3)
    assert not estimate_uncertainty(small, noise=0).any()


def test_rounding_to_integers_adds_to_it(rng):
    image = rng.normal(10, 1, (64, 64))
    floats, rounded = (estimate_uncertainty(image, dtype=dtype) for dtype in (None, "uint8"))
    np.testing.assert_allclose(rounded**2, floats**2 + 1 / 12)
    assert estimate_uncertainty(image + 300, dtype="uint8").mean() == pytest.approx(55, abs=0.5)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (3, -500)])
def test_it_is_in_the_images_units(small, scale, offset):
    found = estimate_uncertainty(small * float(scale) + offset, preset="fast") / scale
    assert rms(found) == pytest.approx(rms(estimate_uncertainty(small, preset="fast")), rel=0.05)


def test_padding_saturation_and_missing_pixels(small):
    image = small.astype(np.float32)
    image[:30], image[60:80, 60:80], image[100, 100:102] = 0, 4095, (np.nan, np.inf)
    found = estimate_uncertainty(image, noise=NoiseModel.gaussian(10))
    assert not found[:30].any()
    assert (found[60:80, 60:80] == 10).all()
    np.testing.assert_array_equal(np.isnan(found), ~np.isfinite(image))
    assert found[110:] == pytest.approx(estimate_uncertainty(small, noise=10)[110:], rel=0.6)


def test_ragged_saturation_does_not_raise_it_elsewhere(phantom):
    image = phantom.noisy[:256, :256]
    top = np.quantile(image, 0.92).astype(image.dtype)
    whole, clipped = (estimate_uncertainty(each) for each in (image, np.minimum(image, top)))
    dark = ndimage.maximum_filter(image, 15) < top
    assert rms(clipped[dark]) < 1.3 * rms(whole[dark])


def test_repeated_pixels_and_frames_are_no_more_certain(small):
    enlarged = estimate_uncertainty(small.repeat(2, 0).repeat(2, 1), preset="fast")
    assert rms(enlarged) == pytest.approx(rms(estimate_uncertainty(small, preset="fast")), rel=0.1)
    movie = np.random.default_rng(0).normal(100, 5, (6, 48, 48))
    once, twice = (
        estimate_uncertainty(frames, axes="TYX", across="T", noise=5)
        for frames in (movie, movie.repeat(2, 0))
    )
    assert rms(twice) == pytest.approx(rms(once), rel=0.2)


def test_each_channel_and_colour_has_its_own(rng, truth):
    image = np.stack([rng.normal(truth, sigma) for sigma in (5, 40)])
    both = estimate_uncertainty(image, axes="CYX", preset="fast")
    np.testing.assert_array_equal(both[1], estimate_uncertainty(image[1], preset="fast"))
    assert rms(both[1]) > 3 * rms(both[0])
    colours = np.stack([truth, truth / 2, truth[::-1]])[:, None]
    assert abs(calibration_of(Case(rng.normal(colours, 15), colours, {}))[0]) < 3


def test_it_comes_in_the_images_kind_of_array(small):
    expected = estimate_uncertainty(small, preset="fast")
    assert (expected.shape, expected.dtype) == (small.shape, np.float32)
    lazy = estimate_uncertainty(da.from_array(small, 50), preset="fast")
    assert lazy.name != denoise(da.from_array(small, 50), preset="fast").name
    np.testing.assert_array_equal(lazy.compute(), expected, strict=True)
    labelled = estimate_uncertainty(xr.DataArray(small, dims=("y", "x")), preset="fast")
    assert labelled.dims == ("y", "x")
    masked = np.ma.masked_greater(small, 400)
    assert (estimate_uncertainty(masked, preset="fast").mask == masked.mask).all()


def test_more_contents_change_no_result_and_workers_change_nothing(rng):
    movie = rng.poisson(20, (450, 16, 16)).astype(np.uint16)  # Two windows, which fade.
    options = {"axes": "TYX", "across": "T", "preset": "fast", "dtype": "same"}
    made = contents_of_run(movie, (RESULT, RESIDUAL, UNCERTAINTY), workers=2, **options)
    np.testing.assert_array_equal(made[RESULT], denoise(movie, **options), strict=True)
    lazy = estimate_uncertainty(da.from_array(movie, (70, 9, 16)), **options)
    np.testing.assert_array_equal(lazy.compute(), made[UNCERTAINTY], strict=True)


def test_the_halves_have_unrelated_noise(rng):
    flat = rng.normal(100, 5, (256, 256))
    first, second = contents_of_run(flat, HALVES, noise=5, strength=0).values()
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02
    assert first.var() == pytest.approx(50, rel=0.03)
    assert contents_of_run(flat, HALVES, noise=5)[HALVES[0]].std() < 0.5


def test_drawn_noise_has_the_models_correlations():
    rows = [(1.0, 0.6, 0.0), (0.6, 1.0, 0.0), (0.0, 0.0, 1.0)]
    spectra = [None, None, [[4.0, 1.0, 0.2, 0.1]]]
    models = [
        NoiseModel(levels=(0,), variances=(1,), colour_correlation=row, spectrum=spectrum)
        for row, spectrum in zip(rows, spectra, strict=True)
    ]
    planes = np.random.default_rng(0).random((3, 1, 200, 200))
    noise = noise_like(planes, models, lambda: None)[:, 0]
    np.testing.assert_allclose(np.cov(noise.reshape(3, -1)), rows, atol=0.03)
    assert np.mean(noise[2, :, 1:] * noise[2, :, :-1]) > 0.5
    assert abs(np.mean(noise[2, 1:] * noise[2, :-1])) < 0.03
