"""The examples of Neil Robertson's article "Fractional Delay FIR Filters" (2020).

His filters are sincs under a Chebyshev window that stays at the filter's centre.
Writes robertson_examples.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import fdengine as fd


def robertson(taps, delay, *, sidelobes_db=70, cutoff=1.0):
    window = ("chebwin", sidelobes_db)
    return fd.design.windowed_sinc(taps, delay, window=window, cutoff=cutoff, shift_window=False)


figure, axes = plt.subplots(4, 3, figsize=(12, 11), layout="constrained")
single, family, lowpass, (pulse_ax, edge_ax, shift_ax) = axes

# Example 1, and example 3: a low-pass at 26 Hz, for a sample rate of 100 Hz.
for row, title, taps, delay, lowest_db in [
    (single, "19 taps, delay 9.3", robertson(19, 9.3), 9.3, -6),
    (lowpass, "Low-pass, delay 12.4", robertson(25, 12.4, sidelobes_db=60, cutoff=0.52), 12.4, -90),
]:
    fd.plot.impulse_response(taps, ax=row[0]).set_title(title)
    fd.plot.group_delay(taps, ax=row[1]).set_ylim(delay - 0.5, delay + 0.5)
    fd.plot.magnitude(taps, db=True, ax=row[2]).set_ylim(lowest_db, -lowest_db / 10)
    print(f"{title}: group delay {fd.analysis.group_delay(taps, 0):.3f} at 0 Hz")

# The same length at other fractions.
for fraction in -0.4, -0.2, 0, 0.2, 0.4:
    taps = robertson(19, 9 + fraction)
    fd.plot.impulse_response(taps, ax=family[0], label=f"{9 + fraction:g}")
    fd.plot.group_delay(taps, ax=family[1]).set_ylim(8.4, 9.6)
    fd.plot.magnitude(taps, db=True, ax=family[2]).set_ylim(-6, 0.6)
family[0].set_title("19 taps, five delays")

# Example 2: a pulse with smooth edges, half a sample early and late.
pulse = np.convolve(np.hanning(9)[1:-1] / 4, np.ones(20))
pulse_ax.plot(pulse, ".-", label="input")
pulse_ax.plot(np.convolve(robertson(19, 9), pulse), ".-", label="delay 9")
for delay in 8.5, 9, 9.5:
    edge_ax.plot(np.convolve(robertson(19, delay), pulse), ".-", label=f"delay {delay}")
pulse_ax.set(title="A pulse", xlabel="Sample")
edge_ax.set(title="Its leading edge", xlabel="Sample", xlim=(7, 17))
for ax in pulse_ax, edge_ax:
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")

# A reader's suggestion, under the article: move the window with the delay.
moved = fd.design.windowed_sinc(19, 9.3, window=("chebwin", 70))
fd.plot.error(robertson(19, 9.3), 9.3, ax=shift_ax, label="window at the centre")
fd.plot.error(moved, 9.3, ax=shift_ax, label="window moved").set_title("Moving the window")

figure.savefig("robertson_examples.png", dpi=75)
plt.close(figure)
