"""What a user should know of a run that went on all the same.

Inside the package these are values. The public functions and commands raise them as warnings.
"""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Protocol


class NoiseWarning(UserWarning):
    """Warns that a noise estimate or a result is doubtful. The message says why, and what to do.

    The usual reasons are:

    - The noise could not be estimated reliably, so the image is denoised less, or not at all.
    - The residual shows that signal was removed with the noise, or that little noise was removed.
    - The image has so few photons that the result may be mostly guesswork. `assess` checks this.
    """


class Diagnostic(NamedTuple):
    """A message, and what it is about. As text, it is a line that starts with its file."""

    message: str
    category: type[UserWarning] = UserWarning
    channel: int | None = None
    """It is `None` for the whole image, and for colours that are denoised together."""
    file: Path | str | None = None
    topic: str | None = None
    """Tiles may say the same in other figures. Of those with one topic, one is shown."""

    def __str__(self) -> str:
        is_named = self.file is None or self.message.startswith(str(self.file))
        return self.message if is_named else f"{self.file}: {self.message}"


class Notify(Protocol):
    """Takes the diagnostics of work that is too long to return them at its end."""

    def __call__(self, *diagnostics: Diagnostic) -> None:
        """Show them, or pass them on."""


def one_of_each(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """One of each that reads alike, for display. Several channels often say the same."""
    return list({(d.topic, d.file) if d.topic else str(d): d for d in diagnostics}.values())


def warn(*diagnostics: Diagnostic) -> None:
    """Raise each as a warning, from the line that called the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    for diagnostic in one_of_each(diagnostics):
        warnings.warn(diagnostic.message, diagnostic.category, stacklevel=level)
