"""OME-Zarr and plain Zarr arrays, through zarr."""

from contextlib import AbstractContextManager
from pathlib import Path

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.placement import Placement, in_five_axes
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer

from .store import foreign_entries, is_zarr, record_text


class OmeZarr(WritableFormat):
    """Reads every version, and writes 0.5."""

    name, title = "ome-zarr", "OME-Zarr"
    suffixes = (".ome.zarr", ".zarr")
    is_folder = resumes = True
    zarr_format = 3

    def recognises(self, path: Path, head: bytes) -> bool:
        return is_zarr(path)

    def open(self, path: Path) -> AbstractContextManager[list[Scene]]:
        from .reading import open_scenes

        return open_scenes(path)

    def place(self, scene: Scene) -> Placement:
        if scene.data.dtype.itemsize > 8:
            raise UnfitError(f"OME-Zarr cannot hold {scene.data.dtype}")
        return in_five_axes(scene, self.title, samples=False, order="TCZYX")

    def create(self, spec: OutputSpec) -> Writer:
        from .writing import ZarrWriter

        return ZarrWriter(spec, self.zarr_format)

    def read_record(self, path: Path) -> str:
        return record_text(path)

    def foreign_entries(self, path: Path) -> list[Path]:
        return foreign_entries(path)


class OmeZarr04(OmeZarr):
    """Writes version 0.4, for programs that do not read Zarr 3."""

    name = "ome-zarr-0.4"
    zarr_format = 2
