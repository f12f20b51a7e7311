"""Which exceptions are the user's to mend, and which are our own bugs."""

from pathlib import Path

from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.options import OptionError


class BadFileError(InputError):
    """A file is damaged, or is of no format that we read."""


class SeveralImagesError(BadFileError):
    """A file holds several arrays, of which the user must name one."""

    paths: list[Path]
    """What names each."""


class UnfitError(InputError):
    """A format cannot hold an image."""


EXPECTED_ERRORS = (InputError, InputTypeError, OptionError, OSError, ImportError, MemoryError)
"""What bad input or a lacking machine raises. Anything else is a bug, and keeps its traceback."""
