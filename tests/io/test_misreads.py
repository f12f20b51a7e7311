"""Files whose plain reading would give wrong pixels, axes or calibration without a word."""

import json
import struct
import subprocess
import warnings
from pathlib import Path

import imageio_ffmpeg
import mrcfile
import numpy as np
import pytest
import tifffile

from napari_wlpgsr import denoise_file
from napari_wlpgsr.io import lazy
from napari_wlpgsr.io.errors import BadFileError
from napari_wlpgsr.io.source import Source
from tests.io.building import opened, write_pages
from tests.io.zeiss import czi

COPY = {"noise": 0, "strength": 0}
pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def movie(rng):
    return rng.integers(1, 1000, (6, 32, 48), np.uint16)


def write_ndtiff(planes):
    """`planes` are pairs of a plane's place and its pixels."""
    text = json.dumps({"PixelSize_um": 0.5}).encode()
    content = bytearray(b"II*\0" + struct.pack("<6I", 0, 483729, 3, 3, 2355492, len(text)) + text)
    index, link, name = b"", 4, b"in_NDTiffStack.tif"
    for place, pixels in planes:
        noted = {
            "ElapsedTime-ms": 250 * place.get("time", 0),
            "XPosition_um_Intended": len(content),
        }
        about = json.dumps(noted).encode() + b"\0"
        content += bytes(len(content) % 2)
        struct.pack_into("<I", content, link, len(content))
        at, (rows, columns) = len(content) + 2 + 12 * 8 + 4, pixels.shape
        tags = [(256, 4, 1, columns), (257, 4, 1, rows), (258, 3, 1, 16), (262, 3, 1, 1)]
        tags += [(273, 4, 1, at), (278, 4, 1, rows), (279, 4, 1, pixels.nbytes)]
        tags += [(51123, 2, len(about), at + pixels.nbytes)]
        content += struct.pack("<H", 8) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        link = len(content)
        content += bytes(4) + pixels.tobytes() + about
        for part in (json.dumps(place).encode(), name):
            index += struct.pack("<I", len(part)) + part
        index += struct.pack("<8I", at, columns, rows, 1, 0, at + pixels.nbytes, len(about) - 1, 0)
    Path("NDTiff.index").write_bytes(index)
    Path(name.decode()).write_bytes(content)
    return Path(name.decode())


def test_ndtiff_has_a_scene_for_each_position_with_names_and_times(movie):
    places = [
        {"time": t, "position": p, "channel": c}
        for t in range(3)
        for p in ("Pos10", "Pos2")
        for c in ("FITC", "DAPI")
    ]
    pixels = np.concatenate([movie, movie + 1])
    path = write_ndtiff(zip(places, pixels, strict=True))
    scenes = opened(path)
    assert [scene.metadata.name for scene, _ in scenes] == ["Pos2", "Pos10"]
    for (scene, stored), position in zip(scenes, (1, 0), strict=True):
        np.testing.assert_array_equal(stored, pixels.reshape(3, 2, 2, 32, 48)[:, position])
        assert (scene.axes, scene.metadata.channel_names) == ("TCYX", ("FITC", "DAPI"))
        assert (scene.metadata.steps["T"].size, scene.metadata.steps["X"].size) == (0.25, 0.5)
    assert scenes[0][0].metadata.stage_position["X"] > scenes[1][0].metadata.stage_position["X"]
    Path("NDTiff.index").unlink()
    assert "NDTiff.index, which is missing" in opened(path)[0][0].metadata.notes[0]


def test_ndtiffs_tiles_are_scenes_and_not_rows_of_pixels(movie):
    places = [{"row": 0, "column": -1}, {"row": 0, "column": 0}, {"row": 1, "column": 0}]
    scenes = opened(write_ndtiff(zip(places, movie, strict=False)))
    assert [scene.metadata.name for scene, _ in scenes][1:] == [
        "row 0, column 0",
        "row 1, column 0",
    ]
    np.testing.assert_array_equal([pixels for _, pixels in scenes], movie[:3])


