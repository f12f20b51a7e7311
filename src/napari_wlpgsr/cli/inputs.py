"""Opens the one input of a command that measures."""

from pathlib import Path

from napari_wlpgsr.batch.inputs import find_inputs, paths_of
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.source import Source


def open_input(path: Path, stack: str | None, axes: str | None = None) -> Source | FileStack:
    """A file; or the files of a folder or a pattern, as one recording along `stack`."""
    paths = paths_of(find_inputs([path])[0])
    if len(paths) == 1:
        return Source(paths[0])
    if stack is None:
        raise InputError(
            f"{path} stands for {len(paths):,} files. Name one, or use --stack T or Z if they are "
            "one recording."
        )
    return FileStack(paths, stack, axes)
