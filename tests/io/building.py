"""Small files of formats that no installed library writes, built from their specifications."""

import struct

import h5py
import numpy as np
import tifffile

from napari_wlpgsr.io.source import Source


def opened(path):
    """Each scene of a file, and its pixels."""
    with Source(path) as source:
        return [(scene, whole(scene.data)) for scene in source.scenes]


def whole(array):
    return array[(slice(None),) * len(array.shape)]


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page, metadata=None, **options)


def write_nd2(path, frame):
    """One frame of 8-bit samples, as they are stored."""

    def item(kind, name, body):
        return struct.pack("BB", kind, len(name) + 1) + f"{name}\0".encode("utf-16-le") + body

    def encoded(name, value):
        if not isinstance(value, dict):
            return item(3, name, struct.pack("<I", value))
        body = b"".join(encoded(*pair) for pair in value.items())
        head = struct.pack("<IQ", len(value), len(item(11, name, bytes(12))) + len(body))
        return item(11, name, head + body + bytes(8 * len(value)))

    def chunk(name, body):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(body)) + name + body

    rows, columns, samples = frame.shape
    sizes = {"uiWidth": columns, "uiHeight": rows, "uiWidthBytes": columns * samples}
    sizes |= {"uiComp": samples, "uiBpcInMemory": 8, "uiBpcSignificant": 8}
    sizes |= {"uiSequenceCount": 1, "eCompression": 2}
    plane = {"uiCompCount": samples, "pFluorescentProbe": {"m_uiColor": 0}}
    picture = {"bCalibrated": 1, "dCalibration": 1}
    picture |= {"sPicturePlanes": {"uiCount": 1, "sPlaneNew": {"a0": plane}}}
    content, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in (
        (b"ImageAttributesLV!", encoded("SLxImageAttributes", sizes)),
        (b"ImageMetadataSeqLV|0!", encoded("SLxPictureMetadata", picture)),
        (b"ImageDataSeq|0!", bytes(8) + frame.tobytes()),
    ):
        index += name + struct.pack("<QQ", len(content), len(body))
        content += chunk(name.ljust(4072, b"\0"), body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def write_lif(path, pixels, channels, steps):
    """`channels` are (tag, colour, offset in bytes), and `steps` the bytes along X and Y."""
    listed = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" Max="255" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="{lut}" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{offset}"/>'
        for tag, lut, offset in channels
    )
    axes = "".join(
        f'<DimensionDescription DimID="{n}" NumberOfElements="12" Origin="0" Length="1.1e-5" '
        f'Unit="m" BitInc="0" BytesInc="{step}"/>'
        for n, step in enumerate(steps, 1)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Data/><Children>'
        f'<Element Name="one"><Data><Image><ImageDescription><Channels>{listed}</Channels>'
        f"<Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{pixels.size}" MemoryBlockID="MemBlock_1"/></Element></Children>'
        "</Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, pixels.size, 0x2A, 10)
    path.write_bytes(header + block + "MemBlock_1".encode("utf-16-le") + pixels.tobytes())


def write_imaris(path, levels, info):
    """`levels` are TCZYX. Imaris pads each volume, and stores text as arrays of letters."""

    def annotate(group, values):
        for key, value in values.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for number, level in enumerate(levels):
            for t, c in np.ndindex(level.shape[:2]):
                name = f"DataSet/ResolutionLevel {number}/TimePoint {t}/Channel {c}"
                group = file.create_group(name)
                padded = np.pad(level[t, c], [(0, -n % 8) for n in level.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(8, 8, 8), compression="gzip")
                sizes = zip("ZYX", level.shape[2:], strict=True)
                annotate(group, {f"ImageSize{axis}": n for axis, n in sizes})
        file["Thumbnail/Data"] = np.zeros((32, 128), np.uint8)
        for name, values in info.items():
            annotate(file.create_group(f"DataSetInfo/{name}"), values)
