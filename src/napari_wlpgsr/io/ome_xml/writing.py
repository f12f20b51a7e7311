"""The OME-XML of images whose planes are the pages of one TIFF, in order, or lie in a Zarr."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import ome_types
from ome_types import model

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.io.losses import stage_is_origin
from napari_wlpgsr.io.scene import Channel, Metadata, Plane, Scene, wells_of
from napari_wlpgsr.io.units import base_factor, is_uncalibrated, unit_of
from napari_wlpgsr.version import __version__

from .plates import plate_model
from .reading import RANGES_NAMESPACE

# Beside a Zarr it only describes, so the nearest type stands for one that OME lacks.
_TYPES = dict.fromkeys(("float16", "float32"), "float")
_TYPES |= dict.fromkeys(("float64", "int64", "uint64"), "double")
_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
# Beyond this, what is the same for all planes is stated once, to keep the XML small.
_MOST_REPEATED_PLANES = 10_000


def ome_xml(
    scenes: Sequence[Scene],
    descriptions: Sequence[str],
    notify: Notify = lambda *_: None,
    *,
    in_tiff: bool = True,
) -> bytes:
    """The document, in UTF-8."""
    images, notes, page = [], list[Any](), 0
    for number, (scene, description) in enumerate(zip(scenes, descriptions, strict=True)):
        count = math.prod(map(scene.length, "TZC"))
        where = {"tiff_data_blocks": [model.TiffData(ifd=page, plane_count=count)]}
        pixels = _pixels(scene, number, where if in_tiff else {"metadata_only": True}, notify)
        page += count
        for channel, own in zip(pixels.channels, scene.metadata.channels, strict=False):
            if own.display_range:
                low, high = (str(float(end)) for end in own.display_range)
                name, ends = f"Annotation:{len(notes)}", {"min": low, "max": high}
                notes.append(model.MapAnnotation(id=name, namespace=RANGES_NAMESPACE, value=ends))
                channel.annotation_refs.append(model.AnnotationRef(id=name))
        images.append(_image(scene.metadata, number, pixels, description))
    document = model.OME(
        creator=f"napari-wlpgsr {__version__}",
        images=images,
        plates=[plate_model(wells)] if (wells := wells_of(scenes)) else [],
        structured_annotations=notes,
    )
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ome_types.to_xml(document).strip().encode()


def _pixels(scene: Scene, number: int, where: dict[str, Any], notify: Notify) -> Any:
    samples = scene.length("S") * scene.length("A")
    order = [axis for axis in reversed(scene.axes) if axis in "ZCT"]
    sizes = {f"size_{axis.lower()}": scene.length(axis) for axis in "XYZCT"}
    channels = scene.metadata.channels or (Channel(),) * scene.length("C")
    return model.Pixels(
        id=f"Pixels:{number}",
        dimension_order="XY" + "".join(dict.fromkeys([*order, *"CZT"])),
        type=_TYPES.get(scene.data.dtype.name, scene.data.dtype.name),
        channels=[_channel(f"{number}:{c}", own, samples) for c, own in enumerate(channels)],
        planes=_planes(scene),
        **where,
        **sizes | {"size_c": scene.length("C") * samples},
        **_steps(scene, notify),
        **_given(interleaved=scene.axes[-1] in "SA" if samples > 1 else None),
    )


def _image(known: Metadata, number: int, pixels: Any, description: str) -> Any:
    label = None
    if not stage_is_origin(known):
        place = {axis.lower(): at for axis, at in known.stage_position.items()}
        label = model.StageLabel(name="Stage", **place, **{f"{a}_unit": "µm" for a in place})
    return model.Image(
        id=f"Image:{number}",
        pixels=pixels,
        **_given(
            name=_plain(known.name),
            description=_plain(description),
            acquisition_date=known.acquired,
            stage_label=label,
        ),
    )


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _plain(text: str) -> str | None:
    return _NOT_IN_XML.sub("?", text) or None


def _steps(scene: Scene, notify: Notify) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for axis, step in scene.metadata.steps.items():
        key = "time_increment" if axis == "T" else f"physical_size_{axis.lower()}"
        if axis not in "TZYX" or (axis == "T" and is_uncalibrated(step)):
            continue
        if (unit := unit_of(step, axis)) or is_uncalibrated(step):
            fields |= {key: step.size, f"{key}_unit": unit.symbol if unit else "pixel"}
        else:
            notify(Diagnostic(f"OME-TIFF has no unit {step.unit!r}: {axis} loses its calibration."))
    return fields


def _channel(number: str, channel: Channel, samples: int) -> Any:
    waves = {"excitation": channel.excitation_nm, "emission": channel.emission_nm}
    return model.Channel(
        id=f"Channel:{number}",
        samples_per_pixel=samples,
        **_given(name=_plain(channel.name), color=channel.colour),
        **{f"{kind}_wavelength": nm for kind, nm in waves.items() if nm and nm > 0},
    )


def _planes(scene: Scene) -> list[Any]:
    """Each plane's time and place. The first plane's place is the origin."""
    known, sizes = scene.metadata, tuple(map(scene.length, "TZC"))
    recorded = {plane[:3]: plane for plane in known.planes}
    ends = tuple(max(indices) + 1 for indices in zip(*recorded, strict=True))
    # They describe another image if axes were renamed, or channels or frames were put together.
    if ends[1:] != sizes[1:] or ends[0] < sizes[0]:
        recorded = {}
    times = known.times or _even_times(scene)
    if not (recorded or times or known.stage_position or set(known.origins) & set("ZYX")):
        return []
    if not recorded and math.prod(sizes) > _MOST_REPEATED_PLANES:
        sizes = (sizes[0] if times else 1, 1, 1)
    first = recorded.get((0, 0, 0), Plane(0, 0, 0))
    planes = []
    for t, z, c in itertools.product(*map(range, sizes)):
        plane = recorded.get((t, z, c)) or Plane(t, z, c, times[t] if times else None)
        fields = _given(delta_t=plane.time, exposure_time=plane.exposure)
        for axis in "XYZ":
            fields |= _position(scene, axis, plane, first)
        planes.append(model.Plane(the_t=t, the_z=z, the_c=c, **fields))
    return planes


def _even_times(scene: Scene) -> tuple[float, ...]:
    step, start = scene.metadata.steps.get("T"), scene.metadata.origins.get("T")
    if not (step and start and (seconds := base_factor(step, "T"))):
        return ()
    return tuple((start + t * step.size) * seconds for t in range(scene.length("T")))


def _position(scene: Scene, axis: str, plane: Plane, first: Plane) -> dict[str, Any]:
    known, key = scene.metadata, f"position_{axis.lower()}"
    step, recorded, start = known.steps.get(axis), getattr(plane, key), getattr(first, key)
    microns, unit = base_factor(step, axis), step and unit_of(step, axis)
    if axis not in known.origins and not (microns and axis in scene.axes):
        position = known.stage_position.get(axis) if recorded is None else recorded
        return {} if position is None else {key: position, f"{key}_unit": "µm"}
    if start is None and not {*known.origins, *known.stage_position} & set("ZYX"):
        return {}
    moved = plane.z * (step.size if step else 1) if axis == "Z" else 0
    if microns and recorded is not None and start is not None:
        moved = (recorded - start) / microns
    position = known.origins.get(axis, 0.0) + moved
    return {key: position, f"{key}_unit": unit.symbol if unit else "pixel"}
