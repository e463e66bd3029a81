"""Chorus: copies of the sound at slowly swaying delays."""

from fdengine.effects.shared.sweep import (
    DELAY_GLIDE_S,
    add_copies,
    depths_beyond,
    make_sweep,
    sweep_tail,
)
from fdengine.effects.shared.sweep_gains import MAX_FEEDBACK
from fdengine.processor import Count, Format, InterpolatorChoice, Parameter, Processor, Stage


class Chorus(Processor):
    """Thicken a sound with copies at slowly swaying delays.

    Each voice lies a little later than the last, and sways in a phase of its own. Together they
    are about as loud as the dry sound, whatever their number and the feedback. A depth greater
    than the delay pushes the delay up, so that the sweep stays whole.
    """

    rate_hz: Parameter = Parameter(0.8, 0, 20, unit="Hz", help="How fast the delays sway")
    depth_ms: Parameter = Parameter(
        2, 0, 20, unit="ms", help="How far they sway, each way", glide_s=DELAY_GLIDE_S
    )
    delay_ms: Parameter = Parameter(
        15, 0, 100, unit="ms", help="The delay that the first sways about", glide_s=DELAY_GLIDE_S
    )
    spread: Parameter = Parameter(
        1, 0, 1, help="How much the channels differ; 0 is not at all", glide_s=DELAY_GLIDE_S
    )
    feedback: Parameter = Parameter(
        0, -MAX_FEEDBACK, MAX_FEEDBACK, help="How much of the copies goes round again"
    )
    mix: Parameter = Parameter(0.5, 0, 1, help="From dry (0) to wet (1)")
    voices: Count = Count(3, 1, 8, help="How many copies")
    interpolator: InterpolatorChoice = InterpolatorChoice("oversampled40")

    def build(self, audio: Format) -> Stage:
        longest_ms = Chorus.delay_ms.high + depths_beyond(self.voices) * Chorus.depth_ms.high
        return Stage(add_copies, sweep=make_sweep(self, audio, longest_ms, voices=self.voices))

    def tail_frames(self, audio: Format) -> float:
        return sweep_tail(self, audio, voices=self.voices)
