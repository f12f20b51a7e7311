"""Units of length and time, under the spellings that formats and people use."""

from typing import NamedTuple

from .scene import Step


class Unit(NamedTuple):
    """A unit that some format knows."""

    symbol: str  # OME-TIFF's.
    name: str  # OME-Zarr's.
    metres: float | None = None
    seconds: float | None = None


FINEST_PRINT_MICRONS = 25400 / 1200.5
"""Up to 1200 dots per inch, a resolution describes a screen or a print, not a specimen."""

_UNITS = {
    Unit("pm", "picometer", 1e-12): "picometre",
    Unit("Å", "angstrom", 1e-10): "å a ångström \u212b",
    Unit("nm", "nanometer", 1e-9): "nanometre",
    Unit("µm", "micrometer", 1e-6): "um μm micron micrometre",
    Unit("mm", "millimeter", 1e-3): "millimetre",
    Unit("cm", "centimeter", 1e-2): "centimetre",
    Unit("m", "meter", 1.0): "metre",
    Unit("km", "kilometer", 1e3): "kilometre",
    Unit("Mm", "megameter", 1e6): "megametre",
    Unit("in", "inch", 0.0254): "inches",
    Unit("ps", "picosecond", seconds=1e-12): "psec",
    Unit("ns", "nanosecond", seconds=1e-09): "nsec",
    Unit("µs", "microsecond", seconds=1e-06): "us μs usec",
    Unit("ms", "millisecond", seconds=0.001): "msec",
    Unit("s", "second", seconds=1.0): "sec",
    Unit("ks", "kilosecond", seconds=1000.0): "",
    Unit("Ms", "megasecond", seconds=1000000.0): "",
    Unit("min", "minute", seconds=60.0): "",
    Unit("h", "hour", seconds=3600.0): "hr",
    Unit("d", "day", seconds=86400.0): "",
}
_BY_SPELLING = {
    word: unit for unit, words in _UNITS.items() for word in (*unit[:2], *words.split())
}


def unit_of(step: Step, axis: str) -> Unit | None:
    """The step's unit, if it is known and suits the axis."""
    lower = step.unit.strip().lower()
    # The exact spelling comes first: "Mm" is not "mm".
    for word in (step.unit, lower, lower.removesuffix("s")):
        if (unit := _BY_SPELLING.get(word)) and (unit.metres is None) == (axis == "T"):
            return unit
    return None


def base_factor(step: Step | None, axis: str) -> float | None:
    """The micrometres, or for T the seconds, in the step's unit, if that is known."""
    unit = step and unit_of(step, axis)
    return (unit.seconds or (unit.metres or 0) / 1e-6) if unit else None


def is_uncalibrated(step: Step) -> bool:
    """Whether the step only counts pixels or frames."""
    return step.unit.lower() in ("", "px", "pixel", "pixels", "frame", "frames")
