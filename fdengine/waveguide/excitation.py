"""The pluck: one period of the wave that a string sends out when it is let go.

It is a rectangle as long as the pluck's share of the string, less its mean. Its edges are smooth
functions of time, so they may fall between samples, and harmonic k has the weight
sin(pi k position) / k for any position.
"""

import math

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.processor.ramps import smoothstep7

# An edge's length for the hardest pluck on the brightest string, and the octaves by which the
# dullest string and the softest pluck each lengthen it.
SHARPEST_EDGE_S, DULL_OCTAVES, SOFT_OCTAVES = 1e-4, 2.5, 2.0
MIN_EDGE_FRAMES = 5.0  # a shorter one would alias, and so lose its place between samples


def make_excitation() -> State:
    return State(age=0, frames=0, height=0.0, fall=1.0, position=0.0, period=1.0, edge=1.0)


@kernel
def edge_seconds(velocity: float, brightness: float) -> float:
    return SHARPEST_EDGE_S * 2.0 ** (
        DULL_OCTAVES * (1 - brightness) + SOFT_OCTAVES * (1 - velocity)
    )


@kernel
def begin_pluck(
    pluck: Fields, height: float, position: float, period: float, edge: float, loss: float
) -> None:
    """The wave falls by `loss` nepers a frame, as the string will, which keeps its nulls deep."""
    pluck.height, pluck.fall = height, math.exp(-loss)
    pluck.position, pluck.period = position, period
    pluck.edge = max(min(edge, period / 2), MIN_EDGE_FRAMES)
    pluck.age, pluck.frames = 0, math.ceil(period + pluck.edge)


@kernel
def add_pluck(pluck: Fields, drive: Floats) -> None:
    """Add what is left of the pluck to the next frames."""
    position, period, slope = pluck.position, pluck.period, 1 / pluck.edge
    for n in range(min(len(drive), pluck.frames - pluck.age)):
        pluck.age += 1
        rise, end = smoothstep7(pluck.age * slope), smoothstep7((pluck.age - period) * slope)
        drop = smoothstep7((pluck.age - position * period) * slope)
        drive[n] += pluck.height * (rise - drop - position * (rise - end))
        pluck.height *= pluck.fall
