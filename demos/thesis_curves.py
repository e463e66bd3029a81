"""Three ways to design four taps, at eleven delays from 1.0 to 2.0.

These are the filters of figures 3.3 to 3.5 in chapter 3 of Vesa Välimäki's thesis.
Writes thesis_curves.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import fdengine as fd

delays = np.linspace(1, 2, 11)
families = {
    "Truncated sinc": fd.design.truncated_sinc(4, delays),
    "Least squares, band 0.5": fd.design.least_squares(4, delays, band=0.5),
    "Oetken, band 0.5": fd.design.oetken(4, delays, band=0.5),
}

figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey="row", layout="constrained")
for (name, filters), column in zip(families.items(), axes.T, strict=True):
    top, _ = fd.plot.family(filters, delays, axes=column)
    top.set_title(name)
    worst = fd.analysis.peak_error_db(filters, delays, band=0.5).max()
    print(f"{name}: peak error {worst:.1f} dB on the lower half of the band")

for ax in axes.flat:
    ax.label_outer()
figure.suptitle("Four taps, delays 1.0 (dark) to 2.0 (light). D and 3 - D have the same magnitude.")
figure.savefig("thesis_curves.png", dpi=80)
plt.close(figure)
