"""Any interpolator, laid out for the kernels that take one sample at a time."""

import numpy as np

from fdengine.checks import Floats
from fdengine.core.interpolators.base import Interpolator
from fdengine.core.interpolators.maximally_flat import Lagrange, Thiran
from fdengine.core.interpolators.tables import lagrange_matrix
from fdengine.core.interpolators.tabulated import Tabulated
from fdengine.core.kernels.farrow import make_table
from fdengine.design.matrices import substitute
from fdengine.native.state import State
from fdengine.waveguide.per_sample import make_interpolation

# Loops run in float64. float32 holds a gain only to 6e-8, and a long high note loses 1e-5 a trip.
LOOP_TYPE = np.dtype(np.float64)


def new_interpolation(interpolator: Interpolator) -> State:
    """The state for `fdengine.waveguide.per_sample`. It serves a single ring."""
    if isinstance(interpolator, Thiran):
        # It splits a delay as a filter of odd length does, which is all that its table says.
        table = make_table(_lagrange_table(2), LOOP_TYPE)
        order, shorter, exact = interpolator.order, [table], True
    elif isinstance(interpolator, Lagrange):
        table = make_table(_lagrange_table(interpolator.order), LOOP_TYPE)
        order, shorter, exact = 0, interpolator._shorter(LOOP_TYPE)[1].tables, True
    elif isinstance(interpolator, Tabulated):
        table = make_table(interpolator.matrices, LOOP_TYPE)
        order, shorter = 0, interpolator._shorter(LOOP_TYPE)[1].tables
        exact = interpolator._kernels(LOOP_TYPE).exact
    else:
        raise TypeError(
            f"a loop takes Thiran, Lagrange, Sinc, Oversampled or Farrow, not {interpolator!r}"
        )
    return make_interpolation(
        table, shorter, order=order, full_quality_delay=interpolator.full_quality_delay, exact=exact
    )


def _lagrange_table(order: int) -> Floats:
    """A table's polynomials start at its range's edge: for an even order, at fraction -0.5."""
    edge = 0.0 if order % 2 else -0.5
    return substitute(lagrange_matrix(order), edge, edge + 1)[np.newaxis]
