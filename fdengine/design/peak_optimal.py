"""The FIR design with the least peak error: complex Chebyshev approximation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fdengine.checks import Floats
from fdengine.design import arguments, grids
from fdengine.design.barrier import DenseBasis, minimise_peak
from fdengine.design.fitting import DAMPING, Fit

MAX_MINIMAX_TAPS = 256  # the work grows as the cube of the length
POINTS_PER_TAP = 12  # a peak between two points is about 0.02 dB higher than they are


def minimax(taps: int, delay: ArrayLike, *, band: float) -> Floats:
    """The filter with the least peak complex error over a band.

    It is within 0.1 dB of the optimum, or else below -200 dB. Each delay is a search of its own:
    for many delays or long filters, `oetken` is far quicker and almost the same. Far from the
    centre of a narrow-band filter the optimum needs enormous taps, and the search stops short.

    Args:
        taps: From 2 to 256, odd or even.
        delay: In samples from the first tap. An array of delays gives one row each.
        band: The filter is accurate from 0 to this fraction of the Nyquist frequency.

    Example:
        >>> minimax(4, 1.3, band=0.5).round(2)
        array([-0.1 ,  0.8 ,  0.35, -0.07])
    """
    taps = arguments.tap_count(taps, MAX_MINIMAX_TAPS)
    band = arguments.fraction_of_nyquist("band", band)
    delays = arguments.fir_delays(delay, taps)
    grid = grids.peak_grid(band, POINTS_PER_TAP * (taps + 4))
    fit = Fit(taps, grid, np.ones_like(grid))
    usable = fit.singular_values > DAMPING * fit.singular_values[0]
    basis = DenseBasis(fit.basis[usable].reshape(-1, 2, len(grid)))

    rows = delays.reshape(-1)
    filters = fit.solve(rows)
    for row, error in zip(filters, fit.errors(filters, rows), strict=True):
        coordinates = minimise_peak(error.reshape(2, -1), basis)
        row += coordinates / fit.singular_values[usable] @ fit.tap_basis[usable]
    return filters.reshape(*delays.shape, taps)
