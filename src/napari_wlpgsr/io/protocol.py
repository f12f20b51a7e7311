"""What a format must do. Each lives in `formats/`, and has one line in the registry."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from .errors import UnfitError
from .placement import Placement
from .scene import Scene
from .writer import Finished, OutputSpec, Writer

HEAD_BYTES = 1024
"""How much of a file's start a format is shown, to tell whether the file is its own."""


class Format(Protocol):
    """A format that we read."""

    name: str
    title: str
    """What messages call it."""
    suffixes: tuple[str, ...]
    """In lower case, with the usual one first."""
    other_suffixes: tuple[str, ...] = ()
    """Those of its variants that we read, but do not write."""
    adds_to_napari: bool = True
    """False if napari's own reader does as well."""

    def recognises(self, path: Path, head: bytes) -> bool:
        """Whether the file is of this format. `head` is its first bytes, if it is a file."""

    def open(self, path: Path) -> AbstractContextManager[list[Scene]]:
        """The file's scenes, whose pixels can be read until the context is left."""

    def looks_like_image(self, path: Path) -> bool:
        """Whether a run over a folder should take this file as one of this format."""
        return path.name.lower().endswith(self.suffixes + self.other_suffixes)


class WritableFormat(Format, Protocol):
    """A format that we also write."""

    is_folder: bool = False
    resumes: bool = False
    """Whether a run that was cut short leaves something to go on from."""
    holds_floats: bool = True
    holds_scenes: bool = False
    """Whether one output can hold several images."""

    def place(self, scene: Scene) -> Placement:
        """Which axis of the file each axis becomes. Raises UnfitError if it cannot hold them."""

    def create(self, spec: OutputSpec) -> Writer:
        """Begin a file."""

    def join(self, path: Path, images: Sequence[Finished], checkpoint: Callable[[], None]) -> None:
        """If it holds scenes: make one output of its own finished ones, which it may move."""
        raise UnfitError(f"{self.title} can hold only one image")

    def read_records(self, path: Path) -> list[Any]:
        """What is in the place of each image's provenance record. Without one, it may raise."""

    def foreign_entries(self, path: Path) -> list[Path]:
        """What a folder holds that we did not write, and replacing it would therefore destroy."""
        return []
