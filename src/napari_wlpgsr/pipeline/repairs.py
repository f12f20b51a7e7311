"""Looks for each channel's defects in parts of an array, and prepares their repair."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from napari_wlpgsr.detector.calibration import Calibration
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.detector.evidence import Corner, Evidence, Part
from napari_wlpgsr.detector.planes import FEWEST_PLANES
from napari_wlpgsr.detector.repair import Repairs, prepare_repair
from napari_wlpgsr.detector.search import find_defects
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.options import Options
from napari_wlpgsr.preprocess.noisy_data import NoisyData

from .sampling import Reader, Sample, places_in_plane, spread_over, window_region
from .tiles import region_shape

_PART_SIDE = 640
# The middle part is read in as many planes as hold this many pixels, within these bounds.
_DEEP_PIXELS = 2**20
_PLANES = (16, 32)
# This many parts are searched, which is all of a 2560 x 2560 plane.
_SEARCHED_PARTS = 16
# A plane of more parts than this is a mosaic, in which no pixel of the detector has one place.
_MOST_PARTS = 100

_MISPLACED = (
    "The camera's noisy pixels do not show in the image, so its calibration has little effect. "
    "Check that it is for this camera and readout mode, and check the crop's origin."
)


def repaired_sample(reader: Reader, options: Options, named: Sequence[Defects] | None) -> Sample:
    """The array's sample, without each channel's `named` defects, or else those that are found."""
    layout, camera = reader.layout, options.calibration
    rows, columns = (layout.shape[axis] for axis in layout.plane)
    if camera:
        camera.check_fit((rows, columns), options.camera_origin)
    defects, repairs, diagnostics = list(named or [Defects()] * layout.channel_count), {}, []
    unmasked: set[int] = set()
    for origin in layout.channel_origins():
        channels = layout.pixel_channels(origin)[: -1 if layout.has_alpha else None]
        if named and not camera and not any(named[channel] for channel in channels):
            continue
        field = _Field(reader, origin)
        searched = field.searched_parts()
        if layout.plane_count == 1 and all(np.isfinite(data.planes).all() for _, data in searched):
            is_whole = sum(data.planes[0].size for _, data in searched) == rows * columns
            unmasked.update(channels if is_whole else ())
        seen: dict[int, tuple[Evidence, Calibration | None]] = {}
        for sample, channel in enumerate(channels if searched[0][1].is_on_detector_grid else ()):
            reader.checkpoint()
            parts = [Part(corner, data.planes[sample]) for corner, data in searched]
            evidence, calibration = Evidence.of(parts, rows * columns), None
            if camera:
                calibration = Calibration.fit(camera, options.camera_origin or (0, 0), evidence)
                if calibration.misplaced:
                    diagnostics.append(Diagnostic(_MISPLACED, NoiseWarning, channel))
                for corner, planes in evidence.parts:
                    calibration.apply(planes, corner)
            seen[channel] = evidence, calibration
            if not named:
                defects[channel] = find_defects(evidence)
        # The colours of a pixel share their electronics, so one can settle another's doubt.
        proved = [wave for channel in seen for wave in defects[channel].pickup]
        for sample, (channel, (evidence, calibration)) in enumerate(seen.items()):
            reader.checkpoint()
            if proved and not named and defects[channel].left:
                defects[channel] = find_defects(evidence, proved)
            if defects[channel] or calibration:
                rest = (Part(corner, data.planes[sample]) for corner, data in field.other_parts())
                repair = prepare_repair(defects[channel], evidence, calibration, rest)
                is_stack = layout.plane_count > 1
                repairs[channel] = repair if is_stack else repair.with_lines_of(evidence)
    return Sample(reader, defects, Repairs(repairs), diagnostics, unmasked)


class _Field:
    """The parts of the plane, for the channels of one pixel."""

    def __init__(self, reader: Reader, origin: Sequence[int]) -> None:
        self._reader, self._origin = reader, origin
        self._places = places = places_in_plane(reader.layout, _PART_SIDE)
        width = sum(rows == places[0][0] for rows, _ in places)
        self._middle = len(places) // width // 2 * width + width // 2
        most = np.clip(_DEEP_PIXELS // math.prod(region_shape(places[0])), *_PLANES)
        planes = _some_of(reader.layout.plane_count, int(most))
        # From the middle of the stack on, since its ends are often blank.
        self._planes = planes[len(planes) // 2 :] + planes[: len(planes) // 2]

    def searched_parts(self) -> list[tuple[Corner, NoisyData]]:
        """The middle part in several planes, then other parts in one."""
        others = [n for n in _some_of(len(self._places), _SEARCHED_PARTS) if n != self._middle]
        return self._read([self._middle], self._planes) + self._read(others, self._planes[:1])

    def other_parts(self) -> Iterator[tuple[Corner, NoisyData]]:
        """Each part but the middle one, in several planes."""
        if len(self._places) <= _MOST_PARTS and len(self._planes) >= FEWEST_PLANES:
            for number in range(len(self._places)):
                yield from self._read([number] * (number != self._middle), self._planes)

    def _read(self, numbers: list[int], planes: list[int]) -> list[tuple[Corner, NoisyData]]:
        reader, places = self._reader, [self._places[number] for number in numbers]
        stacks = [
            [window_region(reader.layout, self._origin, place, p) for p in planes]
            for place in places
        ]
        dtype = np.float32 if np.can_cast(reader.image.dtype, np.float32) else np.float64
        corners = [(rows.start, columns.start) for rows, columns in places]
        parts = (NoisyData(stack, reader.checkpoint) for stack in reader.read(stacks, dtype))
        return list(zip(corners, parts, strict=True))


def _some_of(total: int, most: int) -> list[int]:
    return list(range(total) if total <= most else dict.fromkeys(spread_over(total, most)))
