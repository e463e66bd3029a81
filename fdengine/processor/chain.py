"""Processors in a row."""

import math
from collections.abc import Iterator
from dataclasses import replace

from fdengine.checks import Samples
from fdengine.native.compiler import kernel
from fdengine.native.routine import run
from fdengine.native.state import Fields
from fdengine.processor.base import Processor
from fdengine.processor.instance import Instance
from fdengine.processor.stage import Format, Stage


class Chain(Processor):
    """Processors in a row, each fed by the one before. Latencies and tails add up.

    Index it or loop over it to reach them. An empty chain passes its input through.
    """

    def __init__(self, *processors: Processor) -> None:
        for processor in processors:
            if not isinstance(processor, Processor):
                raise TypeError(
                    f"a Chain takes processors, as in Chain(Chorus(), Echo()), not {processor!r}"
                )
        super().__init__()
        self._processors = processors

    def __iter__(self) -> Iterator[Processor]:
        return iter(self._processors)

    def __len__(self) -> int:
        return len(self._processors)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int) -> Processor:
        return self._processors[index]

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self))})"

    def build(self, audio: Format) -> Stage:
        stages, latency = [], 0
        for processor in self:
            stages.append(
                Instance(processor, replace(audio, first_frame=audio.first_frame - latency))
            )
            latency += stages[-1].latency
        return Stage(_chain, latency=latency, stages=stages) if stages else Stage(_pass_through)

    def tail_frames(self, audio: Format) -> float:
        return sum(processor.tail_frames(audio) for processor in self)

    def _tail_after(self, frames: int, audio: Format) -> float:
        tail = 0.0
        for processor in self:
            tail += processor._tail_after(frames + math.ceil(tail), audio)
        return tail


@kernel
def _chain(state: Fields, block: Samples) -> None:
    for stage in state.stages:
        run(stage, block)


@kernel
def _pass_through(state: Fields, block: Samples) -> None:
    pass


def effects_of(processor: Processor) -> list[Processor]:
    """The links of a chain and of the chains in it, in order; or the processor itself."""
    if not isinstance(processor, Chain):
        return [processor]
    return [effect for link in processor for effect in effects_of(link)]
