"""Imports the libraries that only some formats need."""

import importlib
from typing import Any


def require(library: str, purpose: str, extra: str = "formats") -> Any:
    """Import a library of an extra, or say how to install it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra ({error}). In the napari-wlpgsr folder, "
            f'run: pip install ".[{extra}]"'
        ) from error
