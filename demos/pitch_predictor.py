"""Predict speech from one pitch period ago, as a speech codec does, and draw pitch_predictor.png.

At 8 kHz a period is seldom a whole number of samples, so a fractional lag predicts better.

Usage: python pitch_predictor.py [speech.wav]. Without a file, it sings a vowel of its own.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

import fdengine as fd

RATE, FRAME, STEPS = 8000, 80, 8  # frames of 10 ms; lags in eighths of a sample
LAGS = np.arange(20, 148)  # pitches from 400 Hz down to 54 Hz
VOICED_DB = 3  # a frame counts if whole lags predict it at least this well


def vowel(seconds=2):
    """Harmonics of a gliding pitch, and a little breath, through the formants of "ah"."""
    time = np.arange(seconds * RATE) / RATE
    pitch_hz = 170 + 25 * np.sin(2 * np.pi * 0.5 * time)
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE
    voice = sum(np.cos(harmonic * phase) for harmonic in range(1, 18))
    voice += 0.1 * np.random.default_rng(1).standard_normal(len(time))
    for formant_hz, width_hz in (700, 110), (1200, 120), (2600, 160):
        pole = np.exp((2j * formant_hz - width_hz) * np.pi / RATE)
        voice = lfilter([1], np.poly([pole, pole.conj()]), voice)
    return voice


if len(sys.argv) > 1:
    recording, rate = soundfile.read(sys.argv[1], always_2d=True)
    speech = fd.resample(recording.mean(axis=1), rate, RATE)
else:
    speech = vowel()
speech = lfilter([1, -0.9], [1], speech)  # pre-emphasis, so that the upper harmonics count
# pasts[step, n] is the frame that starts step / STEPS of a sample before n.
pasts = sliding_window_view(fd.delay(speech, [np.arange(STEPS) / STEPS]).T, FRAME, axis=1)


def gains_db(start):
    """The prediction gain of the frame at `start`, for each fraction and each lag."""
    frame, candidates = speech[start : start + FRAME], pasts[:, start - LAGS]
    energies = (frame @ frame) * np.sum(candidates**2, axis=-1)
    explained = (candidates @ frame).clip(0) ** 2 / (energies + 1e-30)
    return -10 * np.log10(1 - explained.clip(max=1 - 1e-9))


starts = np.arange(2 * FRAME, len(speech) - FRAME, FRAME)
gains = np.array([gains_db(start) for start in starts])
whole, fractional = gains[:, 0].max(axis=1), gains.max(axis=(1, 2))
voiced = whole > VOICED_DB
if not voiced.any():
    sys.exit("no frame of this sound has a pitch")
print(f"whole-sample lags: prediction gain {whole[voiced].mean():.1f} dB")
print(f"fractional lags: prediction gain {fractional[voiced].mean():.1f} dB")

figure, (over_time, over_lag) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
over_time.plot(starts / RATE, fractional, label="fractional lags")
over_time.plot(starts / RATE, whole, label="whole-sample lags")
over_time.set(title="The best lag of each frame", xlabel="Time (s)", ylabel="Prediction gain (dB)")
figure.legend(loc="outside lower center", ncols=2)

example = np.argmax(fractional - whole)
curve = gains[example].T.ravel()
lags = LAGS[0] + np.arange(len(curve)) / STEPS
over_lag.plot(lags, curve)
over_lag.plot(LAGS, gains[example, 0], "o")
over_lag.set_xlim(lags[curve.argmax()] - 4, lags[curve.argmax()] + 4)
over_lag.set(title="The frame that gains most", xlabel="Lag (samples)")
figure.savefig("pitch_predictor.png", dpi=90)
plt.close(figure)
