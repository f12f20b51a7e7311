"""The loops over pixels behind the spots, the flux and the last check."""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask, Positions
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def find_extrema(planes: Floats, threshold: float, line: Floats, found: Positions) -> int:
    """Write the place of each extreme in a plane, of either sign, over `threshold`; count them.

    `line` is two longer than a row, and has zeros at its ends.
    """
    count, (depth, rows, columns), limit = 0, planes.shape, np.float32(threshold)
    for z in range(depth):
        for y in range(rows):
            above, below, left = max(y - 1, 0), min(y + 1, rows - 1), np.int32(0)
            for x in range(columns):
                largest = max(abs(planes[z, above, x]), abs(planes[z, below, x]))
                line[x + 1] = max(largest, abs(planes[z, y, x]))
            # Counting runs on vectors, and spares most rows the loop that does not.
            for x in range(columns):
                size = abs(planes[z, y, x])
                left += (size > limit) & (size >= max(line[x], line[x + 1], line[x + 2]))
            for x in range(columns if left else 0):
                size = abs(planes[z, y, x])
                if size > limit and size >= max(line[x], line[x + 1], line[x + 2]):
                    found[count, 0], found[count, 1], found[count, 2] = z, y, x
                    count += 1
    return count


@entry_point
def measure_around(planes: Floats, points: Positions, steps: Positions, out: Floats) -> None:
    """The mean and standard deviation of the pixels `steps` from each point, or the nearest."""
    _, rows, columns = planes.shape
    for i in range(len(points)):
        z, centre = points[i, 0], planes[points[i, 0], points[i, 1], points[i, 2]]
        total = squares = 0.0
        for k in range(len(steps)):
            y = min(max(points[i, 1] + steps[k, 0], 0), rows - 1)
            x = min(max(points[i, 2] + steps[k, 1], 0), columns - 1)
            value = np.float64(planes[z, y, x] - centre)
            total, squares = total + value, squares + value * value
        mean = total / len(steps)
        out[0, i], out[1, i] = (
            centre + mean,
            math.sqrt(max(squares / len(steps) - mean * mean, 0.0)),
        )


@entry_point
def add_spots(planes: Floats, points: Positions, fluxes: Floats, profile: Floats) -> None:
    """Around each point of a plane, add its flux times the profile along both axes."""
    reach, (_, rows, columns) = profile.size // 2, planes.shape
    for i in range(fluxes.size):
        z, top, left = points[i, 0], points[i, 1] - reach, points[i, 2] - reach
        for y in range(max(top, 0), min(top + profile.size, rows)):
            for x in range(max(left, 0), min(left + profile.size, columns)):
                planes[z, y, x] += fluxes[i] * profile[y - top] * profile[x - left]


@entry_point
def sum_rows(residual: Floats, variance: Floats, holes: Mask, side: int, sums: Floats) -> None:
    """Add each `side` rows to one row of `sums`: the residual, the variance and 1, but no holes."""
    for y in range(len(holes)):
        row = y // side
        for x in range(holes.shape[1]):
            is_data = np.float32(not holes[y, x])
            sums[0, row, x] += is_data * residual[y, x]
            sums[1, row, x] += is_data * variance[y, x]
            sums[2, row, x] += is_data


@entry_point
def add_flux(
    image: Doubles,
    residual: Floats,
    variance: Floats,
    added: Floats,
    places: Floats,
    unit: float,
    limits: tuple[float, float],
    out: Doubles,
) -> None:
    """The image less its residual, with `added[0]` and `added[1]` times the variance, in a `unit`.

    `added` has fewer rows, and is interpolated at each row's place among them.
    """
    for y in range(len(image)):
        above = int(places[y])
        below, share = min(above + 1, added.shape[1] - 1), places[y] - np.float32(above)
        for x in range(image.shape[1]):
            first = added[0, above, x] + added[1, above, x] * variance[y, x]
            second = added[0, below, x] + added[1, below, x] * variance[y, x]
            change = first + share * (second - first) - residual[y, x]
            out[y, x] = min(max(image[y, x] + unit * change, limits[0]), limits[1])


@entry_point
def measure_removed(
    noisy: Doubles, result: Doubles, weights: Doubles, removed: Floats, finest: Floats
) -> None:
    """Within the planes' borders, the weighted residual and second differences both ways.

    White noise keeps its power in those, and so does a lone photon. Both are 0 where there is no
    data. Two rows share each row of `weights`.
    """
    count, rows, columns = removed.shape
    for z in range(count):
        for y in range(rows):
            for x in range(columns):
                left = noisy[z, y, x] - 2 * noisy[z, y + 1, x] + noisy[z, y + 2, x]
                here = noisy[z, y, x + 1] - 2 * noisy[z, y + 1, x + 1] + noisy[z, y + 2, x + 1]
                right = noisy[z, y, x + 2] - 2 * noisy[z, y + 1, x + 2] + noisy[z, y + 2, x + 2]
                second, weight = left - 2 * here + right, weights[z, y // 2, x]
                residual = noisy[z, y + 1, x + 1] - result[z, y + 1, x + 1]
                is_known = abs(second) < math.inf
                removed[z, y, x] = residual * weight if is_known else 0.0
                finest[z, y, x] = second * weight * (1 / 6) if is_known else 0.0
