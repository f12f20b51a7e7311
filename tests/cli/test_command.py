import os
import subprocess
import sys
from pathlib import Path

import click
import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from scipy import ndimage

from napari_wlpgsr import Camera, denoise, estimate_noise, load_noise
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.options import SPECS
from napari_wlpgsr.pipeline import sampling, tile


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


def test_the_flags_for_correlated_noise_reach_denoise(small):
    smooth = ndimage.gaussian_filter(small.astype(np.float32), 0.8)
    tifffile.imwrite("smooth.tif", smooth)
    results = {}
    for flag, known in (("--correlated", True), ("--uncorrelated", False)):
        wlpgsr("denoise", "smooth.tif", "-o", f"{known}.tif", "--preset", "fast", flag)
        results[known] = tifffile.imread(f"{known}.tif")
    expected = denoise(smooth, preset="fast", correlated=True)
    np.testing.assert_array_equal(results[True], expected)
    assert (smooth - results[False]).std() < (smooth - expected).std() / 4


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


def test_a_warning_during_the_run_names_its_file(monkeypatch, small):
    def doubtful(block, *_):
        return block.astype(float), [Diagnostic("It was denoised less.")] * (len(block) == 50)

    tifffile.imwrite("b.tif", small[:50])
    monkeypatch.setattr(tile, "denoise_tile", doubtful)
    done = wlpgsr("denoise", "a.tif", "b.tif", "-o", "out", "--sigma", 5, "--workers", 2)
    assert done.stderr == "Warning: b.tif: It was denoised less.\n"


def test_a_bug_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr(tile, "denoise_tile", lambda *_: len(0))
    with pytest.raises(TypeError, match="has no len"):
        wlpgsr("denoise", "a.tif", "-o", "out.tif", "--sigma", 5)


def test_a_folder_run_lists_what_it_passed_over(folder):
    for name in ("notes.txt", "b.xyz", ".hidden"):
        (folder / name).touch()
    (folder / "day2").mkdir()
    for _ in range(2):
        done = wlpgsr("denoise", ".", "-o", "out", "--sigma", 0)
        assert done.exit_code == 0
        assert done.stderr.startswith(f"Warning: Passed over b.xyz, day2{os.sep}, notes.txt. ")


def test_denoising_twice_is_warned_of():
    assert wlpgsr("denoise", "a.tif", "-o", "once", "--sigma", 0).stderr == ""
    done = wlpgsr("denoise", "once", "-o", "twice", "--sigma", 0)
    assert "denoised twice" in done.stderr
    assert str(Path("once/a.tif")) in done.stderr


def test_click_never_expands_arguments(monkeypatch, small):
    """It would on Windows, and take the brackets for a pattern."""
    real = click.Group.main

    def on_windows(self, args, *rest, windows_expand_args=True, **named):
        return real(self, click.utils._expand_args(args) if windows_expand_args else args, **named)

    monkeypatch.setattr(click.Group, "main", on_windows)
    tifffile.imwrite("[a].tif", small[:20])
    wlpgsr("denoise", "[a].tif", "-o", "out.tif", "--sigma", 0)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), small[:20])


@pytest.mark.parametrize(("related", "flags"), [(True, ""), (False, ""), (True, "--across auto")])
def test_across_is_suggested_once_where_it_would_help(monkeypatch, phantom, rng, related, flags):
    frames = rng.normal(phantom.truth[100:196, 100:196] * related, 5, (4, 96, 96)).astype("f4")
    for name in ("m1.tif", "m2.tif"):
        tifffile.imwrite(name, frames, imagej=True, metadata={"axes": "TYX"})
    draws, real = [], sampling.Sample._draw
    monkeypatch.setattr(sampling.Sample, "_draw", lambda *a: draws.append(1) or real(*a))
    done = wlpgsr("denoise", "m?.tif", "-o", "out", "--preset", "fast", *flags.split())
    assert done.stderr.count("--across auto") == (related and not flags)
    assert len(draws) == 2


def test_every_option_has_its_flag():
    flags = {flag for each in main.commands["denoise"].params for flag in each.opts}
    assert {f"--{name.replace('_', '-')}" for name in SPECS} <= flags


