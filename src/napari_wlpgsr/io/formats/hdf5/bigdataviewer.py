"""BigDataViewer's HDF5: a volume for each time point, setup and level, described in an XML file."""

import contextlib
import functools
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, parse

import numpy as np

from napari_wlpgsr.io.parsing import MALFORMED, numbers_by_axis
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.subset import without_single_axes

from .completeness import blank_notes, find_stored, gap_notes
from .storage import follow, text_of, volume_series

_TIME, _SETUP = re.compile(r"t\d{5,}"), re.compile(r"s\d{2,}")
_VIEW = re.compile(rf"/{_TIME.pattern}/({_SETUP.pattern})/\d+/cells")


def is_description(path: Path, head: bytes) -> bool:
    """Whether this is the XML file, which is the one that Fiji opens."""
    return path.suffix.lower() == ".xml" and b"<SpimData" in head


def described_file(xml: Path) -> Path:
    """The HDF5 file that an XML file describes."""
    root = parse(xml).getroot()
    if not (name := root.findtext("SequenceDescription/ImageLoader/hdf5")):
        raise ValueError("its pixels are not in HDF5, the only supported BigDataViewer format")
    file = xml.parent / root.findtext("BasePath", ".").strip() / name.strip()
    if not file.is_file():
        raise ValueError(f"its pixels are in {name.strip()}, which is missing")
    return file


def holds_views(file: Any) -> bool:
    """Whether the file has BigDataViewer's layout."""
    has_setups = any(f"{name}/resolutions" in file for name in _numbered(file, _SETUP))
    return has_setups and bool(_numbered(file, _TIME))


def _numbered(file: Any, pattern: re.Pattern[str]) -> list[str]:
    return sorted(filter(pattern.fullmatch, map(str, file)), key=lambda name: int(name[1:]))


def is_view(dataset: Any) -> bool:
    """Whether the dataset is one volume of such a file."""
    return dataset.ndim == 3 and bool(_VIEW.fullmatch(dataset.name))


def is_unsigned(dataset: Any) -> bool:
    """Its 16-bit volumes are unsigned whatever their type, unless their setup says otherwise."""
    if not (view := _VIEW.fullmatch(dataset.name)) or dataset.dtype.itemsize != 2:
        return False
    setup = dataset.file.get(view[1])
    return dataset.dtype.kind == "i" and (setup is None or text_of(setup, "dataType") != "int16")


def view_scenes(file: Any, path: Path, xml: Path | None) -> list[Scene]:
    """A scene for each setup, which is one channel of one tile or angle."""
    xml = xml or _description_of(path)
    root = parse(xml).getroot() if xml else Element("SpimData")
    times = _numbered(file, _TIME)
    scenes = []
    for setup in _numbered(file, _SETUP):
        if own := [time for time in times if follow(file, f"{time}/{setup}") is not None]:
            scene = _scene(file, setup, own, _metadata(root, int(setup[1:])))
            lacking = f"its setup {setup} has only {len(own)} of the {len(times)} time points"
            gaps = gap_notes([int(time[1:]) for time in own], "time points")
            scenes.append(scene.with_notes(*[lacking] * (own != times), *gaps))
    notes = [f"its voxel size is in {path.stem}.xml, which is missing"] * (xml is None)
    files = [place.resolve() for place in (path, xml) if place]
    return [
        scene.with_notes(*notes).with_metadata(companions=(*scene.metadata.companions, *files))
        for scene in scenes
    ]


def _description_of(path: Path) -> Path | None:
    for xml in (path.with_suffix(".xml"), *sorted(path.parent.glob("*.xml"))):
        with contextlib.suppress(OSError, *MALFORMED), xml.open("rb") as file:
            if is_description(xml, file.read(1024)) and described_file(xml).samefile(path):
                return xml
    return None


def _scene(file: Any, setup: str, times: list[str], known: Metadata) -> Scene:
    def volume(level: int, time: int) -> Any:
        if (found := follow(file, name := f"{times[time]}/{setup}/{level}/cells")) is None:
            raise ValueError(f"it lacks {name}")
        return found

    first, companions, shares = volume(0, 0), set[Path](), []
    for time, name in enumerate(times):
        if (full := volume(0, time)).shape != first.shape:
            raise ValueError(
                f"its volumes change in size at {name}. Name one as FILE.h5/{name}/{setup}/0/cells"
            )
        files, share = find_stored(full)
        companions |= files
        shares.append(share)
    dtype = np.uint16 if is_unsigned(first) else first.dtype
    data, *levels = (
        volume_series((len(times), *volume(n, 0).shape), dtype, functools.partial(volume, n))
        for n in range(len(file[f"{times[0]}/{setup}"]))
    )
    scene = Scene(data, "TZYX", known, tuple(levels)).with_metadata(companions=tuple(companions))
    return without_single_axes(scene.with_notes(*blank_notes(shares)))


def _metadata(root: Element, number: int) -> Metadata:
    setups = root.iterfind("SequenceDescription/ViewSetups/ViewSetup")
    setup = next((s for s in setups if s.findtext("id", "").strip() == str(number)), Element("_"))
    sizes = numbers_by_axis("XYZ", setup.findtext("voxelSize/size", "").split())
    unit = setup.findtext("voxelSize/unit", "").strip()
    channels = root.iterfind(".//Attributes[@name='channel']/Channel")
    names = {channel.findtext("id"): channel.findtext("name", "") for channel in channels}
    # The registration takes voxels to a space whose unit is the finest voxel side.
    matrix = np.eye(4)
    own = root.find(f"ViewRegistrations/ViewRegistration[@setup='{number}']")
    for affine in () if own is None else own.iterfind("ViewTransform/affine"):
        rows = np.array((affine.text or "").split(), float).reshape(3, 4)
        matrix = matrix @ np.vstack([rows, [0, 0, 0, 1]])
    scale = np.diag(matrix)[:3]
    is_upright = np.allclose(matrix[:3, :3], np.diag(scale)) and scale.min() > 0
    if is_upright and len(set(sizes.values())) == 1:  # Some writers give only the registration.
        sizes = numbers_by_axis("XYZ", sizes["X"] * scale / scale.min())
    corner = numbers_by_axis("XYZ", matrix[:3, 3] / scale) if is_upright else {}
    return Metadata(
        name=setup.findtext("name") or f"setup {number}",
        steps={axis: Step(size, unit) for axis, size in sizes.items()},
        origins={axis: at * sizes.get(axis, 1) for axis, at in corner.items()},
        channels=(Channel(names.get(setup.findtext("attributes/channel"), "")),),
        dropped=("rotation or shear",) * (not is_upright),
    )
