"""The two designs that are exact at 0 Hz, and as flat there as their order allows."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.design import arguments

MAX_LAGRANGE_ORDER = 255  # the products stay within float64 at every allowed delay
MAX_ALLPASS_ORDER = 64
MAX_ALLPASS_DELAY = 1000.0


def lagrange(order: int, delay: ArrayLike) -> Floats:
    """The Lagrange interpolator: the FIR filter whose error is maximally flat at 0 Hz.

    Within half a sample of the centre, `order / 2`, its gain never exceeds 1.

    Args:
        order: From 1 to 255. The filter has `order + 1` taps.
        delay: In samples from the first tap. An array of delays gives one row each.

    Example:
        >>> lagrange(3, 1.5) * 16
        array([-1.,  9.,  9., -1.])
    """
    order = checks.whole_number("order", order, 1, MAX_LAGRANGE_ORDER)
    delays = arguments.fir_delays(delay, order + 1)[..., np.newaxis]
    positions = np.arange(order + 1)
    filters = np.ones((*delays.shape[:-1], order + 1))
    for node in positions:
        others = positions != node
        filters[..., others] *= (delays - node) / (positions[others] - node)
    return filters + 0.0  # turns -0.0 into 0.0


def thiran(order: int, delay: ArrayLike) -> tuple[Floats, Floats]:
    """The Thiran allpass filter, whose group delay is maximally flat at 0 Hz.

    Args:
        order: From 1 to 64.
        delay: In samples. The filter is stable above `order - 1`, and best within half a sample
            of `order`. An array of delays gives one row each.

    Returns:
        `(b, a)` for `scipy.signal.lfilter`, each of `order + 1` coefficients.

    Example:
        >>> b, a = thiran(1, 0.5)
        >>> a * 3
        array([3., 1.])
    """
    order = checks.whole_number("order", order, 1, MAX_ALLPASS_ORDER)
    delays = arguments.delay_array(delay)
    best = _best_range(order)
    wrong = delays[~((delays > order - 1) & (delays <= MAX_ALLPASS_DELAY))]
    if wrong.size:
        raise ValueError(
            f"delay={wrong[0]:.12g} is out of range; a stable Thiran filter needs a delay above "
            f"{order - 1}, up to {MAX_ALLPASS_DELAY:g}, and {best}"
        )

    a = thiran_denominator(order, delays)
    far = delays > order + 1
    for far_delay, denominator in zip(delays[far], a[far], strict=True):
        if not is_stable(denominator):
            raise ValueError(f"delay={far_delay:.12g} is unstable in floating point; {best}")
    warn_of_far_delay(order, delays, stacklevel=3)
    return a[..., ::-1].copy(), a


def thiran_denominator(order: int, delays: Floats) -> Floats:
    # Each coefficient follows from the one before. This form has no 0 / 0 at delay == order.
    excess = delays[..., np.newaxis] - order
    k = np.arange(order)
    a = np.ones((*delays.shape, order + 1))
    ratios = (k - order) / (k + 1) * (excess + k) / (excess + k + order + 1)
    a[..., 1:] = np.cumprod(ratios, axis=-1) + 0.0
    return a


def is_stable(denominator: Floats) -> bool:
    return bool(np.abs(np.roots(denominator)).max() < 1)


def warn_of_far_delay(order: int, delays: Floats, *, stacklevel: int) -> None:
    far = delays[delays > order + 1]
    if far.size:
        warnings.warn(
            f"delay={far[0]:.12g} is far from the filter's order, which costs accuracy: "
            f"{_best_range(order)}; put the whole samples in a plain delay",
            stacklevel=stacklevel,
        )


def _best_range(order: int) -> str:
    return f"order {order} is best from {order - 0.5:g} to {order + 0.5:g}"
