import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_wlpgsr import Camera, NoiseModel, PaperSettings, denoise, denoise_file
from napari_wlpgsr.batch import job
from napari_wlpgsr.io.source import Source

SAMPLES = Path(__file__).parents[1] / "samples"
QUICK = {"preset": "fast", "noise": 5}


@pytest.fixture
def plane(small):
    return small[:40, :48]


@pytest.fixture
def source(tmp_path, plane):
    tifffile.imwrite(tmp_path / "my cells µ.TIF", plane, byteorder=">")
    return tmp_path / "my cells µ.TIF"


def test_an_imagej_hyperstack_keeps_axes_and_calibration(tmp_path, plane):
    stack = np.broadcast_to(plane, (2, 3, 2, *plane.shape))
    calibration = {
        "unit": "nm",
        "spacing": 400.0,
        "finterval": 2.5,
        "tunit": "min",
        "mode": "composite",
    }
    options = {
        "imagej": True,
        "resolution": (1 / 80, 1 / 125),
        "metadata": {"axes": "TZCYX", **calibration},
    }
    tifffile.imwrite(tmp_path / "in.tif", stack, **options)
    written = denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", residual=True, **QUICK)
    assert [path.name for path in written] == ["out.tif", "out_residual.tif"]
    with tifffile.TiffFile(written[0]) as tiff:
        result = tiff.asarray()
        assert tiff.series[0].axes == "TZCYX"
        assert tiff.pages[0].resolution == pytest.approx((1 / 80, 1 / 125))
        assert calibration.items() <= tiff.imagej_metadata.items()
    np.testing.assert_array_equal(result, denoise(stack, axes="TZCYX", **QUICK))
    np.testing.assert_array_equal(tifffile.imread(written[1]), stack - result)


@pytest.mark.parametrize("target", ["out.ome.tif", "out.tif", "folder"])
def test_ome_keeps_axes_calibration_and_channel_names(tmp_path, plane, target):
    sizes = {
        "PhysicalSizeX": 0.2,
        "PhysicalSizeY": 0.2,
        "PhysicalSizeZ": 700,
        "PhysicalSizeZUnit": "nm",
    }
    names = ["DAPI <&>", "µ-tubulin"]
    metadata = {"axes": "CZYX", "Channel": {"Name": names}, **sizes}
    tifffile.imwrite(
        tmp_path / "in.ome.tif", np.broadcast_to(plane, (2, 5, *plane.shape)), metadata=metadata
    )
    (path,) = denoise_file(tmp_path / "in.ome.tif", tmp_path / target, **QUICK)
    with tifffile.TiffFile(path) as tiff:
        assert tiff.series[0].axes == "CZYX"
        image = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    assert sizes.items() <= image["Pixels"].items()
    assert [channel["Name"] for channel in image["Pixels"]["Channel"]] == names
    assert json.loads(image["Description"])["axes"] == "CZYX"


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((12, 40, 48), "u2", {}),
        ((40, 48), "f8", {}),
        ((40, 48), "i8", {}),
        ((40, 48, 3), "u1", {"photometric": "rgb"}),
        ((3, 40, 48), "u2", {"photometric": "rgb", "planarconfig": "separate"}),
        ((2, 40, 48, 2), "u1", {"photometric": "minisblack", "planarconfig": "contig"}),
        ((2, 2, 2, 2, 40, 48), "u1", {"compression": "lzw"}),
        ((2, 40, 48), "u1", {"metadata": {"axes": "CZX"}}),
    ],
)
@pytest.mark.parametrize("result_type", [None, "same"])
def test_any_tiff_can_be_written_back(tmp_path, rng, shape, dtype, options, result_type):
    image = rng.normal(100, 5, shape).astype(dtype)
    tifffile.imwrite(tmp_path / "in.tif", image, **options)
    with tifffile.TiffFile(tmp_path / "in.tif") as tiff:
        axes = tiff.series[0].axes
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", dtype=result_type, **QUICK)
    expected = denoise(image, axes=axes, dtype=result_type, **QUICK)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)


