"""Reads the header of each input, once, to know the parts that a command will work on."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.location import Location, Url
from napari_wlpgsr.io.source import Source

from .input_file import InputFile
from .inputs import Input, paths_of
from .parts import Request, parts_of
from .protection import real_path

if TYPE_CHECKING:
    from .stack.files import FileStack


def list_files(
    inputs: list[Input],
    request: Request,
    opened: contextlib.ExitStack,
    notify: Notify,
    checkpoint: Checkpoint = lambda: None,
) -> list[InputFile]:
    """Each with its parts or its problem. A stack is one input, and stays open with `opened`."""
    if not (request.stack and inputs):
        return _separate_files(inputs, request, notify, checkpoint)
    from .stack.files import FileStack

    try:
        stack = FileStack(paths_of(inputs), request.stack, request.axes, checkpoint)
        file = _listed(Input(stack.path), opened.enter_context(stack), request, notify)
    except EXPECTED_ERRORS as error:
        paths = [found.path for found in inputs if isinstance(found.path, Path)]
        return [InputFile(inputs[0], files=paths, problem=error, count=len(inputs))]
    file.stack, file.count = stack, stack.count
    return [file]


def _separate_files(
    inputs: Iterable[Input], request: Request, notify: Notify, checkpoint: Checkpoint
) -> list[InputFile]:
    """One file of a set gives the images of all."""
    files: dict[Location, InputFile] = {}
    covered: dict[Location, InputFile] = {}
    sets: set[Location] = set()
    for found in inputs:
        checkpoint()
        place = found.path if isinstance(found.path, Url) else real_path(found.path)
        if place in covered:
            sets |= {covered[place].path} if found.named and place not in files else set()
            continue
        files[place] = file = _file(found, request, notify)
        # A master file may come after the files that it links to.
        for linked in file.files:
            if linked != place and (earlier := files.get(linked)) and not earlier.found.named:
                del files[linked]
        covered.update(dict.fromkeys([place, *file.files], file))
    for first in sorted(sets, key=str):
        message = f"{first} and other inputs are one multi-file dataset, which is denoised once."
        notify(Diagnostic(message, file=first))
    return list(files.values())


def _file(found: Input, request: Request, notify: Notify) -> InputFile:
    if found.problem:
        return InputFile(found, problem=found.problem)
    try:
        with Source(found.path) as source:
            return _listed(found, source, request, notify)
    except EXPECTED_ERRORS as error:
        return InputFile(found, problem=error)


def _listed(
    found: Input, source: "Source | FileStack", request: Request, notify: Notify
) -> InputFile:
    return InputFile(
        found,
        parts_of(source, request, notify),
        source.files,
        fingerprint=source.fingerprint,
        scene_count=len(source.scenes),
        diagnostics=source.diagnostics(axes_given=bool(request.axes)),
    )
