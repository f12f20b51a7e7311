"""Shares a first run's compiling with a child process, which runs this module.

The run compiles kernels as it meets them. The child begins with the largest, `shrink_groups`, and
then takes those that come after it, last first. `late_kernels.txt` lists these with their argument
types; `python -m tests.test_compiling` writes it. A line that is out of date only costs time.
"""

import contextlib
import functools
import os
import pkgutil
import sys
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.compute.child import Child, serve_parent
from napari_wlpgsr.compute.jit import compile_for
from napari_wlpgsr.gsr.kernels.groups import shrink_groups
from napari_wlpgsr.gsr.passes import Groups, Shrinkage, estimate_groups, is_compiled

LATE_KERNELS = Path(__file__).with_name("late_kernels.txt")
CHILD = Child("napari_wlpgsr.pipeline.ahead")


def compile_ahead(workers: int | None) -> None:
    """Before a first run, start the child, if a second core may be used."""
    if workers != 1 and not is_compiled() and _cores() > 1:
        CHILD.start([shrink_groups, *_late_kernels()])


def _cores() -> int:
    """`default_threads` is more exact, but the child would wait for dask and SciPy to load."""
    if "distributed" in sys.modules:
        from .cluster import default_threads

        return default_threads()
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _late_kernels() -> dict[Any, str]:
    kernels = {}
    with contextlib.suppress(OSError):  # A frozen application may lack the file.
        for line in reversed(LATE_KERNELS.read_text().splitlines()):
            name, types = line.split(" ", 1)
            with contextlib.suppress(ImportError, AttributeError):
                kernels[pkgutil.resolve_name(name)] = types
    return kernels


def _compile_kernels() -> None:
    groups = Groups((1, 8, 8), (1, 4, 4), np.zeros((1, 2), np.int32))
    estimate_groups(np.zeros(groups.shape), groups, Shrinkage(1.0, 1.0, 1.0, 1.0, 0.0, 1))
    for kernel, types in _late_kernels().items():
        compile_for(kernel, types)


if __name__ == "__main__":
    serve_parent(_compile_kernels)