@pytest.mark.parametrize(
    ("samples", "axes"), [((), "YX"), ((2,), "YXA"), ((3,), "YXS"), ((4,), "YXA")]
)
def test_png_keeps_sixteen_bits_and_alpha(tmp_path, rng, samples, axes):
    image = rng.normal(3000, 5, (40, 48, *samples)).astype(np.uint16)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(image))
    png, residual = denoise_file(tmp_path / "in.png", tmp_path / "out.png", residual=True, **QUICK)
    expected = denoise(image, axes=axes, dtype="same", **QUICK)
    np.testing.assert_array_equal(imagecodecs.png_decode(png.read_bytes()), expected)
    with Image.open(png) as opened:
        assert json.loads(opened.info["Comment"])["preset"] == "fast"
    assert tifffile.imread(residual).min() < 0
    (in_folder,) = denoise_file(tmp_path / "in.png", tmp_path / "folder", **QUICK)
    assert in_folder == tmp_path / "folder" / "in.ome.tif"
    np.testing.assert_array_equal(tifffile.imread(in_folder), denoise(image, axes=axes, **QUICK))


def test_each_image_of_a_file_gets_its_own_output(tmp_path, plane):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as tiff:
        tiff.write(plane, metadata={"PhysicalSizeX": 0.1})
        tiff.write(plane[:30], metadata={"PhysicalSizeX": 0.3})
    first, second = denoise_file(tmp_path / "in.ome.tif", tmp_path / "out.ome.tif", **QUICK)
    assert (first.name, second.name) == ("out_scene0.ome.tif", "out_scene1.ome.tif")
    assert tifffile.imread(second).shape == (30, 48)
    assert 'PhysicalSizeX="0.3"' in tifffile.tiffcomment(second)


def test_planes_written_one_by_one_are_one_stack(tmp_path, plane):
    for _ in range(10):
        tifffile.imwrite(tmp_path / "in.tif", plane, append=True)
    (path,) = denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", **QUICK)
    assert tifffile.imread(path).shape == (10, *plane.shape)


def test_the_record_of_a_run_is_version_6_which_only_adds_to_the_earlier_ones(tmp_path, source):
    options = {"noise": NoiseModel.poisson_gaussian(2, 100, 3), "strength": 0.5}
    options |= {"camera": Camera.from_maps(np.full((64, 64), 100), 9, 2), "camera_origin": (8, 4)}
    denoise_file(
        source, tmp_path / "out.tif", preset=PaperSettings(prefilter="gsr", p=0.9), **options
    )
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        record = json.loads(tiff.imagej_metadata["Info"])
    *earlier, newest = (
        json.loads((SAMPLES / f"provenance-v{n}.json").read_text()) for n in range(1, 7)
    )
    varying = {key: record[key] for key in ("software", "request", "revision")}
    assert record == newest | varying
    for old in earlier:
        assert old | varying | {"version": 6} == {key: record[key] for key in old} | varying


def test_nothing_is_overwritten_unless_asked_and_never_the_input(tmp_path, source):
    before = source.read_bytes()
    (tmp_path / "link.tif").hardlink_to(source)
    for target in (source, tmp_path, tmp_path / "link.tif"):
        with pytest.raises(FileExistsError, match="is the input"):
            denoise_file(source, target, overwrite=True, **QUICK)
    (tmp_path / "out_residual.tif").write_text("mine")
    with pytest.raises(FileExistsError, match="--overwrite"):
        denoise_file(source, tmp_path / "out.tif", residual=True, **QUICK)
    assert not (tmp_path / "out.tif").exists()
    denoise_file(source, tmp_path / "out.tif", residual=True, overwrite=True, **QUICK)
    assert tifffile.imread(tmp_path / "out_residual.tif").shape == (40, 48)
    assert source.read_bytes() == before


