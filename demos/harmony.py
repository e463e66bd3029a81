"""One melody, shifted three ways: octave_down.wav, harmony.wav, and a moving dive.wav."""

import numpy as np
import soundfile

import fdengine as fd

RATE, BLOCK = 48000, 256


def note(hz, seconds):
    t = np.arange(round(seconds * RATE)) / RATE
    sound = sum(np.sin(2 * np.pi * k * hz * t) * np.exp(-k * t) / k for k in range(1, 12))
    return 0.3 * sound * np.minimum(1, np.minimum(t, seconds - t) / 0.005)


melody = np.concatenate([note(164.8, 0.4), note(196, 0.4), note(246.9, 0.4), note(220, 1.2)])
melody = melody.astype(np.float32)

soundfile.write("octave_down.wav", fd.PitchShift(semitones=-12)(melody, RATE), RATE)

# The dry note, its third and its fifth, all equally loud.
soundfile.write("harmony.wav", fd.PitchShift(semitones=[4, 7], mix=2 / 3)(melody, RATE), RATE)

# Stream it, and press a pedal down during the last note.
pedal = fd.PitchShift().prepare(RATE)
blocks = []
for start in range(0, len(melody), BLOCK):
    pedal.semitones = np.interp(start / RATE, [1.4, 2.2], [0, -24])
    blocks.append(pedal.process(melody[start : start + BLOCK]))
soundfile.write("dive.wav", np.concatenate(blocks), RATE)

print("wrote octave_down.wav, harmony.wav and dive.wav")
