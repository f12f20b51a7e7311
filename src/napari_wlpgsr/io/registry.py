"""The table of formats that we write, and which one a name means."""

import importlib
from pathlib import Path
from typing import Any, NamedTuple

from .source import MRC_SUFFIXES, require


class Format(NamedTuple):
    """A format that we write."""

    name: str
    suffixes: tuple[str, ...]
    module_name: str

    @property
    def module(self) -> Any:
        """Its writer: the functions `place`, `create` and `read_record`."""
        if self is MRC:
            return require("writing.mrc", "Writing MRC")
        return importlib.import_module(f".writing.{self.module_name}", __package__)

    @property
    def resumes(self) -> bool:
        """Whether a run that was cut short leaves something to go on from."""
        return self.module_name == "ome_zarr"


OME_TIFF = Format("ome-tiff", (".ome.tif", ".ome.tiff", ".ome.btf"), "tiff")
TIFF = Format("tiff", (".tif", ".tiff", ".btf"), "tiff")
OME_ZARR = Format("ome-zarr", (".ome.zarr", ".zarr"), "ome_zarr")
MRC = Format("mrc", MRC_SUFFIXES, "mrc")
PNG = Format("png", (".png",), "png")
FORMATS = {
    each.name: each
    for each in (
        *(OME_TIFF, TIFF, TIFF._replace(name="imagej")),
        *(OME_ZARR, OME_ZARR._replace(name="ome-zarr-0.4"), MRC, PNG),
    )
}


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """A file's name without its suffix, the suffix, and the format that this names."""
    for candidate in FORMATS.values():
        for suffix in candidate.suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], candidate
    return path.stem, path.suffix, None


def named_format(name: object) -> Format:
    """The format with this name or suffix, in any letter case."""
    word = str(name).lower().lstrip(".")
    found = FORMATS.get(word) or split_name(Path("x." + word.replace("-", ".")))[2]
    if found is None:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {name!r}.")
    return found
