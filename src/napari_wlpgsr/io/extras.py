"""Imports the libraries that only some formats need."""

import importlib
from typing import Any


def require(library: str, purpose: str) -> Any:
    """Import a library of the `formats` extra, or say how to install it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the 'formats' extra ({error}). In the napari-wlpgsr folder, "
            'run: pip install ".[formats]"'
        ) from error
