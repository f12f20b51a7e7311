"""Files as microscopes really leave them: aborted, split up, or with names used twice."""

import json
import struct

import liffile
import nd2
import numpy as np
import pytest
import tifffile
import zarr

from napari_wlpgsr import denoise_file
from tests.io.reading_back import read_back
from tests.io.zeiss import czi

COPY = {"noise": 0, "strength": 0}
pytestmark = pytest.mark.filterwarnings("error::UserWarning:napari_wlpgsr")


@pytest.fixture
def planes(rng):
    return rng.integers(1, 999, (6, 10, 12), np.uint16)


def ome(*parts, uuid="0"):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    start = f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="urn:uuid:{uuid}">'
    return start + "".join(parts) + "</OME>"


def image(name, content, size=1, t=1, c=1):
    return (
        f'<Image ID="Image:{name}" Name="{name}"><Pixels ID="Pixels:{name}" DimensionOrder="XYCZT" '
        f'Type="uint16" SizeX="12" SizeY="10" SizeZ="1" SizeC="{c}" SizeT="{t}" '
        f'PhysicalSizeX="{size}">{content}</Pixels></Image>'
    )


def in_file(name, count=6):
    return (
        f'<TiffData PlaneCount="{count}"><UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
    )


def write(path, pixels, xml):
    tifffile.imwrite(path, pixels, description=xml, metadata=None, photometric="minisblack")


def copied(path):
    return [read_back(each) for each in denoise_file(path, path.parent / "out.ome.tif", **COPY)]


def write_micro_manager(path, frames, summary):
    """`frames` maps (channel, slice, frame, position) to pixels."""
    header = json.dumps({"MicroManagerVersion": "2.0", "Prefix": "run", **summary}).encode()
    content, index = bytearray(40) + header.ljust(200), []
    for number, (key, pixels) in enumerate(frames.items(), 1):
        index.append((*key, len(content)))
        start = len(content) + 162  # Readers rely on there being 13 tags before the pixels.
        end = start + pixels.nbytes
        tags = {256: 12, 257: 10, 258: 16, 259: 1, 262: 1, 273: start, 274: 1, 277: 1, 278: 10}
        tags |= {279: pixels.nbytes, 284: 1, 296: 1}
        content += struct.pack("<H", 13)
        content += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        content += struct.pack("<HHIII", 51123, 2, 8, end, (end + 8) * (number < len(frames)))
        content += pixels.tobytes() + b'{"a":1}\0'
    content[:16] = b"II*\0" + struct.pack("<III", index[0][-1], 54773648, len(content))
    content[32:40] = struct.pack("<II", 2355492, 200)
    content += struct.pack("<II", 3453623, len(index)) + np.array(index, "<u4").tobytes()
    path.write_bytes(content)


@pytest.mark.parametrize("promised", [3, 10])
def test_each_micro_manager_position_is_a_scene(tmp_path, planes, promised, recwarn):
    for position in range(2):
        frames = {(0, 0, t, position): planes[3 * position + t] for t in range(3)}
        summary = {"Frames": promised, "Slices": 1, "Channels": 1, "Positions": 2}
        write_micro_manager(tmp_path / f"run_MMStack_Pos{position}.ome.tif", frames, summary)
    first, second = copied(tmp_path / "run_MMStack_Pos1.ome.tif")
    assert (first.axes, second.axes) == ("TYX", "TYX")
    np.testing.assert_array_equal(np.r_[first.pixels, second.pixels], planes)
    assert any("stopped after 3 of 10" in str(each.message) for each in recwarn) == (promised == 10)


def test_an_aborted_ome_tiff_ends_where_it_stopped(tmp_path, planes):
    write(
        tmp_path / "in.ome.tif", planes[:5], ome(image("a", '<TiffData PlaneCount="5"/>', t=9, c=2))
    )
    with pytest.warns(UserWarning, match="1 of its planes were never|stopped after 3 of 9 along T"):
        (stored,) = copied(tmp_path / "in.ome.tif")
    np.testing.assert_array_equal(stored.pixels.reshape(planes.shape), [*planes[:5], 0 * planes[5]])


def test_an_image_keeps_its_own_calibration_when_another_is_missing(tmp_path, planes):
    images = [image(f"P{n}", in_file(f"{n}.ome.tif"), size=n, t=6) for n in (1, 2)]
    write(tmp_path / "2.ome.tif", planes, ome(*images, uuid="2.ome.tif"))
    with pytest.warns(UserWarning, match="only 1 of its 2 images"):
        (stored,) = copied(tmp_path / "2.ome.tif")
    assert (stored.steps["X"], stored.record["source"]["scene"]) == (2, "P2")


