"""Functions as polynomials: unlike the C library's, they fill vectors, and are the same in every lane."""

import math
from typing import Any

import numpy as np

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.vectors import floor, fma

# Taylor's series of sin(2 pi x) / x in x ** 2. For |x| <= 1/2, twelve terms are good to 2e-13.
_SINE = np.array(
    [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)]
)


@kernel
def polynomial(coefficients: Floats, x: Any) -> Any:
    """c[0] + c[1] x + ..., for an even count of four or more. x is a vector or a float64.

    Even and odd powers are summed apart, which halves the chain that the CPU must wait for.
    """
    square, count = x * x, len(coefficients)
    even = fma(square, coefficients[count - 2], coefficients[count - 4])
    odd = fma(square, coefficients[count - 1], coefficients[count - 3])
    for k in range(count - 6, -1, -2):
        even, odd = fma(even, square, coefficients[k]), fma(odd, square, coefficients[k + 1])
    return fma(odd, x, even)


@kernel
def sine(turns: Any) -> Any:
    """sin(2 pi turns), of a vector or a float64."""
    nearest = turns - floor(turns + 0.5)
    return nearest * polynomial(_SINE, nearest * nearest)
