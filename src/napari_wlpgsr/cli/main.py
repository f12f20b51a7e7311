"""The command's arguments. Heavy imports wait until a command runs, so that --help is quick."""

import atexit
import gc
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from napari_wlpgsr.io.location import Location
from napari_wlpgsr.noise.storage import load_noise
from napari_wlpgsr.options import SPECS, Options
from napari_wlpgsr.version import __version__

from .flags import UserPath, given, option_flags
from .messages import escape_unencodable_output, plain_messages, say

_PATH, _INPUT = UserPath(), UserPath(or_url=True)
_INPUTS = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=_INPUT)
_SIGMA = click.option(
    "--sigma", type=float, help="Gaussian noise level in image units.  [default: estimated]"
)
_MODEL = click.option("--noise", "model", type=_PATH, help="A model saved by `wlpgsr noise -o`.")
_AXES = click.option("--axes", help="One letter per axis, such as TCZYX.  [default: the file's]")
_STACK = click.option(
    "--stack",
    metavar="[T|Z]",
    help="The inputs, in natural order, are the planes or blocks of one recording.",
)
_SELECT = click.option(
    "--select",
    multiple=True,
    metavar="AXIS=INDICES",
    help="Only this part, counted from 0: C=0,2 or T=0:100 or scene=B/03. Repeat it for each axis.",
)
_SHARED = click.option(
    "--shared-noise", is_flag=True, help="One noise model for each channel, across all inputs."
)
_OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
_NOISE_OPTIONS = ("camera", "camera_origin", "correlated")
_READING = ("axes", "stack", "select")
_SECONDS_WITHOUT_COLLECTING = 3.0


class _PlainGroup(click.Group):
    def main(self, args: Sequence[str] | None = None, *rest: Any, **named: Any) -> Any:
        if args is None:  # The process is the command's own.
            _spare_collections()
        escape_unencodable_output()
        # Patterns are ours to expand. On Windows, click would take "cell[1].tif" for "cell1.tif".
        named["windows_expand_args"] = False
        return super().main(args, *rest, **named)

    def invoke(self, ctx: click.Context) -> object:
        with plain_messages():
            return super().invoke(ctx)


def _spare_collections() -> None:
    """Searching the imported modules for garbage, also at exit, takes as long as one image does."""
    gc.disable()
    resume = threading.Timer(_SECONDS_WITHOUT_COLLECTING, gc.enable)
    resume.daemon = True
    resume.start()
    atexit.register(gc.freeze)


@click.group(cls=_PlainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="napari-wlpgsr")
def main() -> None:
    """Denoise micrographs, with no training and no settings."""


@main.command()
@_INPUTS
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="PATH",
    help="A .tif, .ome.tif, .ome.zarr, .mrc or .png file, or a folder.",
)
@_SIGMA
@_MODEL
@option_flags(name for name in SPECS if name != "noise")
@_AXES
@_STACK
@_SELECT
@_SHARED
@click.option(
    "--scenes",
    type=click.Choice(["separate", "together"], case_sensitive=False),
    help="An output for each position or well, or one for all.  [default: separate]",
)
@click.option(
    "--format",
    help="tiff, imagej, ome-tiff, ome-zarr, ome-zarr-0.4, mrc or png.  "
    "[default: by name, or the input's]",
)
@click.option("--residual", is_flag=True, help="Also write what was removed.")
@click.option("--uncertainty", is_flag=True, help="Also write each pixel's standard error.")
@click.option(
    "--report", type=_PATH, help="Assess each file and channel in a .html, .csv or .json report."
)
@click.option("--workers", type=int, help="Threads.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this dask scheduler's cluster.")
@_OVERWRITE
def denoise(*, inputs: tuple[Location, ...], output: str, **keywords: Any) -> None:
    """Denoise image files, folders of them, or glob patterns.

    Run it again after an interruption: finished files are skipped, and an OME-Zarr is resumed.
    """
    keywords = _with_noise(**keywords)
    from .batch import denoise_all

    if not denoise_all(inputs, output, keywords):
        raise SystemExit(1)


@main.command()
@_INPUTS
@_SIGMA
@_MODEL
@option_flags(name for name in SPECS if name != "noise")
@_AXES
@_STACK
@_SELECT
@_SHARED
def assess(*, inputs: tuple[Location, ...], shared_noise: bool, **keywords: Any) -> None:
    """Say how far each channel's result could be trusted, without writing it.

    It prints the noise, the error left, the gain, the finest detail and the repeatability.
    """
    reading = [keywords.pop(name) for name in _READING]
    options = Options(**_with_noise(**keywords))
    from napari_wlpgsr.batch.parts import Request

    from .assess import assess_all

    if not assess_all(inputs, Request.checked(options, *reading), shared_noise=shared_noise):
        raise SystemExit(1)


def _with_noise(sigma: float | None, model: Path | None, **keywords: Any) -> dict[str, Any]:
    """The flags that were given, with --sigma or --noise as `noise`."""
    if sigma is not None and model is not None:
        raise click.UsageError("Give either --sigma or --noise, not both.")
    return given(keywords | {"noise": sigma if model is None else load_noise(model)})


@main.command()
@_INPUTS
@click.option("-o", "--output", type=_PATH, help="Save the model as JSON, for `denoise --noise`.")
@click.option("--plot", type=_PATH, help="Draw the measured variance, the fit and the spectrum.")
@_AXES
@_STACK
@_SELECT
@option_flags(_NOISE_OPTIONS)
@_OVERWRITE
def noise(inputs: tuple[Location, ...], **keywords: Any) -> None:
    """Estimate the noise, find the detector's defects, and print both.

    Several inputs or scenes give one model for each channel, as `denoise --shared-noise` does.
    """
    from napari_wlpgsr.batch.parts import Request

    from .noise_report import report_noise

    options = Options(**given({name: keywords.pop(name) for name in _NOISE_OPTIONS}))
    request = Request.checked(options, *map(keywords.pop, _READING))
    if not report_noise(inputs, request, **keywords):
        raise SystemExit(1)


@main.command()
@click.argument("result", metavar="FILE", type=_INPUT)
def methods(result: Location) -> None:
    """Print a paragraph for a paper's methods section, from the record in a result."""
    from napari_wlpgsr.batch.methods_text import methods_text

    say(methods_text(result))


@main.command()
@click.argument("dark", type=_PATH)
@click.option(
    "--flat",
    "flats",
    multiple=True,
    type=_PATH,
    help="Evenly lit frames, which give the gain. Repeat it for each level of light.",
)
@click.option("-o", "--output", required=True, type=_PATH, help="The file for `denoise --camera`.")
@_OVERWRITE
def camera(dark: Path, flats: tuple[Path, ...], output: Path, overwrite: bool) -> None:
    """Measure each pixel's offset and variance in DARK, a series of frames without light.

    A series is one file, or a folder or pattern with a file for each frame.
    """
    from .camera import calibrate

    calibrate(dark, flats, output, overwrite)


@main.command()
@click.option("-o", "--output", type=_PATH, help="Write the picture here, even with a display.")
def demo(output: Path | None) -> None:
    """Open napari with a simulated sample and the widget.

    With no display, write a before/after picture instead.
    """
    from .demo import run_demo

    run_demo(output)
