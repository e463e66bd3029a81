"""Where to sample a band, as fractions of Nyquist."""

import functools

import numpy as np

from fdengine.checks import Floats
from fdengine.design import arguments

WEIGHT_POINTS = 2048  # enough to follow a weight function with steps or narrow peaks
# A search for the least peak is slower, so it takes fewer points, and adds more at each step.
WEIGHTED_PEAK_POINTS, STEPS, POINTS_PER_STEP = 512, 8, 32


def point_count(needed: int, weight: object) -> int:
    """The size of a grid: what the filter needs, or more if there is a weight function."""
    return needed if weight is None else max(needed, WEIGHT_POINTS)


def peak_grid(band: float, points: int) -> Floats:
    """From 0 to `band`, denser towards the band edge, like the ripples of a minimax filter."""
    return band * np.sin(np.linspace(0, np.pi / 2, points))


def weighted_peak_grid(band: float, points: int, weight: arguments.Weight | None) -> Floats:
    """A `peak_grid` that is also dense at the weight's largest steps, where the error peaks."""
    grid = peak_grid(band, points if weight is None else max(points, WEIGHTED_PEAK_POINTS))
    if weight is None:
        return grid
    steps = np.argsort(np.abs(np.diff(arguments.weights(weight, grid))))[-STEPS:]
    return np.union1d(grid, np.linspace(grid[steps], grid[steps + 1], POINTS_PER_STEP))


def integration_grid(band: float, points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre frequencies and weights for an integral from 0 to `band`."""
    nodes, weights = _gauss_legendre(points)
    return band * (nodes + 1) / 2, band * weights / 2


@functools.lru_cache(maxsize=16)
def _gauss_legendre(points: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    return roots_legendre(points)
