import numpy as np
import pytest
from scipy import fft, ndimage

from napari_wlpgsr.spectral.cells import cell_count, cell_power, find_bumps
from napari_wlpgsr.spectral.lattices import is_lattice, profile_repeats, repeating_shifts
from napari_wlpgsr.spectral.peaks import STRICT, find_peaks, periodogram, power_of, summits


def share_with_alarms(rng, shape, looks, rate, background=None):
    spectra = rng.gamma(looks, 1 / looks, (1500, *shape)).astype(np.float32)
    return np.mean([find_peaks(power, rate, background, looks).any() for power in spectra])


@pytest.mark.parametrize("looks", [0.5, 1, 20])
def test_a_known_background_gives_the_stated_false_alarm_rate(rng, looks):
    assert share_with_alarms(rng, (64, 33), looks, 0.1, 1.0) == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("looks", [1, 20])
@pytest.mark.parametrize("shape", [(257,), (64, 33)])
def test_a_measured_background_gives_about_that_rate(rng, shape, looks):
    # On a line, a value lifts its own background enough to lower the rate.
    assert 0.025 < share_with_alarms(rng, shape, looks, 0.1) < 0.2


def test_a_faint_wave_is_found_in_correlated_noise_at_its_frequency(rng):
    y, x = np.indices((256, 256))
    noise = ndimage.gaussian_filter(rng.normal(size=x.shape), 0.7, mode="wrap")
    power = periodogram(noise + 0.05 * np.cos(2 * np.pi * (40 * y + 70 * x) / 256))
    assert summits(power, find_peaks(power, STRICT)).tolist() == [[40, 70]]


def test_the_ridge_of_stripes_seldom_has_peaks(rng):
    images = (rng.normal(size=(128, 128)) + rng.normal(size=(128, 1)) for _ in range(500))
    assert np.mean([find_peaks(periodogram(image), STRICT).any() for image in images]) < 0.02


def test_a_strong_peak_does_not_hide_a_weak_one_beside_it(rng):
    turns = 2 * np.pi * np.arange(512) / 512
    line = rng.normal(size=512) + 100 * np.cos(100 * turns) + 2 * np.cos(104 * turns)
    assert np.flatnonzero(find_peaks(power_of(fft.rfft(line)), STRICT)).tolist() == [100, 104]


@pytest.mark.parametrize("side", [48, 128, 512])
def test_white_noise_has_no_bumps(rng, side):
    for _ in range(40):
        power = periodogram(rng.normal(size=(side, side)))
        assert not find_bumps(cell_power([power], cell_count((side, side))))[0].any()


def test_a_lattice_is_told_from_a_scatter(rng):
    y, x = np.indices((128, 128))
    grid = (y % 12 == 0) & (x % 10 == 0)
    assert is_lattice(grid)
    assert not is_lattice(rng.permutation(grid.ravel()).reshape(grid.shape))
    shifts = repeating_shifts((5 * grid + rng.normal(0, 0.1, grid.shape)).astype(np.float32))
    assert len(shifts)
    assert not (shifts % [12, 10]).any()


def test_offsets_that_come_again_are_told_from_random_ones(rng):
    assert profile_repeats(np.tile(rng.normal(size=50), 6))
    assert not profile_repeats(rng.normal(size=300))
