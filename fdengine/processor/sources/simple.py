"""The sources that a few numbers describe: an oscillator, a level follower, and the tempo."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from fdengine import checks
from fdengine.native.state import State
from fdengine.processor.sources import kernels
from fdengine.processor.sources.base import Driven, Source
from fdengine.processor.stage import MAX_BPM, MIN_BPM, Format

MAX_LFO_HZ = 20.0
WAVEFORMS = {
    "sine": kernels.SINE,
    "triangle": kernels.TRIANGLE,
    "square": kernels.SQUARE,
    "saw": kernels.SAW,
}


class _FromFields(Source):
    def _arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    def _check(self, name: str, low: float = -math.inf, high: float = math.inf) -> None:
        vars(self)[name] = checks.number(name, vars(self)[name], low, high)


@dataclass(frozen=True)
class Beats(_FromFields):
    """A time, or one cycle, of so many beats: for a parameter in ms, s or Hz.

    A beat is a quarter note. A host's tempo, such as `--bpm`, overrides `bpm`.

    >>> fd.Echo(time_ms=fd.Beats(0.75, bpm=96))  # a dotted eighth
    """

    beats: float
    _: KW_ONLY
    bpm: float = 120.0

    def __post_init__(self) -> None:
        self._check("beats", 1 / 1024, 1024)
        self._check("bpm", MIN_BPM, MAX_BPM)

    def _scaling(self, driven: Driven) -> tuple[int, float]:
        """The kind of source that it is for a parameter, and its value at one beat a minute."""
        unit = checks.unit_of(driven.name, driven.unit)
        if unit == "hz":
            return kernels.FREQUENCY, 1 / (60 * self.beats)
        if unit in ("s", "ms"):
            return kernels.DURATION, (60 if unit == "s" else 60_000) * self.beats
        raise ValueError(
            f"{driven.name} is not in ms, s or Hz, so it cannot follow the tempo; give a number"
        )

    def _extremes(self, driven: Driven, host_bpm: float) -> Iterator[tuple[float, str]]:
        when = f"for {self.beats:.6g} beats at {host_bpm or self.bpm:.6g} bpm"
        yield self._value_at(0, driven, host_bpm), when

    def _value_at(self, time_s: float, driven: Driven, host_bpm: float) -> float:
        (kind, amount), bpm = self._scaling(driven), host_bpm or self.bpm
        return amount * bpm if kind == kernels.FREQUENCY else amount / bpm

    def _new_state(self, driven: Driven, audio: Format) -> State:
        kind, amount = self._scaling(driven)
        return kernels.make_source(kind, amount=amount, bpm=self.bpm, follows_tempo=True)


@dataclass(frozen=True)
class LFO(_FromFields):
    """A parameter that swings between `low` and `high`.

    `rate_hz` is up to 20, or `Beats` for one cycle. A "sine" or "triangle" starts in the middle,
    heading for `high`. A "square" starts at `high`, and a "saw" rises from `low`. `phase` is how
    much of a cycle has passed at the start of the sound, from 0 to 1.

    >>> fd.Echo(time_ms=fd.LFO(300, 310, rate_hz=0.3))
    """

    low: float
    high: float
    rate_hz: float | Beats = 1.0
    _: KW_ONLY
    shape: Literal["sine", "triangle", "square", "saw"] = "sine"
    phase: float = 0.0

    def __post_init__(self) -> None:
        self._check("low")
        self._check("high")
        self._check("phase", 0, 1)
        vars(self)["shape"] = checks.choice("shape", self.shape, WAVEFORMS)
        if not isinstance(self.rate_hz, Beats):
            self._check("rate_hz", 0, MAX_LFO_HZ)
        elif self._hz(0) > MAX_LFO_HZ:
            raise ValueError(
                f"rate_hz={self.rate_hz} is {self._hz(0):.6g} Hz; give at most {MAX_LFO_HZ:g} Hz"
            )

    def _hz(self, host_bpm: float) -> float:
        if isinstance(self.rate_hz, Beats):
            return (host_bpm or self.rate_hz.bpm) / (60 * self.rate_hz.beats)
        return self.rate_hz

    def _extremes(self, driven: Driven, host_bpm: float) -> Iterator[tuple[float, str]]:
        at_low, at_high = {"square": (0.5, 0), "saw": (0, 1 - 1e-12)}.get(self.shape, (0.75, 0.25))
        ends = sorted(
            [((at_low - self.phase) % 1, self.low), ((at_high - self.phase) % 1, self.high)]
        )
        for turns, value in ends:
            hz = self._hz(host_bpm)
            yield value, f"at {turns / hz:.6g} s" if hz else "at the end of its swing"

    def _value_at(self, time_s: float, driven: Driven, host_bpm: float) -> float:
        turns = (self.phase + self._hz(host_bpm) * time_s) % 1
        share = {
            "sine": 0.5 + 0.5 * math.sin(math.tau * turns),
            "triangle": abs(2 * ((turns - 0.25) % 1) - 1),
            "square": float(turns < 0.5),
            "saw": turns,
        }[self.shape]
        return min(max(self.low + (self.high - self.low) * share, driven.low), driven.high)

    def _new_state(self, driven: Driven, audio: Format) -> State:
        bpm = self.rate_hz.bpm if isinstance(self.rate_hz, Beats) else 1.0
        return kernels.make_source(
            kernels.OSCILLATOR,
            shape=WAVEFORMS[self.shape],
            low=self.low,
            high=self.high,
            sample_rate=audio.sample_rate,
            amount=self._hz(0) / bpm,
            bpm=bpm,
            follows_tempo=isinstance(self.rate_hz, Beats),
            anchor_turns=self.phase,
        )


@dataclass(frozen=True)
class Follower(_FromFields):
    """A parameter that follows the level of its effect's input.

    It is `low` in silence, and moves in proportion to the peak amplitude until it is `high` at
    `peak_db`, relative to full scale. `attack_ms` and `release_ms` are time constants.

    >>> fd.Flanger(feedback=fd.Follower(0, 0.8, peak_db=-12))
    """

    low: float
    high: float
    _: KW_ONLY
    attack_ms: float = 10.0
    release_ms: float = 150.0
    peak_db: float = 0.0

    def __post_init__(self) -> None:
        self._check("low")
        self._check("high")
        self._check("attack_ms", 0.1, 60_000)
        self._check("release_ms", 0.1, 60_000)
        self._check("peak_db", -120, 24)

    def _extremes(self, driven: Driven, host_bpm: float) -> Iterator[tuple[float, str]]:
        yield self.low, "in silence"
        yield self.high, f"when the input reaches {self.peak_db:g} dB"

    def _value_at(self, time_s: float, driven: Driven, host_bpm: float) -> float:
        return self.low

    def _new_state(self, driven: Driven, audio: Format) -> State:
        return kernels.make_source(
            kernels.FOLLOWER,
            low=self.low,
            high=self.high,
            input_gain=10 ** (-self.peak_db / 20),
            attack=-math.expm1(-1 / audio.frames(self.attack_ms)),
            release=-math.expm1(-1 / audio.frames(self.release_ms)),
        )
