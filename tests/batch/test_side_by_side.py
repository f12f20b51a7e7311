"""Small files share the workers, and so do the tasks of a cluster."""

import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

from napari_wlpgsr import NoiseWarning, denoise, denoise_file
from napari_wlpgsr.batch.report import Listener
from napari_wlpgsr.batch.runner import run_batch
from napari_wlpgsr.batch.scheduling import thread_shares
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline import cluster, tile
from tests.batch.helpers import QUICK, images, tree


def test_files_run_at_once_and_are_reported_in_order_in_the_calling_thread(monkeypatch):
    """The first file cannot finish until the last has."""
    images("in/b.tif", "in/d.tif")
    tifffile.imwrite("in/a.tif", np.ones((9, 9), np.uint8))
    Path("in/c.tif").write_text("no image")
    real, reports, threads = tile.denoise_tile, [], set()

    def slow_at_first(block, *arguments):
        deadline = time.monotonic() + 60
        while block.shape == (9, 9) and not Path("out/d.tif").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return real(block, *arguments)

    def progress(done, total):
        threads.add(threading.current_thread())

    monkeypatch.setattr(tile, "denoise_tile", slow_at_first)
    run_batch(
        [Path("in")], "out", Listener(reports.append, print), workers=2, progress=progress, **QUICK
    )
    assert [each.source.stem for each in reports] == list("abcd")
    assert [each.error is None for each in reports] == [True, True, False, True]
    assert threads == {threading.current_thread()}


def test_the_scenes_of_one_file_run_at_once(monkeypatch):
    with tifffile.TiffWriter("in.ome.tif") as tiff:
        for side in (9, 10):
            tiff.write(np.ones((side, side), np.uint8))
    real, both = tile.denoise_tile, threading.Barrier(2, timeout=60)
    monkeypatch.setattr(tile, "denoise_tile", lambda *a: (both.wait(), real(*a))[1])
    paths = denoise_file("in.ome.tif", "out", workers=2, **QUICK)
    assert [tifffile.imread(path).shape for path in paths] == [(9, 9), (10, 10)]


def test_threads_go_where_the_pixels_are():
    assert thread_shares([512**2] * 20 + [10**9], 8) == [1] * 20 + [8]
    assert thread_shares([3 * 10**6, 10**6], 8) == [6, 3]
    assert thread_shares([10**6] * 3, 2) == [1, 1, 2]


def test_a_bug_of_ours_is_not_taken_for_a_bad_file(monkeypatch):
    images("in/a.tif", "in/b.tif")
    monkeypatch.setattr(tile, "denoise_tile", lambda *_: int("a bug"))
    with pytest.raises(ValueError, match=r"^invalid literal"):
        denoise_file("in", "out", workers=2, **QUICK)
    assert tree("out") == []


@pytest.fixture
def client():
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    options["protocol"] = "tcp"
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as local, Client(local) as made:
        yield made


@pytest.mark.parametrize("names_the_scheduler", [False, True])
def test_each_task_of_a_cluster_may_denoise_a_file(client, names_the_scheduler):
    images("a.tif", "b.tif", "c.tif")
    options = QUICK | {"scheduler": client.scheduler.address if names_the_scheduler else None}
    for future in client.map(denoise_file, ["a.tif", "b.tif", "c.tif"], target="out", **options):
        (path,) = future.result(timeout=60)
        expected = denoise(tifffile.imread(path.name), **QUICK)
        np.testing.assert_array_equal(tifffile.imread(path), expected)


def test_a_stack_waits_aloud_for_a_new_worker(client, movie, monkeypatch):
    monkeypatch.setattr(cluster, "_WATCH_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_SHARED_BYTES", 0)
    for number, frame in enumerate(movie):
        tifffile.imwrite(f"frame{number}.tif", frame)
    steps = ["remove", "add"]

    def progress(done, total):
        if done and steps[:1] == ["remove"]:
            client.cluster.scale(0)
            steps.pop(0)
        elif steps == ["add"] and any("lost its last worker" in str(w.message) for w in caught):
            client.cluster.scale(1)
            steps.pop(0)

    with warnings.catch_warnings(record=True, action="always") as caught:
        denoise_file("frame*.tif", "out.tif", stack="T", progress=progress, **QUICK)
    assert steps == []
    np.testing.assert_array_equal(tifffile.imread("out.tif"), denoise(movie, axes="TYX", **QUICK))


@pytest.mark.usefixtures("client", "movie")
def test_a_doubt_of_many_tiles_comes_back_once(monkeypatch):
    real, doubt = tile.denoise_tile, Diagnostic("Denoised less.", NoiseWarning)
    monkeypatch.setattr(tile, "denoise_tile", lambda *a: (real(*a)[0], [doubt]))
    with pytest.warns(NoiseWarning) as caught:
        denoise_file("movie.tif", "out.tif", noise=1, strength=0)
    assert [str(w.message) for w in caught if w.category is NoiseWarning] == ["Denoised less."]
