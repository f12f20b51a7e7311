"""The sizes beyond which a file is taken for damaged. docs/formats.md states each."""

import math
from collections.abc import Callable, Sequence

from napari_wlpgsr.pipeline.axes import Layout

from .scene import Scene

LONGEST_AXIS = 2**24
MOST_PLANES = 2**24
MOST_CHANNELS = 10_000
MOST_SCENES = 100_000
MOST_METADATA_BYTES = 2**25
MOST_CLAIMED_PER_STORED = 1000
_MOST_UNCHECKED_PLANES = 500_000
_MOST_BYTES = 2**50
_ALWAYS_DECODABLE_BYTES = 2**28


def check_count(count: int, limit: int, noun: str) -> None:
    """Refuse a file that claims more of something than the limit."""
    if count > limit:
        raise ValueError(f"it claims {count:,} {noun}, and the limit is {limit:,}")


def check_scene(scene: Scene) -> None:
    """Refuse a scene that no microscope could have recorded."""
    shape = tuple(map(int, scene.data.shape))
    size = math.prod(shape) * scene.data.dtype.itemsize
    if max(shape, default=0) > LONGEST_AXIS or size > _MOST_BYTES:
        raise ValueError(
            f"it claims the shape {shape}, and the limits are {LONGEST_AXIS:,} along an axis "
            "and a petabyte in all"
        )
    check_count(Layout(scene.axes, shape).channel_count, MOST_CHANNELS, "channels")
    check_count(plane_count(scene), MOST_PLANES, "planes")


def plane_count(scene: Scene) -> int:
    """How many planes a scene has."""
    plane = "YXSA" if {"Y", "X"} <= set(scene.axes) else "ZYXSA"
    return math.prod(n for a, n in zip(scene.axes, scene.data.shape, strict=True) if a not in plane)


def check_decodable(size: int) -> None:
    """Refuse a piece of this many bytes that must be decoded at once, if it cannot fit."""
    if size <= _ALWAYS_DECODABLE_BYTES:
        return
    import psutil

    if size > (memory := psutil.virtual_memory().total):
        raise ValueError(
            f"it claims a chunk of {size / 1e9:,.0f} GB that must be decoded at once, and this "
            f"machine has {memory / 1e9:.0f} GB of memory"
        )


def check_not_hollow(scene: Scene, chunks: Sequence[int], stored: Callable[[int], int]) -> None:
    """Refuse a chunked array that claims a vast number of planes and holds next to none.

    `stored(n)` counts the chunks that exist, and may stop at n.
    """
    planes = plane_count(scene)
    if planes > _MOST_UNCHECKED_PLANES:
        check_scene(scene)
        claimed = math.prod(-(-n // side) for n, side in zip(scene.data.shape, chunks, strict=True))
        least = -(-claimed // MOST_CLAIMED_PER_STORED)
        if stored(least) < least:
            raise ValueError(
                f"it claims {planes:,} planes, but holds fewer than one in "
                f"{MOST_CLAIMED_PER_STORED:,} of their chunks"
            )
