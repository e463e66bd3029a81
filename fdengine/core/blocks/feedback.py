"""Running a feedback loop in blocks: read as many frames as the delay allows, then write them."""

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.memory import load
from fdengine.native.vectors import LANES, all_lanes, convert, lane_numbers


@kernel
def frames_ready(delays: Floats, shortest: float) -> int:
    """How many frames a loop can read before it must write again: at least one.

    Until the loop writes, frame n is n frames nearer to the end of the ring than its delay says.
    It must stay `shortest` away, which is what the interpolator needs to look ahead.
    """
    ready, lanes = 0, convert(lane_numbers(), delays.dtype)
    while ready + LANES <= len(delays) and all_lanes(
        load(delays, ready) - (lanes + ready) >= shortest
    ):
        ready += LANES
    ready = max(ready, 1)
    while ready < len(delays) and delays[ready] - ready >= shortest:
        ready += 1
    return ready
