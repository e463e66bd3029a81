"""A chain's parameters as a flat list of things to turn."""

import math
from dataclasses import dataclass

import numpy as np

from fdengine.processor import Chain, Parameter, ParameterList, Processor

STEPS_IN_RANGE = 100
# A wider range only bounds what can be typed. Steps and travel then follow the value instead.
WIDEST_PLAYABLE = 500
LEAST_WIDE_VALUE = 25
WIDE_TRAVEL = 4  # times the value


@dataclass(frozen=True, eq=False)
class Knob:
    place: int  # of its effect in the chain, from 0
    effect: Processor
    declared: Parameter | ParameterList

    @property
    def name(self) -> str:
        return self.declared.name

    @property
    def values(self) -> list[float]:
        return np.atleast_1d(getattr(self.effect, self.name)).tolist()

    @property
    def text(self) -> str:
        return ",".join(f"{value:.6g}" for value in self.values)

    @property
    def is_wide(self) -> bool:
        return self.declared.high - self.declared.low > WIDEST_PLAYABLE

    @property
    def travel(self) -> tuple[float, float]:
        """The range that a MIDI controller covers, unless it is given one."""
        low, high, value = self.declared.low, self.declared.high, self.values[0]
        if not self.is_wide:
            return low, high
        reach = WIDE_TRAVEL * max(abs(value), LEAST_WIDE_VALUE)
        return max(low, -reach if value < 0 else 0), min(high, reach)

    def nudge(self, steps: float) -> None:
        """Move by some steps. Several values move together, so a chord keeps its shape."""
        values, low, high = self.values, self.declared.low, self.declared.high
        span = max(*map(abs, values), 2 * LEAST_WIDE_VALUE) if self.is_wide else high - low
        step = 10.0 ** round(math.log10(span / STEPS_IN_RANGE)) if span else 0
        self.move_by(min(max(steps * step, low - min(values)), high - max(values)))

    def move_by(self, change: float) -> None:
        """Raises ValueError if the running effect cannot follow."""
        low, high = self.declared.low, self.declared.high
        # Rounding keeps 0.1 + 0.2 at 0.3, on the screen and in a preset.
        moved = [min(max(round(value + change, 9) + 0.0, low), high) for value in self.values]
        setattr(self.effect, self.name, moved if len(moved) > 1 else moved[0])


def knobs_of(chain: Chain) -> list[Knob]:
    return [
        Knob(place, effect, declared)
        for place, effect in enumerate(chain)
        for declared in effect.declarations()
        if isinstance(declared, Parameter | ParameterList)
    ]
