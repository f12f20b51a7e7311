"""Everything that tuning may see: `tune` rows, scikit-image's images, phantoms and vendor files.

Nothing here comes from Set12, from a `test` row or from `volumes`.
"""

import functools
from typing import NamedTuple

import nd2
import numpy as np
import zarr
from scipy import ndimage
from skimage.transform import rescale

from napari_wlpgsr import NoiseModel, estimate_noise
from napari_wlpgsr.sample import fluorescence_phantom

from . import phantoms
from .data import DATA, Image, pairs, photograph, read, with_noise
from .volume_scenes import as_truth, cell, exposed

PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "rocket", "brick", "coins", "text")
SHARES = {
    **{"fmd": 0.3, "w2s": 0.2, "hagen": 0.11, "misc": 0.02, "photograph": 0.32, "phantom": 0.03},
    **{"stack": 0.3, "movie": 0.2, "solid": 0.2, "sections": 0.15, "puncta": 0.15, "cell": 0.3},
}
"""How often each kind of case is drawn."""

_PLANES = 20


class Case(NamedTuple):
    """Noisy planes with their truth. `error` is the starting schedule's mean squared error."""

    kind: str
    noisy: Image
    truth: Image
    model: NoiseModel
    error: float = 1.0


def estimated(kind: str, noisy: Image, truth: Image) -> Case:
    """One plane whose noise model is estimated, as a user's would be."""
    return Case(kind, noisy[None].astype(np.float64), truth[None], estimate_noise(noisy)[0])


def known(kind: str, truth: Image, sigma: float, seed: int) -> Case:
    """Planes with added white noise."""
    return Case(kind, with_noise(truth, sigma, seed), truth, NoiseModel.gaussian(sigma))


@functools.cache
def single_planes() -> list[Case]:
    """The cases for a preset's own schedule."""
    found = [estimated(pair.row["set"], pair.noisy, pair.truth) for pair in pairs("tune")]
    for name in PHOTOGRAPHS:
        clean = photograph(name)
        if min(clean.shape) >= 400:  # Standard test photographs are sharp at the pixel scale.
            clean = rescale(clean, 0.6, anti_aliasing=False)
        for sigma in (8, 15, 25, 25, 50):
            found.append(known("photograph", clean[None], sigma, seed=len(found)))
    made = [
        phantoms.spots(20, 24, seed=9),
        phantoms.spots(25, 11, seed=9),
        phantoms.filaments(8, seed=9),
    ]
    for phantom in made:
        noisy = np.random.default_rng(len(found)).poisson(phantom.truth)
        found.append(estimated("phantom", noisy, phantom.truth))
    # A dim exposure on a camera whose pixels differ in their read noise.
    rng, cells = np.random.default_rng(0), fluorescence_phantom(seed=9).truth
    light = (cells - cells.min()) / 40
    read_noise = rng.standard_normal(light.shape) * rng.lognormal(0, 0.3, light.shape)
    return [*found, estimated("phantom", rng.poisson(light) + read_noise, light)]


@functools.cache
def stacks() -> list[Case]:
    """The cases for its schedule across planes."""
    files, rng = DATA / "files", np.random.default_rng(0)
    nuclei = zarr.open_array(files / "idr6001240_v05.ome.zarr" / "2", mode="r")
    real = [
        nuclei[0, 100:120],
        nuclei[1, 80:160:4],
        nuclei[0, 40:200:8],
        nd2.imread(files / "nikon_tyx.nd2")[:40:2],
        nd2.imread(files / "nikon_zyx.nd2"),
    ]
    stills = [pair.truth[::2, ::2] for pair in pairs("tune")[::6]]
    truths = [
        *(("stack", each * 1.0) for each in real),
        *(("movie", _moving(s, (0.3, 1, 2.5)[i % 3], rng)) for i, s in enumerate(stills)),
        *(("solid", _solid(*sizes, rng)) for sizes in [(1, 2), (0.5, 3), (2, 1.5), (0.8, 1)]),
        *(("sections", _moving(photograph(n), 1.5, rng)) for n in ("brick", "coins", "astronaut")),
        *(("puncta", _puncta(*sizes, rng)) for sizes in [(0.6, 1.3), (1.2, 1.6), (0.9, 2.2)]),
    ]
    return [
        known(kind, truth, share * truth.std(), seed)
        for seed, (kind, truth) in enumerate(truths)
        for share in (1.0, 0.4)
    ]


@functools.cache
def volumes() -> list[Case]:
    """The cases for its schedule in depth: photon counts, with the noise estimated."""
    files, rng, shape = DATA / "files", np.random.default_rng(1), (28, 64, 64)
    nuclei = zarr.open_array(files / "idr6001240_v05.ome.zarr" / "2", mode="r")
    real = [nuclei[0, 130:170], nuclei[1, 80:192:4], nuclei[1, 90:150:2]]
    real += [read(DATA / "stacks" / "pollen.tif")[:, 40:104, 40:104]]
    lights = [
        *(("stack", as_truth(each, shape)) for each in real),
        *(("cell", cell(rng, shape, *psf)) for psf in [(3, 1.3), (1.5, 1.3), (0.7, 1.3), (1.5, 2)]),
        *(("solid", as_truth(_solid(*sizes, rng), shape)) for sizes in [(0.5, 3), (2, 1.5)]),
        *(("puncta", _puncta(*sizes, rng)[:, :64, :64]) for sizes in [(0.6, 1.0), (1.6, 1.4)]),
    ]
    exposures = [(kind, *exposed(rng, light, n)) for kind, light in lights for n in (3, 12, 50)]
    return [Case(kind, y, x, estimate_noise(y, axes="ZYX")[0]) for kind, y, x in exposures]


def _moving(still: Image, speed: float, rng: np.random.Generator) -> Image:
    """Parts of an image that wander by about `speed` pixels a frame."""
    kicks = ndimage.gaussian_filter(rng.standard_normal((_PLANES, 2, 96, 96)), (0.7, 0, 12, 12))
    places = np.indices((96, 96)) + 70 + np.cumsum(kicks * speed / kicks.std(), axis=0)
    return np.array([ndimage.map_coordinates(still, at, mode="mirror") for at in places])


def _solid(depth: float, width: float, rng: np.random.Generator) -> Image:
    """Textured bodies with membranes, whose details measure `depth` planes and `width` pixels."""

    def field(size: float) -> Image:
        white = rng.standard_normal((_PLANES + 20, 96, 96))
        smooth = ndimage.gaussian_filter(white, size * np.array([depth, width, width]))
        return smooth / smooth.std()

    bodies = field(4)
    solid = (bodies > 0.4) * (1 + 0.3 * field(1)) + np.exp(-((bodies / 0.15) ** 2)) * 0.7
    return ndimage.gaussian_filter(solid, (0.4 * depth, 0.6, 0.6))[10:-10]


def _puncta(depth: float, width: float, rng: np.random.Generator) -> Image:
    """Spots of uneven brightness, `depth` planes and `width` pixels in sigma, in a dim cell."""
    shape = (_PLANES, 96, 96)
    points = (rng.random(shape) < 4e-4) * rng.lognormal(0, 0.6, shape)
    spots = ndimage.gaussian_filter(points, (depth, width, width))
    return spots / spots.max() + 0.15 * ndimage.gaussian_filter(_solid(3, 4, rng), 2)
