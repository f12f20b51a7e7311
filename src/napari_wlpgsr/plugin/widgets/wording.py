"""The widget's reports in plain words."""

from collections.abc import Sequence

from napari_wlpgsr.noise.doubts import doubt_in_words
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.plan import Plan

_NOUNS = {
    "T": "time points",
    "Z": "slices",
    "C": "channels",
    "S": "colours",
    "A": "colours with alpha",
    "L": "wavelengths",
    "P": "positions",
}
_MOST_CHANNELS_TOLD = 4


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


def noise_in_words(layers: Sequence[tuple[str, Plan]]) -> str:
    """A line for each of the first few channels of these named layers, and any doubts."""
    lines = []
    for name, plan in layers:
        rgb = plan.layout.is_colour and plan.layout.channel_count <= 4
        own = plan.models[:3] if rgb else plan.models
        for number, model in enumerate(own):
            channel = ("Red", "Green", "Blue")[number] if rgb else f"Channel {number}"
            title = ", ".join([name] * (len(layers) > 1) + [channel] * (len(own) > 1))
            lines.append(f"{title}: " * bool(title) + f"{model.summary()}.")
    if (more := len(lines) - _MOST_CHANNELS_TOLD) > 0:
        lines[-more:] = [f"And {more} more, each measured by itself."]
    models = [model for _, plan in layers for model in plan.models]
    doubts = dict.fromkeys(
        doubt_in_words(d, noiseless=m.noiseless) for m in models for d in m.doubts
    )
    return "\n".join([*lines, *(f"Doubtful: {doubt}" for doubt in doubts)])
