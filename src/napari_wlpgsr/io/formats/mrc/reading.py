"""Reads MRC. Sections, rows and columns are Z, Y and X, as they are stored."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import mrcfile.dtypes
import mrcfile.utils
import numpy as np

from napari_wlpgsr.io.limits import check_count
from napari_wlpgsr.io.raw import raw_array
from napari_wlpgsr.io.record import parsed_record, record_start
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step

from .labels import parsed_labels

# Where the map lies in its unit cell. A result needs them to overlay its source.
_GEOMETRY = "nxstart nystart nzstart mx my mz cella cellb mapc mapr maps ispg origin"
_MOST_EXTENDED_BYTES = 2**29
_SAMPLED_SIDE = 512
# Bytes are unsigned if read so they jump by over half their range this many times less often.
_FEWER_JUMPS = 10
_SIGNED_BYTES, _STANDARD_ORIGIN = 1, 4  # Among IMOD's flags.


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """The one map or stack."""
    with path.open("rb") as file:
        header = _header(file)
        shape = tuple(map(int, mrcfile.utils.data_shape_from_header(header)))
        dtype = mrcfile.utils.data_dtype_from_header(header)
        start = header.nbytes + int(header.nsymbt)
        end = start + math.prod(shape) * dtype.itemsize
        if min(shape) < 1 or header.nsymbt < 0 or end > path.stat().st_size:
            raise ValueError(f"it is too short for its shape {shape}, so it may be truncated")
        check_count(int(header.nsymbt), _MOST_EXTENDED_BYTES, "bytes of extended header")
        metadata, stack_axis = _metadata(header, file.read(int(header.nsymbt)))
        data = raw_array(file, start, shape, dtype)
        if dtype == np.int8 and _is_unsigned(header, data):
            data = raw_array(file, start, shape, np.uint8)
        # The header should tell a stack from a volume, but software sets it either way.
        single = stack_axis or ("I" if path.suffix.lower() == ".mrcs" else "Z")
        axes = {2: "YX", 3: f"{single}YX", 4: f"{stack_axis or 'I'}ZYX"}[len(shape)]
        yield [Scene(data, axes, metadata)]


def _header(file: BinaryIO) -> Any:
    """The main header alone: `mrcfile.open` would allocate any extended one that it claims."""
    content = file.read(mrcfile.dtypes.HEADER_DTYPE.itemsize)
    if len(content) < mrcfile.dtypes.HEADER_DTYPE.itemsize:
        raise ValueError("it is shorter than a header, so it may be truncated")
    little, big = (
        np.rec.array(
            np.frombuffer(content, mrcfile.dtypes.HEADER_DTYPE.newbyteorder(order))
        ).reshape(())
        for order in "<>"
    )
    # The stamp that should tell the byte order is often wrong, but small numbers are not.
    plausible = 0 <= little["mode"] < 256 and 0 <= little["mapc"] <= 3
    return little if plausible else big


def _imod_flags(header: Any) -> int | None:
    """`None` unless IMOD wrote the file."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, offset=152)
    return int(flags) if stamp.tobytes() in (b"IMOD", b"DOMI") else None


def _is_unsigned(header: Any, signed: Any) -> bool:
    """Mode 0 was either until MRC2014 made it signed, and some software still writes both."""
    if (flags := _imod_flags(header)) is not None:
        return not flags & _SIGNED_BYTES
    has_range = header.dmin < header.dmax
    if has_range and header.dmin >= 0 and header.dmax > 127:
        return True
    if has_range and header.dmin < 0 and header.nversion // 10 == 2014:
        return False
    middle = [slice(n // 2, n // 2 + 1) for n in signed.shape[:-2]]
    middle += [
        slice(max(n - _SAMPLED_SIDE, 0) // 2, (n + _SAMPLED_SIDE) // 2) for n in signed.shape[-2:]
    ]
    sample = signed[tuple(middle)]
    as_signed, as_unsigned = (
        np.count_nonzero(np.abs(np.diff(view.astype(int))) > 128)
        for view in (sample, sample.view(np.uint8))
    )
    return bool(as_signed > _FEWER_JUMPS * (as_unsigned + 1))


def _metadata(header: Any, extended: bytes) -> tuple[Metadata, str]:
    count = min(max(int(header.nlabl), 0), len(header.label))
    labels = parsed_labels([line.decode("latin-1").rstrip(" \0") for line in header.label[:count]])
    flags, version = _imod_flags(header), int(header.nversion)
    is_standard = version // 10 == 2014
    if not (flags is None or flags & _STANDARD_ORIGIN or is_standard):  # IMOD before version 4.7.
        header.origin = tuple(0 - at for at in header.origin.item())
    is_fei = bytes(header.exttyp).startswith(b"FEI") and version == 20140
    steps, origins = _geometry(header)
    if labels.time_step:
        steps["T"], origins["T"] = Step(labels.time_step, "s"), labels.start_time or 0.0
    # Our record follows whatever the extended header held before.
    start = record_start(extended)
    record = parsed_record(extended[start:])
    foreign = extended[:start] if record else extended
    foreign = foreign if foreign.strip(b"\0") else b""
    native = {
        "geometry": {name: header[name].item() for name in _GEOMETRY.split()},
        "shape": tuple(map(int, mrcfile.utils.data_shape_from_header(header))),
        "calibration": (dict(steps), {axis: at for axis, at in origins.items() if at}),
        "labels": labels.foreign,
        "order": _axis_order(header),
        # IMOD takes the direction of the rows and the sign of the origin from the version.
        "top_row_first": flags is None and (is_fei or header.mapr == -2),
        "is_old": flags is None and not is_standard,
        "extended": foreign,
        "exttyp": bytes(header.exttyp),
        # The numbers of bytes or integers, and of reals, that it has for each section.
        "section_layout": np.frombuffer(header.tobytes(), f"{header.mode.dtype.str[0]}i2", 2, 128),
        "little_endian": header.mode.dtype.str[0] == "<",
    }
    content = ("extended header (such as tilt angles)",) * bool(foreign)
    content += ("header labels",) * bool(labels.foreign)
    metadata = Metadata(
        steps=steps,
        origins=origins,
        channels=tuple(map(Channel, labels.channel_names)),
        record=record,
        format="mrc",
        native=native,
        native_content=content,
    )
    return metadata, labels.stack_axis


def _geometry(header: Any) -> tuple[dict[str, Step], dict[str, float]]:
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    sizes = [_shortest(length / count) if count else 0.0 for length, count in cell]
    order = _axis_order(header)
    steps = {axis: Step(sizes[i - 1], "Å") for axis, i in zip("XYZ", order, strict=True)}
    steps = {axis: step for axis, step in steps.items() if 0 < step.size < math.inf}
    origin = header.origin.item()
    starts = int(header.nxstart), int(header.nystart), int(header.nzstart)
    # As in ChimeraX, the origin field comes first, and else the index of the first voxel.
    origins = {
        axis: _shortest(origin[i - 1] if any(origin) else first * sizes[i - 1])
        for axis, i, first in zip("XYZ", order, starts, strict=True)
    }
    return steps, origins


def _axis_order(header: Any) -> list[int]:
    """The axis of the unit cell, from 1 to 3, along columns, rows and sections."""
    order = [int(header.mapc), int(header.mapr), int(header.maps)]
    return order if sorted(order) == [1, 2, 3] else [1, 2, 3]


def _shortest(value: float) -> float:
    """The decimal that a 32-bit float stands for."""
    return float(str(np.float32(value)))
