import base64
import csv
import json
import math
import os
import re
import shutil
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from napari_wlpgsr import Assessment, BatchError, __version__, assess, denoise_file, load_noise
from napari_wlpgsr.batch.reporting import report_file
from napari_wlpgsr.cli.main import main
from tests.batch.helpers import QUICK, SAMPLES, images, stop_after, tree

pytestmark = pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
FORMS = ["csv", "json", "html"]
# The samples stay as they were written. Only their prose, which nothing parses, has changed since.
REWORDED = {
    b"pickup with a period of": b"periodic interference (pickup) every",
    b"periodic electrical pickup": b"periodic interference (pickup)",
    b"Left alone": b"Not repaired",
    b"<th>Error left<": b"<th>Remaining error<",
    b"<th>Gain (dB)<": b"<th>SNR gain (dB)<",
    b"<th>Finest detail<": b"<th>Resolution<",
    b"and the error left are root mean squares": b"and remaining error are root mean squares (RMS)",
    b"the gain is their ratio": b"their ratio is the gain in signal-to-noise ratio (SNR)",
    b"Finest detail is the shortest": b"Resolution is the shortest",
    b"in a sample. They assume a right": b"from a sample. They assume a correct",
    b"objects that vanished": b"faint objects that were removed with the noise",
}


def rows(path="r.json"):
    return json.loads(Path(path).read_text(encoding="utf-8"))["rows"]


def page():
    return Path("r.html").read_text(encoding="utf-8")


def pictures():
    found = re.findall(r'src="data:image/png;base64,([^"]*)"', page())
    return [imagecodecs.png_decode(base64.b64decode(text)) for text in found]


