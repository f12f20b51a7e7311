"""From the files, folders and patterns that were named to the images that they mean."""

import collections
import glob
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.formats.ome_zarr.store import is_zarr
from napari_wlpgsr.io.location import Location, Url, located
from napari_wlpgsr.io.registry import can_read, looks_like_image

from .protection import real_path
from .wording import listed

_MOST_LISTED = 20
_FILE_BROWSER_LITTER = ("thumbs.db", "desktop.ini")


class Input(NamedTuple):
    """One image file."""

    path: Location
    named: bool = True
    """False if it was found in a folder or by a pattern."""
    subfolder: Path = Path()
    """Where its outputs go within the output folder."""
    problem: Exception | None = None


def find_inputs(given: Iterable[Location]) -> tuple[list[Input], list[Path]]:
    """Every image in order, and what else the folders and patterns held.

    What leads to no image is listed as an input with its problem.
    """
    inputs: list[Input] = []
    no_images: list[Path] = []
    for path in map(located, given):
        try:
            found, others = _expanded(path)
        except OSError as error:
            found, others = [Input(path, problem=error)], []
        inputs += found
        no_images += others
    return inputs, list(dict.fromkeys(no_images))


def _expanded(path: Location) -> tuple[list[Input], list[Path]]:
    if isinstance(path, Url):
        return [Input(path)], []
    if _is_plain_folder(path):
        root, entries = path, sorted(path.iterdir())
        problem = f"{path} contains no image file"
        hint = f" To look in its subfolders, use '{path / '**'}'."
    elif glob.has_magic(str(path)) and not _leads_to_a_file(path):
        root, entries = _matches(path)
        if not entries and (datasets := _datasets_matching(path)):
            return datasets, []
        problem, hint = f"{path} matches no image file", ""
    else:
        return [Input(path)], []
    is_image = {entry: _is_image(entry) for entry in entries}
    others = [entry for entry in entries if not (is_image[entry] or _is_hidden(entry))]
    if not any(is_image.values()):
        only = f", only {listed([other.name for other in others])}" * bool(others)
        raise FileNotFoundError(f"{problem}{only}.{hint}")
    images = filter(is_image.get, entries)
    return [Input(image, False, image.parent.relative_to(root)) for image in images], others


def paths_of(inputs: list[Input]) -> list[Path]:
    """For inputs that are needed all together, so that the problem of any one is raised."""
    for given in inputs:
        if given.problem:
            raise given.problem
        if isinstance(given.path, Url):
            raise InputError(f"{given.path} is a URL, and only local files can be stacked.")
    return [Path(given.path) for given in inputs]


def passed_over(entries: Iterable[Path], used: Collection[Path]) -> list[Diagnostic]:
    """Lists the entries that are not among the `used` places, which have no links in them."""
    entries = [entry for entry in entries if real_path(entry) not in used]
    if not entries:
        return []
    # One of each kind comes first, so that a long list cannot hide a kind.
    kinds: collections.Counter[str] = collections.Counter()
    ranks = {}
    for entry in entries:
        kinds[entry.suffix.lower()] += 1
        ranks[entry] = kinds[entry.suffix.lower()]
    folders = set(filter(os.path.isdir, entries))
    names = [
        f"{entry}{os.sep * (entry in folders)}" for entry in sorted(entries, key=ranks.__getitem__)
    ]
    hint = "To read a file with an unknown suffix, give its path as an input."
    if folders:
        hint += " To include subfolders, use a pattern such as 'FOLDER/**'."
    return [Diagnostic(f"Passed over {listed(names, _MOST_LISTED)}. {hint}")]


def _leads_to_a_file(path: Path) -> bool:
    """Also into one, as FILE.h5/data does."""
    return os.path.lexists(path) or any(map(os.path.isfile, path.parents))


def _is_plain_folder(path: Path) -> bool:
    """One that is no Zarr. A folder that we may not enter is left to be passed over."""
    try:
        return path.is_dir() and not is_zarr(path)
    except OSError:
        return False


def _is_image(path: Path) -> bool:
    try:
        return looks_like_image(path)
    except OSError:
        return False


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name.lower() in _FILE_BROWSER_LITTER


def _datasets_matching(pattern: Path) -> list[Input]:
    """For a pattern that leads on into files, as "*.h5/data" does."""
    for files in pattern.parents:
        if files.suffix and glob.has_magic(files.name):
            root, entries = _matches(files)
            inner = pattern.relative_to(files)
            found = (Input(f / inner, False, f.parent.relative_to(root)) for f in entries)
            return [image for image in found if can_read(image.path)]
    return []


def _matches(pattern: Path) -> tuple[Path, list[Path]]:
    """The folder that a pattern starts from, and its hits, with folders replaced by entries."""
    # A folder that exists is meant as it is spelt, even with brackets in its name.
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    rest = str(pattern.relative_to(root))
    hits = [root / name for name in sorted(glob.glob(rest, root_dir=root, recursive=True))]  # noqa: PTH207
    hits = [
        hit for hit in hits if not any(is_zarr(root / up) for up in hit.relative_to(root).parents)
    ]
    folders = {hit for hit in hits if _is_plain_folder(hit) and os.access(hit, os.R_OK)}
    entries = (e for hit in hits for e in (sorted(hit.iterdir()) if hit in folders else [hit]))
    return root, [entry for entry in dict.fromkeys(entries) if entry not in folders]
