"""Diagnostics are values inside the package, and warnings outside it."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_wlpgsr import NoiseWarning, denoise, denoise_file
from napari_wlpgsr.batch.report import Listener
from napari_wlpgsr.batch.runner import run_batch


@pytest.fixture
def files(tmp_path, monkeypatch, rng):
    """Channel 1 of each is a mask, in which no noise can be measured."""
    monkeypatch.chdir(tmp_path)
    mask = np.kron([[0, 1], [1, 0]], np.ones((32, 32)))
    for name in ("a.tif", "b.tif"):
        image = np.array([rng.poisson(30, mask.shape), mask], np.uint16)
        tifffile.imwrite(name, image, imagej=True, metadata={"axes": "CYX"})
    return [Path("a.tif"), Path("b.tif")]


def test_a_diagnostic_knows_its_file_and_channel_and_raises_no_warning(files):
    told = []
    listener = Listener(lambda report: None, lambda *diagnostics: told.extend(diagnostics))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run_batch(files, "out", listener, preset="fast")
    assert sorted((found.file.name, found.channel, found.category) for found in told) == [
        ("a.tif", 1, NoiseWarning),
        ("b.tif", 1, NoiseWarning),
    ]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.zarr"])
def test_one_file_warns_as_its_array_does(files, name):
    with pytest.warns(NoiseWarning):
        denoise_file(files[0], "a.ome.zarr", strength=0)
    with pytest.warns(NoiseWarning) as of_array:
        denoise(tifffile.imread(files[0]), axes="CYX", preset="fast")
    with pytest.warns(NoiseWarning) as of_file:
        denoise_file(name, "out.tif", preset="fast")
    told = [(str(w.message), w.filename) for w in of_file if w.category is NoiseWarning]
    assert told == [(str(of_array[0].message), __file__)]


def test_among_several_files_a_warning_ends_with_its_own(files):
    with pytest.warns(NoiseWarning, match="^Doubtful noise estimate in channel 1") as raised:
        denoise_file(files, "out", preset="fast")
    assert sorted(str(w.message)[-6:] for w in raised) == ["a.tif)", "b.tif)"]
