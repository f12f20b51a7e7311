"""Zeiss's library, or `None` where it has no build. Tests with "czi" in their name need it."""

from napari_wlpgsr.io.extras import has_czi_wheel

czi = None
if has_czi_wheel():
    from pylibCZIrw import czi  # noqa: F401
