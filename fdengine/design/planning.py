"""Choosing a filter's length, and splitting a long delay into whole samples and a filter."""

from __future__ import annotations

import bisect
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.design import arguments, grids, matrices
from fdengine.design.equiripple import oetken
from fdengine.design.peak_optimal import MAX_MINIMAX_TAPS, minimax
from fdengine.design.variable import MAX_FARROW_DEGREE, MAX_FARROW_TAPS, farrow

MAX_DELAY = 2.0**52  # from here on a float64 has no fraction
LOWEST_ERROR_DB = -200.0
POINTS_PER_TAP = 64  # finds a peak to 0.001 dB


class Placement(NamedTuple):
    """A long delay, split into whole samples and a filter. For many delays, each is an array."""

    first_tap: Any
    """The whole samples of plain delay before the filter: an int."""
    local_delay: Any
    """The delay to design the filter for, within half a sample of its centre: a float."""
    causal: Any
    """False if `first_tap` is negative, so that the filter would need future samples."""


def placement(taps: int, delay: ArrayLike) -> Placement:
    """Split a delay so that an FIR filter works at its centre (Välimäki, equation 3.37).

    A delay below `taps / 2 - 1` is not causal: use fewer taps, or accept more delay.

    Example:
        >>> placement(8, 100.25)
        Placement(first_tap=97, local_delay=3.25, causal=True)
    """
    taps = arguments.tap_count(taps)
    delays = arguments.delay_array(delay)
    wrong = delays[~(np.abs(delays) <= MAX_DELAY)]
    if wrong.size:
        raise ValueError(
            f"delay={wrong[0]:.12g} is out of range; give a number from -2**52 to 2**52"
        )
    whole = np.floor(delays)
    first_tap = whole.astype(np.int64) - (taps - 1) // 2
    if taps % 2:
        first_tap = first_tap + (delays - whole >= 0.5)
    fields = first_tap, delays - first_tap, first_tap >= 0
    return Placement(*(field if delays.ndim else field.item() for field in fields))


def shortest(*, error_db: float, band: float) -> int:
    """The fewest taps with which `minimax` meets a peak error at every fraction of a sample.

    For an even answer `oetken` meets it too. Above 256 taps, where `minimax` ends, only even
    lengths are considered.

    Args:
        error_db: The largest complex error allowed, from -200 to 0.
        band: The error counts from 0 to this fraction of Nyquist, which must be below 1.

    Example:
        >>> shortest(error_db=-80, band=0.8)
        26
    """
    limit, band = _checked_goal(error_db, band)
    even_is_enough = functools.partial(_even_is_enough, band=band, limit=limit)
    ceiling = 2
    while not even_is_enough(ceiling):
        if ceiling == arguments.MAX_TAPS:
            raise ValueError(
                f"error_db={error_db:g} on band={band:g} needs more than {ceiling} taps; "
                "narrow the band, or allow more error"
            )
        ceiling *= 2
    lengths = range(2, ceiling + 1, 2)
    even = lengths[bisect.bisect_left(lengths, True, key=even_is_enough)]

    # An odd-length filter averaged with its time reverse is one tap longer and no worse. So the
    # only odd length that can meet the limit is the next one down.
    odd = even - 1
    if not 2 < odd <= MAX_MINIMAX_TAPS:
        return even
    return odd if _peak_error(minimax(odd, odd / 2, band=band), odd / 2, band) <= limit else even


def _checked_goal(error_db: float, band: float) -> tuple[float, float]:
    """The error as a ratio, and the band."""
    limit = 10 ** (checks.number("error_db", error_db, LOWEST_ERROR_DB, 0) / 20)
    band = arguments.fraction_of_nyquist("band", band)
    if band == 1:
        raise ValueError(
            "band=1 cannot be met: at Nyquist every real filter misses a half-sample delay "
            "by 0 dB or more; give a band in (0, 1)"
        )
    return limit, band


def _even_is_enough(taps: int, band: float, limit: float) -> bool:
    """The worst fraction is a half, and there Oetken's filter is the optimum of its length."""
    delay = (taps - 1) / 2
    return _peak_error(oetken(taps, delay, band=band), delay, band) <= limit


def _peak_error(taps: Floats, delay: float, band: float) -> float:
    radians = np.pi * grids.peak_grid(band, POINTS_PER_TAP * len(taps))
    response = np.polyval(taps[::-1], np.exp(-1j * radians))
    return np.abs(response - np.exp(-1j * radians * delay)).max()


def cheapest_farrow(
    *, error_db: float, band: float, exact_whole_delays: bool = False
) -> tuple[int, int]:
    """The `(taps, degree)` with which `farrow` meets a peak error in the fewest multiplications.

    Mirrored taps share a multiplication, so a sample takes `taps * (degree + 1) / 2`, rounded up,
    and `degree` more for Horner's rule.

    Args:
        error_db: The largest complex error allowed at any fraction, from -200 to 0.
        band: The error counts from 0 to this fraction of Nyquist, which must be below 1.
        exact_whole_delays: As for `farrow`. Only even lengths are then considered, since an odd
            one would still have a step at half samples.

    Example:
        >>> cheapest_farrow(error_db=-45, band=0.6)
        (8, 3)
    """
    checks.switches(exact_whole_delays=exact_whole_delays)
    limit, band = _checked_goal(error_db, band)
    fewest_taps = MAX_FARROW_TAPS + 1
    if _even_is_enough(MAX_FARROW_TAPS, band, limit):
        fewest_taps = shortest(error_db=error_db, band=band)  # a variable filter can be no better
    degrees = [
        degree
        for degree in range(1, MAX_FARROW_DEGREE + 1)
        if _polynomial_error(degree, band, exact_whole_delays) <= limit
    ]
    lengths = [
        taps
        for taps in range(fewest_taps, MAX_FARROW_TAPS + 1)
        if taps % 2 == 0 or not exact_whole_delays
    ]
    sizes = itertools.product(lengths, degrees)
    for size in sorted(sizes, key=lambda size: matrices.multiplications(*size)):
        matrix = farrow(*size, band=band, exact_whole_delays=exact_whole_delays)
        if matrices.peak_error(matrix, band) <= limit:
            return size
    raise ValueError(
        f"error_db={error_db:g} on band={band:g} needs more than {MAX_FARROW_TAPS} taps or a "
        f"degree above {MAX_FARROW_DEGREE}; narrow the band, or allow more error"
    )


def _polynomial_error(degree: int, band: float, exact_ends: bool) -> float:
    """A lower bound on the error of any length: how well a polynomial can follow the band's edge.

    The ideal response there is exp(-j x s) for s from -1 to 1. A divided difference on degree + 2
    points is 0 for the polynomial, so the error must supply that of the ideal response. The bound
    is tight at the extremes of a Chebyshev polynomial, stretched for exact ends to be 0 there.
    """
    count = degree + 2
    s = np.cos(np.linspace(0, np.pi, count))
    if exact_ends:
        s[1:-1] /= np.cos(np.pi / (2 * (degree + 1)))
    weights = 1 / (s[:, np.newaxis] - s + np.eye(count)).prod(axis=1)
    erring = weights[1:-1] if exact_ends else weights
    return abs(weights @ np.exp(-0.5j * np.pi * band * s)) / np.abs(erring).sum()
