"""File > Open and File > Save."""

import csv
import json
from pathlib import Path

import dask.array as da
import imagecodecs
import mrcfile
import npe2
import numpy as np
import ome_types
import pytest
import tifffile
import yaml
import zarr
from napari.components import ViewerModel

import napari_wlpgsr
from napari_wlpgsr import denoise, denoise_layer
from napari_wlpgsr.io.extras import has_czi_wheel
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.registry import READ
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.plugin import reader, writer
from tests.plugin.driving import shows_plainly

OURS = {"plugin": "napari-wlpgsr"}
PLACE = {
    "axis_labels": "ZYX",
    "scale": (2, 0.25, 0.5),
    "translate": (4, -10, 30),
    "units": ("um",) * 3,
}


@pytest.fixture(scope="module", autouse=True)
def plugins():
    """Only a real viewer looks for plugins by itself."""
    npe2.PluginManager.instance().discover()


@pytest.fixture
def volume(small):
    return np.stack([small[z : z + 40, :48] for z in range(3)])


@pytest.fixture
def model():
    return ViewerModel()


def opened(path, **keywords):
    return ViewerModel().open(path, **OURS, **keywords)


def in_micrometres(layer, values):
    return [
        (value * unit).to("um").magnitude for value, unit in zip(values, layer.units, strict=True)
    ]


def test_every_format_that_adds_to_napari_is_offered_and_no_other(tmp_path, small):
    manifest = Path(napari_wlpgsr.__file__).with_name("napari.yaml").read_text(encoding="utf-8")
    (offered,) = yaml.safe_load(manifest)["contributions"]["readers"]
    ends = tuple(pattern[1:] for pattern in offered["filename_patterns"])
    assert [s for f in READ for s in f.suffixes if s.endswith(ends) != f.adds_to_napari] == []
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(small.copy()))
    assert [reader.get_reader(str(each)) for each in (tmp_path, tmp_path / "a.png")] == [None, None]


def test_every_real_file_opens_lazily_with_its_pixels_and_calibration(data):
    with (data / "files" / "index.csv").open(encoding="utf-8") as index:
        rows = {row["file"]: row for row in csv.DictReader(index)}  # Each file's last scene.
    for name, row in rows.items():
        if name.endswith(".czi") and not has_czi_wheel():
            continue
        path = data / "files" / name
        layers, scene = [each for each in opened(path) if each.visible], Source(path).scenes[-1]
        arrays = [each.data[0] if each.multiscale else each.data for each in layers]
        assert all(isinstance(each, da.Array) for each in arrays), name
        assert layers[0].multiscale == bool(scene.levels), name
        whole = scene.data[(slice(None),) * len(scene.axes)]
        split = "C" if "C" in scene.axes else None if layers[0].rgb else "S"
        last = whole.take(-1, scene.axes.index(split)) if split and split in scene.axes else whole
        assert sum(each.size for each in arrays) == whole.size, name
        np.testing.assert_array_equal(arrays[-1], last, name)
        assert layers[0].axis_labels[-1] == "X", name
        if row["pixel_x"] and row["pixel_x"] != "1":
            size = (layers[0].scale[-1] * layers[0].units[-1]).to(row["unit"]).magnitude
            assert size == pytest.approx(float(row["pixel_x"]), rel=1e-3), name
        for layer, channel in zip(
            layers, scene.metadata.channels * ("L" not in scene.axes), strict=False
        ):
            assert layer.name.endswith(channel.name), name
            if channel.colour and any(channel.colour) and not layer.rgb:
                assert tuple(np.rint(255 * layer.colormap.colors[-1, :3])) == channel.colour, name


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".tif", ".mrc"])
def test_results_come_back_from_a_file_as_they_were(model, volume, tmp_path, suffix):
    looks = {"DAPI <b>": "blue", "µ-tubulin": "#ff8000"}
    sources = [
        model.add_image(volume * gain, name=name, colormap=colour, **PLACE)
        for gain, (name, colour) in enumerate(looks.items(), 1)
    ]
    results = [denoise_layer(each, viewer=model, preset="fast")[0] for each in sources]
    results = results[:1] if suffix == ".mrc" else results
    model.layers.selection = set(results)
    path = tmp_path / f"saved{suffix}"
    assert model.layers.save(path, selected=True, **OURS) == [str(path)]
    assert list(tmp_path.iterdir()) == [path]
    for result, back in zip(results, opened(path), strict=True):
        np.testing.assert_array_equal(back.data[0] if back.multiscale else back.data, result.data)
        assert (back.name, back.axis_labels) == (result.name, ("Z", "Y", "X"))
        np.testing.assert_allclose(in_micrometres(back, back.scale), PLACE["scale"], 1e-5)
        np.testing.assert_allclose(in_micrometres(back, back.translate), PLACE["translate"], 1e-5)
        assert back.metadata["wlpgsr"]["noise"] == as_json(result.metadata["wlpgsr"]["noise"])
        if suffix != ".mrc":
            np.testing.assert_allclose(back.colormap.colors, result.colormap.colors, atol=0.01)
    assert len(stored_record(path)["noise"]["channels"]) == len(results)
    names, first = [each.name for each in results], results[0].data
    if suffix == ".ome.tif":
        pixels = ome_types.from_tiff(path).images[0].pixels
        assert (pixels.physical_size_x, pixels.physical_size_z) == (0.5, 2)
        assert [channel.name for channel in pixels.channels] == names
    elif suffix == ".ome.zarr":
        group = zarr.open_group(path, mode="r")
        assert [each["label"] for each in group.attrs["ome"]["omero"]["channels"]] == names
        np.testing.assert_array_equal(group["0"][0], first)
    elif suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            assert tiff.imagej_metadata["spacing"] == 2
            np.testing.assert_array_equal(tiff.asarray()[:, 0], first)
    else:
        with mrcfile.open(path) as mrc:
            assert mrc.voxel_size.x == pytest.approx(5000)
            np.testing.assert_array_equal(mrc.data, first)


