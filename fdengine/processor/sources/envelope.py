"""A parameter's value against time."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.formats.tables import units
from fdengine.formats.tables.reader import read_values
from fdengine.native.state import State
from fdengine.processor.sources import kernels
from fdengine.processor.sources.base import Driven, Source
from fdengine.processor.stage import Format

Shape = Literal["linear", "smooth", "step"]
SHAPES = get_args(Shape)
MAX_ROWS = units.MAX_NUMBERS // 2
# A segment this short, and this much steeper than both of its neighbours, is meant as a jump.
JUMP_S, JUMP_STEEPNESS = 0.002, 10


class Envelope(Source):
    """A parameter that follows a table of times and values, at every frame.

    `time_s` counts from the start of the sound, and does not go backwards. The first value holds
    before it, and the last after. `shape` joins the rows: "linear" with straight lines, "smooth"
    easing out of each row and into the next, and "step" holding each value until the next row.
    A step, or two rows at one time, is a jump, which glides as a value that is set does.

    >>> fd.Chorus(mix=fd.Envelope([0, 4], [0, 0.6]))
    """

    _unit = ""  # of the values, if a file's header named one

    def __init__(self, time_s: ArrayLike, values: ArrayLike, *, shape: Shape = "linear") -> None:
        self._shape = checks.choice("shape", shape, SHAPES)
        self._time_s = np.array(checks.real_array("time_s", time_s), np.float64)
        self._values = np.array(checks.real_array("values", values), np.float64)
        if self._time_s.ndim != 1 or not 1 <= len(self._time_s) <= MAX_ROWS:
            raise ValueError(
                f"time_s has shape {self._time_s.shape}; give a list of 1 to {MAX_ROWS} times"
            )
        if self._values.shape != self._time_s.shape:
            raise ValueError(
                f"values has shape {self._values.shape}; give one for each of the "
                f"{len(self._time_s)} times"
            )
        if fault := units.first_fault(self._time_s, self._values[:, np.newaxis], units.VALUE):
            raise ValueError(f"at index {fault[0]} of the envelope, {fault[1]}")
        self._jump_counts = np.r_[0, np.cumsum(self._ends_in_jump())].astype(np.int64)

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, shape: Shape = "linear") -> Self:
        """Read a CSV file of two columns, under a header such as `time_s,mix`.

        Raises FileError, with the line and the cause, for a file that could mean two things.
        """
        checks.choice("shape", shape, SHAPES)
        time_s, unit, values = read_values(path)
        envelope = cls(time_s, values, shape=shape)
        envelope._unit = unit
        return envelope

    @property
    def time_s(self) -> Floats:
        """The time of each row."""
        return checks.read_only(self._time_s)

    @property
    def values(self) -> Floats:
        """The value of each row."""
        return checks.read_only(self._values)

    @property
    def shape(self) -> str:
        return self._shape

    def at(self, time_s: ArrayLike) -> Floats:
        """The values at some times, without the glide that follows a jump."""
        times = checks.real_array("time_s", time_s)
        passed = np.searchsorted(self._time_s, times, side="right")
        row, following = np.maximum(passed - 1, 0), np.minimum(passed, len(self._time_s) - 1)
        width = self._time_s[following] - self._time_s[row]
        is_joined = (width > 0) & (self._jump_counts[row] == self._jump_counts[following])
        share = np.where(is_joined, (times - self._time_s[row]) / np.where(is_joined, width, 1), 0)
        if self._shape == "smooth":
            share = kernels.smoothstep.py_func(share)  # type: ignore[attr-defined]
        return self._values[row] + share * (self._values[following] - self._values[row])

    def _ends_in_jump(self) -> np.ndarray:
        widths, rises = np.diff(self._time_s), np.abs(np.diff(self._values))
        if self._shape == "step":
            return rises > 0
        slopes = np.r_[0, rises / np.where(widths > 0, np.maximum(widths, 1e-12), np.inf), 0]
        is_steep = slopes[1:-1] > JUMP_STEEPNESS * np.maximum(slopes[:-2], slopes[2:])
        return (rises > 0) & ((widths == 0) | ((widths < JUMP_S) & is_steep))

    def _require_fit(self, driven: Driven, host_bpm: float = 0.0) -> None:
        if self._unit and driven.unit and self._unit != driven.unit.lower():
            raise ValueError(
                f"the envelope's file gives its values in {self._unit}, and {driven.name} is in "
                f"{driven.unit}; convert the column, and its title"
            )
        super()._require_fit(driven, host_bpm)

    def _extremes(self, driven: Driven, host_bpm: float) -> Iterator[tuple[float, str]]:
        first_outside = np.argmax((self._values < driven.low) | (self._values > driven.high))
        for row in first_outside, self._values.argmin(), self._values.argmax():
            yield float(self._values[row]), f"at {self._time_s[row]:.9g} s"

    def _value_at(self, time_s: float, driven: Driven, host_bpm: float) -> float:
        return float(self.at(time_s))

    def _new_state(self, driven: Driven, audio: Format) -> State:
        return kernels.make_source(
            kernels.ENVELOPE,
            sample_rate=audio.sample_rate,
            shape=kernels.SMOOTH if self._shape == "smooth" else kernels.LINEAR,
            # Arrays that came through a pickle may be read-only, which is another type.
            time_s=np.require(self._time_s, requirements="W"),
            values=np.require(self._values, requirements="W"),
            jump_counts=np.require(self._jump_counts, requirements="W"),
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "shape": self.shape,
            "time_s": self._time_s.tolist(),
            "values": self._values.tolist(),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Envelope)
            and self.shape == other.shape
            and np.array_equal(self._time_s, other._time_s)
            and np.array_equal(self._values, other._values)
        )

    def __hash__(self) -> int:
        return hash((self.shape, len(self._time_s)))

    def __repr__(self) -> str:
        if len(self._time_s) > 8:
            first, last = self._time_s[[0, -1]]
            return f"<Envelope of {len(self._time_s)} rows, from {first:g} to {last:g} s>"
        shape = "" if self.shape == "linear" else f", shape={self.shape!r}"
        return f"Envelope({self._time_s.tolist()}, {self._values.tolist()}{shape})"
