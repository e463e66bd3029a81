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


def shifted_sinc(taps: int, delays: Floats, cutoff: float = 1.0) -> Floats:
    """The ideal impulse response, truncated (Välimäki, equations 3.33 and 3.38)."""
    x = cutoff * tap_offsets(taps, delays)
    at_peak = np.abs(x) < 1e-9  # sinc(x) rounds to 1 here
    sinc = np.divide(sin_pi(x), np.pi * x, out=np.ones_like(x), where=~at_peak)
    return cutoff * sinc + 0.0  # turns -0.0 into 0.0


def exact_at_whole_delays(filters: Floats, delays: Floats) -> Floats:
    """Where a delay falls on a tap the answer is an impulse: remove the rounding noise from it."""
    impulses = tap_offsets(filters.shape[-1], delays) == 0
    return np.where(impulses.any(axis=-1, keepdims=True), impulses, filters)
