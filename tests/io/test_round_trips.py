"""Any scene into a file and back, and what is said when a format cannot hold all of it."""

import errno
import json
import subprocess
import sys
import tracemalloc
from datetime import datetime
from pathlib import Path

import dask.array as da
import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from napari_wlpgsr.io.output import stored_record, write_scene
from napari_wlpgsr.io.raw import raw_array, write_region
from napari_wlpgsr.io.registry import OME_ZARR, named_format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.io.units import base_factor
from tests.io.building import opened, whole

SAMPLES = Path(__file__).parents[1] / "samples"
RECORD = json.loads((SAMPLES / "provenance-v2.json").read_text())
STEPS = {"T": Step(2.5, "min"), "Z": Step(700, "nm"), "Y": Step(0.2, "µm"), "X": Step(0.1, "µm")}
NAMES = ("DAPI\n405", 'µ-tubulin <&">')
SUFFIXES = [".ome.tif", ".ome.zarr", ".tif", ".mrc"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning:napari_wlpgsr")


def in_base_units(scene):
    known = scene.metadata
    return {
        axis: [step.size * factor, known.origins.get(axis, 0) * factor]
        for axis, step in known.steps.items()
        if axis in scene.axes and (factor := base_factor(step, axis))
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("axes", ["YX", "CYX", "TYX", "CZYX"])
def test_scale_origin_names_and_record_survive(tmp_path, rng, suffix, axes):
    shape = [{"X": 12, "Y": 9, "Z": 5}.get(axis, 2) for axis in axes]
    array = rng.normal(0, 1, shape).astype(np.float32)
    origins = {axis: at for axis, at in {"Z": -1400, "Y": 3.5, "X": 12}.items() if axis in axes}
    names = NAMES[: 1 + ("C" in axes)]
    known = Metadata("", STEPS, origins, tuple(map(Channel, names)), record=RECORD)
    scene = Scene(da.from_array(array, 4), axes, known)
    write_scene(path := tmp_path / f"out{suffix}", scene)
    ((back, pixels),) = opened(path)
    np.testing.assert_array_equal(pixels.transpose([back.axes.index(a) for a in axes]), array)
    assert in_base_units(back).keys() == set(axes) - {"C"}
    for axis, expected in in_base_units(scene).items():
        assert in_base_units(back)[axis] == pytest.approx(expected, rel=1e-6)
    assert back.metadata.channel_names == names
    assert back.metadata.record == stored_record(path) == RECORD


@pytest.mark.parametrize("code", "iIlLqQ")
def test_zarr_takes_integers_of_each_c_type(tmp_path, code):
    array = np.arange(12, dtype=code).reshape(3, 4)
    write_scene(tmp_path / "out.ome.zarr", Scene(da.from_array(array), "YX", Metadata()))
    np.testing.assert_array_equal(zarr.open(tmp_path / "out.ome.zarr")["0"][:], array, strict=True)


@pytest.fixture
def rich(rng):
    channels = (
        Channel("DAPI", (0, 0, 255), (5, 90), 405, 461),
        Channel("mCherry", (255, 0, 9), (0, 50), 561, 610),
    )
    known = Metadata(
        steps={axis: STEPS[axis] for axis in "YX"},
        origins={"X": 12},
        channels=channels,
        times=(0, 30, 61),
        stage_position={"X": 1234, "Y": 567},
        acquired=datetime(2024, 1, 2, 3, 4, 5),
    )
    return Scene(rng.integers(0, 99, (3, 2, 9, 12), np.uint16), "TCYX", known)


def test_ome_tiff_holds_it_all_twice_over(tmp_path, rich):
    write_scene(tmp_path / "a.ome.tif", rich)
    with Source(tmp_path / "a.ome.tif") as source:
        write_scene(tmp_path / "b.ome.tif", source.scenes[0])
    (image,) = ome_types.from_xml(
        tifffile.tiffcomment(tmp_path / "b.ome.tif"), validate=True
    ).images
    last, channel = image.pixels.planes[-1], image.pixels.channels[1]
    assert (last.delta_t, last.position_x, last.position_y, image.stage_label.x) == (
        61,
        12,
        0,
        1234,
    )
    assert (channel.color.as_rgb_tuple(), channel.emission_wavelength) == ((255, 0, 9), 610)
    back = opened(tmp_path / "b.ome.tif")[0][0].metadata
    for field in ("origins", "channels", "times", "stage_position", "acquired"):
        assert getattr(back, field) == getattr(rich.metadata, field)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_colours_and_ranges_survive_and_the_rest_is_named(tmp_path, rich, suffix):
    lost = "wavelengths, time stamps, stage positions, acquisition date. OME-TIFF keeps these"
    with pytest.warns(UserWarning, match=f"lack the image's {lost}"):
        write_scene(tmp_path / f"out{suffix}", rich)
    channels = opened(tmp_path / f"out{suffix}")[0][0].metadata.channels
    assert channels[1] == Channel("mCherry", (255, 0, 9), (0, 50))


def test_mrc_has_the_origin_in_its_header_and_says_when_names_do_not_fit(tmp_path, rng):
    channels = tuple(Channel(str(n) * 50) for n in range(10))
    known = Metadata("", STEPS, {"X": 12}, channels)
    with pytest.warns(UserWarning, match="lack the image's channel names"):
        write_scene(tmp_path / "out.mrc", Scene(np.ones((10, 9, 9), "f4"), "CYX", known))
    assert mrcfile.validate(tmp_path / "out.mrc")
    with mrcfile.open(tmp_path / "out.mrc") as file:
        assert (file.header.origin.x, file.voxel_size.x) == (120_000, 1000)


@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("YX", (5, 1)),
        ("ZYX", (4, 1, 3)),
        ("ZYX", (4, 5, 1)),
        ("TCYX", (1, 3, 5, 4)),
        ("TYXS", (2, 5, 6, 2)),
    ],
)
@pytest.mark.parametrize("suffix", [".ome.tif", ".tif"])
def test_thin_shapes_keep_their_pixels(tmp_path, rng, axes, shape, suffix):
    array = rng.integers(0, 99, shape, np.int32)
    write_scene(tmp_path / f"out{suffix}", Scene(array, axes))
    for pixels in (
        opened(tmp_path / f"out{suffix}")[0][1],
        tifffile.imread(tmp_path / f"out{suffix}"),
    ):
        np.testing.assert_array_equal(pixels.squeeze(), array.squeeze())


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("outputs-*/*")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_the_outputs_of_every_release_open_whole(path):
    ((scene, pixels),) = opened(path)
    assert scene.metadata.record == stored_record(path)
    assert (
        scene.metadata.record["source"]["channel_names"]
        == ["DAPI", "GFP"][: 2 * ("C" in scene.metadata.record["axes"])]
    )
    np.testing.assert_array_equal(pixels.ravel(), np.arange(pixels.size))
    if path.suffix != ".png":
        assert in_base_units(scene)["X"][0] == pytest.approx(0.25)
    if path.parent.name == "outputs-0.3":
        assert (scene.axes, scene.metadata.channel_names) == ("CYX", ("DAPI", "GFP"))
    if path.parent.name == "outputs-0.3" and path.suffix == ".tif":
        assert scene.metadata.channels[1].display_range == (2, 30)
    assert not (path.is_dir() and OME_ZARR.foreign_entries(path))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_save_leaves_what_was_there(tmp_path, suffix):
    write_scene(path := tmp_path / f"out{suffix}", Scene(np.ones((9, 9), "f4"), "YX"))
    with pytest.raises(FileExistsError):
        write_scene(path, Scene(np.zeros((9, 9), "f4"), "YX"))
    failing = da.zeros((9, 9), dtype="f4").map_blocks(lambda _: 1 / 0, dtype="f4")
    with pytest.raises(ZeroDivisionError):
        write_scene(path, Scene(failing, "YX"), overwrite=True)
    assert (list(tmp_path.iterdir()), opened(path)[0][1].min()) == ([path], 1)


