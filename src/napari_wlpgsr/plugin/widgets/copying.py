"""A run as a Python call, and as a command."""

import dataclasses
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.location import located
from napari_wlpgsr.io.registry import split_name
from napari_wlpgsr.methods.paper.settings import PaperSettings
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.options import SPECS, Options
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.plugin.scenes import file_info

NOISE_FILE = "noise.json"
INPUT_FILE = "input.ome.tif"
"""These stand for a noise model and an image that no file holds yet."""


def as_python(runs: Sequence[LayerRun], keywords: dict[str, Any], noise_file: Path | None) -> str:
    """A `denoise_layer` call for each run, or one for all if they are joined.

    `keywords` are the options as they were given.
    """
    code = {
        k: repr(str(v) if isinstance(v, Path) else v) for k, v in keywords.items() if v is not None
    }
    noise = keywords["noise"]
    if isinstance(noise, NoiseModel) and noise == _typed(noise):
        numbers = noise.slopes[0], noise.offset, noise.variances[0] ** 0.5
        code["noise"] = f"NoiseModel.poisson_gaussian{numbers!r}"
    elif not isinstance(noise, int | float | None):
        code["noise"] = f"load_noise({str(noise_file or NOISE_FILE)!r})"
    calls = []
    layers = [f"viewer.layers[{run.state['name']!r}]" for run in runs]
    if runs and runs[0].joined:
        layers = [f"[{', '.join(layers)}]"]
    for run, layer in zip(runs, layers, strict=False):
        own: dict[str, Any] = {"axes": run.scene.axes, "across": run.across, "plane": run.plane}
        own["select"] = _selected(run) or None
        if not run.joined:
            own["strength"] = run.options.strength
        if run.store:  # A store is never replaced, so a repeat needs another.
            stem, suffix, _ = split_name(run.store)
            own["store"] = str(run.store.with_name(f"{stem}_again{suffix}"))
        given = code | {key: repr(value) for key, value in own.items()}
        given |= dict.fromkeys(run.contents[1:], "True")
        arguments = [layer, "viewer=viewer"]
        arguments += [f"{key}={value}" for key, value in given.items() if value != "None"]
        calls.append(
            "denoise_layer(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"
        )
    names = ("NoiseModel", "PaperSettings", "load_noise")
    used = [name for name in names if any(value.startswith(name) for value in code.values())]
    return "\n".join(
        [f"from napari_wlpgsr import {', '.join([*used, 'denoise_layer'])}", "", *calls, ""]
    )


def _selected(run: LayerRun) -> dict[str, slice]:
    return {run.scene.axes[axis]: run.region[axis] for axis in sorted(run.part or ())}


def _typed(model: NoiseModel) -> NoiseModel:
    return NoiseModel.poisson_gaussian(
        model.slopes[0], model.offset or 0, model.variances[0] ** 0.5
    )


def as_command(
    run: LayerRun, opened: str | None, keywords: dict[str, Any], noise_file: Path | None
) -> str:
    """The command for the layer's file, which another reader may have `opened`."""
    file, axes = file_info(run.state), run.scene.axes
    paths, stack = file.paths if file else (located(opened or INPUT_FILE),), []
    # An HDF5's dataset lies in a file, and a URL in no folder.
    above = paths[0].parents if isinstance(paths[0], Path) else ()
    folder = next((parent for parent in above if not parent.is_file()), Path())
    if len(paths) > 1:
        stack, axes = ["--stack", "Z" if axes[0] == "Z" else "T"], ""
    elif file and len(file.layer_axes) == len(axes):
        pairs = list(zip(file.layer_axes, axes, strict=True))
        # Unnamed axes share a letter, and keep their order.
        unnamed = (new for old, new in pairs if old == UNNAMED)
        named = "".join(next(unnamed) if a == UNNAMED else dict(pairs).get(a, a) for a in file.axes)
        axes = "" if named == file.axes else named
    words = ["wlpgsr", "denoise", *map(str, paths), "-o", str(folder / "denoised"), *stack]
    words += ["--axes", axes] * bool(axes) + [f"--{content}" for content in run.contents[1:]]
    for axis, part in _selected(run).items():
        words += ["--select", f"{axis}={part.start}:{part.stop}"]
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    for name, value in (keywords | {"across": run.across}).items():
        if name == "noise" and value is not None:
            typed = isinstance(value, int | float)
            words += (
                ["--sigma", str(value)] if typed else ["--noise", str(noise_file or NOISE_FILE)]
            )
        elif isinstance(value, PaperSettings):
            if value != PaperSettings():
                raise InputError(
                    "The command has no flags for the paper's parameters. Copy as Python."
                )
            words += ["--preset", "paper"]
        elif isinstance(value, bool) and value != defaults[name]:
            words += [f"--{name}" if value else f"--{SPECS[name].opposite}"]
        elif name == "strength" and isinstance(value, tuple | list):
            words += ["--strength", ",".join(map(str, value))]
        elif value != defaults[name]:
            values = value if isinstance(value, tuple | list) else [value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return join_for_windows(words) if os.name == "nt" else shlex.join(words)


def join_for_windows(words: list[str]) -> str:
    """A line for cmd. `subprocess.list2cmdline` would leave bare the & at which cmd ends one."""
    # Between two percent signs cmd sees a variable, even in quotes.
    has_variable = "".join(words).count("%") > 1

    def escaped(word: str) -> str:
        if re.fullmatch(r"[\w.:\\/=+-]+", word):
            return word
        return "^%".join(map(_quoted, word.split("%") if has_variable else [word]))

    return " ".join(map(escaped, words))


def _quoted(word: str) -> str:
    # A single backslash before the closing quote would escape it.
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'
