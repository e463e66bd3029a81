"""Lagrange interpolation in Farrow's structure: fixed FIR filters, joined by Horner's rule."""

from collections.abc import Callable
from typing import Any

from fdengine.checks import Floats, Samples
from fdengine.core.kernels.short_filters import Tap, short_filter_kernels
from fdengine.native.compiler import kernel
from fdengine.native.vectors import Vector, fma, where


def lagrange_kernels(matrix: Floats) -> tuple[Callable[..., None], Callable[..., None]]:
    """The kernels for a Farrow matrix, whose row m holds the taps that multiply fraction ** m."""
    order, taps = len(matrix) - 1, len(matrix)
    behind = taps // 2
    oldest_first = matrix[:, ::-1].copy()  # becomes constants in the code

    @kernel
    def farrow(tap: Tap, samples: Samples, place: Any, fraction: Vector) -> Vector:
        centre = tap(samples, place, behind)
        result = centre
        for power in range(order, 0, -1):
            branch = tap(samples, place, 0) * oldest_first[power, 0]
            for k in range(1, taps):
                branch = fma(tap(samples, place, k), oldest_first[power, k], branch)
            result = branch if power == order else fma(result, fraction, branch)
        # Row 0 is a lone 1. The choice keeps a whole delay exact for -0.0 and beside a NaN.
        return where(fraction == 0, centre, fma(result, fraction, centre))

    return short_filter_kernels(farrow, behind=behind, rounds=order % 2 == 0)
