"""The rank filter behind `hot_pixels.py`. It looks at every pixel, and SciPy's is far slower."""

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def measure_excess(padded: Doubles, out: Doubles) -> None:
    """How far each pixel lies beyond all its neighbours but one; NaN if any of them is."""
    for y in range(out.shape[0]):
        above, here, below, excess = padded[y], padded[y + 1], padded[y + 2], out[y]
        for x in range(excess.size):
            a, b, c, d = above[x], above[x + 1], above[x + 2], here[x]
            e, f, g, h = below[x], below[x + 1], below[x + 2], here[x + 2]
            poison = 0.0 * (((a + b) + (c + d)) + ((e + f) + (g + h)))
            # Order the pairs. The second highest is the best of those that only the highest beat.
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            e, f, g, h = min(e, f), max(e, f), min(g, h), max(g, h)
            high = max(min(b, d), min(f, h), min(max(b, d), max(f, h)), a, c, e, g)
            low = min(max(a, c), max(e, g), max(min(a, c), min(e, g)), b, d, f, h)
            excess[x] = max(here[x + 1] - high, low - here[x + 1]) + poison
