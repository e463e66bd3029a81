"""Pitch for single notes: the splicing shifter, the tracker, and the effects that join them.

effect          `PitchShift`, which mixes its voices
harmony         `Harmony`, with its kernel in harmony_kernel
correct         `PitchCorrect`
contour         `track_pitch`

voices          splicing voices on one input: the engine of the three effects
splicing        one voice: a read head that runs fast or slow, and jumps with a crossfade
search          finds the length of jump at which the sound best matches itself
onsets          detects attacks, so that no jump repeats or skips one
formants        a filter that moves formants, which Transpose and stretching use too
tracker         the pitch at each hop
correlation     the autocorrelation behind the search and the tracker
sung_note       which note is meant, through vibrato and slides
keys            keys and scales
tick_ramps      controls that are worked out once a tick
"""

from fdengine.effects.pitch.contour import track_pitch
from fdengine.effects.pitch.correct import PitchCorrect
from fdengine.effects.pitch.effect import PitchShift
from fdengine.effects.pitch.harmony import Harmony

__all__ = ["Harmony", "PitchCorrect", "PitchShift", "track_pitch"]
