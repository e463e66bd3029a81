"""Design: how long the optimal filters take, beside SciPy's general solver for linear programmes.

The peer finds the minimax FIR filter of 16 taps at one delay, on the grid that `minimax` uses, with
each circle of error as a polygon of 32 sides.
"""

from functools import partial

import numpy as np
from scipy.optimize import linprog

from benchmarks.measure import least_times, print_table, verdict
from fdengine import design

PEER = "`scipy.optimize.linprog`, 16 taps"
USUAL = {
    "`minimax`, 16 taps": partial(design.minimax, 16, 7.25, band=0.8),
    "`allpass_least_squares`, order 8": partial(design.allpass_least_squares, 8, 8.3, band=0.7),
    "`allpass_minimax`, order 8": partial(design.allpass_minimax, 8, 8.3, band=0.7),
    "`farrow`, 8 taps, degree 3": partial(design.farrow, 8, 3, band=0.6),
    "`farrow`, 32 taps, degree 6": partial(design.farrow, 32, 6, band=0.83),
    "`cheapest_farrow`, -80 dB on 0.83": partial(design.cheapest_farrow, error_db=-80, band=0.83),
}
LARGEST = {
    "`allpass_minimax`, order 64": partial(design.allpass_minimax, 64, 64.3, band=0.96),
    "`farrow`, 128 taps, degree 12": partial(design.farrow, 128, 12, band=0.9),
}


def linear_programme(taps=16, delay=7.25, band=0.8):
    grid = np.pi * band * np.sin(np.linspace(0, np.pi / 2, 12 * (taps + 4)))
    radians, angles = (each.ravel() for each in np.meshgrid(grid, np.arange(32) * np.pi / 16))
    rows = np.cos(np.outer(radians, np.arange(taps)) + angles[:, None])
    rows = np.column_stack([rows, -np.ones(len(rows))])
    linprog(np.eye(taps + 1)[-1], rows, np.cos(radians * delay + angles), bounds=(None, None))


def main():
    times = least_times({PEER: linear_programme, **USUAL, **LARGEST}, rounds=3)
    rows = [
        [name, f"{s:.3f}", f"{s / times[PEER]:.2f}", verdict(s < 1) if name in USUAL else ""]
        for name, s in times.items()
    ]
    print_table("One design", ["Design", "Seconds", "Times the peer", "Under 1 s"], rows)
