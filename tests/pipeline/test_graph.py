import threading
import time

import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

from benchmarks.data import psnr
from napari_wlpgsr import denoise, estimate_noise
from napari_wlpgsr.methods.tuned import multiscale
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline import graph, running, tile, tiles
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.recording import window
from tests.naive import rms


class Counting:
    """A huge stack that notes how many pixels are read."""

    shape, dtype, ndim = (200, 4000, 4000), np.dtype("float32"), 3

    def __init__(self):
        self.reads = []

    def __getitem__(self, where):
        shape = [len(range(*part.indices(n))) for part, n in zip(where, self.shape, strict=True)]
        self.reads.append(np.prod(shape))
        return np.random.default_rng([part.start or 0 for part in where]).standard_normal(
            shape, np.float32
        )


@pytest.fixture
def wide(phantom):
    """Two planes of two tiles each."""
    return np.stack(
        [np.tile(phantom.noisy[start : start + 70], 2)[:, :700] for start in (100, 300)]
    )


@pytest.mark.parametrize("across", [None, "Z"])
def test_results_do_not_depend_on_workers_chunks_or_container(tmp_path, wide, across):
    options = {"axes": "ZYX", "preset": "fast", "across": across}
    expected = denoise(wide, workers=1, **options)
    np.save(tmp_path / "wide.npy", wide)
    for image in (
        wide,
        zarr.array(wide, chunks=(1, 33, 50)),
        np.load(tmp_path / "wide.npy", mmap_mode="r"),
    ):
        result = denoise(image, workers=3, **options)
        assert type(result) is np.ndarray
        np.testing.assert_array_equal(result, expected)
    for chunks in (-1, (1, 17, 90)):
        lazy = denoise(da.from_array(wide, chunks=chunks), **options)
        assert isinstance(lazy, da.Array)
        np.testing.assert_array_equal(lazy.compute(), expected)


def test_the_graph_runs_on_a_cluster(wide):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster):
        result = denoise(da.from_array(wide), preset="fast").compute()
    np.testing.assert_array_equal(result, denoise(wide, preset="fast"))


def test_different_settings_are_different_graphs(small):
    image = da.from_array(small)
    weak, strong = da.compute(*(denoise(image, strength=s, preset="fast") for s in (0.5, 1)))
    assert rms(weak - small) < 0.8 * rms(strong - small)


def test_tiles_leave_no_seam(monkeypatch, phantom):
    whole = denoise(phantom.noisy)
    monkeypatch.setattr(tiles, "TILE_SIDE", 256)
    tiled = denoise(phantom.noisy)
    assert not np.array_equal(tiled, whole)
    assert psnr(tiled, phantom.truth) == pytest.approx(psnr(whole, phantom.truth), abs=0.1)
    for image in (tiled - phantom.truth, (tiled - phantom.truth).T):
        steps = np.sqrt(np.mean(np.diff(image, axis=0) ** 2, axis=1))
        assert steps[255] < 1.3 * steps[245:265].mean()


def test_the_sample_is_bounded_and_deterministic():
    source = Counting()
    assert estimate_noise(source, axes="TYX") == estimate_noise(Counting(), axes="TYX")
    # The noise's windows, and 32 parts of 640 x 640 at most in which defects are looked for.
    assert sum(source.reads) < 4e6 + 32 * 640**2


def test_a_lazy_result_reads_only_what_is_asked_for():
    source = Counting()
    image = da.from_array(
        source, chunks=(1, 1000, 1000), name=False, meta=np.empty((0, 0, 0), "f4")
    )
    lazy = denoise(image[:20], axes="TYX", noise=1.0, preset="fast")
    assert source.reads == []
    assert lazy[7, :100, :100].compute().std() < 0.2
    assert sum(source.reads) <= 4e6


def test_one_plane_of_a_recording_reads_only_its_window_and_the_one_before(monkeypatch):
    monkeypatch.setattr(
        window, "LONG_TILING", window.LONG_TILING._replace(planes=(20, 20), overlap=6)
    )
    source = Counting()
    image = da.from_array(source, chunks=(1, 40, 40), name=False, meta=np.empty((0, 0, 0), "f4"))
    lazy = denoise(image[:, :40, :40], axes="TYX", across="T", noise=1.0, preset="fast")
    assert lazy[100].compute().std() < 0.2
    assert len(source.reads) == 2 * 20 + 6


