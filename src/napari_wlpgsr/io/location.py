"""Where an input is: a path on this computer, or a URL."""

import os
import re
from pathlib import Path
from typing import TypeAlias
from urllib.parse import SplitResult, quote, unquote, urlsplit

from napari_wlpgsr.options import OptionError

# A `Path` that was made of a URL has lost one of its two slashes.
_URL = re.compile(r"\s*(?:([a-z][a-z\d+]+)://|(https?|s3|gs):[/\\])", re.IGNORECASE)


class Url(str):
    """As text it lacks the user, the password and the query, so that no message can leak them."""

    parts: SplitResult

    def __new__(cls, address: str) -> "Url":
        """Refuse an address in which the password cannot be told from the rest."""
        try:
            parts = urlsplit(address)
            is_clear = parts.port is not None or not parts.netloc.endswith(":")
        except ValueError:
            is_clear = False
        if not is_clear:
            raise OptionError(
                "A URL is malformed. In a password, write '/' as %2F, '?' as %3F and '#' as %23."
            )
        host = parts.netloc.rpartition("@")[2]
        url = super().__new__(cls, f"{parts.scheme}://{host}{parts.path.rstrip('/')}")
        url.parts = parts
        return url

    @property
    def names(self) -> list[str]:
        """The parts of its path, or else its host, as the names of files."""
        parts = [part for part in self.parts.path.split("/") if part] or [self.parts.hostname or ""]
        return [re.sub(r"[^\w .+-]|^\.", "_", unquote(part)) for part in parts]

    @property
    def name(self) -> str:
        """The last of those."""
        return self.names[-1]

    def absolute(self) -> "Url":
        """Itself, as for a path that is."""
        return self

    def with_credentials(self, key: str) -> str:
        """The whole address of a file below it."""
        path = f"{self.parts.path.rstrip('/')}/{key}"
        if self.parts.scheme in ("http", "https"):
            path = quote(self.parts.path.rstrip("/"), safe="/%:@=+,") + "/" + quote(key)
        return self.parts._replace(path=path, fragment="").geturl()

    def without_credentials(self, text: str) -> str:
        """A library's message, with any of them blanked out."""
        values = (pair.rpartition("=")[2] for pair in self.parts.query.split("&"))
        for secret in filter(None, (self.parts.query, self.parts.password, self.parts.username)):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        for secret in (value for value in values if len(value) > 3):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text


Location: TypeAlias = Path | Url


def located(given: str | os.PathLike[str]) -> Location:
    """A URL, or a path in which a leading "~" is the home folder, though no shell expanded it."""
    if isinstance(given, Url):
        return given
    text = os.fspath(given)
    if re.match(r"[a-z+]+(:[/\\].*)?::.*[a-z]:[/\\]", text, re.IGNORECASE):
        raise OptionError("URLs chained with '::' are not supported. Download the file first.")
    if not (match := _URL.match(text)):
        return Path(text).expanduser() if Path(text).parts[:1] == ("~",) else Path(text)
    rest = text[match.end() :].strip().replace("\\", "/")
    if (scheme := (match[1] or match[2]).lower()) != "file":
        return Url(f"{scheme}://{rest}")
    from urllib.request import url2pathname

    return Path(url2pathname(rest))


def holding_file(path: Path) -> Path | None:
    """The file that a path such as FILE.h5/a/b leads into."""
    return next(filter(Path.is_file, path.parents), None)


def local_path(given: str | os.PathLike[str]) -> Path:
    """The same for what must be on this computer."""
    if isinstance(found := located(given), Url):
        raise OptionError(f"{found} is a URL, but here a file on this computer is needed.")
    return found
