"""Evens out a camera's pixels, as far as the image shows what its maps claim.

It is a flat-field correction, in which each map is scaled by its ridge regression on the image.
It assumes raw frames: in one that was resampled, the maps show little and are hardly used.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import local_mean

from .camera import Camera
from .evidence import Corner, Evidence
from .pixel_noise import DEPARTURE_VARIANCE, PixelNoise
from .planes import Scale, as_floats, neighbour_mean

# The offset's smooth part, over this many pixels, looks like specimen, and is believed.
_SMOOTH_SIDE = 17
# A pixel with less than this share of the typical gain is dead.
_DEAD = 0.2
# Before the image is seen, each map is trusted 1, give or take this.
_PRIOR_SIGMA = 0.5
# A variance map may be in other units, such as electrons, by up to this factor.
_MOST_VARIANCE = 100.0
_PLANES_COMPARED = 2
_LEVEL_SIDE = 3
_NEIGHBOURHOOD = 5
# A map surely has noisy pixels if one in a thousand has this many times the median variance.
_NOISY = 6.0
_ABSENT = 0.1


class _Maps(NamedTuple):
    """A camera's departures from its typical pixel, in the planes' units, in part of the field."""

    smooth_offset: Floats
    fine_offset: Floats
    gain: Floats
    variance: Floats
    dead: NDArray[np.bool_]


class Calibration(NamedTuple):
    """A camera, fitted to one channel of an image."""

    camera: Camera
    origin: Corner
    scale: Scale
    typical: tuple[float, float, float]
    """The median offset, variance and gain, which the result keeps."""
    curve: PixelNoise | None = None
    trust: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """How much of the fine pattern in each of the three maps the image shows."""

    @classmethod
    def fit(cls, camera: Camera, origin: Corner, evidence: Evidence) -> Self:
        """Compare the maps with the image.

        A map from few frames is mostly noise, and one that is used blindly would add that noise.
        """
        maps = (
            camera.offset,
            camera.variance,
            np.ones((1, 1)) if camera.gain is None else camera.gain,
        )
        offset, variance, gain = (float(np.median(m.ravel()[:: m.size // 2**16 | 1])) for m in maps)
        believed = cls(camera, origin, evidence.scale, (offset, variance, gain or 1.0))
        corner, frames = evidence.parts[0].corner, evidence.frames[:_PLANES_COMPARED]
        curve = PixelNoise.of(frames)
        if curve is None or min(frames.shape[1:]) < _NEIGHBOURHOOD:
            return believed
        trust = _regress_on_maps(
            frames, believed._maps(corner, frames.shape[1:]), curve, believed._dark
        )
        evened = frames.copy()
        believed._replace(trust=trust).apply(evened, corner)
        return believed._replace(curve=PixelNoise.of(evened), trust=trust)

    @property
    def misplaced(self) -> bool:
        """Whether the maps have very noisy pixels, but the image has none in their places."""
        noisy = np.mean(self.camera.variance[::3, ::3] > _NOISY * self.typical[1]) > 1e-3
        return bool(noisy and self.trust[1] < _ABSENT)

    @property
    def _dark(self) -> float:
        return float(as_floats(np.array((self.typical[0] - self.scale.centre) / self.scale.unit)))

    def apply(self, planes: Floats, corner: Corner) -> None:
        """Give (planes, rows, columns) the typical pixel's offset, gain and weight, in place."""
        maps, dark = self._maps(corner, planes.shape[1:]), np.float32(self._dark)
        offset = maps.smooth_offset + self.trust[0] * maps.fine_offset
        gain = np.where(maps.dead, 1, 1 + self.trust[2] * maps.gain)
        gain = np.maximum(gain, np.float32(_DEAD))
        excess = np.where(maps.dead, np.inf, self.trust[1] * maps.variance.clip(0) / gain**2)
        for plane in planes:
            plane[:] -= offset
            if self.camera.gain is not None:
                plane[:] += (plane - dark) * (1 / gain - 1)
            if self.curve is not None:
                _blend_noisy_pixels(plane, excess, self.curve)

    def _maps(self, corner: Corner, shape: tuple[int, ...]) -> _Maps:
        margin, camera, unit = _SMOOTH_SIDE // 2, self.camera, self.scale.unit
        starts = np.add(self.origin, corner)
        wide = tuple(
            slice(max(s - margin, 0), s + n + margin) for s, n in zip(starts, shape, strict=True)
        )
        core = tuple(
            slice(min(s, margin), min(s, margin) + n) for s, n in zip(starts, shape, strict=True)
        )
        offset = as_floats((camera.offset[wide] - np.float64(self.typical[0])) / unit)
        variance = (camera.variance[wide][core] - np.float64(self.typical[1])) / unit / unit
        gain = np.zeros_like(offset)
        if camera.gain is not None:
            gain += camera.gain[wide] / self.typical[2] - 1
        dead = gain < _DEAD - 1
        gain[dead] = 0
        smooth = local_mean(offset, _SMOOTH_SIDE)[core]
        return _Maps(smooth, offset[core] - smooth, gain[core], as_floats(variance), dead[core])


