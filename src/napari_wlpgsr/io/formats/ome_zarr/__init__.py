"""OME-Zarr and plain Zarr arrays, through zarr."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.placement import Placement, in_five_axes
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import Finished, OutputSpec, Writer

from .store import foreign_entries, is_zarr, is_zipped_zarr, records


class OmeZarr(WritableFormat):
    """Reads every version, and writes 0.5."""

    name, title = "ome-zarr", "OME-Zarr"
    suffixes = (".ome.zarr", ".zarr")
    other_suffixes = (".zarr.zip", ".ozx")
    is_folder = resumes = holds_scenes = True
    zarr_format = 3

    def recognises(self, path: Path, head: bytes) -> bool:
        return is_zipped_zarr(path) if head.startswith(b"PK") else is_zarr(path)

    def open(self, path: Location) -> AbstractContextManager[list[Scene]]:
        from .reading import open_scenes

        return open_scenes(path)

    def place(self, scene: Scene) -> Placement:
        if scene.data.dtype.itemsize > 8:
            raise UnfitError(f"OME-Zarr cannot hold {scene.data.dtype}")
        return in_five_axes(scene, self.title, samples=False, order="TCZYX")

    def create(self, spec: OutputSpec) -> Writer:
        from .writing import ZarrWriter

        return ZarrWriter(spec, self.zarr_format)

    def join(self, path: Path, images: Sequence[Finished], checkpoint: Callable[[], None]) -> None:
        from .joining import join

        join(path, images, self.zarr_format)

    def read_records(self, path: Path) -> list[Any]:
        return records(path)

    def foreign_entries(self, path: Path) -> list[Path]:
        return foreign_entries(path)


class OmeZarr04(OmeZarr):
    """Writes version 0.4, for programs that do not read Zarr 3."""

    name = "ome-zarr-0.4"
    zarr_format = 2