def test_a_camera_is_measured_and_used(folder, rng):
    offset = rng.normal(100, 3, (40, 48))
    dark = rng.normal(offset, 2, (30, 40, 48)).astype("u2")
    flat = (rng.normal(offset, 2, dark.shape) + 2 * rng.poisson(200, dark.shape)).astype("u2")
    tifffile.imwrite("dark.tif", dark)
    (folder / "flat").mkdir()
    for number, frame in enumerate(flat):
        tifffile.imwrite(f"flat/{number}.tif", frame)
    arguments = ["camera", "dark.tif", "--flat", "flat", "-o", "camera.npz"]
    camera = Camera.from_frames(dark, [flat])
    assert camera.summary() in wlpgsr(*arguments).stdout
    assert Camera.load("camera.npz") == camera
    assert "--overwrite" in wlpgsr(*arguments).stderr
    assert "2 or more frames" in wlpgsr("camera", "a.tif", "-o", "other.npz").stderr
    crop = flat[0, 4:, 8:]
    tifffile.imwrite("crop.tif", crop)
    arguments = ["denoise", "crop.tif", "-o", "out.tif", "--camera", "camera.npz"]
    assert "(36, 40)" in wlpgsr(*arguments).stderr
    assert wlpgsr(*arguments, "--camera-origin", 4, 8).exit_code == 0
    expected = denoise(crop, camera=camera, camera_origin=(4, 8))
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.filterwarnings("ignore:Doubtful noise estimate")
@pytest.mark.parametrize("kind", ["plain", "padded and smoothed"])
def test_one_ordinary_file_loads_no_heavy_library(phantom, kind):
    image = phantom.noisy
    if kind != "plain":
        image = np.pad(ndimage.gaussian_filter(image[:200, :200], 0.7), 20)
    tifffile.imwrite("a.tif", image)
    denoise(image)  # Compiles, which loads more.
    command = [sys.executable, "-X", "importtime", "-m", "napari_wlpgsr", "denoise", "a.tif"]
    done = subprocess.run([*command, "-o", "b.tif"], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in loaded
    heavy = "dask zarr matplotlib skimage tqdm psutil ome_types h5py napari"
    assert loaded.isdisjoint(heavy.split()), loaded & set(heavy.split())


def test_an_hdf5_dataset_is_named_after_its_file(small):
    for name in ("day [1].h5", "day2.h5"):
        with h5py.File(name, "w") as file:
            file["raw/data"] = file["other"] = small
    assert wlpgsr("denoise", "day [1].h5/raw/data", "-o", "one", "--sigma", 0).exit_code == 0
    assert wlpgsr("denoise", "*.h5/other", "-o", "all", "--sigma", 0).exit_code == 0
    assert sorted(path.as_posix() for path in Path().glob("*/*.tif")) == [
        "all/day [1]_other.ome.tif",
        "all/day2_other.ome.tif",
        "one/day [1]_raw_data.ome.tif",
    ]


def test_the_noise_of_a_file_for_each_frame(folder, rng):
    frames = rng.poisson(40, (3, 64, 64)).astype("u2")
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"f{number}.tif", frame)
    assert "per channel for 3 images" in wlpgsr("noise", "f*.tif").stdout
    wlpgsr("noise", "f*.tif", "--stack", "T", "-o", "model.json")
    assert load_noise("model.json") == estimate_noise(frames, axes="TYX")


def test_the_noise_command_measures_each_image_once(monkeypatch, rng):
    for number, gain in enumerate((1, 1, 1, 4)):
        counts = rng.poisson(np.linspace(10, 200, 128) / gain, (128, 128))
        tifffile.imwrite(f"f{number}.tif", (gain * counts).astype("u2"))
    draws, real = [], sampling.Sample._draw
    monkeypatch.setattr(sampling.Sample, "_draw", lambda *a: draws.append(1) or real(*a))
    (warning,) = wlpgsr("noise", "f*.tif").stderr.splitlines()
    assert "f3.tif" in warning
    assert "does not fit" in warning
    assert len(draws) == 4


def test_defects_are_named_and_repaired_unless_kept(phantom, rng):
    image = phantom.noisy[:256, :256].copy()
    image[tuple(rng.integers(0, 256, (2, 30)))] = 4000
    tifffile.imwrite("a.tif", image)
    assert "hot pixels" in wlpgsr("noise", "a.tif").stdout
    line = wlpgsr("denoise", "a.tif", "-o", "b.tif", "--preset", "fast").stdout
    assert line == f"a.tif -> b.tif (repaired: {estimate_noise(image)[0].defects.summary()})\n"
    line = wlpgsr("denoise", "a.tif", "-o", "c.tif", "--preset", "fast", "--defects", "keep").stdout
    assert line == "a.tif -> c.tif\n"
    assert tifffile.imread("b.tif").max() < 2000 < tifffile.imread("c.tif").max()
