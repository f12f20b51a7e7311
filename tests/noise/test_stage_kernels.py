"""The kernels of the stages around a method, against their naive twins."""

import numpy as np
import pytest
from scipy import integrate, ndimage

from napari_wlpgsr import NoiseModel
from napari_wlpgsr.methods.tuned import multiscale, ripples
from napari_wlpgsr.methods.tuned.schedules import tuned_schedule
from napari_wlpgsr.noise import stabilising
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.restore import kernels, spots
from napari_wlpgsr.restore.flux import restore_local_flux
from napari_wlpgsr.spectral.cells import cell_power, find_bumps, with_uneven_noise
from napari_wlpgsr.spectral.peaks import periodogram
from tests import naive

SHAPES = [(1, 1, 1), (2, 1, 9), (1, 7, 2), (3, 33, 70)]
CURVE = NoiseModel(levels=(0, 1, 1.01, 20, 50, 200), variances=(2, 3, 3.1, 30, 100, 70))


@pytest.mark.parametrize("shape", SHAPES)
def test_extrema(rng, shape):
    planes = rng.normal(0, 3, shape).round().astype(np.float32)  # With ties.
    expected = np.argwhere(naive.extrema(planes, 2))
    np.testing.assert_array_equal(spots._extrema(planes, 2.0), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_pixels_around_points(rng, shape):
    planes, steps = rng.normal(1e4, 1, shape).astype(np.float32), spots._ring(1.3)
    points = rng.integers(0, shape, (20, 3), np.int32)
    expected = naive.around(planes.astype(float), points, steps)
    np.testing.assert_allclose(spots._around(planes, points, steps), expected, 1e-7, 1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_added_spots(rng, shape):
    points, fluxes = rng.integers(0, shape, (20, 3)), rng.normal(0, 9, 20)
    planes = np.zeros(shape, np.float32)
    spots._add_spots(planes, points, fluxes, 2.3)
    np.testing.assert_allclose(planes, naive.spots(shape, points, fluxes, 2.3), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_blending_scales(rng, shape):
    fine, coarse = rng.normal(0, 0.2, (2, *shape)).astype(np.float32)
    blend = tuned_schedule("fast").smooth.blend
    constants = multiscale._LOW_FREQUENCY_BLUR, multiscale._STRONG_DETAIL
    expected = naive.blended_scales(fine, coarse, blend, *constants)
    found = multiscale._blend_scales(fine, coarse, blend, shape)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_ripples(rng, shape):
    estimate = rng.normal(0, 0.05, shape)
    expected = naive.without_ripples(estimate, ripples._OCTAVES, ripples._SLOPE)
    np.testing.assert_allclose(ripples.without_ripples(estimate, 0.0), expected, atol=1e-6)


def test_removed_and_finest_detail(rng):
    noisy, result = rng.normal(1e9, 1, (2, 2, 35, 40))
    noisy[0, 5, 7], noisy[1, 0, 0] = np.nan, np.inf
    weights, found = rng.random((2, 17, 38)), np.empty((2, 2, 33, 38), np.float32)
    kernels.measure_removed(noisy, result, weights, *found)
    np.testing.assert_allclose(found, naive.removed_and_finest(noisy, result, weights), atol=1e-5)


def noisy_plane(rng, shape):
    light = 150 * ndimage.gaussian_filter(rng.normal(0, 8, shape), 6) ** 2
    plane = rng.normal(light, CURVE.sigma_at(light))
    plane[10:15, 20:30] = np.nan
    transform = PlaneTransform(plane, CURVE)
    return transform, ndimage.gaussian_filter(transform.white, 1.5)


def test_the_unbiased_inverse(rng):
    transform, estimate = noisy_plane(rng, (90, 70))
    stabiliser, removed = transform.stabiliser, transform.white - estimate
    levels = np.linspace(*transform.range, 100_000)
    sigmas = stabiliser.sigma_at(levels)
    integral = integrate.cumulative_trapezoid(1 / sigmas, levels, initial=0)
    stable = np.interp(transform.filled, levels, integral)
    np.testing.assert_allclose(transform.white, stable, atol=1e-4)
    expected = naive.unbiased_residual(
        transform.filled,
        stable,
        removed,
        transform.holes,
        lambda level: (np.interp(level, integral, levels), np.interp(level, integral, sigmas)),
        stabilising._bins_for(stable, removed)[0],
        stabilising._mean_gaps,
    )
    residual, variance = transform.invert(estimate)
    np.testing.assert_allclose(stabiliser.unit * residual, expected[0], atol=0.01)
    np.testing.assert_allclose(stabiliser.unit**2 * variance, expected[1], rtol=5e-3)


@pytest.mark.parametrize("shape", [(128, 160), (101, 67)])
def test_flux_is_restored_on_squares_as_it_would_be_on_pixels(rng, shape):
    transform, estimate = noisy_plane(rng, shape)
    residual, variance = transform.invert(estimate - 0.3)
    unit, data = transform.stabiliser.unit, ~transform.holes
    expected = naive.with_local_flux(transform.filled, unit * residual, variance, data)
    expected = expected.clip(*transform.range)
    error = restore_local_flux(transform, residual, variance) - expected
    assert naive.rms(error) < 0.05 * naive.rms(expected - (transform.filled - unit * residual))


def test_a_stack_has_the_bumps_that_its_planes_have_alone(rng):
    planes = rng.normal(0, 1, (12, 64, 80)).astype(np.float32)
    planes[::3] *= np.where(np.arange(80) < 10, 3, 0.1)  # Uneven noise.
    planes += np.linspace(0, 1, 12)[:, None, None] * np.sin(np.arange(80) * 1.7)

    def bumps_of(image):
        return find_bumps(with_uneven_noise(cell_power([periodogram(image)], 16), [image]))

    bumps, under = bumps_of(planes)
    assert 0 < bumps.any(axis=(1, 2)).sum() < 12
    np.testing.assert_array_equal(bumps, [bumps_of(plane)[0] for plane in planes])
    np.testing.assert_allclose(under, [bumps_of(plane)[1] for plane in planes], rtol=1e-5)
