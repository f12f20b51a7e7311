"""Repairs a channel's planes: prepared once for an image, then applied to each tile."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.preprocess.noisy_data import NoisyData

from .calibration import Calibration
from .defects import Defects
from .evidence import Corner, Evidence, Part
from .fixed_pixels import NO_PIXELS, FixedPixels, find_fixed_pixels, remove_fixed_pixels
from .outlier_search import count_outliers
from .outliers import EDGES, HEIGHTS, PLAIN, MixtureWeights, remove_outliers
from .pickup import Wave, remove_wave
from .pixel_noise import PixelNoise
from .planes import FEWEST_PLANES, Scale, hide_stamp
from .search import STRONG
from .stripes import remove_stripes

_PLANES_AT_ONCE = 32
_SLIPPING = 0.1


class _OutlierRule(NamedTuple):
    curve: PixelNoise
    mixture: MixtureWeights


@dataclass(frozen=True, eq=False)
class Repair:
    """All that repairing one channel needs."""

    scale: Scale
    defects: Defects
    calibration: Calibration | None = None
    fixed: FixedPixels = NO_PIXELS
    before: _OutlierRule | None = None
    after: _OutlierRule | None = None
    """Outliers are repaired before the patterns, and again after strong ones, which hide some."""
    lines: tuple[Floats, Floats] | None = None
    """The offsets of a lone plane's rows and columns. Otherwise each tile measures its own."""

    def apply(self, planes: NDArray[Any], corner: Corner) -> None:
        """Repair (planes, rows, columns) in image units, in place. `corner` is where they start."""
        for run in np.array_split(planes, math.ceil(len(planes) / _PLANES_AT_ONCE)):
            original = hide_stamp(self.scale.apply(run), corner)
            scaled = original.copy()
            if self.calibration:
                self.calibration.apply(scaled, corner)
            self._remove_pixels(scaled, corner)
            self._remove_patterns(scaled, corner)
            _remove_outliers(scaled, self.after)
            scaled -= original
            scaled[np.isnan(original)] = 0
            run[:] += np.multiply(scaled, self.scale.unit, dtype=run.dtype)

    def _remove_pixels(self, planes: Floats, corner: Corner) -> None:
        if self.fixed.rows.size:
            remove_fixed_pixels(planes, self.fixed.shift(-corner[0], -corner[1]))
        _remove_outliers(planes, self.before)

    def _remove_patterns(self, planes: Floats, corner: Corner) -> None:
        if self.lines:
            planes -= self.lines[0][corner[0] :][: planes.shape[1], None]
            planes -= self.lines[1][corner[1] :][: planes.shape[2]]
        self._remove_pickup(planes)
        if not self.lines:
            self._remove_stripes(planes)

    def _remove_pickup(self, planes: Floats) -> None:
        for pickup in self.defects.pickup:
            for plane in planes:
                remove_wave(
                    plane, Wave(pickup.down, pickup.along, pickup.amplitude / self.scale.unit)
                )

    def _remove_stripes(self, planes: Floats) -> tuple[Floats, Floats]:
        """It returns the offsets of the first plane's rows and columns."""
        ways = (self.defects.rows, planes), (self.defects.columns, planes.swapaxes(1, 2))
        rows, columns = (
            remove_stripes(view, stripes, self.scale.unit)[0]
            if stripes
            else np.zeros(view.shape[1])
            for stripes, view in ways
        )
        return rows, columns

    def with_lines_of(self, evidence: Evidence) -> "Repair":
        """For an image of one plane: with offsets from its whole lines, which all tiles share."""
        plane = evidence.whole_plane() if self.defects.rows or self.defects.columns else None
        if plane is None:
            return self
        self._remove_pixels(plane, (0, 0))
        self._remove_pickup(plane)
        return replace(self, lines=self._remove_stripes(plane))


