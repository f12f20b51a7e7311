"""Earlier names of what is in `streaming`."""

from .streaming import RunOptions as Running
from .streaming import SceneTask as Order
from .streaming import denoise_scene as save_scene

__all__ = ["Order", "Running", "save_scene"]