def two_channels(path, names):
    planes = np.random.RandomState(0).randint(0, 20, (2, 16, 20)).astype(np.uint8)
    known = {"axes": "CYX", "Channel": {"Name": names}, "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(path, planes, ome=True, metadata=known)


@pytest.fixture
def fixed_figures(monkeypatch):
    """The second channel of any image is doubtful."""
    good = Assessment(noise=5, error=1, gain_db=14, resolution=4.5, repeatability=0.9)
    figures = {"error": 6, "gain_db": -1.6, "resolution": math.inf, "repeatability": math.nan}
    bad = Assessment(noise=5, warnings=("It is mostly guesswork.",), **figures)
    monkeypatch.setattr(report_file, "assess_plan", lambda *_: [good, bad])


def write_sample(form):
    two_channels("cells µ.ome.tif", ["DAPI", "GFP"])
    options = {"preset": "fast", "noise": load_noise(SAMPLES / "noise-v2.json")[0]}
    with pytest.raises(BatchError):
        denoise_file(["cells µ.ome.tif", "lost.tif"], "out", report=f"r.{form}", **options)
    return Path(f"r.{form}").read_bytes()


@pytest.mark.usefixtures("fixed_figures")
@pytest.mark.parametrize("form", FORMS)
def test_version_1_is_written_as_its_sample_and_replaces_it(form):
    def lasting(content):
        text = re.sub(r"[\\/]+", "/", re.sub(r"(?s)<(style|figure)>.*?</\1>", "", content.decode()))
        return text.replace(__version__, "0.4.0").splitlines()

    sample = shutil.copy(SAMPLES / f"report-v1.{form}", f"r.{form}")
    os.utime(sample, (0, 0))
    expected = Path(sample).read_bytes()
    for old, new in REWORDED.items():
        expected = expected.replace(old, new)
    assert lasting(write_sample(form)) == lasting(expected)
    assert Path(sample).stat().st_mtime > 0


def test_skipped_files_keep_their_figures_and_results_do_not_change(small, computed):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", small)
    tifffile.imwrite("in/b.tif", small[:12, :12])
    plain = denoise_file("in", "plain", preset="fast")
    paths = denoise_file("in", "out", preset="fast", report="r.json")
    assert [path.read_bytes() for path in paths] == [path.read_bytes() for path in plain]
    first, (expected,) = rows(), assess(small, preset="fast")
    assert first[0]["gain_db"] == pytest.approx(expected.gain_db, rel=1e-5)
    assert [(row["status"], row["doubtful"]) for row in first] == [("done", False), ("done", True)]
    assert sum("too small to measure" in warning for warning in first[1]["warnings"]) == 1
    computed.clear()
    denoise_file("in", "out", preset="fast", report="r.json")
    assert computed == []
    assert rows() == [row | {"status": "skipped"} for row in first]


def test_a_result_of_another_revision_is_marked(set_revision):
    images("a.tif")
    set_revision(2)
    denoise_file("a.tif", "out.tif", **QUICK)
    set_revision(3)
    denoise_file("a.tif", "out.tif", report="r.json", **QUICK)
    assert any("another revision" in warning for warning in rows()[0]["warnings"])


def test_each_scene_has_its_rows():
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        tiff.write(np.ones((16, 20), "u1"), metadata={"Name": "left"})
        tiff.write(np.ones((18, 20, 3), "u1"), photometric="rgb", metadata={"Name": "right"})
    denoise_file("a.ome.tif", "out", report="r.json", **QUICK)
    found = [(row["scene"], row["scene_name"], row["channel_name"]) for row in rows()]
    assert found == [(0, "left", ""), *[(1, "right", name) for name in ("red", "green", "blue")]]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("flags", [[], ["--stack", "T"]])
def test_it_is_written_when_everything_fails(form, flags):
    Path("a.tif").write_text("no image")
    arguments = ["denoise", "a.tif", "-o", "out", "--report", f"new/r.{form}", *flags]
    assert CliRunner().invoke(main, arguments).exit_code == 1
    assert "a.tif is not a TIFF" in Path(f"new/r.{form}").read_text(encoding="utf-8")


def test_it_may_lie_in_a_folder_that_holds_no_image():
    Path("in").mkdir()
    with pytest.raises(FileNotFoundError, match="contains no image"):
        denoise_file("in", "in/out", report="in/out/r.json", **QUICK)
    assert rows("in/out/r.json")[0]["status"] == "failed"


def test_it_is_written_on_an_interruption():
    images("in/a.tif", "in/b.tif", "in/c.tif")
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "out", report="r.json", workers=1, progress=stop_after(0.5), **QUICK)
    assert [row["status"] for row in rows()] == ["done", "interrupted", "interrupted"]


def test_a_failure_to_assess_loses_no_result(monkeypatch):
    images("a.tif")
    monkeypatch.setattr(report_file, "assess_plan", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="Its report is incomplete"):
        (path,) = denoise_file("a.tif", "out.tif", report="r.json", **QUICK)
    (row,) = rows()
    assert (path.exists(), row["status"], row["noise"]) == (True, "done", None)
    assert "ZeroDivisionError" in row["warnings"][-1]


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ("r.txt", "must end in"),
        ("mine.csv", "not an earlier report"),
        ("annotated.csv", "not an earlier report"),
        ("folder.html", "not an earlier report"),
        ("mine.csv/r.csv", "Cannot write the report"),
        ("a.json", "an input or an output"),
        ("out.zarr/r.json", "an input or an output"),
    ],
)
def test_a_bad_place_is_refused_before_any_work(report, cause, computed):
    images("a.json")
    Path("mine.csv").write_text("input,notes")
    ours = (SAMPLES / "report-v1.csv").read_bytes()
    Path("annotated.csv").write_bytes(ours.replace(b"version", b"version,notes"))
    Path("folder.html").mkdir()
    before = {name: Path(name).read_bytes() for name in tree(".")}
    with pytest.raises((OSError, ValueError), match=cause):
        denoise_file("a.json", "out.zarr", report=report, overwrite=True, **QUICK)
    assert computed == []
    assert {name: Path(name).read_bytes() for name in tree(".")} == before


