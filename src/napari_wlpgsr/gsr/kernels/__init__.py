"""Serial numba kernels that treat one group of patches per SIMD lane.

Nothing here checks its bounds: call the kernels through `napari_wlpgsr.gsr.passes`.
"""
