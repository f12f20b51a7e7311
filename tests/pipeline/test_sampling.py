import numpy as np

from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample


def windows_of(image, axes):
    ((_, (windows,)),) = draw_sample(*open_array(image, axes, None), Options())
    return windows


def test_windows_that_share_planes_each_hold_their_own_neighbours(rng):
    stack = rng.uniform(0, 100, (7, 40, 40))
    numbers = [0, 1, 4], [1, 2, 5], [2, 3, 6], [3, 4], [4, 5, 0], [5, 6, 1], [6, 5, 2]
    for window, planes in zip(windows_of(stack, "TYX"), numbers, strict=True):
        np.testing.assert_array_equal(window, stack[planes])


def test_a_plane_with_other_repeated_lines_is_no_partner(rng):
    stack = rng.uniform(0, 100, (6, 40, 40)).repeat(2, axis=1)
    stack[5] = rng.uniform(0, 100, (80, 40))
    window = windows_of(stack, "TYX")[4]
    np.testing.assert_array_equal(window[0], stack[4, ::2])
    assert np.isnan(window[1]).all()


def test_a_constant_region_is_masked_in_the_window_that_holds_it(rng):
    image = rng.uniform(1, 100, (64, 512))
    image[20:40, 300:340] = 0
    found = np.hstack([window[0] for window in windows_of(image, "YX")])
    np.testing.assert_array_equal(np.isnan(found), image == 0)
