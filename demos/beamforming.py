"""Steer a beam and a null with a small microphone array, and draw beamforming.png.

Sound crosses the gap between two of these microphones in 1.9 samples at most, so whole-sample
delays can aim in only a few directions.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import butter, sosfilt

import fdengine as fd

RATE, SOUND_SPEED_M_S = 16_000, 343
COUNT, SPACING_M, DISTANCE_M = 8, 0.04, 10
TALKER_DEGREES, NOISE_DEGREES = 20, -40  # from straight ahead
microphones = np.outer(SPACING_M * (np.arange(COUNT) - (COUNT - 1) / 2), [1, 0, 0])
white = np.random.default_rng(1).standard_normal(RATE // 4)
sound = sosfilt(butter(6, [300, 5000], "bandpass", fs=RATE, output="sos"), white)
STEADY = slice(700, -200)  # once the sound has arrived


def position(degrees):
    return DISTANCE_M * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees)), 0])


def heard_from(degrees):
    return DISTANCE_M * fd.propagate(sound, RATE, position(degrees), microphones)


def steered(heard, degrees, rounding):
    """Delay each microphone so that sound from this direction is in step in all of them."""
    distances = np.linalg.norm(position(degrees) - microphones, axis=1)
    delays = (distances.max() - distances) / SOUND_SPEED_M_S * RATE
    return fd.delay(heard, [rounding(delays)]) * distances / DISTANCE_M


def beam(heard, rounding):
    return steered(heard, TALKER_DEGREES, rounding).mean(axis=1)


def null(heard, rounding):
    """Half of the array minus the other half: what is in step cancels."""
    signs = np.where(np.arange(COUNT) < COUNT / 2, 1, -1)
    return (steered(heard, NOISE_DEGREES, rounding) * signs).mean(axis=1)


def gain_db(output, heard):
    return 20 * np.log10(output[STEADY].std() / heard[STEADY].std())


angles = np.arange(-90, 91, 2)
scenes = [heard_from(degrees) for degrees in angles]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, former, aim in (axes[0], beam, TALKER_DEGREES), (axes[1], null, NOISE_DEGREES):
    for name, rounding in ("fractional", np.asarray), ("whole-sample", np.round):
        gains = np.array([gain_db(former(heard, rounding), heard) for heard in scenes])
        print(
            f"{former.__name__}, {name} delays: {gains[angles == aim][0]:z.1f} dB at {aim} degrees"
        )
        ax.plot(angles, gains, label=f"{name} delays")
    ax.axvline(aim, color="0.8", zorder=0)
    ax.set(title=f"A {former.__name__} at {aim}°", xlabel="Direction (degrees)", ylabel="Gain (dB)")
axes[1].set_ylim(bottom=-60)
axes[1].legend()
figure.savefig("beamforming.png", dpi=90)
plt.close(figure)
