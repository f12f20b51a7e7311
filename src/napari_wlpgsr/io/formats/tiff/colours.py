"""What a page's tags say of how its values are shown: colour space, palette, alpha, orientation."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from napari_wlpgsr.io.guessing import axes_flag
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.parsing import as_colour, ramp
from napari_wlpgsr.io.scene import Channel, Scene
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.pipeline.tiles import Index, Region

_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_SAMPLED_SIDE = 256
# Opacity is flat or smooth but for its edges. A channel with noise is rough nearly everywhere.
_LEAST_ROUGH_SHARE = 0.2
_RAMP_TOLERANCE = 2
# In a palette that is a list of colours and no scale, most neighbours differ by more than this.
_MOST_PALETTE_STEP = 16
_D50_TO_D65 = np.array(
    [[0.9556, -0.0230, 0.0632], [-0.0283, 1.0099, 0.0210], [0.0123, -0.0205, 1.3299]]
)


def with_colours(scene: Scene, page: Any, *, alpha_is_habit: bool = False) -> Scene:
    """The scene as its page's tags mean it.

    `alpha_is_habit` says that the writer marks any fourth sample as alpha, as tifffile does.
    """
    orientation = page.tags.valueof("Orientation", 1)
    scene = scene.with_metadata(
        zero_is_white=page.photometric == PHOTOMETRIC.MINISWHITE,
        orientation=int(orientation) if orientation in range(1, 9) else 1,
    )
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return _with_palette(scene, page)
    if "S" not in scene.axes:
        return scene
    if conversion := _conversion(page):
        note = f"its {PHOTOMETRIC(page.photometric).name} colours are converted to RGB"
        return _converted(scene, scene.axes.index("S"), conversion, page.dtype).with_notes(note)
    alphas = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
    if page.samplesperpixel in (2, 4) and page.extrasamples and page.extrasamples[-1] in alphas:
        return _with_alpha(scene, alpha_is_habit)
    return scene


def channel_of_lut(lut: Any) -> Channel:
    """A lookup table of three rows, as a colour if it is a ramp to one."""
    table = np.asarray(lut, np.uint8)
    if table.shape != (3, 256):
        return Channel()
    colour = as_colour(table[:, -1])
    if np.abs(table.astype(int) - ramp(colour)).max() <= _RAMP_TOLERANCE:
        return Channel(colour=colour)
    return Channel(lut=table.tobytes())


def _with_palette(scene: Scene, page: Any) -> Scene:
    table = page.colormap >> (8 if page.colormap.max() > 255 else 0)
    table = table.astype(np.uint8)
    if not (page.is_imagej or page.is_lsm or _is_scale(table, _middle(scene))):
        note = "its palette is not an intensity lookup table, so its colours are read as RGB"
        scene = _converted(scene, None, lambda v: table.T.take(v[..., 0], 0, mode="clip"), np.uint8)
        return scene.with_notes(note)
    table = (
        table[:, np.linspace(0, table.shape[1] - 1, 256).astype(int)]
        if page.bitspersample > 8
        else table
    )
    if np.array_equal(table, 255 - ramp((255, 255, 255))):
        return scene.with_metadata(zero_is_white=True)
    own = scene.metadata.channels or (Channel(),)
    if "C" in scene.axes or own[0].colour or own[0].lut:
        return scene
    shown = channel_of_lut(table)
    return scene.with_metadata(
        channels=(dataclasses.replace(own[0], colour=shown.colour, lut=shown.lut),)
    )


def _is_scale(table: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether neighbouring values have like colours, so that their mean has a meaning."""
    if values.dtype.kind != "u":
        return True
    steps = np.diff(table.take(np.unique(values), 1, mode="clip").astype(int))
    if (steps >= 0).all() or (steps <= 0).all():
        return True
    spans = np.diff(np.unique(values).astype(int))
    return bool(np.median(np.abs(steps).max(axis=0) / spans) <= _MOST_PALETTE_STEP)


def _with_alpha(scene: Scene, is_habit: bool) -> Scene:
    axis, alpha_axes = scene.axes.index("S"), scene.axes.replace("S", "A")
    is_planar = axis != len(scene.axes) - 1
    if is_habit and is_planar:  # tifffile writes any array of four planes as RGBA.
        return dataclasses.replace(scene, axes=scene.axes.replace("S", UNNAMED))
    if not _is_noisy(_middle(scene).take(-1, axis).squeeze()):
        return dataclasses.replace(scene, axes=alpha_axes)
    if is_habit and scene.data.dtype != np.uint8:
        return scene
    note = (
        "its last sample is marked as alpha, and is not denoised, though it looks like a channel. "
        f"If it is one, use {axes_flag(scene.axes)}"
    )
    return dataclasses.replace(scene, axes=alpha_axes).with_metadata(axes_note=note)


