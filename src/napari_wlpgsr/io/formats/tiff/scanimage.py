"""ScanImage's pages, which interleave channels, slices and volumes. Versions 3 to 2023."""

import math
import re
from typing import Any

import tifffile

from napari_wlpgsr.io.parsing import number
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED

from .pixels import page_stack

_LINE = re.compile(r"^\s*([\w.]+)\s*=\s*(.*?)\s*$", re.MULTILINE)


class _Header:
    """The settings, by the ends of their names, which is what the versions have in common."""

    def __init__(self, page: Any) -> None:
        self.text = f"{page.software}\n{page.description}".replace("\r", "\n").strip()
        self._lines = _LINE.findall(self.text)

    def value(self, *names: str) -> Any:
        """The first of these settings that is there."""
        for name in names:
            for key, text in self._lines:
                if f".{key}".endswith(f".{name}") and text not in ("", "[]"):
                    return tifffile.matlabstr2py(text)
        return None

    def count(self, *names: str) -> int | None:
        """Such a setting, if it is a finite number above 0."""
        found = number(self.value(*names))
        return int(found) if found and found >= 1 else None


def scanimage_scene(tiff: Any) -> Scene:
    """The file's one movie or stack. A last frame or volume that is incomplete has blank planes."""
    page, header = tiff.pages.first, _Header(tiff.pages.first)
    saved = header.value("channelSave", "channelsSave")
    saved = [saved] if isinstance(saved, int) else _flat(saved)
    channels = len(saved) or header.count("numberOfChannelsSave") or 1
    pages = len(tiff.pages)
    frames = math.ceil(pages / channels)
    slices, repeats, period, is_fast = _volume(header, frames)
    # A recording that is split into files goes on in the middle of a volume.
    skipped = ((header.count("frameNumberAcquisition", "frameNumbers") or 1) - 1) % period
    skipped *= is_fast and _averaged(header) == 1
    volumes = math.ceil((skipped + frames) / period)
    if volumes == 1:
        slices = min(slices, math.ceil((skipped + frames) / repeats))
    sizes = {"T": volumes, "Z": slices, "R": repeats}
    if volumes == 1:
        sizes = {"Z": slices, "T": repeats if slices > 1 else min(repeats, frames)}
    sizes = {axis: n for axis, n in (sizes | {"C": channels}).items() if n > 1}
    kept = math.prod(sizes.values()) // channels // volumes

    def page_number(plane: int) -> int:
        frame, channel = divmod(plane, channels)
        return (frame // kept * period + frame % kept - skipped) * channels + channel

    def page_at(plane: int) -> Any:
        return tiff.pages[index] if 0 <= (index := page_number(plane)) < pages else None

    planes = math.prod(sizes.values())
    if planes > 4 * pages:
        raise ValueError(f"its header claims {planes:,} planes, and it holds only {pages:,}")
    blanks = sum(not 0 <= page_number(plane) < pages for plane in range(planes))
    notes = [f"{blanks} of its planes were never recorded, and stay blank"] * bool(blanks)
    if flyback := pages - planes + blanks:
        notes.append(f"its {flyback} flyback planes, taken between volumes, are left out")
    steps = _steps(header, period if volumes > 1 else 1, is_fast or period == 1 or volumes == 1)
    if header.value("mroiEnable"):
        notes.append("its regions (mROI) are stacked vertically in each plane, with no pixel size")
    else:
        steps |= _pixel_sizes(header, page)
    names = _flat(header.value("channelName"))
    metadata = Metadata(
        steps={axis: step for axis, step in steps.items() if axis != "Z" or slices > 1},
        channels=tuple(Channel(str(names[c - 1])) for c in saved if 0 < c <= len(names)),
        notes=tuple(notes),
        info=header.text,
    )
    is_described = saved or header.count("numberOfChannelsSave") or slices > 1
    axes = "".join(sizes) if is_described else UNNAMED * len(sizes)
    return Scene(page_stack(tuple(sizes.values()), page, page_at), axes + page.axes, metadata)


def _flat(value: Any) -> list[Any]:
    """MATLAB's row and column vectors alike."""
    if not isinstance(value, list):
        return []
    return [item for entry in value for item in (entry if isinstance(entry, list) else [entry])]


def _averaged(header: _Header) -> int:
    return header.count("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave") or 1


def _volume(header: _Header, frames: int) -> tuple[int, int, int, bool]:
    """Its slices, the frames at each, all its frames with flyback, and whether it is fast Z."""
    slices = header.count("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
    acquired = header.count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    repeats = max((acquired or 1) // _averaged(header), 1)
    is_fast = bool(header.value("hFastZ.enable", "fastZEnable"))
    if slices is None and acquired and repeats > 1 and frames % repeats == 0:
        slices = frames // repeats
    # The number of slices keeps its last value while stacks are switched off.
    if not slices or slices == 1 or header.value("hStackManager.enable") in (False, 0):
        return 1, 1, 1, False
    if (mode := header.value("stackMode")) in ("fast", "slow"):
        is_fast = mode == "fast"
    if not is_fast:
        return slices, repeats, slices * repeats, False
    if per_volume := header.count("hStackManager.numFramesPerVolume"):
        repeats = max(per_volume // slices // _averaged(header), 1)
    discarded = header.count("numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0
    discarded *= header.value("discardFlybackFrames", "fastZDiscardFlybackFrames") not in (False, 0)
    if per_volume and (in_all := header.count("numFramesPerVolumeWithFlyback")):
        discarded = max(in_all - per_volume, 0)
    return slices, repeats, slices * repeats + discarded, True


def _pixel_sizes(header: _Header, page: Any) -> dict[str, Step]:
    """From the four corners of the field of view, which go round from the first pixel."""
    corners, factor = _flat(header.value("imagingFovUm")), 1.0
    if len(corners) != 8:
        corners = _flat(header.value("imagingFovDeg"))
        factor = number(header.value("objectiveResolution")) or 0
    if len(corners) != 8 or None in map(number, corners):
        return {}
    width, height = (factor * math.dist(corners[n : n + 2], corners[n + 2 : n + 4]) for n in (0, 2))
    return {"X": Step(width / page.imagewidth, "µm"), "Y": Step(height / page.imagelength, "µm")}


def _steps(header: _Header, frames_per_step: int, is_paced: bool) -> dict[str, Step]:
    steps = {}
    if size := number(header.value("actualStackZStepSize", "stackZStepSize", "zStepSize")):
        steps["Z"] = Step(abs(size), "µm")
    if is_paced and (rate := number(header.value("scanFrameRate", "acq.frameRate"))):
        steps["T"] = Step(frames_per_step * _averaged(header) / rate, "s")
    return steps
