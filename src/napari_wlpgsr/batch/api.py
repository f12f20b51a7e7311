"""The public function on files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .runner import Done, run_batch


class BatchError(ValueError):
    """Some inputs of `denoise_file` failed. The others were still done.

    Attributes
    ----------
    written : list of Path
        The outputs of the inputs that succeeded.
    failures : dict
        Each failed input's path, and its exception.
    """

    written: list[Path]
    failures: dict[Path, Exception]


def denoise_file(
    source: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    *,
    residual: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> list[Path]:
    """Denoise files of any size, keeping their axes and calibration.

    Calling it again with the same arguments skips finished outputs, and resumes an OME-Zarr.

    Parameters
    ----------
    source : path, or list of paths
        TIFF, PNG, OME-Zarr, ND2, CZI, LIF or MRC files, folders of them, or glob patterns.
        An input is never overwritten.
    target : path
        A ``.tif``, ``.ome.tif``, ``.ome.zarr``, ``.mrc`` or ``.png`` file, or else a folder. A
        PNG keeps the input's type unless `dtype` is given. Each image of a file with several
        gets ``_scene0`` and so on.
    residual : bool
        Also write input minus result, with ``_residual`` in its name.
    overwrite : bool
        Replace outputs that exist.
    format : str, optional
        ``"tiff"``, ``"imagej"``, ``"ome-tiff"``, ``"ome-zarr"``, ``"ome-zarr-0.4"``, ``"mrc"`` or
        ``"png"``. In a folder the default is the input's if that holds the result, else OME-TIFF.
    scheduler : str, optional
        The address of a dask scheduler. An active ``distributed.Client`` is used without it.
    **options
        As for `denoise`. `axes` defaults to the file's.

    Returns
    -------
    list of Path
        The outputs. Each appears under its name only when it is complete.

    Raises
    ------
    BatchError
        After the other inputs are done, if one of several failed. A lone input raises its own.
    """
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(given, list | tuple) and hasattr(given, "shape"):
        raise TypeError("denoise_file needs a path. Use denoise for an array.")
    results: list[Done] = []
    options |= {"residual": residual, "overwrite": overwrite}
    run_batch([Path(each) for each in given], target, results.append, **options)
    written = [path for done in results for path in done.paths]
    failures = {done.source: done.error for done in results if done.error is not None}
    if not failures:
        return written
    if len(results) == 1:
        raise failures[results[0].source]
    reasons = "".join(f"\n  {done}" for done in results if done.error is not None)
    error = BatchError(f"{len(failures)} of {len(results)} inputs failed:{reasons}")
    error.written, error.failures = written, failures
    raise error
