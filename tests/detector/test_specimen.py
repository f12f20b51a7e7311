import warnings

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks import faults, hard_cases, survey_cases, survey_specimens
from benchmarks.faults import repaired
from napari_wlpgsr import NoiseWarning, estimate_noise
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample

pytestmark = pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
LOOK_ALIKES = list(faults.look_alikes(np.ones((32, 32)), np.random.default_rng(0)))


def sought(image, axes=None):
    """Each channel's defects, without the cost of measuring the noise."""
    return draw_sample(*open_array(image, axes), Options()).defects


@pytest.fixture(scope="module")
def look_alikes(specimen):
    return faults.look_alikes(specimen, np.random.default_rng(0))


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_nothing_in_the_light_is_a_defect(look_alikes, name):
    assert not estimate_noise(faults.exposed(sum(look_alikes[name])).plain)[0].defects


@pytest.mark.parametrize(
    ("name", "fault", "strength"),
    [
        ("Spots of sigma 0.6, 10 sigma high", faults.hot, 16),
        ("A fibre along a row, sigma 1", faults.rows, 0.4),
        ("A fibre along a row, one pixel wide", faults.rows, 0.4),
        ("Striation along the rows, everywhere", faults.rows, 0.4),
        ("Structured illumination, period 3", faults.pickup, 0.6),
    ],
)
def test_repairing_a_fault_spares_what_looks_like_it(look_alikes, rng, name, fault, strength):
    background, feature = look_alikes[name]
    seen = faults.exposed(background + feature)
    image = fault(seen._replace(truth=background), strength, rng)
    left = repaired(image) - seen.plain
    assert np.square(left).sum() < 0.3 * np.square(image - seen.plain).sum()
    assert 1 + (left * feature).sum() / np.square(feature).sum() > 0.88


@pytest.mark.parametrize("name", hard_cases.PATTERNS)
def test_a_bright_pattern_on_sparse_spots_or_in_a_small_recording_is_no_defect(rng, name):
    spots, cells = (hard_cases.PATTERNS[name](hard_cases.specimen(s)) for s in ("spots", "cells"))
    recording = np.tile(cells.light[..., :96, :96], (8, 1, 1))[:16]
    for light in (3000 * spots.light, 200 * recording):
        sample = draw_sample(*open_array(rng.poisson(light), "TYX"[-light.ndim :]), Options())
        assert not any(sample.defects)


@pytest.mark.parametrize("period", [7.6, 8.6, 9.9])
def test_shallow_fringes_on_a_bright_background_are_no_pickup(rng, period):
    light = 7000 * hard_cases.fringes(hard_cases.specimen("spots"), period, 2.2, 0.1).light
    assert not estimate_noise(rng.poisson(light) + 100)[0].defects


@pytest.mark.parametrize("photons", [0.005, 0.05, 0.5])
@pytest.mark.parametrize("detector", ["counts", "scaled counts", "analogue"])
@pytest.mark.parametrize("even", [False, True])
def test_single_photons_are_no_defects(specimen, rng, photons, detector, even):
    counts = rng.poisson(photons * (1 if even else specimen / specimen.mean()), specimen.shape)
    image = {
        "counts": counts,
        "scaled counts": 100 + 37 * counts,
        "analogue": rng.gamma(counts, 30) + rng.normal(0, 1, counts.shape),
    }[detector]
    assert not estimate_noise(image)[0].defects


def test_a_hot_pixel_among_single_photons_is_one(specimen, rng):
    image = rng.poisson(specimen / 20)
    image[30, 40] = 200
    assert estimate_noise(image)[0].defects.summary() == "1 hot pixel"


def test_a_lattice_of_single_pixels_is_left_and_said_to_be(seen):
    image = seen.plain.copy()
    image[3::11, 5::13] += 100
    (model,) = estimate_noise(image)
    assert not model.defects
    assert "Not repaired: specks" in model.summary()


def test_a_wave_with_no_dark_region_to_ask_is_left_and_said_to_be(rng):
    image = rng.normal(100, 2, (128, 128))
    (model,) = estimate_noise(image + 3 * faults.wave(image, 6.3, 0.4))
    assert not model.defects
    assert "Not repaired: a regular pattern" in model.summary()


