"""Puts finished images into one OME-Zarr: a plate, or a series as bioformats2raw writes it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zarr

from napari_wlpgsr.io.ome_xml.writing import ome_xml
from napari_wlpgsr.io.record import RECORD_KEY
from napari_wlpgsr.io.scene import wells_of
from napari_wlpgsr.io.writer import Finished

from .plates import plate_groups
from .store import OME_XML, SCENES_FORMAT, SCENES_VERSION


def join(path: Path, images: Sequence[Finished], zarr_format: Any) -> None:
    """The images are moved last, so that a full disk costs none of them."""
    scenes, version = [image.scene for image in images], "0.5" if zarr_format == 3 else "0.4"
    wells = wells_of(scenes)
    keys = [well.path for well in wells] or list(map(str, range(len(images))))
    groups = plate_groups(wells, version) if wells else {"": {}}
    groups[""]["bioformats2raw.layout"] = 3
    groups["OME"] = {"series": keys}
    for key, ome in groups.items():
        found = {"ome": {"version": version, **ome}} if ome and zarr_format == 3 else ome
        if not key:
            found[RECORD_KEY] = {"format": SCENES_FORMAT, "version": SCENES_VERSION, "images": keys}
        zarr.create_group(path / key, zarr_format=zarr_format, attributes=found)
    (path / OME_XML).write_bytes(ome_xml(scenes, [""] * len(keys), in_tiff=False))
    for key, image in zip(keys, images, strict=True):
        image.path.rename(path / key)
