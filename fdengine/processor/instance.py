"""One running state of one processor, in one place."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Samples
from fdengine.native import types
from fdengine.native.compiler import array_type, kernel
from fdengine.native.routine import Routine, run
from fdengine.native.state import Fields, Pinned, State
from fdengine.processor.declarations import GLIDE_S, Parameter
from fdengine.processor.description import Description
from fdengine.processor.glide import make_glides
from fdengine.processor.stage import Format


class Instance(Routine):
    """`run(instance, block)` processes (channels, frames) in place, for 1 to CHUNK frames.

    The processor's setters reach it for as long as it lives.
    """

    def __init__(self, processor: Description, audio: Format) -> None:
        self.audio = audio
        # The first build may have to compile, so it runs without the lock, and no setter waits.
        revision = processor._revision
        self._build(processor)
        with processor._lock:
            if processor._revision != revision:
                self._build(processor)
            processor._instances.add(self)

    def _build(self, processor: Description) -> None:
        audio = self.audio
        stage = processor.build(audio)
        self.latency = stage.latency
        parameters = self._lay_out_parameters(processor)
        own = {"glides": self._glides, "frame": audio.first_frame, "sample_rate": audio.sample_rate}
        if taken := stage.fields.keys() & (own.keys() | parameters.keys()):
            raise ValueError(f"the state already has a field {taken.pop()!r}; rename yours")
        state = State(**stage.fields, **parameters, **own)
        signature = types.none(array_type(audio.dtype, 2))
        super().__init__(_with_glides(stage.kernel), signature, state)

    def _lay_out_parameters(self, processor: Description) -> dict[str, np.ndarray]:
        """Give each value a glide, and return the rows that the kernel will read."""
        initial: list[float] = []
        glide_frames: list[float] = []
        self._rows: dict[str, Any] = {}
        for name, target in processor._glide_targets(processor._values, self.audio).items():
            declared, values = processor._declared.get(name), np.atleast_1d(target)
            rows = slice(len(initial), len(initial) + len(values))
            self._rows[name] = rows.start if isinstance(declared, Parameter) else rows
            initial += list(values)
            glide_s = getattr(declared, "glide_s", GLIDE_S)
            glide_frames += [glide_s * self.audio.sample_rate] * len(values)
        self._glides = make_glides(initial, glide_frames)
        return {name: self._glides.state.values[rows] for name, rows in self._rows.items()}

    def require_counts(self, targets: dict[str, Any]) -> None:
        for name, value in targets.items():
            count = self._glides.state.target[self._rows[name]].size
            if np.size(value) not in (1, count):
                raise ValueError(
                    f"{name} has {np.size(value)} values, but is running with {count}; "
                    f"give that many, or make a new processor with {name}={value}"
                )

    def aim(self, targets: dict[str, Any]) -> None:
        """Set the parameters' targets. The kernel takes them up at its next block."""
        for name, value in targets.items():
            self._glides.state.target[self._rows[name]] = value


def count_clamped(state: Pinned) -> int:
    """How many delays have been out of range in a state and all that it holds."""
    return sum(getattr(part, "clamped", 0) for part in set(state.parts()))


@functools.cache
def _with_glides(process: Callable[..., None]) -> Callable[..., None]:
    def step(state: Fields, block: Samples) -> None:
        run(state.glides, block.shape[1])
        process(state, block)
        state.frame += block.shape[1]

    step.__name__ = process.__name__
    return kernel(step)
