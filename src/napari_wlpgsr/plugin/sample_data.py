"""File > Open Sample."""

from typing import Any

from napari_wlpgsr.sample import PIXEL_SIZE_UM, fluorescence_phantom


def simulated_cells() -> list[tuple[Any, dict[str, Any], str]]:
    """The fluorescence phantom, as layer data."""
    settings = {
        "name": "Simulated cells",
        "rgb": False,
        "scale": (PIXEL_SIZE_UM, PIXEL_SIZE_UM),
        "units": ("um", "um"),
        "axis_labels": ("Y", "X"),
        "contrast_limits": (95, 200),
    }
    return [(fluorescence_phantom().noisy, settings, "image")]
