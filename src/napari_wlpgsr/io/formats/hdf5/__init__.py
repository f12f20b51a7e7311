"""HDF5, through h5py: the file's one image, or the one that `FILE.h5/path` names."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from napari_wlpgsr.io.location import holding_file
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Scene

from . import bigdataviewer
from .finding import find_images, image_scene
from .storage import is_hdf5, open_hdf5


class Hdf5(Format):
    """Any HDF5 file, which includes NWB, NeXus, BigDataViewer's and MATLAB's version 7.3."""

    name, title = "hdf5", "HDF5"
    suffixes = (".h5", ".hdf5", ".hdf", ".he5", ".nwb", ".nxs")

    def recognises(self, path: Path, head: bytes) -> bool:
        return bigdataviewer.is_description(path, head) or is_hdf5(holding_file(path) or path)

    def looks_like_image(self, path: Path) -> bool:
        """Folders of images often hold analysis results in HDF5, so the content decides."""
        if not super().looks_like_image(path):
            return False
        try:
            with open_hdf5(path) as file:
                if bigdataviewer.holds_views(file):
                    return True
                found = find_images(file, "")
                return len(found.images) == 1 or any(found.missing.values())
        except (OSError, ImportError):
            return True  # The run then says what is wrong.

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        holder, xml = holding_file(path) or path, None
        inner = "/".join(path.relative_to(holder).parts)
        if not is_hdf5(holder):
            holder, xml = bigdataviewer.described_file(path), path
        with open_hdf5(holder) as file:
            if not inner and bigdataviewer.holds_views(file):
                yield bigdataviewer.view_scenes(file, holder, xml)
            else:
                yield [image_scene(file, inner, holder)]
