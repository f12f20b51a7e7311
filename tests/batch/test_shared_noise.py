"""One noise model for all the inputs of a batch."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner

from napari_wlpgsr import NoiseWarning, denoise, denoise_file, estimate_noise, load_noise
from napari_wlpgsr.batch import shared_noise
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io.output import stored_records
from tests.batch.experiments import exposure, write_plate
from tests.batch.helpers import stop_after

SHARED = {"preset": "fast", "shared_noise": True, "workers": 1}


def well(name, seed, channels=("DAPI", "GFP"), **settings):
    """The second channel has twice the gain of the first."""
    gain = settings.pop("gain", 2)
    pixels = np.stack(
        [
            exposure(seed + 99 * c, (96, 96), gain * (c + 1), **settings)
            for c in range(len(channels))
        ]
    )
    Path("in").mkdir(exist_ok=True)
    about = {"axes": "CYX", "Channel": {"Name": list(channels)}}
    tifffile.imwrite(f"in/{name}.ome.tif", pixels, metadata=about)
    return pixels


def wlpgsr(*words):
    return CliRunner().invoke(main, words)


def models_in(*paths):
    return {json.dumps(record["noise"]) for path in paths for record in stored_records(path)}


@pytest.fixture
def wells():
    lights = {"a": 3, "b": 10, "c": 30, "d": 90}
    return [well(name, seed, light=lights[name]) for seed, name in enumerate(lights)]


def test_both_commands_give_the_one_model_that_all_are_denoised_with(wells):
    paths = denoise_file("in", "out", **SHARED)
    done = wlpgsr("noise", *(f"in/{name}.ome.tif" for name in "dbca"), "-o", "model.json")
    assert (done.exit_code, done.stderr) == (0, "")
    assert models_in(*paths) == {json.dumps(json.loads(Path("model.json").read_text()))}
    models = load_noise("model.json")
    assert [model.gain for model in models] == pytest.approx([2, 4], rel=0.1)
    for path, pixels in zip(paths, wells, strict=True):
        expected = denoise(pixels, axes="CYX", noise=models, preset="fast")
        np.testing.assert_array_equal(tifffile.imread(path), expected)


def test_one_image_has_its_own_model():
    pixels = well("a", 0)
    assert wlpgsr("noise", "in", "-o", "model.json").exit_code == 0
    assert load_noise("model.json") == estimate_noise(pixels, axes="CYX")
    (path,) = denoise_file("in", "out", **SHARED)
    np.testing.assert_array_equal(tifffile.imread(path), denoise(pixels, axes="CYX", preset="fast"))


@pytest.mark.parametrize("setting", [{"gain": 4}, {"gain": 1}, {"offset": 400}, {"offset": 0}])
def test_an_odd_input_is_named_and_does_not_bend_the_model(wells, setting):
    well("odd", 9, **setting)
    for _ in ("done", "skipped"):
        done = wlpgsr(
            *[
                "denoise",
                "in",
                "-o",
                "out",
                "--shared-noise",
                "--preset",
                "fast",
                "--report",
                "r.json",
            ]
        )
        rows = json.loads(Path("r.json").read_text())["rows"]
        odd = [row for row in rows if "shared noise model" in " ".join(row["warnings"])]
        assert {Path(row["input"]).name for row in odd} == {"odd.ome.tif"}
        assert all(row["doubtful"] for row in odd)
    done = wlpgsr("noise", "in", "-o", "model.json")
    assert all("odd.ome.tif" in line for line in done.stderr.splitlines())
    assert "a different gain or offset" in done.stderr
    for model, gain in zip(load_noise("model.json"), (2, 4), strict=True):
        assert model.sigma_at(100 + 50 * gain) == pytest.approx(gain * 50**0.5, rel=0.05)
    with pytest.warns(NoiseWarning) as told:
        denoise_file("in", "again", **SHARED)
    assert any("does not fit" in str(w.message) and "odd.ome" in str(w.message) for w in told)
    assert "does not fit" in wlpgsr("assess", "in", "--shared-noise", "--preset", "fast").stdout


def test_empty_wells_do_not_outvote_the_few_with_cells():
    for number in range(6):
        tifffile.imwrite(
            f"empty{number}.tif",
            100 + 2 * np.random.default_rng(number).poisson(4, (96, 96)).astype("u2"),
        )
    tifffile.imwrite("cells.tif", exposure(0, (128, 128), light=40))
    done = wlpgsr("noise", "*.tif", "-o", "model.json")
    assert done.stderr == ""
    assert load_noise("model.json")[0].sigma_at(220) == pytest.approx(2 * 60**0.5, rel=0.1)


@pytest.mark.parametrize("format", ["ome-tiff", "ome-zarr"])
def test_a_resumed_batch_keeps_its_model_when_inputs_are_added(wells, monkeypatch, format):
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "out", format=format, progress=stop_after(0.3), **SHARED)
    well("e", 7)
    monkeypatch.setattr(shared_noise, "measure_group", None)
    assert len(models_in(*denoise_file("in", "out", format=format, **SHARED))) == 1


def test_a_plate_resumes_with_its_model_and_names_an_odd_field(monkeypatch):
    write_plate("in.zarr", shape=(96, 96))
    zarr.open("in.zarr/D/11/0/0", mode="r+")[:] = exposure(5, (96, 96), gain=5)
    options = SHARED | {"scenes": "together"}
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in.zarr", "out.zarr", progress=stop_after(0.3), **options)
    monkeypatch.setattr(shared_noise, "measure_group", None)
    with pytest.warns(NoiseWarning) as told:
        paths = denoise_file("in.zarr", "out.zarr", **options)
    assert any("does not fit" in str(w.message) and "D/11/0" in str(w.message) for w in told)
    assert len(models_in(*paths)) == 1


def test_an_interrupted_overwrite_never_mixes_two_models(wells):
    before = models_in(*denoise_file("in", "out", **SHARED))
    well("e", 7)
    denoise_file("in", "out", **SHARED)
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "out", overwrite=True, progress=stop_after(0.3), **SHARED)
    after = models_in(*denoise_file("in", "out", overwrite=True, **SHARED))
    assert len(after) == 1
    assert after != before


def test_the_sample_is_bounded(monkeypatch):
    for number in range(40):
        well(f"{number:02}", number, channels=["GFP"])
    real, drawn = shared_noise.draw_sample, []
    monkeypatch.setattr(shared_noise, "draw_sample", lambda *a: drawn.append(1) or real(*a))
    assert "40 images, estimated from 16" in wlpgsr("noise", "in").stdout
    assert len(drawn) == 16


def test_other_channels_and_bad_files_are_named(wells):
    well("swapped", 5, channels=("GFP", "DAPI"))
    well("single", 6, channels=["GFP"])
    Path("in/bad.tif").write_text("text")
    done = wlpgsr(*["denoise", "in", "-o", "out", "--shared-noise", "--preset", "fast"])
    assert (done.exit_code, len(list(Path("out").iterdir()))) == (1, 6)
    assert "swapped.ome.tif are not named DAPI, GFP" in done.stderr
    assert "single.ome.tif differ from those of" in done.stderr
    done = wlpgsr("noise", "in")
    assert (done.exit_code, done.stdout.count("Channel ")) == (1, 2)
    assert wlpgsr(*["denoise", "in", "-o", "x", "--shared-noise", "--sigma", "3"]).exit_code == 2
