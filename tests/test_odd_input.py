"""Ordinary but unusual input just works. Hypothesis is seeded, so every run tries the same."""

import warnings

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.layers import Image

from napari_wlpgsr import (
    PaperSettings,
    assess,
    denoise,
    denoise_file,
    denoise_layer,
    estimate_uncertainty,
)
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.sample import fluorescence_phantom
from tests.io.reading_back import read_back
from tests.naive import rms

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
pytestmark = pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")

PHANTOM = fluorescence_phantom()
TYPES = [f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)] + ["f2", "f4", "f8", "g"]
SIDES = st.sampled_from([1, 2, 3, 7, 8, 13, 31, 37, 64])
PAPER = PaperSettings(iterations=2, prefilter="gsr", search_radius=6)
PRESETS = st.sampled_from(["fast", "Balanced", "BEST", PAPER])


def pattern(name, shape):
    rows, columns = np.indices(shape[-2:])
    noisy = np.random.default_rng(0).poisson(20 + 30 * (columns > shape[-1] / 2), shape)
    return {
        "noisy": noisy,
        "constant": np.full(shape, 7),
        "checkerboard": np.broadcast_to((rows + columns) % 2 * 100, shape),
        "padded": noisy * (rows > 5) * (columns > 5),
        "negative": noisy - 60,
    }[name]


@st.composite
def images(draw, types=TYPES):
    shape = (*draw(st.sampled_from([(), (1,), (3,)])), draw(SIDES), draw(SIDES))
    dtype = np.dtype(draw(st.sampled_from(types))).newbyteorder(draw(st.sampled_from("<>")))
    names = ["noisy", "constant", "checkerboard", "padded"] + ["negative"] * (dtype.kind != "u")
    image = pattern(draw(st.sampled_from(names)), shape).astype(dtype)
    if draw(st.booleans()):
        image = np.asfortranarray(np.repeat(image, 2, -1))[..., ::-2]
    image.flags.writeable = False
    return image


@quick
@given(images(), PRESETS, st.sampled_from([None, 5.0]), st.booleans())
def test_any_array_gives_a_result_within_its_range(image, preset, noise, across):
    options = {"axes": "zyx", "across": "z" if across else None} if image.ndim == 3 else {}
    result = denoise(image, preset=preset, noise=noise, **options)
    assert (result.shape, result.dtype.kind, result.dtype.isnative) == (image.shape, "f", True)
    assert image.min() <= result.min() <= result.max() <= image.max()
    assert abs(result.mean(dtype=float) - image.mean(dtype=float)) < 1.5


@quick
@given(images(), PRESETS, st.sampled_from([None, 5.0]), st.booleans())
def test_any_array_gives_an_uncertainty_and_an_assessment(image, preset, noise, across):
    options = {"axes": "zyx", "across": "z" if across else None} if image.ndim == 3 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        error = estimate_uncertainty(image, preset=preset, noise=noise, **options)
        (found,) = assess(image, preset=preset, noise=noise, **options)
    assert (error.shape, error.dtype.kind) == (image.shape, "f")
    assert 0 <= error.min() <= error.max() < 100
    assert 0 <= found.error < 100
    assert 0 <= found.repeatability <= 1
    assert found.resolution >= 2
    assert "nan" not in found.summary()


@quick
@given(images(TYPES[:-1]), st.sampled_from(["TIF", "OME.TIFF", "ome.Zarr"]), st.booleans())
def test_the_command_and_a_layer_give_the_same(tmp_path_factory, image, suffix, same):
    folder = tmp_path_factory.mktemp("cellules é 細胞 [1]")
    axes = "TYX"[-image.ndim :]
    tifffile.imwrite(folder / "ü b.TIFF", image, photometric="minisblack", metadata={"axes": axes})
    dtype = "SAME" if same and not suffix.startswith("OME") else "Float32"
    expected = denoise(image, axes=axes, preset="fast", dtype=dtype)
    options = ["--preset", "FAST", "--dtype", dtype, "--residual"]
    arguments = ["denoise", str(folder / "ü b.TIFF"), "-o", str(folder / f"ö.{suffix}"), *options]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    np.testing.assert_array_equal(read_back(folder / f"ö.{suffix}").original(), expected)
    layer = Image(image.astype(image.dtype.newbyteorder("=")), rgb=False, axis_labels=list(axes))
    result, _ = denoise_layer(layer, residual=True, preset="fast", dtype=dtype)
    np.testing.assert_array_equal(result.data, expected, strict=True)