@pytest.mark.parametrize(
    "own", ['<Plane TheC="1" TheZ="2" TheT="0"/>', '<TiffData FirstC="1" FirstZ="2" IFD="0"/>', ""]
)
def test_one_member_of_a_set_is_the_plane_that_it_holds(movie, own):
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels DimensionOrder="XYCZT" SizeX="48" SizeY="32" SizeC="2" SizeZ="3" SizeT="4" '
        f'PhysicalSizeZ="15" Type="uint16">{own}</Pixels></Image></OME>'
    )
    write_pages("in.tif", movie[:1], description=xml)
    ((scene, pixels),) = opened(Path("in.tif"))
    np.testing.assert_array_equal(pixels, movie[0])
    assert scene.metadata.origins == ({"Z": 30} if own else {})
    assert scene.metadata.notes == ("it holds 1 of its dataset's 24 planes, and is read alone",)


def test_positions_that_a_format_stores_as_depth_are_named(movie):
    tifffile.imwrite("in.tif", movie, metadata={"axes": "MYX"})
    with pytest.warns(UserWarning, match="mosaic tiles as such .they are stored along Z"):
        denoise_file("in.tif", "out.ome.tif", **COPY)


@pytest.mark.parametrize(
    "field",
    ["imagingFovUm = [-60 -20;60 -20;60 20;-60 20]", "imagingFovDeg = [-3 -1;3 -1;3 1;-3 1]"],
)
def test_scanimage_has_a_pixel_size_and_no_step_of_a_stack_that_was_off(movie, field):
    header = (
        f"SI.hChannels.channelSave = 1\nSI.hRoiManager.{field}\nSI.objectiveResolution = 20\n"
        "SI.hStackManager.enable = false\nSI.hStackManager.stackZStepSize = 1\n"
    )
    write_pages("in.tif", movie, software=header)
    steps = opened(Path("in.tif"))[0][0].metadata.steps
    assert steps == {"X": (2.5, "µm"), "Y": (1.25, "µm")}


def test_a_subsampled_czi_channel_is_refused_and_the_others_can_be_chosen(movie):
    with czi.create_czi("in.czi") as file:
        file.write(movie[0, ::4].copy(), plane={"C": 0})
        file.write(movie[1], plane={"C": 1})
    stored, logical = (struct.pack("<4siifi", b"Y", 0, rows, 0, 8) for rows in (8, 32))
    Path("in.czi").write_bytes(Path("in.czi").read_bytes().replace(stored, logical))
    with pytest.raises(BadFileError, match=r"channel 0 stores 48 x 8 pixels for 48 x 32.*--select"):
        denoise_file("in.czi", "out.tif", **COPY)
    denoise_file("in.czi", "out.tif", select="C=1", **COPY)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), movie[1])


def test_a_czis_times_come_from_its_attachment(movie):
    with czi.create_czi("in.czi") as file:
        for time, frame in enumerate(movie[:3]):
            file.write(frame, plane={"T": time})
    content = bytearray(Path("in.czi").read_bytes())
    entry = struct.pack("<2s10xqi16x8s80s", b"A1", len(content), 0, b"CZTIMS", b"TimeStamps")
    content += b"ZISRAWATTACH".ljust(32 + 256, b"\0") + struct.pack("<ii3d", 32, 3, 7, 9, 12)
    struct.pack_into("<q", content, 104, len(content))
    content += struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry
    Path("in.czi").write_bytes(content)
    assert opened(Path("in.czi"))[0][0].metadata.times == (0, 2, 5)


