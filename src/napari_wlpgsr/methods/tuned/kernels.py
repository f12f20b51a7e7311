"""The loops over pixels behind the blending of scales, and `ripples.py`."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def drop_weak_detail(
    fine: Floats, detail: Floats, low: Floats, energy: Floats, settings: Floats, out: Floats
) -> None:
    """`fine` less a share of its `low` detail, and then less a share of the rest.

    `settings` has each share where there is no energy, followed by the energy that halves it. Both
    vanish where detail is strong, so that no error grows with the signal.
    """
    of_low, strong, of_rest, doubt = settings[0], settings[1], settings[2], settings[3]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                dropped = low[z, y, x] * (of_low * strong / (strong + energy[z, y, x]))
                weak = of_rest * doubt / (doubt + energy[z, y, x])
                out[z, y, x] = fine[z, y, x] - dropped - weak * (detail[z, y, x] - dropped)


@entry_point
def measure_octave(
    finer: Floats, coarser: Floats, weights: tuple[float, float], octave: Floats, power: Floats
) -> None:
    """The difference of two blurs, and the weighted squares of that and of the coarser's slope."""
    count, rows, columns = finer.shape
    of_octave, of_slope = np.float32(weights[0]), np.float32(weights[1])
    for z in range(count):
        for y in range(rows):
            above = max(y - 1, 0)
            for x in range(columns):
                here = coarser[z, y, x]
                detail, down = finer[z, y, x] - here, here - coarser[z, above, x]
                octave[z, y, x] = detail
                power[z, y, x] = of_octave * detail * detail + of_slope * down * down
            for x in range(columns - 1):
                along = coarser[z, y, x + 1] - coarser[z, y, x]
                power[z, y, x + 1] += of_slope * along * along
