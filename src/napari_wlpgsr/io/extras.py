"""Imports the libraries that only some formats need."""

import importlib
import platform
import sys
from typing import Any


def require(library: str, purpose: str, extra: str = "formats") -> Any:
    """Import a library of an extra, or say how to install it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        if library.startswith("pylibCZIrw") and not has_czi_wheel():
            raise ImportError(
                f"{purpose} needs Zeiss's pylibCZIrw, which has no build for Intel Macs or for "
                "Python 3.14. Export the file as OME-TIFF from ZEN or Fiji or, on any other "
                "computer, use Python 3.13."
            ) from error
        raise ImportError(
            f"{purpose} needs the '{extra}' extra ({error}). In the napari-wlpgsr folder, "
            f'run: pip install ".[{extra}]"'
        ) from error


def has_czi_wheel() -> bool:
    """Where it has none, pyproject.toml leaves the library out of the extra."""
    is_intel_mac = (platform.system(), platform.machine()) == ("Darwin", "x86_64")
    return sys.version_info < (3, 14) and not is_intel_mac