@pytest.mark.parametrize("kind", ["gray", "gray10le", "gray16le", "bgr0"])
def test_a_movie_keeps_its_values_and_its_rate(movie, kind):
    frames = movie if kind.endswith("le") else movie.astype(np.uint8)
    frames = np.stack([frames, frames[::-1], frames // 2], -1) if kind == "bgr0" else frames
    given = ["-f", "rawvideo", "-pix_fmt", kind.replace("bgr0", "rgb24"), "-s", "48x32", "-r", "20"]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *given, "-i", "-", "-c:v", "ffv1", "in.avi"]
    subprocess.run(command, input=frames.tobytes(), check=True, capture_output=True)
    with Source(Path("in.avi")) as source:
        (scene,) = source.scenes
        np.testing.assert_array_equal(scene.data[4], frames[4])
        np.testing.assert_array_equal(scene.data[...], frames)
    assert (scene.data.dtype, scene.metadata.steps) == (
        frames.dtype,
        {"T": (0.05, "s")},
    )


def as_imod_sees(path):
    """Whether it turns the rows over, and the origin that it uses."""
    content = Path(path).read_bytes()
    (version,), (flags,) = (struct.unpack_from("<i", content, at) for at in (108, 156))
    is_own, (rows,) = content[152:156] == b"IMOD", struct.unpack_from("<i", content, 68)
    turns = not is_own and (rows == -2 or (content[104:107] == b"FEI" and version == 20140))
    sign = -1 if (is_own and flags & 4) or version >= 20140 else 1
    return turns, [sign * at + 0 for at in struct.unpack_from("<3f", content, 196)]


@pytest.mark.parametrize("select", [None, "Z=0:4"])
@pytest.mark.parametrize(
    ("version", "kind", "flags", "rows"),
    [
        (20140, b"FEI1", None, 2),
        (20140, b"FEI1", 4, 2),
        (20141, b"FEI1", None, 2),
        (20140, b"", None, -2),
        (0, b"", 0, 2),
        (0, b"", 4, 2),
        (0, b"", None, 2),
    ],
)
def test_imod_shows_an_mrc_result_as_it_shows_the_input(movie, version, kind, flags, rows, select):
    with mrcfile.new("in.mrc", movie) as file:
        if kind:
            records = np.zeros(len(movie), mrcfile.dtypes.get_ext_header_dtype(kind))
            records["Metadata size"] = records.itemsize
            file.set_extended_header(records)
        header = file.header
        header.exttyp, header.nversion, header.mapr, header.origin = kind, version, rows, (9, 8, 7)
        file.voxel_size = 2
    if flags is not None:
        with Path("in.mrc").open("r+b") as raw:
            raw.seek(152)
            raw.write(b"IMOD" + struct.pack("<i", flags))
    denoise_file("in.mrc", "out.mrc", select=select, **COPY)
    assert as_imod_sees("out.mrc") == as_imod_sees("in.mrc")
    np.testing.assert_array_equal(opened(Path("out.mrc"))[0][1], movie[: 4 if select else None])


def test_frames_that_are_called_channels_meet_the_limit_and_share_one_warning():
    tifffile.imwrite("many.tif", np.zeros((10_001, 9, 9), "u1"))
    with pytest.raises(ValueError, match="10,001 channels, and the limit"):
        denoise_file("many.tif", "out.tif", axes="CYX")
    tifffile.imwrite("blank.tif", np.zeros((12, 32, 32), "u1"))
    with warnings.catch_warnings(record=True, action="always") as told:
        denoise_file("blank.tif", "out.tif", axes="CYX")
    assert ["in channel 0 and 11 more" in str(warning.message) for warning in told] == [True]


@pytest.mark.parametrize(("name", "advice"), [("in.npy", "numpy.load"), ("in.docx", "Convert it")])
def test_bio_formats_is_suggested_only_for_what_it_reads(name, advice):
    Path(name).write_bytes(bytes(99))
    with pytest.raises(BadFileError, match=advice):
        Source(Path(name))


def test_the_caches_of_scenes_that_are_done_are_emptied():
    reads = []
    caches = [lazy.cached(reads.append, 1) for _ in range(lazy._MOST_CACHES + 1)]
    for cache in (*caches, caches[-1], caches[0]):
        cache("page")
    assert len(reads) == len(caches) + 1


def test_ndtiff_with_axes_of_its_users_own(movie):
    places = [
        {"well": well, "z": z + shift} for well, shift in (("A1", 0), ("B2", 2)) for z in range(3)
    ]
    scenes = opened(write_ndtiff(zip(places, movie, strict=True)))
    assert [(s.metadata.name, s.metadata.notes) for s, _ in scenes] == [("A1", ()), ("B2", ())]
    np.testing.assert_array_equal(np.concatenate([pixels for _, pixels in scenes]), movie)
    places = [{"channel": "BF"}, {"channel": "GFP", "z": 0}, {"channel": "GFP", "z": 1}]
    with pytest.raises(BadFileError, match=r"different axes .channel; channel, z"):
        Source(write_ndtiff(zip(places, movie, strict=False)))


def test_a_movie_with_a_gap_in_time_keeps_every_frame(movie):
    given = ["-f", "rawvideo", "-pix_fmt", "gray16le", "-s", "48x32", "-r", "10", "-i", "-"]
    gap = ["-vf", "setpts='N+5*gte(N,3)'", "-fps_mode", "passthrough", "-c:v", "ffv1", "in.mkv"]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *given, *gap]
    subprocess.run(command, input=movie.tobytes(), check=True, capture_output=True)
    ((scene, pixels),) = opened(Path("in.mkv"))
    np.testing.assert_array_equal(pixels, movie)
    assert scene.metadata.times == pytest.approx([0, 0.1, 0.2, 0.8, 0.9, 1])
