import numpy as np
import pytest
from scipy import ndimage

from benchmarks.data import photograph
from benchmarks.hard_cases import grain, ruling, specimen
from benchmarks.patterns import gain
from napari_wlpgsr import NoiseModel, NoiseWarning, denoise
from napari_wlpgsr.noise.two_levels import is_two_level_specimen


@pytest.mark.parametrize(("name", "blur"), [("Labyrinth", 0.7), ("Domains", 1)])
def test_a_specimen_of_two_levels_is_not_removed_as_noise(rng, name, blur):
    light = 300 * specimen("cells") * grain(name, blur)
    noisy = rng.poisson(light)
    with pytest.warns(NoiseWarning, match="looks binary"):
        result = denoise(noisy, preset="fast")
    assert gain(result, noisy, light) > -0.1


def test_only_too_much_noise_is_ruled_out(rng):
    noisy = rng.normal(ruling("Checkerboard", 9.3, 0), 0.05)
    assert not is_two_level_specimen([noisy], NoiseModel.gaussian(0.05))
    assert is_two_level_specimen([noisy], NoiseModel.gaussian(0.12))


def test_flat_topped_noise_is_still_noise(rng):
    uniform = rng.uniform(-1, 1, (192, 192))
    assert not is_two_level_specimen([uniform], NoiseModel.gaussian(uniform.std()))
    clipped = rng.normal(photograph("gravel"), 75).clip(0, 255)
    assert not is_two_level_specimen([clipped], NoiseModel.gaussian(70))
    rounded = np.round(0.5 + ndimage.gaussian_filter(rng.normal(size=(192, 192)), 0.7))
    assert not is_two_level_specimen([rounded], NoiseModel.gaussian(0.5))