def test_a_real_files_channels_and_times_survive_being_saved_together(data, model, tmp_path):
    model.open(path := data / "files" / "nikon_tzcyx.nd2", **OURS)
    model.layers.save(tmp_path / "saved.ome.tif", **OURS)
    before, after = (Source(each).scenes[0].metadata for each in (path, tmp_path / "saved.ome.tif"))
    assert [(c.name, c.emission_nm) for c in after.channels] == [
        (c.name, c.emission_nm) for c in before.channels
    ]
    assert len(before.times) == 3
    assert after.times == pytest.approx(before.times)


def as_json(value):
    return json.loads(json.dumps(value))


def test_a_lazy_layer_is_streamed_and_a_failure_leaves_nothing(model, tmp_path):
    held = []

    def plane(block_id):
        if block_id[0] == 9:
            held.append(sum(each.stat().st_size for each in tmp_path.rglob("*") if each.is_file()))
            raise OSError("The disk was unplugged.")
        return np.ones((1, 2048, 2048), np.float32)

    lazy = da.map_blocks(
        plane, chunks=((1,) * 12, (2048,), (2048,)), meta=np.empty((0, 0, 0), "f4")
    )
    model.add_image(lazy, contrast_limits=(0, 1), visible=False)
    with pytest.raises(OSError, match="The disk was unplugged"):
        model.layers.save(tmp_path / "big.ome.zarr", **OURS)
    assert held[0] > 1000  # Earlier planes were on disk before this one was asked for.
    assert list(tmp_path.iterdir()) == []


def test_what_cannot_be_saved_is_refused_with_its_reason(qapp, model, volume, tmp_path):
    model.add_image(volume, name="<b>one")
    model.add_image(volume[0])
    with pytest.raises(OSError, match="need the same shape") as refusal:
        model.layers.save(tmp_path / "two.ome.tif", **OURS)
    assert shows_plainly(str(refusal.value), "<b>one")
    tifffile.imwrite(path := tmp_path / "raw.tif", volume[0])
    other = ViewerModel()
    denoise_layer(other.open(path, **OURS)[0], viewer=other, preset="fast")
    with pytest.raises(OSError, match="never overwritten"):
        other.layers.save(path, selected=True, **OURS)
    np.testing.assert_array_equal(tifffile.imread(path), volume[0])


