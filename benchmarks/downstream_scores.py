"""Ordinary analyses of an image, and how their answers are scored against the truth."""

import numpy as np
from scipy import ndimage, optimize, spatial

from .data import Image

MATCH_DISTANCE = 2.0
"""Pixels between a detected spot and the true one that it stands for."""
SMALLEST_OBJECT = 30
"""Pixels. Smaller objects are discarded, as a particle analysis would."""
FIT_RADIUS = 4
BASELINE_LEAD = 5
"""Frames between an event's baseline and its onset."""


def local_maxima(image: Image) -> tuple[Image, Image]:
    """Positions, and heights over the local background. After a blur, this is a DoG detector."""
    heights = image - ndimage.gaussian_filter(image, 8)
    summits = heights == ndimage.maximum_filter(heights, 5)
    return np.argwhere(summits), heights[summits]


def spot_f1(found: Image, true: Image) -> float:
    """F1 of positions. True spots lie too far apart to share a detection; duplicates are false."""
    if not len(found):
        return 0.0
    distances, _ = spatial.KDTree(found).query(true)
    return 2 * int(np.sum(distances <= MATCH_DISTANCE)) / (len(found) + len(true))


def fit_position(image: Image, near: Image, sigma: float) -> Image:
    """The centre of a least-squares Gaussian of known width, on a flat background."""
    start = np.rint(near).astype(int)
    window = image[tuple(slice(at - FIT_RADIUS, at + FIT_RADIUS + 1) for at in start)]
    rows, columns = np.indices(window.shape) - FIT_RADIUS

    def misfit(parameters: Image) -> Image:
        row, column, height, background = parameters
        spot = np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * sigma**2))
        return (height * spot + background - window).ravel()

    guess = (0, 0, np.ptp(window) / 2, np.median(window))
    fitted, _ = optimize.leastsq(misfit, guess, full_output=True)[:2]
    return start + fitted[:2]


def segment(image: Image, threshold: float, *, fill_holes: bool) -> Image:
    """Labels of the objects above a threshold."""
    mask = image > threshold
    if fill_holes:
        gaps, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
        mask = gaps[1:-1, 1:-1] != gaps[0, 0]
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    return labels * (np.bincount(labels.ravel()) >= SMALLEST_OBJECT)[labels]


def iou(found: Image, true: Image) -> float:
    """Intersection over union of all foreground pixels."""
    return float(np.sum((found > 0) & (true > 0)) / np.sum((found > 0) | (true > 0)))


def object_f1(found: Image, true: Image) -> float:
    """F1 of labelled objects. A match has an IoU over a half, so no object can have two."""
    overlaps = np.zeros((found.max() + 1, true.max() + 1))
    np.add.at(overlaps, (found, true), 1)
    found_areas, true_areas = overlaps.sum(axis=1)[1:], overlaps.sum(axis=0)[1:]
    unions = found_areas[:, None] + true_areas - overlaps[1:, 1:]
    matches = np.sum(2 * overlaps[1:, 1:] > unions)
    return float(2 * matches / (np.count_nonzero(found_areas) + np.count_nonzero(true_areas)))


def region_means(image: Image, labels: Image) -> Image:
    """The mean of each labelled region: one value for a plane, or a trace for a movie."""
    regions = range(1, labels.max() + 1)
    return np.array([image[..., labels == region].mean(axis=-1) for region in regions])


def trace_correlation(found: Image, true: Image) -> float:
    """Pearson's coefficient of each trace with its truth, averaged over the cells."""
    return float(np.corrcoef(found, true).diagonal(len(true)).mean())


def amplitude_kept(found: Image, true: Image, onsets: Image) -> float:
    """The rise from baseline to each event's first frame, as a share of the true rise."""
    cells, frames = np.nonzero(onsets)
    found_rise, true_rise = (
        np.sum(traces[cells, frames] - traces[cells, frames - BASELINE_LEAD])
        for traces in (found, true)
    )
    return float(found_rise / true_rise)
