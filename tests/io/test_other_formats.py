"""What each format beside TIFF does in its own way."""

import json
import pickle
import sys

import h5py
import mrcfile
import numpy as np
import pytest
import zarr
from PIL import Image, PngImagePlugin

from napari_wlpgsr import denoise_file
from napari_wlpgsr.io.errors import BadFileError
from napari_wlpgsr.io.formats import czi as czi_format
from napari_wlpgsr.io.formats import nd2 as nd2_format
from napari_wlpgsr.io.output import stored_record, write_scene
from napari_wlpgsr.io.registry import can_read, looks_like_image
from napari_wlpgsr.io.scene import Channel, Step
from napari_wlpgsr.io.source import Source
from tests.io.building import opened, whole, write_imaris, write_lif, write_nd2
from tests.io.reading_back import read_back
from tests.io.zeiss import czi

COPY = {"noise": 0, "strength": 0}


@pytest.fixture
def movie(rng):
    return rng.integers(1, 999, (9, 20, 24), np.uint16)


@pytest.fixture
def rgb(rng):
    return rng.integers(0, 255, (12, 12, 3), np.uint8)


def test_a_colour_nd2_is_rgb(tmp_path, rgb):
    write_nd2(tmp_path / "in.nd2", rgb[..., ::-1])
    with Source(tmp_path / "in.nd2") as source:
        np.testing.assert_array_equal(whole(source.scenes[0].data), rgb)
        np.testing.assert_array_equal(source.scenes[0].data[2:5, 1:4, :1], rgb[2:5, 1:4, :1])


def test_an_nd2_library_without_its_private_index_only_costs_a_warning():
    class Frames:
        file, loops = object(), {"T": 3}

    assert nd2_format._blank_notes(Frames) == ()


@pytest.mark.parametrize("order", [(2, 1, 0), (0, 1, 2), (1, 0, 2)])
def test_a_colour_lif_is_rgb_under_the_right_names(tmp_path, rgb, order):
    names = ["Red", "Green", "Blue"]
    channels = [(c + 1, names[c], order.index(c)) for c in range(3)]
    write_lif(tmp_path / "in.lif", rgb[..., order], channels, (3, 36))
    stored = read_back(denoise_file(tmp_path / "in.lif", tmp_path / "out.zarr", **COPY)[0])
    assert stored.names == names
    np.testing.assert_array_equal(stored.pixels, np.moveaxis(rgb, -1, 0))


def test_lif_channels_are_named_in_the_order_of_their_pixels(tmp_path, rgb):
    planes = np.moveaxis(rgb, -1, 0)[:2]
    write_lif(tmp_path / "in.lif", planes, [(0, "Red", 144), (0, "Cyan", 0)], (1, 12))
    ((scene, pixels),) = opened(tmp_path / "in.lif")
    assert scene.metadata.channels == (Channel("Cyan", (0, 255, 255)), Channel("Red", (255, 0, 0)))
    np.testing.assert_array_equal(pixels, planes)


@pytest.mark.parametrize("numbers", [(1, 2), (0, 3), (2,)])
def test_czi_channels_need_not_count_from_zero(tmp_path, movie, numbers):
    with czi.create_czi(str(tmp_path / "in.czi")) as file:
        for plane, c in zip(movie, numbers, strict=False):
            file.write(plane, plane={"C": c})
    ((scene, pixels),) = opened(tmp_path / "in.czi")
    np.testing.assert_array_equal(pixels, movie[: len(numbers)].squeeze())
    assert scene.metadata.notes == ()


def test_a_czi_of_colour_and_grey_and_a_missing_plane(tmp_path, rgb, movie):
    grey = movie[0, :12, :12].copy()
    with czi.create_czi(str(tmp_path / "in.czi")) as file:
        for t, c in [(0, 0), (0, 1), (1, 0)]:
            file.write(grey if c else rgb[..., ::-1].copy(), plane={"T": t, "C": c})
    ((scene, pixels),) = opened(tmp_path / "in.czi")
    colours = np.moveaxis(rgb, -1, 0)
    np.testing.assert_array_equal(pixels, [[*colours, grey], [*colours, 0 * grey]])
    assert scene.metadata.notes == ("1 of its planes were never recorded, and stay blank",)


def test_a_coarser_level_of_a_czi_lies_over_the_full_one(tmp_path, movie):
    with czi.create_czi(str(tmp_path / "in.czi")) as file:
        file.write(movie[0].repeat(3, 0).repeat(3, 1), location=(-30, 9))
    with czi.open_czi(str(tmp_path / "in.czi")) as file:
        level = czi_format._Pixels(file, 0, czi_format._survey(file)[0]).level(3)
        np.testing.assert_array_equal(level[3:17, 5:], movie[0, 3:17, 5:])


