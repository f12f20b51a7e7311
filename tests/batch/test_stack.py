"""Many files as one recording. With strength 0, the output shows how they were put together."""

import os
import pickle
import sys
import warnings
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.batch.stack.names import arrange
from napari_wlpgsr.io.source import Source
from tests.batch.helpers import QUICK, stop_after

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def frames(rng):
    return rng.integers(0, 4000, (12, 10, 14), np.uint16)


def write(arrays, name="in/frame{}.tif", start=1, **options):
    Path("in").mkdir(exist_ok=True)
    for number, array in enumerate(arrays, start):
        tifffile.imwrite(name.format(number), array, photometric="minisblack", **options)


def stacked(source="in", stack="T", **options):
    options = {"noise": 1, "strength": 0, "dtype": "same", "overwrite": True} | options
    (path,) = denoise_file(source, "out.ome.tif", stack=stack, **options)
    with Source(path) as opened:
        scene = opened.scenes[0]
        return scene, scene.data[(slice(None),) * len(scene.axes)]


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"byteorder": ">"}, {"ome": True}]
)
def test_frames_are_taken_in_natural_order(frames, options):
    write(frames, **options)
    scene, values = stacked(sorted(Path("in").iterdir()), "z")
    assert scene.axes == "ZYX"
    np.testing.assert_array_equal(values, frames, strict=True)


def test_the_result_is_that_of_one_file_and_resumes_and_is_skipped(movie, computed):
    write(movie)
    options = {"stack": "T", "preset": "fast", "format": "ome-zarr"}
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "in", progress=stop_after(0.5), **options)
    computed.clear()
    for _ in range(2):
        assert denoise_file("in", "in", **options) == [Path("in/frame.ome.zarr")]
    assert 0 < len(computed) < len(movie)
    expected = denoise(movie, axes="TYX", preset="fast")
    np.testing.assert_array_equal(zarr.open("in/frame.ome.zarr")["0"], expected)
    os.utime("in/frame7.tif", (0, 0))
    with pytest.raises(FileExistsError, match="--overwrite"):
        denoise_file("in", "in", **options)


def test_an_output_beside_its_frames_is_no_frame(frames):
    write(frames)
    for _ in range(2):
        denoise_file(sorted(Path("in").iterdir()), "in/all.tif", stack="T", residual=True, **QUICK)
    assert tifffile.imread("in/all.tif").shape == frames.shape


@pytest.mark.parametrize(
    ("options", "axes"),
    [({}, None), ({"metadata": None}, None), ({"imagej": True}, "TYX"), ({"ome": True}, "TYX")],
)
def test_blocks_may_differ_in_length(frames, options, axes):
    write([frames[:6], frames[6:11], frames[11]], **options)
    np.testing.assert_array_equal(stacked(axes=axes)[1], frames)


def test_volumes_keep_their_axes_and_calibration(frames):
    volumes = frames.reshape(2, 3, 2, 10, 14)
    write(volumes, imagej=True, metadata={"axes": "ZCYX", "spacing": 0.5, "unit": "um"})
    scene, values = stacked()
    assert (scene.axes, scene.metadata.steps["Z"].size) == ("TZCYX", 0.5)
    np.testing.assert_array_equal(values, volumes)


def test_any_region_of_blocks_with_channels_first(frames):
    whole = frames.reshape(2, 6, 10, 14)
    write([whole[:, :2], whole[:, 2:]], metadata={"axes": "CTYX"})
    data = pickle.loads(pickle.dumps(FileStack(list(Path("in").iterdir()), "T").scenes[0].data))
    np.testing.assert_array_equal(data[1:4, 1:, 2:9, :5], whole.swapaxes(0, 1)[1:4, 1:, 2:9, :5])


def test_mrc_frames_keep_their_format_and_pixel_size(frames):
    for number, frame in enumerate(frames):
        mrcfile.write(f"tilt_{number}.mrc", frame, voxel_size=2.5)
    with warnings.catch_warnings(action="ignore"):
        (path,) = denoise_file("*.mrc", "out", stack="Z", noise=0)
    with mrcfile.open(path) as file:
        assert (path.name, file.voxel_size.x) == ("tilt.mrc", 2.5)
        np.testing.assert_array_equal(file.data, frames)


def test_what_describes_single_planes_is_not_dropped_in_silence(frames):
    write([frames[:6], frames[6:]], imagej=True, metadata={"axes": "TYX", "Labels": list("abcdef")})
    with pytest.warns(UserWarning, match="will lack.*slice labels"):
        stacked()


def test_png_frames(frames):
    for number, frame in enumerate(frames):
        Path(f"{number}.png").write_bytes(imagecodecs.png_encode(frame))
    np.testing.assert_array_equal(stacked("*.png")[1], frames)


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (np.zeros((10, 15), np.uint16), r"shape \(10, 15\)"),
        (np.zeros((10, 14), np.int16), "holds int16"),
        (None, "cannot be read"),
    ],
)
def test_a_file_that_does_not_belong_is_refused_by_name(frames, odd, message):
    write(frames)
    if odd is None:
        os.truncate("in/frame7.tif", 300)
    else:
        tifffile.imwrite("in/frame7.tif", odd)
    with pytest.raises(ValueError, match=rf"frame7\.tif.*{message}"):
        stacked()
    assert not Path("out.ome.tif").exists()


def test_blocks_saved_as_slices_get_a_hint(frames):
    write([frames[:7], frames[7:]], imagej=True, metadata={"axes": "ZYX"})
    with pytest.raises(ValueError, match=r"frame2\.tif.*--axes TYX"):
        stacked()


