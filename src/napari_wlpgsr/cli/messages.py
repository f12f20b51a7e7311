"""Errors and warnings as single plain lines."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

import click

from napari_wlpgsr.io.errors import EXPECTED_ERRORS


def plain(text: object) -> str:
    """Text from a file or a name, on one line, and unable to control the terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


def say(text: object, *, err: bool = False) -> None:
    """Print one plain line."""
    click.echo(plain(text), err=err)


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    # What libraries plan to change is no news for someone at a command line.
    if not issubclass(category, DeprecationWarning | FutureWarning):
        say(f"Warning: {message}", err=True)


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings without their source line, and expected errors without a traceback."""
    # tifffile logs what it then raises, or what we report ourselves.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning
        try:
            yield
        except click.UsageError as error:
            say(f"Error: {error.format_message()} See --help.", err=True)
            raise SystemExit(error.exit_code) from error
        except EXPECTED_ERRORS as error:
            say(f"Error: {str(error) or type(error).__name__}", err=True)
            raise SystemExit(1) from error
