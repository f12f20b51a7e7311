import numpy as np
import pytest

from napari_wlpgsr.detector.kernels import find_departures, running_mean
from napari_wlpgsr.detector.outliers import find_outliers
from napari_wlpgsr.detector.pixel_noise import PixelNoise
from tests import naive


@pytest.mark.parametrize(("shape", "reach"), [((2, 40, 9), 4), ((1, 24, 1), 20), ((3, 25, 33), 80)])
def test_the_running_mean_is_that_of_a_mirrored_box(shape, reach, rng):
    values, found = rng.random((2, *shape), np.float32)
    rows = np.pad(np.arange(shape[1]), reach, "symmetric")
    running_mean(values, rows, np.zeros((rows.size + 1, shape[2] + 2)), found)
    np.testing.assert_allclose(found, naive.running_mean(values, 2 * reach + 1), 1e-6)


def test_departures_are_judged_by_their_sign_and_level(rng):
    plane = rng.integers(0, 40, (30, 37)).astype("f4")
    plane[10, 10] = np.nan
    limits, found = rng.uniform(5, 20, (8, 2)).astype("f4"), np.empty(plane.size, np.int32)
    room = np.empty(37, "f4"), np.empty(37, np.uint32)
    count = find_departures(plane.ravel(), *np.float32([12, 0.5]), limits.ravel(), *room, found)
    marks = np.isin(np.arange(plane.size), found[:count]).reshape(plane.shape)
    np.testing.assert_array_equal(marks[1:-1, 1:-1], naive.departures(plane, 12, 0.5, limits))


def test_planes_have_the_same_outliers_together_as_alone(rng):
    planes = [rng.standard_t(3, shape).astype("f4") for shape in ((60, 70), (45, 30), (8, 90))]
    curve = PixelNoise.of(planes[0])
    together = find_outliers(planes, curve)
    for number, plane in enumerate(planes):
        alone, own = find_outliers([plane], curve), together.select(together.numbers == number)
        assert alone.rows.size
        np.testing.assert_allclose(own[1:], alone[1:], 1e-4)
