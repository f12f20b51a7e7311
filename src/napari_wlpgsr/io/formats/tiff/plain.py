"""tifffile's own JSON description, which holds any axes and type."""

import contextlib
import dataclasses
import json
from typing import Any

from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import parsed_record
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.io.units import base_factor


def json_header(page: Any) -> dict[str, Any]:
    """What tifffile wrote of an array that it saved, if this is the array's first page."""
    text = page.shaped_description
    if not text:
        return {}
    if text.startswith("shape="):  # Before 2016.
        return {"shape": [int(n) for n in text[7:-1].split(",") if n.strip()]}
    return json.loads(text)


def plain_metadata(header: dict[str, Any], known: Metadata) -> Metadata:
    """`known`, with what `plain_options` stores."""
    with contextlib.suppress(*MALFORMED):  # Other programs put what they like under these keys.
        steps = {
            axis: Step(float(size), str(unit)) for axis, (size, unit) in header["steps"].items()
        }
        known = dataclasses.replace(known, steps=steps)
    info = str(header.get("Info", known.info))
    return dataclasses.replace(known, info=info, record=parsed_record(info))


def plain_options(scene: Scene, info: str) -> dict[str, Any]:
    """tifffile's arguments for a scene."""
    steps = scene.metadata.steps
    header = {"axes": scene.axes.replace("A", "S"), "steps": steps, "Info": info}
    options: dict[str, Any] = {"ome": False, "metadata": header}
    per_centimetre = [
        1e4 / (microns * steps[axis].size)
        for axis in "XY"
        if (microns := base_factor(steps.get(axis), axis))
    ]
    if len(per_centimetre) == 2 and max(per_centimetre) < 2**32:
        options |= {"resolution": per_centimetre, "resolutionunit": "CENTIMETER"}
    return options
