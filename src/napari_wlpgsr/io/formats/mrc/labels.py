"""What MRC has no field for, in its ten labels of 80 characters. docs/formats.md lists them."""

import contextlib
import json
import re
from typing import NamedTuple

from napari_wlpgsr.io.parsing import number
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.units import base_factor
from napari_wlpgsr.version import __version__

MOST_LABELS = 10
_WIDTH = 80
_SIGNATURE = "napari-wlpgsr "
_STACK = re.compile(r"wlpgsr v1 stack: ([TCI])(?:, step (\S+) s, start (\S+) s)?")
_CHANNELS = "wlpgsr v1 channels: "


class Labels(NamedTuple):
    """What a file's labels say."""

    foreign: list[str]
    """Those that other software wrote."""
    stack_axis: str = ""
    time_step: float | None = None
    start_time: float | None = None
    channel_names: tuple[str, ...] = ()


def parsed_labels(lines: list[str]) -> Labels:
    """Tell our labels from the others."""
    labels = Labels([])
    for line in lines:
        if match := _STACK.fullmatch(line):
            step, start = number(match[2]), number(match[3])
            labels = labels._replace(stack_axis=match[1], time_step=step, start_time=start)
        elif line.startswith(_CHANNELS):
            with contextlib.suppress(ValueError):
                names = map(str, json.loads(f"[{line.removeprefix(_CHANNELS)}]"))
                labels = labels._replace(channel_names=(*labels.channel_names, *names))
        elif line and not line.startswith(_SIGNATURE):
            labels.foreign.append(line)
    return labels


def own_labels(scene: Scene, has_record: bool) -> list[str]:
    """Our signature, and what the images of the stack are."""
    lines = [_SIGNATURE + __version__ + "; JSON record in the extended header" * has_record]
    if scene.axes[0] in "TCI":
        lines.append(f"wlpgsr v1 stack: {scene.axes[0]}")
        step = scene.metadata.steps.get("T")
        if scene.axes[0] == "T" and step and (seconds := base_factor(step, "T")):
            start = scene.metadata.origins.get("T", 0) * seconds
            lines[-1] += f", step {step.size * seconds:.12g} s, start {start:.12g} s"
    return lines


def channel_labels(names: tuple[str, ...], room: int) -> list[str]:
    """The names as JSON strings, several to a label; nothing if they do not all fit."""
    lines: list[str] = []
    for quoted in map(json.dumps, names):
        if lines and len(lines[-1]) + len(quoted) < _WIDTH:
            lines[-1] += "," + quoted
        else:
            lines.append(_CHANNELS + quoted)
    return lines if len(lines) <= room and all(len(line) <= _WIDTH for line in lines) else []
