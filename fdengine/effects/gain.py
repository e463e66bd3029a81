"""Gain: level and pan."""

import math
import warnings

import numpy as np

from fdengine.checks import Samples
from fdengine.core.blocks.mix import NEPERS_PER_DB
from fdengine.core.blocks.polynomials import sine
from fdengine.core.blocks.rows import fill
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import Format, Parameter, Processor, Stage


class Gain(Processor):
    """Change the level of a sound, and its place between left and right.

    The pan keeps the power constant: in the middle both sides are unchanged, and at either end
    one is silent and the other is 3 dB up. It acts on the first two channels.
    """

    gain_db: Parameter = Parameter(0, -120, 48, unit="dB", help="The change of level")
    pan: Parameter = Parameter(0, -1, 1, help="From left (-1) to right (1)")

    def build(self, audio: Format) -> Stage:
        if audio.channels == 1 and any(case["pan"] for case in self._cases(audio)):
            warnings.warn(
                "pan does nothing on one channel; copy mono to two with --channels 2", stacklevel=2
            )
        levels, gains = (audio.scratch(dtype=np.float64) for _ in range(2))
        return Stage(_gain, levels=levels, gains=gains)


@kernel
def pan_gain(towards: float) -> float:
    """The gain of one side, for a pan from away from it (-1) to towards it (1)."""
    return sine((1 + towards) / 8) / sine(1 / 8)


@kernel
def _gain(state: Fields, block: Samples) -> None:
    channels, frames = block.shape
    levels, gains, pan = span(state.levels, 0, frames), span(state.gains, 0, frames), state.pan
    if state.controls.gain_db.is_steady:
        fill(levels, math.exp(state.gain_db[0] * NEPERS_PER_DB))
    else:
        for n in range(frames):
            levels[n] = math.exp(state.gain_db[n] * NEPERS_PER_DB)
    for channel in range(channels):
        side = 2 * channel - 1 if channels > 1 and channel < 2 else 0
        if state.controls.pan.is_steady:
            fill(gains, pan_gain(side * pan[0]))
        else:
            for n in range(frames):
                gains[n] = pan_gain(side * pan[n])
        samples = block[channel]
        for n in range(frames):
            samples[n] *= levels[n] * gains[n]
