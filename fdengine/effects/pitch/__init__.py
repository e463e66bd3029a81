"""The splicing pitch shifter, for single notes.

effect       `PitchShift`, which mixes its voices
splicing     one voice: a read head that runs fast or slow, and jumps with a crossfade
correlation  finds the length of jump at which the sound best matches itself
onsets       detects attacks, so that no jump repeats or skips one
"""

from fdengine.effects.pitch.effect import PitchShift

__all__ = ["PitchShift"]
