"""Lists and channels in messages."""

from collections.abc import Sequence


def listed(names: Sequence[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def channel_labels(axes: str, count: int, names: Sequence[str]) -> dict[int, str]:
    """What to call each channel, by its number. Alpha is left out, since it is never denoised."""
    denoised = count - ("A" in axes and count in (2, 4))
    if len(names) not in (count, denoised):
        is_colour = denoised == 3 and ("S" in axes or "A" in axes)
        names = ("red", "green", "blue") if is_colour else [""] * count
    return {n: names[n] or f"channel {n}" * (denoised > 1) for n in range(denoised)}
