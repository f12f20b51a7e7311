"""From the files, folders and patterns that were named to the images that they mean."""

import glob
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from napari_wlpgsr.io.formats.ome_zarr.store import is_zarr
from napari_wlpgsr.io.registry import looks_like_image


class Input(NamedTuple):
    """One image file."""

    path: Path
    named: bool = True
    """False if it was found in a folder or by a pattern."""
    subfolder: Path = Path()
    """Where its outputs go within the output folder."""
    problem: Exception | None = None


def find_inputs(given: Iterable[Path]) -> list[Input]:
    """Every image, in order. What leads to none is listed with its problem."""
    return [
        found
        for path in given
        for found in _expanded(path.expanduser() if path.parts[:1] == ("~",) else path)
    ]


def _expanded(path: Path) -> list[Input]:
    if path.is_dir() and not is_zarr(path):
        found = [Input(each, False) for each in _images_in(path)]
        problem = f"{path} holds no image file. To look in its subfolders, use '{path / '**'}'."
    elif not path.exists() and glob.has_magic(str(path)):
        found, problem = list(_matches(path)), f"{path} matches no image file."
    else:
        return [Input(path)]
    return found or [Input(path, problem=FileNotFoundError(problem))]


def _images_in(folder: Path) -> list[Path]:
    return sorted(filter(looks_like_image, folder.iterdir()))


def _matches(pattern: Path) -> Iterator[Input]:
    # A folder that exists is meant as it is spelt, even with brackets in its name.
    root = next((each for each in pattern.parents if each.is_dir()), Path())
    rest = str(pattern.relative_to(root))
    hits = [root / name for name in sorted(glob.glob(rest, root_dir=root, recursive=True))]  # noqa: PTH207
    outside_zarr = [
        hit for hit in hits if not any(is_zarr(root / up) for up in hit.relative_to(root).parents)
    ]
    expanded = (
        _images_in(hit) if hit.is_dir() and not is_zarr(hit) else filter(looks_like_image, [hit])
        for hit in outside_zarr
    )
    for path in dict.fromkeys(itertools.chain.from_iterable(expanded)):
        yield Input(path, False, path.parent.relative_to(root))
