"""One melody, shifted three ways: octave_down.wav, harmony.wav, and a moving dive.wav."""

import numpy as np
import soundfile

import fdengine as fd

RATE = 48000


def note(hz, seconds):
    t = np.arange(round(seconds * RATE)) / RATE
    sound = sum(np.sin(2 * np.pi * k * hz * t) * np.exp(-k * t) / k for k in range(1, 12))
    return 0.3 * sound * np.minimum(1, np.minimum(t, seconds - t) / 0.005)


melody = np.concatenate([note(164.8, 0.4), note(196, 0.4), note(246.9, 0.4), note(220, 1.2)])
melody = melody.astype(np.float32)

soundfile.write("octave_down.wav", fd.PitchShift(semitones=-12)(melody, RATE), RATE)

# A third and a fifth above each note, major or minor as the key has them.
soundfile.write("harmony.wav", fd.Harmony(key="E minor", steps=[2, 4])(melody, RATE), RATE)

# A pedal is pressed down during the last note.
pedal = fd.PitchShift(semitones=fd.Envelope([1.4, 2.2], [0, -24]))
soundfile.write("dive.wav", pedal(melody, RATE), RATE)

print("wrote octave_down.wav, harmony.wav and dive.wav")
