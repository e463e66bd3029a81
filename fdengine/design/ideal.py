"""The ideal delay, which every design approximates."""

import numpy as np

from fdengine.checks import Floats


def sin_pi(x: Floats) -> Floats:
    """sin(pi x), exactly zero at whole numbers and accurate next to them."""
    nearest = np.rint(x)
    return np.sin(np.pi * (x - nearest)) * (1 - 2 * (nearest % 2))


def tap_offsets(taps: int, delays: Floats) -> Floats:
    """n - D for every tap n, with one row for each delay D."""
    return np.arange(taps) - delays[..., np.newaxis]


def exact_at_whole_delays(filters: Floats, delays: Floats) -> Floats:
    """Where a delay falls on a tap the answer is an impulse: remove the rounding noise from it."""
    impulses = tap_offsets(filters.shape[-1], delays) == 0
    return np.where(impulses.any(axis=-1, keepdims=True), impulses, filters)