def test_metadata_in_a_companion_file_is_read_as_it_is_spelt(tmp_path, planes):
    channels = '<Channel ID="Channel:0" Name="007"/><Channel ID="Channel:1" Name="488,561"/>'
    (tmp_path / "set.companion.ome").write_text(
        ome(image("a", channels + in_file("in.ome.tif"), 0.1, 3, 2))
    )
    pointer = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:0"/>'
    write(tmp_path / "in.ome.tif", planes, ome(pointer, uuid="in.ome.tif"))
    (stored,) = copied(tmp_path / "in.ome.tif")
    assert (stored.axes, stored.steps) == ("TCYX", {"X": 0.1})
    assert stored.record["source"]["channel_names"] == ["007", "488,561"]
    np.testing.assert_array_equal(stored.pixels.reshape(planes.shape), planes)


@pytest.mark.parametrize("kind", ["scanimage", "mixed compression"])
def test_plain_pages_all_come_through_in_order(tmp_path, planes, kind):
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        for number, plane in enumerate(np.r_[planes, planes[::-1]]):
            options = {"compression": "zlib" if number % 2 else None}
            options = {"description": "state.acq.x=1"} if kind == "scanimage" else options
            tiff.write(plane, metadata=None, **options)
    np.testing.assert_array_equal(
        copied(tmp_path / "in.tif")[0].pixels, np.r_[planes, planes[::-1]]
    )


def test_the_fourth_of_four_saved_planes_is_no_alpha(tmp_path, rng):
    tifffile.imwrite(
        tmp_path / "in.tif",
        rng.normal(0, 5, (4, 40, 40)),
        photometric="rgb",
        planarconfig="separate",
    )
    (path,) = denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", noise=5, preset="fast")
    assert tifffile.imread(path).std(axis=(1, 2)).max() < 1


def test_a_screens_resolution_in_centimetres_is_no_pixel_size(tmp_path, planes):
    tifffile.imwrite(
        tmp_path / "in.tif", planes, resolution=(28.346,) * 2, resolutionunit="CENTIMETER"
    )
    assert copied(tmp_path / "in.tif")[0].steps == {}


def test_czi_scenes_have_their_own_ranges(tmp_path, planes):
    with czi.create_czi(str(tmp_path / "in.czi")) as file:
        for z, plane in enumerate(planes):
            file.write(plane, plane={"Z": z + 2}, scene=int(z > 3), location=(50 * (z > 3), 0))
    first, second = copied(tmp_path / "in.czi")
    np.testing.assert_array_equal(first.pixels, planes[:4])
    np.testing.assert_array_equal(second.pixels, planes[4:])


def test_lif_images_with_one_name_are_all_read(data, tmp_path):
    content = (data / "files/leica_xz.lif").read_bytes()
    twice = content.replace(*(f'Name="{name}"'.encode("utf-16-le") for name in ("xzy", "xzt")))
    (tmp_path / "in.lif").write_bytes(twice)
    stored = copied(tmp_path / "in.lif")
    assert [each.record["source"]["scene"] for each in stored] == ["xzt", "xzt", "xz"]
    np.testing.assert_array_equal(stored[0].original(), liffile.imread(data / "files/leica_xz.lif"))


def test_missing_nd2_frames_are_told(data, tmp_path):
    content = (data / "files/nikon_tyx.nd2").read_bytes()
    (tmp_path / "in.nd2").write_bytes(content.replace(b"ImageDataSeq|52!", b"UnusedDataSq|52!"))
    with pytest.warns(UserWarning, match="1 of its frames were never recorded"):
        (stored,) = copied(tmp_path / "in.nd2")
    np.testing.assert_array_equal(stored.pixels[:52], nd2.imread(data / "files/nikon_tyx.nd2")[:52])


def test_a_plate_with_a_missing_well_gives_the_rest(tmp_path, planes):
    plate = zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "A/2"}]}
    plate.create_group("A/2").attrs["well"] = {"images": [{"path": "0"}]}
    field = plate.create_group("A/2/0")
    field.create_array("0", data=planes)
    field.attrs["multiscales"] = [{"axes": list("zyx"), "datasets": [{"path": "0"}]}]
    with pytest.warns(UserWarning, match="A/1 is listed but missing"):
        np.testing.assert_array_equal(copied(tmp_path / "in.zarr")[0].pixels, planes)
