"""MRC maps and image stacks, through mrcfile."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.placement import Placement
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer


class Mrc(WritableFormat):
    """The format of electron microscopy."""

    name, title = "mrc", "MRC"
    suffixes = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
    other_suffixes = (".preali", ".ccp4")

    def recognises(self, path: Path, head: bytes) -> bool:
        # An MRC starts with its width, which can look like anything. Old ones have no mark.
        return head[208:211] == b"MAP" or (bool(head) and self.looks_like_image(path))

    def open(self, path: Path) -> AbstractContextManager[list[Scene]]:
        require("mrcfile", f"Reading {path}")
        from .reading import open_scenes

        return open_scenes(path)

    def place(self, scene: Scene) -> Placement:
        require("mrcfile", "Writing MRC")
        from .writing import place

        return place(scene)

    def create(self, spec: OutputSpec) -> Writer:
        from .writing import create

        return create(spec)

    def read_records(self, path: Path) -> list[Any]:
        with self.open(path) as scenes:
            return [scenes[0].metadata.record]
