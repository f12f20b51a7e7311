"""Fetches the files of a Zarr from a server, through fsspec."""

import collections
import threading
import time
from typing import Any

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.location import Url

_PAUSES_SECONDS = (0.2, 0.6, 1.8)
_CONNECT_SECONDS, _SILENT_SECONDS = 20, 60
_CACHED_BYTES = 2**28  # Neighbouring tiles and planes, and the noise sample, share chunks.
_REFUSED, _PASSING = (401, 403), (408, 425, 429)
_VERSION_2 = (".zgroup", ".zarray", ".zattrs")
_WHOLE = slice(None)


class Remote:
    """Only the server's word that it has no such file makes a chunk an empty one."""

    def __init__(self, url: Url) -> None:
        self._url, self._system = url, _file_system(url)
        self._lock, self._held = threading.Lock(), 0
        self._cache: collections.OrderedDict[object, bytes | None] = collections.OrderedDict()
        self._unused: tuple[str, ...] = ()
        self.refuses_absent = False
        found, refusals = [], []
        for name in ("zarr.json", *_VERSION_2[:2]):
            try:
                found += [name] * (self.read(name) is not None)
            except PermissionError as error:
                refusals.append(error)
        if not found:
            advice = "Check the address. Anything but an OME-Zarr folder must be downloaded first"
            raise (
                refusals[0] if refusals else ValueError(f"no OME-Zarr folder was found. {advice}")
            )
        # S3 refuses what does not exist, unless the bucket may be listed.
        self._root, self.refuses_absent = found[0], bool(refusals)
        if len(found) == 1:
            self._unused = _VERSION_2 if self._root == "zarr.json" else ("zarr.json",)

    def size(self, key: str) -> int | None:
        """A file's bytes, or `None` if there is no such file."""
        content = self._cached(key, _WHOLE, is_chunk=False)
        return None if content is None else len(content)

    def names(self, key: str) -> list[str] | None:
        """A server cannot be asked what a folder holds."""
        return None

    def read(self, key: str, part: slice = _WHOLE) -> bytes | None:
        """A file or a part of it, or `None` if there is no such file."""
        return self._cached(key, part, is_chunk=not key.endswith(("zarr.json", *_VERSION_2)))

    def _cached(self, key: str, part: slice, *, is_chunk: bool) -> bytes | None:
        if key.endswith(self._unused):
            return None
        with self._lock:
            if (entry := (key, part.start, part.stop)) in self._cache:
                self._cache.move_to_end(entry)
                return self._cache[entry]
        try:
            content = self._fetch(key, part)
        except PermissionError:
            if is_chunk or not self.refuses_absent:
                raise
            content = None
        # A shard whose index was just read exists, and so does a store that was opened.
        if content is None and is_chunk and (self._is_inner(part) or not self._is_served()):
            raise ConnectionError(f"{self._url} cannot be read: its {key} has disappeared.")
        with self._lock:
            self._held += len(content or "") - len(self._cache.get(entry) or "")
            self._cache[entry] = content
            while self._held > _CACHED_BYTES and len(self._cache) > 1:
                self._held -= len(self._cache.popitem(last=False)[1] or "")
        return content

    @staticmethod
    def _is_inner(part: slice) -> bool:
        return bool(part.start and part.stop)

    def _is_served(self) -> bool:
        return self._fetch(self._root, _WHOLE) is not None

    def _fetch(self, key: str, part: slice) -> bytes | None:
        """The library's own error is not passed on, since it may quote the credentials."""
        for attempts, pause in enumerate((*_PAUSES_SECONDS, None), 1):  # noqa: B007
            try:
                return self._fetch_once(key, part)
            except FileNotFoundError:
                return None
            except Exception as error:  # Each protocol has its own.
                status = 403 if isinstance(error, PermissionError) else getattr(error, "status", 0)
                cause = f"the server answered {status} {getattr(error, 'message', '')}".strip()
                cause = cause if status else str(error) or type(error).__name__
            if pause is None or (400 <= (status or 0) < 500 and status not in _PASSING):
                break
            time.sleep(pause)
        cause = self._url.without_credentials(cause).rstrip(".")
        if status in _REFUSED:
            raise PermissionError(f"{self._url} cannot be read: for its {key}, {cause}.")
        tries = f" in {attempts} tries" * (attempts > 1)
        raise ConnectionError(f"{self._url} cannot be read: {key} did not arrive{tries} ({cause}).")

    def _fetch_once(self, key: str, part: slice) -> bytes:
        address = self._url.with_credentials(key)
        if part.stop is None and (part.start or 0) >= 0:
            return bytes(self._system.cat_file(address))[part]
        content = bytes(self._system.cat_file(address, part.start, part.stop))
        wanted = (part.stop or 0) - part.start
        content = content[part] if len(content) > wanted else content  # A server without ranges.
        if len(content) < wanted:
            raise EOFError(f"{len(content):,} of {wanted:,} bytes were received")
        return content


def _file_system(url: Url) -> Any:
    import fsspec

    options: dict[str, Any] = {}
    if url.parts.scheme in ("http", "https"):
        aiohttp = require("aiohttp", f"Reading {url}", "remote")
        timeout = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
        uses_proxy = url.parts.hostname not in ("localhost", "127.0.0.1", "::1")
        # A signed query must arrive as it was given.
        options = {"encoded": True, "client_kwargs": {"timeout": timeout, "trust_env": uses_proxy}}
    return fsspec.core.url_to_fs(url.with_credentials(""), **options)[0]