def test_a_masked_dask_array_keeps_its_mask(wide):
    image = np.ma.masked_greater(wide, 170)
    result = denoise(da.from_array(image, (1, 50, 300), asarray=False), preset="fast").compute()
    np.testing.assert_array_equal(result.mask, image.mask)
    np.testing.assert_array_equal(result.data, denoise(image, preset="fast").data)


def test_a_huge_graph_lists_no_tasks_until_it_is_computed(monkeypatch):
    image = da.zeros((100_000, 2048, 2048), dtype="u2", chunks=(1, -1, -1))
    monkeypatch.delattr(graph, "Task")
    lazy = denoise(image, axes="TYX", noise=1.0)
    assert len(lazy.dask.layers[lazy.name]) == lazy.npartitions == 1_600_000


def test_a_lazy_result_has_regular_chunks_as_zarr_needs(tmp_path, rng):
    image = rng.normal(0, 1, (20, 1201))
    lazy = denoise(da.from_array(image), noise=1, preset="fast")
    assert lazy.chunks == ((20,), (401, 401, 399))
    lazy.to_zarr(tmp_path / "out.zarr")
    np.testing.assert_array_equal(zarr.open(tmp_path / "out.zarr")[:], lazy)


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_coordinates(small, lazy):
    values = np.dstack([small, 3 * small])
    image = xr.DataArray(
        values, dims=("y", "x", "channel"), coords={"channel": ["a", "b"]}, attrs={"lens": 60}
    )
    result = denoise(image.chunk() if lazy else image, preset="fast")
    assert isinstance(result.data, da.Array) == lazy
    xr.testing.assert_identical(result, image.copy(data=denoise(values, axes="YXC", preset="fast")))


def test_progress_rises_to_its_total_in_the_calling_thread(wide):
    calls = []
    denoise(
        wide, preset="fast", progress=lambda *counts: calls.append((*counts, threading.get_ident()))
    )
    done, totals, threads = map(list, zip(*calls, strict=True))
    assert done == sorted(done)
    assert len(set(done)) > 8
    assert set(totals) == {done[-1]}
    assert set(threads) == {threading.get_ident()}


def test_a_progress_bar_is_drawn(small, capsys):
    denoise(small, preset="fast", progress=True)
    assert "100%" in capsys.readouterr().err


def test_raising_in_progress_stops_the_work(monkeypatch, small):
    passes = []
    real = multiscale.find_groups
    monkeypatch.setattr(
        multiscale, "find_groups", lambda *a, **k: passes.append(1) or real(*a, **k)
    )

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        denoise(np.stack([small] * 200), noise=5, progress=stop)
    for thread in set(threading.enumerate()) - before:
        thread.join(2)
    settled = len(passes)
    time.sleep(0.5)
    assert len(passes) == settled < 200


def test_no_more_large_tiles_run_at_once_than_memory_holds(monkeypatch):
    monkeypatch.setattr(running, "default_threads", lambda: 64)
    memory = psutil.virtual_memory()._replace(available=4e9)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    movie = np.broadcast_to(np.uint8(0), (960, 512, 512))
    plans = (
        make_plan(*open_array(movie, "TYX"), Options(noise=1, across=across))
        for across in ("T", None)
    )
    assert list(map(running._threads_that_fit, plans)) == [4, 64]


def test_few_overlaps_wait_however_wide_a_recording_is(monkeypatch):
    monkeypatch.setattr(
        window, "LONG_TILING", window.LONG_TILING._replace(planes=(50, 50), longest_side=8)
    )
    monkeypatch.setattr(running, "_WAITING_VALUES", 4 * 32 * 8 * 8)
    started = []

    def note(block, index, *_):
        started.append(index[0])
        return block.astype(np.float32), []

    monkeypatch.setattr(tile, "denoise_tile", note)
    denoise(np.zeros((100, 48, 48), np.float32), axes="TYX", across="T", noise=1, workers=1)
    assert len(started) == 2 * 36
    assert np.cumsum(np.where(started, -1, 1)).max() <= 4
