"""Tells which dataset of an HDF5 file is the image."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from napari_wlpgsr.io.errors import SeveralImagesError
from napari_wlpgsr.io.lazy import concatenated
from napari_wlpgsr.io.scene import Scene

from . import nwb
from .completeness import blank_notes, find_stored, gap_notes
from .datasets import dataset_scene
from .storage import Dataset, follow, text_of

# A dataset without two axes this long is taken for a table, unless there is no other.
_LEAST_IMAGE_SIDE = 16
_MOST_LISTED = 8
_PREVIEW = re.compile(r"(^|/)(preview|thumbnail)s?(/|$)", re.IGNORECASE)
# Dectris's detectors cut a movie into such blocks, each in a file of its own.
_BLOCK = re.compile(r"data_\d{6}")


class Found(NamedTuple):
    """What a group holds, with what its links lead to."""

    arrays: list[Dataset]
    images: list[Dataset]
    """Those of the arrays that could be the image."""
    missing: dict[str, bool]
    """What is wrong with each link that leads nowhere, and whether it was the main data."""


def find_images(file: Any, path: str) -> Found:
    """Stacks lie beside their mean images, traces and previews, and are preferred to them."""
    arrays, missing = _arrays(file, path)
    images = [found for found in arrays if _has_plane(found)]
    preferences: tuple[Callable[[Dataset], object], ...] = (
        lambda found: not _PREVIEW.search(found.path),
        lambda found: found.is_signal or nwb.is_image_series(found),
        _is_stack,
        lambda found: found.array.file == file,
    )
    for is_preferred in preferences:
        images = list(filter(is_preferred, images)) or images
    is_one_movie = images and len(_blocks_of(images[0], images)) == len(images)
    return Found(arrays, images[:1] if is_one_movie else images, missing)


def image_scene(file: Any, path: str, holder: Path) -> Scene:
    """The dataset at `path`, or the one image in that group."""
    if (node := follow(file, path)) is None:
        raise ValueError(f"it has no {path!r}. {_choices(_arrays(file, '')[0], holder)}")
    if hasattr(node, "dtype"):
        return dataset_scene(Dataset(path, node, file[path.rpartition("/")[0] or "/"]))
    arrays, images, missing = find_images(file, path)
    blocks = _blocks_of(images[0], arrays) if len(images) == 1 else []
    is_whole = any(map(_is_stack, images)) and not _BLOCK.fullmatch(images[0].name)
    for problem, is_main in missing.items():
        if not (images and (is_whole or not is_main)):
            raise ValueError(problem + f". {_choices(images, holder)}" * bool(images))
    images = images or arrays
    if len(images) > 1:
        error = SeveralImagesError(f"it holds several images. {_choices(images, holder)}")
        error.paths = [holder / image.path for image in images]
        raise error
    if not images:
        raise ValueError(f"it holds no image. {_choices([], holder)}")
    scene = _joined(blocks) if len(blocks) > 1 else dataset_scene(images[0])
    if sum(map(_has_plane, arrays)) > max(len(blocks), 1):
        scene = scene.with_notes(
            f"only its one {'stack' if _is_stack(images[0]) else 'image'}, /{images[0].path}, is "
            f"read. Name any other dataset as {holder.name}/path"
        )
    return scene.with_notes(*list(missing)[:1])


def _arrays(file: Any, path: str) -> tuple[list[Dataset], dict[str, bool]]:
    """Each array of numbers once, however many links lead to it; and the links that are broken."""
    import h5py

    found: dict[Any, Dataset] = {}
    missing: dict[str, bool] = {}
    groups, seen = [(path, follow(file, path))], {follow(file, path).id}
    for prefix, group in groups:
        for name in (name for name in group if isinstance(name, str)):  # Others are not UTF-8.
            place = f"{prefix}/{name}".lstrip("/")
            try:
                node = follow(file, place) if group.get(name) is None else group[name]
            except (ValueError, RuntimeError) as error:  # h5py's, for a loop of links.
                is_main = name in ("data", text_of(group, "signal")) or _BLOCK.fullmatch(name)
                missing[str(error)] = bool(is_main)
                continue
            if isinstance(node, h5py.Group) and node.id not in seen:
                seen.add(node.id)
                groups.append((place, node))
            elif isinstance(node, h5py.Dataset):
                missing |= dict.fromkeys(nwb.external_files(place, node), True)
                array = Dataset(place, node, group)
                if _holds_numbers(node) and (node.id not in found or array.is_signal):
                    found[node.id] = array
    return sorted(found.values(), key=lambda array: array.path), missing


def _holds_numbers(dataset: Any) -> bool:
    """MATLAB stores text and masks as integers, and NWB keeps masks in the columns of tables."""
    is_other = text_of(dataset, "MATLAB_class", "neurodata_type") in (
        "char",
        "logical",
        "VectorData",
    )
    return dataset.ndim > 1 and dataset.size > 0 and dataset.dtype.kind in "iuf" and not is_other


def _has_plane(found: Dataset) -> bool:
    return bool(sorted(found.array.shape)[-2] >= _LEAST_IMAGE_SIDE)


def _is_stack(found: Dataset) -> bool:
    shape = found.array.shape
    is_colour = shape[-1] in (3, 4) and found.array.dtype == "uint8"
    return bool(sum(n > 1 for n in shape) - is_colour > 2)


def _blocks_of(first: Dataset, arrays: list[Dataset]) -> list[Dataset]:
    """All blocks of its movie, if it is one."""
    if not (_BLOCK.fullmatch(first.name) and first.array.ndim == 3):
        return []
    kind = first.group, first.array.shape[1:], first.array.dtype
    alike = (a for a in arrays if (a.group, a.array.shape[1:], a.array.dtype) == kind)
    return [array for array in alike if _BLOCK.fullmatch(array.name)]


def _joined(blocks: list[Dataset]) -> Scene:
    stored = [find_stored(block.array) for block in blocks]
    scenes = list(map(dataset_scene, blocks, stored))
    data = concatenated([scene.data for scene in scenes], scenes[0].data.shape[1:])
    return dataclasses.replace(scenes[0], data=data).with_metadata(
        name=blocks[0].path.rpartition("/")[0],
        companions=tuple(file for scene in scenes for file in scene.metadata.companions),
        notes=blank_notes([block.share for block in stored])
        + gap_notes([int(block.name[-6:]) for block in blocks], "blocks"),
    )


def _choices(datasets: list[Dataset], file: Path) -> str:
    names = [f"{file.name}/{found.path} {found.array.shape}" for found in datasets[:_MOST_LISTED]]
    more = ", ..." * (len(datasets) > _MOST_LISTED)
    return f"Name one of {', '.join(names)}{more}" if names else "No dataset has two axes"
