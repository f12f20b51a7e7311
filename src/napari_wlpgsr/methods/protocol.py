"""What a method is: its tiles, what it prepares from the whole array, and its work on a tile."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.noise.model import NoiseModel

Advance: TypeAlias = Callable[[float], None]
"""Told the share of the work done since its last call. It cancels the work by raising."""
Warn: TypeAlias = Callable[[str], None]
"""Told, in a sentence for the user, why a tile was denoised less than its noise model asks."""


class Tiling(NamedTuple):
    """The tiles that a method wants. Lengths are in pixels and planes."""

    halo: int
    """Context read around a tile."""
    longest_side: int | None = None
    plane_halo: int = 0
    """Context read along the `across` axis."""
    planes: tuple[int, int] = (1, 1)
    """The least and the most that may bound a tile's length along that axis."""
    values: int = 0
    """Within those bounds, a tile gets the planes that fit in this many values."""
    overlap: int = 0
    """The planes over which a tile fades into the next one along that axis."""
    narrow: bool = False
    """Whether planes come as float32, where that holds both the input and the result."""


class Whole(NamedTuple):
    """What a method may learn of the whole array before the first tile."""

    dtype: np.dtype[Any]
    models: Sequence[NoiseModel]
    sample: Iterable[tuple[list[int], list[list[Doubles]]]]
    """Channel numbers, and each one's windows. It is read only when it is iterated."""


class Tile(NamedTuple):
    """One channel of a tile with its halo, or its three colours."""

    planes: NDArray[Any]
    """In the image's units, by sample, plane, row and column. NaN is no data."""
    channels: list[int]
    models: list[NoiseModel]
    strength: float
    warn: Warn = lambda _: None
    gains: Doubles | None = None

    @property
    def plane_gains(self) -> Doubles:
        """By sample and plane, the variance as a multiple of the model's."""
        return np.ones(self.planes.shape[:2]) if self.gains is None else self.gains


class Method(Protocol):
    """A frozen dataclass: small, picklable, and with a repr that tells all that it will do."""

    @property
    def name(self) -> str:
        """What the provenance record calls it."""

    @property
    def tiling(self) -> Tiling:
        """The tiles that it works on."""

    def prepared(self, whole: Whole) -> "Method":
        """The same method, with what it must know of the whole array."""

    def denoise(self, tile: Tile, advance: Advance) -> None:
        """Denoise `tile.planes` in place. Only this may load numba."""


def part_of(advance: Advance, share: float) -> Advance:
    """For a step that is `share` of the work that `advance` follows."""
    return lambda done: advance(share * done)
