"""Slow, obvious versions of the kernels, in float64."""

import itertools

import numpy as np
from scipy import ndimage


def extrema(planes, threshold):
    sizes = np.abs(planes)
    return (sizes > threshold) & (sizes == ndimage.maximum_filter(sizes, (1, 3, 3)))


def around(planes, points, steps):
    places = np.clip(
        points[:, None] + np.pad(steps, ((0, 0), (1, 0))), 0, np.array(planes.shape) - 1
    )
    values = planes[tuple(places.T)]
    return values.mean(axis=0), values.std(axis=0)


def spots(shape, points, fluxes, size):
    planes = np.zeros(shape)
    np.add.at(planes, tuple(points.T), fluxes)
    return ndimage.gaussian_filter(planes, (0, size, size), truncate=3, mode="constant")


def removed_and_finest(noisy, result, weights):
    finest = np.diff(np.diff(noisy, 2, axis=1), 2, axis=2) / 6
    weights = weights.repeat(2, axis=1)[:, : finest.shape[1], : finest.shape[2]]
    both = (noisy - result)[:, 1:-1, 1:-1], finest
    return np.where(np.isfinite(finest), weights * both, 0)


def blended_scales(fine, coarse, blend, blur, strong):
    detail, side = fine - coarse, (1, *[2 * round(blend.window / 2) + 1] * 2)
    energy = ndimage.uniform_filter(ndimage.uniform_filter(detail**2, side), side)
    low = ndimage.gaussian_filter(detail, (0, blur, blur), truncate=2.5)
    kept = detail - low * blend.coarse * strong / (strong + energy)
    return coarse + kept * (blend.least + (1 - blend.least) * energy / (blend.doubt + energy))


def without_ripples(estimate, octaves, slope):
    finer, result = estimate, estimate.copy()
    for blur, least in octaves:
        coarser = ndimage.gaussian_filter(estimate, (0, blur, blur), truncate=2.5)
        power = (finer - coarser) ** 2
        power[:, 1:] += slope * np.diff(coarser, axis=1) ** 2
        power[..., 1:] += slope * np.diff(coarser, axis=2) ** 2
        power = ndimage.gaussian_filter(power, (0, 1.5 * blur, 1.5 * blur), truncate=2.5)
        result -= (finer - coarser) / (1 + (power * len(estimate) / least) ** 2)
        finer = coarser
    return result


def with_local_flux(image, residual, variance, data):
    def tent(values, side):
        return ndimage.uniform_filter(ndimage.uniform_filter(values * 1.0, side), side)

    quiet = data / tent(variance, 9)
    left = residual - tent(residual * quiet, 49) / tent(quiet, 49)
    return image - left + variance * tent(left * data, 49) / tent(variance * data, 49)


def unbiased_residual(image, stable, removed, holes, inverse, binning, smooth):
    """`inverse` gives a stabilised level's intensity and sigma, and `smooth` each bin's bias."""
    level, sigma = inverse(stable - removed)
    places = np.sqrt(binning[0] + binning[1] * np.maximum(stable - removed, 0))
    nearest, gaps = np.rint(places[~holes]).astype(int), (image - level - removed * sigma)[~holes]
    bias = smooth(np.array([np.bincount(nearest, gaps), np.bincount(nearest)]))
    result = level + np.interp(places, np.arange(bias.size), bias)
    return image - result.clip(image.min(), image.max()), sigma**2


def patch_at(image, corner, patch):
    return image[tuple(slice(c, c + p) for c, p in zip(corner, patch, strict=True))]


def ranked_candidates(guide, reference, patch, reach):
    """(patch distance, squared displacement, corner) of each other corner, best first."""
    ranges = [
        range(max(r - d, 0), min(r + d, n - p) + 1)
        for r, d, n, p in zip(reference, reach, guide.shape, patch, strict=True)
    ]
    target = patch_at(guide, reference, patch).astype(np.float64)
    return sorted(
        (
            np.sum((patch_at(guide, corner, patch) - target) ** 2),
            np.sum(np.subtract(corner, reference) ** 2),
            corner,
        )
        for corner in itertools.product(*ranges)
        if corner != tuple(reference)
    )


def gst_threshold(w, p):
    root = (2 * w * (1 - p)) ** (1 / (2 - p))
    return w if p == 1 else root + w * p * root ** (p - 1)


def gst(gamma, w, p, iterations):
    """The paper's Algorithm 1."""
    if w == 0:
        return gamma
    if abs(gamma) <= gst_threshold(w, p):
        return 0.0
    alpha = abs(gamma)
    for _ in range(iterations):
        alpha = abs(gamma) - w * p * alpha ** (p - 1)
    return np.sign(gamma) * alpha


def shrink_group(patches, shrinkage):
    """The estimate of one group, with a patch in each row, and its weight in the average."""
    sigma, p, c, floor, rank_weight, iterations = shrinkage
    mean = patches.mean(axis=0)
    centred = (patches - mean) / sigma
    _, singular, components = np.linalg.svd(centred, full_matrices=False)
    estimate, kept = np.zeros_like(centred), 0.0
    for variance, component in zip(singular**2 / len(patches), components, strict=True):
        if variance > floor:
            w = c * 2 * np.sqrt(2) / np.sqrt(variance - floor)
            gamma = centred @ component
            alpha = np.array([gst(each, w, p, iterations) for each in gamma])
            estimate += np.outer(alpha, component)
            kept += np.sum((alpha[alpha != 0] / gamma[alpha != 0]) ** 2)
    return mean + sigma * estimate, 1 / (1 + rank_weight * kept / len(patches))


def estimate_groups(image, groups, patch, shrinkage, taper=0.0):
    """`groups` has the (plane, row, column) of each member of each group."""
    total, weight = np.zeros((2, *image.shape))
    rows, columns = (np.exp(-taper * ((2 * np.arange(n) + 1) / n - 1) ** 2) for n in patch[1:])
    window = np.outer(rows, columns)
    for corners in groups:
        patches = np.array([patch_at(image, corner, patch).ravel() for corner in corners], float)
        estimates, share = shrink_group(patches, shrinkage)
        for corner, estimate in zip(corners, estimates, strict=True):
            patch_at(total, corner, patch)[...] += share * window * estimate.reshape(patch)
            patch_at(weight, corner, patch)[...] += share * window
    return np.divide(total, weight, out=image.astype(float), where=weight > 0)


def running_mean(planes, rows):
    return ndimage.uniform_filter(planes.astype(float), (1, rows, 3), mode="reflect")


def departures(plane, start, per_level, limits):
    """The pixels inside the border that lie beyond the (above, below) `limits` of their level."""
    level = ndimage.correlate(plane.astype(float), np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4)
    steps = np.nan_to_num((level - start) * per_level).clip(0, len(limits) - 1).astype(int)
    return ((plane - level > limits[steps, 0]) | (level - plane > limits[steps, 1]))[1:-1, 1:-1]


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=np.float64))))