def _blend_noisy_pixels(plane: Floats, excess: Floats, curve: PixelNoise) -> None:
    """Keep as much of each pixel as has the typical noise. Its neighbours give the rest."""
    missing = np.isnan(plane)
    values = np.where(missing, 0, plane)
    usual = curve.at(local_mean(plane, _LEVEL_SIDE)).astype(np.float32)
    weights = np.where(missing, 0, np.sqrt(usual / (usual + excess)))
    area = _NEIGHBOURHOOD**2
    others = area * local_mean(weights, _NEIGHBOURHOOD) - weights
    total = area * local_mean(weights * values, _NEIGHBOURHOOD) - weights * values
    lent = (1 - weights) * (others > 0.01)
    plane += lent * (total / np.maximum(others, 0.01) - values)


def _regress_on_maps(
    frames: Floats, maps: _Maps, curve: PixelNoise, dark: float
) -> tuple[float, float, float]:
    """Regress each pixel's departure from its neighbours on the maps."""

    def departure(values: Floats) -> Floats:
        return values[..., 1:-1, 1:-1] - neighbour_mean(values)

    def with_neighbours(variances: Floats) -> Floats:
        return variances[1:-1, 1:-1] + neighbour_mean(variances) / 4

    level = neighbour_mean(frames)
    seen, usual = departure(frames), DEPARTURE_VARIANCE * curve.at(level)
    claimed = np.broadcast_to(with_neighbours(maps.variance), seen.shape)
    known = np.isfinite(seen) & (with_neighbours(maps.dead.astype(np.float32)) == 0)
    weights = known / np.nan_to_num(usual + claimed.clip(0), nan=1.0)
    seen, level = np.where(known, seen, 0), np.where(known, level, 0)
    offset, gain = departure(maps.fine_offset), departure(maps.gain) * (level - dark)
    of_offset = np.clip(_slope(seen - gain, offset, weights), 0, 1)
    of_gain = np.clip(_slope(seen - of_offset * offset, gain, weights), 0, 1)
    squares = np.square(seen - of_offset * offset - of_gain * gain)
    of_variance = 1.0
    for _ in range(2):
        expected = np.nan_to_num(usual + max(of_variance, 0.1) * claimed.clip(0), nan=1.0)
        weights = known / (2 * expected**2)
        # No spot or spike may decide.
        excess = np.minimum(squares, 25 * expected) - np.nan_to_num(usual)
        centred = claimed - (weights * claimed).sum() / max(weights.sum(), 1e-300)
        of_variance = np.clip(_slope(excess, centred, weights), 0, _MOST_VARIANCE)
    return float(of_offset), float(of_variance), float(of_gain)


def _slope(values: NDArray[Any], claimed: NDArray[Any], weights: NDArray[Any]) -> float:
    """The factor that turns `claimed` into `values`. It is 1 where they cannot tell."""
    shared, power = (float((weights * claimed * factor).sum()) for factor in (values, claimed))
    return (shared + _PRIOR_SIGMA**-2) / (power + _PRIOR_SIGMA**-2)
