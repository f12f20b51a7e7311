"""Finds the pages of an OME-TIFF's images, which may lie in many files.

tifffile would open every file of a set before it gave the first plane, and would take the file
that was named for the one that holds the metadata.
"""

import collections
import contextlib
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_wlpgsr.io.limits import MOST_PLANES, check_count
from napari_wlpgsr.io.ome_xml.reading import ome_metadata, parsed_xml
from napari_wlpgsr.io.parsing import number
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.io.subset import subset, without_single_axes

from .aborted import up_to_last_plane
from .colours import with_colours
from .pixels import check_segments, ends_properly, page_stack

_OPEN_FILES = 16
# OME has only Z, C and T. Its "modulo" annotation folds one of these into any of them.
_FOLDED_AXES = {"angle": "V", "phase": "P", "tile": "M", "lifetime": "H", "lambda": "L"}


class FileSet(contextlib.AbstractContextManager["FileSet"]):
    """The files of a set, of which only a few are open at a time."""

    def __init__(self) -> None:
        self._open: collections.OrderedDict[Path, Any] = collections.OrderedDict()

    def __getitem__(self, path: Path) -> Any:
        if path not in self._open:
            if len(self._open) >= _OPEN_FILES:
                self._open.popitem(last=False)[1].close()
            self._open[path] = tifffile.TiffFile(path, is_scanimage=False)
        self._open.move_to_end(path)
        return self._open[path]

    def __exit__(self, *_: object) -> None:
        for tiff in self._open.values():
            tiff.close()


def master_document(path: Path, xml: str | bytes) -> tuple[Path, Element | None]:
    """The file that holds the set's metadata, and that metadata, unless the file is missing."""
    root = parsed_xml(xml)
    if (pointer := root.find("{*}BinaryOnly")) is None:
        return path, root
    master = _beside(path, pointer.get("MetadataFile", ""))
    if not master.is_file():
        return master, None
    with master.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    return master, parsed_xml(
        (tifffile.tiffcomment(master) or "") if is_tiff else master.read_bytes()
    )


def ome_scenes(master: Path, root: Element, files: FileSet) -> list[Scene]:
    """Every image whose pages are there, and are of the size that the metadata says."""
    images = root.findall("{*}Image")
    pixels = [next(image.iterfind("{*}Pixels"), Element("Pixels")) for image in images]
    claimed = sum(math.prod(int(element.get(f"Size{a}", 1)) for a in "TZC") for element in pixels)
    check_count(claimed, MOST_PLANES, "planes")
    if len(pixels) == 1 and pixels[0].find("{*}TiffData") is None and master.suffix != ".ome":
        _list_own_pages(pixels[0], len(files[master].pages))
    locate = _locator(master, root)
    found = [
        _scene(sizes, _folds(image, root), metadata, locate, files)
        for image, sizes, metadata in zip(images, pixels, ome_metadata(root), strict=True)
    ]
    scenes = list(filter(None, found))
    if scenes and len(scenes) < len(found):
        scenes[0] = scenes[0].with_notes(
            f"only {len(scenes)} of its {len(found)} images have pixels"
        )
    return scenes


def _list_own_pages(pixels: Element, pages: int) -> None:
    """For metadata that does not say which page is which plane."""
    planes = pixels.findall("{*}Plane")
    if len(planes) != pages or pages >= math.prod(int(pixels.get(f"Size{a}", 1)) for a in "TZC"):
        SubElement(pixels, "TiffData")  # Without attributes it means all pages, in order.
        return
    # ThorImage's files give the whole set's sizes, and describe only their own planes.
    for page, plane in enumerate(planes):
        first = {f"First{axis}": plane.get(f"The{axis}", "0") for axis in "TZC"}
        SubElement(pixels, "TiffData", first, IFD=str(page))


def _beside(path: Path, name: str) -> Path:
    return path.parent / name.replace("\\", "/").rpartition("/")[2]


