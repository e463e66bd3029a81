"""Delay: move a sound in time, by any fraction of a sample."""

import math

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.interpolators import new_reader
from fdengine.kernels.reader import read
from fdengine.kernels.ring import make_rings, write
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.processor import Format, InterpolatorChoice, ParameterList, Processor, Stage


class Delay(Processor):
    """Move a sound later or earlier, by any fraction of a sample."""

    samples: ParameterList = ParameterList(
        0, -1e8, 1e8, unit="samples", help="One value, or one a channel"
    )
    ms: ParameterList = ParameterList(0, -6e5, 6e5, unit="ms", help="The same, in milliseconds")
    interpolator: InterpolatorChoice = InterpolatorChoice("sinc64")

    def _delays(self, audio: Format) -> Floats:
        return np.atleast_1d(self.samples) + np.atleast_1d(self.ms) * audio.sample_rate / 1000

    def build(self, audio: Format) -> Stage:
        delays = self._delays(audio)
        if len(delays) not in (1, audio.channels):
            raise ValueError(f"the delay has {len(delays)} values, for {audio.channels} channel(s)")
        latency = max(0, math.ceil(self.interpolator.full_quality_delay - delays.min()))
        return Stage(
            _delay,
            latency=latency,
            lookahead=latency,
            rings=make_rings(
                audio.channels, max(0, delays.max()) + latency + audio.sample_rate, audio.dtype
            ),
            reader=new_reader(self.interpolator, audio.dtype),
            delays=audio.scratch(dtype=np.float64),
        )

    def tail_frames(self, audio: Format) -> float:
        return max(0, self._delays(audio).max())


@kernel
def _delay(state: Fields, block: Samples) -> None:
    delays = state.delays
    for channel, ring in enumerate(state.rings):
        samples = state.samples[min(channel, len(state.samples) - 1)]
        ms = state.ms[min(channel, len(state.ms) - 1)]
        for n in range(block.shape[1]):
            delays[n] = samples[n] + ms[n] * state.sample_rate / 1000 + state.lookahead
        write(ring, block[channel])
        read(state.reader, ring, delays, block[channel])
