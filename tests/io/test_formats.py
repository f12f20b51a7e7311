import sys

import mrcfile
import numpy as np
import ome_types
import ome_zarr_models.v04
import ome_zarr_models.v05
import pytest
import tifffile
import zarr

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.io import lazy
from napari_wlpgsr.io.formats.tiff import pixels as tiff_pixels
from napari_wlpgsr.io.formats.tiff import writing as tiff_writing
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline import tiles
from tests.io.reading_back import read_back
from tests.io.zeiss import czi

QUICK = {"preset": "fast", "noise": 5}
COPY = {"noise": 0, "strength": 0}
NAMES = ['DAPI <b>&amp;"', "µ-tubulin"]


@pytest.fixture
def stack(tmp_path, rng, monkeypatch):
    """TZCYX, with four tiles in a plane."""
    monkeypatch.setattr(tiles, "TILE_SIDE", 40)
    pixels = rng.normal(100, 5, (2, 3, 2, 45, 71)).astype(np.uint16)
    metadata = {"axes": "TZCYX", "Channel": {"Name": NAMES}, "TimeIncrement": 2.5}
    metadata |= {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.7}
    tifffile.imwrite(tmp_path / "in.ome.tif", pixels, metadata=metadata)
    return pixels


@pytest.mark.parametrize(
    ("name", "axes"),
    [("imagej", "TZCYX"), ("OME-TIFF", "TZCYX"), ("ome-zarr", "TCZYX"), ("ome-zarr-0.4", "TCZYX")],
)
def test_a_stack_survives_each_format_and_the_way_back(tmp_path, stack, name, axes):
    (path,) = denoise_file(
        tmp_path / "in.ome.tif", tmp_path / "a", format=name, across="Z", **QUICK
    )
    (again,) = denoise_file(path, tmp_path / "b", **COPY)
    assert again.name == path.name
    for stored in map(read_back, (path, again)):
        assert (stored.axes, stored.names) == (axes, NAMES)
        assert stored.steps == pytest.approx({"T": 2.5, "Z": 0.7, "Y": 0.2, "X": 0.1})
    expected = denoise(stack, axes="TZCYX", across="Z", **QUICK)
    np.testing.assert_array_equal(read_back(path).original(), expected, strict=True)
    np.testing.assert_array_equal(read_back(again).pixels, read_back(path).pixels)
    assert read_back(path).record["across"] == "Z"


def test_independent_validators_accept_what_is_written(tmp_path, stack):
    source = tmp_path / "in.ome.tif"
    (path,) = denoise_file(source, tmp_path / "out.ome.tif", **COPY)
    (image,) = ome_types.from_xml(tifffile.tiffcomment(path), validate=True).images
    assert [channel.name for channel in image.pixels.channels] == NAMES
    for name, models in [("ome-zarr", ome_zarr_models.v05), ("ome-zarr-0.4", ome_zarr_models.v04)]:
        (path,) = denoise_file(source, tmp_path / name, format=name, **COPY)
        assert len(models.Image.from_zarr(zarr.open_group(path, mode="r")).datasets[0]) == 2


