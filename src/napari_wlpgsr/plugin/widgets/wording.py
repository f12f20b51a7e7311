"""The widget's reports in plain words."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from napari_wlpgsr.batch.wording import channel_labels, listed
from napari_wlpgsr.noise.doubts import doubt_in_words
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.quality.assessment import Assessment

T = TypeVar("T")

_NOUNS = {
    "T": "time points",
    "Z": "slices",
    "C": "channels",
    "S": "colours",
    "A": "colours with alpha",
    "L": "wavelengths",
    "H": "lifetime bins",
    "P": "positions",
}
# More channels than this are summed up, and only the tooltip tells of each.
_MOST_CHANNELS_TOLD = 2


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


def by_channel(runs: Sequence[LayerRun], values: Iterable[Sequence[T]]) -> list[tuple[str, T]]:
    """Each run's value for each of its channels but alpha, under that channel's name."""
    named = []
    for run, own in zip(runs, values, strict=True):
        labels = channel_labels(run.scene.axes, len(own), run.scene.metadata.channel_names)
        name = run.state["name"]
        for number, label in labels.items():
            title = name if len(labels) == 1 else f"{name}: {label}" if runs[1:] else label
            named.append((title, own[number]))
    return named


def noise_in_words(channels: Sequence[tuple[str, NoiseModel]]) -> tuple[str, str]:
    """A few lines on the noise of these channels and any doubts, and a line for each channel."""
    lines = each = [f"{name}: " * (len(channels) > 1) + f"{m.summary()}." for name, m in channels]
    if len(channels) > _MOST_CHANNELS_TOLD:
        faulty = listed([name for name, model in channels if model.defects], 2)
        lines = [
            f"Noise measured in {len(channels)} channels{f'; defects in {faulty}' * bool(faulty)}."
        ]
    doubts = dict.fromkeys(
        doubt_in_words(doubt, noiseless=m.noiseless) for _, m in channels for doubt in m.doubts
    )
    return "\n".join([*lines, *(f"Doubtful: {doubt}" for doubt in doubts)]), "\n".join(each)


def assessment_in_words(channels: Sequence[tuple[str, Assessment]], told: str) -> tuple[str, str]:
    """A line on the least repeatable channel, and a line for each channel.

    Warnings follow the first, except those that are in `told`.
    """
    name, weakest = min(channels, key=lambda pair: pair[1].repeatability)
    several, brief = len(channels) > 1, weakest.brief()
    lines = [f"Weakest channel, {name}: {brief}." if several else f"{brief[0].upper()}{brief[1:]}."]
    for warning in dict.fromkeys(text for _, found in channels for text in found.warnings):
        names = listed([name for name, found in channels if warning in found.warnings], 2)
        if warning not in told:
            lines.append(f"{names}: " * several + warning)
        elif several:  # The other line does not name the layer.
            lines.append(f"Doubtful: {names}.")
    each = (f"{name}: {found.summary()}." for name, found in channels)
    return "\n".join(dict.fromkeys(lines)), "\n".join(each)
