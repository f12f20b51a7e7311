"""`scenes="together"`: one input gives one output."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from ome_zarr_models import open_ome_zarr
from ome_zarr_models.v05.bioformats2raw import BioFormats2Raw

from napari_wlpgsr import denoise, denoise_file, estimate_uncertainty, methods_text
from napari_wlpgsr.batch import workspace
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io.source import Source
from tests.batch.experiments import FIELDS, write_plate, write_positions
from tests.batch.helpers import QUICK, SAMPLES, images, stop_after, tree
from tests.io.building import opened

TOGETHER = QUICK | {"scenes": "together", "workers": 1}
TARGETS = ["out.ome.zarr", "out.ome.tif"]


def expected(pixels):
    return denoise(pixels, axes="CYX", **QUICK)


def assert_holds(path, arrays):
    for (_, stored), wanted in zip(opened(Path(path)), arrays, strict=True):
        np.testing.assert_array_equal(stored, wanted)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_a_plate_stays_a_plate(version):
    fields = write_plate("in.ome.zarr", version)
    assert denoise_file("in.ome.zarr", "out", **TOGETHER) == [Path("out/in.ome.zarr")]
    assert [path.name for path in Path("out").iterdir()] == ["in.ome.zarr"]
    root = zarr.open_group("out/in.ome.zarr", mode="r")
    read = open_ome_zarr(root)
    assert (type(read).__name__, root.metadata.zarr_format) == ("HCS", version)
    plate = read.ome_attributes.plate if version == 3 else read.attributes.plate
    assert [(w.path, w.rowIndex, w.columnIndex) for w in plate.wells] == [
        ("B/03", 1, 0),
        ("D/11", 3, 1),
    ]
    assert (plate.name, len(plate.rows), plate.acquisitions[0].id) == ("screen", 4, 7)
    assert [len(well.members) for well in read.well_groups] == [2, 1]
    for field, pixels in fields.items():
        np.testing.assert_array_equal(root[f"{field}/0"], expected(pixels))
    origins = [scene.metadata.origins.get("X") for scene, _ in opened(Path("out/in.ome.zarr"))]
    assert origins == [None, 100, 200]


def test_a_plate_survives_ome_tiff():
    fields = write_plate("in.ome.zarr")
    denoise_file("in.ome.zarr", "plate.tif", **TOGETHER)
    (plate,) = ome_types.from_xml(tifffile.tiffcomment("plate.tif"), validate=True).plates
    assert [(w.row, w.column, len(w.well_samples)) for w in plate.wells] == [(1, 2, 2), (3, 10, 1)]
    denoise_file("plate.tif", "back.zarr", **TOGETHER | {"strength": 0})
    assert [well.path for well in open_ome_zarr("back.zarr").ome_attributes.plate.wells] == [
        "B/3",
        "D/11",
    ]
    assert_holds("back.zarr", map(expected, fields.values()))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("target", [*TARGETS, "out.tif"])
def test_positions_keep_their_names_and_places(target):
    pixels = write_positions("in.ome.tif")
    paths = denoise_file("in.ome.tif", target, residual=True, uncertainty=True, **TOGETHER)
    assert paths[0] == Path(target)
    assert sorted(Path().iterdir()) == sorted([Path("in.ome.tif"), *paths])
    assert_holds(paths[0], map(expected, pixels))
    assert_holds(paths[1], (own - expected(own) for own in pixels))
    assert_holds(paths[2], (estimate_uncertainty(own, axes="CYX", **QUICK) for own in pixels))
    if target.endswith("zarr"):
        xml = Path(target, "OME/METADATA.ome.xml").read_text(encoding="utf-8")
        assert len(BioFormats2Raw.from_zarr(zarr.open_group(target, mode="r")).images) == 3
    else:
        xml = tifffile.tiffcomment(target)
        np.testing.assert_array_equal(tifffile.imread(target, series=1), expected(pixels[1]))
    stored = ome_types.from_xml(xml, validate=True).images
    assert [image.name for image in stored] == ["left", "overhang", "right"]
    assert [image.pixels.planes[0].position_x for image in stored] == [0, 10, 20]
    assert "DAPI and GFP" in methods_text(target)


@pytest.mark.parametrize("target", TARGETS)
def test_it_resumes_field_by_field(computed, target):
    fields = write_plate("in.ome.zarr")
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in.ome.zarr", target, progress=stop_after(0.4), report="r.json", **TOGETHER)
    assert not Path(target).exists()
    rows = json.loads(Path("r.json").read_text())["rows"]
    assert {(row["status"], row["output"]) for row in rows} == {("interrupted", "")}
    with pytest.raises(FileExistsError, match="other settings"):
        denoise_file("in.ome.zarr", target, **TOGETHER | {"noise": 4})
    computed.clear()
    denoise_file("in.ome.zarr", target, **TOGETHER)
    assert 2 <= len(computed) <= 4  # Each field has two, and the first is finished.
    assert_holds(target, map(expected, fields.values()))
    computed.clear()
    denoise_file("in.ome.zarr", target, residual=True, **TOGETHER)
    assert computed == []
    assert_holds(target.replace("out", "out_residual"), (f - expected(f) for f in fields.values()))
    errors = denoise_file("in.ome.zarr", target, uncertainty=True, **TOGETHER)[1]
    assert_holds(errors, (estimate_uncertainty(f, axes="CYX", **QUICK) for f in fields.values()))
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("target", TARGETS)
def test_a_report_names_the_field_and_the_one_output(target):
    write_plate("in.ome.zarr")
    for status, report in (("done", "r.json"), ("skipped", "r.json"), ("skipped", "r.html")):
        denoise_file("in.ome.zarr", target, report=report, **TOGETHER)
        rows = json.loads(Path("r.json").read_text())["rows"]
        assert [row["scene_name"] for row in rows[::2]] == list(FIELDS)
        assert {(row["status"], row["output"]) for row in rows} == {(status, target)}
    assert Path("r.html").read_text(encoding="utf-8").count("data:image/png") == 18


@pytest.mark.parametrize("target", TARGETS)
def test_a_finished_output_that_cannot_be_named_is_kept(computed, monkeypatch, target):
    fields, real = write_plate("in.ome.zarr"), workspace._rename

    def refuse(old, new):
        if new == Path(target):
            raise PermissionError(13, "in use")
        real(old, new)

    with monkeypatch.context() as patch:
        patch.setattr(workspace, "_rename", refuse)
        with pytest.raises(PermissionError, match="It is kept as"):
            denoise_file("in.ome.zarr", target, **TOGETHER)
    computed.clear()
    denoise_file("in.ome.zarr", target, **TOGETHER)
    assert computed == []
    assert_holds(target, map(expected, fields.values()))


@pytest.mark.parametrize("target", TARGETS)
def test_fewer_wells_never_replace_more(target):
    fields = write_plate("in.ome.zarr")
    denoise_file("in.ome.zarr", target, **TOGETHER)
    with pytest.raises(FileExistsError, match="--overwrite"):
        denoise_file("in.ome.zarr", target, select="scene=B3", **TOGETHER)
    denoise_file("in.ome.zarr", target, select="scene=D11", overwrite=True, **TOGETHER)
    assert_holds(target, [expected(fields["D/11/0"])])
    assert opened(Path(target))[0][0].metadata.well.row == "D"


@pytest.mark.parametrize("added", ["tables", "B/03/notes", "B/03/1/labels"])
def test_what_was_added_to_a_plate_is_never_deleted(added):
    write_plate("in.ome.zarr")
    denoise_file("in.ome.zarr", "out.zarr", **TOGETHER)
    Path("out.zarr", added).mkdir()
    with pytest.raises(FileExistsError, match=Path(added).name):
        denoise_file("in.ome.zarr", "out.zarr", overwrite=True, **TOGETHER)


def test_a_bad_field_leaves_no_plate_and_loses_no_work(computed):
    write_plate("in.ome.zarr")
    next(Path("in.ome.zarr/D/11/0/0").glob("0*")).write_bytes(b"damaged")
    with pytest.raises(ValueError, match=r"cannot be read.*scene 2 \(D/11/0\)"):
        denoise_file("in.ome.zarr", "out.zarr", **TOGETHER)
    assert not Path("out.zarr").exists()
    with pytest.raises(FileExistsError, match="other settings"):
        denoise_file("in.ome.zarr", "out.zarr", select="scene=0", **TOGETHER)
    computed.clear()
    denoise_file("in.ome.zarr", "out.zarr", select="scene=B3", **TOGETHER)
    assert (computed, len(opened(Path("out.zarr")))) == ([], 2)


def test_one_image_and_formats_of_one_image():
    images("a.tif")
    assert denoise_file("a.tif", "a.mrc", **TOGETHER) == [Path("a.mrc")]
    write_positions("in.ome.tif")
    with pytest.raises(ValueError, match=r"MRC can hold only one image.*--scenes separate"):
        denoise_file("in.ome.tif", "out.mrc", **TOGETHER)
    with pytest.raises(ValueError, match="'separate' or 'together'"):
        denoise_file("in.ome.tif", "out.tif", scenes="all")


@pytest.mark.parametrize("source", ["plate.zarr", "positions.ome.tif"])
def test_one_line_offers_the_flag(source):
    write_plate("plate.zarr")
    write_positions("positions.ome.tif")
    words = ["denoise", source, "--sigma", "5", "--preset", "fast", "-o"]
    assert CliRunner().invoke(main, [*words, "a"]).stderr.count("--scenes together") == 1
    assert len(list(Path("a").glob("*_scene[012].*"))) == 3
    assert CliRunner().invoke(main, [*words, "b", "--scenes", "separate"]).stderr == ""


def test_the_stored_plate_of_version_1_is_read_and_known_as_ours():
    shutil.copytree(SAMPLES / "scenes-v1/out.ome.zarr", "out.ome.zarr")
    scenes = [scene for scene, _ in opened(Path("out.ome.zarr"))]
    assert [scene.metadata.well.path for scene in scenes] == ["B/03/0", "B/03/1"]
    text = methods_text("out.ome.zarr")
    assert all(words in text for words in ("strength 0.5", "whole batch", "Y = 0:24"))
    write_plate("in.ome.zarr")
    denoise_file("in.ome.zarr", "out.ome.zarr", overwrite=True, **TOGETHER)


def test_the_stored_half_of_a_plate_resumes_within_its_revision(
    monkeypatch, computed, set_revision
):
    set_revision(5)
    write_plate("in.ome.zarr", shape=(8, 8))
    monkeypatch.setattr(Source, "fingerprint", "sample")
    shutil.copytree(SAMPLES / "scenes-v1/partial", ".out.ome.tif.partial")
    first = tifffile.imread(".out.ome.tif.partial/scenes/0.ome.tif")
    with warnings.catch_warnings(action="ignore"):
        denoise_file("in.ome.zarr", "out.ome.tif", **TOGETHER)
    assert len(computed) == 2
    np.testing.assert_array_equal(tifffile.imread("out.ome.tif", series=0), first)
    assert not any(name.startswith(".out") for name in tree("."))
