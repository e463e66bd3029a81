"""What the long FIR interpolators share: each is described by a Farrow table."""

import functools

import numpy as np

from fdengine import checks
from fdengine.checks import Floats, SampleType
from fdengine.core.interpolators import tables
from fdengine.core.interpolators.base import Interpolator, Kernel, Kernels
from fdengine.core.kernels.farrow import farrow_kernels, make_filter, step_down
from fdengine.native.state import State

# Taps this close to an impulse at a whole delay are replaced by one, a step of -80 dB at most.
IMPULSE_TOLERANCE = 1e-4


class Tabulated(Interpolator):
    """An FIR interpolator that runs from a Farrow table."""

    taps: int

    @property
    def matrices(self) -> Floats:
        """The coefficients, as (segments, degree + 1, taps).

        With `s, u = divmod((delay - full_quality_delay) * segments, 1)`, the filter for a delay in
        its centre range is the sum over m of `matrices[s, m] * u ** m`.
        """
        return checks.read_only(self._table())

    @property
    def full_quality_delay(self) -> float:
        return self.taps / 2 - 1

    @functools.cached_property
    def peak_gain(self) -> float:
        steps = tables.peak_gain_of_steps(self.full_quality_delay, self._step_down_band())
        return max(tables.peak_gain(self._table()), steps)

    def _table(self) -> Floats:
        raise NotImplementedError

    def _step_down_band(self) -> float:
        """The widest band of the shorter sincs that it steps down to."""
        return 1.0

    def _kernels(self, dtype: SampleType) -> Kernels:
        table = self._table()
        exact = is_impulse(whole_delay_taps(table))
        state = make_filter(table, dtype, exact=exact)
        return Kernels(*farrow_kernels(table.shape), state, exact)

    def _shorter(self, dtype: SampleType) -> tuple[Kernel, State]:
        return step_down, tables.sinc_steps(self.full_quality_delay, self._step_down_band(), dtype)


def whole_delay_taps(table: Floats) -> Floats:
    """The filter at a whole delay: the start of its range, or for an odd length the middle."""
    segments, _, taps = table.shape
    segment, place = divmod(segments * (taps % 2) / 2, 1)
    return tables.taps_at(table, np.array([place]))[int(segment), 0]


def impulse(taps: int) -> Floats:
    return np.eye(taps)[(taps - 1) // 2]


def is_impulse(row: Floats) -> bool:
    return bool(np.abs(row - impulse(len(row))).sum() < IMPULSE_TOLERANCE)
