"""One channel of a window of frames, with what is known of its noise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.methods.protocol import Advance, Tile
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.preprocess.masks import constant_regions
from napari_wlpgsr.spectral.tables import mean_power


class Channel(NamedTuple):
    """Frames in the image's units."""

    frames: NDArray[Any]
    missing: Mask
    """What is not noisy data: NaN, padding, saturation, dropped lines and frames."""
    model: NoiseModel
    gains: Doubles
    """Each frame's variance, as a multiple of the model's."""

    @property
    def spectrum(self) -> Doubles:
        """The noise's spectrum, with a mean of 1."""
        table = np.array(self.model.spectrum or [[1.0]])
        return table / mean_power(table)

    def some_values(self) -> Doubles:
        """An even sample of the pixels that are data."""
        some = self.frames[:, ::5, ::5][~self.missing[:, ::5, ::5]]
        return (some if some.size else self.frames[~self.missing]).astype(np.float64)

    def part(self, place: tuple[slice, ...]) -> "Channel":
        """The same frames, cut to a part of the plane."""
        return self._replace(frames=self.frames[:, *place], missing=self.missing[:, *place])


def channels_of(tile: Tile, advance: Advance) -> list[Channel]:
    """Each sample of a tile. Their frames are views of its planes."""
    channels = []
    for frames, model, gains in zip(tile.planes, tile.models, tile.plane_gains, strict=True):
        missing = np.empty(frames.shape, bool)
        for frame, mask in zip(frames, missing, strict=True):
            advance(0.0)
            mask[:] = constant_regions(frame.astype(np.float64, copy=False))
        channels.append(Channel(frames, missing, model, gains))
    return channels
