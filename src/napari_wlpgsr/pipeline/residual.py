"""What denoising removed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .axes import Layout


def residual_dtype(image: np.dtype[Any], denoised: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest float that holds both types."""
    return np.result_type(image, denoised, np.float32)


def residual_of(image: NDArray[Any], denoised: NDArray[Any], layout: Layout) -> NDArray[Any]:
    """Input minus result, as signed floats. Alpha is the input's, so that the residual shows."""
    dtype = residual_dtype(image.dtype, denoised.dtype)
    with np.errstate(invalid="ignore"):  # Infinite pixels have no residual.
        residual: NDArray[Any] = np.subtract(image, denoised, dtype=dtype)
    if layout.has_alpha:
        alpha = tuple(-1 if letter == "A" else slice(None) for letter in layout.axes)
        residual[alpha] = image[alpha]
    return residual
