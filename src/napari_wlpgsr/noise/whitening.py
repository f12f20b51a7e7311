"""Takes the planes and colours of a tile to stacks with white noise of unit variance, and back."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.preprocess.interpolation import enlarge_estimate, reduce_planes

from .colour import decorrelation
from .model import NoiseModel, scaled_model
from .transform import PlaneTransform


class Tile(NamedTuple):
    """One channel of a tile with its halo, or its three colours, and what is known of its noise."""

    planes: NDArray[Any]
    """In the image's units, by sample, plane, row and column. NaN is no data."""
    channels: Sequence[int]
    models: Sequence[NoiseModel]
    gains: Doubles
    """By sample and plane, the variance as a multiple of the model's."""
    strength: float
    correlated: bool | None = None
    """What the user knows of the noise."""


class WhiteStack(NamedTuple):
    """What a method gets: neighbouring planes with white noise, whose sigma it takes to be 1."""

    planes: Floats
    holes: Mask
    """The pixels that are no data, and were filled in."""
    channels: Sequence[int]
    """Those that are mixed in it."""
    models: Sequence[NoiseModel]
    strength: float
    """The noise's true sigma is 1 over this."""


class Whitening:
    """A tile as `stacks`: one for each run of planes with noise, and each colour component."""

    def __init__(self, tile: Tile, checkpoint: Checkpoint) -> None:
        self._tile, self._checkpoint = tile, checkpoint
        self.stacks: list[WhiteStack] = []
        self._runs: list[tuple[list[list[PlaneTransform]], Floats, NDArray[Any]]] = []
        transforms = list(map(self._transforms_of_plane, range(tile.planes.shape[1])))
        # A blank or dropped frame has nothing to lend its neighbours, so it ends their run.
        for samples, run in itertools.groupby(transforms, _samples_with_noise):
            if samples:
                self._add_run([[plane[s] for s in samples] for plane in run], samples)

    def _transforms_of_plane(self, number: int) -> list[PlaneTransform]:
        self._checkpoint()
        models = map(scaled_model, self._tile.models, self._tile.gains[:, number])
        return list(map(PlaneTransform, self._tile.planes[:, number], models))

    def _add_run(self, transforms: list[list[PlaneTransform]], samples: list[int]) -> None:
        """`transforms` is by plane, and then by sample."""
        tile = self._tile
        for before, plane in itertools.pairwise(transforms):
            for own, neighbour in zip(plane, before, strict=True):
                own.match_level(neighbour)  # Each one's own scale starts at its minimum.
        white = np.stack([[sample.white for sample in plane] for plane in transforms], axis=1)
        mixing = decorrelation(white, tile.models, samples) / tile.strength
        components = _mix(mixing, white).astype(np.float32, copy=False)
        self._runs.append((transforms, components, np.linalg.inv(mixing)))
        holes = np.array([plane[0].holes for plane in transforms])
        channels = [tile.channels[sample] for sample in samples]
        factors = np.min([model.enlargement or (1, 1) for model in tile.models], axis=0)
        for planes in components:
            # What was interpolated is denoised at its old size.
            small, gaps = (
                reduce_planes(planes, holes, factors) if factors.max() > 1 else (planes, holes)
            )
            self.stacks.append(WhiteStack(small, gaps, channels, tile.models, tile.strength))

    def invert(self, estimates: list[Floats]) -> Iterator[tuple[PlaneTransform, Floats, Floats]]:
        """From an estimate of each stack, each plane's transform and what its `invert` gives."""
        pairs = zip(self.stacks, estimates, strict=True)
        for transforms, components, unmixing in self._runs:
            for planes, (stack, estimate) in zip(components, pairs, strict=False):
                is_reduced = stack.planes.shape != planes.shape
                planes[:] = (
                    enlarge_estimate(estimate, stack.planes, planes) if is_reduced else estimate
                )
            for plane, mixed in zip(transforms, components.swapaxes(0, 1), strict=True):
                self._checkpoint()
                for transform, estimate in zip(plane, _mix(unmixing, mixed), strict=True):
                    yield transform, *transform.invert(estimate)


def _samples_with_noise(plane: list[PlaneTransform]) -> list[int]:
    return [sample for sample, transform in enumerate(plane) if transform.has_noise]


def _mix(matrix: Doubles, samples: NDArray[Any]) -> NDArray[Any]:
    if matrix.size == 1:
        return samples if matrix[0, 0] == 1 else samples * matrix[0, 0]
    return np.tensordot(matrix, samples, 1)
