import os
import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from napari_wlpgsr import denoise, estimate_noise, load_noise
from napari_wlpgsr.cli.main import main


def wlpgsr(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", small)
    return tmp_path


def test_options_reach_denoise(small):
    options = "--preset FAST --sigma 6 --strength 0.8 --dtype same --axes zx --workers 1 --residual"
    done = wlpgsr("denoise", "a.tif", "-o", "out.tif", *options.split())
    assert (done.exit_code, done.stdout) == (0, "a.tif -> out.tif, out_residual.tif\n")
    expected = denoise(small, preset="fast", noise=6, strength=0.8, dtype="same")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected, strict=True)


def test_one_calibration_serves_another_file(small):
    done = wlpgsr("noise", "a.tif", "-o", "model.json", "--plot", "noise.png")
    assert str(estimate_noise(small)[0]) in done.stdout
    assert load_noise("model.json") == estimate_noise(small)
    assert iio.imread("noise.png").std() > 10
    tifffile.imwrite("tiny.tif", small[:12, :12])
    wlpgsr("denoise", "tiny.tif", "-o", "out.tif", "--noise", "model.json")
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), denoise(small[:12, :12], noise=load_noise("model.json"))
    )


def test_a_bad_file_is_reported_and_the_rest_go_on(folder):
    (folder / "bad.tif").write_text("not an image")
    done = wlpgsr("denoise", "bad.tif", "gone.tif", "a.tif", "-o", "results", "--preset", "fast")
    assert done.exit_code == 1
    assert [line.split()[1] for line in done.stderr.splitlines()] == ["bad.tif", "gone.tif"]
    assert [path.name for path in (folder / "results").iterdir()] == ["a.tif"]


def test_two_inputs_never_share_an_output(folder, small):
    (folder / "other").mkdir()
    tifffile.imwrite("other/a.tif", small[:50])
    done = wlpgsr(
        "denoise", "a.tif", "other/a.tif", "-o", "results", "--overwrite", "--preset", "fast"
    )
    assert done.exit_code == 0
    assert tifffile.imread("results/a.tif").shape == small.shape
    assert tifffile.imread("results/other/a.tif").shape == small[:50].shape
    done = wlpgsr("denoise", "a.tif", "other/a.tif", "-o", "other", "--overwrite")
    assert done.exit_code == 1
    np.testing.assert_array_equal(tifffile.imread("other/a.tif"), small[:50])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("denoise a.tif -o out.tif --axes ZYX", "does not fit shape"),
        ("denoise a.tif -o out.tif --noise a.tif", "not a noise model"),
        ("denoise a.tif a.tif -o out.tif", "must be a folder"),
        ("denoise a.tif -o a.tif --overwrite", "is the input"),
        ("denoise a.tif -o a.tif/out.tif", "a.tif"),
        ("noise a.tif -o a.tif --overwrite", "is the input"),
    ],
)
def test_errors_are_one_line(arguments, message):
    done = wlpgsr(*arguments.split())
    assert done.exit_code == 1
    assert done.stderr.count("\n") == 1
    assert message in done.stderr


def test_doubts_are_plain_warnings():
    tifffile.imwrite("mask.tif", np.tri(64, dtype=np.uint8))
    done = wlpgsr("denoise", "mask.tif", "-o", "out.tif")
    assert done.exit_code == 0
    assert done.stderr.startswith(
        "Warning: mask.tif: Doubtful noise estimate: the image is constant"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems always have a display.")
def test_the_demo_without_a_display_says_where_its_picture_is(folder):
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    command = [sys.executable, "-m", "napari_wlpgsr", "demo"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert str(folder / "wlpgsr-demo.png") in done.stdout
    before, after, _ = np.split(iio.imread("wlpgsr-demo.png")[50:-20, :, 0] * 1.0, 3, axis=1)
    assert np.abs(np.diff(after, axis=0)).mean() < 0.6 * np.abs(np.diff(before, axis=0)).mean()
