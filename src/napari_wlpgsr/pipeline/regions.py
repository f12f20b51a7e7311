"""Slices of an array's axes, moved and cut."""

from collections.abc import Sequence

from .tiles import Region


def around(part: slice, length: int, limit: int) -> slice:
    """A slice of this length with the same middle, moved or cut to lie between 0 and `limit`."""
    start = max(min((part.start + part.stop - length) // 2, limit - length), 0)
    return slice(start, min(start + length, limit))


def central(part: slice, longest: int) -> slice:
    """The middle of a slice, at most `longest` long."""
    return around(part, min(longest, part.stop - part.start), part.stop)


def changed(region: Region, parts: dict[int, slice]) -> Region:
    """The region with other slices along some axes."""
    return tuple(parts.get(axis, part) for axis, part in enumerate(region))


def moved(region: Region, steps: Sequence[int]) -> Region:
    """The region, so far along each axis."""
    return tuple(slice(p.start + by, p.stop + by) for p, by in zip(region, steps, strict=True))
