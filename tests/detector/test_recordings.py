import numpy as np
import pytest

from benchmarks import faults
from benchmarks.faults import repaired
from napari_wlpgsr import estimate_noise


@pytest.fixture(scope="module")
def movie(specimen):
    return faults.exposed(np.stack([specimen[64:192, t // 4 : t // 4 + 160] for t in range(24)]))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_plain_recording_has_no_defects(movie):
    assert not estimate_noise(movie.plain)[0].defects


@pytest.mark.parametrize(("across", "limit"), [(None, 0.4), ("T", 0.3)])
def test_fixed_and_changing_stripes_are_told_apart(movie, rng, across, limit):
    image = faults.rows(movie, 0.5, rng) + faults.columns(movie, 0.5, rng) - movie.plain
    found = estimate_noise(image)[0].defects
    assert found.rows.fixed_share < 0.1
    assert found.columns.fixed_share > 0.9
    assert rms(repaired(image, across=across) - movie.plain) < limit * rms(image - movie.plain)


def test_pixels_too_faint_for_one_frame_show_in_many(movie, rng):
    rows, columns = np.unravel_index(rng.choice(128 * 160, 60, replace=False), (128, 160))
    sigmas = np.sqrt(movie.truth.mean(0) + faults.READ_SIGMA**2)[rows, columns]
    image = movie.plain.copy()
    image[:, rows[:20], columns[:20]] += 2.5 * sigmas[:20]
    image[:, rows[20:40], columns[20:40]] = -3
    image[:, rows[40:], columns[40:]] += 4 * sigmas[40:] * rng.standard_normal((24, 20))
    assert estimate_noise(image[0])[0].defects.summary().count("hot") == 0
    found = estimate_noise(image)[0].defects.pixels
    assert (found.hot, found.dead, found.flickering) == pytest.approx((20, 20, 20), abs=4)
    error = ((repaired(image) - movie.truth)[:, rows, columns] / sigmas).reshape(24, 3, 20)
    assert np.abs(error.mean((0, 2))).max() < 0.4
    assert error.std((0, 2)).max() < 1.5


def test_spikes_are_not_taken_for_fixed_pixels(movie, rng):
    image = faults.spikes(movie, 20, rng)
    found = estimate_noise(image)[0].defects.pixels
    assert found.spikes == pytest.approx(0.006 * image[0].size, rel=0.1)
    assert found.hot + found.dead + found.flickering < 5
    assert rms(repaired(image, across="T") - movie.plain) < 0.1 * rms(image - movie.plain)


def test_still_and_blinking_spots_are_no_bad_pixels(movie, rng):
    spots = faults.small_spots(movie.truth[0], 8 * movie.sigma, rng)
    for lit in (np.ones((24, 1, 1)), rng.random((24, 1, 1)) < 0.5):
        assert not estimate_noise(faults.exposed(movie.truth + lit * spots).plain)[0].defects


def test_pickup_whose_slant_changes_from_frame_to_frame(movie, rng):
    y, x = np.indices(movie.truth.shape[1:])
    waves = movie.sigma * np.sin(0.8 * x + rng.uniform(-3, 3, (24, 1, 1)) * (y + 5))
    assert rms(repaired(movie.plain + waves) - movie.plain) < 0.1 * rms(waves)


def test_a_bad_pixel_is_found_in_every_part_of_a_large_field(specimen):
    large = faults.exposed(np.broadcast_to(np.tile(specimen[:40], (1, 6)), (8, 40, 1536)))
    image, places = large.plain.copy(), np.s_[:, 20, 10::100]
    image[places] += 4 * np.sqrt(large.truth[places] + faults.READ_SIGMA**2)
    assert rms((repaired(image, axes="TYX") - large.truth)[places]) < 1.3 * large.sigma


@pytest.mark.parametrize("length", [3, 14, 160])
@pytest.mark.parametrize("across", [None, "T"])
def test_a_stamp_in_the_first_pixels_stays_while_defects_are_repaired(movie, rng, length, across):
    image = 500 + faults.hot(movie, 30, rng) + faults.rows(movie, 0.5, rng) - movie.plain
    image[:, 0, :length] = rng.integers(0, 154, (24, length))
    image[:, 0, 1] = 1000 * np.arange(24)
    result = repaired(image, across=across)
    np.testing.assert_array_equal(result[:, 0, :length], image[:, 0, :length])
    assert rms((result - 500 - movie.plain)[:, 1:]) < 0.3 * movie.sigma
