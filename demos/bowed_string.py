"""A bowed string, built from the kit. It is a Processor, so it also renders and runs live:

    with fd.Live(violin):
        violin.speed = 0.3

The bow cuts the string into two loops, one to the nut and one to the bridge. Where they meet,
the string sticks to the bow until friction gives way, and slips until it is caught again.
"""

import numpy as np
import soundfile

import fdengine as fd
from fdengine import kit

RATE = 48000
BOW_POSITION = 0.127  # as a share of the length, from the bridge
DECAY_S = 0.4
BRIDGE_HZ = 6000  # the bridge reflects less above this


class BowedString(fd.Processor):
    """One bowed string. The input shakes its bridge."""

    speed = kit.Parameter(0.2, 0, 0.4, glide_s=0.02, help="How fast the bow moves")
    force = kit.Parameter(6, 1, 10, help="How hard it presses")
    note_hz = kit.Size(220, 40, 1000, unit="Hz", help="The pitch")

    def build(self, audio):
        pole = np.exp(-2 * np.pi * BRIDGE_HZ / audio.sample_rate)
        # A whole delay on the bridge's side leaves one interpolator in the loop, as tune expects.
        tuning = kit.tune(
            self.note_hz, audio.sample_rate, decay_s=DECAY_S, b=[1 - pole], a=[1, -pole]
        )
        to_bridge = round(BOW_POSITION * tuning.delay)
        return kit.Stage(
            bow,
            bridge_side=kit.Line(to_bridge),
            nut_side=kit.Line(tuning.delay),
            to_bridge=to_bridge,
            to_nut=tuning.delay - to_bridge,
            gain=tuning.gain,
            pole=pole,
            at_bridge=0.0,
        )

    def tail_frames(self, audio):
        return 1.5 * DECAY_S * audio.sample_rate


@kit.kernel
def bow(state, block):
    for n in range(block.shape[1]):
        arriving = kit.read(state.bridge_side, state.to_bridge) + block[0, n]
        state.at_bridge = arriving + state.pole * (state.at_bridge - arriving)
        from_bridge = -state.gain * state.at_bridge  # each end turns the wave over
        from_nut = -kit.read(state.nut_side, state.to_nut)

        slip = state.speed[n] - (from_bridge + from_nut)
        hold = state.force[n] * state.speed[n] + 1e-9  # as a player does, press in step with speed
        push = slip * min(1.0, (abs(slip) / hold + 0.75) ** -4.0)

        kit.write(state.nut_side, from_bridge + push)
        kit.write(state.bridge_side, from_nut + push)
        for channel in range(block.shape[0]):
            block[channel, n] = 0.5 * state.at_bridge


if __name__ == "__main__":
    violin = BowedString(note_hz=kit.frequency("A3"), speed=0).prepare(RATE)
    half_a_second = np.zeros(RATE // 2, np.float32)
    stroke = []
    for violin.speed in 0.1, 0.2, 0.2, 0.25, 0:
        stroke.append(violin.process(half_a_second))
    soundfile.write("bowed_string.wav", np.concatenate(stroke), RATE)
    print("wrote bowed_string.wav")
