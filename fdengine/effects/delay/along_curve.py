"""The half of Delay that follows a curve."""

import math
import os
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.core.antialiased import (
    MAX_SPEED,
    antialias_reach,
    make_antialiased,
    read_antialiased,
)
from fdengine.core.interpolators import Interpolator, new_reader
from fdengine.core.interpolators.limits import ringing
from fdengine.core.kernels.antialiased_taps import HALF_TAPS
from fdengine.core.ring import make_rings, write
from fdengine.formats.tables.units import RANGES
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import matrix, span
from fdengine.processor import Choice, Declaration, Format, Stage
from fdengine.timing.curves import Curve
from fdengine.timing.curves.piecewise import SHAPES, PiecewiseDelay
from fdengine.timing.curves.piecewise_kernel import follow


class CurveChoice(Declaration[Curve | str | os.PathLike[str] | None, Curve | None]):
    """A curve, or the name of its file, which is read at once. A preset holds its numbers."""

    allowed = "a CSV file"
    takes_path = True

    def check(self, value: Any) -> Curve | None:
        if value is None or isinstance(value, Curve):
            return value
        if isinstance(value, str | os.PathLike):
            return Curve.read(value)
        if isinstance(value, dict) and any(value.keys() == {"time_s", unit} for unit in RANGES):
            return Curve(**value)
        raise TypeError(
            f"{self.name} must be the name of a CSV file, an fd.Curve, or a table of time_s and "
            f"one of {', '.join(RANGES)}; this {type(value).__name__} is none of them"
        )

    def stored(self, value: Curve | None) -> Any:
        if value is None:
            return None
        values = value.values if value.values.shape[1] > 1 else value.values[:, 0]
        return {"time_s": value.time_s.tolist(), value.unit: values.tolist()}


class ShapeChoice(Choice):
    """How a curve's rows are joined, or None to let the curve choose."""

    def __init__(self, *, help: str) -> None:
        super().__init__(*SHAPES, help=help)
        self.default = None  # type: ignore[assignment]

    def check(self, value: Any) -> Any:
        return None if value is None else super().check(value)


def curve_stage(columns: list[PiecewiseDelay], interpolator: Interpolator, audio: Format) -> Stage:
    """The curve has one column for all channels, or one for each."""
    latency = max(0, *(_lookahead(column, interpolator) for column in columns))
    longest = max(column.longest.max() for column in columns) + latency + 1
    fastest = max(column.fastest.max() for column in columns)
    reader = new_reader(interpolator, audio.dtype)
    return Stage(
        _follow_curve,
        latency=latency,
        lookahead=latency,
        cursors=[column.cursor(audio.first_frame - latency) for column in columns],
        rings=make_rings(audio.channels, longest, audio.dtype, reach=antialias_reach(fastest)),
        antialiased=make_antialiased(reader, fastest, audio.dtype),
        delays=audio.scratch(dtype=np.float64),
        speeds=audio.scratch(dtype=np.float64),
    )


def curve_tail(columns: list[PiecewiseDelay], interpolator: Interpolator) -> float:
    """The input may end at any point of the curve, so this allows for its longest delay."""
    ends = (
        column.longest + np.maximum(_antialias_width(column.fastest), ringing(interpolator))
        for column in columns
    )
    return max(0.0, *(float(end.max()) for end in ends))


def curve_tail_after(frames: int, columns: list[PiecewiseDelay], interpolator: Interpolator) -> int:
    """For how many frames after an input of this length the filters still read some of it."""
    tail, most = 0, math.ceil(curve_tail(columns, interpolator))
    for column in columns:
        for since_end, delays, speeds in column.sweep(frames, most):
            reach = np.maximum(_antialias_width(speeds.clip(max=MAX_SPEED)), ringing(interpolator))
            tail = since_end[since_end < delays + reach].max(initial=tail - 1) + 1
    return int(tail)


def _antialias_width(speeds: Floats) -> Floats:
    """How far the antialiasing filter reaches either way."""
    return np.where(speeds > 1, HALF_TAPS * speeds + 1, 0)


def _lookahead(column: PiecewiseDelay, interpolator: Interpolator) -> int:
    # The extra frame keeps rounding from taking a delay below what its filter needs.
    needed = np.maximum(_antialias_width(column.fastest), interpolator.full_quality_delay) + 1
    return math.ceil((needed - column.shortest).max())


@kernel
def _follow_curve(state: Fields, block: Samples) -> None:
    channels, frames = block.shape
    delays, speeds = span(state.delays, 0, frames), span(state.speeds, 0, frames)
    for channel, ring in enumerate(state.rings):
        write(ring, block[channel])
    start, lookahead = state.rings[0].written - frames, state.lookahead
    is_shared = len(state.cursors) == 1
    for column, cursor in enumerate(state.cursors):
        follow(cursor, state.frame - lookahead, delays, speeds)
        for n in range(frames):
            delays[n] += lookahead
        rings = span(state.rings, column, channels if is_shared else 1)
        out = block if is_shared else matrix(block[column], 1, frames)
        read_antialiased(state.antialiased, rings, start, delays, speeds, out)
