import pickle
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from benchmarks.data import psnr
from benchmarks.faults import repaired
from napari_wlpgsr import Camera, NoiseWarning, denoise, estimate_noise

SAMPLE = Path(__file__).parents[1] / "samples" / "camera-v1.npz"
FAST = {"preset": "fast", "workers": 1}
RAMP = np.arange(12.0).reshape(3, 4)


def test_version_1_opens_whole(tmp_path):
    camera = Camera.load(SAMPLE)
    np.testing.assert_array_equal(camera.offset, 100 + RAMP)
    np.testing.assert_array_equal(camera.variance, 1 + RAMP / 4)
    np.testing.assert_array_equal(camera.gain, 2 + RAMP / 8)
    camera.save(tmp_path / "µ.camera")
    with np.load(tmp_path / "µ.camera") as written, np.load(SAMPLE) as sample:
        assert list(written) == list(sample)
        assert all(np.array_equal(written[name], sample[name]) for name in sample)


def test_equal_maps_make_equal_cameras_with_one_short_repr(tmp_path):
    camera = Camera.from_maps(RAMP, 2)
    camera.save(tmp_path / "a")
    for same in (Camera.load(tmp_path / "a"), pickle.loads(pickle.dumps(camera))):
        assert (same, hash(same), repr(same), same.gain) == (
            camera,
            hash(camera),
            repr(camera),
            None,
        )
    for other in ((RAMP, 3), (RAMP, 2, 1), (RAMP.reshape(4, 3), 2)):
        assert Camera.from_maps(*other) != camera
        assert repr(camera) != repr(Camera.from_maps(*other))
    assert len(repr(camera)) < 80


def test_frames_give_the_maps_despite_shading_and_a_flickering_lamp(rng):
    shape = (48, 64)
    offset, sigma = rng.normal(100, 2, shape), rng.uniform(1, 4, shape)
    gain, shading = rng.normal(2, 0.1, shape), np.linspace(0.9, 1.1, 64)

    def frames(photons):
        light = photons * shading * rng.normal(1, 0.05, (200, 1, 1)) * np.ones(shape)
        return offset + gain * rng.poisson(light) + sigma * rng.standard_normal(light.shape)

    camera = Camera.from_frames(da.from_array(frames(0)), [frames(50), frames(400)])
    assert np.std(camera.offset - offset) < 0.25
    assert np.mean(camera.variance / sigma**2) == pytest.approx(1, abs=0.01)
    assert np.mean(camera.gain) == pytest.approx(2, rel=0.01)
    assert np.std(camera.gain - gain) < 0.025


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        ((RAMP, RAMP.T), r"offset has \(3, 4\), variance has \(4, 3\)"),
        ((1, 2), "the same 2D shape"),
        ((RAMP, -1), "variance must"),
        ((RAMP * np.nan, 1), "offset must"),
        ((RAMP, 1, 1e300), "gain must"),
        ((RAMP, 1, 0), "above 0"),
    ],
)
def test_bad_maps_are_refused(maps, message):
    with pytest.raises(ValueError, match=message):
        Camera.from_maps(*maps)


def test_bad_frames_are_refused(rng):
    dark = rng.normal(100, 2, (10, 32, 32))
    for flat, message in [
        (dark[0], "stack of 2 or more"),
        (dark[:, 1:], r"\(31, 32\).*\(32, 32\)"),
        (dark, "hardly brighter"),
        (rng.poisson(250, dark.shape).clip(0, 255), "saturated at 255"),
    ]:
        with pytest.raises(ValueError, match=message):
            Camera.from_frames(dark, [flat])


def test_maps_that_do_not_fit_are_refused_with_both_shapes(small):
    camera = Camera.from_maps(np.zeros((200, 160)), 1)
    with pytest.raises(ValueError, match=r"\(200, 160\).*\(140, 150\).*camera_origin"):
        denoise(small, camera=camera)
    with pytest.raises(ValueError, match=r"\(200, 160\).*\(140, 150\).*\(0, 11\)"):
        denoise(small, camera=camera, camera_origin=(0, 11))
    with pytest.raises(ValueError, match=r"give camera \(--camera\) too"):
        denoise(small, camera_origin=(0, 0))


def changed(path, **members):
    with np.load(SAMPLE) as sample:
        np.savez(path, **{**sample, **members})


def claiming_terabytes(path):
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(path, "w") as archive:
        for name in sample.namelist():
            content = sample.read(name)
            archive.writestr(
                name, content.replace(b"(3, 4), }" + b" " * 10, b"(999999, 999999), }")
            )


def huge(path):
    with path.open("wb") as file:
        file.truncate(2**30)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_bytes(b""), "not a camera file"),
        (lambda path: path.write_bytes(SAMPLE.read_bytes()[:-40]), "not a camera file"),
        (lambda path: np.savez(path, offset=RAMP), "not a camera file"),
        (lambda path: changed(path, version=2), "Upgrade"),
        (lambda path: changed(path, variance=RAMP * 1e300), "damaged.*variance"),
        (lambda path: changed(path, gain=RAMP.astype(object)), "damaged"),
        (claiming_terabytes, "the limit is 67,108,864 pixels"),
        (huge, "the limit is 769 MB"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, make, message):
    make(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=rf"\A.*bad\.npz.*{message}.*\Z"):
        Camera.load(tmp_path / "bad.npz")


@pytest.fixture
def sensor(specimen, rng):
    """An image from an uneven camera, its truth, and the camera's three maps."""
    shape = specimen.shape
    offset = (
        rng.normal(100, 3, shape) + rng.normal(0, 2, shape[1]) + np.linspace(-2, 2, 256)[:, None]
    )
    variance, gain = 9 * np.where(rng.random(shape) < 0.1, 16, 1), rng.normal(2, 0.2, shape)
    gain[::31, ::37] = 0
    image = offset + gain * rng.poisson(specimen) + np.sqrt(variance) * rng.standard_normal(shape)
    return image, 100 + 2 * specimen, (offset, variance, gain)


def test_calibration_beats_blind_repair_and_keeps_the_units(sensor):
    image, truth, maps = sensor
    camera = Camera.from_maps(*maps)
    result = denoise(image, camera=camera, **FAST)
    assert psnr(result, truth) > psnr(denoise(image, **FAST), truth) + 1
    assert result.mean() == pytest.approx(truth.mean(), abs=0.2)
    models = estimate_noise(image, camera=camera)
    assert models[0].sigma_at(110) == pytest.approx(np.sqrt(9 + 20), rel=0.1)
    np.testing.assert_array_equal(denoise(image, camera=camera, noise=models, **FAST), result)
    np.testing.assert_array_equal(denoise(image, camera=camera, strength=0), image)


def test_a_crop_is_placed_by_its_origin_and_a_wrong_one_is_noticed(tmp_path, sensor):
    image, _, maps = sensor
    Camera.from_maps(*maps).save(tmp_path / "camera")
    crop, options = np.s_[40:200, 70:], {"camera": tmp_path / "camera", "noise": 5}
    whole = repaired(image, **options)[crop]
    assert np.std(repaired(image[crop], camera_origin=(40, 70), **options) - whole) < 0.5
    with pytest.warns(NoiseWarning, match="check the crop's origin"):
        misplaced = repaired(image[crop], camera_origin=(0, 0), **options)
    assert np.std(misplaced - image[crop]) < 1


def test_a_gain_map_that_is_only_noise_is_not_believed(seen, rng):
    camera = Camera.from_maps(0, 2.25, rng.normal(1, 0.15, seen.truth.shape))
    assert np.std(repaired(seen.plain, camera=camera) - seen.plain) < 0.03 * seen.sigma
