"""A horn drives past at 30 m/s. Its pitch, coming and going, is measured against the textbook's."""

import numpy as np
import soundfile

import fdengine as fd

RATE, HZ, SPEED_M_S, SOUND_SPEED_M_S = 48000, 440, 30, 343

t = np.arange(8 * RATE) / RATE
horn = 0.4 * sum(np.sin(2 * np.pi * k * HZ * t) / k**2 for k in range(1, 12))
heard = fd.Doppler(speed_m_s=SPEED_M_S, distance_m=3, pass_s=4)(horn, RATE)
soundfile.write("doppler.wav", heard, RATE)
print("wrote doppler.wav")

for way, start_s, sign in ("coming", 0.5, -1), ("going", 7, 1):
    part = heard[round(start_s * RATE) :][: RATE // 2]
    spectrum = np.abs(np.fft.rfft(part * np.hanning(len(part)), 50 * RATE))
    textbook = HZ * SOUND_SPEED_M_S / (SOUND_SPEED_M_S + sign * SPEED_M_S)
    print(f"{way}: {spectrum.argmax() / 50:.1f} Hz, and the textbook has {textbook:.1f} Hz")
