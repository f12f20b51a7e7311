from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from napari_wlpgsr import denoise
from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.pipeline import estimation, stages


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


@pytest.fixture
def own_threads():
    if min(blas_threads(), default=1) == 1:
        pytest.skip("BLAS has one thread here anyway")
    return blas_threads()


def test_the_limit_is_lifted_by_another_thread_than_the_one_that_set_it(own_threads):
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert min(other.submit(blas_threads).result()) == 1
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == own_threads


def test_blas_has_one_thread_during_a_run_and_its_own_after(rng, monkeypatch, own_threads):
    seen = {}

    def watch(module, name):
        real = getattr(module, name)

        def watched(*arguments, **keywords):
            seen[name] = min(blas_threads())
            return real(*arguments, **keywords)

        monkeypatch.setattr(module, name, watched)

    watch(estimation, "measure_noise")
    watch(stages, "check_removed")
    denoise(rng.poisson(np.full((64, 64), 20)), preset="fast")
    assert set(blas_threads()) == set(own_threads)
    assert seen == {"measure_noise": 1, "check_removed": 1}
