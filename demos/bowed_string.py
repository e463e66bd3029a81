"""A bowed string, written as one voice. It takes notes, and its parameters move as it plays:

    with fd.Live(violin):
        violin.note_on("A3")
        violin.speed = 0.3

The bow cuts the string into two loops, one to the nut and one to the bridge. Where they meet,
the string sticks to the bow until friction gives way, and slips until it is caught again.
"""

import numpy as np
import soundfile

from fdengine import kit

RATE = 48000
BOW_POSITION = 0.127  # as a share of the length, from the bridge
DECAY_S = 0.4
BRIDGE_HZ = 6000  # the bridge reflects less above this
SHARP_S = 4e-6  # the bow follows the high partials, which the bridge delays this much less
STROKE_S = 0.03  # the time constant with which the bow starts and stops


class BowedString(kit.Instrument):
    """Bowed strings. A note's velocity scales the bow's speed."""

    speed = kit.Parameter(0.25, 0, 0.4, glide_s=0.02, help="How fast the bow moves")
    force = kit.Parameter(6, 1, 10, help="How hard it presses")

    note_range = "G3", "C6"

    def build_voice(self, audio):
        longest = audio.sample_rate / kit.frequency("G3") + 1
        return kit.Voice(
            bow,
            bridge_side=kit.Line(longest),
            nut_side=kit.Line(longest),
            pole=np.exp(-2 * np.pi * BRIDGE_HZ / audio.sample_rate),
            at_bridge=0.0,
            stroke=0.0,
        )

    def tail_frames(self, audio):
        return 2 * DECAY_S * audio.sample_rate


@kit.kernel
def bow(state, voice, n):
    voice.stroke += (voice.is_held * voice.velocity - voice.stroke) / (STROKE_S * state.sample_rate)
    speed = voice.stroke * state.speed[n]
    bridge_delay = voice.pole / (1 - voice.pole) - SHARP_S * state.sample_rate
    length = state.sample_rate / voice.hz - bridge_delay
    to_bridge = max(BOW_POSITION * length, 1.0)

    arriving = kit.read(voice.bridge_side, to_bridge)
    voice.at_bridge = arriving + voice.pole * (voice.at_bridge - arriving)
    from_bridge = -(0.001 ** (1 / (DECAY_S * voice.hz))) * voice.at_bridge  # each end inverts
    from_nut = -kit.read(voice.nut_side, length - to_bridge)

    slip = speed - (from_bridge + from_nut)
    hold = state.force[n] * speed + 1e-9  # as a player does, press in step with speed
    push = slip * min(1.0, (abs(slip) / hold + 0.75) ** -4.0)

    kit.write(voice.nut_side, from_bridge + push)
    kit.write(voice.bridge_side, from_nut + push)
    return 0.5 * voice.at_bridge


if __name__ == "__main__":
    violin = BowedString()
    violin.note_on("A3")
    violin.slide("A3", "B3", seconds=0.15, frame=3 * RATE // 2)
    violin.note_on("E4", 0.6, frame=2 * RATE)
    violin.all_notes_off(frame=3 * RATE)
    soundfile.write("bowed_string.wav", violin(np.zeros(4 * RATE), RATE), RATE)
    print("wrote bowed_string.wav")
