"""Where a `NoiseModel` that 0.3.0 pickled looks for the classes of its defects."""

from napari_wlpgsr.detector.defects import BadPixels, Defects, Pickup, Stripes

__all__ = ["BadPixels", "Defects", "Pickup", "Stripes"]