def test_a_drawing_has_no_defects(rng):
    image = np.zeros((128, 128), np.uint8)
    image[tuple(rng.integers(0, 128, (2, 30)))] = rng.integers(1, 255, 30)
    image[40], image[60:90, 20:70] = 9, 200
    np.testing.assert_array_equal(repaired(image), image)


@pytest.mark.parametrize(
    ("name", "axes", "words"),
    [
        ("files/imagej_hot_pixel.tif", "CYX", "1 hot pixel"),
        ("files/imagej_12bit_saturated.tif", "YX", ""),
        ("files/em_mitochondria.tif", "YX", ""),
        ("series/twophoton_bruker_raw_b.tif", "TYX", ""),
        ("series/spt_nucleus_100.tif", "TYX", ""),
        ("volumes/spots.tif", "ZYX", ""),
    ],
)
def test_real_files(data, name, axes, words):
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        models = estimate_noise(tifffile.imread(data / name), axes=axes)
    assert {model.defects.summary() for model in models} == {words}


@pytest.mark.parametrize("name", hard_cases.RULINGS)
@pytest.mark.parametrize(("period", "angle"), [(9.3, 0), (9.3, 0.3), (21, 0), (50, 0), (50, 0.3)])
def test_the_harmonics_of_a_sharp_lattice_are_no_defects(rng, name, period, angle):
    for sigma in (0.035, 0.11):
        noisy = rng.normal(hard_cases.ruling(name, period, angle), sigma)
        assert not estimate_noise(noisy)[0].defects


@pytest.mark.parametrize(("fault", "strength"), [(faults.pickup, 2), (faults.rows, 0.6)])
def test_a_fault_on_a_sharp_lattice_is_still_repaired(rng, fault, strength):
    seen = faults.exposed(30 * hard_cases.ruling("Wells", 50, 0.3))
    image = fault(seen, strength, rng)
    assert np.std(repaired(image) - seen.plain) < 0.6 * np.std(image - seen.plain)


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_noise_between_saturated_pixels_is_no_defect(seen, share):
    clipped = np.minimum(seen.plain, np.quantile(seen.truth, share))
    assert not estimate_noise(clipped)[0].defects


def test_the_broad_peaks_of_a_sinogram_are_no_pickup():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        assert not sought(rng.poisson(40_000 * survey_specimens.sinogram(rng, 192)))[0].pickup


@pytest.mark.parametrize(("width", "heights"), [(0.7, (3, 7)), (1.2, (2, 5)), (1, (-7, -3))])
def test_the_still_tracks_of_a_kymograph_are_not_removed_with_column_offsets(rng, width, heights):
    kept = []
    for _ in range(12):
        distances = np.arange(320)[:, None] - rng.uniform(0, 320, 15)
        tracks = np.exp(-0.5 * (distances / width) ** 2) @ rng.uniform(*heights, 15)
        image = rng.poisson(40 + tracks, (200, 320)) + rng.normal(0, 1, 320)
        kept.append(np.polyfit(tracks, repaired(image).mean(0), 1)[0])
    assert np.mean(kept) > 0.93


@pytest.mark.parametrize("detector", survey_cases.DETECTORS)
def test_fringes_in_the_light_are_no_pickup_on_any_detector(rng, detector):
    for name in ("cells", "spots", "mesh", "speckle"):
        scene = 0.2 + ndimage.gaussian_filter(survey_specimens.SPECIMENS[name](rng, 160), 0.5)
        for photons, period in ((8, 11.3), (400, 5.1)):
            light = scene / scene.max() * (1 + 0.3 * faults.wave(scene, period, 0.7))
            seen = survey_cases.DETECTORS[detector](rng, photons * light[None])
            assert not any(sought(seen.noisy, "STYX"[-seen.noisy.ndim :]))


def test_one_frame_s_fringes_are_not_subtracted_from_the_others():
    for seed in range(24):
        rng = np.random.default_rng(seed)
        stack = np.array([0.1 + survey_specimens.striation(rng, 112) for _ in range(5)])
        assert not sought(rng.poisson(2000 * stack), "TYX")[0].pickup
