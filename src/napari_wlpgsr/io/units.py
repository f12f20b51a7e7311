"""Units of length and time, under the spellings that formats and people use."""

from typing import NamedTuple

from .scene import Step


class Unit(NamedTuple):
    """A unit that some format knows."""

    symbol: str  # OME-TIFF's.
    name: str  # OME-Zarr's.
    metres: float | None  # None for a unit of time.


_UNITS = {
    Unit("pm", "picometer", 1e-12): "picometre",
    Unit("Å", "angstrom", 1e-10): "å a ångström",
    Unit("nm", "nanometer", 1e-9): "nanometre",
    Unit("µm", "micrometer", 1e-6): "um μm micron micrometre",
    Unit("mm", "millimeter", 1e-3): "millimetre",
    Unit("cm", "centimeter", 1e-2): "centimetre",
    Unit("m", "meter", 1.0): "metre",
    Unit("km", "kilometer", 1e3): "kilometre",
    Unit("Mm", "megameter", 1e6): "megametre",
    Unit("in", "inch", 0.0254): "inches",
    Unit("ps", "picosecond", None): "psec",
    Unit("ns", "nanosecond", None): "nsec",
    Unit("µs", "microsecond", None): "us μs usec",
    Unit("ms", "millisecond", None): "msec",
    Unit("s", "second", None): "sec",
    Unit("ks", "kilosecond", None): "",
    Unit("Ms", "megasecond", None): "",
    Unit("min", "minute", None): "",
    Unit("h", "hour", None): "hr",
    Unit("d", "day", None): "",
}
_BY_SPELLING = {
    word: unit for unit, words in _UNITS.items() for word in (*unit[:2], *words.split())
}


def unit_of(step: Step, axis: str) -> Unit | None:
    """The step's unit, if it is known and suits the axis."""
    lower = step.unit.lower()
    # The exact spelling comes first: "Mm" is not "mm".
    for word in (step.unit, lower, lower.removesuffix("s")):
        if (unit := _BY_SPELLING.get(word)) and (unit.metres is None) == (axis == "T"):
            return unit
    return None


def is_uncalibrated(step: Step) -> bool:
    """Whether the step only counts pixels or frames."""
    return step.unit.lower().removesuffix("s") in ("", "px", "pixel", "frame")
