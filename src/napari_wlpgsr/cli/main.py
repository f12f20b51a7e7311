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
    "--sigma",
    type=float,
    help="Assume Gaussian noise with this sigma, in image units.  [default: estimated]",
)
_MODEL = click.option(
    "--noise", "model", type=_PATH, help="Use a noise model saved by `wlpgsr noise -o`."
)
_AXES = click.option(
    "--axes",
    help="One letter per axis, such as TCZYX: T time, Z depth, C channel, Y rows, X columns, "
    "S colour (RGB).  [default: read from the file]",
)
_STACK = click.option(
    "--stack",
    metavar="[T|Z]",
    help="Join the inputs into one time-lapse (T) or z-stack (Z), in natural order: "
    "frame2 before frame10.",
)
_SELECT = click.option(
    "--select",
    multiple=True,
    metavar="AXIS=INDICES",
    help="Use only this part of each input, such as C=0,2 or T=0:100 or scene=B/03. Indices count "
    "from 0, and a range excludes its end. Repeat the option for each axis.",
)
_SHARED = click.option(
    "--shared-noise",
    is_flag=True,
    help="Estimate one noise model per channel from all inputs and scenes, so that they are "
    "denoised alike.",
)
_OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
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
    """Denoise microscopy images, with no training and no settings.

    The exit status is 0 if every input is done, now or by an earlier run, even with warnings. It is
    1 if a file could not be read or written, or an option does not suit it. It is 2 if an option is
    invalid for any image, such as `--across Y` or `--format jpeg`; nothing is done in that case.

    Each of these errors is reported in one line. A Python traceback means a bug in napari-wlpgsr:
    please report it.
    """


@main.command()
@_INPUTS
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="PATH",
    help="The output: a .tif, .ome.tif, .ome.zarr, .mrc or .png file, or a folder.",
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
    help="For a file with several scenes (stage positions or wells): write one output per scene, "
    "or one for all.  [default: separate]",
)
@click.option(
    "--format",
    help="The output format: tiff, imagej, ome-tiff, ome-zarr, ome-zarr-0.4, mrc or png.  "
    "[default: from the output's suffix, or the input's format]",
)
@click.option("--residual", is_flag=True, help="Also write the residual: input minus result.")
@click.option("--uncertainty", is_flag=True, help="Also write each pixel's standard error.")
@click.option(
    "--report",
    type=_PATH,
    help="Write a .html, .csv or .json report that assesses each file and channel.",
)
@click.option("--workers", type=int, help="Number of threads.  [default: all cores]")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Compute on a dask cluster, such as tcp://host:8786."
)
@_OVERWRITE
def denoise(*, inputs: tuple[Location, ...], output: str, **keywords: Any) -> None:
    """Denoise image files, folders of images, or glob patterns.

    An OME-Zarr input may also be a zip file or a URL. If an input fails, the others are still done.

    After an interruption, run the same command again: finished files are skipped, and an unfinished
    OME-Zarr is resumed.
    """
    keywords = _with_noise(**keywords)
    from napari_wlpgsr.pipeline.ahead import compile_ahead

    if not keywords.get("scheduler"):
        compile_ahead(keywords.get("workers"))  # The child starts while the rest is imported.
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
    """Estimate how far each channel's result can be trusted.

    Give it the raw images, and the options that you denoise with. It prints the noise, the
    remaining error, the gain in signal-to-noise ratio (SNR), the resolution and the repeatability,
    which is the expected correlation with the result of a second exposure. It writes no files.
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
@click.option(
    "-o", "--output", type=_PATH, help="Save the noise model as JSON, for `denoise --noise`."
)
@click.option(
    "--plot",
    type=_PATH,
    help="Plot the variance against intensity, and the noise spectrum, as .png, .pdf or .svg.",
)
@_AXES
@_STACK
@_SELECT
@option_flags(_NOISE_OPTIONS)
@_OVERWRITE
def noise(inputs: tuple[Location, ...], **keywords: Any) -> None:
    """Estimate each channel's noise and find detector defects.

    It prints both. Several inputs or scenes give one noise model per channel for all of them, as
    `denoise --shared-noise` does.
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
    """Print a paragraph for a paper's methods section.

    FILE is a result of `wlpgsr denoise`. The paragraph is based on the provenance record in it.
    """
    from napari_wlpgsr.batch.methods_text import methods_text

    say(methods_text(result))


@main.command()
@click.argument("dark", type=_PATH)
@click.option(
    "--flat",
    "flats",
    multiple=True,
    type=_PATH,
    help="Flat-field (evenly illuminated) frames, to measure the gain. Repeat the option for each "
    "intensity.",
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=_PATH,
    help="The calibration file to write, for `denoise --camera`.",
)
@_OVERWRITE
def camera(dark: Path, flats: tuple[Path, ...], output: Path, overwrite: bool) -> None:
    """Calibrate a camera from dark and flat-field frames.

    It measures each pixel's offset and read noise in DARK, a series of frames taken without light.
    DARK and each `--flat` can be one file of frames, or a folder or pattern with a file per frame.
    """
    from .camera import calibrate

    calibrate(dark, flats, output, overwrite)


@main.command()
@click.option(
    "-o",
    "--output",
    type=_PATH,
    help="Write the before/after picture to this file instead of opening napari.",
)
def demo(output: Path | None) -> None:
    """Open napari with a simulated sample and the widget.

    With no display, write a before/after picture instead.
    """
    from .demo import run_demo

    run_demo(output)
