"""Delay: move a sound in time, by any fraction of a sample."""

import math
import warnings
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.core.antialiased import antialias_reach, make_antialiased
from fdengine.core.interpolators import new_reader
from fdengine.core.interpolators.limits import ringing
from fdengine.core.ring import make_rings, write
from fdengine.effects.delay.along_curve import (
    CurveChoice,
    ShapeChoice,
    curve_stage,
    curve_tail,
    curve_tail_after,
)
from fdengine.effects.shared.capacity import (
    MaxTime,
    choose_capacity,
    per_channel,
    require_capacity,
    require_channels,
)
from fdengine.effects.shared.read_head import CROSSFADE_JUMPS, make_head, plan_head, read_head
from fdengine.formats.tables.units import RANGES, SOUND_SPEED_M_S, SOUND_SPEEDS_M_S, in_frames
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import Format, InterpolatorChoice, ParameterList, Processor, Size, Stage
from fdengine.processor.description import Runner
from fdengine.timing.curves.piecewise import PiecewiseDelay

FASTEST_READ = 8.0  # a source that shortens the delay faster is antialiased as if at this speed


class Delay(Processor):
    """Move a sound later or earlier, by any fraction of a sample or along a curve.

    Give one of samples, ms and curve. Whole delays are exact copies. While it runs, a new value
    of samples or ms replaces both, and crossfades in.
    """

    samples: ParameterList = ParameterList(
        0,
        *RANGES["delay_samples"],
        unit="samples",
        glide_s=0,
        help="One delay, or one a channel; below 0 is earlier",
    )
    ms: ParameterList = ParameterList(
        0, *RANGES["delay_ms"], unit="ms", glide_s=0, help="The same, in milliseconds"
    )
    curve: CurveChoice = CurveChoice(None, help="Times and delays to follow, or distances")
    shape: ShapeChoice = ShapeChoice(
        help="How the curve's rows are joined; by default monotone, and spline for distances"
    )
    sound_speed_m_s: Size = Size(
        SOUND_SPEED_M_S, *SOUND_SPEEDS_M_S, unit="m/s", help="For a curve of distances"
    )
    max_time_ms: MaxTime = MaxTime(
        help="The longest delay while it runs; by default 1 s more than at the start"
    )
    interpolator: InterpolatorChoice = InterpolatorChoice("sinc64")

    def check_together(self, values: dict[str, Any]) -> None:
        curve = values["curve"]
        given = [name for name in ("samples", "ms") if np.any(values[name])]
        if len(given := given + ["curve"] * (curve is not None)) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both set the delay; give only one")
        if values["shape"] is not None and curve is None:
            raise ValueError("shape says how a curve's rows are joined; give curve= as well")
        has_distances = curve is not None and curve.unit == "distance_m"
        if values["sound_speed_m_s"] != SOUND_SPEED_M_S and not has_distances:
            raise ValueError(
                "sound_speed_m_s needs a curve of distance_m; give one, or leave it out"
            )

    def build(self, audio: Format) -> Stage:
        if columns := self._columns(audio):
            choose_capacity(
                max(column.longest.max() for column in columns), self.max_time_ms, audio
            )
            return curve_stage(columns, self.interpolator, audio)
        delays = np.array([_delays(case, audio) for case in self._cases(audio)])
        capacity = choose_capacity(delays.max(), self.max_time_ms, audio)
        latency = max(0, math.ceil(self.interpolator.full_quality_delay - delays.min()))
        reader = new_reader(self.interpolator, audio.dtype)
        reach = antialias_reach(FASTEST_READ)
        return Stage(
            _delay,
            latency=latency,
            capacity=capacity,
            heads=[
                make_head(CROSSFADE_JUMPS, delay, latency, capacity, audio.sample_rate, audio.dtype)
                for delay in _delays(self._values, audio)
            ],
            rings=make_rings(audio.channels, capacity + latency, audio.dtype, reach=reach),
            reader=reader,
            antialiased=make_antialiased(reader, FASTEST_READ, audio.dtype),
        )

    def tail_frames(self, audio: Format) -> float:
        if columns := self._columns(audio):
            return math.ceil(curve_tail(columns, self.interpolator))
        ends = (
            math.ceil(delay) + ringing(self.interpolator, at_whole_delay=delay.is_integer())
            for delay in _delays(self._values, audio)
        )
        return max(0, *ends)

    def _tail_after(self, frames: int, audio: Format) -> float:
        if columns := self._columns(audio):
            return curve_tail_after(frames, columns, self.interpolator)
        return self.tail_frames(audio)

    def _columns(self, audio: Format) -> list[PiecewiseDelay]:
        """The curve's columns, interpolated; none if there is no curve."""
        if self.curve is None:
            return []
        require_channels("the curve", self.curve.values.shape[1], audio)
        return self.curve._columns(audio.sample_rate, self.shape, self.sound_speed_m_s)

    def _values_with(self, name: str, value: Any) -> dict[str, Any]:
        return self._values | {"samples": 0.0, "ms": 0.0, name: value}

    def _glide_targets(self, values: dict[str, Any], audio: Format) -> dict[str, Any]:
        """One row a channel, and a switch of units, so that both may change as it runs."""
        unit = "samples" if np.any(values["samples"]) else "ms"
        unused = [None] * audio.channels
        targets = {"in_ms": float(unit == "ms"), "samples": unused, "ms": unused}
        return targets | {unit: per_channel(unit, values[unit], audio)}

    def check_running(self, values: dict[str, Any], instance: Runner) -> None:
        if self.curve is not None:
            return
        delays = _delays(values, instance.audio)
        require_capacity(delays.max(), instance.fields.capacity, instance.audio)
        targets = delays + instance.latency
        if targets.min() < 0:
            raise ValueError(
                f"a delay of {delays.min():.12g} samples is earlier than the {instance.latency} "
                "that this running Delay looks ahead; start a new one at the earliest delay that "
                "you need, and change it from there"
            )
        if np.any((targets < self.interpolator.full_quality_delay) & (targets % 1 != 0)):
            warnings.warn(
                "this Delay started with too little look-ahead for so short a delay, and uses a "
                "shorter filter; for full quality, start it at the shortest delay that you need",
                stacklevel=6,
            )


def _delays(values: dict[str, Any], audio: Format) -> Floats:
    """The delay of each channel, in frames."""
    for name in "samples", "ms":
        require_channels(name, np.size(values[name]), audio)
    in_ms = in_frames(values["ms"], "delay_ms", audio.sample_rate)
    return np.zeros(audio.channels) + values["samples"] + in_ms


@kernel
def _delay(state: Fields, block: Samples) -> None:
    frames, in_ms = block.shape[1], state.controls.in_ms[0].goal == 1
    controls = state.controls.ms if in_ms else state.controls.samples
    for channel, ring in enumerate(state.rings):
        head, samples = state.heads[channel], block[channel]
        if state.controls.in_ms[0].is_jump[0]:
            head.has_jump_waiting = True
        plan_head(head, controls[channel], in_ms, frames)
        write(ring, samples)
        rings = span(state.rings, channel, 1)
        read_head(head, state.reader, state.antialiased, rings, ring.written - frames, 0, samples)
