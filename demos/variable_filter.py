"""Four ways to make a variable delay of 8 taps and degree 3. Writes variable_filter.png."""

import matplotlib.pyplot as plt
import numpy as np

import fdengine as fd
from fdengine import design

TAPS, DEGREE, BAND = 8, 3, 0.6
fitted = fd.Farrow.fit(lambda d: design.minimax(TAPS, d, band=BAND), TAPS, segments=1)
matrices = {
    "Farrow.fit of minimax": fitted.matrices[0],
    "Least squares": design.farrow(TAPS, DEGREE, band=BAND, method="least_squares"),
    "Minimax, exact whole delays": design.farrow(TAPS, DEGREE, band=BAND, exact_whole_delays=True),
    "Minimax": design.farrow(TAPS, DEGREE, band=BAND),
}

delays = np.linspace(3, 4, 41)
figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharex=True, sharey=True, layout="constrained")
for (name, matrix), ax in zip(matrices.items(), axes.flat, strict=True):
    filters = design.farrow_taps(matrix, delays)
    title = f"{name}: {fd.analysis.peak_error_db(filters, delays, band=BAND).max():.1f} dB"
    print(title)
    fd.plot.error_map(matrix, band=BAND, ax=ax).set_title(title)
    ax.collections[0].set_clim(-75, -35)
    ax.label_outer()
figure.savefig("variable_filter.png", dpi=80)
plt.close(figure)