@pytest.mark.parametrize("name", ["ome-zarr", "ome-zarr-0.4"])
@pytest.mark.parametrize("added", ["labels", "0/0/notes.txt", "attribute", "everything"])
def test_only_a_store_that_is_all_ours_is_replaced(tmp_path, name, added):
    scene, path = Scene(np.ones((9, 9), "f4"), "YX"), tmp_path / "out.zarr"
    for _ in range(2):
        write_scene(path, scene, named_format(name), overwrite=True)
    if added == "attribute":
        zarr.open_group(path).attrs["mouse"] = 7
    elif added == "everything":
        zarr.open_group(path, mode="w").create_array("0", data=scene.data)
    else:
        (path / added).parent.mkdir(exist_ok=True)
        (path / added).touch()
    before = sorted(path.rglob("*"))
    with pytest.raises(FileExistsError, match="did not write"):
        write_scene(path, scene, overwrite=True)
    assert sorted(path.rglob("*")) == before


@pytest.mark.parametrize("shape", [(3, 7, 5), (2, 40, 9000), (4, 6, 300, 3)])
def test_any_part_of_raw_pixels_is_read_and_written(tmp_path, rng, shape):
    expected = rng.integers(0, 999, shape).astype(">u2")
    (tmp_path / "raw").write_bytes(b"abc" + expected.tobytes())
    with (tmp_path / "raw").open("r+b") as file:
        array = raw_array(file, 3, shape, ">u2")
        for _ in range(40):
            ends = [sorted(rng.choice(n + 1, 2, replace=False)) for n in shape]
            ends = [(0, n) if rng.random() < 0.4 else e for e, n in zip(ends, shape, strict=True)]
            region = tuple(slice(*map(int, each)) for each in ends)
            np.testing.assert_array_equal(array[region], expected[region])
            expected[region] += 1
            write_region(file, 3, shape, region, np.ascontiguousarray(expected[region]))
        np.testing.assert_array_equal(whole(array), expected)


