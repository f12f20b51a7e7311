from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from napari_wlpgsr import assess
from napari_wlpgsr.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, ["assess", "--preset", "fast", *arguments])


def test_every_scene_and_channel_is_assessed_also_after_a_bad_file(small):
    channels = np.stack([small, small[::-1] * 2])
    known = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    with tifffile.TiffWriter("b.ome.tif") as tiff:
        tiff.write(channels, metadata=known | {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1})
        tiff.write(small[:64], metadata={"Name": "edge"})
    Path("a.tif").write_text("no image")
    done = run("*.tif", "b.ome.tif")
    first, second = assess(channels, axes="CYX", preset="fast", pixel_size=(0.1, "µm"))
    assert done.exit_code == 1
    assert done.stderr.startswith("Error: a.tif is not a TIFF")
    assert f"  DAPI: {first.summary()}\n  GFP: {second.summary()}\n" in done.stdout
    assert done.stdout.count("b.ome.tif, scene 1 (edge)\n  Noise") == 1


def test_it_takes_the_options_and_a_stack(small):
    frames = np.stack([small[t : t + 64, :64] for t in range(3)])
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"t{number}.tif", frame)
    done = run(".", "--stack", "T", "--across", "T", "--sigma", "4", "--strength", "0.8")
    (expected,) = assess(frames, axes="TYX", preset="fast", across="T", noise=4, strength=0.8)
    assert done.exit_code == 0
    assert done.stdout.startswith(f"t0.tif\n  {expected.summary()}\n")


def test_a_doubt_about_the_noise_is_told_once(small):
    tifffile.imwrite("a.tif", small[:12, :12])
    assert run("a.tif").output.count("too small to measure") == 1


@pytest.mark.parametrize("flags", [["--sigma=1", "--noise=m.json"], ["--stack=C"], ["--axes=TT"]])
def test_a_wrong_flag_is_refused(flags):
    assert run("a.tif", *flags).exit_code == 2


def test_a_result_is_no_image_to_assess(small):
    tifffile.imwrite("raw.tif", small)
    CliRunner().invoke(main, ["denoise", "raw.tif", "-o", "out.tif", "--preset", "fast"])
    raw, result = (CliRunner().invoke(main, ["assess", name]) for name in ("raw.tif", "out.tif"))
    assert "Assess the raw image" in result.output
    assert "Assess the raw image" not in raw.output