@dataclass(frozen=True)
class Repairs:
    """The repair of each channel that needs one."""

    channels: Mapping[int, Repair] = field(default_factory=dict)

    def apply(
        self, data: NoisyData, channels: Sequence[int], corner: Corner
    ) -> dict[int, tuple[float, float]]:
        """Repair each sample in place. It returns the range that each repaired one had."""
        ranges = {}
        for sample, (planes, channel) in enumerate(zip(data.planes, channels, strict=True)):
            if data.is_on_detector_grid and (repair := self.channels.get(channel)):
                ranges[sample] = np.fmin.reduce(planes, None), np.fmax.reduce(planes, None)
                repair.apply(planes, corner)
        return ranges

    def only_for(self, named: Sequence[Defects]) -> "Repairs":
        """Of a channel whose `named` defects are none, only the camera's calibration stays."""
        kept = {
            channel: repair
            if named[channel]
            else Repair(repair.scale, Defects(), repair.calibration)
            for channel, repair in self.channels.items()
            if named[channel] or repair.calibration
        }
        return Repairs(kept)


def _remove_outliers(planes: Floats, rule: _OutlierRule | None) -> None:
    if rule:
        for plane in planes:
            remove_outliers(plane, *rule)


def prepare_repair(
    defects: Defects, evidence: Evidence, calibration: Calibration | None, rest: Iterable[Part]
) -> Repair:
    """Find where the named defects are in this image, and how its outliers are to be judged.

    `evidence` is already calibrated. `rest` is the rest of the field in several planes, in image
    units, and is read only if a recording has bad pixels.
    """
    repair = Repair(evidence.scale, defects, calibration)
    curve = defects.pixels and PixelNoise.of(evidence.frames)
    if not (defects.pixels and curve):
        return repair
    strengths = [stripes.strength for stripes in (defects.rows, defects.columns) if stripes]
    strong = max([0, *strengths, *(wave.strength for wave in defects.pickup)]) > STRONG
    corner, frames = evidence.parts[0].corner, evidence.frames.copy()
    recording = len(frames) >= FEWEST_PLANES
    if recording:
        found = [_locate_fixed_pixels(repair, evidence.parts[0], evidence.zero, strong=strong)]
        for start, planes in rest:
            scaled = evidence.scale.apply(planes)
            if calibration:
                calibration.apply(scaled, start)
            found.append(
                _locate_fixed_pixels(repair, Part(start, scaled), evidence.zero, strong=strong)
            )
        repair = replace(repair, fixed=FixedPixels(*map(np.concatenate, zip(*found, strict=True))))
        if not defects.pixels.share:
            return repair
        repair._remove_pixels(frames, corner)
    repair = replace(repair, before=_fit_outlier_rule(evidence.with_frames(frames), curve))
    if strong:
        cleaned = frames.copy()
        _remove_outliers(cleaned, repair.before)
        repair._remove_patterns(cleaned, corner)
        if bare := PixelNoise.of(cleaned):
            repair = replace(
                repair, after=_fit_outlier_rule(evidence.with_frames(cleaned, alone=True), bare)
            )
    return repair


def _locate_fixed_pixels(repair: Repair, part: Part, zero: float, *, strong: bool) -> FixedPixels:
    planes = part.planes
    if strong:
        planes = planes.copy()
        repair._remove_patterns(planes, part.corner)
    curve = PixelNoise.of(planes)
    found = find_fixed_pixels(planes, curve, zero, named=True)[0] if curve else NO_PIXELS
    return found.shift(*part.corner)


def _fit_outlier_rule(evidence: Evidence, curve: PixelNoise) -> _OutlierRule:
    statistics = count_outliers(evidence.planes, curve, evidence.zero, named=True)
    defects = np.multiply(statistics.mixture.defects, not statistics.doubtful)
    # Texture and chance put a few of the defects in the class below their own.
    slipped = _SLIPPING * np.roll(defects, -1) * np.isin(HEIGHTS, EDGES[2:-1])
    # Plain outliers are repaired even if the sample has none: one is assumed in a plane.
    defects = np.max([defects, slipped, (HEIGHTS >= PLAIN) / evidence.field], 0)
    return _OutlierRule(curve, statistics.mixture._replace(defects=tuple(defects.tolist())))
