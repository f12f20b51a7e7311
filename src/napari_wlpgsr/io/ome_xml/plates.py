"""OME-XML's description of a plate, to our metadata and back. It numbers rows and columns."""

import functools
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any
from xml.etree.ElementTree import Element

from napari_wlpgsr.io.limits import MOST_SCENES, check_count
from napari_wlpgsr.io.parsing import number
from napari_wlpgsr.io.scene import Plate, Well


def read_wells(root: Element) -> dict[str | None, Well]:
    """By the ID of each image that is a field of the document's one plate."""
    if len(plates := root.findall("{*}Plate")) != 1:
        return {}
    elements = plates[0].findall("{*}Well")
    places = [[_count(well, key) for key in ("Row", "Column")] for well in elements]
    lines = []
    for which, (key, usual) in enumerate((("Row", "letter"), ("Column", "number"))):
        count = max([_count(plates[0], f"{key}s"), *(place[which] + 1 for place in places)])
        check_count(count, MOST_SCENES, f"{key.lower()}s of wells")
        lettered = plates[0].get(f"{key}NamingConvention", usual) == "letter"
        lines.append(tuple(_letters(n) if lettered else str(n + 1) for n in range(count)))
    plate = Plate(plates[0].get("Name", ""), lines[0], lines[1])
    return {
        link.get("ID"): Well(plate, plate.rows[row], plate.columns[column], str(field))
        for well, (row, column) in zip(elements, places, strict=True)
        for field, link in enumerate(well.iterfind("{*}WellSample/{*}ImageRef"))
    }


def plate_model(wells: Sequence[Well]) -> Any:
    """ome-types's plate, for images with these places in turn."""
    from ome_types import model

    plate, samples = wells[0].plate, dict[tuple[int, int], list[Any]]()
    rows, columns = _numbers(plate.rows), _numbers(plate.columns)
    for n, well in enumerate(wells):
        link = model.ImageRef(id=f"Image:{n}")
        sample = model.WellSample(id=f"WellSample:{n}", index=n, image_ref=link)
        samples.setdefault((rows[well.row], columns[well.column]), []).append(sample)
    return model.Plate(
        id="Plate:0",
        name=plate.name or None,
        rows=max(rows.values()) + 1,
        columns=max(columns.values()) + 1,
        row_naming_convention="number" if plate.rows[0].isdecimal() else "letter",
        column_naming_convention="letter" if plate.columns[0].isalpha() else "number",
        wells=[
            model.Well(id=f"Well:{n}", row=row, column=column, well_samples=own)
            for n, ((row, column), own) in enumerate(samples.items())
        ],
    )


def _count(element: Element, key: str) -> int:
    return max(int(number(element.get(key)) or 0), 0)


def _letters(index: int) -> str:
    """A to Z, then AA."""
    return (_letters(index // 26 - 1) if index > 25 else "") + ascii_uppercase[index % 26]


def _numbers(names: tuple[str, ...]) -> dict[str, int]:
    """The index that each name stands for, since a list may leave out the empty rows."""
    if all(name.isdecimal() and int(name) > 0 for name in names):
        return {name: int(name) - 1 for name in names}
    if all(len(name) < 3 and set(name) <= set(ascii_uppercase) for name in names):
        return {n: functools.reduce(lambda at, c: 26 * at + ord(c) - 64, n, 0) - 1 for n in names}
    return {name: index for index, name in enumerate(names)}