def test_the_dialogs_choice_adds_a_suffix_but_then_replaces_nothing(model, volume, tmp_path):
    layers = [model.add_image(volume, scale=(3, 1, 1), units="um").as_layer_data_tuple()]
    (path,) = writer.write_ome_tiff(str(tmp_path / "cells 0.5"), layers)
    assert Path(path).name == "cells 0.5.ome.tif"
    assert ome_types.from_tiff(path).images[0].pixels.physical_size_z == 3
    with pytest.raises(OSError, match="exists"):
        writer.write_ome_tiff(str(tmp_path / "cells 0.5"), layers)
    assert writer.write_mrc(path, layers) == [path]
    assert tifffile.TiffFile(path).is_ome


def test_what_a_format_cannot_hold_is_told(model, volume, tmp_path, notifications):
    layer = model.add_image(volume / 3, rotate=20)
    model.layers.save(tmp_path / "doubles.tif", **OURS)
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "doubles.tif"), layer.data, strict=True
    )
    assert "without its rotation" in notifications[0]
    assert "float64" in notifications[1]


def test_an_affine_that_only_scales_and_shifts_is_saved(model, volume, tmp_path):
    source = model.add_image(
        volume[0], scale=(2, 3), units="um", affine=[[2, 0, 5], [0, 1, 7], [0, 0, 1]]
    )
    model.layers.save(tmp_path / "moved.ome.zarr", **OURS)
    (back,) = opened(tmp_path / "moved.ome.zarr")
    np.testing.assert_allclose(back.data_to_world((3, 4)), source.data_to_world((3, 4)))


def test_colour_planes_that_are_stored_apart_open_as_rgb_and_can_be_sliced(tmp_path, rng):
    volume = rng.poisson(50, (3, 40, 48)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", volume, photometric="rgb", planarconfig="separate")
    (layer,) = opened(tmp_path / "a.tif")
    colours = np.moveaxis(volume, 0, -1)
    assert layer.rgb
    for part in (np.s_[:], np.s_[3], np.s_[30:4:-3, ::2, 1], np.s_[5:5]):
        np.testing.assert_array_equal(layer.data[part], colours[part])
    np.testing.assert_array_equal(
        denoise_layer(layer, preset="fast")[0].data, denoise(colours, preset="fast")
    )


@pytest.mark.parametrize("count", [2, 13])
def test_each_scene_is_reachable(tmp_path, count):
    with tifffile.TiffWriter(tmp_path / "plate.ome.tif") as tiff:
        for number in range(count):
            tiff.write(np.full((2, 8, 9), number, "u2"), metadata={"axes": "CYX"})
    layers = opened(tmp_path / "plate.ome.tif")
    assert [each.visible for each in layers] == [False, False, True, True][-len(layers) :]
    assert len(layers) == {2: 4, 13: 2}[count]
    values = [np.asarray(each.data[..., 0, 0]) for each in layers[::2]]
    assert np.ravel(values).tolist() == list(range(count))


def test_very_many_planes_share_chunks(tmp_path, rng):
    frames = rng.integers(0, 256, (60_000, 6, 7), np.uint8)
    tifffile.imwrite(
        tmp_path / "long.tif", frames, imagej=True, truncate=True, metadata={"axes": "TYX"}
    )
    (layer,) = opened(tmp_path / "long.tif")
    assert layer.data.chunksize == (3, 6, 7)
    np.testing.assert_array_equal(layer.data[41_234], frames[41_234])


def test_files_open_as_a_stack(tmp_path, volume):
    paths = [tmp_path / f"plane{number}.tif" for number in (9, 10, 11)]
    for path, plane in zip(paths, volume, strict=True):
        tifffile.imwrite(path, plane)
    (layer,) = opened(sorted(paths), stack=True)
    np.testing.assert_array_equal(layer.data, volume)


def test_stored_layers_open_with_a_record_each():
    layers = opened(Path(__file__).parents[1] / "samples" / "layers-v3.ome.tif")
    records = [layer.metadata["wlpgsr"] for layer in layers]
    assert [record["preset"] for record in records] == ["fast", "balanced"]
    assert [record["noise"]["channels"][0]["variances"] for record in records] == [[1], [4]]
    assert [np.mean(layer.data) for layer in layers] == [1, 2]
