import itertools

import numpy as np
import pytest

from napari_wlpgsr.detector.pixel_noise import PixelNoise
from napari_wlpgsr.variance import (
    level_bins,
    measure_by_level,
    select_flattest,
    select_trimmed,
    weighted_line,
)

SHARES = np.arange(1, 8) / 8


@pytest.fixture
def level(rng):
    return rng.uniform(10, 100, 80_000)


def test_bins_rise_strictly_and_hold_every_sample_once(rng):
    level = rng.poisson(2, 5000)
    found = level_bins(level, SHARES, 100, steps=16)
    bins = found.split(found.order)
    assert sorted(np.concatenate(bins)) == list(range(5000))
    assert min(map(len, bins)) >= 100
    assert all(level[a].max() < level[b].min() for a, b in itertools.pairwise(bins))


@pytest.mark.parametrize("looks", [0.5, 10])
def test_trimming_drops_outliers_and_adds_no_bias(rng, level, looks):
    power = (3 * level + 5) * rng.gamma(looks, 1 / looks, level.size)
    power[::100] = 1e6
    bins, select = level_bins(level, SHARES, 200), select_trimmed(looks, 0.8)
    (variance, levels), _ = measure_by_level(np.array([power, level]), bins, select)
    np.testing.assert_allclose(variance, 3 * levels + 5, rtol=0.05)


def test_the_flattest_samples_show_the_noise_where_half_hold_texture(rng, level):
    coarse, fine = level * rng.gamma(10, 0.1, (2, level.size))
    coarse[::2] += 20 * level[::2]
    fine[::2] += 2 * level[::2]
    bins, select = level_bins(level, SHARES, 200), select_flattest(1.5, 12)
    (_, variance, levels), _ = measure_by_level(np.array([coarse, fine, level]), bins, select)
    np.testing.assert_allclose(variance, levels, rtol=0.02)


def test_the_line_is_that_of_weighted_least_squares(rng):
    level, variance, weights = rng.uniform(1, 9, (3, 12))
    line, slope = weighted_line(level, variance, weights)
    expected = np.polyfit(level, variance, 1, w=weights**0.5)
    np.testing.assert_allclose(line, np.polyval(expected, level))
    assert slope == pytest.approx(expected[0])


def test_the_noise_of_single_pixels_is_read_past_hot_ones(rng):
    plane = 2 * rng.poisson(np.linspace(20, 200, 256) * np.ones((256, 1))).astype(np.float32)
    plane[rng.random(plane.shape) < 0.002] = 5000
    noise = PixelNoise.of(plane)
    assert noise.slope == pytest.approx(2, rel=0.1)
    assert noise.at(np.array(200.0)) == pytest.approx(400, rel=0.1)