def test_a_failed_write_leaves_the_old_output_and_no_litter(tmp_path, source, monkeypatch):
    def full_disk(path, *_, **__):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "out.tif").write_text("mine")
    monkeypatch.setattr(tifffile, "imwrite", full_disk)
    with pytest.raises(OSError, match="No space"):
        denoise_file(source, tmp_path / "out.tif", overwrite=True, **QUICK)
    assert (tmp_path / "out.tif").read_text() == "mine"
    assert set(tmp_path.iterdir()) == {source, tmp_path / "out.tif"}


@pytest.mark.parametrize(
    ("target", "dtype", "message"),
    [
        ("out.png", "float32", "PNG holds uint8"),
        ("out.ome.tif", "int64", "cannot hold int64"),
        ("out.jpg", None, "Cannot write .jpg"),
    ],
)
def test_a_format_that_cannot_hold_the_result_is_refused_first(
    tmp_path, source, monkeypatch, target, dtype, message
):
    monkeypatch.delattr(job, "plan_and_sample")
    with pytest.raises(ValueError, match=rf"{message}.* \.tif"):
        denoise_file(source, tmp_path / target, dtype=dtype)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {}, {"metadata": None}, {"compression": "zlib"}]
)
@pytest.mark.parametrize("share", [0.001, 0.5])
def test_a_cut_off_stack_is_refused(tmp_path, plane, options, share):
    tifffile.imwrite(tmp_path / "in.tif", np.stack([plane] * 10), **options)
    content = (tmp_path / "in.tif").read_bytes()
    (tmp_path / "in.tif").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"in\.tif cannot be read"):
        denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", **QUICK)


def test_an_animated_png_keeps_its_frames(tmp_path, rng):
    frames = rng.normal(100, 5, (3, 40, 48)).astype(np.uint8)
    first, *rest = map(Image.fromarray, frames)
    first.save(tmp_path / "in.png", save_all=True, append_images=rest)
    denoise_file(tmp_path / "in.png", tmp_path / "out.tif", **QUICK)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), denoise(frames, **QUICK))


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif"])
def test_zero_stays_white(tmp_path, plane, target):
    tifffile.imwrite(tmp_path / "in.tif", plane, photometric="miniswhite")
    with tifffile.TiffFile(
        denoise_file(tmp_path / "in.tif", tmp_path / target, **QUICK)[0]
    ) as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


def test_units_are_translated_for_ome_or_their_loss_is_reported(tmp_path, plane):
    def convert(unit):
        metadata = {"axes": "TYX", "unit": unit, "finterval": 2, "tunit": "minutes"}
        tifffile.imwrite(
            tmp_path / "in.tif",
            np.stack([plane] * 2),
            imagej=True,
            resolution=(0.1, 0.1),
            metadata=metadata,
        )
        (path,) = denoise_file(tmp_path / "in.tif", tmp_path / f"{unit}.ome.tif", **QUICK)
        return tifffile.tiffcomment(path)

    xml = convert("Nanometers")
    assert 'PhysicalSizeX="10.0" PhysicalSizeXUnit="nm"' in xml
    assert 'TimeIncrementUnit="min"' in xml
    with pytest.warns(UserWarning, match="no unit 'furlong'"):
        convert("furlong")


@pytest.mark.parametrize("dtype", ["float32", "int64"])
def test_a_plain_tiffs_resolution_is_kept(tmp_path, plane, dtype):
    tifffile.imwrite(tmp_path / "in.tif", plane, resolution=(400, 400), resolutionunit="CENTIMETER")
    (path,) = denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", dtype=dtype, **QUICK)
    with Source(path) as source:
        assert source.scenes[0].metadata.steps["X"].size == pytest.approx(25)


def test_an_undeclared_last_axis_of_three_is_samples_as_in_an_array(tmp_path, plane):
    image = np.dstack([plane, plane[::-1], plane[:, ::-1]])
    tifffile.imwrite(tmp_path / "in.tif", image, photometric="minisblack")
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", **QUICK)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), denoise(image, **QUICK))
