"""Whether a dataset's pixels are all there. HDF5 fills in blanks for those that are not."""

import glob
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .storage import checked, follow, open_hdf5


class Stored(NamedTuple):
    """Where a dataset's pixels are."""

    files: set[Path]
    share: float
    """About how much was ever written. A recording that was stopped leaves the rest blank."""


def find_stored(dataset: Any) -> Stored:
    """Look into each file that holds its pixels, once. A missing one is an error."""
    own = Path(dataset.file.filename)
    found = {own.resolve(), *(Path(name).resolve() for name, *_ in dataset.external or ())}
    for name, *_ in dataset.external or ():
        if not Path(name).is_file():
            raise ValueError(
                f"its pixels are in {name}, which HDF5 looks for in the current folder"
            )
    for name, inner in _mappings(dataset):
        if "%b" in name + inner:  # It stands for as many blocks as there are.
            source = _beside(own, name)
            pattern = glob.escape(source.name).replace("%b", "*")
            found.update(path.resolve() for path in source.parent.glob(pattern))
    sources = [find_stored(checked(source)) for source in _sources(dataset)]
    share = _written_share(dataset, [source.share for source in sources])
    return Stored(found.union(*(source.files for source in sources)), share)


def _mappings(dataset: Any) -> list[tuple[str, str]]:
    """The file and the path of each source of a virtual dataset."""
    mapped = dataset.virtual_sources() if dataset.is_virtual else ()
    return list(dict.fromkeys((part.file_name, part.dset_name) for part in mapped))


def _sources(dataset: Any) -> Iterator[Any]:
    """Each is open only until the next is asked for."""
    own = Path(dataset.file.filename)
    for names in (names for names in _mappings(dataset) if "%b" not in "".join(names)):
        name, inner = (text.replace("%%", "%") for text in names)
        if not (source := own if name == "." else _beside(own, name)).is_file():
            raise ValueError(f"some of its pixels are in {name}, which is missing")
        with open_hdf5(source) as file:
            if not hasattr(part := follow(file, inner), "dtype"):
                raise ValueError(f"some of its pixels are in {name}, which lacks {inner}")
            yield part


def _beside(file: Path, name: str) -> Path:
    """Where HDF5 looks for a source. One that has moved is found beside the file."""
    other = file.parent / Path(name).name if Path(name).is_absolute() else Path(name)
    return next(filter(Path.exists, (file.parent / name, other)), other)


def _written_share(dataset: Any, shares: list[float]) -> float:
    """`shares` are those of a virtual dataset's sources."""
    if dataset.is_virtual:
        try:
            held = sum(part.vspace.get_select_npoints() for part in dataset.virtual_sources())
        except (ValueError, RuntimeError):  # A source without an end has no count.
            held = dataset.size
        return float(min(held / max(dataset.size, 1), 1) * np.mean(shares) if shares else 1)
    if dataset.chunks:
        counts = (-(-n // side) for n, side in zip(dataset.shape, dataset.chunks, strict=True))
        return float(dataset.id.get_num_chunks() / max(math.prod(counts), 1))
    parts = ((Path(name).stat().st_size - at, size) for name, at, size in dataset.external or ())
    held = sum(map(min, parts)) if dataset.external else dataset.id.get_storage_size()
    return float(min(held / max(dataset.nbytes, 1), 1))


def blank_notes(shares: Sequence[float]) -> tuple[str, ...]:
    """For an image whose datasets were written to these shares."""
    percent = math.ceil(round(100 * (1 - float(np.mean(shares))), 9))
    return (f"{percent}% of its pixels were never written, and stay blank",) * (percent > 0)


def gap_notes(numbers: Sequence[int], noun: str) -> tuple[str, ...]:
    """For numbered parts that are joined as they are."""
    gap = next(((a, b) for a, b in itertools.pairwise(numbers) if b > a + 1), None)
    return (
        (f"its {noun} jump from {gap[0]} to {gap[1]}, and are joined as they are",) if gap else ()
    )
