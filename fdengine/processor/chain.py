"""Processors in a row."""

import math
from dataclasses import replace

from fdengine.checks import Samples
from fdengine.native.compiler import kernel
from fdengine.native.routine import run
from fdengine.native.state import Fields
from fdengine.processor.base import Processor
from fdengine.processor.container import Container
from fdengine.processor.instance import Instance
from fdengine.processor.stage import Format, Stage


class Chain(Container):
    """Processors in a row, each fed by the one before. Latencies and tails add up.

    Index it or loop over it to reach them. An empty chain passes its input through.
    """

    def __init__(self, *processors: Processor, bypass: bool = False) -> None:
        super().__init__(*processors, bypass=bypass)

    def build(self, audio: Format) -> Stage:
        stages, latency = [], 0
        for processor in self:
            stages.append(
                Instance(processor, replace(audio, first_frame=audio.first_frame - latency))
            )
            latency += stages[-1].latency
        return Stage(_chain, latency=latency, stages=stages) if stages else Stage(_pass_through)

    def tail_frames(self, audio: Format) -> float:
        return sum(processor._longest_tail(audio) for processor in self)

    def _tail_after(self, frames: int, audio: Format) -> float:
        tail = 0.0
        for processor in self:
            tail += processor._longest_tail(audio, frames + math.ceil(tail))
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
