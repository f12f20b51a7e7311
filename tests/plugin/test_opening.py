"""`viewer.open` with our reader: where the data is, its keywords, and letting go."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Labels
from napari.plugins import _initialize_plugins

from napari_wlpgsr import denoise, denoise_file, denoise_layer
from tests.batch.experiments import exposure, write_image
from tests.io.serving import serving

OURS = {"plugin": "napari-wlpgsr"}


@pytest.fixture
def model(tmp_path, monkeypatch, qtbot):
    monkeypatch.chdir(tmp_path)
    _initialize_plugins()
    return ViewerModel()


def test_a_zip_and_a_url_open_lazily_and_keep_no_credentials(model, tmp_path):
    pixels = exposure(0, (9, 1, 40, 48))
    write_image(zarr.open_group("in.ome.zarr", mode="w"), pixels, chunks=(1, 1, 40, 48))
    (zipped,) = model.open(shutil.make_archive("in.ome.zarr", "zip", "in.ome.zarr"), **OURS)
    np.testing.assert_array_equal(zipped.data, pixels[:, 0])
    with serving(tmp_path) as server:
        (layer,) = model.open(f"{server.url}/in.ome.zarr?sig=secret", **OURS)
        assert 0 < sum("/c/" in key for key in server.asked) < 9
        (result,) = denoise_layer(layer, preset="fast")
    np.testing.assert_array_equal(result.data, denoise(pixels[:, 0], axes="TYX", preset="fast"))
    assert zipped.name == "in"
    assert "secret" not in repr((result.name, result.metadata))


def test_each_image_of_an_hdf5_file_is_a_layer_with_rows_down(model):
    with h5py.File("two.mat", "w") as file:
        for seed, name in enumerate("ab"):
            file[name] = exposure(seed, (9, 40, 48)).swapaxes(1, 2)
            file[name].attrs["MATLAB_class"] = "uint16"
    layers = model.open("two.mat", **OURS)
    assert [layer.name for layer in layers] == ["two_a", "two_b"]
    np.testing.assert_array_equal(layers[1].data, exposure(1, (9, 40, 48)))


@pytest.mark.parametrize(("axes", "axis"), [("QYX", 0), ("CYX", -3), ("TCYX", 1), ("TCYX", 0)])
def test_channel_axis_splits_the_axis_that_it_names(model, axes, axis):
    pixels = exposure(0, (2, 2, 40, 48)[-len(axes) :])
    tifffile.imwrite("in.tif", pixels, metadata={"axes": axes})
    layers = model.open("in.tif", channel_axis=axis, **OURS)
    np.testing.assert_array_equal([layer.data for layer in layers], np.moveaxis(pixels, axis, 0))
    assert layers[0].colormap != layers[1].colormap


def test_a_pyramid_and_colours_can_be_declined(model):
    tifffile.imwrite("in.tif", np.zeros((300, 300, 3), np.uint8))
    assert model.open("in.tif", rgb=False, **OURS)[0].ndim == 3
    (path,) = denoise_file("in.tif", "out.zarr", noise=0)
    assert model.open(path, multiscale=False, **OURS)[0].data.shape == (300, 300)


def test_layer_type_gives_calibrated_labels(model):
    about = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("in.ome.tif", exposure(0, (5, 40, 48)) // 100, metadata=about)
    (layer,) = model.open("in.ome.tif", layer_type="labels", **OURS)
    assert (type(layer), tuple(layer.scale)) == (Labels, (1, 0.5, 0.5))


def test_a_stack_that_starts_blank_is_not_shown_saturated(model):
    pixels = exposure(0, (9, 40, 48))
    pixels[0] = 0
    tifffile.imwrite("in.tif", pixels)
    low, high = model.open("in.tif", **OURS)[0].contrast_limits
    assert low < np.percentile(pixels[1:], 10) < np.percentile(pixels, 90) < high


@pytest.mark.parametrize("name", ["in.tif", "in.h5"])
def test_a_file_is_closed_with_its_last_layer_and_can_still_be_read(model, name):
    def is_open():
        return any(
            Path(file.path) == Path(name).resolve() for file in psutil.Process().open_files()
        )

    pixels = exposure(0, (2, 9, 40, 48))
    tifffile.imwrite("in.tif", pixels, metadata={"axes": "CZYX"})
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("data", data=pixels).attrs["axes"] = "czyx"
    first, second = model.open(name, metadata={"own": 1}, **OURS)
    denoise_layer(first, viewer=model, plane=[0], preset="fast")
    model.layers.remove(first)
    assert is_open()
    model.layers.remove(second)
    assert not is_open()
    np.testing.assert_array_equal(second.data, pixels[1])