@pytest.mark.filterwarnings("error:Passed over")
def test_a_report_among_the_inputs_is_not_remarked_on():
    images("in/a.tif")
    for _ in range(2):
        denoise_file("in", "out", report="in/r.json", **QUICK)
    assert len(rows("in/r.json")) == 1


@pytest.mark.usefixtures("fixed_figures")
def test_names_stay_text_and_numbers_stay_numbers():
    two_channels("=1+1 細胞.tif", ["<script>x</script>", "-2+3"])
    for form in ("csv", "html"):
        denoise_file("=1+1 細胞.tif", "@out", report=f"r.{form}", **QUICK)
    assert Path("r.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with Path("r.csv").open(encoding="utf-8-sig", newline="") as file:
        row = list(csv.DictReader(file))[1]
    assert (row["input"], row["channel_name"], row["gain_db"]) == (
        "'=1+1 細胞.tif",
        "'-2+3",
        "-1.6",
    )
    assert row["output"].startswith("'@out")
    assert "<script" not in page()
    assert "<h4>&lt;script&gt;x&lt;/script&gt;</h4>" in page()


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such names.")
def test_a_name_that_is_no_text_is_escaped():
    name = os.fsdecode(b"a\xff\n.tif")
    images(name)
    for form in FORMS:
        denoise_file(name, "out", report=f"r.{form}", **QUICK)
    assert rows()[0]["input"] == name
    assert Path("r.csv").read_text(encoding="utf-8").splitlines()[1].startswith(r"a\udcff\n.tif,")
    assert r"<h3>a\udcff\n.tif" in page()


@pytest.mark.usefixtures("fixed_figures")
def test_the_page_puts_trouble_first_and_keeps_pictures_for_it(monkeypatch):
    monkeypatch.setattr(report_file, "MOST_CROPS", 1)
    images("a.tif", "b.tif")
    two_channels("c.tif", ["DAPI", "GFP"])
    with pytest.raises(BatchError):
        denoise_file([f"{n}.tif" for n in "abcd"], "out", report="r.html", workers=1, **QUICK)
    assert re.findall(r"<h3>(\w)", page()) == list("dcab")
    assert (len(pictures()), page().count("pictures are omitted")) == (6, 2)
    assert re.findall(r'(?:src|href)="(?!data:|#)', page()) == []


@pytest.mark.parametrize("target", ["out.tif", "out.zarr"])
def test_the_crops_show_the_real_output_on_the_inputs_grey_scale(phantom, target):
    image = np.zeros((3, 200, 400), np.float32)
    image[1, :, 200:] = phantom.noisy[:200, :200]
    image[1, 0, 300] = np.nan
    tifffile.imwrite("a.tif", image, imagej=True, metadata={"axes": "ZYX"})
    denoise_file("a.tif", "expected.tif", **QUICK)
    denoise_file("a.tif", target, report="r.html", **QUICK)
    top, left = map(int, re.search(r"Z 1, Y (\d+) to \d+, X (\d+)", page()).groups())
    black, white = map(float, re.search(r"black is (\S+) and white is ([\d.]+)", page()).groups())
    assert left > 0
    for picture, values in zip(pictures(), (image, tifffile.imread("expected.tif")), strict=False):
        shares = (np.nan_to_num(values[1, top : top + 192, left : left + 192]) - black) / (
            white - black
        )
        np.testing.assert_allclose(picture, 255 * shares.clip(0, 1), atol=2)
    assert len(pictures()) == 3


def test_real_files_are_reported_with_their_channels_and_units(data):
    denoise_file(data / "files" / "nikon_cyx.nd2", "out", report="r.json", preset="fast")
    assert [row["channel_name"] for row in rows()] == ["Mono", "DAPI", "FITC BP", "TRITC BP"]
    assert all(row["error"] < row["noise"] and row["pixel_unit"] == "µm" for row in rows())
