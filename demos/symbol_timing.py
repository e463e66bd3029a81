"""Recover a modem's symbol clock with a Farrow interpolator, and draw symbol_timing.png.

The receiver takes two samples a symbol, on a clock of its own that is 300 ppm off. A loop finds
where the symbols lie between those samples.
"""

import matplotlib.pyplot as plt
import numpy as np

import fdengine as fd

SYMBOLS, ROLL_OFF, CLOCK_PPM, NOISE_DB = 4000, 0.35, 300, -30
BLOCK, PROPORTIONAL, INTEGRAL = 20, 0.2, 0.01  # the loop acts once every BLOCK symbols
LOCKED = slice(1500, None)
random = np.random.default_rng(1)


def raised_cosine(time):
    """The pulse after the matched filter, with time in symbols."""
    edges = np.sinc(ROLL_OFF * time + 0.5) + np.sinc(ROLL_OFF * time - 0.5)
    return np.sinc(time) * edges * np.pi / 4


# QPSK, sampled from its formula, so that the interpolator has a truth to meet.
sent = random.choice([-1, 1], (SYMBOLS, 2)) / np.sqrt(2)  # columns I and Q
times = (np.arange(2 * SYMBOLS) + 0.6) / 2 * (1 - CLOCK_PPM / 1e6)
near = np.round(times).astype(int)[:, np.newaxis] + np.arange(-16, 17)
received = np.einsum("nk,nkc->nc", raised_cosine(times[:, np.newaxis] - near), sent[near % SYMBOLS])
received += random.standard_normal(received.shape) * 10 ** (NOISE_DB / 20) / np.sqrt(2)

# The classic structure: four fixed filters of eight taps, combined by a cubic in the fraction.
farrow = fd.Farrow.fit(
    lambda delay: fd.design.least_squares(8, delay, band=(1 + ROLL_OFF) / 2),
    taps=8,
    degree=3,
    segments=1,
)
START = 20  # samples of delay, which leaves the loop room to move either way


def recover(rounding):
    """Gardner's detector: in step, the sample between two unlike symbols is zero."""
    line = fd.DelayLine(2 * START, interpolator=farrow, channels=2, dtype="float64")
    delay, rate, symbols, delays = START, 0.0, [], []
    for block in np.split(received, SYMBOLS // BLOCK):
        out = line.process(block, rounding(delay))
        on_time, between = out[::2], out[1:-1:2]
        lateness = np.mean(np.sum(between * np.diff(on_time, axis=0), axis=1))
        rate += INTEGRAL * lateness
        delay += PROPORTIONAL * lateness + rate
        symbols.append(on_time)
        delays.append(delay)
    return np.concatenate(symbols)[LOCKED], np.array(delays)


figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for ax, name, rounding in (axes[0], "nearest sample", round), (axes[1], "Farrow", float):
    symbols, delays = recover(rounding)
    truth = sent[np.arange(SYMBOLS)[LOCKED] - START // 2]
    error_db = 10 * np.log10(np.mean(np.sum((symbols - truth) ** 2, axis=1)))
    print(f"{name}: error vector {error_db:.1f} dB")
    ax.plot(*symbols.T, ".", markersize=1.5)
    ax.set(title=f"{name}: {error_db:.1f} dB", xlabel="I", ylabel="Q", aspect="equal")
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))

ends = BLOCK * np.arange(1, len(delays) + 1)
axes[2].plot(ends, delays, label="found")
axes[2].plot(ends, START + 0.6 - 2 * ends * CLOCK_PPM / 1e6, "--", label="true")
axes[2].set(title="The loop locks", xlabel="Symbol", ylabel="Delay (samples)")
axes[2].legend()
figure.savefig("symbol_timing.png", dpi=90)
plt.close(figure)
