"""A pitch that moves evenly, in semitones, from one frame to another."""

from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State


def make_slide() -> State:
    return State(start=0.0, target=0.0, first_frame=0, frames=0.0)


@kernel
def semitones_at(slide: Fields, frame: int) -> float:
    elapsed = frame - slide.first_frame
    if elapsed >= slide.frames or slide.frames == 0:
        return slide.target
    return slide.start + (slide.target - slide.start) * elapsed / slide.frames


@kernel
def begin_slide(slide: Fields, start: float, target: float, frame: int, frames: float) -> None:
    slide.start, slide.target, slide.first_frame, slide.frames = start, target, frame, frames
