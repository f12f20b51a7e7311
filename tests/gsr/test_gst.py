import numba
import numpy as np
import pytest

from napari_wlpgsr.compute.memory import get, put
from napari_wlpgsr.compute.vector import LANES, vector_of
from napari_wlpgsr.gsr.kernels.gst import gst, power, threshold, weight
from tests import naive

GAMMA = np.linspace(-12, 12, 320, dtype=np.float32)


@numba.njit
def shrunk(gamma, w, p, iterations):
    out, weights = np.empty_like(gamma), vector_of(w)
    for i in range(0, gamma.size, LANES):
        put(out, i, gst(get(gamma, i), weights, threshold(weights, p), p, iterations))
    return out


@numba.njit
def powers_and_weights(values, exponent):
    powers, weights = np.empty_like(values), np.empty_like(values)
    for i in range(0, values.size, LANES):
        put(powers, i, power(get(values, i), exponent))
        put(weights, i, weight(get(values, i), 1.0, 0.3))
    return powers, weights


def away_from_the_jump(w, p):
    return np.abs(np.abs(GAMMA) - naive.gst_threshold(w, p)) > 0.01


@pytest.mark.parametrize("iterations", [1, 2, 5])
@pytest.mark.parametrize("w", [0.01, 0.7, 5.0])
@pytest.mark.parametrize("p", [0.1, 0.5, 0.85, 1.0])
def test_gst_is_algorithm_1(p, w, iterations):
    expected = np.array([naive.gst(float(gamma), w, p, iterations) for gamma in GAMMA])
    clear = away_from_the_jump(w, p)
    np.testing.assert_allclose(shrunk(GAMMA, w, p, iterations)[clear], expected[clear], atol=2e-3)


@pytest.mark.parametrize("w", [0.05, 0.7, 5.0])
@pytest.mark.parametrize("p", [0.1, 0.5, 0.85, 1.0])
def test_converged_gst_is_the_global_minimum(p, w):
    alpha = np.arange(-12000, 12001) / 1000
    cost = 0.5 * (alpha - GAMMA[:, None]) ** 2 + w * np.abs(alpha) ** p
    clear = away_from_the_jump(w, p)
    np.testing.assert_allclose(
        shrunk(GAMMA, w, p, 100)[clear], alpha[cost.argmin(axis=1)][clear], atol=3e-3
    )


@pytest.mark.parametrize("exponent", [-0.9, -0.15, 0.0, 0.55, 1.0])
def test_powers_and_weights_are_accurate(exponent):
    values = np.geomspace(1e-18, 1e18, 3200, dtype=np.float32)
    powers, weights = powers_and_weights(values, exponent)
    np.testing.assert_allclose(powers, values.astype(float) ** exponent, rtol=3e-4)
    above = values > 1.1
    np.testing.assert_allclose(weights[above], 0.3 * 8**0.5 / np.sqrt(values[above] - 1), rtol=1e-5)
