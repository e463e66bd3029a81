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
    usable = fit.strengths > DAMPING * fit.strengths[0]
    shapes = fit.shapes[usable]

    rows = delays.reshape(-1)
    filters = fit.solve(rows)
    for row, error in zip(filters, fit.errors(filters, rows), strict=True):
        peak = np.hypot(*np.split(error, 2)).max()
        if peak > NEGLIGIBLE_ERROR:
            amounts = peak * _lower_the_peak(error / peak, shapes)
            row += amounts / fit.strengths[usable] @ fit.directions[usable]
    return filters.reshape(*delays.shape, taps)


def _lower_the_peak(error: Floats, shapes: Floats) -> Floats:
    """The amounts of `shapes` to add to `error`, whose peak is 1, to make its peak least."""
    barrier = _Barrier(error, shapes)
    point = np.append(np.zeros(len(shapes)), 1.5)  # any bound above the peak will do
    for gap in GAPS:
        point = barrier.minimise(point, pressure=len(error) / gap)
    return point[:-1]


class _Barrier:
    """pressure * bound - sum(log(bound**2 - |error|**2)), at a point (*amounts, bound)."""

    def __init__(self, error: Floats, shapes: Floats) -> None:
        self._error = error
        self._shapes = shapes

    def minimise(self, point: Floats, pressure: float) -> Floats:
        """Newton's method, with each step halved until it gains enough."""
        for _ in range(MAX_NEWTON_STEPS):
            step, promised = self._newton_step(point, pressure)
            if promised < NEWTON_TOLERANCE:
                break
            here, size = self._value(point, pressure), 1.0
            while self._value(point + size * step, pressure) > here - size * promised / 10:
                size /= 2
                if size < SHORTEST_STEP:
                    return point
            point = point + size * step
        return point

    def _error_and_slack(self, point: Floats) -> tuple[Floats, Floats]:
        error = (self._error + point[:-1] @ self._shapes).reshape(2, -1)
        return error, point[-1] ** 2 - (error**2).sum(axis=0)

    def _value(self, point: Floats, pressure: float) -> float:
        bound, (_, slack) = point[-1], self._error_and_slack(point)
        if bound <= 0 or slack.min() <= 0:
            return np.inf
        return pressure * bound - np.log(slack).sum()

    def _newton_step(self, point: Floats, pressure: float) -> tuple[Floats, float]:
        """The step, and the fall in value that its slope promises."""
        bound, ((real, imaginary), slack) = point[-1], self._error_and_slack(point)
        real_shapes, imaginary_shapes = np.split(self._shapes, 2, axis=1)
        outwards = real_shapes * real + imaginary_shapes * imaginary
        slopes = 2 * np.vstack([outwards, np.full_like(slack, -bound)]) / slack
        gradient = slopes.sum(axis=1)
        gradient[-1] += pressure

        hessian = slopes @ slopes.T
        scaled_shapes = self._shapes * np.tile(np.sqrt(2 / slack), 2)
        hessian[:-1, :-1] += scaled_shapes @ scaled_shapes.T
        hessian[-1, -1] -= (2 / slack).sum()
        step = np.linalg.solve(hessian, -gradient)
        return step, -gradient @ step
