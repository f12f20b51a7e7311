"""The command's arguments. Heavy imports wait until a command runs, so that --help is quick."""

from pathlib import Path

import click

from napari_wlpgsr import __version__
from napari_wlpgsr.options import PRESETS

from .messages import plain_messages

_PATH = click.Path(path_type=Path)
_AXES = click.option("--axes", help="One letter per axis, such as TCZYX. [default: the file's]")


class _PlainGroup(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        with plain_messages():
            return super().invoke(ctx)


@click.group(cls=_PlainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="napari-wlpgsr")
def main() -> None:
    """Denoise micrographs, with no training and no settings."""


@main.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=_PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(),
    help="A .tif, .ome.tif, .ome.zarr, .mrc or .png file, or a folder.",
)
@click.option(
    "--preset",
    type=click.Choice(PRESETS, case_sensitive=False),
    default="balanced",
    show_default=True,
)
@click.option(
    "--sigma", type=float, help="Gaussian noise level in image units. [default: estimated]"
)
@click.option("--noise", "model_path", type=_PATH, help="A model saved by `wlpgsr noise -o`.")
@click.option("--strength", default=1.0, show_default=True, help="Scales the assumed noise.")
@_AXES
@click.option("--across", metavar="Z|T", help="Also use the neighbouring planes along this axis.")
@click.option("--dtype", help="'same', or a type such as uint16. [default: float]")
@click.option(
    "--format",
    help="tiff, imagej, ome-tiff, ome-zarr, ome-zarr-0.4, mrc or png. "
    "[default: by name, or the input's]",
)
@click.option("--residual", is_flag=True, help="Also write what was removed.")
@click.option("--workers", type=int, help="Threads. [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this dask scheduler's cluster.")
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
def denoise(
    *,
    inputs: tuple[Path, ...],
    output: str,
    sigma: float | None,
    model_path: Path | None,
    **options: object,
) -> None:
    """Denoise files, folders or glob patterns of TIFF, PNG, OME-Zarr, ND2, CZI, LIF and MRC.

    Run it again after an interruption: finished files are skipped, and an OME-Zarr is resumed.
    """
    if sigma is not None and model_path is not None:
        raise click.UsageError("Give either --sigma or --noise, not both.")
    from napari_wlpgsr.noise.storage import load_noise

    from .batch import denoise_all

    options["noise"] = sigma if model_path is None else load_noise(model_path)
    if not denoise_all(inputs, output, options):
        raise SystemExit(1)


@main.command()
@click.argument("source", metavar="INPUT", type=_PATH)
@click.option("-o", "--output", type=_PATH, help="Save the model as JSON, for `denoise --noise`.")
@click.option("--plot", type=_PATH, help="Draw the measured variance, the fit and the spectrum.")
@_AXES
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
def noise(
    source: Path, output: Path | None, plot: Path | None, axes: str | None, overwrite: bool
) -> None:
    """Estimate a file's noise and print it."""
    from .noise_report import report_noise

    report_noise(source, output, plot, axes, overwrite)


@main.command()
@click.option("-o", "--output", type=_PATH, help="Write the picture here, even with a display.")
def demo(output: Path | None) -> None:
    """Open napari with a simulated sample and the widget.

    With no display, write a before/after picture instead.
    """
    from .demo import run_demo

    run_demo(output)
