"""Denoise micrographs by group sparse representation with weighted lp minimisation.

The names in `__all__` are the public interface. Everything else is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api import assess, denoise, estimate_noise, estimate_uncertainty
    from .batch.api import BatchError, denoise_file
    from .batch.methods_text import methods_text
    from .detector.camera import Camera
    from .diagnostics import NoiseWarning
    from .methods.paper.settings import PaperSettings
    from .noise.model import NoiseModel
    from .noise.storage import load_noise, save_noise
    from .plugin.layers import denoise_layer
    from .quality.assessment import Assessment

__all__ = [
    "Assessment",
    "BatchError",
    "Camera",
    "NoiseModel",
    "NoiseWarning",
    "PaperSettings",
    "assess",
    "denoise",
    "denoise_file",
    "denoise_layer",
    "estimate_noise",
    "estimate_uncertainty",
    "load_noise",
    "methods_text",
    "save_noise",
]

# Names load on first use, so that importing the package loads neither napari, Qt nor numba.
_HOMES = {
    "Assessment": "quality.assessment",
    "BatchError": "batch.api",
    "Camera": "detector.camera",
    "NoiseModel": "noise.model",
    "NoiseWarning": "diagnostics",
    "PaperSettings": "methods.paper.settings",
    "assess": "api",
    "denoise": "api",
    "denoise_file": "batch.api",
    "denoise_layer": "plugin.layers",
    "estimate_noise": "api",
    "estimate_uncertainty": "api",
    "load_noise": "noise.storage",
    "methods_text": "batch.methods_text",
    "save_noise": "noise.storage",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
