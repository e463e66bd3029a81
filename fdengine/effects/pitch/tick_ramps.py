"""A control that is worked out once a tick, and joined with straight lines in between."""

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State


def make_tick_ramp(tick: int) -> State:
    return State(per_frame=1 / tick, start=0.0, end=0.0)


@kernel
def aim_ramp(ramp: Fields, value: float) -> None:
    """On a tick: reach this value at the next."""
    ramp.start, ramp.end = ramp.end, value


@kernel
def fill_from_ramp(ramp: Fields, since_tick: int, values: Floats) -> None:
    start, step = ramp.start, (ramp.end - ramp.start) * ramp.per_frame
    for n in range(len(values)):
        values[n] = start + step * (since_tick + n)
