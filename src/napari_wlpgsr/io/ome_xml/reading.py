"""What OME-XML says about its images."""

import functools
import warnings
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from napari_wlpgsr.io.parsing import as_colour, iso_time, number, numbers_by_axis, value_range
from napari_wlpgsr.io.record import parsed_record
from napari_wlpgsr.io.scene import Channel, Metadata, Plane, Step
from napari_wlpgsr.io.units import base_factor, unit_of

from .plates import read_wells

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
# The schema demands these. The pixels' layout is read elsewhere, and may be in any state.
_PLACEHOLDERS = {"DimensionOrder": "XYZCT", "Type": "uint8", **{f"Size{a}": "1" for a in "XYZCT"}}
RANGES_NAMESPACE = "napari-wlpgsr/display-range/v1"
"""OME has no display range, so each is an annotation of its channel."""
_NOT_CARRIED = {"Instrument": "instrument description", "ROI": "ROIs"}


def parsed_xml(xml: str | bytes) -> Element:
    """The document's tree. Some software declares UTF-8, and writes its µ in Latin-1."""
    try:
        return fromstring(xml)
    except ParseError:
        if isinstance(xml, str):
            raise
        return fromstring(xml.decode("latin-1"))


def ome_metadata(root: Element) -> list[Metadata]:
    """The metadata of each Image element, whether or not its pixels exist."""
    images = root.findall("{*}Image")
    dropped = [words for tag, words in _NOT_CARRIED.items() if root.find("{*}" + tag) is not None]
    annotations = root.findall("{*}StructuredAnnotations/*")
    ranges = {
        annotation.get("ID"): value_range(
            *(annotation.findtext(f".//{{*}}M[@K='{k}']") for k in ("min", "max"))
        )
        for annotation in annotations
        if annotation.get("Namespace") == RANGES_NAMESPACE
    }
    dropped += ["annotations"] * (len(annotations) > len(ranges))
    wells = read_wells(root)
    dropped += ["plate layout"] * (not wells and root.find("{*}Plate") is not None)
    return [
        replace(
            _metadata(image, element, ranges, tuple(dropped)), well=wells.get(element.get("ID"))
        )
        for image, element in zip(_validated(_essentials(images)).images, images, strict=True)
    ]


def _essentials(images: list[Element]) -> Element:
    """A document of just what we use, so that a fault or an old schema elsewhere does no harm."""
    root = Element("OME", xmlns=_NAMESPACE)
    for image in images:
        copy = _copied(image, root, "Image")
        SubElement(copy, "Description").text = image.findtext("{*}Description")
        pixels = _copied(next(image.iterfind("{*}Pixels"), Element("Pixels")), copy, "Pixels")
        pixels.attrib |= _PLACEHOLDERS
        for channel in image.iterfind("{*}Pixels/{*}Channel"):
            _copied(channel, pixels, "Channel")
    return root


def _copied(element: Element, parent: Element, tag: str) -> Element:
    """Without its children and its ID, and with its units in the schema's spelling."""
    copy = SubElement(parent, tag, {k: v for k, v in element.items() if k != "ID"})
    for key, spelling in element.items():
        axis = "T" if key.startswith("Time") else "X"
        if key.endswith("Unit") and (unit := unit_of(Step(1, spelling), axis)):
            copy.set(key, unit.symbol)
    # ome-types raises on a malformed colour without naming the attribute.
    if not copy.get("Color", "0").removeprefix("-").isdigit():
        del copy.attrib["Color"]
    return copy


def _validated(root: Element) -> Any:
    """Real files break the schema, with a wavelength of 0, say. Such values count as unknown."""
    import ome_types
    from pydantic import ValidationError
    from xsdata.formats.dataclass.parsers.config import ParserConfig

    config = ParserConfig(fail_on_unknown_properties=False)
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # xsdata's, of the same values.
                return ome_types.from_xml(tostring(root), parser_kwargs={"config": config})
        except ValidationError as error:
            removed = [_remove(root, error.title, problem) for problem in error.errors()]
            if not any(removed):
                raise