def _middle(scene: Scene) -> NDArray[Any]:
    """The middle of the first plane, with all its samples."""
    region = [
        slice(max(n - _SAMPLED_SIDE, 0) // 2, (n + _SAMPLED_SIDE) // 2)
        if axis in "YXS"
        else slice(0, 1)
        for axis, n in zip(scene.axes, scene.data.shape, strict=True)
    ]
    return scene.data[tuple(region)]


def _is_noisy(plane: NDArray[Any]) -> bool:
    if plane.ndim != 2 or min(plane.shape) < 3:
        return False
    values = np.nan_to_num(plane.astype(float))
    rounding = 1 if plane.dtype.kind in "iu" else 1e-3 * np.ptp(values)
    across, down = np.diff(values[1:-1], 2, axis=1), np.diff(values[:, 1:-1], 2, axis=0)
    rough = np.minimum(np.abs(across), np.abs(down)) > rounding
    lit = values[1:-1, 1:-1] > values.min()  # A dim channel is mostly zeros.
    return bool(lit.any() and rough[lit].mean() > _LEAST_ROUGH_SHARE)


def _conversion(page: Any) -> Callable[[NDArray[Any]], NDArray[Any]] | None:
    """From samples in another colour space to RGB of the same type, both along the last axis."""
    if page.dtype.kind != "u" or page.samplesperpixel < 3:
        return None
    full = np.iinfo(page.dtype).max
    half = (full + 1) // 2

    def from_ycbcr(values: NDArray[Any]) -> NDArray[Any]:
        weights = _rationals(page, "YCbCrCoefficients", (0.299, 0.587, 0.114))
        black, white = (
            _rationals(page, "ReferenceBlackWhite", (0, full, *(half, full) * 2)).reshape(3, 2).T
        )
        scaled = (values[..., :3] - black) / (white - black) * (full, half - 1, half - 1)
        luma, blue, red = np.moveaxis(scaled, -1, 0)
        red, blue = luma + red * (2 - 2 * weights[0]), luma + blue * (2 - 2 * weights[2])
        green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
        return np.stack([red, green, blue], -1)

    def from_lab(values: NDArray[Any]) -> NDArray[Any]:
        from skimage.color import lab2xyz, xyz2rgb

        chroma = values[..., 1:3].astype(float)
        is_signed = page.photometric == PHOTOMETRIC.CIELAB
        chroma = (chroma + half * is_signed) % (full + 1) - half
        lab = np.concatenate([values[..., :1] * (100 / full), chroma * (128 / half)], -1)
        # TIFF's white is D50, which Bradford's transform takes to the white of sRGB.
        return xyz2rgb(lab2xyz(lab, "D50") @ _D50_TO_D65.T) * full

    def from_cmyk(values: NDArray[Any]) -> NDArray[Any]:
        return (full - values[..., :3]) * (1 - values[..., 3:4] / full)

    convert = {PHOTOMETRIC.CIELAB: from_lab, PHOTOMETRIC.ICCLAB: from_lab}.get(page.photometric)
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        convert = from_ycbcr  # JPEG's decoder converts by itself.
    elif page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel == 4:
        convert = from_cmyk
    return convert and (lambda values: np.rint(convert(values)).clip(0, full))


def _rationals(page: Any, tag: str, default: tuple[float, ...]) -> NDArray[Any]:
    given = np.array(page.tags.valueof(tag, ()), float)
    return given[::2] / given[1::2] if given.size == 2 * len(default) else np.array(default, float)


def _converted(
    scene: Scene, axis: int | None, convert: Callable[[NDArray[Any]], NDArray[Any]], dtype: Any
) -> Scene:
    """The scene in RGB, along `axis`, or along a new last axis if it has no samples."""

    def in_rgb(array: Any) -> PagedArray:
        at = len(array.shape) if axis is None else axis

        def read(_: Index, region: Region) -> NDArray[Any]:
            values = array[(*region[:at], *[slice(None)] * (axis is not None), *region[at + 1 :])]
            values = values[..., np.newaxis] if axis is None else np.moveaxis(values, at, -1)
            return np.moveaxis(convert(values)[..., region[at]], -1, at)

        shape = (*array.shape[:at], 3, *array.shape[at + 1 :])
        return PagedArray(shape, dtype, len(shape), read)

    axes = scene.axes + "S" * (axis is None)
    return Scene(in_rgb(scene.data), axes, scene.metadata, tuple(map(in_rgb, scene.levels)))
