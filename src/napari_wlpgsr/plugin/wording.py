"""The widget's findings in plain words, and a run as Python."""

from collections.abc import Sequence
from typing import Any

from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout

_NOUNS = {
    "T": "time points",
    "Z": "slices",
    "C": "channels",
    "S": "colours",
    "A": "colours with alpha",
    "L": "wavelengths",
    "P": "positions",
}
_MOST_CHANNELS_TOLD = 3


def duration(seconds: float) -> str:
    """Such as "about 3 minutes"."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 1.5 * length:
            return f"about {round(seconds / length)} {unit}"
    return "about a second"


def axes_in_words(layout: Layout) -> str:
    """Such as "17 slices, 2 channels, 88 x 89 pixels"."""
    parts = []
    for axis, (letter, length) in enumerate(zip(layout.axes, layout.shape, strict=True)):
        if axis not in layout.plane and length > 1:
            channels = letter == UNNAMED and axis in layout.channel_axes
            noun = "channels (assumed)" if channels else _NOUNS.get(letter, "planes")
            parts.append(f"{length} {noun}")
    rows, columns = (layout.shape[axis] for axis in layout.plane)
    return ", ".join([*parts, f"{rows}\u00a0×\u00a0{columns}\u00a0pixels"])


def noise_in_words(models: Sequence[NoiseModel], colours: bool) -> str:
    """A line for each of the first few channels, and any doubts."""
    models = models[:3] if colours else models
    lines = [f"{model.summary()}." for model in models[:_MOST_CHANNELS_TOLD]]
    if len(models) > 1:
        names = ("Red", "Green", "Blue") if colours else [f"Channel {n}" for n in range(len(lines))]
        lines = [f"{name}: {line}" for name, line in zip(names, lines, strict=True)]
    if len(models) > _MOST_CHANNELS_TOLD:
        lines.append(f"And {len(models) - _MOST_CHANNELS_TOLD} more, each measured by itself.")
    doubts = dict.fromkeys(doubt for model in models for doubt in model.doubts)
    return "\n".join([*lines, *(f"Doubtful, so less is removed: {doubt}." for doubt in doubts)])


def as_python(runs: Sequence[tuple[str, dict[str, Any]]]) -> str:
    """A `denoise_layer` call for each layer's name and options. Their reprs are all code."""
    calls = []
    for name, options in runs:
        given = [f"{key}={value!r}" for key, value in options.items() if value is not None]
        arguments = [f"viewer.layers[{name!r}]", "viewer=viewer", *given]
        calls.append("denoise_layer(\n" + "".join(f"    {each},\n" for each in arguments) + ")")
    values = repr([options for _, options in runs])
    classes = [each for each in ("NoiseModel", "PaperSettings") if f"{each}(" in values]
    imports = f"from napari_wlpgsr import {', '.join([*classes, 'denoise_layer'])}"
    return "\n".join([imports, "", *calls, ""])
