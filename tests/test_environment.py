"""Threads, processes, and machines on which nothing may be written."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import napari_wlpgsr
from napari_wlpgsr import PaperSettings, denoise

PRINT_A_RESULT = """
import numpy, napari_wlpgsr
image = numpy.random.default_rng(0).poisson(30, (48, 48))
print(napari_wlpgsr.__file__, napari_wlpgsr.denoise(image, noise=5).std(), sep="\\n")
"""
TINY_KERNEL = """
import sys
from napari_wlpgsr.compute.jit import entry_point
@entry_point
def doubled(number):
    return 2 * number
print(doubled(21), "numba.np.linalg" in sys.modules)
"""


@pytest.mark.parametrize("preset", ["fast", PaperSettings(iterations=2, search_radius=8)], ids=str)
def test_several_threads_at_once(small, preset):
    images = [small[i : i + 40, :40] for i in range(6)]
    work = partial(denoise, preset=preset, noise=7)
    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_array_equal(list(pool.map(work, images)), list(map(work, images)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", [m for m in multiprocessing.get_all_start_methods() if m != "forkserver"]
)
def test_child_processes(small, method):
    expected = denoise(small, preset="fast")
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        result = pool.submit(denoise, small, preset="fast").result(timeout=300)
    np.testing.assert_array_equal(result, expected)


def start(environment):
    command = [sys.executable, "-W", "error::UserWarning", "-c", PRINT_A_RESULT]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def spread_of(process):
    home, spread = process.communicate()[0].splitlines()
    assert float(spread) == denoise(np.random.default_rng(0).poisson(30, (48, 48)), noise=5).std()
    return Path(home)


def test_two_processes_compile_into_one_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    for process in [start(environment), start(environment)]:
        spread_of(process)
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    spread_of(start(environment))
    assert cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} != {}


def test_with_no_folder_to_write_in(tmp_path):
    """Files stand where the folders would go, which stops root too."""
    package = tmp_path / "napari_wlpgsr"
    source = Path(napari_wlpgsr.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    home = spread_of(start({**os.environ, **homes, "PYTHONPATH": str(tmp_path)}))
    assert home.parent == package
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_full_or_damaged_cache_costs_only_time(tmp_path):
    """The script prints its result, and whether it had to load numba's compiler."""
    resource = pytest.importorskip("resource")
    (tmp_path / "tiny.py").write_text(TINY_KERNEL)

    def run(**options):
        done = subprocess.run(
            [sys.executable, "-B", "tiny.py"],  # The limit would cut bytecode files short.
            cwd=tmp_path,
            env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
            **options,
        )
        return done.stdout.split()

    compiled, loaded = ["42", "True"], ["42", "False"]
    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))) == compiled
    assert run() == compiled
    for file in tmp_path.rglob("*.nb?"):
        os.truncate(file, 20)
    assert [run(), run()] == [compiled, loaded]


def test_a_cached_kernel_is_never_taken_for_that_of_another_cpu_or_signature(tmp_path):
    """However two first runs overlap, the worst outcome is one's code under the other's name."""
    (tmp_path / "tiny.py").write_text(TINY_KERNEL.replace("(21)", "(eval(sys.argv[1]))"))

    def run(number, cache, **variables):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / cache), **variables}
        command = [sys.executable, "tiny.py", number]
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return printed.split(), next((tmp_path / cache).rglob("*.nbc"))

    compiled, own = run("21", "shared")
    _, for_floats = run("0.5", "floats")
    _, for_older_cpu = run("21", "older", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len({own.name, for_floats.name, for_older_cpu.name}) == 3
    for foreign in (for_floats, for_older_cpu):
        shutil.copy(foreign, own)
        assert run("21", "shared")[0] == compiled == ["42", "True"]
    assert run("21", "shared")[0] == ["42", "False"]