def test_the_pyramid_holds_means_at_their_centres(tmp_path, rng):
    image = rng.normal(0, 1, (1100, 1031)).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", image)
    (path,) = denoise_file(tmp_path / "in.tif", tmp_path / "out.zarr", **COPY)
    group = zarr.open_group(path, mode="r")
    assert [group[str(n)].shape for n in (1, 2, 3)] == [(550, 516), (275, 258), (138, 129)]
    means = image[:, :1028].reshape(275, 4, 257, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(group["2"][:, :257], means, atol=1e-6)
    level = group.attrs["ome"]["multiscales"][0]["datasets"][2]["coordinateTransformations"]
    assert (level[0]["scale"], level[1]["translation"]) == ([4, 4], [1.5, 1.5])


@pytest.mark.parametrize(
    ("axes", "imagej", "ome", "ngff", "mrc"),
    [
        ("LYX", "CYX", "CYX", "CYX", "IYX"),
        ("TLZYX", "TZCYX", "TCZYX", "TCZYX", None),
        ("TCZX", "TCYX", "TCYX", "TCYX", None),
        ("YCZX", "ZCYX", "CZYX", "CZYX", "IZYX"),
        ("TYXS", "TCYX", "TYXS", "TCYX", None),
        ("XYZ", "ZYX", "ZYX", "ZYX", "ZYX"),
        ("PCYX", "ZCYX", "ZCYX", "CZYX", None),
        ("PTCZYX", None, None, None, None),
    ],
)
def test_axes_are_mapped_by_the_table_or_refused(tmp_path, rng, axes, imagej, ome, ngff, mrc):
    shape = [{"X": 12, "Y": 9, "Z": 5}.get(axis, 2) for axis in axes]
    image = rng.integers(0, 999, shape, np.uint16)
    zarr.create_array(tmp_path / "in.zarr", data=image)
    for name, expected in {"imagej": imagej, "ome-tiff": ome, "ome-zarr": ngff, "mrc": mrc}.items():
        options = {"axes": axes, "format": name, **COPY}
        if expected is None:
            with pytest.raises(ValueError, match=rf"cannot hold the axes {axes}.*\.tif"):
                denoise_file(tmp_path / "in.zarr", tmp_path / name, **options)
            continue
        stored = read_back(denoise_file(tmp_path / "in.zarr", tmp_path / name, **options)[0])
        assert (stored.axes, stored.record["axes"]) == (expected, axes)
        np.testing.assert_array_equal(stored.original(), image)
    (path,) = denoise_file(tmp_path / "in.zarr", tmp_path / "own", axes=axes, **COPY)
    assert path.name == ("in.zarr" if ngff else "in.tif")
    np.testing.assert_array_equal(read_back(path).original(), image)


def test_mrc_has_true_statistics_and_gives_way_to_ome_for_float64(tmp_path, stack):
    mrcfile.write(tmp_path / "in.mrc", stack[0, :, 0], voxel_size=(1.5, 2.5, 3.5))
    (path,) = denoise_file(tmp_path / "in.mrc", tmp_path / "a", **QUICK)
    assert mrcfile.validate(path)
    assert read_back(path).steps == pytest.approx({"X": 1.5e-4, "Y": 2.5e-4, "Z": 3.5e-4})
    np.testing.assert_array_equal(mrcfile.read(path), denoise(stack[0, :, 0], **QUICK))
    (path,) = denoise_file(tmp_path / "in.mrc", tmp_path / "b", dtype="float64", **COPY)
    assert (path.name, read_back(path).steps["X"]) == ("in.ome.tif", pytest.approx(1.5e-4))
    with pytest.raises(ValueError, match="MRC cannot hold float64"):
        denoise_file(tmp_path / "in.mrc", tmp_path / "out.mrc", dtype="float64")


@pytest.mark.parametrize("dtype", [">f4", ">i2", "<f2", "i1"])
def test_mrc_of_either_byte_order_is_read(tmp_path, stack, dtype):
    mrcfile.write(tmp_path / "in.mrc", stack[0, :, 0].astype(dtype), voxel_size=2.5)
    stored = read_back(denoise_file(tmp_path / "in.mrc", tmp_path / "out.mrc", **COPY)[0])
    np.testing.assert_array_equal(stored.pixels, stack[0, :, 0].astype(dtype))
    assert stored.steps["Z"] == pytest.approx(2.5e-4)


def test_imods_unsigned_bytes_are_not_read_as_signed(tmp_path):
    mrcfile.write(tmp_path / "in.mrc", np.full((8, 8), 200, np.uint8).view(np.int8))
    with (tmp_path / "in.mrc").open("r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    (path,) = denoise_file(tmp_path / "in.mrc", tmp_path / "out.mrc", dtype="same", **COPY)
    assert (mrcfile.read(path) == 200).all()


def test_a_czi_mosaic_in_colour_is_put_together_as_rgb(tmp_path, rng):
    image = rng.integers(0, 255, (20, 60, 3), np.uint8)
    with czi.create_czi(str(tmp_path / "in.czi")) as file:
        for start in (0, 30):
            file.write(image[:, start : start + 30, ::-1].copy(), location=(start - 70, 5))
    (path,) = denoise_file(tmp_path / "in.czi", tmp_path / "out.tif", dtype="same", **COPY)
    np.testing.assert_array_equal(tifffile.imread(path), image)


def test_each_field_of_a_plate_gets_an_output_in_its_own_place(tmp_path, rng):
    plate = zarr.open_group(tmp_path / "plate.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    for well in ("A/1", "B/2"):
        plate.create_group(well).attrs["well"] = {"images": [{"path": "0"}]}
        field = plate.create_group(f"{well}/0")
        field.create_array("full", data=rng.normal(0, 1, (9, 9)))
        moves = [{"type": "scale", "scale": [2, 2]}, {"type": "translation", "translation": [5, 7]}]
        axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
        datasets = [{"path": "full", "coordinateTransformations": moves}]
        field.attrs["multiscales"] = [{"axes": axes, "datasets": datasets}]
    _, second = denoise_file(tmp_path / "plate.zarr", tmp_path / "out", **COPY)
    (multiscale,) = zarr.open_group(second, mode="r").attrs["multiscales"]
    assert (second.name, multiscale["name"]) == ("plate_scene1.zarr", "B/2/0")
    assert multiscale["datasets"][0]["coordinateTransformations"] == moves


@pytest.mark.parametrize(
    "options",
    [
        {"bigtiff": True, "byteorder": ">"},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "lzw", "rowsperstrip": 7},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 99},
        {"imagej": True, "truncate": True},
    ],
)
@pytest.mark.parametrize("cached", [0, 2**26])
def test_any_part_of_any_tiff_is_read(tmp_path, stack, monkeypatch, options, cached):
    monkeypatch.setattr(lazy, "CACHED_BYTES", cached)
    tifffile.imwrite(tmp_path / "in.tif", stack, **options)
    region = np.s_[1:2, 0:3, 1:2, 5:40, 17:70]
    with Source(tmp_path / "in.tif") as source:
        np.testing.assert_array_equal(source.scenes[0].data[region], stack[region])


def test_only_the_strips_asked_for_are_decoded(tmp_path, stack, monkeypatch):
    tifffile.imwrite(tmp_path / "in.tif", stack, compression="zlib", rowsperstrip=10)
    decoded, real = [], tiff_pixels._decoded

    def counted(page, strip):
        decoded.append((page.index, strip))
        return real(page, strip)

    monkeypatch.setattr(tiff_pixels, "_decoded", counted)
    with Source(tmp_path / "in.tif") as source:
        for _ in range(2):
            source.scenes[0].data[1:2, 0:1, 1:2, 15:25, :]
    assert decoded == [(7, 1), (7, 2)]


@pytest.mark.parametrize("name", ["tiff", "imagej", "ome-tiff"])
@pytest.mark.filterwarnings("ignore:.*truncating")
def test_outputs_over_four_gigabytes_are_bigtiff_or_imagejs_own(tmp_path, stack, monkeypatch, name):
    monkeypatch.setattr(tiff_writing, "_CLASSIC_TIFF_BYTES", 1000)
    monkeypatch.setattr(tiff_writing, "_LARGEST_STRIP_BYTES", 1000)
    (path,) = denoise_file(tmp_path / "in.ome.tif", tmp_path / "out", format=name, **COPY)
    with tifffile.TiffFile(path) as tiff:
        assert tiff.is_bigtiff == (name != "imagej")
        np.testing.assert_array_equal(tiff.asarray(), stack)


def test_an_ome_set_in_a_folder_is_denoised_once(tmp_path, rng):
    planes = rng.integers(0, 99, (2, 9, 12), np.uint8)
    parts = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    (tmp_path / "in").mkdir()
    for z, plane in enumerate(planes):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
            f'Type="uint8" SizeX="12" SizeY="9" SizeZ="2" SizeC="1" SizeT="1">{parts}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"in/z{z}.ome.tif", plane, description=xml, metadata=None)
    (path,) = denoise_file(tmp_path / "in", tmp_path / "out", **COPY)
    np.testing.assert_array_equal(tifffile.imread(path), planes)
    with pytest.warns(UserWarning, match="one multi-file dataset, which is denoised once"):
        (path,) = denoise_file(sorted((tmp_path / "in").iterdir()), tmp_path / "named", **COPY)
    np.testing.assert_array_equal(tifffile.imread(path), planes)
    with pytest.raises(FileExistsError, match="is the input"):
        denoise_file(tmp_path / "in/z0.ome.tif", tmp_path / "in/z1.ome.tif", overwrite=True)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    mrcfile.write(tmp_path / "in.mrc", np.zeros((8, 8), np.float32))
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    with pytest.raises(ImportError, match="'formats' extra"):
        denoise_file(tmp_path / "in.mrc", tmp_path / "out.tif")
