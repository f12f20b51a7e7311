"""Outputs as each format's own library sees them, without the product's readers."""

import json
from typing import NamedTuple

import mrcfile
import numpy as np
import tifffile
import zarr

MICRONS = {"um": 1, "µm": 1, "micron": 1, "microns": 1, "micrometer": 1, "nm": 1e-3}
MICRONS |= {"nanometer": 1e-3, "angstrom": 1e-4, "Å": 1e-4, "\\u00B5m": 1}
SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}


class Stored(NamedTuple):
    pixels: np.ndarray
    axes: str
    steps: dict  # In micrometres and seconds.
    names: list
    record: dict

    def original(self):
        """The pixels in the input's axes, by what the record says."""
        shape, order = self.record["source"]["shape"], self.record["stored_order"]
        stored = self.pixels.reshape([shape[axis] for axis in order])
        return stored.transpose(np.argsort(order)).reshape(shape)


def read_back(path):
    reader = {".zarr": _zarr, ".mrc": _mrc, ".mrcs": _mrc}.get(path.suffix.lower(), _tiff)
    return reader(path)


def _tiff(path):
    with tifffile.TiffFile(path) as tiff:
        pixels, axes = tiff.asarray(), tiff.series[0].axes
        if tiff.is_ome:
            image = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
            facts = image["Pixels"]
            keys = {"T": "TimeIncrement", **{axis: f"PhysicalSize{axis}" for axis in "ZYX"}}
            steps = {
                axis: facts[key] * (MICRONS | SECONDS)[facts[f"{key}Unit"]]
                for axis, key in keys.items()
                if key in facts
            }
            names = [each["Name"] for each in np.atleast_1d(facts["Channel"]) if "Name" in each]
            return Stored(pixels, axes, steps, names, json.loads(image["Description"]))
        facts = tiff.imagej_metadata or tiff.shaped_metadata[0]
        steps = {
            a: n * (MICRONS | SECONDS).get(u, 1) for a, (n, u) in facts.get("steps", {}).items()
        }
        if "unit" in facts:
            sizes = dict(zip("XY", 1 / np.array(tiff.pages[0].resolution), strict=True))
            sizes |= {"Z": facts["spacing"]} if "spacing" in facts else {}
            steps = {axis: size * MICRONS[facts["unit"]] for axis, size in sizes.items()}
        if "finterval" in facts:
            steps["T"] = facts["finterval"] * SECONDS[facts["tunit"]]
        names = np.atleast_1d(facts.get("Labels", [])).tolist()[: facts.get("channels", 1)]
        return Stored(pixels, axes, steps, names, json.loads(facts["Info"]))


def _zarr(path):
    group = zarr.open_group(path, mode="r")
    ome = group.attrs.get("ome", group.attrs)
    (multiscale,) = ome["multiscales"]
    level = multiscale["datasets"][0]
    pairs = zip(multiscale["axes"], level["coordinateTransformations"][0]["scale"], strict=True)
    steps = {a["name"].upper(): n * (MICRONS | SECONDS)[a["unit"]] for a, n in pairs if "unit" in a}
    names = [channel["label"] for channel in ome["omero"]["channels"] if "label" in channel]
    axes = "".join(axis["name"] for axis in multiscale["axes"]).upper()
    return Stored(group[level["path"]][...], axes, steps, names, group.attrs["wlpgsr"])


def _mrc(path):
    with mrcfile.open(path) as file:
        steps = {axis: n * 1e-4 for axis, n in zip("XYZ", file.voxel_size.item(), strict=True) if n}
        axes = (
            "IYX" if file.is_image_stack() or path.suffix == ".mrcs" else "IZYX"[-file.data.ndim :]
        )
        return Stored(file.data.copy(), axes, steps, [], json.loads(file.extended_header.tobytes()))
