"""Denoises a tile again with noise added, for its standard error and its two half exposures."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Mask
from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.noise.synthesis import noise_like
from napari_wlpgsr.preprocess.noisy_data import NoisyData
from napari_wlpgsr.spectral.tables import shared_pixels

from .contents import HALVES, RESULT, UNCERTAINTY, Results
from .plan import Plan
from .standard_error import Probe, conversion_error, error_variance, has_faults, measure_probe
from .tile import denoise_stack, plane_gains
from .tiles import Region, as_stack, even_cuts, from_stack

# The probe's size in sigmas, and the variance that its run assumes. That is more than it has, so
# that detail which only just survived moves too.
_PROBE, _PROBE_VARIANCE = 0.2, 1.2
_PLANES_AT_ONCE = 20


def runs_for(contents: tuple[str, ...]) -> int:
    """How many times each tile is denoised."""
    return 1 + sum(content in (UNCERTAINTY, *HALVES) for content in contents)


def with_reruns(
    block: Any,
    denoised: NDArray[Any],
    region: Region,
    plan: Plan,
    contents: tuple[str, ...],
    advance: Advance,
) -> Results:
    """`denoised` as the result, with those of the contents that take another run."""
    if (count := runs_for(contents) - 1) == 0:
        return {RESULT: denoised}
    with one_blas_thread():
        reruns = Reruns(block, denoised, region, plan, part_of(advance, 1 / count))
        # Adding and subtracting one draw gives two images whose noise is uncorrelated, and twice as
        # strong in variance.
        makers: dict[str, Callable[[], NDArray[Any]]] = {
            UNCERTAINTY: reruns.standard_error,
            HALVES[0]: partial(reruns.denoise, 1, 2),
            HALVES[1]: partial(reruns.denoise, -1, 2),
        }
        stacks = {content: make() for content, make in makers.items() if content in contents}
    restore = partial(from_stack, shape=block.shape, layout=plan.layout, together=plan.together)
    return {RESULT: denoised} | {content: restore(stack) for content, stack in stacks.items()}


class Reruns:
    """A denoised tile in `as_stack`'s form, and one draw of its noise.

    The draw leaves masked and saturated pixels alone, and repeats where the tile's lines do. So the
    stages find the same noisy data as in the first run.
    """

    def __init__(
        self, block: Any, denoised: NDArray[Any], region: Region, plan: Plan, advance: Advance
    ) -> None:
        self._region, self._plan, self._advance = region, plan, advance
        layout, checkpoint = plan.layout, partial(advance, 0.0)
        self._noisy = as_stack(block, layout, plan.together, denoised.dtype)
        self._result = as_stack(denoised, layout, plan.together, denoised.dtype)
        channels = layout.channels_in(region)
        self._models = models = [plan.models[channel] for channel in channels]
        shared = [shared_pixels(model.spectrum) for model in models]
        data = NoisyData(self._noisy.copy(), checkpoint, shared)
        noise = data.with_repeats(noise_like(data.planes, models, checkpoint))
        self._sigma = np.zeros_like(self._result)
        self._saturated = np.zeros(noise.shape, bool)
        for plane, gain in np.ndenumerate(plane_gains(self._noisy, region, plan)):
            levels = np.nan_to_num(self._result[plane], posinf=0, neginf=0)
            self._sigma[plane] = models[plane[0]].sigma_at(levels) * gain**0.5
            self._saturated[plane] = _saturated(self._noisy[plane], levels, self._sigma[plane])
        self._masked = np.isnan(noise)
        self._masked[len(channels) - layout.has_alpha :] = True
        self._draw = np.where(self._masked | self._saturated, 0, self._sigma * noise)
        self._data, self._channels = data, channels

    @cached_property
    def _repaired(self) -> NDArray[Any]:
        """The noisy data without its defects: what the repair takes out is no error."""
        rows, columns = (self._region[axis] for axis in self._plan.layout.plane)
        self._plan.repairs.apply(self._data, self._channels, (rows.start, columns.start))
        return self._data.with_repeats(self._data.planes)

    def denoise(self, share: float, variance: float) -> NDArray[Any]:
        """The result with so much of the draw added, if the noise is `variance` times as strong."""
        planes = self._noisy + share * self._draw
        for plane in zip(*np.nonzero(self._saturated.any(axis=(2, 3))), strict=True):
            # The detector would have clipped the added noise too, and its model knows no more.
            others = ~(self._masked[plane] | self._saturated[plane])
            ceiling = self._noisy[plane].max(where=others, initial=-np.inf)
            np.minimum(planes[plane], ceiling, out=planes[plane], where=others)
        denoise_stack(planes, self._region, self._plan, self._advance, variance)
        return planes

    def standard_error(self) -> NDArray[Any]:
        """Each pixel's. It is 0 in padding, and NaN where the input is not finite."""
        error = np.zeros_like(self._result)
        for place, probe in self.probes():
            is_suspect = has_faults(self._models[place[0]])
            strength = self._plan.strengths[self._channels[place[0]]]
            variance = error_variance(probe, error.shape[1], strength, is_suspect)
            error[place] = probe.unit * np.sqrt(variance, dtype=float)
        if self._masked.any():
            # A saturated region is left as it came, so it is at least as uncertain as its noise.
            np.copyto(error, self._sigma * self._saturated, where=self._masked)
            error[~np.isfinite(self._noisy)] = np.nan
        if self._plan.dtype.kind != "f":
            converted = np.hypot(error, conversion_error(self._result, self._plan.dtype))
            np.copyto(error, converted, where=~self._masked)
        return error

    def probes(self) -> Iterator[tuple[tuple[int, slice], Probe]]:
        """For each sample and short run of planes that has noise, its place and its probe."""
        probed, repaired = self.denoise(_PROBE, _PROBE_VARIANCE), self._repaired
        samples, planes = probed.shape[:2]
        runs = even_cuts(planes, math.ceil(planes / _PLANES_AT_ONCE))
        for place in itertools.product(range(samples), runs):
            self._advance(0.0)
            data, result = ~self._masked[place], self._result[place]
            if (sigma := self._sigma[place] * data).any():
                with np.errstate(invalid="ignore", over="ignore"):  # Where there is no data.
                    moved = (probed[place] - result) / _PROBE
                    noisy, draw = repaired[place], self._draw[place]
                    probe = measure_probe(noisy, result, sigma, draw, moved, data)
                yield place, probe


def _saturated(noisy: NDArray[Any], result: NDArray[Any], sigma: NDArray[Any]) -> Mask:
    """The pixels that share a plane's highest value, unless they are single photons in the dark."""
    known = np.isfinite(noisy)
    highest = noisy.max(where=known, initial=-np.inf)
    at_top = known & (noisy == highest)
    is_shared = 1 < at_top.sum() < known.sum()
    return at_top & (is_shared and result[at_top].max() > highest - sigma.max())
