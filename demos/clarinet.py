"""A clarinet, written as one voice. That makes it an instrument for notes, MIDI files and ports:

    fdengine pluck out.wav --load demos/clarinet.py clarinet --midi song.mid
    fdengine live --load demos/clarinet.py clarinet

The bore is a delay line. The open end turns the wave over, so a period is two trips. The reed
closes as the mouth's pressure rises above the bore's, and then reflects more.
"""

import numpy as np
import soundfile

from fdengine import kit

RATE = 48000
BELL_GAIN = 0.95
BELL_MS = 0.07  # between the three taps of the bell's low-pass, which delays all pitches alike
REED_AT_REST, REED_SLOPE = 0.7, 0.3  # its reflection, and how that grows with pressure
ATTACK_S, RELEASE_S = 0.004, 0.02  # time constants of the breath


class Clarinet(kit.Instrument):
    """A reed on a cylinder."""

    breath = kit.Parameter(0.8, 0.7, 0.95, help="The pressure in the mouth")
    hiss = kit.Parameter(0.01, 0, 0.2, help="The share of noise in the breath")

    note_range = "C2", "E6"

    def build_voice(self, audio):
        spacing = max(round(audio.frames(BELL_MS)), 1)
        return kit.Voice(
            blow,
            bore=kit.Line(audio.sample_rate / kit.frequency("C2") / 2),
            bell=kit.Line(2 * spacing),
            spacing=spacing,
            envelope=0.0,
        )

    def tail_frames(self, audio):
        return 2 * audio.sample_rate


@kit.kernel
def blow(state, voice, n):
    seconds = ATTACK_S if voice.is_held else RELEASE_S
    voice.envelope += (voice.is_held - voice.envelope) / (seconds * state.sample_rate)
    turbulence = state.hiss[n] * kit.noise(voice.age, voice.number)
    mouth = voice.envelope * state.breath[n] * (1 + turbulence)

    arriving = kit.read(voice.bore, state.sample_rate / voice.hz / 2 - voice.spacing)
    middle, last = kit.read(voice.bell, voice.spacing), kit.read(voice.bell, 2 * voice.spacing)
    kit.write(voice.bell, arriving)
    returning = -BELL_GAIN * (arriving + 2 * middle + last) / 4

    drop = mouth - returning
    reed = min(REED_AT_REST + REED_SLOPE * drop, 1.0)
    kit.write(voice.bore, mouth - reed * drop)
    return 0.35 * voice.velocity * returning


if __name__ == "__main__":
    clarinet = Clarinet()
    for k, note in enumerate(["D3", "F3", "A3", "D4", "F4", "A4", "D5"]):
        clarinet.note_on(note, frame=k * RATE // 3)
        clarinet.note_off(note, frame=(k + 1) * RATE // 3)
    soundfile.write("clarinet.wav", clarinet(np.zeros(3 * RATE), RATE), RATE)
    print("wrote clarinet.wav")
