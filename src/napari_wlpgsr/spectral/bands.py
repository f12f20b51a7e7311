"""How much of their signal the bands of an image share, at each scale.

It assumes white noise, independent between bands. Its variance is 1, or less where photons are too
few for it to be stabilised.
"""

from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats

from .dct import dct
from .volumes import plane_frequencies

_RING_EDGES = (0.0, 0.04, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 0.7)  # Nyquist is 1.
# Noise models are a little off, so a component must pass the noise's largest by this factor.
_MARGIN = 1.15
_LEAST_SIGMA = 0.05


class SharedSignal(NamedTuple):
    """The covariance of the bands' signal in rings of frequencies, in units of their noise."""

    covariances: Doubles
    counts: Doubles
    """The frequencies in each ring."""
    pixels: int
    sigmas: Doubles
    """Each band's noise."""

    def covariance(self) -> Doubles:
        """Of the bands' pixels."""
        total = np.tensordot(self.counts, self.covariances, 1) / self.pixels
        return np.asarray(total * np.outer(self.sigmas, self.sigmas))

    def _wiener_total(self) -> Doubles:
        """The joint Wiener filter, summed over frequencies. Its diagonal is the squared error."""
        unit = np.eye(self.covariances.shape[1])
        return np.tensordot(self.counts, unit - np.linalg.inv(unit + self.covariances), 1)

    def components(self, fewest: float, share: float = 0.0) -> Doubles:
        """Orthonormal spectra, in columns, each with signal at more than `fewest` frequencies.

        Each also has more than `share` of the frequencies that the first has.
        """
        counts, directions = np.linalg.eigh(self._wiener_total())
        kept = directions[:, counts > max(fewest, share * counts.max())]
        return np.linalg.qr(kept * self.sigmas[:, None])[0]

    def gains(self) -> Doubles:
        """Each band's squared error when it is filtered alone, over that when all are together."""
        own = np.diagonal(self.covariances, axis1=1, axis2=2)
        return (self.counts @ (own / (own + 1)) + 1) / (np.diag(self._wiener_total()) + 1)


def shared_signal(planes: Floats) -> SharedSignal:
    """From the principal components of each ring that pass the Marchenko-Pastur edge."""
    spectra = dct(planes).reshape(len(planes), -1)
    rings = np.searchsorted(_RING_EDGES, plane_frequencies(*planes.shape[1:]).ravel())
    finest = spectra[:, rings == len(_RING_EDGES)]
    sigmas = np.sqrt(np.square(finest, dtype=float).sum(axis=1) / max(finest.shape[1], 1))
    sigmas, covariances, counts = sigmas.clip(_LEAST_SIGMA, 1), [], []
    for ring in range(1, len(_RING_EDGES)):
        values = spectra[:, rings == ring] / sigmas[:, None]
        count = max(values.shape[1], 1)
        powers, directions = np.linalg.eigh(values @ values.T / count)
        edge = _MARGIN * (1 + (len(planes) / count) ** 0.5) ** 2
        signal = np.where(powers > edge, np.minimum(powers - 1, 1e8), 0)
        covariances.append(directions * signal @ directions.T)
        counts.append(values.shape[1])
    return SharedSignal(np.array(covariances), np.array(counts, float), spectra.shape[1], sigmas)
