"""Outputs of one revision of the algorithm, met by the next."""

import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from napari_wlpgsr import NoiseModel, PaperSettings, denoise, denoise_file, load_noise
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline import plan, provenance, tile
from tests.batch.helpers import CHUNKS, QUICK, SAMPLES, images, stop_after, tree


@pytest.fixture
def next_revision(set_revision, monkeypatch):
    """Starts at revision 2. Calling it moves to 3, whose results are one higher."""
    set_revision(2)

    def move_on():
        real = tile.denoise_tile
        monkeypatch.setattr(tile, "denoise_tile", lambda *arguments: (real(*arguments)[0] + 1, []))
        set_revision(3)

    return move_on


# What release 0.2.0 stored for these options.
@pytest.mark.parametrize(
    ("options", "digest"),
    [
        ({}, "5dc0b994a298064e"),
        ({"noise": 5, "across": "T", "dtype": "same"}, "bebd43154d3cee64"),
        ({"noise": NoiseModel.poisson_gaussian(2, 100, 3), "preset": "best"}, "de506222b2522184"),
        ({"noise": load_noise(SAMPLES / "noise-v1.json")[0]}, "d554831f539c11f6"),
        ({"noise": 5, "preset": PaperSettings(p=0.9, prefilter="gsr")}, "c1ca2e53ab21f5f3"),
    ],
)
def test_digests_stay_the_same_from_release_to_release(monkeypatch, options, digest):
    tifffile.imwrite("in.tif", np.ones((2, 9, 9), "u1"), imagej=True, metadata={"axes": "TYX"})
    monkeypatch.setattr(Source, "fingerprint", "sample")
    with warnings.catch_warnings(action="ignore"):
        (path,) = denoise_file("in.tif", "out.tif", strength=0, **options)
    assert stored_record(path)["request"].startswith(digest)


def test_an_output_stays_finished_when_its_inputs_axes_are_read_better(monkeypatch, computed):
    tifffile.imwrite("in.tif", np.ones((2, 9, 9), "u1"), imagej=True, metadata={"axes": "TYX"})
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(provenance, "RECORD_VERSION", 2)
        denoise_file("in.tif", "out.tif", axes="QYX", **QUICK)
    computed.clear()
    with pytest.warns(UserWarning, match="made with the axes QYX.*now read as TYX"):
        denoise_file("in.tif", "out.tif", **QUICK)
    assert computed == []


def test_a_new_option_counts_only_when_it_is_used(computed):
    images("a.tif")
    denoise_file("a.tif", "out.tif", **QUICK)
    denoise_file("a.tif", "out.tif", defects="remove", camera=None, **QUICK)
    assert len(computed) == 1
    with pytest.raises(FileExistsError, match="--overwrite"):
        denoise_file("a.tif", "out.tif", defects="keep", **QUICK)


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.zarr", "out.mrc"])
def test_a_finished_result_stays_and_gets_its_own_residual(movie, next_revision, target):
    expected = denoise(movie[:2], axes="TYX", **QUICK)
    tifffile.imwrite("in.tif", movie[:2], imagej=True, metadata={"axes": "TYX"})
    denoise_file("in.tif", target, **QUICK)
    next_revision()
    paths = denoise_file("in.tif", target, residual=True, **QUICK)
    for path, values in zip(paths, (expected, movie[:2] - expected), strict=True):
        with Source(path) as source:
            np.testing.assert_array_equal(source.scenes[0].data[(slice(None),) * 3], values)
        assert stored_record(path)["revision"] == 2


def test_a_residual_never_outlives_its_result(next_revision):
    images("a.tif")
    denoise_file("a.tif", "out.tif", residual=True, **QUICK)
    Path("out.tif").unlink()
    next_revision()
    result, residual = map(
        tifffile.imread, denoise_file("a.tif", "out.tif", residual=True, **QUICK)
    )
    np.testing.assert_array_equal(result, denoise(tifffile.imread("a.tif"), **QUICK))
    np.testing.assert_array_equal(residual, tifffile.imread("a.tif") - result)


def test_a_half_done_zarr_of_version_1_is_recomputed_whole(monkeypatch, next_revision):
    frames = np.random.RandomState(0).randint(0, 20, (2, 16, 20)).astype(np.uint8)
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    monkeypatch.setattr(Source, "fingerprint", "sample")
    shutil.copytree(SAMPLES / "resume-v1", ".out.ome.zarr.partial")
    next_revision()
    with pytest.warns(UserWarning, match="earlier revision.*recomputed"):
        denoise_file("in.tif", "out.ome.zarr", **QUICK)
    expected = denoise(frames, axes="TYX", **QUICK)
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"], expected)


def test_a_later_revisions_work_is_left_alone(movie, set_revision):
    set_revision(3)
    with pytest.raises(KeyboardInterrupt):
        denoise_file("movie.tif", "out.ome.zarr", progress=stop_after(0.2), **QUICK)
    kept = tree(CHUNKS)
    set_revision(2)
    with pytest.raises(FileExistsError, match="newer release"):
        denoise_file("movie.tif", "out.ome.zarr", **QUICK)
    assert tree(CHUNKS) == kept != []


def test_an_interrupted_overwrite_goes_on_to_replace_the_earlier_revision(next_revision):
    images("in/a.tif", "in/b.tif", "in/c.tif")
    paths = denoise_file("in", "out", **QUICK)
    next_revision()
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "out", overwrite=True, workers=1, progress=stop_after(0.4), **QUICK)
    assert [stored_record(path)["revision"] for path in paths] == [3, 2, 2]
    os.utime(paths[0], (0, 0))
    denoise_file("in", "out", overwrite=True, **QUICK)
    assert [stored_record(path)["revision"] for path in paths] == [3, 3, 3]
    assert paths[0].stat().st_mtime == 0


@pytest.mark.filterwarnings("ignore:Little was removed")
def test_a_resumed_run_keeps_its_models_and_its_choice_of_across(movie, monkeypatch):
    options = {"preset": "fast", "across": "auto"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(plan, "chosen_across", lambda sample: None)
        patch.setattr(plan, "estimate_models", lambda *_: ([NoiseModel.gaussian(3)], []))
        denoise_file("movie.tif", "out.ome.zarr", progress=stop_after(0.3), **options)
    denoise_file("movie.tif", "out.ome.zarr", **options)
    expected = denoise(movie, axes="TYX", preset="fast", noise=3)
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"], expected)
