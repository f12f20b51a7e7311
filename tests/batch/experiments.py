"""Plates and stage positions, written without the product."""

import numpy as np
import tifffile
import zarr

FIELDS = ("B/03/0", "B/03/1", "D/11/0")


def exposure(seed, shape=(2, 40, 48), gain=2, offset=100, light=30):
    y, x = np.indices(shape[-2:])
    photons = np.broadcast_to(light * (1.1 + np.sin(x / 9 + seed) * np.cos(y / 11)), shape)
    return (offset + gain * np.random.default_rng(seed).poisson(photons)).astype(np.uint16)


def _annotate(group, ome):
    if group.metadata.zarr_format == 3:
        ome = {"ome": {"version": "0.5", **ome}}
    group.attrs.put(ome)


def write_image(group, pixels, shift=0.0, **storage):
    axes = "tcyx"[-pixels.ndim :]
    group.create_array("0", data=pixels, **storage)
    moves = [
        {"type": "scale", "scale": [1] * (len(axes) - 2) + [0.5, 0.5]},
        {"type": "translation", "translation": [0] * (len(axes) - 1) + [shift]},
    ]
    described = [{"name": a, "unit": "micrometer"} if a in "yx" else {"name": a} for a in axes]
    level = {"path": "0", "coordinateTransformations": moves}
    _annotate(group, {"multiscales": [{"axes": described, "datasets": [level]}]})


def write_plate(path, zarr_format=2, shape=(2, 40, 48)):
    """It returns each field's pixels."""
    root, fields = zarr.open_group(path, mode="w", zarr_format=zarr_format), {}
    plate = {
        "name": "screen",
        "rows": [{"name": name} for name in "ABCD"],
        "columns": [{"name": "03"}, {"name": "11"}],
        "acquisitions": [{"id": 7}],
        "wells": [
            {"path": "B/03", "rowIndex": 1, "columnIndex": 0},
            {"path": "D/11", "rowIndex": 3, "columnIndex": 1},
        ],
    }
    _annotate(root, {"plate": plate})
    for well, count in (("B/03", 2), ("D/11", 1)):
        images = [{"path": str(n), "acquisition": 7} for n in range(count)]
        _annotate(root.require_group(well), {"well": {"images": images}})
    for number, field in enumerate(FIELDS):
        fields[field] = exposure(number, shape)
        write_image(root.require_group(field), fields[field], 100.0 * number)
    return fields


def write_positions(path, shapes=((2, 40, 48), (2, 30, 36), (2, 40, 48))):
    """An OME-TIFF with a series for each stage position. It returns their pixels."""
    images = [exposure(number, shape) for number, shape in enumerate(shapes)]
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for number, image in enumerate(images):
            places = {"PositionX": [10.0 * number] * 2, "PositionY": [-5.0] * 2}
            about = {"axes": "CYX", "Name": ["left", "overhang", "right"][number], "Plane": places}
            about |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
            tiff.write(image, metadata=about | {"Channel": {"Name": ["DAPI", "GFP"]}})
    return images
