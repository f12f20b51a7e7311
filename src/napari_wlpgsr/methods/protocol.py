"""What a method is: it gets planes with white noise of unit variance, and returns an estimate."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.noise.model import NoiseModel

if TYPE_CHECKING:
    from napari_wlpgsr.noise.whitening import WhiteStack

Denoise: TypeAlias = Callable[["WhiteStack", Advance], Floats]
"""A method's estimate of one stack, with what it lost put back."""

Combine: TypeAlias = Callable[[Sequence["WhiteStack"], Denoise, Advance], list[Floats]]
"""The estimates of related stacks of one shape, from those of their mixtures."""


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
    slices: int = 1
    slice_halo: int = 0
    """Where each frame is a volume: the most slices of a tile, and the context read in depth."""
    narrow: bool = False
    """Whether planes come as float32, where that holds both the input and the result."""


class Whole(NamedTuple):
    """What a method may learn of the whole array before the first tile."""

    dtype: np.dtype[Any]
    models: Sequence[NoiseModel]
    sample: Iterable[tuple[list[int], list[list[Doubles]]]]
    """Channel numbers, and each one's windows. It is read only when it is iterated."""


class Method(Protocol):
    """A frozen dataclass: small, picklable, and with a repr that tells all that it will do."""

    @property
    def name(self) -> str:
        """What the provenance record calls it."""

    @property
    def tiling(self) -> Tiling:
        """The tiles that it works on."""

    @property
    def as_published(self) -> bool:
        """Whether its estimate must stand as it is. It is then checked, but nothing is put back."""

    @property
    def volume(self) -> bool:
        """Whether it takes the planes for slices in depth."""

    def denoise(self, white: "WhiteStack", advance: Advance) -> Floats:
        """A new array with the estimate of `white.planes`."""