@pytest.mark.parametrize("header", ["unsigned range", "no range", "signed"])
def test_mrc_bytes_have_the_sign_that_they_were_written_with(tmp_path, rng, header):
    values = rng.normal(0 if header == "signed" else 128, 20, (3, 40, 40)).astype(int)
    with mrcfile.new(tmp_path / "in.mrc", values.astype(np.int8)) as file:
        file.header.nversion = 0
        file.header.dmin, file.header.dmax = (values.min(), values.max())
        if header == "no range":
            file.reset_header_stats()
    np.testing.assert_array_equal(opened(tmp_path / "in.mrc")[0][1], values)


def test_a_tilt_series_keeps_its_angles_and_labels_twice_over(tmp_path, movie):
    angles = (np.linspace(-60, 60, 9) * 100).astype("<i2")  # As SerialEM stores them.
    with mrcfile.new(tmp_path / "0.st", movie) as file:
        file.set_extended_header(angles.view("V1"))
        file.header.exttyp = b"SERI"
        file.add_label("Tilt axis angle = 85.3")
    content = bytearray((tmp_path / "0.st").read_bytes())
    content[128:132] = layout = np.array([2, 1], "<i2").tobytes()
    (tmp_path / "0.st").write_bytes(content)
    for n in (1, 2):
        (path,) = denoise_file(tmp_path / f"{n - 1}.st", tmp_path / f"{n}.st", **COPY)
    with mrcfile.open(path) as file:
        assert (file.header.exttyp, file.header.tobytes()[128:132]) == (b"SERI", layout)
        assert file.get_labels()[1:-1] == ["Tilt axis angle = 85.3"]
        extended = file.extended_header.tobytes()
        np.testing.assert_array_equal(file.data, movie)
    assert (extended[:18], json.loads(extended[18:])) == (angles.tobytes(), stored_record(path))
    assert stored_record(path)["source"]["name"] == "1.st"
    with pytest.warns(UserWarning, match="tilt angles.*header labels"):
        denoise_file(path, tmp_path / "out.tif", **COPY)


def test_text_in_a_png_is_only_text(tmp_path, movie):
    first, *rest = (Image.fromarray(frame.astype(np.uint8)) for frame in movie)
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "VALIDATION of LacTL")
    first.save(tmp_path / "movie.png", save_all=True, append_images=rest, pnginfo=text)
    first.save(tmp_path / "one.png", pnginfo=text, dpi=(254000, 127000))
    np.testing.assert_array_equal(opened(tmp_path / "movie.png")[0][1], movie.astype(np.uint8))
    (path,) = denoise_file(tmp_path / "one.png", tmp_path / "out.png", **COPY)
    with Image.open(path) as result:
        assert (result.info["Title"], result.info["dpi"]) == (
            "VALIDATION of LacTL",
            (254000, 127000),
        )
    assert opened(path)[0][0].metadata.steps["Y"] == Step(0.2, "µm")


AXES = [{"name": name, "type": "space", "unit": "nanometer"} for name in ("z", "row", "across")]
SCALE = {"type": "scale", "scale": [4, 2, 2]}
SHIFT = {"type": "translation", "translation": [0, 0, 7]}


def write_group(path, array, ome, zarr_format=2):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    group.create_array("0", data=array)
    group.create_array("scale", data=np.array(SCALE["scale"]))
    group.attrs.put(ome if zarr_format == 2 else {"ome": ome})
    return path


@pytest.mark.parametrize("kind", ["nulls", "path", "0.6", "missing level"])
def test_ome_zarr_calibration_in_each_spelling(tmp_path, movie, kind):
    moves = [{"type": "scale", "path": "scale"} if kind == "path" else SCALE, SHIFT]
    multiscale = {"axes": AXES, "name": None, "coordinateTransformations": None}
    if kind == "0.6":
        moves = [{"type": "sequence", "output": {"name": "b"}, "transformations": moves}]
        systems = [{"name": "a", "axes": AXES[:2]}, {"name": "b", "axes": AXES}]
        multiscale = {"coordinateSystems": systems}
    levels = [{"path": "0", "coordinateTransformations": moves}]
    levels += [{"path": "1"}] * (kind == "missing level")
    ome = {"multiscales": [multiscale | {"datasets": levels}], "omero": None}
    if kind == "nulls":
        ome["omero"] = {"channels": [{"label": None, "color": None, "window": None}]}
    path = write_group(tmp_path / "in.zarr", movie, ome, 3 if kind == "0.6" else 2)
    ((scene, pixels),) = opened(denoise_file(path, tmp_path / "out.zarr", **COPY)[0])
    assert (scene.axes, scene.metadata.origins) == ("ZYX", {"X": 7})
    assert scene.metadata.steps["Z"] == Step(4, "nanometer")
    np.testing.assert_array_equal(pixels, movie)


def test_an_early_ome_zarr_with_undeclared_chunk_folders_is_not_read_as_zeros(tmp_path, movie):
    path = write_group(
        tmp_path / "in.zarr", movie, {"multiscales": [{"datasets": [{"path": "0"}]}]}
    )
    (path / "0/0/0").mkdir(parents=True)
    (path / "0/0.0.0").rename(path / "0/0/0/0")
    np.testing.assert_array_equal(opened(path)[0][1], movie)


