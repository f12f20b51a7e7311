"""The public function on files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from napari_wlpgsr.diagnostics import Diagnostic, one_of_each, warn
from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.io.location import located
from napari_wlpgsr.io.registry import can_read

from .report import FileReport, Listener
from .runner import run_batch
from .selection import Select


class BatchError(InputError):
    """Some inputs of `denoise_file` failed. The others were still done.

    Attributes
    ----------
    written : list of Path
        The outputs of the inputs that succeeded.
    failures : dict
        Each failed input's path or URL, and its exception.
    """

    written: list[Path]
    failures: dict[Path | str, Exception]


def denoise_file(
    source: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    *,
    residual: bool = False,
    uncertainty: bool = False,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    stack: str | None = None,
    scenes: str | None = None,
    select: Select = None,
    shared_noise: bool = False,
    **options: Any,
) -> list[Path]:
    """Denoise files of any size, keeping their axes and calibration.

    Calling it again with the same arguments skips finished outputs, and resumes an OME-Zarr.

    Parameters
    ----------
    source : path, or list of paths
        Image files, folders of them, or glob patterns. An input is never overwritten. An OME-Zarr
        may be a zip or a URL.
    target : path
        A ``.tif``, ``.ome.tif``, ``.ome.zarr``, ``.mrc`` or ``.png`` file, or else a folder. A
        PNG keeps the input's type unless `dtype` is given.
    residual : bool
        Also write input minus result, with ``_residual`` in its name.
    uncertainty : bool
        Also write each pixel's standard error, with ``_uncertainty`` in its name.

        .. versionadded:: 0.4
    report : path, optional
        A ``.html``, ``.csv`` or ``.json`` file with a row for each input and channel: its noise,
        its assessment, and how it ended. It is written even if inputs fail, and replaces only an
        earlier report.

        .. versionadded:: 0.4
    overwrite : bool
        Replace outputs that exist. A Zarr that holds anything that we did not write is refused.
    stack : {None, "T", "Z"}
        The inputs, in natural order, are the planes or blocks of one recording along this axis,
        and give one output. `axes` then describes each file.

        .. versionadded:: 0.3
    scenes : {"separate", "together"}, optional
        For a file with several images, such as stage positions or a plate's fields. By default
        each gets an output, with ``_scene0`` and so on in its name. Together they are one
        OME-TIFF or OME-Zarr, and a plate stays a plate.

        .. versionadded:: 0.4
    select : dict, optional
        Only this part, counted from 0, such as ``{"C": [0, 2], "T": slice(0, 100)}``. The key
        ``"scene"`` takes numbers or names. The part is denoised as if the file held nothing else.

        .. versionadded:: 0.4
    shared_noise : bool
        Measure each channel's noise once, across all inputs and scenes, so that images which will
        be compared are denoised alike. One that does not fit the model gets a warning.

        .. versionadded:: 0.4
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
        raise InputTypeError("denoise_file needs a path. Use denoise for an array.")
    reports: list[FileReport] = []
    options |= {"residual": residual, "uncertainty": uncertainty, "report": report}
    options |= {"overwrite": overwrite, "stack": stack, "scenes": scenes, "select": select}
    options |= {"shared_noise": shared_noise}
    paths = list(map(located, given))
    is_lone = len(paths) == 1 and (os.path.isfile(paths[0]) or can_read(paths[0]))  # noqa: PTH113
    notify = warn if is_lone else _warn_with_files
    run_batch(paths, target, Listener(reports.append, notify), **options)
    written = [path for report in reports for path in report.paths]
    failures: dict[Path | str, Exception] = {
        report.source: report.error for report in reports if report.error is not None
    }
    if not failures:
        return written
    if len(reports) == 1:
        raise failures[reports[0].source]
    reasons = "".join(f"\n  {report}" for report in reports if report.error is not None)
    error = BatchError(f"{len(failures)} of {len(reports)} inputs failed:{reasons}")
    error.written, error.failures = written, failures
    raise error


def _warn_with_files(*diagnostics: Diagnostic) -> None:
    """The file comes last, since a filter of warnings matches the start of a message."""
    for found in one_of_each(diagnostics):
        is_named = found.message == str(found)
        warn(found if is_named else found._replace(message=f"{found.message} (In {found.file})"))
