"""Whatever state a dask client is in, a run ends with a result or with a clear error."""

import asyncio
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.pipeline import cluster
from tests.batch.helpers import QUICK

pytestmark = pytest.mark.filterwarnings("ignore:.*has no workers")

LOCAL = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}


@pytest.fixture(autouse=True)
def impatient(monkeypatch, movie):
    monkeypatch.setattr(cluster, "_WATCH_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
        yield


def assert_denoised(movie):
    np.testing.assert_array_equal(tifffile.imread("out.tif"), denoise(movie, axes="TYX", **QUICK))


def run(**options):
    return denoise_file("movie.tif", "out.tif", **options, **QUICK)


def test_an_asynchronous_client_is_passed_over_in_its_own_loop_and_used_from_a_thread(movie):
    async def main():
        async with Client(asynchronous=True, n_workers=1, **LOCAL) as client:
            with pytest.raises(ConnectionError, match="No dask scheduler answers"):
                run(scheduler=client.scheduler.address)
            with pytest.warns(UserWarning, match="asynchronous"):
                run()
            assert_denoised(movie)
            assert client.cluster.scheduler.n_tasks == 0
            await asyncio.to_thread(run, overwrite=True)
            assert client.cluster.scheduler.n_tasks > 0

    asyncio.run(main())
    assert_denoised(movie)


def test_a_closed_client_is_passed_over(movie):
    Client(n_workers=1, **LOCAL).close()
    run()
    assert_denoised(movie)


@pytest.mark.parametrize("what", ["client", "scheduler"])
def test_closing_during_the_run(what):
    with LocalCluster(n_workers=0, **LOCAL) as local, Client(local) as client:
        close = client.close if what == "client" else lambda: local.sync(local.scheduler.close)
        closing = threading.Timer(1, close)
        closing.start()
        with pytest.raises(ConnectionError, match="was closed, or does not answer"):
            run()
        closing.join()
    assert not Path("out.tif").exists()


def test_a_scheduler_that_hangs(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.3)
    with Client(n_workers=1, **LOCAL) as client:
        client.cluster.scheduler.handlers["ncores"] = lambda workers: asyncio.sleep(3)
        with pytest.raises(ConnectionError, match="does not answer"):
            run()


def test_a_cluster_that_asks_for_no_worker(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 2)
    with Client(n_workers=0, **LOCAL), pytest.raises(ConnectionError, match="has no workers"):
        run()


def test_an_adaptive_cluster_is_waited_for(movie):
    with Client(n_workers=0, **LOCAL) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
        run()
    assert_denoised(movie)


def test_dasks_own_limit_on_waiting_for_workers_holds():
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "200ms"}),
        LocalCluster(n_workers=0, **LOCAL) as local,
        pytest.raises(ConnectionError, match="has no workers"),
    ):
        run(scheduler=local.scheduler_address)
