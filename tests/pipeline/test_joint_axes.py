"""Volumes in time, and bands, through every way of running."""

import csv
import time
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster

from benchmarks.volume_scenes import exposed, flowing, spectral
from napari_wlpgsr import denoise, denoise_file, estimate_uncertainty, methods_text
from napari_wlpgsr.pipeline import tile, tiles
from napari_wlpgsr.pipeline.recording import window
from tests.batch.helpers import stop_after


class Case(NamedTuple):
    noisy: np.ndarray
    truth: np.ndarray
    options: dict


@pytest.fixture(params=["TZ", "L"])
def case(request, rng, monkeypatch, tmp_path):
    """It has several tiles along every axis that can be cut."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tiles, "TILE_SIDE", 40)
    smaller = window._VOLUMES_TILING._replace(planes=(8, 8), overlap=4, slices=4, slice_halo=1)
    monkeypatch.setattr(window, "_VOLUMES_TILING", smaller)
    across = request.param
    light = flowing(rng, (16, 8, 20, 44), 0.05) if across == "TZ" else spectral(rng, 8, (80, 80), 2)
    options = {"axes": f"{across}YX", "across": across, "preset": "fast"}
    return Case(*exposed(rng, light, 20), options)


def test_any_workers_chunks_or_cluster_give_the_same_bits(case):
    expected = denoise(case.noisy, workers=1, **case.options)
    assert np.std(expected - case.truth) < np.std(case.noisy - case.truth) / 3
    lazy = denoise(da.from_array(case.noisy, chunks=7), **case.options)
    local = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=3, **local) as cluster, Client(cluster):
        np.testing.assert_array_equal(lazy.compute(), expected)


def test_a_file_resumes_and_is_reported(case, monkeypatch):
    tifffile.imwrite("in.tif", case.noisy, photometric="minisblack")
    options, computed, real = case.options | {"workers": 1}, [], tile.denoise_tile
    monkeypatch.setattr(tile, "denoise_tile", lambda *a: computed.append(a[1]) or real(*a))
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in.tif", "out.ome.zarr", progress=stop_after(0.7), **options)
    computed.clear()
    (path,) = denoise_file("in.tif", "out.ome.zarr", report="report.csv", **options)
    again = len(computed)
    np.testing.assert_array_equal(zarr.open(path)["0"], denoise(case.noisy, **options))
    assert again < len(computed) - again
    with Path("report.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["across"] for row in rows] == [options["across"]] * (
        8 if "L" in options["axes"] else 1
    )
    assert "were denoised jointly" in methods_text(path)


def test_the_uncertainty_is_of_the_size_of_the_error(case):
    error = denoise(case.noisy, **case.options) - case.truth
    stated = estimate_uncertainty(case.noisy, **case.options)
    assert 0.5 < np.mean(stated**2) / np.mean(error**2) < 2


def test_cancelling_stops_within_a_tile(case, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 576)
    finished, real = [], tile.denoise_tile
    monkeypatch.setattr(tile, "denoise_tile", lambda *a: (real(*a), finished.append(a[1]))[0])
    with pytest.raises(KeyboardInterrupt):
        denoise(
            np.tile(case.noisy, (3, 3)), noise=2, progress=stop_after(0), workers=1, **case.options
        )
    time.sleep(0.5)
    assert finished == []
