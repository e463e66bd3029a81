"""Complex numbers, eight at a time: a pair of vectors, real and imaginary. Angles are in turns.

In memory, eight real parts are followed by their eight imaginary parts. A float32 pair then fills
one cache line, so the FFT's strides do not evict lines that are half used.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Samples, SampleType
from fdengine.core.blocks.polynomials import fit_polynomial, polynomial
from fdengine.native.compiler import kernel
from fdengine.native.memory import load, store
from fdengine.native.vectors import LANES, Vector, floor, fma, magnitude, where
from fdengine.native.views import aligned_zeros

Pair = tuple[Vector, Vector]

# arctan(x) / x in turns, in x ** 2. For x from 0 to 1, the angle is good to 2e-8.
_ARCTAN = fit_polynomial(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s) / math.tau, 1, terms=8)


def as_pairs(values: NDArray[Any], dtype: SampleType) -> Samples:
    """Lay out a whole number of vectors of complex values."""
    groups = values.reshape(-1, LANES)
    laid_out = aligned_zeros(2 * values.size, dtype)
    laid_out[:] = np.hstack([groups.real, groups.imag]).ravel()
    return laid_out


@kernel
def load_pair(values: Samples, k: int) -> Pair:
    """Complex values k to k + LANES, for k a multiple of LANES."""
    return load(values, 2 * k), load(values, 2 * k + LANES)


@kernel
def store_pair(values: Samples, k: int, z: Pair) -> None:
    store(values, 2 * k, z[0])
    store(values, 2 * k + LANES, z[1])


@kernel
def plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@kernel
def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@kernel
def times(a: Pair, b: Pair) -> Pair:
    return fma(a[0], b[0], a[1] * b[1] * -1), fma(a[0], b[1], a[1] * b[0])


@kernel
def times_minus_i(z: Pair) -> Pair:
    return z[1], z[0] * -1


@kernel
def conjugate(z: Pair) -> Pair:
    return z[0], z[1] * -1


@kernel
def power_of(z: Pair) -> Vector:
    return fma(z[0], z[0], z[1] * z[1])


@kernel
def wrapped(turns: Vector) -> Vector:
    """The same angle, from -1/2 to 1/2."""
    return turns - floor(turns + 0.5)


@kernel
def angle_of(z: Pair) -> Vector:
    """From -1/2 to 1/2, and 0 for 0."""
    x, y = magnitude(z[0]), magnitude(z[1])
    is_steep = y > x
    slope = where(x + y > 0, where(is_steep, x, y) / where(is_steep, y, x), 0.0)
    turns = slope * polynomial(_ARCTAN, slope * slope)
    turns = where(is_steep, 0.25 - turns, turns)
    turns = where(z[0] < 0, 0.5 - turns, turns)
    return where(z[1] < 0, 0.0 - turns, turns)
