"""Errors and warnings as single plain lines."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator

import click

from napari_wlpgsr.diagnostics import Diagnostic, one_of_each
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.options import OptionError

_FAILED, _WRONG_OPTION = 1, 2


def plain(text: object) -> str:
    """Text from a file or a name, on one line, and unable to control the terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


def say(text: object, *, err: bool = False) -> None:
    """Print one plain line, above any progress bar. A log that takes no more ends no run."""
    bars = sys.modules.get("tqdm.std")
    above_bar = bars.tqdm.external_write_mode() if bars else contextlib.nullcontext()
    with contextlib.suppress(OSError), above_bar:
        click.echo(plain(text), err=err)


def say_warnings(*diagnostics: Diagnostic) -> None:
    """Print each once."""
    for diagnostic in one_of_each(diagnostics):
        say(f"Warning: {diagnostic}", err=True)


def escape_unencodable_output() -> None:
    """On Windows, output that goes to a file is in a code page without Greek letters, say."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    # What libraries plan to change is no news for someone at a command line.
    if not issubclass(category, DeprecationWarning | FutureWarning):
        say(f"Warning: {message}", err=True)


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Show what the user can mend in one line. Our own bugs keep their traceback."""
    # tifffile logs what it then raises, or what we report ourselves.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = _show_warning
        try:
            yield
        except click.UsageError as error:
            say(f"Error: {error.format_message()} See --help.", err=True)
            raise SystemExit(_WRONG_OPTION) from error
        except EXPECTED_ERRORS as error:
            say(f"Error: {str(error) or type(error).__name__}", err=True)
            raise SystemExit(
                _WRONG_OPTION if isinstance(error, OptionError) else _FAILED
            ) from error