def _locator(master: Path, root: Element) -> Callable[[Element], Path]:
    """Tells which file a TiffData element means."""
    links = root.findall("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    is_alone = len({(link.get("FileName"), link.text) for link in links}) == 1
    by_uuid: dict[str | None, Path] = {}
    if any("FileName" not in link.attrib and link.text != root.get("UUID") for link in links):
        for other in sorted(master.parent.glob("*.[oO][mM][eE].[tTbB]*")):
            with contextlib.suppress(ValueError, SyntaxError):
                by_uuid[parsed_xml(tifffile.tiffcomment(other) or "").get("UUID")] = other

    @functools.cache  # A movie may name its one file for each of its planes.
    def file_of(name: str | None, uuid: str | None) -> Path:
        is_own = uuid == root.get("UUID")
        if name is None:
            return master if is_own else by_uuid.get(uuid, _beside(master, uuid or "?"))
        # Names come before UUIDs, which some software repeats; but a file may have been renamed.
        named = _beside(master, name)
        is_renamed = (is_own and is_alone) or ((is_own or is_alone) and not named.exists())
        return master if is_renamed and master.suffix.lower() != ".ome" else named

    def locate(block: Element) -> Path:
        link = next((child for child in block if child.tag.endswith("UUID")), None)
        return master if link is None else file_of(link.get("FileName"), link.text)

    return locate


def _scene(
    pixels: Element,
    folds: dict[str, tuple[str, int]],
    metadata: Metadata,
    locate: Callable[[Element], Path],
    files: FileSet,
) -> Scene | None:
    blocks = [(block, locate(block)) for block in pixels.iterfind("{*}TiffData")]
    paths = list(dict.fromkeys(path for _, path in blocks))
    absent = [path for path in paths if not path.exists()]
    if len(absent) == len(paths):
        return None
    if absent:
        raise ValueError(f"some of its planes are in {absent[0].name}, which is missing")
    first_pages, first_index = files[blocks[0][1]].pages, int(blocks[0][0].get("IFD", 0))
    try:
        like = first_pages[first_index]
    except IndexError:
        _check_ending(files[blocks[0][1]])
        return None
    if [like.imagelength, like.imagewidth] != [int(pixels.get(f"Size{a}", 0)) for a in "YX"]:
        return None
    order = pixels.get("DimensionOrder", "XYZCT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in order}
    if sizes["C"] % like.samplesperpixel == 0:
        sizes["C"] //= like.samplesperpixel
    owners, indices = _page_table(blocks, paths, sizes, files)
    if not (owners >= 0).any():
        return None

    def page_at(plane: int, level: int = -1) -> Any:
        if owners[plane] < 0:
            return None
        try:
            page = files[paths[owners[plane]]].pages[int(indices[plane])]
        except IndexError:
            name = paths[owners[plane]].name
            raise ValueError(f"{name} lacks some of its planes, so it may be truncated") from None
        return page if level < 0 else page.pages[level]

    check_segments(page_at(np.flatnonzero(owners >= 0)[-1]))
    axes, leading = _unfolded(sizes, folds)
    like = page_at(int(np.argmax(owners >= 0)))
    levels = tuple(
        page_stack(leading, page, lambda plane, level=level: page_at(plane, level))  # type: ignore[misc]
        for level, page in enumerate(like.pages or ())
        if page.axes == like.axes and page.size < like.size
    )
    scene = Scene(page_stack(leading, like, page_at), axes + like.axes, metadata, levels)
    scene = scene.with_metadata(companions=_resolved(paths))
    return with_colours(_recorded_part(scene, (owners >= 0).reshape(leading)), like)


def _recorded_part(scene: Scene, recorded: NDArray[Any]) -> Scene:
    """A file that holds its set's first planes, and more than one, was aborted."""
    is_start = recorded.ravel()[: recorded.sum()].all()
    is_member = not recorded.all() and (not is_start or recorded.sum() == 1)
    used = [sorted(set(indices.tolist())) for indices in np.nonzero(np.atleast_1d(recorded))]
    if not is_member or math.prod(map(len, used)) != recorded.sum():
        return up_to_last_plane(scene, recorded.ravel())
    note = f"it holds {recorded.sum()} of its dataset's {recorded.size:,} planes, and is read alone"
    part = without_single_axes(subset(scene, dict(enumerate(used))))
    return part.with_notes(note).with_metadata(picks={})


def _page_table(
    blocks: list[tuple[Element, Path]], paths: list[Path], sizes: dict[str, int], files: FileSet
) -> tuple[NDArray[Any], NDArray[Any]]:
    """For each plane the number of its file, which is -1 if it has none, and of its page."""
    numbers = {path: number for number, path in enumerate(paths)}
    owners = np.full(math.prod(sizes.values()), -1, np.int32)
    indices = np.zeros_like(owners)
    for block, path in blocks:
        start = 0
        for axis, size in sizes.items():
            first = int(block.get(f"First{axis}", 0))
            start = start * size + first if 0 <= first < size else len(owners)
        page = int(block.get("IFD", 0))
        count = int(block.get("PlaneCount", block.get("NumPlanes", "IFD" in block.attrib)))
        count = min(count or len(files[path].pages) - page, len(owners) - start)
        if count > 0:
            owners[start : start + count] = numbers[path]
            indices[start : start + count] = page if count == 1 else np.arange(page, page + count)
    # A recording that was stopped lacks the last pages of its last file.
    last = files[paths[-1]]
    beyond = (owners == len(paths) - 1) & (indices >= len(last.pages))
    if beyond.any() or (owners < 0).any():
        _check_ending(last)
    owners[beyond] = -1
    return owners, indices


def _check_ending(tiff: Any) -> None:
    if not ends_properly(tiff):
        raise ValueError("it holds fewer planes than its metadata says, so it may be truncated")


def _resolved(paths: list[Path]) -> tuple[Path, ...]:
    """A set can have so many files that resolving each one in full takes seconds."""
    folder = paths[0].parent.resolve()
    return tuple(path.resolve() if path.is_symlink() else folder / path.name for path in paths)


def _folds(image: Element, root: Element) -> dict[str, tuple[str, int]]:
    """For each of Z, C and T that has an axis folded into it, that axis and its length."""
    folds = {}
    for link in image.iterfind("{*}AnnotationRef"):
        for annotation in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
            is_linked = annotation.get("ID") == link.get("ID")
            for along in annotation.iterfind(".//{*}Modulo/*") if is_linked else ():
                start, end, step = (number(along.get(key)) for key in ("Start", "End", "Step"))
                ranged = start is not None and end is not None
                length = (
                    round(((end or 0) - (start or 0)) / (step or 1)) + 1 if ranged else len(along)
                )
                folds[along.tag[-1]] = _FOLDED_AXES.get(along.get("Type", ""), "O"), length
    return folds


def _unfolded(
    sizes: dict[str, int], folds: dict[str, tuple[str, int]]
) -> tuple[str, tuple[int, ...]]:
    """The axes before the plane, without those of length 1."""
    lengths: dict[str, int] = {}
    for axis, size in sizes.items():
        inner, length = folds.get(axis, ("", 1))
        fits = length > 1 and size % length == 0 and inner not in lengths
        lengths |= {axis: size // length, inner: length} if fits else {axis: size}
    lengths = {axis: length for axis, length in lengths.items() if length > 1}
    return "".join(lengths), tuple(lengths.values())
