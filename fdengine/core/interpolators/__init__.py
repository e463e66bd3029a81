"""Interpolators: a filter design, turned into the tables and kernels that read a ring."""

from fdengine.core.interpolators.base import Interpolator, new_reader
from fdengine.core.interpolators.farrow import Farrow, Sinc
from fdengine.core.interpolators.maximally_flat import Lagrange, Thiran
from fdengine.core.interpolators.names import NAMES, as_interpolator
from fdengine.core.interpolators.oversampled import Oversampled

__all__ = [
    "NAMES",
    "Farrow",
    "Interpolator",
    "Lagrange",
    "Oversampled",
    "Sinc",
    "Thiran",
    "as_interpolator",
    "new_reader",
]
