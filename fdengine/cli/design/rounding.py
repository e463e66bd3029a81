"""A Farrow matrix rounded for a small target, with the scale that keeps its sums from overflowing.

The C code runs the centred matrix, in s = 2 * fraction - 1. Its rows are symmetric or
antisymmetric, so the table holds their first halves, and each entry multiplies the sum or the
difference of two mirrored samples. The middle sample of an odd length is its own mirror image, so
its entries are halved.
"""

from dataclasses import dataclass

import numpy as np

from fdengine.checks import Floats
from fdengine.design.matrices import from_centred, to_centred
from fdengine.design.variable import fixed_and_free

WORD_BITS = {"q15": 16, "q31": 32}  # of a sample or a coefficient; the accumulator has twice that
S_POINTS = 4097
ACCUMULATOR_LIMIT = 0.999  # of its range; the rest is for rounding, and the split multiplication


@dataclass(frozen=True)
class Rounded:
    table: Floats  # the first halves of the rows, times 2**fraction_bits
    taps: int
    fraction_bits: int = 0

    @property
    def centred(self) -> Floats:
        """The whole centred matrix that the table stands for."""
        half = np.pad(self.table, ((0, 0), (0, self.taps // 2))) / 2.0**self.fraction_bits
        return half + (-1.0) ** np.arange(len(half))[:, np.newaxis] * half[:, ::-1]

    @property
    def matrix(self) -> Floats:
        return from_centred(self.centred)

    def worst_gains(self) -> tuple[float, float]:
        """Upper bounds on the output, and on every partial sum before it, for inputs within 1.

        At each step of Horner's rule the accumulator is an FIR filter of the input, and the worst
        input has the signs of its taps. Within a step, each tap has its old value or its new one.
        """
        centred, s = self.centred, np.linspace(-1, 1, S_POINTS)[:, np.newaxis]
        taps, largest = np.zeros((S_POINTS, self.taps)), 0.0
        for row in centred[::-1]:
            scaled = taps * s
            taps = scaled + row
            largest = max(largest, np.maximum(np.abs(scaled), np.abs(taps)).sum(axis=1).max())
        steepest = np.arange(len(centred)) @ np.abs(centred).sum(axis=1)
        between_points = steepest / (S_POINTS - 1)
        return np.abs(taps).sum(axis=1).max() + between_points, largest + between_points

    def accumulator_use(self, word_bits: int) -> float:
        """The largest partial sum for full-scale input, over the accumulator's range."""
        return self.worst_gains()[1] * 2.0 ** (self.fraction_bits - word_bits)


def rounded(matrix: Floats, sample_type: str, *, exact_whole_delays: bool) -> Rounded:
    """For fixed point, with as many fraction bits as fit both the table and the accumulator."""
    taps = matrix.shape[1]
    half = to_centred(matrix)[:, : (taps + 1) // 2]
    if taps % 2:
        half[0::2, -1] /= 2
        half[1::2, -1] = 0
    if sample_type == "float":
        return Rounded(half.astype(np.float32).astype(np.float64), taps)

    word_bits = WORD_BITS[sample_type]
    _, free = fixed_and_free(taps, len(matrix) - 1, exact_whole_delays)
    for fraction_bits in range(word_bits - 1, 0, -1):
        table = _to_integers(half * 2.0**fraction_bits, free)
        result = Rounded(table, taps, fraction_bits)
        fits = np.abs(table).max() < 2 ** (word_bits - 1)
        if fits and result.accumulator_use(word_bits) <= ACCUMULATOR_LIMIT:
            return result
    raise ValueError(
        f"a coefficient of {np.abs(half).max():.3g} is too large for {sample_type}; use "
        "--sample-type float, or a --weight that is not 0 over a wide range"
    )


def _to_integers(table: Floats, free: Floats) -> Floats:
    """Round from the highest power down, and let the lower powers make up for each error.

    What is left of an error is then a Chebyshev polynomial, far smaller than a power of s, and 0 at
    any exact whole delay. This is Chebyshev economisation.
    """
    for power, polynomial in zip(range(len(table) - 1, -1, -1), free[::-1], strict=False):
        error = np.rint(table[power]) - table[power]
        table = table + np.outer(polynomial / polynomial[power], error)
    return np.rint(table)
