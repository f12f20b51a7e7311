"""HDF5, through h5py: the file's one image dataset, or the one that `FILE.h5/path` names."""

import contextlib
import importlib.util
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.guessing import guessed_axes
from napari_wlpgsr.io.lazy import CACHED_BYTES
from napari_wlpgsr.io.limits import check_decodable, check_not_hollow
from napari_wlpgsr.io.parsing import MALFORMED, number, numbers_by_axis
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED, axes_of_names

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A dataset without two axes this long is taken for a table, unless there is no other.
_LEAST_IMAGE_SIDE = 16
_MOST_LISTED = 8


class Hdf5(Format):
    """Any HDF5 file, which includes NWB and MATLAB's version 7.3."""

    name, title = "hdf5", "HDF5"
    suffixes = (".h5", ".hdf5", ".hdf", ".he5", ".nwb")

    def recognises(self, path: Path, head: bytes) -> bool:
        if not path.exists() and (holder := _file_of(path)):
            with holder.open("rb") as file:
                head = file.read(512 + len(_SIGNATURE))
        return is_hdf5(head)

    def looks_like_image(self, path: Path) -> bool:
        """Folders of images often hold analysis results in HDF5, so the content decides."""
        if not super().looks_like_image(path):
            return False
        try:
            with open_hdf5(path) as file:
                return len(_images(file)) == 1
        except (OSError, ImportError):
            return True  # The run then says what is wrong.

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        holder = _file_of(path) or path
        inner = path.relative_to(holder).as_posix()
        with open_hdf5(holder) as file:
            if inner not in file:
                raise ValueError(f"it has no {inner!r}. {_choices(_arrays(file), holder)}")
            node = file[inner]
            if hasattr(node, "dtype"):
                yield [_scene(node)]
                return
            arrays = _arrays(node)
            found = _images(node) or arrays
            if len(found) != 1:
                count = "several images" if found else "no image"
                raise ValueError(f"it holds {count}. {_choices(found, holder)}")
            scene = _scene(found[0])
            if sum(map(_has_plane, arrays)) > 1:
                scene = scene.with_notes(
                    f"only its one stack, {found[0].name}, is read. Name any other dataset "
                    f"as {holder.name}/path"
                )
            yield [scene]


def is_hdf5(head: bytes) -> bool:
    """Whether a file that starts so is HDF5. MATLAB puts 512 bytes of its own first."""
    return head.startswith(_SIGNATURE) or head.startswith(_SIGNATURE, 512)


def open_hdf5(path: Path) -> Any:
    """Open a file for reading, without the lock that network drives refuse."""
    h5py = require("h5py", f"Reading {path}")
    if importlib.util.find_spec("hdf5plugin"):
        importlib.import_module("hdf5plugin")  # It registers LZ4, Blosc and Zstandard.
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=CACHED_BYTES)
    except OSError:  # If this process has the file open already, the settings must be the same.
        return h5py.File(path, "r")


def checked(dataset: Any) -> Any:
    """The dataset, if its chunks can be decoded here."""
    import h5py

    check_decodable(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise ValueError(f"its compression (filter {code}) needs: pip install hdf5plugin")
    return dataset


def attribute_text(value: Any) -> str:
    """An attribute as text, also if it is bytes or an array of letters."""
    if isinstance(value, np.ndarray):
        value = b"".join(value.tolist()) if value.dtype.kind == "S" else "".join(map(str, value))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return str(value)


def _file_of(path: Path) -> Path | None:
    return next((parent for parent in path.parents if parent.is_file()), None)


def _arrays(group: Any) -> list[Any]:
    found = []

    def visit(_: str, node: Any) -> None:
        if hasattr(node, "ndim") and node.ndim > 1 and node.dtype.kind in "iuf":
            found.append(node)

    group.visititems(visit)
    return found


def _has_plane(dataset: Any) -> bool:
    return sorted(dataset.shape)[-2] >= _LEAST_IMAGE_SIDE


def _images(group: Any) -> list[Any]:
    """The stacks, which usually lie beside their mean images and traces; or else the planes."""
    images = list(filter(_has_plane, _arrays(group)))
    return [dataset for dataset in images if sum(n > 1 for n in dataset.shape) > 2] or images


def _choices(datasets: list[Any], file: Path) -> str:
    names = [f"{file.name}{dataset.name} {dataset.shape}" for dataset in datasets[:_MOST_LISTED]]
    more = ", ..." * (len(datasets) > _MOST_LISTED)
    return f"Name one of {', '.join(names)}{more}" if names else "No dataset has two axes"


def _scene(dataset: Any) -> Scene:
    if dataset.shape is None or dataset.dtype.kind not in "iufbc":
        raise ValueError(f"{dataset.name} holds no numbers")
    rate, times = _timing(dataset)
    known = _named_axes(dataset)
    if (rate or times) and dataset.ndim > 2 and known[0] == UNNAMED and "T" not in known:
        known = "T" + known[1:]
    # Fiji's HDF5 plugin and ilastik give the sizes of the last three axes, or of the last two.
    sizes = numbers_by_axis("XYZ", np.ravel(dataset.attrs.get("element_size_um", ()))[::-1])
    axes, doubt = guessed_axes(known, dataset.shape)
    if "Z" in sizes and axes == UNNAMED + "YX":
        axes = "ZYX"
    steps = {axis: Step(size, "µm") for axis, size in sizes.items()}
    if rate:
        steps["T"] = Step(1 / rate, "s")
    metadata = Metadata(dataset.name.lstrip("/"), steps, times=times, axes_note=doubt)
    scene = Scene(checked(dataset), axes, metadata)
    if dataset.chunks:
        check_not_hollow(scene, dataset.chunks, lambda _: dataset.id.get_num_chunks())
    elif not dataset.is_virtual:
        check_not_hollow(scene, dataset.shape, lambda _: dataset.id.get_storage_size())
    return scene


def _named_axes(dataset: Any) -> str:
    """From HDF5's dimension labels, ilastik's axistags, or an attribute that lists the axes."""
    attributes = dataset.attrs
    candidates = [[axis.label for axis in dataset.dims]]
    with contextlib.suppress(*MALFORMED):
        tags = json.loads(attribute_text(attributes["axistags"]))["axes"]
        candidates.append([tag["key"] for tag in tags])
    for key in ("axes", "dims", "DIMENSION_LABELS"):
        value = attributes.get(key, "")
        listed = isinstance(value, np.ndarray)
        candidates.append(list(map(attribute_text, value) if listed else attribute_text(value)))
    found = (axes_of_names(names) for names in candidates if len(names) == dataset.ndim)
    return next((axes for axes in found if axes.strip(UNNAMED)), UNNAMED * dataset.ndim)


def _timing(dataset: Any) -> tuple[float | None, tuple[float, ...]]:
    """The frames per second and the time stamps, as NWB and calcium imaging tools store them."""
    series = dataset.parent if "neurodata_type" in dataset.parent.attrs else {}
    rates = [dataset.attrs.get(key) for key in ("fr", "fps", "frame_rate")]
    if "starting_time" in series:
        rates.append(series["starting_time"].attrs.get("rate"))
    stamps = series.get("timestamps")
    fitting = stamps is not None and stamps.shape == dataset.shape[:1]
    times = tuple(np.asarray(stamps, float).tolist()) if fitting else ()
    return next(filter(None, map(number, rates)), None), times
