"""Takes a tile to white noise of unit variance, lets a denoiser work there, and takes it back."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.buffers import copied, product
from napari_wlpgsr.methods.protocol import Advance, Tile, part_of

from .colour import decorrelation
from .model import scaled_model
from .transform import PlaneTransform, whitened_together


class Original(NamedTuple):
    """Where planes of white noise come from."""

    channels: list[int]
    holes: list[Mask]
    """For each plane, the pixels that are no data, and were filled in."""


WhiteDenoiser: TypeAlias = Callable[[Floats, Original, Advance], Floats]
"""Denoises neighbouring planes of white unit noise."""


def denoise_whitened(tile: Tile, denoiser: WhiteDenoiser, advance: Advance) -> None:
    """Stabilise, whiten, denoise and invert a tile, in place."""
    transforms = []
    for stack, model, gains in zip(tile.planes, tile.models, tile.plane_gains, strict=True):
        pairs = zip(_cancellable(stack, advance), gains, strict=True)
        transforms.append([PlaneTransform(plane, scaled_model(model, k)) for plane, k in pairs])
    # A blank or dropped frame has nothing to lend its neighbours, so it ends their run.
    kinds = [
        [i for i, each in enumerate(pixel) if each.has_noise]
        for pixel in zip(*transforms, strict=True)
    ]
    for noisy, places in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        run = list(places)
        if not noisy:
            continue
        components, back = _components(
            [[transforms[i][z] for z in run] for i in noisy], tile, noisy
        )
        step = part_of(advance, len(run) / len(kinds) / len(tile.planes))
        holes = [transforms[noisy[0]][z].untouched for z in run]
        for each in components:
            each[:] = denoiser(each, Original([tile.channels[i] for i in noisy], holes), step)
        for z, estimates in zip(run, _cancellable(components.swapaxes(0, 1), advance), strict=True):
            for i, estimate in zip(noisy, _mixed(back, estimates), strict=True):
                tile.planes[i, z] = transforms[i][z].restored(estimate)


def _components(
    samples: list[list[PlaneTransform]], tile: Tile, members: list[int]
) -> tuple[Floats, Doubles]:
    """Stacks with independent noise that is taken to be 1, and the matrix that mixes them back."""
    if len(samples) == 1:
        white = whitened_together(samples[0])[None]
        return product(white, 1 / tile.strength), np.full((1, 1), tile.strength, np.float64)
    white = np.array([whitened_together(planes) for planes in samples], np.float64)
    white /= tile.strength
    forward = decorrelation(white, tile.models, members)
    return copied(_mixed(forward, white)), tile.strength * np.linalg.inv(forward)


def _cancellable(planes: Sequence[Any] | NDArray[Any], advance: Advance) -> Iterator[Any]:
    """Each plane in turn, with a chance to cancel before it."""
    for plane in planes:
        advance(0.0)
        yield plane


def _mixed(matrix: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
    if matrix.size == 1:
        return samples if matrix[0, 0] == 1 else product(samples, matrix[0, 0], np.float64)
    return np.asarray(np.einsum("ab,b...->a...", matrix, samples))
