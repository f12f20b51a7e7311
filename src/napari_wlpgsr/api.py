"""The public functions on arrays. They load numba only when they are called."""

import math
import numbers
import os
from typing import Any

import numpy as np

from .detector.camera import Camera
from .diagnostics import warn
from .errors import InputError
from .noise.model import NoiseModel
from .options import Options, takes_options
from .pipeline.arrays import is_xarray, open_array
from .pipeline.contents import RESULT, UNCERTAINTY
from .pipeline.progress import Progress
from .quality.assessment import Assessment


@takes_options
def denoise(
    image: Any,
    *,
    axes: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Any:
    """Denoise an image or stack by group sparse representation with weighted lp minimisation.

    The noise is estimated from the image itself, so no training data or settings are needed.

    Parameters
    ----------
    image
        A NumPy, zarr, memory-mapped, masked, dask or xarray array of integers or floats, with two
        or more axes. It is never modified.
    axes
        One letter per axis, such as ``"TCZYX"``, in any order or letter case: T is time, Z depth,
        C channels, L wavelengths, H lifetime bins, S the colour samples of a pixel (RGB), A the
        same with alpha (RGBA), and Q an unnamed axis. The image plane is Y and X, or else the two
        spatial axes, as in an XZ scan.

        By default the last two axes are the plane, unless the last has length 3 or 4 and the two
        before it are longer: then it is S. An unnamed axis of length 8 or less may hold channels,
        so each of its indices gets its own noise model.
    {options}
    workers
        The number of threads. The default is the number of cores that this process may use.
    progress
        ``True`` shows a progress bar. A function is called with ``(done, total)`` in the calling
        thread, and can cancel the run by raising an exception.

    Returns
    -------
    array
        The denoised image, in the input's shape and units, usually as a NumPy array. A dask array
        gives a lazy dask array, for which dask decides the threads and the progress display. An
        xarray gives an xarray with the same coordinates, lazy if the input was. A masked array
        keeps its mask.

    Raises
    ------
    ValueError, TypeError
        If the image or an option cannot be used. The message says why.

    Warns
    -----
    NoiseWarning
        If the noise estimate or the result is doubtful.

    See Also
    --------
    denoise_file : Denoise files, including those larger than memory.
    denoise_layer : Denoise a napari layer.
    assess : Estimate how far the result can be trusted.

    References
    ----------
    Wang, Q., Zhang, X., Wu, Y., Tang, L. and Zha, Z. (2017). "Non-Convex Weighted lp Minimization
    based Group Sparse Representation Framework for Image Denoising". arXiv:1704.01429.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_wlpgsr import denoise
    >>> noisy = np.random.default_rng(0).poisson(50, (128, 128))
    >>> bool(denoise(noisy).std() < noisy.std() / 5)
    True
    """
    return _run(RESULT, image, axes, workers, progress, options)


@takes_options
def estimate_uncertainty(
    image: Any,
    *,
    axes: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Any:
    """Estimate the standard error of each pixel of the denoised image, in the image's units.

    The true intensity lies within two standard errors of the result in about 97% of the pixels.
    That assumes a correct noise model, and does not hold where a faint object was removed with the
    noise. The errors of neighbouring pixels are correlated, so averaging n pixels does not divide
    the error by the square root of n.

    This takes twice as long as `denoise`. With ``uncertainty=True``, `denoise_layer` and
    `denoise_file` give both the result and its standard error in that time.

    .. versionadded:: 0.4

    Parameters
    ----------
    image
        The raw image, not the denoised one.
    axes, workers, progress
        As for `denoise`.
    **options
        The options of `denoise`, such as `noise`, `preset`, `strength` and `across`. Give the same
        ones that you denoise with.

    Returns
    -------
    array
        Floats in the image's shape, in the kind of array that `denoise` returns, so lazy for a lazy
        image. It is NaN where the image is NaN or infinite, and 0 in constant padding.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_wlpgsr import estimate_uncertainty
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> bool(estimate_uncertainty(noisy).mean() < 1)
    True
    """
    return _run(UNCERTAINTY, image, axes, workers, progress, options)


@takes_options
def assess(
    image: Any,
    *,
    axes: str | None = None,
    pixel_size: tuple[float, str] | None = None,
    **options: Any,
) -> list[Assessment]:
    """Estimate how far the denoised image can be trusted, without a ground truth.

    Only a sample of limited size is denoised, so the time does not grow with the size of the data.

    .. versionadded:: 0.4

    Parameters
    ----------
    image
        The raw image, not the denoised one.
    axes
        As for `denoise`.
    pixel_size
        The pixel size and its unit, such as ``(0.1, "µm")``. The resolution is then also printed
        in that unit.
    **options
        The options of `denoise`, such as `noise`, `preset`, `strength` and `across`. Give the same
        ones that you denoise with.

    Returns
    -------
    list of Assessment
        One per channel, in the order of `estimate_noise`. Warnings about a channel are listed in
        its `Assessment.warnings`, and are not raised as Python warnings.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_wlpgsr import assess
    >>> intensity = 50 + 30 * np.sin(np.arange(128) / 3) * np.ones((128, 1))
    >>> (assessment,) = assess(np.random.default_rng(0).poisson(intensity))
    >>> assessment.gain_db > 10 and assessment.repeatability > 0.9
    True
    """
    from .pipeline.plan import make_plan
    from .quality.assessing import assess_plan

    chosen, size = Options.from_keywords(options), _checked_pixel_size(pixel_size)
    array, layout = open_array(image, axes, chosen.across)
    return assess_plan(array, make_plan(array, layout, chosen), pixel_size=size)


def _checked_pixel_size(given: object) -> tuple[float, str] | None:
    match given:
        case None:
            return None
        case (numbers.Real() as size, str(unit)) if 0 < float(size) < math.inf:
            return float(size), unit
    raise InputError(f"pixel_size must be a size and its unit, such as (0.1, 'µm'), not {given!r}.")


def _run(
    content: str,
    image: Any,
    axes: str | None,
    workers: int | None,
    progress: Progress,
    options: dict[str, Any],
) -> Any:
    """One of a run's contents, in the image's own kind of array."""
    from .pipeline.ahead import compile_ahead

    compile_ahead(workers)
    from .pipeline.plan import make_plan
    from .pipeline.running import check_running, compute
    from .pipeline.work import is_dask_array

    check_running(workers, progress)
    chosen = Options.from_keywords(options)
    array, layout = open_array(image, axes, chosen.across)
    plan = make_plan(array, layout, chosen)
    warn(*plan.diagnostics)
    result: Any
    if is_dask_array(array):
        from .pipeline.graph import lazy_result

        result = lazy_result(array, plan, content)
    else:
        results, diagnostics = compute(array, plan, workers, progress, contents=(content,))
        result = results[content]
        warn(*diagnostics)
        if np.ma.isMaskedArray(array):
            result = np.ma.array(result, mask=np.ma.getmaskarray(array).copy())
    if is_xarray(image):
        result = image.copy(data=result)
        result.encoding = {}  # It would write the result back in the input's integer type.
    return result


def estimate_noise(
    image: Any,
    *,
    axes: str | None = None,
    camera: Camera | str | os.PathLike[str] | None = None,
    camera_origin: tuple[int, int] | None = None,
    correlated: bool | None = None,
) -> list[NoiseModel]:
    """Estimate each channel's noise, and find the detector's defects.

    Only a sample of limited size is read, and the same image always gives the same estimate.

    Parameters
    ----------
    image, axes, camera, camera_origin, correlated
        As for `denoise`.

    Returns
    -------
    list of NoiseModel
        One per channel, in the array's order, to print, save or pass to `denoise` as `noise`. Each
        colour of an RGB image counts as a channel, and alpha (axis A) gets a model without noise.

    Warns
    -----
    NoiseWarning
        If the estimate is doubtful.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_wlpgsr import estimate_noise
    >>> (model,) = estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256)))
    >>> round(model.sigma_at(100))
    5
    """
    from .pipeline.estimation import draw_sample, estimate_models

    options = Options(camera=camera, camera_origin=camera_origin, correlated=correlated)
    sample = draw_sample(*open_array(image, axes), options)
    models, doubts = estimate_models(sample, options.correlated)
    warn(*sample.diagnostics, *doubts)
    return models
