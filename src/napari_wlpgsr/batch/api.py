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
    """Raised by `denoise_file` if some of several inputs failed, after it has done the others.

    It is a subclass of `ValueError`.

    Attributes
    ----------
    written
        The output paths of the inputs that succeeded.
    failures
        Maps the path or URL of each failed input to its exception.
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
    """Denoise image files of any size, keeping their axes and calibration.

    After an interruption, call it again with the same arguments: finished outputs are skipped, and
    an unfinished OME-Zarr is resumed.

    Parameters
    ----------
    source
        An image file, a folder of images or a glob pattern, or a list of these. An OME-Zarr may
        also be a zip file or a URL. An input is never overwritten.
    target
        The output: a ``.tif``, ``.ome.tif``, ``.ome.zarr``, ``.mrc`` or ``.png`` file, or a folder.
        A PNG keeps the input's data type unless `dtype` is given.
    residual
        Also write the residual (input minus result) as signed floats, in a file whose name ends in
        ``_residual``.
    uncertainty
        Also write each pixel's standard error (see `estimate_uncertainty`), in a file whose name
        ends in ``_uncertainty``.

        .. versionadded:: 0.4
    report
        Write a report to this ``.html``, ``.csv`` or ``.json`` file, with the noise, the assessment
        and the outcome of each input and channel. It is written even if inputs fail. It may replace
        an earlier report, but no other file.

        .. versionadded:: 0.4
    overwrite
        Replace existing outputs. A Zarr that contains anything that napari-wlpgsr did not write is
        never replaced.
    stack
        ``"T"`` or ``"Z"`` joins the inputs into one time-lapse or z-stack, which gives one output.
        Each file holds one or more planes, and files are taken in natural order (``frame2`` before
        ``frame10``). `axes` then describes a single file.

        .. versionadded:: 0.3
    scenes
        For a file with several images (scenes), such as stage positions or the fields of a plate.
        ``"separate"``, the default, writes one output per scene, with ``_scene0`` and so on in its
        name. ``"together"`` writes one OME-TIFF or OME-Zarr, which keeps the layout of a plate.

        .. versionadded:: 0.4
    select
        Denoise only this part of each input, such as ``{"C": [0, 2], "T": slice(0, 100)}``. Indices
        count from 0, and the key ``"scene"`` takes numbers or names. The part is denoised as if the
        file held nothing else.

        .. versionadded:: 0.4
    shared_noise
        Estimate one noise model per channel from all inputs and scenes, so that images that you
        will compare are denoised alike. An image that does not fit the model gets a warning.

        .. versionadded:: 0.4
    format
        The output format: ``"tiff"``, ``"imagej"``, ``"ome-tiff"``, ``"ome-zarr"``,
        ``"ome-zarr-0.4"``, ``"mrc"`` or ``"png"``. By default it follows the suffix of `target`. In
        a folder it is the input's format if that can hold the result, and otherwise OME-TIFF.
    scheduler
        The address of a dask scheduler, to compute on its cluster. Without it, an active
        ``distributed.Client`` is used if there is one.
    **options
        The options of `denoise`, including `workers` and `progress`. By default `axes` is read from
        the file.

    Returns
    -------
    list of Path
        The output paths. An output appears under its final name only when it is complete.

    Raises
    ------
    BatchError
        If some of several inputs failed, after the others are done. A single input raises its own
        exception instead.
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
