"""Which method a preset stands for."""

from .paper.method import PaperMethod
from .paper.settings import PaperSettings
from .protocol import Method, Whole
from .tuned.method import TunedMethod


def choose_method(preset: str | PaperSettings, whole: Whole) -> Method:
    """The method, with what it must know of the whole array."""
    if isinstance(preset, PaperSettings):
        return PaperMethod.for_image(preset, whole)
    return TunedMethod(preset)
