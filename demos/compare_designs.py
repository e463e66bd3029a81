"""Which method should I use? Every design at 16 taps, as a table and as compare_designs.png."""

import matplotlib.pyplot as plt
import numpy as np

import fdengine as fd
from fdengine import analysis, design

TAPS, BAND, TOLERANCE_DB = 16, 0.7, -60
fractions = np.linspace(0, 1, 21)
fir_delays = 7 + fractions
allpass_delays = 7.5 + fractions  # order 8 also has 16 multiplications
# Sound whose power falls by 6 dB an octave, for the stochastic design.
brown_noise = np.random.default_rng(1).standard_normal(48_000).cumsum()
farrow_matrix = design.farrow(TAPS, 4, band=BAND)

designs = {
    "lagrange": lambda delay: design.lagrange(TAPS - 1, delay),
    "truncated_sinc": lambda delay: design.truncated_sinc(TAPS, delay),
    "spline_sinc": lambda delay: design.spline_sinc(TAPS, delay, band=BAND),
    "windowed_sinc": lambda delay: design.windowed_sinc(TAPS, delay, window=("kaiser", 6.5)),
    "least_squares": lambda delay: design.least_squares(TAPS, delay, band=BAND),
    "stochastic": lambda delay: design.stochastic(TAPS, delay, brown_noise, band=BAND),
    "oetken": lambda delay: design.oetken(TAPS, delay, band=BAND),
    "minimax": lambda delay: design.minimax(TAPS, delay, band=BAND),
    "farrow": lambda delay: design.farrow_taps(farrow_matrix, delay),
}
allpasses = {
    "thiran": lambda delay: design.thiran(TAPS // 2, delay),
    "allpass_least_squares": lambda delay: design.allpass_least_squares(
        TAPS // 2, delay, band=BAND
    ),
    "allpass_minimax": lambda delay: design.allpass_minimax(TAPS // 2, delay, band=BAND),
}

print("| Method | Peak error | Squared error | Peak error up to 0.2 | Usable band | Peak gain |")
print("|---|--:|--:|--:|--:|--:|")
figure, (top, bottom) = plt.subplots(2, figsize=(9, 7), sharex=True, layout="constrained")
for name, method in (designs | allpasses).items():
    delays = allpass_delays if name in allpasses else fir_delays
    filters = method(delays)
    peak_db = analysis.peak_error_db(filters, delays, band=BAND).max()
    squared_db = 10 * np.log10(analysis.squared_error(filters, delays, band=BAND).max())
    low_db = analysis.peak_error_db(filters, delays, band=0.2).max()
    usable = analysis.usable_bandwidth(filters, delays, error_db=TOLERANCE_DB).min()
    gain = analysis.peak_gain(filters).max()
    print(
        f"| `{name}` | {peak_db:.1f} dB | {squared_db:.1f} dB | {low_db:.1f} dB "
        f"| {usable:.2f} | {gain:.4f} |"
    )
    delay, ax = (8.3, bottom) if name in allpasses else (7.3, top)
    dashes = "--" if name == "minimax" else "-"  # it lies on top of oetken
    fd.plot.error(method(delay), delay, ax=ax, label=name, linestyle=dashes, linewidth=1.2)

for ax, size in (top, f"FIR, {TAPS} taps"), (bottom, f"Allpass, order {TAPS // 2}"):
    ax.axvspan(BAND, 1, color="0.93", zorder=0)
    ax.set(ylim=(-120, 5), title=f"{size}, band {BAND}, a fraction of 0.3")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    ax.label_outer()
figure.savefig("compare_designs.png", dpi=90)
plt.close(figure)
