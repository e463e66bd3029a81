"""The audio thread's side of `Strings`: voices, the bridge that joins them, and the body."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from fdengine.core import CHUNK
from fdengine.core.blocks.rows import fill
from fdengine.core.interpolators import Interpolator
from fdengine.core.ring import copy_out, make_rings, write
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, span
from fdengine.processor.playing.dispatch import OPEN
from fdengine.processor.playing.keyboard import Keyboard
from fdengine.processor.playing.voices import polyphonic
from fdengine.waveguide.body import Resonance, make_body, resonate
from fdengine.waveguide.interpolation import LOOP_TYPE
from fdengine.waveguide.knock import make_knock
from fdengine.waveguide.loop import make_loops, make_workspace
from fdengine.waveguide.tuning import make_tuner, period_range
from fdengine.waveguide.voice import make_voice, play, start

CONTROLS = (
    "decay_s",
    "release_s",
    "brightness",
    "position",
    "pickup",
    "hardness",
    "variation",
    "width",
)
BRIDGE_GAIN = 0.25  # at coupling 1, so that a string in unison rises to half of what drives it
# The strings hear the bridge a whole block late, so no voice waits for another at any block size.
BRIDGE_FRAMES = CHUNK


def make_player(
    keyboard: Keyboard,
    interpolator: Interpolator,
    *,
    stiffness: float,
    prompt_share: float,
    coupling: float,
    thump_hz: float,
    body: Sequence[Resonance],
    **settings: float,
) -> Routine:
    """`run(player, frames)` turns its `input` and controls into the keyboard's mix."""
    sample_rate = keyboard.sample_rate
    shortest, longest = period_range(interpolator, sample_rate)
    planes = [2 if prompt_share and note.status != OPEN else 1 for note in keyboard.notes]
    loops = make_loops(sum(planes), longest)
    unused = iter(loops)
    rows = "input", "samples", "bridge", *CONTROLS
    state = State(
        keyboard=keyboard,
        voices=[
            make_voice(note, list(islice(unused, count)), make_knock(thump_hz, sample_rate))
            for note, count in zip(keyboard.notes, planes, strict=True)
        ],
        tuner=make_tuner(interpolator, sample_rate, stiffness),
        loop_workspace=make_workspace(interpolator, loops[0]),
        is_stiff=stiffness > 0,
        sample_rate=sample_rate,
        shortest_period=shortest,
        longest_period=longest,
        prompt_share=prompt_share,
        bridge_gain=BRIDGE_GAIN * coupling,
        bridge_past=make_rings(1, BRIDGE_FRAMES, LOOP_TYPE)[0],
        mid_body=make_body(body, sample_rate),
        side_body=make_body(body if keyboard.dispatcher.is_stereo else (), sample_rate),
        input_sum=aligned_zeros(CHUNK + 1, np.float64),  # the running sum of the input's magnitude
        **{name: aligned_zeros(CHUNK, np.float64) for name in rows},
        **settings,
    )
    return Routine(_play_block, types.none(types.int64), state)


_play_voices = polyphonic(start, play)


@kernel
def _play_block(player: Fields, frames: int) -> None:
    keyboard, gain = player.keyboard, player.bridge_gain
    drive, bridge = span(player.input, 0, frames), span(player.bridge, 0, frames)
    if gain > 0:
        copy_out(player.bridge_past, player.bridge_past.written - BRIDGE_FRAMES, bridge)
        for n in range(frames):
            drive[n] += gain * bridge[n]
    fill(bridge, 0.0)
    input_sum, total = player.input_sum, 0.0
    for n in range(frames):
        total += abs(drive[n])
        input_sum[n + 1] = total
    _play_voices(player, frames)
    if gain > 0:
        write(player.bridge_past, bridge)
    resonate(player.mid_body, keyboard.frame, span(keyboard.mid, 0, frames))
    resonate(player.side_body, keyboard.frame, span(keyboard.side, 0, frames))