def _remove(root: Element, tag: str, problem: Any) -> bool:
    """Remove the attribute that pydantic complains of, wherever it has that value."""
    field, value, found = str(problem["loc"][0]).replace("_", ""), problem["input"], False
    for element in root.iter(tag):
        for key, text in list(element.items()):
            same = text.strip() == str(value) or number(text) == number(value)
            if key.lower() == field and same:
                element.attrib.pop(key, None)
                element.attrib.pop(key.removesuffix("Unit"), None)
                found = True
    return found


def _metadata(
    image: Any, element: Element, ranges: dict[Any, Any], dropped: tuple[str, ...]
) -> Metadata:
    pixels = image.pixels
    fields = {"T": "time_increment", **{axis: f"physical_size_{axis.lower()}" for axis in "XYZ"}}
    steps = {
        axis: Step(size, getattr(pixels, f"{field}_unit").value)
        for axis, field in fields.items()
        if (size := getattr(pixels, field))
    }
    rows = element.findall("{*}Pixels/{*}Plane")
    listed = list(map(_plane, rows))
    planes = tuple(sorted(listed, key=lambda plane: plane[:3]))
    starts = {plane.t: plane.time for plane in reversed(planes) if plane.time is not None}
    first = rows[listed.index(planes[0])] if rows else Element("Plane")
    stage = numbers_by_axis("XYZ", [_quantity(first, f"Position{axis}") for axis in "XYZ"])
    origins = {}
    for axis in "XYZ":
        if first.get(f"Position{axis}Unit") == "pixel":
            origins[axis] = number(first.get(f"Position{axis}")) or 0.0
        elif axis in stage and (microns := base_factor(steps.get(axis), axis)):
            origins[axis] = stage[axis] / microns
    label = next(element.iterfind("{*}StageLabel"), Element("StageLabel"))
    links = (
        channel.iterfind("{*}AnnotationRef") for channel in element.iterfind("{*}Pixels/{*}Channel")
    )
    shown = [next(filter(None, (ranges.get(to.get("ID")) for to in own)), None) for own in links]
    record = parsed_record(image.description)
    return Metadata(
        name=image.name or "",
        steps=steps,
        origins=origins,
        channels=tuple(map(_channel, pixels.channels, shown)),
        times=tuple(starts[t] for t in sorted(starts)),
        stage_position=stage | numbers_by_axis("XYZ", [_quantity(label, axis) for axis in "XYZ"]),
        planes=planes,
        acquired=iso_time(element.findtext("{*}AcquisitionDate")),
        info="" if record else image.description or "",
        record=record,
        format="ome-tiff",
        dropped=dropped,
    )


def _channel(channel: Any, display_range: tuple[float, float] | None) -> Channel:
    def nanometres(kind: str) -> float | None:
        size, unit = (getattr(channel, f"{kind}_wavelength{end}") for end in ("", "_unit"))
        microns = size and base_factor(Step(size, unit.value), "X")
        return round(size * microns * 1000, 6) if microns else None

    colour = as_colour(channel.color.as_rgb_tuple())
    return Channel(
        channel.name or "",
        colour if "color" in channel.model_fields_set and any(colour) else None,
        display_range,
        excitation_nm=nanometres("excitation"),
        emission_nm=nanometres("emission"),
    )


def _plane(row: Element) -> Plane:
    """Read directly, since ome-types would take many seconds for the planes of a long movie."""
    t, z, c = (int(number(row.get(key, 0)) or 0) for key in ("TheT", "TheZ", "TheC"))
    times = (_quantity(row, key, "T") for key in ("DeltaT", "ExposureTime"))
    return Plane(t, z, c, *times, *(_quantity(row, f"Position{axis}") for axis in "XYZ"))


def _quantity(element: Element, key: str, axis: str = "X") -> float | None:
    """In seconds or micrometres. Stages that give no unit count in micrometres."""
    if (text := element.get(key)) is None or (value := number(text)) is None:
        return None
    factor = _factor(element.get(f"{key}Unit"), axis)
    return factor and value * factor


@functools.lru_cache
def _factor(unit: str | None, axis: str) -> float | None:
    return 1.0 if unit in (None, "reference frame") else base_factor(Step(1, unit or ""), axis)
