"""The body: peaking filters in a row, through which all the strings are heard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdengine import checks
from fdengine.checks import Floats
from fdengine.core.blocks.rows import flushed
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.vectors import fma
from fdengine.processor import Declaration

Resonance = tuple[float, float, float]  # its frequency in hertz, its Q, and its gain in decibels

MAX_RESONANCES = 32
RANGES = {"hz": (20, 20_000), "q": (0.3, 100), "db": (-30, 30)}
HIGHEST = 0.45  # as a share of the sample rate; a resonance above it is left out
FLUSH_FRAMES = 64  # how often denormals are flushed, counted on the stream's clock


class Resonances(Declaration[str | Sequence[Sequence[float]], str]):
    """A list of (hz, q, db), given once. It is kept as text, such as "100:8:12,200:10:9"."""

    allowed = "hz:q:db of each, with commas between; or none"

    def check(self, value: Any) -> str:
        try:
            given = resonances_in(value) if isinstance(value, str) else value
            rows = [dict(zip(RANGES, row, strict=True)) for row in given]
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name}={value!r} is not a list of resonances; give the frequency, Q and "
                "gain of each, as in 100:8:12,200:10:9 or [(100, 8, 12), (200, 10, 9)]"
            ) from None
        if len(rows) > MAX_RESONANCES:
            raise ValueError(f"{self.name} lists {len(rows)}; the most is {MAX_RESONANCES}")
        checked = (
            [checks.number(f"{self.name}: {key}", row[key], *RANGES[key]) for key in RANGES]
            for row in rows
        )
        return ",".join(":".join(f"{number:.12g}" for number in row) for row in checked) or "none"


def resonances_in(text: str) -> list[Resonance]:
    items = [] if text.lower() == "none" else (item.split(":") for item in text.split(","))
    return [(float(hz), float(q), float(db)) for hz, q, db in items]


def peaking_sections(resonances: Sequence[Resonance], sample_rate: float) -> Floats:
    """Second-order sections, as SciPy has them. A resonance's Q is that of its narrower side."""
    sections = []
    for hz, q, db in resonances:
        if hz < HIGHEST * sample_rate:
            omega, gain = math.tau * hz / sample_rate, 10 ** (db / 20)
            width, middle = math.sin(omega) / (2 * q), -2 * math.cos(omega)
            zeros, poles = width * max(gain, 1), width / min(gain, 1)
            row = np.array([1 + zeros, middle, 1 - zeros, 1 + poles, middle, 1 - poles])
            sections.append(row / row[3])
    return np.array(sections).reshape(-1, 6)


def ring_seconds(resonances: Sequence[Resonance]) -> float:
    """The longest time in which one of them falls by a neper."""
    return max((max(q, 1 / q) / (math.pi * hz) for hz, q, _ in resonances), default=0.0)


def make_body(resonances: Sequence[Resonance], sample_rate: float) -> State:
    sections = peaking_sections(resonances, sample_rate)
    return State(sections=sections, past=np.zeros((len(sections), 2)))


@kernel
def resonate(body: Fields, first_frame: int, samples: Floats) -> None:
    """Filter samples in place, in transposed direct form II."""
    sections, past = body.sections, body.past
    for n in range(len(samples) if len(sections) else 0):
        sample = samples[n]
        for k in range(len(sections)):
            out = fma(sections[k, 0], sample, past[k, 0])
            past[k, 0] = fma(sections[k, 1], sample - out, past[k, 1])  # b1 and a1 are equal
            past[k, 1] = fma(sections[k, 2], sample, -sections[k, 5] * out)
            sample = out
        samples[n] = sample
        if (first_frame + n) % FLUSH_FRAMES == 0:
            for k in range(len(sections)):
                past[k, 0], past[k, 1] = flushed(past[k, 0]), flushed(past[k, 1])
