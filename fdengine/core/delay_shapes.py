"""What a `delay` argument may be: a number, one value a frame, or (frames, channels)."""

import math
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.core.signal_arrays import require_sane_size

_NOT_FINITE = "is not finite; every delay must be a number of samples"


def as_delays(delay: ArrayLike, frames: int, channels: int | None) -> Floats:
    """Delays as float64 of shape (1 or frames, 1 or channels). `channels=None` allows any count."""
    given = checks.real_array("delay", delay)
    delays = given.reshape(-1, 1) if given.ndim == 0 else checks.columns(given)
    fits = (
        delays.ndim == 2
        and (len(delays) == frames or (len(delays) == 1 and given.ndim != 1))
        and (
            delays.shape[1] in (1, channels)
            if channels
            else 1 <= delays.shape[1] <= checks.MAX_CHANNELS
        )
    )
    if given.ndim > 2 or not fits:
        raise ValueError(
            f"delay has shape {given.shape}, for {frames} frames; give a number, one value a frame "
            f"(one dimension is always per frame), or a shape that broadcasts to "
            f"({frames}, {channels or 'channels'}), such as [[0, 0.37]] for one value a channel"
        )
    return np.require(delays, np.float64, "A")


def as_delays_along(delay: ArrayLike, shape: tuple[int, ...], axis: int) -> Floats:
    """Finite delays as float64, with the dimensions of a signal whose time runs along `axis`."""
    given, frames = checks.real_array("delay", delay), shape[axis]
    if given.ndim == 1:
        sizes = tuple(len(given) if each == axis else 1 for each in range(len(shape)))
    else:
        sizes = (1,) * (len(shape) - given.ndim) + given.shape
    fits = (
        len(sizes) == len(shape)
        and (sizes[axis] == frames or (sizes[axis] == 1 and given.ndim != 1))
        and all(
            ours in (1, theirs) or theirs == 1 for ours, theirs in zip(sizes, shape, strict=True)
        )
    )
    if not fits:
        raise ValueError(
            f"delay has shape {given.shape}, for x of shape {shape} with time along axis {axis}; "
            f"give a number, {frames} values (one dimension is always per frame), or a shape that "
            f"broadcasts against x, such as {(*shape[:axis], 1, *shape[axis + 1 :])}"
        )
    require_sane_size(
        np.broadcast_shapes(sizes, shape),
        math.prod(shape),
        np.float64,
        "give the delays their frames along the same axis as x",
    )
    if not (finite := np.isfinite(given)).all():
        index = np.argwhere(~finite)[0].tolist()
        raise ValueError(f"delay{index or ''} {_NOT_FINITE}")
    return np.require(given.reshape(sizes), np.float64, "A")


def refuse_first(delays: Floats, is_bad: np.ndarray, problem: str) -> NoReturn:
    """Raise for the first bad delay, and say where it is."""
    frame, channel = np.argwhere(is_bad)[0]
    place = f" at frame {frame}" if len(delays) > 1 else ""
    place += f" in channel {channel}" if delays.shape[1] > 1 else ""
    raise ValueError(f"delay {float(delays[frame, channel])!r}{place} {problem}")


def require_finite(delays: Floats) -> None:
    if not (finite := np.isfinite(delays)).all():
        refuse_first(delays, ~finite, _NOT_FINITE)
