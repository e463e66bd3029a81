"""The audio thread's side of `Strings`: a voice for each of the keyboard's notes."""

import numpy as np

from fdengine.core import CHUNK
from fdengine.core.interpolators import Interpolator
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, span
from fdengine.processor.keyboard import Keyboard
from fdengine.processor.voices import polyphonic
from fdengine.waveguide.loop import make_loops, make_workspace
from fdengine.waveguide.tuning import make_tuner, period_range
from fdengine.waveguide.voice import make_voice, play, start

CONTROLS = "decay_s", "release_s", "brightness", "position", "pickup"


def make_player(keyboard: Keyboard, interpolator: Interpolator, *, stiffness: float) -> Routine:
    """`run(player, frames)` turns its `input` and controls into the keyboard's mix."""
    sample_rate = keyboard.sample_rate
    shortest, longest = period_range(interpolator, sample_rate)
    loops = make_loops(len(keyboard.notes), longest)
    state = State(
        keyboard=keyboard,
        voices=list(map(make_voice, keyboard.notes, loops)),
        tuner=make_tuner(interpolator, sample_rate, stiffness),
        loop_workspace=make_workspace(interpolator, loops[0]),
        is_stiff=stiffness > 0,
        sample_rate=sample_rate,
        shortest_period=shortest,
        longest_period=longest,
        input_sum=aligned_zeros(CHUNK + 1, np.float64),  # the running sum of the input's magnitude
        **{name: aligned_zeros(CHUNK, np.float64) for name in ("input", "samples", *CONTROLS)},
    )
    return Routine(_play_block, types.none(types.int64), state)


_play_voices = polyphonic(start, play)


@kernel
def _play_block(player: Fields, frames: int) -> None:
    input_sum, total = player.input_sum, 0.0
    for n, sample in enumerate(span(player.input, 0, frames)):
        total += abs(sample)
        input_sum[n + 1] = total
    _play_voices(player, frames)
