"""Any other format, through whichever of bioio's plugins are installed."""

import contextlib
import functools
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.parsing import numbers_by_axis
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.subset import without_single_axes

from . import movie

_PLUGINS = {
    "bioio-dv": ".dv .r3d",
    "bioio-sldy": ".sldy .dir",
    "bioio-imageio": " ".join([".jpg .jpeg .bmp .gif .webp", *movie.SUFFIXES]),
    "bioio-bioformats": (
        ".oir .oib .oif .vsi .zvi .lei .xlef .nd .htd .xdce .mvd2 .sld .ics .ids .obf .msr .sdt "
        ".spe .sif .dcimg .cxd .pic .ipl .dm3 .dm4 .ser .dcm .nii .nrrd .fits .jp2 .mrxs .im3"
    ),
}
_ADVICE = {
    ".npy .npz": "Load it with numpy.load, and pass the array to napari_wlpgsr.denoise.",
    ".mat": "In MATLAB, save it with the option '-v7.3', which is HDF5.",
    ".zip .ozx": "Unpack it first: only an intact zip that contains one OME-Zarr can be read.",
    ".gz .tar .tgz .bz2 .xz .7z .rar": "Unpack it first.",
}
# Bio-Formats claims these too, but beside images they are nearly always notes or tables.
_SIDECARS = (".txt", ".csv", ".xml", ".json", ".log", ".html", ".htm", ".ini", ".cfg", ".db")
_SIDECARS_AND_ARCHIVES = (*_SIDECARS, ".ome", ".xls", ".dat", ".pdf", ".zip", ".gz")


class BioIO(Format):
    """The fallback for a suffix that none of our own readers has."""

    name, title, suffixes = "bioio", "bioio", ()
    adds_to_napari = False

    def recognises(self, path: Path, head: bytes) -> bool:
        return movie.can_read(path) or _has_plugin(path)

    def looks_like_image(self, path: Path) -> bool:
        return path.suffix.lower() not in _SIDECARS_AND_ARCHIVES and _has_plugin(path)

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        if movie.can_read(path):
            with movie.open_movie(path) as scenes:
                yield scenes
            return
        from bioio import BioImage

        image = BioImage(path)
        yield [_scene(image, number) for number in range(len(image.scenes))]


def advice(path: Path) -> str:
    """What to do about a file that nothing reads."""
    suffix = path.suffix.lower()
    for plugin, suffixes in _PLUGINS.items():
        if suffix in suffixes.split():
            return f"To read {suffix} files, run: pip install bioio {plugin}"
    fitting = (text for suffixes, text in _ADVICE.items() if suffix in suffixes.split())
    return next(fitting, "Convert it to one of these, or open it in napari.")


def _has_plugin(path: Path) -> bool:
    return bool(path.suffix) and path.name.lower().endswith(_installed_suffixes())


@functools.cache
def _installed_suffixes() -> tuple[str, ...]:
    """bioio is slow to import, so it is left alone unless it has a plugin."""
    from importlib.metadata import entry_points

    if not (importlib.util.find_spec("bioio") and entry_points(group="bioio.readers")):
        return ()
    from bioio.plugins import get_plugins

    return tuple("." + suffix.lower().lstrip(".") for suffix in get_plugins(use_cache=False))


def _scene(image: Any, number: int) -> Scene:
    image.set_scene(number)
    pixels, order = image.dask_data, image.dims.order

    def read(_: object, region: Any) -> Any:
        # Some plugins read whichever scene is current when the pixels are asked for.
        if image.current_scene_index != number:
            image.set_scene(number)
        return pixels[region].compute(scheduler="synchronous")

    sizes = numbers_by_axis("ZYX", image.physical_pixel_sizes)
    steps = {axis: Step(size, "µm") for axis, size in sizes.items()}
    if interval := getattr(image, "time_interval", None):
        seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
        steps["T"] = Step(float(seconds), "s")
    # bioio makes up names such as "Channel:0:0" and "Image:0" where the file has none.
    names = ("" if name.startswith("Channel:") else name for name in map(str, image.channel_names))
    title = "" if image.current_scene.startswith("Image:") else image.current_scene
    data = PagedArray(pixels.shape, pixels.dtype, pixels.ndim, read)
    known = Metadata(title, steps, channels=tuple(map(Channel, names)))
    return without_single_axes(Scene(data, order, known))
