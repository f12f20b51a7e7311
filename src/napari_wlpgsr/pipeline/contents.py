"""What a run can give beside its result. Each is an array of the input's shape."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .axes import Layout

RESULT, RESIDUAL, UNCERTAINTY = "result", "residual", "uncertainty"
HALVES = ("first half", "second half")
"""The results of two simulated exposures of half the length, whose noise is uncorrelated."""

Results: TypeAlias = dict[str, NDArray[Any]]
"""Arrays by their content."""


def contents_of(*, residual: bool = False, uncertainty: bool = False) -> tuple[str, ...]:
    """What these keywords of the public functions ask for, in the order of the outputs."""
    return (RESULT, *[RESIDUAL] * bool(residual), *[UNCERTAINTY] * bool(uncertainty))


def content_dtype(content: str, image: np.dtype[Any], result: np.dtype[Any]) -> np.dtype[Any]:
    """The result's own type; for the others, the narrowest float that holds both types."""
    return result if content == RESULT else np.result_type(image, result, np.float32)


def residual_of(image: NDArray[Any], denoised: NDArray[Any], layout: Layout) -> NDArray[Any]:
    """Input minus result, as signed floats."""
    dtype = content_dtype(RESIDUAL, image.dtype, denoised.dtype)
    with np.errstate(invalid="ignore"):  # Infinite pixels have no residual.
        return with_alpha_of(image, np.subtract(image, denoised, dtype=dtype), layout)


def with_alpha_of(image: NDArray[Any], values: NDArray[Any], layout: Layout) -> NDArray[Any]:
    """Give `values` the input's alpha, in place, so that they show in a viewer."""
    if layout.has_alpha:
        alpha = tuple(-1 if letter == "A" else slice(None) for letter in layout.axes)
        values[alpha] = image[alpha]
    return values
