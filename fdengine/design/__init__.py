"""Fractional-delay filter design.

An FIR design returns its taps, and `thiran` returns `(b, a)`, ready for `scipy.signal.lfilter`.
`delay` is in samples and counts from the first tap; an array of delays gives one row each.
`band` and `cutoff` are fractions of the Nyquist frequency. `fdengine.analysis` measures the result.

Bad arguments raise ValueError or TypeError, and a delay far from the filter's centre warns.
"""

from fdengine.design.equiripple import oetken
from fdengine.design.maximally_flat import lagrange, thiran
from fdengine.design.peak_optimal import minimax
from fdengine.design.planning import Placement, placement, shortest
from fdengine.design.sinc import spline_sinc, truncated_sinc, windowed_sinc
from fdengine.design.square_optimal import least_squares, stochastic

__all__ = [
    "Placement",
    "lagrange",
    "least_squares",
    "minimax",
    "oetken",
    "placement",
    "shortest",
    "spline_sinc",
    "stochastic",
    "thiran",
    "truncated_sinc",
    "windowed_sinc",
]
