"""A value that moves linearly from one frame of the stream to another: a bend, a slide, a gain."""

from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State


def make_ramp(value: float = 0.0) -> State:
    return State(start=value, target=value, first_frame=0, frames=0.0)


@kernel
def has_arrived(ramp: Fields, frame: int) -> bool:
    return frame - ramp.first_frame >= ramp.frames or ramp.frames == 0


@kernel
def value_at(ramp: Fields, frame: int) -> float:
    if has_arrived(ramp, frame):
        return ramp.target
    return ramp.start + (ramp.target - ramp.start) * (frame - ramp.first_frame) / ramp.frames


@kernel
def begin_ramp(ramp: Fields, start: float, target: float, frame: int, frames: float) -> None:
    ramp.start, ramp.target, ramp.first_frame, ramp.frames = start, target, frame, frames


@kernel
def ramp_to(ramp: Fields, target: float, frame: int, frames: float) -> None:
    """Move on from wherever the ramp is at `frame`."""
    begin_ramp(ramp, value_at(ramp, frame), target, frame, frames)


@kernel
def smoothstep7(x: float) -> float:
    """The seventh-order smoothstep of x, clamped: three derivatives vanish at both ends."""
    x = min(max(x, 0.0), 1.0)
    return x * x * x * x * (35 + x * (-84 + x * (70 - 20 * x)))
