"""The solver behind every minimax design.

To make |error| <= bound at every point of a grid, with the least bound, is a second-order cone
programme. SciPy has no solver for those, so this follows the central path of the logarithmic
barrier, which also tells how far from the optimum it stops.

An error is an array of (parts, points): one part if it is real, and two if it is complex.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdengine.checks import Floats

# How far the bound may still be above the optimum after each round, as a fraction of the first
# peak. Every delay takes the same rounds, so that the taps have no steps from one to the next.
GAPS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
NEGLIGIBLE_ERROR = 1e-11  # -220 dB; below it, the search would chase rounding noise
MAX_NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-4
SHORTEST_STEP = 1e-9


class Basis(Protocol):
    """The linear map from a design's coordinates to the change in its error."""

    def __len__(self) -> int:
        """The number of coordinates."""

    def combine(self, coordinates: Floats) -> Floats:
        """The change in the error, as (parts, points)."""

    def project(self, values: Floats) -> Floats:
        """The transpose of `combine`."""

    def gram(self, weights: Floats, vectors: Floats) -> Floats:
        """The Gram matrix, where each point weights its parts by `weight * I + outer(v, v)`."""


@dataclass(frozen=True)
class DenseBasis:
    """A basis that is stored whole, as (coordinates, parts, points)."""

    rows: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def combine(self, coordinates: Floats) -> Floats:
        return (coordinates @ self._flat(self.rows)).reshape(self.rows.shape[1:])

    def project(self, values: Floats) -> Floats:
        return self._flat(self.rows) @ values.ravel()

    def gram(self, weights: Floats, vectors: Floats) -> Floats:
        scaled = self._flat(self.rows * np.sqrt(weights))
        radial = (self.rows * vectors).sum(axis=1)
        return scaled @ scaled.T + radial @ radial.T

    def _flat(self, rows: Floats) -> Floats:
        return rows.reshape(len(rows), -1)


def _peak(error: Floats) -> float:
    return float(np.sqrt((error**2).sum(axis=0).max()))


def minimise_peak(
    error: Floats, basis: Basis, *, ridge: Floats | float = 0.0, rounds: int = len(GAPS)
) -> Floats:
    """The coordinates x that minimise the peak of `error + basis.combine(x)`.

    `sum(ridge * x**2)` is added to the ratio of the new peak to the old. It picks the smallest
    change where many are almost equally good.
    """
    start = _peak(error)
    if start <= NEGLIGIBLE_ERROR or not len(basis):
        return np.zeros(len(basis))
    barrier = _Barrier(error / start, basis, ridge * start**2 * np.ones(len(basis)))
    point = np.append(np.zeros(len(basis)), 1.5)  # any bound above the peak will do
    for gap in GAPS[:rounds]:
        point = barrier.minimise(point, cost_weight=2 * error.shape[1] / gap)
    return start * point[:-1]


@dataclass(frozen=True)
class _Barrier:
    """cost_weight * cost - sum(log(bound**2 - |error|**2)), at a point (*x, bound).

    The cost is bound + sum(ridge * x**2).
    """

    error: Floats
    basis: Basis
    ridge: Floats

    def minimise(self, point: Floats, cost_weight: float) -> Floats:
        """Newton's method, with a backtracking line search."""
        for _ in range(MAX_NEWTON_STEPS):
            try:
                step, decrement = self._newton_step(point, cost_weight)
            except np.linalg.LinAlgError:  # the optimum is as near as rounding allows
                break
            if decrement < NEWTON_TOLERANCE:
                break
            here, size = self._value(point, cost_weight), 1.0
            while self._value(point + size * step, cost_weight) > here - size * decrement / 10:
                size /= 2
                if size < SHORTEST_STEP:
                    return point
            point = point + size * step
        return point

    def _error_and_slack(self, point: Floats) -> tuple[Floats, Floats]:
        error = self.error + self.basis.combine(point[:-1])
        return error, point[-1] ** 2 - (error**2).sum(axis=0)

    def _value(self, point: Floats, cost_weight: float) -> float:
        x, bound, (_, slack) = point[:-1], point[-1], self._error_and_slack(point)
        if bound <= 0 or slack.min() <= 0:
            return np.inf
        return cost_weight * (bound + self.ridge @ x**2) - np.log(slack).sum()

    def _newton_step(self, point: Floats, cost_weight: float) -> tuple[Floats, float]:
        """The step, and the squared Newton decrement."""
        x, bound, (error, slack) = point[:-1], point[-1], self._error_and_slack(point)
        # The derivatives of each -log(slack) by the error and by the bound.
        by_error, by_bound = 2 * error / slack, -2 * bound / slack
        ridge = 2 * cost_weight * self.ridge
        gradient = np.append(self.basis.project(by_error) + ridge * x, cost_weight + by_bound.sum())

        hessian = np.empty((len(point), len(point)))
        hessian[:-1, :-1] = self.basis.gram(2 / slack, by_error) + np.diag(ridge)
        hessian[-1, :-1] = hessian[:-1, -1] = self.basis.project(by_error * by_bound)
        hessian[-1, -1] = (by_bound**2 - 2 / slack).sum()
        step = np.linalg.solve(hessian, -gradient)
        return step, -gradient @ step
