import dataclasses
import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile

from benchmarks import faults, survey_cases, survey_specimens
from benchmarks.data import psnr
from benchmarks.faults import repaired
from napari_wlpgsr import NoiseModel, NoiseWarning, denoise, estimate_noise, load_noise, save_noise
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample
from napari_wlpgsr.pipeline.plan import make_plan

FAST = {"preset": "fast", "workers": 1}


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def defects_of(image, **options):
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        return estimate_noise(image, **options)[0].defects


@pytest.fixture(scope="module")
def plain_score(seen):
    return psnr(denoise(seen.plain, **FAST), seen.truth)


@pytest.fixture(scope="module")
def faulty(seen):
    """With every kind of fault at once."""
    rng = np.random.default_rng(1)
    kinds = [(faults.rows, 0.6), (faults.columns, 0.3), (faults.pickup, 1), (faults.hot, 20)]
    return seen.plain + sum(fault(seen, strength, rng) - seen.plain for fault, strength in kinds)


@pytest.mark.parametrize(
    ("fault", "strength", "words", "loss"),
    [
        (faults.rows, 0.4, "row stripes, 0.", 1.0),
        (faults.columns, 0.3, "column stripes, 0.", 1.0),
        (faults.pickup, 0.2, "periodic interference (pickup) every", 0.3),
        (faults.pickup, 3, "periodic interference (pickup) every", 0.3),
        (faults.hot, 16, "hot pixels", 0.3),
        (faults.dead, 5, "dead pixels", 0.3),
        (faults.flickering, 8, "flickering pixels", 0.6),
        (faults.spikes, 20, "dead pixels", 0.3),
    ],
)
def test_a_fault_is_named_and_costs_little(seen, plain_score, rng, fault, strength, words, loss):
    image = fault(seen, strength, rng)
    assert words in estimate_noise(image)[0].summary()
    assert psnr(denoise(image, **FAST), seen.truth) > plain_score - loss


def test_faults_together_are_each_measured(seen, faulty):
    (model,) = estimate_noise(faulty)
    found = model.defects
    assert found.rows.sigmas[0] == pytest.approx(0.6 * seen.sigma, rel=0.15)
    assert found.columns.sigmas[0] == pytest.approx(0.3 * seen.sigma, rel=0.15)
    assert [each.amplitude for each in found.pickup] == [pytest.approx(seen.sigma, rel=0.05)]
    assert found.pixels.hot == pytest.approx(0.003 * faulty.size, rel=0.2)
    assert model.sigma_at(10) == pytest.approx(np.sqrt(10 + faults.READ_SIGMA**2), rel=0.05)
    assert rms(repaired(faulty) - seen.plain) < 0.25 * seen.sigma


def test_strong_stripes_are_not_taken_for_pickup(seen, rng):
    image = faults.rows(faults.exposed(np.tile(seen.truth[:128], 3)), 1, rng)
    assert defects_of(image).rows
    assert defects_of(image).pickup == ()


def test_hot_pixels_are_counted_exactly_even_in_pairs_and_at_borders(seen, rng):
    image = seen.plain.copy()
    places = (*rng.integers(10, 246, (35, 2)), (0, 0), (0, 77), (255, 255), (90, 0), (5, 5), (5, 6))
    image[tuple(np.transpose(places))] += 300
    assert defects_of(image).summary() == "41 hot pixels"
    assert np.abs(repaired(image) - seen.plain).max() < 6 * seen.sigma


def test_pickup_with_a_phase_for_each_row(seen, rng):
    wave = 2 * seen.sigma * np.sin(0.9 * np.arange(256) + rng.uniform(0, 7, (256, 1)))
    (found,) = defects_of(seen.plain + wave).pickup
    assert (found.down, found.along) == (None, pytest.approx(0.9 / (2 * np.pi), abs=3e-4))
    assert rms(repaired(seen.plain + wave) - seen.plain) < 0.12 * rms(wave)


@pytest.mark.parametrize(("down", "along"), [(0.5, 0), (0, 0.5), (0.5, 0.5), (0.03, 0), (0, 0.25)])
def test_pickup_along_an_axis_or_of_two_pixels(seen, down, along):
    y, x = np.indices(seen.truth.shape)
    wave = seen.sigma * np.cos(2 * np.pi * (down * y + along * x) + 0.4)
    assert rms(repaired(seen.plain + wave) - seen.plain) < 0.1 * rms(wave)


@pytest.mark.parametrize("detector", survey_cases.DETECTORS)
def test_the_same_pickup_is_named_in_every_draw_of_the_noise(rng, detector):
    named = []
    for _ in range(6):
        light = 3 + 30 * survey_specimens.cells(rng, 128)[None]
        wave = faults.wave(light[0], rng.uniform(3, 9), rng.uniform(0, np.pi))
        for _ in range(4):
            noisy, truth = survey_cases.DETECTORS[detector](rng, light)
            image = open_array(noisy + np.std(noisy - truth) * wave, "STYX"[-noisy.ndim :])
            named += [len(each.pickup) == 1 for each in draw_sample(*image, Options()).defects]
    assert np.mean(named) > 0.95


