"""The pluck: one period of the wave that a string sends out when it is let go.

It is a rectangle as long as the pluck's share of the string, less its mean. Its edges are smooth
functions of time, so they may fall between samples, and harmonic k has the weight
sin(pi k position) / k for any position. A soft pluck then passes two one-pole low-passes,
which are scaled to leave its fundamental as it is.
"""

import math

from fdengine.checks import Floats
from fdengine.core.blocks.rows import flushed
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.processor.playing.ramps import smoothstep7

# An edge's length for the hardest pluck on the brightest string, and the octaves by which the
# dullest string and the softest pluck each lengthen it.
SHARPEST_EDGE_S, DULL_OCTAVES, SOFT_OCTAVES = 1e-4, 2.5, 2.0
MIN_EDGE_FRAMES = 5.0  # a shorter one would alias, and so lose its place between samples
SOFT_NEPERS = 24  # after which the low-passes of a soft pluck have died away


def make_excitation() -> State:
    return State(
        age=0,
        frames=0,
        height=0.0,
        fall=1.0,
        position=0.0,
        inset=0.0,  # the share of the period by which the rectangle starts late
        period=1.0,
        edge=1.0,
        pole=0.0,
        halfway=0.0,
        low_passed=0.0,
    )


@kernel
def edge_seconds(velocity: float, brightness: float) -> float:
    return SHARPEST_EDGE_S * 2.0 ** (
        DULL_OCTAVES * (1 - brightness) + SOFT_OCTAVES * (1 - velocity)
    )


@kernel
def soft_frames(velocity: float, period: float) -> float:
    """The low-passes' time constant. The softest pluck's corner is an octave below its note."""
    return (1 - velocity) ** 4 * period / math.pi


@kernel
def begin_pluck(
    pluck: Fields,
    height: float,
    position: float,
    period: float,
    edge: float,
    soft: float,
    loss: float,
) -> None:
    """The wave falls by `loss` nepers a frame, as the string will, which keeps its nulls deep."""
    pluck.height, pluck.fall = height, math.exp(-loss)
    pluck.position, pluck.period = position, period
    pluck.edge = max(min(edge, period / 2), MIN_EDGE_FRAMES)
    pluck.age, pluck.frames = 0, math.ceil(period + pluck.edge + SOFT_NEPERS * soft)
    pluck.pole, pluck.halfway, pluck.low_passed = soft / (1 + soft), 0.0, 0.0
    pluck.height *= 1 + soft * (1 + soft) * (2 * math.sin(math.pi / period)) ** 2


@kernel
def add_pluck(pluck: Fields, drive: Floats) -> None:
    """Add what is left of the pluck to the next frames."""
    position, inset, period, slope = pluck.position, pluck.inset, pluck.period, 1 / pluck.edge
    for n in range(min(len(drive), pluck.frames - pluck.age)):
        pluck.age += 1
        rise, end = smoothstep7(pluck.age * slope), smoothstep7((pluck.age - period) * slope)
        up = smoothstep7((pluck.age - inset * period) * slope)
        down = smoothstep7((pluck.age - (inset + position) * period) * slope)
        wave = up - down - position * (rise - end)
        pluck.halfway = wave = flushed(wave + pluck.pole * (pluck.halfway - wave))
        pluck.low_passed = flushed(wave + pluck.pole * (pluck.low_passed - wave))
        drive[n] += pluck.height * pluck.low_passed
        pluck.height = flushed(pluck.height * pluck.fall)
