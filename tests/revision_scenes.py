"""A scene for every stage and branch of the pipeline. RandomState's numbers never change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from benchmarks.movies import blobs
from napari_wlpgsr import Camera, NoiseModel, PaperSettings


class Scene(NamedTuple):
    image: np.ndarray
    options: dict
    shows: Callable | None
    """Whether the estimated model is the one that leads into the scene's branch."""
    warns: str | None
    tolerance: float


# As a share of what was removed. Rounding on other CPUs gives under half of these. It gives more
# where few groups are averaged, or where a component lies at its threshold.
TOLERANCE, LOOSE = 0.011, 0.05
SCENES = {}


def scene(shows=None, warns=None, name=None, tolerance=TOLERANCE, **options):
    """Register a function that draws planes from a generator. It may give more options."""

    def register(draw):
        def make():
            drawn = draw(np.random.RandomState(0))
            image, more = drawn if isinstance(drawn, tuple) else (drawn, {})
            keywords = {"axes": "TYX"[-image.ndim :]} | options | more
            return Scene(image, keywords, shows, warns, tolerance)

        SCENES[name or draw.__name__.replace("_", " ")] = make
        return draw

    return register


def light(rng, side=96):
    spots = blobs(rng.uniform(0, side, (side**2 // 700, 2)), 4, side).sum(axis=0)
    return np.linspace(8, 45, side) + 60 * spots


def counts(rng, side=96, frames=()):
    return 1.0 * rng.poisson(light(rng, side), (*frames, side, side))


def wave(period, angle, side=96):
    y, x = np.indices((side, side))
    return np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)


def field(rng, blur, side=96):
    values = ndimage.gaussian_filter(rng.normal(size=(side, side)), blur)
    return values / values.std()


def plain(model):
    return model.gain and not (model.correlated or model.defects or model.doubts)


for preset in ("fast", "balanced", "best"):
    scene(plain, name=preset, preset=preset)(counts)
scene(name="paper", preset=PaperSettings(prefilter="gsr", iterations=3))(counts)
scene(name="paper, given sigma", noise=6, preset=PaperSettings(aps=False, iterations=2))(counts)
scene(name="half strength", strength=0.5)(counts)


@scene(plain, tolerance=LOOSE)
def thinned_references(rng):
    return counts(rng, 192)


@scene()
def single_photons(rng):
    return rng.poisson(light(rng) / 60)


@scene(lambda model: model.gain == 0)
def faint_and_narrow_spots(rng):
    places = rng.uniform(0, 96, (2, 12, 2))
    spots = 3 * blobs(places[0], 1.3, 96) + 7 * blobs(places[1], 0.7, 96)
    return rng.normal(spots.sum(axis=0))


@scene(noise=1)
def dense_texture(rng):
    return rng.normal(field(rng, 1.5) + field(rng, 5))


@scene(lambda model: model.gain is None)
def gamma_curve(rng):
    return rng.poisson(np.tile(np.geomspace(10, 3000, 160), (160, 1))) ** 0.3


# What the detector adds.


@scene(lambda model: model.defects.rows)
def row_stripes(rng):
    return counts(rng, 128) + rng.normal(0, 4, (128, 1))


@scene(lambda model: model.defects.columns.fixed_share > 0.8 > model.defects.rows.fixed_share)
def stripes_in_a_stack(rng):
    return counts(rng, frames=[6]) + rng.normal(0, 2, 96) + rng.normal(0, 2, (6, 96, 1))


@scene(lambda model: model.defects.pickup[0].down)
def pickup(rng):
    return counts(rng, 128) + 5 * wave(5.3, 0.7, 128)


@scene(lambda model: model.defects.pickup[0].down is None)
def pickup_with_a_phase_for_each_row(rng):
    return counts(rng, 128) + 8 * np.cos(np.arange(128) + rng.uniform(0, 7, (128, 1)))


@scene(lambda model: model.defects.pixels.hot)
def hot_pixels(rng):
    return counts(rng) + 70 * (rng.rand(96, 96) < 0.004)


@scene(defects="keep")
def hot_pixels_that_are_kept(rng):
    return counts(rng) + 300 * (rng.rand(96, 96) < 0.004)


@scene(lambda model: (bad := model.defects.pixels).hot and bad.flickering and bad.spikes)
def bad_pixels_in_a_stack(rng):
    hot, flickering = rng.rand(2, 96, 96) < 0.006
    faults = 40 * hot + rng.normal(0, 25, (16, 96, 96)) * flickering
    return counts(rng, frames=[16]) + faults + 90 * (rng.rand(16, 96, 96) < 0.001)


@scene(lambda model: model.defects.pickup and model.defects.pixels)
def hot_pixels_under_strong_pickup(rng):
    return counts(rng, 128) + 15 * wave(7.7, 2, 128) + 70 * (rng.rand(128, 128) < 0.004)


@scene()
def camera(rng):
    offset, sigma, gain = (rng.lognormal(0, spread, (96, 96)) for spread in (0.04, 0.7, 0.05))
    image = 100 * offset + gain * counts(rng) + rng.normal(0, 2 * sigma)
    return image, {"camera": Camera.from_maps(100 * offset, 4 * sigma**2, gain)}


# Patterns in the light.


@scene(lambda model: not (model.correlated or model.defects))
def fringes(rng):
    return rng.poisson(light(rng, 128) * (1 + 0.6 * wave(3, 0.4, 128)))


@scene()
def faint_fringes(rng):
    return rng.poisson(light(rng, 128) / 5 * (1 + 0.2 * wave(3, 1.1, 128)))


@scene(lambda model: model.correlated)
def fringes_under_smeared_noise(rng):
    noisy = rng.poisson(light(rng, 160) * (1 + 0.15 * wave(3, 1.1, 160)))
    return ndimage.convolve1d(1.0 * noisy, [0, 0, 0.6, 0.3, 0.1])


@scene()
def bent_striation(rng):
    distance = np.hypot(*(np.indices((128, 128)) + 20))
    return rng.poisson(light(rng, 128) / 5 * (1 + 0.5 * np.cos(2 * np.pi * distance / 3)))


@scene()
def scan_offset(rng):
    truth = 3 + 3 * (field(rng, 4, 160) > 0)
    truth[::2] = np.roll(truth[::2], 2, axis=1)
    return rng.poisson(truth)


@scene(lambda model: not model.defects, "hides the noise")
def lattice_of_single_pixels(rng):
    truth = light(rng)
    truth[::4, ::4] *= 6
    return rng.poisson(truth)


@scene(lambda model: not model.defects.pickup, tolerance=LOOSE)
def ruling(rng):
    return rng.normal(1.0 * (wave(21, 0.3, 192) > 0), 0.11)


# Correlated noise, and what resembles it.


@scene(lambda model: model.correlated)
def noise_smeared_along_rows(rng):
    return ndimage.convolve1d(counts(rng, 128), [0, 0, 0.6, 0.3, 0.1])


@scene(lambda model: model.correlated and not model.doubts)
def noise_correlated_both_ways(rng):
    return light(rng, 176) + 5 * field(rng, 0.6, 176)


@scene(lambda model: len(model.spectrum) > 8)
def blotches(rng):
    return 40 * blobs(np.array([[30, 30]]), 20, 176)[0] + 5 * field(rng, 0.6, 176)


@scene(lambda model: model.correlated, "seems to be filtered")
def shifted_by_half_a_pixel(rng):
    texture = 60 * np.exp(0.5 * field(rng, 2, 128))
    return ndimage.shift(1.0 * rng.poisson(texture), 0.5, order=1, mode="reflect")


@scene(lambda model: model.doubts, "fine streaks")
def streaks(rng):
    return rng.poisson(np.linspace(100, 300, 160) * np.exp(0.3 * field(rng, (0.4, 6), 160)))


@scene(lambda model: not model.doubts, tolerance=LOOSE)
def steady_texture(rng):
    return rng.normal(20 * field(rng, 0.5), 2, (6, 96, 96))


@scene(lambda model: model.doubts, "finest detail looks like texture")
def smoothed(rng):
    return ndimage.gaussian_filter(rng.poisson(100 * np.exp(field(rng, 1.5))) * 1.0, 0.8)


@scene(lambda model: model.doubts, "looks binary")
def two_levels(rng):
    return rng.poisson(300 * (1 + 0.6 * np.sign(field(rng, 1, 160))) * np.linspace(1, 2, 160))


@scene(warns="contains signal", noise=25)
def overstated_noise(rng):
    return rng.normal(30 * field(rng, 1.5) * (np.arange(96) < 48), 3)


# Enlargement, colour and masks.


@scene(plain)
def repeated_pixels(rng):
    return ndimage.zoom(counts(rng, 64), 2.5, order=0)


@scene(lambda model: model.enlargement)
def interpolated(rng):
    return ndimage.zoom(counts(rng, 80), 2, order=3)


@scene(lambda model: model.enlargement)
def interpolated_along_rows(rng):
    return ndimage.zoom(counts(rng)[:, :56], (1, 3), order=1)


@scene(lambda model: model.correlated, correlated=True)
def fourier_enlargement(rng):
    return fft.idctn(fft.dctn(counts(rng, 64)), s=(160, 160))


@scene()
def background_subtracted(rng):
    noisy = 1.0 * rng.poisson(5 + 60 * (field(rng, 8, 128) > 0))
    return noisy - ndimage.gaussian_filter(noisy, 6)


@scene(lambda model: model.colour_correlation, axes="SYX")
def colour(rng):
    tinted = light(rng) * np.array([1, 0.7, 0.4])[:, None, None]
    return rng.poisson(tinted) + rng.normal(0, 4, (96, 96))


@scene(plain)
def masks(rng):
    image = np.minimum(counts(rng, 128), 75)
    image[:, :17], image[60:70, 50:90], image[100] = 0, np.nan, 7
    return image


# Recordings.


@scene(across="T")
def passes_across(rng):
    return counts(rng, 64, [4])


@scene(across="T")
def long_groups(rng):
    spot = blobs(np.array([[20, 40]]), 2.5, 64)
    return rng.poisson(light(rng, 64) + np.arange(100)[:, None, None] * spot)


@scene(across="T", tolerance=LOOSE)
def flashes(rng):
    return rng.poisson(light(rng, 64) + 30 * blobs(rng.uniform(0, 64, (100, 2)), 1.5, 64))


@scene(across="T")
def motion(rng):
    truth, corners = light(rng, 96), np.arange(80)[:, None] // 8 + rng.randint(0, 6, (80, 2))
    return rng.poisson([truth[y : y + 64, x : x + 64] for y, x in corners])


@scene(across="T", tolerance=LOOSE)
def moving_particles(rng):
    paths = rng.uniform(0, 64, (30, 2)) + rng.normal(0, 1, (24, 30, 2)).cumsum(axis=0)
    return rng.poisson([10 + 40 * blobs(places, 1.5, 64).sum(axis=0) for places in paths])


@scene(lambda model: model.plane_gains, across="T")
def bleach_correction(rng):
    left = np.geomspace(1, 0.15, 24)[:, None, None]
    return rng.poisson(light(rng, 64) * left) / left


@scene(across="T", noise=NoiseModel.poisson_gaussian(1))
def dropped_and_repeated_frames(rng):
    movie = counts(rng, 64, [20])
    movie[5], movie[11], movie[-1, 30] = 0, movie[10], 0
    return movie


@scene(across="T")
def frames_that_share_their_noise(rng):
    return ndimage.uniform_filter1d(counts(rng, 64, [12]), 3, axis=0)


# Volumes and bands.


def solid(rng, shape):
    return 20 * np.exp(0.5 * np.tanh(9 * ndimage.gaussian_filter(rng.normal(size=shape), 2)))


@scene(axes="ZYX", across="Z", tolerance=LOOSE)
def z_stack(rng):
    return rng.poisson(solid(rng, (20, 48, 48)))


@scene(axes="ZYX", across="Z", tolerance=LOOSE)
def z_stack_that_is_a_movie(rng):
    return counts(rng, 48, (40,))


@scene(axes="TZYX", across="TZ", tolerance=LOOSE)
def volumes_that_drift_in_depth(rng):
    truth = solid(rng, (16, 40, 40))
    return rng.poisson([truth[t // 4 : t // 4 + 12] for t in range(12)])


@scene(axes="TZYX", across="TZ", tolerance=LOOSE)
def few_volumes_and_a_flash(rng):
    truth = np.tile(solid(rng, (10, 40, 40)), (4, 1, 1, 1))
    truth[-1, -3:] += 30 * blobs(np.array([[20, 20]]), 2, 40)
    return rng.poisson(truth)


@scene(axes="LYX", across="L", tolerance=LOOSE)
def bands(rng):
    truth = np.tensordot(rng.rand(10, 2), [light(rng), light(rng).T], 1)
    truth[-1] += 40 * blobs(np.array([[30, 60]]), 2, 96)[0]
    return rng.poisson(truth)
