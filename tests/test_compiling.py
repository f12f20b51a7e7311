"""The kernels' compiler, and the child process that shares a first run's compiling.

`python -m tests.test_compiling` writes the list of the kernels that the child takes.
"""

import os
import subprocess
import sys

import numpy as np
import psutil
import pytest

from napari_wlpgsr import denoise
from napari_wlpgsr.compute import compiler
from napari_wlpgsr.compute.jit import entry_point, kernel
from napari_wlpgsr.pipeline import ahead
from napari_wlpgsr.sample import fluorescence_phantom

KERNELS = """
import os, time
from napari_wlpgsr.compute.child import Child, serve_parent
from napari_wlpgsr.compute.jit import entry_point
@entry_point
def doubled(number):
    return 2 * number
@entry_point
def tripled(number):
    return 3 * number
child = Child("tiny")
if __name__ == "__main__":
    import tiny
    serve_parent(lambda: exec(os.environ["WORK"]))
"""
LIST_LATE_KERNELS = """
from napari_wlpgsr import denoise, sample
from napari_wlpgsr.compute.cache import KernelCache
called, load = [], KernelCache.load_overload
def noted(cache, types, context):
    called.append((cache._py_func, types))
    return load(cache, types, context)
KernelCache.load_overload = noted
denoise(sample.fluorescence_phantom().noisy, workers=1)
names = [function.__name__ for function, _ in called]
for function, types in called[names.index("shrink_groups") + 1 :]:
    print(f"{function.__module__}:{function.__name__} {types!r}")
"""
REPORT = """
print(doubled(21), len(doubled.stats.cache_hits), tripled(14), len(tripled.stats.cache_hits))
print("none" if child.process is None else "ended" if child.process.poll() is not None else "runs")
"""


def two_kernels():
    @kernel
    def halved(number):
        return number / 2

    @entry_point
    def smaller(a, b):
        return min(halved(a), b)

    smaller._cache.disable()
    return halved, smaller


def has_machine_code(function):
    return any(function.overloads[function.signatures[0]].library.get_defined_functions())


def test_only_entry_points_become_machine_code():
    halved, smaller = two_kernels()
    assert smaller(3.0, 2.0) == 1.5
    assert has_machine_code(smaller)
    assert not has_machine_code(halved)


@pytest.mark.parametrize("change", ["renamed", "raises"])
def test_a_change_in_numba_leads_to_ordinary_compiling(monkeypatch, change):
    if change == "renamed":
        monkeypatch.setattr(compiler, "_OVERRIDDEN", ["_gone"])
    else:
        monkeypatch.setattr(compiler._Library, "_optimize_final_module", lambda self: self._gone)
    halved, smaller = two_kernels()
    assert smaller(3.0, 2.0) == 1.5
    assert has_machine_code(halved)


def late_kernels():
    """Those that a run on the phantom first calls after `shrink_groups`, with their types."""
    return subprocess.check_output([sys.executable, "-c", LIST_LATE_KERNELS], text=True)


def test_the_list_of_late_kernels_is_up_to_date():
    assert ahead.LATE_KERNELS.read_text() == late_kernels(), "Run python -m tests.test_compiling"


def test_the_child_compiles_the_very_kernels_that_a_run_calls():
    ahead._compile_kernels()
    denoise(fluorescence_phantom().noisy)
    kernels = [ahead.shrink_groups, *ahead._late_kernels()]
    assert {len(kernel.signatures) for kernel in kernels} == {1}


@pytest.mark.parametrize(
    ("workers", "cores", "compiled", "starts"),
    [(None, 2, False, 1), (1, 2, False, 0), (4, 1, False, 0), (None, 2, True, 0)],
)
def test_a_child_needs_a_first_run_and_a_second_core(monkeypatch, workers, cores, compiled, starts):
    started = []
    monkeypatch.setattr(ahead, "is_compiled", lambda: compiled)
    monkeypatch.setattr(ahead, "_cores", lambda: cores)
    monkeypatch.setattr(ahead.CHILD, "start", started.append)
    denoise(np.zeros((16, 16)), noise=1, workers=workers)
    assert len(started) == starts


def parent(folder, work, script):
    (folder / "tiny.py").write_text(KERNELS)
    (folder / "parent.py").write_text(f"import os, sys\nfrom tiny import *\n{script}")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "WORK": work}
    command = [sys.executable, "-W", "error::ResourceWarning", folder / "parent.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.parametrize(
    ("work", "before", "expected"),
    [
        ("tiny.doubled(1), tiny.tripled(1)", "", "42 1 42 1 ended"),
        ("tiny.doubled(1), 1 / 0", "", "42 1 42 0 ended"),
        (
            "time.sleep(600)",
            "sys.modules[Child.__module__]._PATIENCE_SECONDS = 0",
            "42 0 42 0 ended",
        ),
        ("", "sys.frozen = True", "42 0 42 0 none"),
        ("", "sys.executable = os.path.abspath('missing/python')", "42 0 42 0 none"),
    ],
    ids=["delivers", "fails", "is stuck", "frozen", "cannot start"],
)
def test_what_the_child_does_not_deliver_is_compiled(tmp_path, work, before, expected):
    done = parent(tmp_path, work, f"{before}\nchild.start([doubled, tripled])\n{REPORT}")
    assert (done.stdout.split(), done.stderr) == (expected.split(), "")


@pytest.mark.parametrize("leave", ["sys.exit()", "os._exit(0)"])
def test_the_child_ends_with_its_parent(tmp_path, leave):
    script = f"child.start([doubled, tripled])\nprint(child.process.pid, flush=True)\n{leave}"
    number = int(parent(tmp_path, "time.sleep(600)", script).stdout)
    for _ in range(600):
        try:
            if psutil.Process(number).status() == psutil.STATUS_ZOMBIE:
                return
            psutil.Process(number).wait(0.1)
        except psutil.NoSuchProcess:
            return
        except psutil.TimeoutExpired:
            continue
    psutil.Process(number).kill()
    pytest.fail("The child outlived its parent.")


if __name__ == "__main__":
    ahead.LATE_KERNELS.write_text(late_kernels())