def test_an_earlier_result_among_the_frames_is_named(frames):
    write(frames)
    denoise_file("in", "in/result.tif", stack="T", noise=0, dtype="same")
    with pytest.warns(UserWarning, match=r"result\.tif.*denoised twice"):
        stacked()


def test_a_gap_is_reported(frames):
    write(frames)
    for number in (9, 10):
        Path(f"in/frame{number}.tif").unlink()
    with pytest.warns(UserWarning, match=r"gap.*2 between frame8\.tif and frame11\.tif"):
        np.testing.assert_array_equal(stacked()[1], np.delete(frames, [8, 9], 0))


@pytest.mark.parametrize(
    ("names", "labels", "note"),
    [
        ("rec rec_1 rec_2 rec_3", {}, ""),
        ("a b c", {}, ""),
        ("c9 c10 c11", {}, ""),
        ("f0 f500 f1000 f1500", {}, ""),
        ("f0 f10 f20 f40", {}, "1 between f20.tif and f40.tif"),
        ("1_12h59m 2_13h00m 3_13h01m", {}, ""),
        ("trial1_1 trial1_2 trial2_1 trial2_2", {}, "start again at trial2_1"),
        ("s_t0_ch00 s_t1_ch00 s_t0_ch01 s_t1_ch01", {"C": ["ch00", "ch01"]}, ""),
        ("ChanA_1 ChanA_2 ChanB_1 ChanB_2", {"C": ["ChanA", "ChanB"]}, ""),
        ("Ch1/1 Ch1/2 Ch2/1 Ch2/2", {"C": ["Ch1", "Ch2"]}, ""),
        ("x_w1GFP_t9 x_w1GFP_t10 x_w2Cy5_t9 x_w2Cy5_t10", {"C": ["w1GFP", "w2Cy5"]}, ""),
        ("i_0_DAPI_000 i_1_DAPI_000 i_0_GFP_000 i_1_GFP_000", {"C": ["DAPI", "GFP"]}, ""),
        (
            "t1z1c1 t2z1c1 t1z1c2 t2z1c2 t1z2c1 t2z2c1 t1z2c2 t2z2c2",
            {"Z": ["z1", "z2"], "C": ["c1", "c2"]},
            "",
        ),
    ],
)
def test_what_names_say(names, labels, note):
    paths = [Path(f"{name}.tif") for name in names.split()]
    arranged = arrange(reversed(paths), "T")
    assert [path for series in arranged.series for path in series] == paths
    assert arranged.labels == labels
    assert [note in each for each in arranged.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("s1_t1 s1_t2 s2_t1 s2_t2", "several stage positions"),
        ("Ch1_1 Ch1_2 Ch2_1", r"Ch1_2\.tif has no counterpart in Ch2"),
        ("Ch1_1 Ch1_2 Ch2_1 Ch2_3", r"Ch1_2\.tif has no counterpart in Ch2"),
    ],
)
def test_names_that_are_not_one_recording(names, message):
    with pytest.raises(ValueError, match=message):
        arrange([Path(f"{name}.tif") for name in names.split()], "T")


def bruker_set(movie, along="T"):
    """A file for each plane of a TCYX movie, each with the OME-XML of the whole set."""
    count, channels, rows, columns = movie.shape
    names = {
        (t, c): f"TSeries-001_Cycle00001_Ch{c + 1}_{t + 1:06}.ome.tif"
        for t, c in np.ndindex(count, channels)
    }
    planes = "".join(
        f'<TiffData First{along}="{t}" FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{t}-{c}</UUID></TiffData>'
        for (t, c), name in names.items()
    )
    sizes = {"X": columns, "Y": rows, "C": channels, "T": 1, "Z": 1, along: count}
    lengths = " ".join(f'Size{axis}="{n}"' for axis, n in sizes.items())
    Path("in").mkdir()
    for (t, c), name in names.items():
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{t}-{c}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            f'DimensionOrder="XYCZT" PhysicalSizeX="0.8" {lengths}>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(Path("in", name), movie[t, c], description=xml, metadata=None)


@pytest.mark.parametrize("along", "TZ")
@pytest.mark.parametrize(("pattern", "channels"), [("in", slice(None)), ("in/*_Ch2_*", 1)])
def test_a_bruker_set_whole_or_one_channel_of_it(frames, along, pattern, channels):
    movie = frames.reshape(6, 2, 10, 14)
    bruker_set(movie, along)
    scene, values = stacked(pattern)
    assert (scene.axes[0], scene.metadata.steps["X"].size) == ("T", 0.8)
    np.testing.assert_array_equal(values, movie[:, channels])


def test_a_bruker_set_that_lacks_a_frame(frames):
    bruker_set(frames[:, None])
    next(Path("in").glob("*05.ome.tif")).unlink()
    with pytest.warns(UserWarning, match="gap"):
        np.testing.assert_array_equal(stacked()[1], np.delete(frames, 4, 0))


@pytest.mark.skipif(sys.platform != "linux", reason="It counts handles in /proc.")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_few_files_are_open_at_a_time(frames, compression):
    write(np.tile(frames, (4, 1, 1)), compression=compression)
    handles = []

    def count(done, total):
        handles.append(len(list(Path("/proc/self/fd").iterdir())))

    count(0, 0)
    stacked(progress=count, workers=2)
    assert max(handles) < handles[0] + 12