@pytest.mark.parametrize(
    "key", [np.s_[1], np.s_[..., -1], np.s_[:, 1::2, ::-3], np.s_[0, 5:2], np.s_[-1, 2, 3]]
)
def test_a_files_pixels_are_indexed_like_an_array(tmp_path, rng, key):
    array = rng.integers(0, 99, (2, 9, 12), np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", array, compression="zlib")
    with Source(tmp_path / "in.tif") as source:
        np.testing.assert_array_equal(source.scenes[0].data[key], array[key], strict=True)


def test_a_narrow_column_of_a_movie_takes_little_more_memory_than_itself(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", shape=(100, 1024, 1024), dtype="u2")
    with Source(tmp_path / "in.tif") as source:
        tracemalloc.start()
        block = source.scenes[0].data[:, 300:600, 300:600]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.2 * block.nbytes


def test_a_plain_tiff_loads_no_other_formats_library(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((9, 9), np.uint16))
    code = (
        "import sys, pathlib; from napari_wlpgsr.io import output, source;"
        "(scene,) = source.Source(pathlib.Path('in.tif')).scenes;"
        "output.write_scene(pathlib.Path('out.tif'), scene);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"zarr", "dask", "ome_types", "nd2", "h5py", "mrcfile", "bioio", "psutil"} & set(
        loaded
    )


def test_an_imagej_plane_keeps_its_name_rather_than_an_old_label(tmp_path):
    known = Metadata(channels=(Channel("GFP denoised"),), plane_labels=("slice 3.tif",))
    scene = Scene(np.ones((4, 5), "u2"), "YX", known)
    with pytest.warns(UserWarning, match="slice labels"):
        write_scene(tmp_path / "a.tif", scene, named_format("imagej"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert np.ravel(tiff.imagej_metadata["Labels"]).tolist() == ["GFP denoised"]


def test_a_drive_that_cannot_sync_or_tell_its_size_is_written_to(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("os.fsync", refuse)
    monkeypatch.setattr("shutil.disk_usage", lambda _: (0, 0, 0))
    write_scene(tmp_path / "a.tif", Scene(np.ones((4, 5), "u2"), "YX"))
    assert tifffile.imread(tmp_path / "a.tif").sum() == 20
