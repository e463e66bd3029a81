"""One sample at a time on a float64 ring: reading between samples, and adding between them.

Delays count back from the frame that will be written next, so the newest sample is at 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from fdengine.checks import Floats
from fdengine.core.blocks.rows import flushed
from fdengine.core.kernels.farrow import taps_at, whole_vectors
from fdengine.core.kernels.thiran import (
    MAX_ORDER,
    allpass_output,
    allpass_pole_sum,
    remember,
    restart,
    thiran_feedback,
)
from fdengine.core.ring import GUARD, MAX_TAPS
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, store
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, splat
from fdengine.native.views import aligned_zeros, span


def make_interpolation(
    table: State, shorter: Sequence[State], *, order: int, full_quality_delay: float, exact: bool
) -> State:
    """An interpolator as data. `order` is Thiran's, or 0 for an FIR filter that runs from `table`.

    Table n of `shorter` serves delays from n to n + 1 that are below `full_quality_delay`.
    """
    return State(
        table=table,
        shorter=list(shorter),
        order=order,
        full_quality_delay=float(full_quality_delay),
        exact=exact,  # a whole delay is a plain copy
        taps=aligned_zeros(MAX_TAPS, np.float64),
        feedback=np.zeros(MAX_ORDER),
        delay=0.0,  # that of the last read, which `taps` or `feedback` still hold
        # Where the last Thiran read left off. Another frame or delay restarts it.
        past=np.zeros(MAX_ORDER),
        frame=-1,
    )


@kernel
def whole_part(table: Fields, delay: float) -> int:
    """The whole samples of a delay, such that the rest lies in the filter's centre range."""
    return math.floor(delay + 0.5 * (table.taps % 2))


@kernel
def fill_taps(table: Fields, fraction: float, taps: Floats) -> int:
    """Compute a filter's taps, oldest first after zeros that fill the first vector.

    Returns the index of the first real one. It lies `table.taps // 2` behind the whole part.
    """
    powers, width = table.powers, whole_vectors(table.taps)
    scaled = (fraction + 0.5 * (table.taps % 2)) * table.segments
    segment = min(max(int(scaled), 0), table.segments - 1)
    rows = span(table.coefficients, segment * powers * width, powers * width)
    for k in range(0, width, LANES):
        store(taps, k, taps_at(rows, powers, width, k, splat(scaled - segment)))
    return width - table.taps


@kernel
def fir_output(taps: Floats, samples: Floats, mask: int, oldest: int) -> float:
    """An FIR filter's output, from the frames that start at `oldest`."""
    total = 0.0
    for k in range(len(taps)):
        total += item(taps, k) * item(samples, (oldest + k) & mask)
    return total


@kernel
def _fit_filter(interpolation: Fields, ring: Fields, delay: float) -> tuple[int, int, int]:
    """Compute the longest FIR filter that fits. Returns its first tap, length and oldest frame."""
    table = interpolation.table
    if delay - 1 < interpolation.full_quality_delay:
        table = interpolation.shorter[int(delay - 1)]
    whole = whole_part(table, delay)
    if delay != interpolation.delay:
        fill_taps(table, delay - whole, interpolation.taps)
        interpolation.delay = delay
    return (
        whole_vectors(table.taps) - table.taps,
        table.taps,
        ring.written - whole - table.taps // 2,
    )


@kernel
def _read_thiran(interpolation: Fields, ring: Fields, delay: float) -> float:
    samples, mask, whole = ring.samples, ring.mask, int(delay + 0.5)
    order = min(interpolation.order, whole - 1)
    frame = ring.written - whole + order
    newest = item(samples, frame & mask)
    if order == 0:
        return newest + (delay - 1) * (item(samples, (frame - 1) & mask) - newest)
    feedback, past = interpolation.feedback, interpolation.past
    if interpolation.frame != frame or interpolation.delay != delay:
        thiran_feedback(order, delay - whole, feedback)
        restart(order, feedback, past, ring, frame)
    inner = flushed(allpass_pole_sum(order, feedback, past, newest))
    result = allpass_output(order, feedback, past, inner)
    remember(order, past, inner)
    interpolation.frame, interpolation.delay = frame + 1, delay
    return result


@kernel
def read_sample(interpolation: Fields, ring: Fields, delay: float) -> float:
    """The signal at a delay from 1 to the ring's `max_delay`."""
    if delay == int(delay) and interpolation.exact:
        return item(ring.samples, (ring.written - int(delay)) & ring.mask)
    if interpolation.order:
        return _read_thiran(interpolation, ring, delay)
    first, count, oldest = _fit_filter(interpolation, ring, delay)
    return fir_output(span(interpolation.taps, first, count), ring.samples, ring.mask, oldest)


@kernel
def _add_to(ring: Fields, frame: int, sample: float) -> None:
    at = frame & ring.mask
    ring.samples[at] = flushed(ring.samples[at] + sample)
    if at < GUARD:
        ring.samples[ring.mask + 1 + at] = ring.samples[at]


@kernel
def add_sample(interpolation: Fields, ring: Fields, delay: float, sample: float) -> None:
    """Deinterpolation, the transpose of an FIR `read_sample`: each frame gets its tap's share."""
    if delay == int(delay) and interpolation.exact:
        _add_to(ring, ring.written - int(delay), sample)
        return
    first, count, oldest = _fit_filter(interpolation, ring, delay)
    for k in range(count):
        _add_to(ring, oldest + k, sample * item(interpolation.taps, first + k))


@kernel
def finish_writing(ring: Fields, count: int) -> None:
    """Advance the ring past `count` frames that a loop has stored straight into `samples`."""
    samples, size, at = ring.samples, ring.mask + 1, ring.written & ring.mask
    if at < GUARD or at + count > size:
        for k in range(GUARD):
            samples[size + k] = item(samples, k)
    ring.written += count
