"""Measuring how late one signal is against another."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Samples
from fdengine.timing.matching import MIN_FRAMES, Match, is_phat, is_silent, match, mixing_weights


def estimate_delay(
    reference: ArrayLike,
    other: ArrayLike,
    *,
    max_delay: float | None = None,
    weighting: str | None = None,
) -> float:
    """Return the samples by which `other` is late: other[n] is about reference(n - delay).

    The two may differ in length, gain, DC offset and polarity. Each is (frames,), or
    (frames, channels), which is mixed down.

    Args:
        max_delay: Look no further than this many samples, early or late.
        weighting: "phat" weights all frequencies equally, which finds the direct sound in
            a reverberant room.

    Raises:
        ValueError: A signal is silent or not finite. There is a warning if the two have nothing
            in common, if several delays fit as well, or if the peak lies beyond `max_delay`.

    Example:
        in_step = fd.delay(other, -fd.estimate_delay(reference, other))
    """
    early, late = _sound("reference", reference), _sound("other", other)
    phat, limit = is_phat(weighting), float(max(len(early), len(late)))
    if max_delay is not None:
        limit = min(limit, checks.number("max_delay", max_delay, 0))
    found = match(early, late, -limit, limit, phat=phat)
    if doubt := _doubt(found, max_delay):
        warnings.warn(
            f"the delay of {found.delay:.3f} samples is unreliable: {doubt}", stacklevel=2
        )
    return found.delay


def _sound(name: str, values: ArrayLike) -> Samples:
    columns = checks.columns(checks.audio(name, values))
    if len(columns) < MIN_FRAMES:
        raise ValueError(f"{name} has {len(columns)} frames; give at least {MIN_FRAMES}")
    if not np.isfinite(columns).all():
        frame = np.argwhere(~np.isfinite(columns))[0, 0]
        raise ValueError(f"{name} holds NaN or infinity at frame {frame}; repair or cut it")
    signal = columns[:, 0] if columns.shape[1] == 1 else columns @ mixing_weights(np.cov(columns.T))
    if is_silent(signal):
        raise ValueError(f"{name} is silent, so it has no delay; give a stretch with sound in it")
    return signal


def _doubt(found: Match, max_delay: float | None) -> str:
    if found.rival is not None and found.related:
        return (
            f"{found.rival:.3f} fits as well, as when a sound repeats or is buried in noise; "
            "give a max_delay that leaves only one of them"
        )
    if found.at_limit and max_delay is not None:
        return f"the best match lies beyond max_delay={max_delay:g}; raise it"
    if not found.related:
        within = "" if max_delay is None else f" within max_delay={max_delay:g}"
        return f"the signals have nothing in common{within}; check that they hold the same sound"
    return ""
