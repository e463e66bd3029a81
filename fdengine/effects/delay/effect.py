"""Delay: move a sound in time, by any fraction of a sample."""

import math
import warnings
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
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
from fdengine.effects.shared.capacity import MaxTime, choose_capacity, require_capacity
from fdengine.effects.shared.retiming import make_heads, move_heads, read_heads
from fdengine.formats.tables.units import RANGES, SOUND_SPEED_M_S, SOUND_SPEEDS_M_S, in_frames
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.processor import Format, InterpolatorChoice, ParameterList, Processor, Size, Stage
from fdengine.processor.description import Runner
from fdengine.timing.curves.piecewise import PiecewiseDelay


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
        if motions := self._motions(audio):
            choose_capacity(
                max(motion.longest.max() for motion in motions), self.max_time_ms, audio
            )
            return curve_stage(motions, self.interpolator, audio)
        delays = _delays(self._values, audio)
        room = choose_capacity(delays.max(), self.max_time_ms, audio)
        latency = max(0, math.ceil(self.interpolator.full_quality_delay - delays.min()))
        return Stage(
            _delay,
            latency=latency,
            lookahead=latency,
            room=room,
            heads=[make_heads(delay, audio.sample_rate, audio.dtype) for delay in delays + latency],
            rings=make_rings(audio.channels, room + latency, audio.dtype),
            reader=new_reader(self.interpolator, audio.dtype),
        )

    def tail_frames(self, audio: Format) -> float:
        if motions := self._motions(audio):
            return math.ceil(curve_tail(motions, self.interpolator))
        ends = (
            math.ceil(delay) + ringing(self.interpolator, at_whole_delay=delay.is_integer())
            for delay in _delays(self._values, audio)
        )
        return max(0, *ends)

    def _tail_after(self, frames: int, audio: Format) -> float:
        if motions := self._motions(audio):
            return curve_tail_after(frames, motions, self.interpolator)
        return self.tail_frames(audio)

    def _motions(self, audio: Format) -> list[PiecewiseDelay]:
        if self.curve is None:
            return []
        _require_fit("the curve", self.curve.values.shape[1], audio)
        return self.curve._motions(audio.sample_rate, self.shape, self.sound_speed_m_s)

    def _values_with(self, name: str, value: Any) -> dict[str, Any]:
        return self._values | {"samples": 0.0, "ms": 0.0, name: value}

    def _glide_targets(self, values: dict[str, Any], audio: Format) -> dict[str, Any]:
        """The kernel sees frames, for each channel, so units and counts may change as it runs."""
        return {"samples": _delays(values, audio)}

    def check_running(self, values: dict[str, Any], instance: Runner) -> None:
        if self.curve is not None:
            return
        delays = _delays(values, instance.audio)
        require_capacity(delays.max(), instance.state.room, instance.audio)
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
                stacklevel=5,
            )


def _delays(values: dict[str, Any], audio: Format) -> Floats:
    """The delay of each channel, in frames."""
    for name in "samples", "ms":
        _require_fit(name, np.size(values[name]), audio)
    in_ms = in_frames(values["ms"], "delay_ms", audio.sample_rate)
    return np.zeros(audio.channels) + values["samples"] + in_ms


def _require_fit(name: str, count: int, audio: Format) -> None:
    if count in (1, audio.channels):
        return
    remedy = "give one delay, or one for each channel"
    if audio.channels == 1:
        remedy = f"copy mono to {count} channels first, with --channels {count} or channels={count}"
    raise ValueError(
        f"{name} has {count} delays, but the sound has {audio.channels} "
        f"channel{'s' * (audio.channels > 1)}; {remedy}"
    )


@kernel
def _delay(state: Fields, block: Samples) -> None:
    frames = block.shape[1]
    for channel, ring in enumerate(state.rings):
        heads = state.heads[channel]
        move_heads(heads, state.samples[channel, 0] + state.lookahead, frames)
        write(ring, block[channel])
        read_heads(heads, state.reader, ring, ring.written - frames, 0, block[channel])
