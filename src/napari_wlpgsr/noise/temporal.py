"""Corrects a model by the differences between frames, where the specimen's fine detail cancels.

It measures the ratio of their power to the model's, by place and by frame. It assumes that frames
have independent noise, and reads too much where fine detail moves.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.allocation import zeros
from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.spectral.tables import finest_power, mean_power

from .kernels.pixels import add_fine_differences
from .model import NoiseModel

# How far a measured variance may lie from the model's: overall, in one place and in one frame.
# Beyond that, the specimen's own changes are being measured.
_OVERALL_RANGE = (0.5, 1.5)
_PLACE_RANGE = (0.3, 2.0)
_FRAME_RANGE = (0.6, 1.5)
_FRAMES_IN_MEDIAN = 9
# The darkest place is granted this share of the mean variance, since one photon there is large.
_LEAST_VARIANCE = 0.02
# Neighbours share their noise if they differ by less than this share of what frames far apart do.
_INDEPENDENT = 0.85
_FAR = 4
_REPEATED = 0.4  # Of the variance measured within frames. Less than this is shared in any case.
_SAMPLED_PAIRS = 24


class Channel(NamedTuple):
    """One channel of a window of frames, in the image's units, and what is known of its noise."""

    number: int
    frames: NDArray[Any]
    """Planes or volumes."""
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
        some = self.frames[..., ::5, ::5][~self.missing[..., ::5, ::5]]
        return (some if some.size else self.frames[~self.missing]).astype(np.float64)

    def part(self, place: tuple[slice, ...]) -> "Channel":
        """The same frames, cut to a part of the plane or of the volume."""
        return self._replace(frames=self.frames[:, *place], missing=self.missing[:, *place])

    def middle_volume(self) -> "Channel":
        """Of frames that are volumes, one in which there is data, with its slices as the frames."""
        count = len(self.frames)
        t = min(range(count), key=lambda t: (self.missing[t].all(), abs(2 * t - count)))
        gains = np.full(self.frames.shape[1], self.gains[t])
        return self._replace(frames=self.frames[t], missing=self.missing[t], gains=gains)


class MeasuredNoise(NamedTuple):
    """The noise of aligned frames: a sigma for each pixel, times a factor for each frame."""

    pixel_sigmas: Floats
    frame_factors: Floats
    level: float
    """The variance that is assumed, as a multiple of the model's."""


def measure_frame_noise(
    aligned: Floats, mean: Doubles, cover: Floats, channel: Channel, unit: float
) -> MeasuredNoise:
    """`aligned` holds the frames in units of `unit`, and `cover` counts them at each pixel."""
    count, model = len(aligned), channel.model
    smooth = _local_mean((mean - mean.min()) / unit, cover, max(0.5, 6 / count**0.5))
    expected = np.square(model.sigma_at(mean.min() + unit * smooth.astype(np.float64)) / unit)
    expected = np.maximum(expected, _LEAST_VARIANCE * expected[cover > 0].mean() + 1e-12)
    by_frame = _expected_by_frame(channel, unit)
    expected *= by_frame.mean() / np.average(expected, weights=cover)
    by_frame /= by_frame.mean()
    sums, counts = zeros(*mean.shape), zeros(*mean.shape)
    weights = np.asarray(1 / (expected * finest_power(channel.model.spectrum, 1)), np.float32)
    totals = np.array(
        [_add_differences(a, b, weights, sums, counts) for a, b in itertools.pairwise(aligned)]
    )
    ratio = max(float(sums.sum(dtype=np.float64) / max(counts.sum(dtype=np.float64), 1)), 1e-6)
    for total in (sums, counts):  # Each square of four pixels counts for all of them.
        total[..., 1:, :] += total[..., :-1, :]
        total[..., 1:] += total[..., :-1]
    by_place = _local_mean(sums / np.maximum(counts, 1), counts, max(1.5, 30 / count**0.5)) / ratio
    # A level that the user has stated is kept, and only its pattern is measured.
    level = float(np.clip(ratio, *_OVERALL_RANGE)) if model.estimated else 1.0
    pairs = totals[:, 1] * ratio * (by_frame[1:] + by_frame[:-1]) / 2
    excess = np.divide(totals[:, 0], pairs, out=np.ones(count - 1), where=pairs > 0)
    excess = ndimage.median_filter(np.r_[excess, excess[-1]], _FRAMES_IN_MEDIAN, mode="mirror")
    return MeasuredNoise(
        np.sqrt(expected * level * by_place.clip(*_PLACE_RANGE), dtype=np.float32),
        np.sqrt(by_frame * excess.clip(*_FRAME_RANGE), dtype=np.float32),
        level,
    )


def difference_ratio(channel: Channel, gap: int) -> float:
    """The variance that frames `gap` apart show, as a multiple of the model's."""
    frames, ratios = channel.frames, []
    sums, counts = zeros(*frames.shape[1:]), zeros(*frames.shape[1:])
    # Twos and threes in a row, so that frames that were repeated or interpolated are met.
    starts = np.linspace(0, len(frames) - gap - 1, _SAMPLED_PAIRS // 6).astype(int)
    for t in np.unique(np.add.outer(starts, range(6)).clip(0, len(frames) - gap - 1)):
        pair = np.where(channel.missing[[t, t + gap]], np.nan, frames[[t, t + gap]].astype(float))
        known = np.isfinite(pair).all(axis=0)
        if not known.any():
            continue
        variance = np.mean(channel.model.sigma_at(pair[:, known][:, ::3]) ** 2)
        variance *= channel.gains[[t, t + gap]].mean() * finest_power(channel.model.spectrum, 1)
        step = np.asarray((pair[0] - pair[1]) / np.sqrt(max(variance, 1e-300)), np.float32)
        total, count = _add_differences(step, 0 * step, 1 + 0 * step, sums, counts)
        ratios += [total / count] if count else []
    return float(np.mean(ratios)) if ratios else 1.0


def shares_noise(channel: Channel) -> bool:
    """Whether frames were interpolated, averaged or repeated, so that their noise looks steady."""
    near = difference_ratio(channel, 1)
    if near >= _INDEPENDENT:
        return False
    far = difference_ratio(channel, min(_FAR, len(channel.frames) - 1))
    return near < max(_INDEPENDENT * far, _REPEATED if channel.model.estimated else 1e-4)


def _add_differences(*frames: Floats) -> tuple[float, float]:
    """`add_fine_differences`, with the slices of a volume one under the other."""
    return add_fine_differences(*(frame.reshape(-1, frame.shape[-1]) for frame in frames))


def _expected_by_frame(channel: Channel, unit: float) -> Doubles:
    """The model's mean variance in each frame, which follows bleaching and jumps in brightness."""
    stride = max(round((channel.frames[0].size / 1024) ** 0.5), 1) | 1
    some, each = np.s_[..., ::stride, ::stride], tuple(range(1, channel.frames.ndim))
    known = ~channel.missing[some]
    levels = np.where(known, channel.frames[some], channel.model.levels[0])
    sums = np.sum(np.square(channel.model.sigma_at(levels) / unit), axis=each, where=known)
    counts = known.sum(axis=each)
    usual = sums.sum() / counts.sum() if sums.any() else 1.0
    # A frame with few known pixels leans on the others.
    return np.maximum((sums + usual) / (counts + 1), _LEAST_VARIANCE * usual) * channel.gains


def _local_mean(values: Doubles | Floats, weights: Floats, sigma: float) -> Floats:
    total, weight = (gaussian_mean(v, sigma, 3.0, mirror=True) for v in (values * weights, weights))
    return np.asarray(total / np.maximum(weight, 1e-9), np.float32)
