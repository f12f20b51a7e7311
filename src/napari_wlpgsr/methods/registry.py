"""Which method runs, and the revision of the results that the methods give."""

from .long_groups.method import RecordingMethod
from .paper.method import PaperMethod
from .paper.settings import PaperSettings
from .protocol import Method
from .tuned.method import TunedMethod

REVISION = 2
"""Rises with each release that changes any result, so that old and new tiles are never mixed."""


def choose_method(preset: str | PaperSettings, planes: int) -> Method:
    """The method for a preset, and for `planes` that may be used together."""
    if isinstance(preset, PaperSettings):
        return PaperMethod(preset)
    return TunedMethod(preset) if planes == 1 else RecordingMethod(preset, planes)
