"""TIFFs whose pages do not mean what they seem to."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_wlpgsr.io.output import write_scene
from napari_wlpgsr.io.scene import Channel, Step
from napari_wlpgsr.io.source import Source
from tests.io.building import opened, whole, write_pages
from tests.io.test_unusual_files import image, ome, write

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


@pytest.fixture
def pages(rng):
    return rng.integers(1, 999, (24, 10, 12), np.uint16)


@pytest.mark.parametrize("style", ["pointer", "companion", "own copy", "same copy", "no names"])
def test_any_file_of_an_ome_set_gives_the_whole_set(tmp_path, pages, style):
    count = 20  # More than are kept open.
    blocks = "".join(
        f'<TiffData FirstT="{t}" IFD="0">'
        f'<UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(count)
    )
    for t in range(count) if style == "no names" else ():
        blocks = blocks.replace(f' FileName="{t}.ome.tif"', "")
    full = image("a", blocks, t=count)
    master = "set.companion.ome" if style == "companion" else "0.ome.tif"
    for t in range(count):
        points = style == "companion" or (style == "pointer" and t)
        xml = f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:0"/>' if points else full
        write(tmp_path / f"{t}.ome.tif", pages[t], ome(xml, uuid=t * (style != "same copy")))
    if style == "companion":
        (tmp_path / master).write_text(ome(full, uuid="set"))
    for name in (master, "7.ome.tif"):
        with Source(tmp_path / name) as source:
            np.testing.assert_array_equal(whole(source.scenes[0].data), pages[:count])
            assert source.files == sorted(tmp_path.resolve().iterdir())


def test_a_renamed_ome_tiff_is_read_and_not_its_namesake(tmp_path, pages):
    block = '<TiffData PlaneCount="2"><UUID FileName="a.ome.tif">urn:uuid:0</UUID></TiffData>'
    for name, planes in {"a": pages[:2], "b": pages[2:4]}.items():
        write(tmp_path / f"{name}.ome.tif", planes, ome(image("a", block, t=2)))
    np.testing.assert_array_equal(opened(tmp_path / "b.ome.tif")[0][1], pages[2:4])


def test_ome_xml_that_breaks_the_schema_gives_what_is_valid(path, pages):
    channel = '<Channel ID="c" Name="GFP" EmissionWavelength="0" Color="?" Vendor="1"/>'
    xml = ome(image("a", channel + "<TiffData/>", size=0, t=24)).replace("2016-06", "2010-06")
    xml = xml.replace("<Pixels", '<AcquisitionDate>soon</AcquisitionDate><Pixels TimeIncrement="x"')
    write(path, pages, xml.replace("SizeT", 'PhysicalSizeY="2" PhysicalSizeYUnit="um" SizeT'))
    ((scene, pixels),) = opened(path)
    assert (scene.axes, scene.metadata.channels) == ("TYX", (Channel("GFP"),))
    assert scene.metadata.steps == {"Y": Step(2, "µm")}
    np.testing.assert_array_equal(pixels, pages)


def test_ome_xml_that_lists_no_pages_means_all_in_order(path, pages):
    write(path, pages, ome(image("a", "<MetadataOnly/>", size=0.5, t=12, c=2)))
    ((scene, pixels),) = opened(path)
    assert (scene.axes, scene.metadata.steps) == ("TCYX", {"X": Step(0.5, "µm")})
    np.testing.assert_array_equal(pixels, pages.reshape(12, 2, 10, 12))


@pytest.mark.parametrize("channels", [2, 3])
def test_an_imagej_hyperstack_in_colour_keeps_its_axes(path, rng, channels):
    stack = rng.integers(0, 99, (2, channels, 10, 12, 3), np.uint8)
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TCYXS"})
    ((scene, pixels),) = opened(path)
    assert (scene.axes, scene.metadata.notes) == ("TCYXS", ())
    np.testing.assert_array_equal(pixels, stack)


def test_ome_pyramids_and_folded_axes(path, pages):
    stack = pages.reshape(2, 3, 4, 10, 12)
    with tifffile.TiffWriter(path, ome=True) as tiff:
        options = {"photometric": "minisblack", "compression": "zlib"}
        tiff.write(stack, subifds=1, metadata={"axes": "TCEYX"}, **options)
        tiff.write(stack[..., ::2, ::2], subfiletype=1, **options)
        tiff.write(np.zeros((8, 8, 3), np.uint8), metadata={"Name": "label image"})
    with Source(path) as source:
        (scene,) = source.scenes
        assert (scene.axes, scene.metadata.notes) == ("TCLYX", ("its 'label image' is left out",))
        np.testing.assert_array_equal(whole(scene.data), stack)
        np.testing.assert_array_equal(whole(scene.levels[0]), stack[..., ::2, ::2])


SLICES = "hChannels.channelSave = [1;3], hStackManager.actualNumSlices = "


@pytest.mark.parametrize(
    ("header", "axes", "shape"),
    [
        ("hChannels.channelSave = [1;2], hStackManager.framesPerSlice = 1000", "TC", (12, 2)),
        ("hChannels.channelSave = [1 2 4], hStackManager.framesPerSlice = Inf", "TC", (8, 3)),
        (SLICES + "3, hFastZ.enable = true, hStackManager.framesPerSlice = 1", "TZC", (4, 3, 2)),
        (SLICES + "3, hFastZ.enable = false, hStackManager.framesPerSlice = 4", "ZTC", (3, 4, 2)),
        (SLICES + "12, hStackManager.framesPerSlice = 5, logAverageFactor = 5", "ZC", (12, 2)),
        (SLICES + "3, hStackManager.enable = false", "TC", (12, 2)),
        (SLICES + "50, hStackManager.framesPerSlice = 2", "ZTC", (6, 2, 2)),
        ("state.acq.numberOfChannelsSave=3\rstate.acq.numberOfZSlices=8\r", "ZC", (8, 3)),
        ("scanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.stackNumSlices = 1", "TC", (12, 2)),
    ],
)
def test_scanimage_pages_are_channels_slices_and_frames(path, pages, header, axes, shape):
    software = "SI." + header.replace(", ", "\nSI.")
    write_pages(
        path, pages, **{"software": software} if header[0] == "h" else {"description": header}
    )
    ((scene, pixels),) = opened(path)
    assert (scene.axes, scene.metadata.notes) == (axes + "YX", ())
    np.testing.assert_array_equal(pixels, pages.reshape(*shape, 10, 12))


def test_scanimage_flyback_and_a_volume_that_was_cut_short(path, pages):
    header = (
        "SI.hChannels.channelSave = 2\nSI.hChannels.channelName = {'red' 'green'}\n"
        "SI.hFastZ.enable = true\nSI.hFastZ.numDiscardFlybackFrames = 1\n"
        "SI.hStackManager.numSlices = 3\nSI.hStackManager.stackZStepSize = -20\n"
        "SI.hRoiManager.scanFrameRate = 8"
    )
    write_pages(path, pages[:10], software=header)
    ((scene, pixels),) = opened(path)
    np.testing.assert_array_equal(pixels, [pages[:3], pages[4:7], [*pages[8:10], 0 * pages[0]]])
    assert scene.metadata.steps == {"Z": Step(20, "µm"), "T": Step(0.5, "s")}
    assert scene.metadata.channel_names == ("green",)
    assert [note[:13] for note in scene.metadata.notes] == ["1 of its plan", "its 2 flyback"]


@pytest.mark.parametrize("lengths", [(6, 6, 2), (6, 6, 6), (9, 3), (4, 4, 1), (5, 7, 2)])
def test_appended_blocks_are_one_movie(path, pages, lengths):
    for block in np.split(pages[: sum(lengths)], np.cumsum(lengths)[:-1]):
        tifffile.imwrite(path, block.squeeze(), append=True)
    ((scene, pixels),) = opened(path)
    assert scene.axes == "QYX"
    np.testing.assert_array_equal(pixels, pages[: sum(lengths)])


@pytest.mark.parametrize(("count", "name", "scenes"), [(9, None, 1), (3, None, 3), (9, "Well", 9)])
def test_many_unnamed_planes_of_an_ome_tiff_are_one_movie(path, pages, count, name, scenes):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for page in pages[:count]:
            tiff.write(page, metadata={"Name": name} if name else {})
    found = [pixels for _, pixels in opened(path)]
    assert len(found) == scenes
    np.testing.assert_array_equal(np.squeeze(found), pages[:count])


def test_a_stack_and_its_projection_stay_two_scenes(path, pages):
    for each in (pages, pages.max(axis=0)):
        tifffile.imwrite(path, each, append=True)
    assert [pixels.shape for _, pixels in opened(path)] == [(24, 10, 12), (10, 12)]


def test_an_unmarked_thumbnail_is_no_scene(path, rng):
    write_pages(path, [np.zeros((8, 8, 3), np.uint8), rng.integers(0, 9, (40, 48), np.uint16)])
    ((scene, pixels),) = opened(path)
    assert (pixels.shape, "left out" in scene.metadata.notes[0]) == ((40, 48), True)


@pytest.mark.parametrize(
    ("shape", "dtype", "axes", "doubt"),
    [
        ((40, 48, 2), "u2", "YXS", ""),
        ((3, 40, 48, 5), "f4", "QYXS", ""),
        ((40, 48, 4), "u2", "YXS", ""),
        ((5, 4, 40, 48), "u1", "QQYX", ""),
        ((40, 48, 4), "u1", "YXA", "--axes YXS"),
        ((80, 80, 12), "u2", "QYX", "--axes YXC"),
    ],
)
def test_channels_that_were_saved_as_an_array(path, rng, shape, dtype, axes, doubt):
    array = rng.poisson(30, shape).astype(dtype)
    tifffile.imwrite(path, array)
    ((scene, pixels),) = opened(path)
    note = scene.metadata.axes_note
    assert (scene.axes, doubt in note, bool(note)) == (axes, True, bool(doubt))
    np.testing.assert_array_equal(pixels, array)


def test_a_true_alpha_stays_one(path, rng):
    array = rng.poisson(30, (40, 48, 4)).astype(np.uint16)
    array[..., 3] = np.linspace(0, 65535, 48) * (np.arange(40) > 9)[:, None]
    tifffile.imwrite(path, array)
    ((scene, _),) = opened(path)
    assert (scene.axes, scene.metadata.axes_note) == ("YXA", "")


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "header",
    [
        "ImageJ=1.50a\nimages=200\nslices=200\n",
        "ImageJ=1\nimages=2\nframes=2\n",
        '{"shape": [9, 10, 12]}',
    ],
)
def test_a_header_copied_from_another_stack_is_ignored(path, pages, header, count, compression):
    write_pages(path, pages[:count], description=header, compression=compression)
    ((scene, pixels),) = opened(path)
    np.testing.assert_array_equal(pixels, pages[:count].squeeze())
    assert "a different stack" in scene.metadata.notes[0]


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg"), ("CMYK", None), ("P", None)],
)
def test_other_colour_spaces_are_read_as_pillow_shows_them(path, rng, mode, compression):
    colours = rng.integers(40, 216, (4, 4, 3), np.uint8).repeat(16, 0).repeat(16, 1)
    picture = Image.fromarray(colours)
    picture = picture.quantize(16) if mode == "P" else picture.convert(mode)
    picture.save(path, compression=compression)
    ((scene, pixels),) = opened(path)
    with Image.open(path) as shown:
        np.testing.assert_allclose(pixels, np.array(shown.convert("RGB"), int), atol=3)
    assert scene.axes == "YXS"


def test_cielab_gives_the_primaries_of_srgb(path):
    primaries = [[54.29, 80.80, 69.89], [87.82, -79.27, 80.99], [29.57, 68.30, -112.03]]  # For D50.
    stored = np.rint(np.multiply([primaries], (655.35, 256, 256))).astype(int).astype(np.uint16)
    write_pages(path, [stored], photometric="cielab")
    np.testing.assert_allclose(opened(path)[0][1] / 65535, [np.eye(3)], atol=0.01)


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("is_ome", [False, True])
def test_a_result_is_shown_as_its_input_is(path, pages, target, is_ome):
    tags = {"extratags": [(274, "H", 1, 3, True)], "photometric": "miniswhite"}
    tifffile.imwrite(path, pages[0].astype(np.uint8), ome=is_ome, **tags)
    with Source(path) as source:
        write_scene(path.parent / target, source.scenes[0])
        with pytest.warns(UserWarning, match="negative.*rotated or mirrored"):
            write_scene(path.parent / "out.png", source.scenes[0])
    with Image.open(path) as before, Image.open(path.parent / target) as after:
        np.testing.assert_array_equal(after, before)


METASERIES = "".join(
    f'<prop id="spatial-calibration-{key}" type="{kind}" value="{value}"/>'
    for key, kind, value in [
        ("state", "bool", "on"),
        ("x", "float", 0.25),
        ("units", "string", "µm"),
    ]
)


@pytest.mark.parametrize(
    "options",
    [
        {"extratags": [(34682, "s", 0, "[Scan]\r\nPixelWidth=2.5e-007\r\n", True)]},
        {"extratags": [(65003, "s", 0, "um", True), (65009, "d", 1, 0.25, True)]},
        {"extratags": [(50431, "B", 20, b"\xff\0PixelSizeX=2.5e-7\n", True)]},
        {"description": "Aperio Image Library\r\n12x10|AppMag = 40|MPP = 0.25", "tile": (16, 16)},
        {
            "software": "MetaSeries",
            "description": f"<MetaData><PlaneInfo>{METASERIES}</PlaneInfo></MetaData>".encode(),
        },
    ],
    ids=["FEI", "Gatan", "Tescan", "Aperio", "MetaSeries"],
)
def test_a_pixel_size_in_a_vendors_tag(path, pages, options):
    write_pages(path, pages[:1], **options)
    size, unit = opened(path)[0][0].metadata.steps["X"]
    assert (size, unit.replace("u", "µ")) == (pytest.approx(0.25), "µm")


def test_a_qptiff_has_markers_and_levels_and_no_photographs(path, rng):
    markers = rng.integers(0, 99, (2, 64, 64), np.uint16)
    photograph = np.zeros((40, 40, 3), np.uint8)
    with tifffile.TiffWriter(path) as tiff:
        for number, page in enumerate([*markers, photograph, *markers[:, ::2, ::2], photograph]):
            xml = f"<Q><Name>Opal</Name><Biomarker>CD{number}</Biomarker><Color>0,9,0</Color></Q>"
            options = {"software": "PerkinElmer-QPI", "metadata": None, "tile": (16, 16)}
            tiff.write(page, description='<?xml version="1.0" encoding="utf-16"?>' + xml, **options)
    ((scene, pixels),) = opened(path)
    assert scene.metadata.channels == (Channel("CD0", (0, 9, 0)), Channel("CD1", (0, 9, 0)))
    assert [level.shape for level in scene.levels] == [(2, 32, 32)]
    np.testing.assert_array_equal(pixels, markers)


def test_imagejs_calibration_goes_from_header_to_header(path, pages):
    header = "ImageJ=1.54f\nimages=24\nslices=24\nunit=nm\nxorigin=20.0\ncf=0\nc0=-5.0\nc1=2.0\n"
    write_pages(path, pages, description=header + "vunit=OD\n", resolution=(0.1, 0.1))
    with Source(path) as source:
        known = source.scenes[0].metadata
        write_scene(path.parent / "out.tif", source.scenes[0])
        with pytest.warns(UserWarning, match="lack the image's intensity calibration"):
            write_scene(path.parent / "out.ome.tif", source.scenes[0])
    assert (known.steps["Z"], known.origins) == (Step(1, "nm"), {"X": -200})
    with tifffile.TiffFile(path.parent / "out.tif") as tiff:
        expected = {"xorigin": 20, "cf": 0, "c0": -5, "c1": 2, "vunit": "OD", "unit": "nm"}
        assert expected.items() <= tiff.imagej_metadata.items()
