"""TIFF: plain, ImageJ, OME and vendors' own, through tifffile."""

from contextlib import AbstractContextManager
from pathlib import Path

from napari_wlpgsr.io.placement import Placement
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer


class Tiff(WritableFormat):
    """Reads every kind of TIFF, and writes whichever kind holds the image."""

    name, title = "tiff", "TIFF"
    suffixes: tuple[str, ...] = (".tif", ".tiff", ".btf")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

    def open(self, path: Path) -> AbstractContextManager[list[Scene]]:
        from .reading import open_scenes

        return open_scenes(path)

    def place(self, scene: Scene) -> Placement:
        from .writing import place

        return place(scene, self.name)

    def create(self, spec: OutputSpec) -> Writer:
        from .writing import create

        return create(spec, self.name)

    def read_record(self, path: Path) -> str:
        from .writing import read_record

        return read_record(path)


class ImageJTiff(Tiff):
    """Writes only ImageJ's kind."""

    name, title = "imagej", "ImageJ TIFF"


class OmeTiff(Tiff):
    """Writes only OME-TIFF."""

    name, title = "ome-tiff", "OME-TIFF"
    suffixes = (".ome.tif", ".ome.tiff", ".ome.btf")
