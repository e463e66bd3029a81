"""Where to sample a band, as fractions of Nyquist."""

import functools

import numpy as np

from fdengine.checks import Floats


def peak_grid(band: float, points: int) -> Floats:
    """From 0 to `band`, denser towards the band edge, like the ripples of a minimax filter."""
    return band * np.sin(np.linspace(0, np.pi / 2, points))


def integration_grid(band: float, points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre frequencies and weights for an integral from 0 to `band`."""
    nodes, weights = _gauss_legendre(points)
    return band * (nodes + 1) / 2, band * weights / 2


@functools.lru_cache(maxsize=16)
def _gauss_legendre(points: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    return roots_legendre(points)