def test_the_pickup_of_a_real_two_photon_microscope(data):
    noisy = tifffile.imread(data / "twins" / "twophoton_bpae_noisy.tif")
    before, after = (np.abs(np.fft.fft2(each)[150:156, 0]) for each in (noisy, repaired(noisy)))
    assert after.max() < 0.25 * before.max()


def test_without_a_defect_nothing_changes(seen):
    assert estimate_noise(seen.plain)[0].defects == Defects()
    np.testing.assert_array_equal(
        denoise(seen.plain, **FAST), denoise(seen.plain, defects="keep", **FAST)
    )


def test_a_saved_model_repairs_as_the_estimate_does(tmp_path, faulty):
    save_noise(estimate_noise(faulty), tmp_path / "model.json")
    loaded = load_noise(tmp_path / "model.json")
    for defects in ("remove", "keep"):
        np.testing.assert_array_equal(
            denoise(faulty, noise=loaded, defects=defects, **FAST),
            denoise(faulty, defects=defects, **FAST),
        )


def test_only_named_defects_are_repaired(faulty):
    (model,) = estimate_noise(faulty)
    unnamed = dataclasses.replace(model, defects=Defects())
    kept = denoise(faulty, defects="keep", **FAST)
    np.testing.assert_array_equal(kept, denoise(faulty, noise=unnamed, **FAST))
    np.testing.assert_array_equal(denoise(faulty, strength=0), faulty)
    for noise in (2.5, NoiseModel.poisson_gaussian(1, 0, 1.5)):
        np.testing.assert_array_equal(repaired(faulty, noise=noise), faulty)


def test_a_model_suits_another_image_of_another_size(seen, faulty):
    model = estimate_noise(faulty)
    other = faults.exposed(np.tile(seen.truth, (1, 2))[:200, :333], seed=5)
    rng = np.random.default_rng(6)
    image = faults.rows(other, 0.6, rng) + faults.hot(other, 20, rng) - other.plain
    assert rms(repaired(image, noise=model) - other.plain) < 0.25 * other.sigma
    for shape in ((1, 1), (3, 50), (17, 33)):
        assert np.isfinite(repaired(image[: shape[0], : shape[1]], noise=model)).all()


def test_tiles_show_no_seam_and_chunks_change_nothing(seen, rng):
    wide = faults.exposed(np.hstack([seen.truth[:128], seen.truth[:128, ::-1]] * 2)[:, :900])
    image = faults.rows(wide, 0.5, rng) + faults.pickup(wide, 1, rng) - wide.plain
    result = denoise(image, **FAST)
    lazy = denoise(da.from_array(image, (50, 170)), preset="fast")
    np.testing.assert_array_equal(lazy.compute(), result)
    steps = rms(np.diff(result - wide.truth, axis=1)[:, 449]), rms(np.diff(result - wide.truth))
    assert steps[0] < 1.5 * steps[1]


def test_every_tile_of_one_plane_gets_the_same_offsets(seen, rng):
    image = faults.rows(faults.exposed(np.tile(seen.truth[:128], 3)), 1, rng)
    plan = make_plan(*open_array(image, None), Options())
    left, right = image[None, None, :, :400].copy(), image[None, None, 20:, 330:].copy()
    plan.repairs.channels[0].apply(left[0], (0, 0))
    plan.repairs.channels[0].apply(right[0], (20, 330))
    np.testing.assert_allclose(left[..., 20:, 330:], right[..., :70], atol=1e-4)
    assert rms(left[0, 0] - image[:, :400]) > 0.8 * seen.sigma


def test_masks_padding_and_saturation_stay(faulty):
    image = np.minimum(faulty, np.where(faulty > 60, np.inf, 24))
    image[:, :30], image[100], image[200:210, 100:150] = 0, 0, np.nan
    result = repaired(image)
    assert defects_of(image).rows
    assert (result[:, :30] == 0).all()
    assert (result[100] == 0).all()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_the_image_s_units_do_not_matter(faulty, factor, offset):
    result = (repaired(faulty * factor + offset) - offset) / factor
    assert rms(result - repaired(faulty)) < 0.02


def test_each_channel_has_its_own_defects(seen, faulty):
    image = np.stack([seen.plain, faulty, seen.plain], -1)
    assert [bool(model.defects) for model in estimate_noise(image, axes="YXC")] == [0, 1, 0]
    colour = denoise(np.stack([faulty, faulty[::-1], faulty[:, ::-1]], -1), **FAST)
    assert rms(colour[..., 0] - seen.truth) < 0.5 * seen.sigma


def test_a_repaired_result_stays_in_the_inputs_range(seen):
    striped = faults.rows(seen, 1.0, np.random.default_rng(1))
    image = striped.clip(*np.quantile(striped, (0.02, 0.9)))
    assert defects_of(image).rows
    result = denoise(image, **FAST)
    assert image.min() <= result.min() < result.max() <= image.max()
