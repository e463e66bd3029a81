"""Choosing a filter's length, and splitting a long delay into whole samples and a filter."""

import bisect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.design import arguments, grids
from fdengine.design.equiripple import oetken
from fdengine.design.peak_optimal import MAX_MINIMAX_TAPS, minimax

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
    limit = 10 ** (checks.number("error_db", error_db, LOWEST_ERROR_DB, 0) / 20)
    band = arguments.fraction_of_nyquist("band", band)
    if band == 1:
        raise ValueError(
            "band=1 cannot be met: at Nyquist every real filter misses a half-sample delay "
            "by 0 dB or more; give a band in (0, 1)"
        )

    # The worst fraction is a half, and there Oetken's filter is the optimum of its length.
    def even_is_enough(taps: int) -> bool:
        delay = (taps - 1) / 2
        return _peak_error(oetken(taps, delay, band=band), delay, band) <= limit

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


def _peak_error(taps: Floats, delay: float, band: float) -> float:
    radians = np.pi * grids.peak_grid(band, POINTS_PER_TAP * len(taps))
    response = np.polyval(taps[::-1], np.exp(-1j * radians))
    return np.abs(response - np.exp(-1j * radians * delay)).max()
