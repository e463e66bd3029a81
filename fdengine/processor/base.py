"""The base of every effect."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fdengine import checks
from fdengine.checks import Samples
from fdengine.processor.description import Description
from fdengine.processor.running import Running
from fdengine.processor.stage import Format


class Processor(Description):
    """The description of an effect: call it on a signal, stream through it, or give it to a host.

    Every call, host and place in a chain gets a running state of its own, and setting a parameter
    reaches all of them, from any thread. Copies and pickles hold only the description.

    A subclass declares its parameters and settings as class attributes, and defines `build`.
    """

    _prepared: Running | None = None

    def __call__(self, x: ArrayLike, sample_rate: float) -> Samples:
        """Process a whole signal from a clean state. The result has its shape, and no latency."""
        signal = checks.audio("x", x)
        running = Running(self, Format(sample_rate, checks.columns(signal).shape[1], signal.dtype))
        out = np.zeros((len(signal) + running.latency, *signal.shape[1:]), signal.dtype)
        running.process(signal, out[: len(signal)])
        running.process(out[len(signal) :], out[len(signal) :])
        return out[running.latency :]

    def prepare(self, sample_rate: float, channels: int = 1, dtype: DTypeLike = "float32") -> Self:
        """Compile and allocate a clean state for `process`."""
        self._prepared = Running(self, Format(sample_rate, channels, dtype))
        return self

    def process(self, block: Samples, *, out: Samples | None = None) -> Samples:
        """Process the next block of a stream, `latency` frames late. `out` may be `block`."""
        return self._stream().process(block, out)

    def reset(self) -> None:
        """Start the prepared stream again from silence."""
        self._prepared = Running(self, self._stream().audio)

    @property
    def latency(self) -> int:
        """The prepared stream's look-ahead, in frames."""
        return self._stream().latency

    @property
    def tail(self) -> int:
        """The frames that the present parameters take to fall by 90 dB, once prepared."""
        return self._stream().tail

    def _stream(self) -> Running:
        if self._prepared is None:
            raise ValueError(
                f"this {type(self).__name__} is not prepared; "
                "call prepare(sample_rate, channels=..., dtype=...) first"
            )
        return self._prepared


def checked_processor(processor: Any) -> Processor:
    if not isinstance(processor, Processor):
        raise TypeError(
            "processor must be an effect such as fd.Chorus(), or an fd.Chain of several, "
            f"not {processor!r}"
        )
    return processor
