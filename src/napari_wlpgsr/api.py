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

    Parameters
    ----------
    image : array
        Integers or floats, with two or more axes. It is never modified.
    axes : str, optional
        One letter per axis, such as ``"TCZYX"``, in any order or letter case. The plane is Y and
        X, or else the two spatial axes. ``S`` is samples within a pixel, and ``A`` in its place
        is RGBA. By default the last two axes are the plane, unless the last is 3 or 4 long and
        the two before it are longer: then it is ``S``. Each index of an unnamed axis up to 8
        long gets its own noise model.
    **options
    workers : int, optional
        Threads; by default, the cores that this process may use.
    progress : True or callable, optional
        ``True`` shows a bar. A callable gets ``(done, total)`` in the calling thread, and
        cancels the run by raising.

    Returns
    -------
    array
        A NumPy array, with these exceptions. A dask array gives a lazy dask array, which leaves
        `workers` and `progress` to dask. An xarray gives an xarray with the same coordinates,
        lazy if it was. A masked array keeps its mask.

    Warns
    -----
    NoiseWarning
        If the noise estimate is doubtful; the image is then denoised less, or not at all. Also
        if the result of very few photons may be mostly guesswork, which `assess` can tell.

    References
    ----------
    .. [1] Q. Wang, X. Zhang, Y. Wu, L. Tang and Z. Zha, "Non-Convex Weighted lp Minimization
           based Group Sparse Representation Framework for Image Denoising".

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
    """The standard error of each pixel of ``denoise(image, **options)``, in the image's units.

    The truth lies within two standard errors of the result in about 97% of the pixels. That
    assumes a right noise model, and does not hold where a faint object has vanished. Neighbouring
    pixels share their errors, so averaging n of them does not divide the error by the root of n.

    It denoises the image twice. `denoise_layer` and `denoise_file` give the result as well for
    that price, with ``uncertainty=True``.

    .. versionadded:: 0.4

    Parameters
    ----------
    image, axes, workers, progress
        As for `denoise`.
    **options

    Returns
    -------
    array
        Floats of the image's shape, in the kind of array that `denoise` returns: lazy for a lazy
        image. It is NaN where the image is not finite, and 0 in padding.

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
    """Say how far ``denoise(image, **options)`` can be trusted, from a bounded sample.

    .. versionadded:: 0.4

    Parameters
    ----------
    image, axes
        As for `denoise`.
    pixel_size : (float, str), optional
        A pixel's size and its unit, such as ``(0.1, "µm")``, to state the finest detail in.
    **options

    Returns
    -------
    list of Assessment
        One per channel, in the order of `estimate_noise`. Their `warnings` are not raised.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_wlpgsr import assess
    >>> light = 50 + 30 * np.sin(np.arange(128) / 3) * np.ones((128, 1))
    >>> (found,) = assess(np.random.default_rng(0).poisson(light))
    >>> found.gain_db > 10 and found.repeatability > 0.9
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
    """Find the detector's defects and estimate the noise, in a bounded, deterministic sample.

    Parameters
    ----------
    image, axes, camera, camera_origin, correlated
        As for `denoise`.

    Returns
    -------
    list of NoiseModel
        One per channel, in the array's order. Samples (``S``) count as channels; declared alpha
        gets a model without noise.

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
