"""Compiles the two largest kernels in a child process, which runs this module."""

import numpy as np

from napari_wlpgsr.compute.child import Child, serve_parent

from .kernels.groups import shrink_groups
from .kernels.matching import match_patches
from .passes import Groups, Shrinkage, estimate_groups, find_groups

CHILD = Child("napari_wlpgsr.gsr.ahead", (shrink_groups, match_patches))


def _call_kernels() -> None:
    image, patch = np.zeros((1, 8, 8), np.float32), (1, 4, 4)
    groups = Groups((1, 8, 8), patch, np.zeros((1, 2), np.int32))
    estimate_groups(image, groups, Shrinkage(1.0, 1.0, 1.0, 1.0, 0.0, 1))
    find_groups(image, patch=patch, group_size=2, step=patch, reach=(0, 1, 1))


if __name__ == "__main__":
    serve_parent(_call_kernels)
