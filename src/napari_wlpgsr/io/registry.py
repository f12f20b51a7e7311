"""The table of formats, and which one a file or a name means."""

import re
from pathlib import Path

from napari_wlpgsr.errors import InputError

from .errors import BadFileError
from .formats import bioio, czi, hdf5, imaris, lif, mrc, nd2, ome_zarr, png, tiff
from .location import Location, Url, holding_file
from .protocol import HEAD_BYTES, Format, WritableFormat
from .scene import Scene

OME_TIFF, TIFF, IMAGEJ = tiff.OmeTiff(), tiff.Tiff(), tiff.ImageJTiff()
OME_ZARR, MRC, PNG = ome_zarr.OmeZarr(), mrc.Mrc(), png.Png()

BIOIO = bioio.BioIO()

READ: tuple[Format, ...] = (
    TIFF,
    PNG,
    OME_ZARR,
    nd2.Nd2(),
    czi.Czi(),
    MRC,
    lif.Lif(),
    imaris.Imaris(),
    hdf5.Hdf5(),
)
"""The first that recognises a file reads it. Any other suffix goes to bioio."""

WRITTEN: dict[str, WritableFormat] = {
    kind.name: kind for kind in (OME_TIFF, TIFF, IMAGEJ, OME_ZARR, ome_zarr.OmeZarr04(), MRC, PNG)
}
"""By name. The first with a suffix is the one that the suffix means."""


def reader_of(path: Location) -> Format:
    """The format of a file, judged by its content. `path` may lead on into an HDF5 file."""
    if isinstance(path, Url):
        return OME_ZARR
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    for candidate in READ:
        if candidate.recognises(path, head):
            return candidate
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.name.lower().endswith(read_suffixes()):
        advice = "It may be empty, damaged or misnamed."
    elif BIOIO.recognises(path, head):
        return BIOIO
    else:
        advice = bioio.advice(path)
    *others, last = (kind.title for kind in READ)
    raise BadFileError(f"{path} is not a {', '.join(others)} or {last} image. {advice}")


def can_read(path: Location) -> Format | None:
    """The format that would read `path`, if any. It is cheap, and never raises."""
    try:
        return reader_of(path)
    except (OSError, BadFileError):
        return None


def looks_like_image(path: Path) -> bool:
    """Whether a run over a folder takes this entry of it."""
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return can_read(path) is not None
    if path.name.lower().endswith(read_suffixes()):
        return any(kind.looks_like_image(path) for kind in READ)
    return BIOIO.looks_like_image(path)


def read_suffixes() -> tuple[str, ...]:
    """Every suffix that marks a format of our own readers."""
    return tuple(suffix for kind in READ for suffix in kind.suffixes + kind.other_suffixes)


def split_name(path: Path) -> tuple[str, str, WritableFormat | None]:
    """A file's name without its suffix, the suffix, and the format that this would write."""
    for candidate in WRITTEN.values():
        for suffix in candidate.suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], candidate
    return path.stem, path.suffix, None


def input_name(location: Location) -> tuple[str, str]:
    """What an input's outputs are named after, and its suffix. FILE.h5/a/b gives FILE_a_b."""
    if isinstance(location, Url):
        # The address may lead on to one image of a store, as that of a well does.
        parts = location.names
        stores = (n for n, part in enumerate(parts) if split_name(Path(part))[2] is OME_ZARR)
        first, *inner = parts[next(stores, -1) :]
        stem, suffix, _ = split_name(Path(first))
        return "_".join([stem, *inner]), suffix
    if file := holding_file(location):
        return "_".join([file.stem, *location.relative_to(file).parts]), ""
    name = re.sub(r"(?<=.)\.zip$", "", location.absolute().name, flags=re.IGNORECASE)
    return split_name(Path(name))[:2]


def named_format(name: object) -> WritableFormat:
    """The format with this name or suffix, in any letter case."""
    word = str(name).lower().lstrip(".")
    found = WRITTEN.get(word) or split_name(Path("x." + word.replace("-", ".")))[2]
    if found is None:
        raise InputError(f"format must be one of {', '.join(WRITTEN)}, not {name!r}.")
    return found


def format_of_file(target: Path, wanted: WritableFormat | None = None) -> WritableFormat:
    """The format to write a file in: its suffix's, which `wanted` may narrow but not contradict."""
    _, suffix, named = split_name(target)
    if named is None:
        *others, last = dict.fromkeys(kind.suffixes[0] for kind in WRITTEN.values())
        kind = f"{suffix} files" if suffix else "a file without a suffix"
        raise InputError(f"Cannot write {kind}. Use {', '.join(others)} or {last}.")
    if wanted and wanted.suffixes != named.suffixes and (wanted, named) != (OME_TIFF, TIFF):
        raise InputError(
            f"The format {wanted.name} needs a {wanted.suffixes[0]} name, not {target}."
        )
    return wanted or named


def default_formats(suffix: str, scene: Scene) -> list[WritableFormat]:
    """The input's own format, then those that take over if it cannot hold the result."""
    own = WRITTEN.get(scene.metadata.format)
    if own in (TIFF, PNG):  # Under a suffix such as .lsm, a TIFF is some vendor's format.
        named = split_name(Path(f"input{suffix}"))[2]
        own = named if named in (TIFF, OME_TIFF, PNG) else None
    return [*filter(None, [own]), OME_TIFF, TIFF]


def float_formats(result: WritableFormat) -> list[WritableFormat]:
    """The formats to try for a residual or an uncertainty beside a result."""
    return [result, TIFF] if result.holds_floats else [TIFF]
