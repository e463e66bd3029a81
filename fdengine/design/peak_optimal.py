"""The design with the least peak error: complex Chebyshev approximation.

To make |error| <= bound at every frequency of a grid, with the least bound, is a second-order cone
programme. SciPy has no solver for those, so this follows the central path of the logarithmic
barrier, which also tells how far from the optimum it stops.
"""

import numpy as np
from numpy.typing import ArrayLike

from fdengine.checks import Floats
from fdengine.design import arguments, grids
from fdengine.design.fitting import DAMPING, Fit

MAX_MINIMAX_TAPS = 256  # the work grows as the cube of the length
POINTS_PER_TAP = 12  # a peak between two points is about 0.02 dB higher than they are
# How far the bound may still be above the optimum after each stage, as a fraction of the first
# peak. Every delay takes the same stages, so that the taps have no steps from one to the next.
GAPS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
NEGLIGIBLE_ERROR = 1e-11  # -220 dB; below it, the search would chase rounding noise
MAX_NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-4
SHORTEST_STEP = 1e-9


def minimax(taps: int, delay: ArrayLike, *, band: float) -> Floats:
    """The filter with the least peak complex error over a band.

    It is within 0.1 dB of the optimum, or else below -200 dB. Each delay is a search of its own:
    for many delays or long filters, `oetken` is far quicker and almost the same. Far from the
    centre of a narrow-band filter the optimum needs enormous taps, and the search stops short.

    Args:
        taps: From 2 to 256, odd or even.
        delay: In samples from the first tap. An array of delays gives one row each.
        band: The filter is accurate from 0 to this fraction of the Nyquist frequency.

    Example:
        >>> minimax(4, 1.3, band=0.5).round(2)
        array([-0.1 ,  0.8 ,  0.35, -0.07])
    """
    taps = arguments.tap_count(taps, MAX_MINIMAX_TAPS)
    band = arguments.fraction_of_nyquist("band", band)
    delays = arguments.fir_delays(delay, taps)
    grid = grids.peak_grid(band, POINTS_PER_TAP * (taps + 4))
    fit = Fit(taps, grid, np.ones_like(grid))
    usable = fit.singular_values > DAMPING * fit.singular_values[0]
    basis = fit.basis[usable]

    rows = delays.reshape(-1)
    filters = fit.solve(rows)
    for row, error in zip(filters, fit.errors(filters, rows), strict=True):
        peak = np.hypot(*np.split(error, 2)).max()
        if peak > NEGLIGIBLE_ERROR:
            coordinates = peak * _minimise_peak(error / peak, basis)
            row += coordinates / fit.singular_values[usable] @ fit.tap_basis[usable]
    return filters.reshape(*delays.shape, taps)


def _minimise_peak(error: Floats, basis: Floats) -> Floats:
    """The combination of `basis` rows that minimises the peak of `error`, which starts at 1."""
    barrier = _Barrier(error, basis)
    point = np.append(np.zeros(len(basis)), 1.5)  # any bound above the peak will do
    for gap in GAPS:
        point = barrier.minimise(point, bound_weight=len(error) / gap)
    return point[:-1]


class _Barrier:
    """bound_weight * bound - sum(log(bound**2 - |error|**2)), at a point (*coordinates, bound)."""

    def __init__(self, error: Floats, basis: Floats) -> None:
        self._error = error
        self._basis = basis

    def minimise(self, point: Floats, bound_weight: float) -> Floats:
        """Newton's method, with a backtracking line search."""
        for _ in range(MAX_NEWTON_STEPS):
            step, decrement = self._newton_step(point, bound_weight)
            if decrement < NEWTON_TOLERANCE:
                break
            here, size = self._value(point, bound_weight), 1.0
            while self._value(point + size * step, bound_weight) > here - size * decrement / 10:
                size /= 2
                if size < SHORTEST_STEP:
                    return point
            point = point + size * step
        return point

    def _error_and_slack(self, point: Floats) -> tuple[Floats, Floats]:
        error = (self._error + point[:-1] @ self._basis).reshape(2, -1)
        return error, point[-1] ** 2 - (error**2).sum(axis=0)

    def _value(self, point: Floats, bound_weight: float) -> float:
        bound, (_, slack) = point[-1], self._error_and_slack(point)
        if bound <= 0 or slack.min() <= 0:
            return np.inf
        return bound_weight * bound - np.log(slack).sum()

    def _newton_step(self, point: Floats, bound_weight: float) -> tuple[Floats, float]:
        """The step, and the squared Newton decrement."""
        bound, ((real, imaginary), slack) = point[-1], self._error_and_slack(point)
        real_basis, imaginary_basis = np.split(self._basis, 2, axis=1)
        radial = real_basis * real + imaginary_basis * imaginary
        slopes = 2 * np.vstack([radial, np.full_like(slack, -bound)]) / slack
        gradient = slopes.sum(axis=1)
        gradient[-1] += bound_weight

        hessian = slopes @ slopes.T
        scaled_basis = self._basis * np.tile(np.sqrt(2 / slack), 2)
        hessian[:-1, :-1] += scaled_basis @ scaled_basis.T
        hessian[-1, -1] -= (2 / slack).sum()
        step = np.linalg.solve(hessian, -gradient)
        return step, -gradient @ step
