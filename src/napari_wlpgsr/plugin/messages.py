"""Notifications in plain text. napari would render any tags in a file's or a layer's name."""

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


def notify_warning(*warnings: object) -> None:
    """Show each warning."""
    for text in warnings:
        show_warning(plain(text))