def test_a_memory_map_is_only_read(tmp_path, small):
    small.astype(">u2").tofile(tmp_path / "raw")
    mapped = np.memmap(tmp_path / "raw", ">u2", "r", shape=small.shape)
    np.testing.assert_array_equal(denoise(mapped, preset="fast"), denoise(small, preset="fast"))


@quick
@given(
    st.sampled_from([(1e-12, 0), (1e12, 0), (1, 1e9), (1, -500), (0.37, 11), (1e-3, 1e3)]),
    st.sampled_from(["fast", "balanced", "paper"]),
    st.integers(0, 400),
    st.booleans(),
)
def test_scale_and_offset_pass_through(transform, preset, corner, estimated):
    image = PHANTOM.noisy[corner : corner + 64, 110:182] * 1.0
    sigma = rms(image - PHANTOM.truth[corner : corner + 64, 110:182])

    def result(scale, offset):
        paper = PaperSettings(iterations=3, prefilter="gsr", data_range=100 * scale)
        options = {"preset": paper if preset == "paper" else preset}
        options["noise"] = None if estimated else sigma * scale
        return (denoise(image * scale + offset, **options) - offset) / scale

    assert rms(result(*transform) - result(1, 0)) < 0.02 * sigma


@quick
@given(
    st.sampled_from([np.nan, np.inf, -np.inf, "masked"]),
    st.lists(
        st.tuples(st.integers(0, 63), st.integers(0, 71), st.integers(1, 9)), min_size=1, max_size=4
    ),
    st.sampled_from([None, "T"]),
)
def test_missing_pixels_stay_so_and_spoil_no_neighbour(flag, holes, across):
    truth = np.stack([PHANTOM.truth[100:164, 110:182]] * 2)
    whole = truth + np.random.default_rng(0).normal(0, 8, truth.shape)
    missing = np.zeros(whole.shape, bool)
    for row, column, side in holes:
        missing[0, row : row + side, column : column + side] = True
    if flag == "masked":
        image = np.ma.array(np.where(missing, 1e6, whole), mask=missing)
    else:
        image = np.where(missing, flag, whole)
    options = {"axes": "TYX", "across": across, "preset": "fast", "noise": 8}
    result, intact = denoise(image, **options), denoise(whole, **options)
    np.testing.assert_array_equal(np.ma.getmaskarray(result), np.ma.getmaskarray(image))
    np.testing.assert_array_equal(np.asarray(result)[missing], np.asarray(image)[missing])
    errors = [np.asarray(each - truth)[~missing] for each in (result, intact)]
    assert rms(errors[0]) < 1.1 * rms(errors[1])
    assert np.abs(errors[0]).max() < np.abs(errors[1]).max() + 8


@pytest.mark.parametrize("target", ["out.tif", "out.ome.zarr", "out.mrc"])
def test_missing_pixels_pass_through_files(tmp_path, small, target):
    image = small.astype(np.float32)
    image[3, 4], image[50:52, 60] = np.nan, (np.inf, -np.inf)
    tifffile.imwrite(tmp_path / "in.tif", image)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        path, _ = denoise_file(tmp_path / "in.tif", tmp_path / target, preset="fast", residual=True)
    np.testing.assert_array_equal(read_back(path).pixels, denoise(image, preset="fast"))
