"""A delay that changes with time, given as a table."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.formats.tables import units
from fdengine.formats.tables.reader import read_table
from fdengine.timing.curves.piecewise import PiecewiseDelay, Shape


class Curve:
    """A table of times and delays, for `Delay(curve=...)`. It cannot be changed.

    `time_s` rises, and counts from the start of the sound. Give the values under one of the
    other names, as (rows,), or as (rows, channels) for one column a channel. A delay is that of
    the sound *heard* at its time. A distance is the source's when the sound *left* it.

    >>> Curve([0, 1, 3], delay_ms=[0, 20, 5])
    >>> Curve.read("path.csv")
    """

    _last_joined: tuple[tuple[float, str, float], list[PiecewiseDelay]] | None = None

    def __init__(
        self,
        time_s: ArrayLike,
        *,
        delay_s: ArrayLike | None = None,
        delay_ms: ArrayLike | None = None,
        delay_samples: ArrayLike | None = None,
        distance_m: ArrayLike | None = None,
    ) -> None:
        offered = {
            "delay_s": delay_s,
            "delay_ms": delay_ms,
            "delay_samples": delay_samples,
            "distance_m": distance_m,
        }
        given = {name: values for name, values in offered.items() if values is not None}
        if len(given) != 1:
            raise TypeError(f"a Curve takes time_s and exactly one of {', '.join(offered)}")
        self._unit, values = given.popitem()
        times, table = checks.real_array("time_s", time_s), checks.real_array(self._unit, values)
        _check_shapes(times, table, self._unit)
        self._time_s = np.array(times, np.float64)
        self._values = np.array(checks.columns(table), np.float64)
        if fault := units.first_fault(self._time_s, self._values, self._unit):
            raise ValueError(f"at index {fault[0]} of the curve, {fault[1]}")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a CSV file whose header names the units, such as `time_s,delay_ms`.

        Raises FileError, with the line and the cause, for a file that could mean two things.
        """
        time_s, unit, values = read_table(path)
        return cls(time_s, **{unit: values})

    @property
    def time_s(self) -> Floats:
        """The time of each row."""
        return checks.read_only(self._time_s)

    @property
    def values(self) -> Floats:
        """The delays or distances, as (rows, columns)."""
        return checks.read_only(self._values)

    @property
    def unit(self) -> str:
        """What the values are: "delay_s", "delay_ms", "delay_samples" or "distance_m"."""
        return self._unit

    def delays(
        self,
        frames: int,
        sample_rate: float,
        *,
        shape: Shape | None = None,
        sound_speed_m_s: float = units.SOUND_SPEED_M_S,
    ) -> Floats:
        """The delay in samples that `Delay` gives each of the first frames, as (frames, columns).

        It suits a plot, or `fd.delay`.
        """
        frames = checks.whole_number("frames", frames, 0, 1 << 40)
        speed = checks.number("sound_speed_m_s", sound_speed_m_s, *units.SOUND_SPEEDS_M_S)
        columns = self._columns(checks.sample_rate(sample_rate), shape, speed)
        return np.column_stack([column.delays(frames) for column in columns])

    def _columns(
        self, sample_rate: float, shape: str | None, sound_speed: float
    ) -> list[PiecewiseDelay]:
        """Each column, interpolated. A stream, its tail and a batch share one result."""
        is_distance = self.unit == "distance_m"
        if shape is None:
            shape = "spline" if is_distance else "monotone"
        asked, last = (sample_rate, shape, sound_speed), self._last_joined
        if last and last[0] == asked:
            return last[1]
        knots = self.time_s * sample_rate
        columns = [
            PiecewiseDelay(knots, column, shape, sample_rate, at_emission=is_distance)
            for column in units.in_frames(self.values, self.unit, sample_rate, sound_speed).T
        ]
        self._last_joined = asked, columns
        return columns

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last_joined"}

    def __eq__(self, other: Any) -> bool:
        return (
            isinstance(other, Curve)
            and self.unit == other.unit
            and np.array_equal(self.time_s, other.time_s)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash((self.unit, self.values.shape))

    def __repr__(self) -> str:
        (rows, columns), (first, last) = self.values.shape, self.time_s[[0, -1]]
        return f"<Curve of {rows} by {columns} {self.unit}, from {first:g} to {last:g} s>"


def _check_shapes(times: np.ndarray, table: np.ndarray, unit: str) -> None:
    if times.ndim != 1 or len(times) == 0:
        raise ValueError(f"time_s has shape {times.shape}; give one or more times, as (rows,)")
    if table.ndim not in (1, 2) or len(table) != len(times) or table.size == 0:
        raise ValueError(
            f"{unit} has shape {table.shape}; for {len(times)} times, "
            f"give ({len(times)},) or ({len(times)}, channels)"
        )
    if table.size > len(times) * checks.MAX_CHANNELS:
        raise ValueError(f"{unit} has {table.shape[1]} columns; the most is {checks.MAX_CHANNELS}")
    if times.size + table.size > units.MAX_NUMBERS:
        raise ValueError(
            f"the curve has {times.size + table.size} numbers, and the most is "
            f"{units.MAX_NUMBERS}; use fewer rows"
        )
