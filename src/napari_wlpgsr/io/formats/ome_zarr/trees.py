"""A Zarr in a zip or on a server, with the part of `Path` that the reader uses."""

import asyncio
import contextlib
import zipfile
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any, NoReturn, TypeAlias

from zarr.abc.store import Store

from napari_wlpgsr.io.location import Location, Url

from .remote import Remote
from .store import zipped_root


class Zip:
    """The files below the Zarr's root, which may be a folder of the archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        root = zipped_root(archive.namelist()) or ""
        entries = ((entry.filename.replace("\\", "/"), entry) for entry in archive.infolist())
        self._archive = archive
        self._files = {n.removeprefix(root): e for n, e in entries if n.startswith(root)}
        self._folders: dict[str, set[str]] = {}
        for key in filter(None, self._files):
            while key:
                key, _, name = key.rstrip("/").rpartition("/")
                self._folders.setdefault(key, set()).add(name)

    def size(self, key: str) -> int | None:
        return self._files[key].file_size if key in self._files else None

    def names(self, key: str) -> list[str] | None:
        return sorted(self._folders.get(key, ()))

    def read(self, key: str, part: slice = slice(None)) -> bytes | None:
        if key not in self._files:
            return None
        start, stop, _ = part.indices(self._files[key].file_size)
        with self._archive.open(self._files[key]) as file:
            file.seek(start)
            return file.read(stop - start)


@dataclass(frozen=True)
class Entry:
    """A file or a folder in one of those."""

    tree: Zip | Remote
    parts: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return "/".join(self.parts)

    @property
    def name(self) -> str:
        return self.parts[-1] if self.parts else "it"

    def joinpath(self, *names: str) -> "Entry":
        return Entry(self.tree, (*self.parts, *PurePosixPath(*names).parts))

    __truediv__ = joinpath

    def is_file(self) -> bool:
        return self.tree.size(self.key) is not None

    def is_dir(self) -> bool:
        return bool(self.tree.names(self.key))

    def stat(self) -> Any:
        return SimpleNamespace(st_size=self.tree.size(self.key))

    def read_bytes(self) -> bytes:
        if not self.is_file():
            raise FileNotFoundError(self.key)
        return self.tree.read(self.key) or b""

    def iterdir(self) -> Iterator["Entry"]:
        return map(self.joinpath, self.tree.names(self.key) or ())


Node: TypeAlias = Path | Entry


@contextlib.contextmanager
def open_root(location: Location) -> Iterator[Node]:
    """The Zarr's top folder."""
    if isinstance(location, Url):
        yield Entry(Remote(location))
    elif location.is_dir():
        yield location
    else:
        with zipfile.ZipFile(location) as archive:
            yield Entry(Zip(archive))


def is_remote(node: Node) -> bool:
    """Whether it is on a server, where folders cannot be listed and each file costs a request."""
    return isinstance(node, Entry) and isinstance(node.tree, Remote)


def may_be_forbidden(node: Node) -> bool:
    """Whether its server answers alike for what it lacks and for what it will not give."""
    return isinstance(node, Entry) and isinstance(node.tree, Remote) and node.tree.refuses_absent


class TreeStore(Store):
    """What zarr reads an array's chunks from."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, tree: Zip | Remote) -> None:
        super().__init__(read_only=True)
        self._tree = tree

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TreeStore) and self._tree is other._tree

    def __hash__(self) -> int:
        return id(self._tree)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if hasattr(byte_range, "suffix"):
            part = slice(-byte_range.suffix, None)
        elif hasattr(byte_range, "end"):
            part = slice(byte_range.start, byte_range.end)
        else:
            part = slice(getattr(byte_range, "offset", None), None)
        content = await asyncio.to_thread(self._tree.read, key, part)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._tree.size, key) is not None

    async def _change(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("An input is never changed.")

    def _list(self, *_: Any, **__: Any) -> AsyncIterator[str]:
        raise NotImplementedError("An array is read without a listing.")

    set = delete = _change
    list = list_prefix = list_dir = _list