@pytest.mark.parametrize(
    ("name", "length", "message"),
    [("c", 5_000_000, "5,000,000 channels, and the limit is 10,000"), ("t", 9**7, "holds fewer")],
)
def test_a_store_that_claims_millions_is_refused(tmp_path, name, length, message):
    options = {"shape": (length, 9, 9), "chunks": (1, 9, 9), "dtype": "u2"}
    zarr.create_array(tmp_path / "in.zarr", dimension_names=[name, "y", "x"], **options)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("data", **options).attrs["axes"] = f"{name}yx"
    for path in tmp_path.iterdir():
        with pytest.raises(BadFileError, match=message):
            Source(path)


def test_hdf5_gives_its_one_stack_or_the_dataset_that_is_named(tmp_path, movie):
    path = tmp_path / "in.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("run/mov", data=movie, compression="gzip").attrs["fr"] = 20
        file["shifts"] = np.zeros((900, 2))
    stored = read_back(denoise_file(tmp_path, tmp_path / "out", **COPY)[0])
    assert (stored.axes, stored.steps) == ("TYX", {"T": 0.05})
    np.testing.assert_array_equal(stored.pixels, movie)
    with h5py.File(path, "a") as file:
        file["other"] = movie[::-1].astype(">u2")
        file["other"].attrs["element_size_um"] = [3, 0.5, 0.25]
    assert not looks_like_image(path)
    for wrong in (path, path / "gone"):
        with pytest.raises(BadFileError, match=r"in\.h5/other \(9, 20, 24\), in\.h5/run/mov"):
            Source(wrong)
    stored = read_back(denoise_file(path / "other", tmp_path / "other.tif", **COPY)[0])
    assert (stored.axes, stored.steps) == ("ZYX", {"Z": 3, "Y": 0.5, "X": 0.25})
    with Source(path / "run") as source:
        assert source.files == [path.resolve()]
        on_a_worker = pickle.loads(pickle.dumps(source.scenes[0].data))
    np.testing.assert_array_equal(whole(on_a_worker), movie)
    np.testing.assert_array_equal(stored.pixels, movie[::-1])


def test_imaris_has_its_levels_and_metadata_and_no_padding(tmp_path, rng):
    stack = rng.integers(1, 999, (3, 2, 5, 20, 22), np.uint16)
    extent = {"ExtMin0": 10, "ExtMax0": 21, "ExtMin2": 0, "ExtMax2": 10, "Unit": "um"}
    green = {
        "Name": "GFP",
        "Color": "0 1 0",
        "ColorRange": "5 90",
        "LSMEmissionWavelength": "510 nm",
    }
    clock = {f"TimePoint{t + 1}": f"2024-01-02 03:04:0{2 * t}.000" for t in range(3)}
    info = {"Image": extent, "Channel 1": green, "TimeInfo": clock}
    write_imaris(tmp_path / "in.ims", [stack, stack[..., ::2, ::2]], info)
    with Source(tmp_path / "in.ims") as source:
        (scene,) = source.scenes
        np.testing.assert_array_equal(whole(scene.data), stack)
        np.testing.assert_array_equal(whole(scene.levels[0]), stack[..., ::2, ::2])
    assert (scene.axes, scene.metadata.origins) == ("TCZYX", {"X": 10})
    assert scene.metadata.steps == {"X": (0.5, "um"), "Z": (2, "um"), "T": (2, "s")}
    assert scene.metadata.channels[1] == Channel("GFP", (0, 255, 0), (5, 90), None, 510)


def test_another_suffix_goes_to_bioio(tmp_path, movie):
    pytest.importorskip("bioio_dv")
    import mrc

    mrc.save(movie, str(tmp_path / "in.dv"), metadata={"dx": 0.25, "dy": 0.25, "dz": 2})
    assert looks_like_image(tmp_path / "in.dv")
    assert can_read(tmp_path / "in.dv").name == "bioio"
    with Source(tmp_path / "in.dv") as source:
        write_scene(tmp_path / "out.ome.tif", source.scenes[0])
    ((scene, pixels),) = opened(tmp_path / "out.ome.tif")
    assert scene.metadata.steps["X"] == Step(0.25, "µm")
    np.testing.assert_array_equal(pixels, movie)


@pytest.mark.parametrize(
    ("suffix", "plugin"), [("sldy", "bioio-sldy"), ("oir", "bioio-bioformats")]
)
def test_without_a_plugin_the_message_names_one(tmp_path, suffix, plugin):
    (tmp_path / f"in.{suffix}").write_bytes(bytes(99))
    with pytest.raises(BadFileError, match=f"pip install bioio {plugin}"):
        Source(tmp_path / f"in.{suffix}")


def test_hdf5_without_h5py_names_the_extra(tmp_path, movie, monkeypatch):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["data"] = movie
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="'formats' extra"):
        Source(tmp_path / "in.h5")
