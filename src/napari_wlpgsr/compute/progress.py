"""How long work says how far it has come, and is cancelled."""

from collections.abc import Callable
from typing import TypeAlias

Checkpoint: TypeAlias = Callable[[], None]
"""Called now and then during long work, which it cancels by raising."""
Advance: TypeAlias = Callable[[float], None]
"""A checkpoint that is told the share of the work done since its last call."""


def part_of(advance: Advance, share: float) -> Advance:
    """For a step that is `share` of the work that `advance` follows."""
    return lambda done: advance(share * done)
