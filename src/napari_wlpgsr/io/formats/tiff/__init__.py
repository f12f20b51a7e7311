"""TIFF: plain, ImageJ, OME and vendors' own, through tifffile."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.placement import Placement
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import Finished, OutputSpec, Writer

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _is_companion(path: Path) -> bool:
    """Whether this is the file of OME-XML that describes a set of TIFFs."""
    return path.name.lower().endswith(".companion.ome")


class Tiff(WritableFormat):
    """Reads every kind of TIFF, and writes whichever kind holds the image."""

    name, title = "tiff", "TIFF"
    suffixes: tuple[str, ...] = (".tif", ".tiff", ".btf")
    other_suffixes = (".tf2", ".tf8", ".lsm", ".stk", ".qptiff", ".svs", ".ndpi", ".scn", ".flex")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(_SIGNATURES) or (bool(head) and _is_companion(path))

    def open(self, path: Path) -> AbstractContextManager[list[Scene]]:
        from .reading import open_scenes

        return open_scenes(path, _is_companion(path))

    def place(self, scene: Scene) -> Placement:
        from .writing import place

        return place(scene, self.name)

    def create(self, spec: OutputSpec) -> Writer:
        from .writing import create

        return create(spec, self.name)

    def read_records(self, path: Path) -> list[Any]:
        from .writing import read_records

        return read_records(path)


class ImageJTiff(Tiff):
    """Writes only ImageJ's kind."""

    name, title = "imagej", "ImageJ TIFF"


class OmeTiff(Tiff):
    """Writes only OME-TIFF."""

    name, title = "ome-tiff", "OME-TIFF"
    suffixes = (".ome.tif", ".ome.tiff", ".ome.btf")
    holds_scenes = True

    def join(self, path: Path, images: Sequence[Finished], checkpoint: Callable[[], None]) -> None:
        from .writing import join

        join(path, images, checkpoint)
