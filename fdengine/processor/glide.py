"""Turns each parameter's target, which any thread may set, into a smooth value for every frame.

A glide is two one-pole filters in a row. It starts gently, so a delay's pitch does not jump, and
it never overshoots, so a value stays within its range.
"""

import math
from collections.abc import Sequence

import numpy as np

from fdengine.core import CHUNK
from fdengine.core.blocks.rows import fill
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros

# A glide ends on its target once it is this near, relative to the target, or to 1 if that is more.
ARRIVED = 1e-10


def make_glides(initial: Sequence[float], glide_frames: Sequence[float]) -> Routine:
    """`run(glides, frames)` fills each row of `values` with the next frames of one glide."""
    values = aligned_zeros((len(initial), CHUNK), np.float64)
    values.T[:] = initial
    state = State(
        target=np.array(initial, np.float64),
        halfway=np.array(initial, np.float64),
        current=np.array(initial, np.float64),
        step=np.array([-math.expm1(-1 / frames) if frames else 1.0 for frames in glide_frames]),
        is_level=np.ones(len(initial), np.bool_),  # the whole row of values holds `current`
        values=values,
    )
    return Routine(_glide, types.none(types.int64), state)


@kernel
def _glide(state: Fields, frames: int) -> None:
    for k in range(len(state.target)):
        target, halfway, current = state.target[k], state.halfway[k], state.current[k]
        values, step = state.values[k], state.step[k]
        if step == 1 or current == halfway == target:
            if not (state.is_level[k] and current == target):
                fill(values, target)
                state.current[k], state.is_level[k] = target, True
            continue
        near = ARRIVED * max(abs(target), 1.0)
        for n in range(frames):
            halfway += step * (target - halfway)
            current += step * (halfway - current)
            if abs(target - halfway) < near and abs(target - current) < near:
                halfway = current = target
            values[n] = current
        state.halfway[k], state.current[k], state.is_level[k] = halfway, current, False
