"""Notifications in plain text. napari would render any tags in a file's or a layer's name."""

import contextlib
import warnings
from collections.abc import Iterator

from napari.utils.notifications import show_error, show_warning


def plain(text: object) -> str:
    """The text with an invisible space in whatever Qt would take for markup."""
    return str(text).replace("<", "<\u200b").replace("&lt;", "&\u200blt;")


def reason(error: BaseException) -> str:
    """An error in words. Some have no message."""
    return str(error) or type(error).__name__


def notify_error(text: object) -> None:
    """Show an error."""
    show_error(plain(text))


def notify_warning(text: object) -> None:
    """Show a warning."""
    show_warning(plain(text))


@contextlib.contextmanager
def notifying_warnings() -> Iterator[None]:
    """Show the warnings of this block, which napari's Save dialog would swallow."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(str(w.message) for w in caught if isinstance(w.message, UserWarning)):
        notify_warning(text)
