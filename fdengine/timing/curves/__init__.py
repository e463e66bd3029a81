"""Delay curves: a table of times and delays, interpolated to a delay for every frame.

curve             `Curve`, the table itself
piecewise         joins its rows with cubics
piecewise_kernel  evaluates those, frame by frame
"""

from fdengine.timing.curves.curve import Curve

__all__ = ["Curve"]
