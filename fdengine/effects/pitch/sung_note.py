"""Which note a singer means, through vibrato and slides.

Within a note, its *centre* is the mean pitch over a cycle of vibrato, and the note changes only
when the centre is clearly nearer to another. A pitch that leaves the centre by more than the
vibrato explains is a slide. When that settles, a new note begins, with a mean of its own.
"""

import math

import numpy as np

from fdengine.effects.pitch.keys import OCTAVE
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.processor.playing.notes import A4_HZ, A4_KEY

VIBRATO_S = 0.18  # about one cycle
# The depth of the vibrato is judged on this part of the past, before a slide would have begun.
DEPTH_FROM_S, DEPTH_TO_S, LEAST_DEPTH_S = 0.06, 0.24, 0.1
# In semitones from the centre: a slide begins at the first plus the vibrato's range, or the second.
LEAST_LEAP, MOST_LEAP = 0.6, 1.4
SETTLE_S, SETTLE_RANGE = 0.02, 0.2  # a slide ends when the pitch keeps within this range
SCOOP = 1.2  # semitones: a smaller slide at the start of a note may be its vibrato
CENTRED = 0.25  # semitones
GAP_S = 0.03  # a shorter unvoiced stretch does not end a note


def make_sung_note(scale: np.ndarray, first_note: int, hop_s: float, hysteresis: float) -> State:
    """It chooses among the pitch classes that are true in `scale`.

    The note changes when the centre is `hysteresis` semitones past the middle between two notes.
    """

    def hops(seconds: float) -> int:
        return max(1, round(seconds / hop_s))

    return State(
        scale=scale,
        hysteresis=hysteresis,
        vibrato_hops=hops(VIBRATO_S),
        depth_from=hops(DEPTH_FROM_S),
        depth_to=hops(DEPTH_TO_S),
        least_depth=hops(LEAST_DEPTH_S),
        settle_hops=hops(SETTLE_S),
        gap_hops=hops(GAP_S),
        unvoiced=hops(GAP_S) + 1,  # hops in a row
        age=0,  # hops since the note began; 0 on its first
        is_sliding=False,
        onset_pitch=math.inf,  # during the slide with which a voiced sound begins
        centre=float(first_note),
        note=first_note,
    )


@kernel
def tuning_of(a4_hz: float) -> float:
    """How many semitones sharp of the tracker's numbers every note is meant to be."""
    return 12 * math.log2(a4_hz / A4_HZ)


@kernel
def key_number(hz: float) -> float:
    return A4_KEY + tuning_of(hz)


@kernel
def _mean_and_range(tracker: Fields, youngest: int, oldest: int) -> tuple[float, float]:
    """Of the pitches from this many hops ago to that many, both included."""
    summed, low, high = 0.0, math.inf, -math.inf
    for age in range(youngest, oldest + 1):
        pitch = tracker.pitches[(tracker.newest - age) & tracker.mask]
        summed, low, high = summed + pitch, min(low, pitch), max(high, pitch)
    return summed / (oldest + 1 - youngest), high - low


@kernel
def _leap(sung: Fields, tracker: Fields) -> float:
    if sung.age < sung.depth_from + sung.least_depth:
        return MOST_LEAP
    vibrato = _mean_and_range(tracker, sung.depth_from, min(sung.age, sung.depth_to))[1]
    return min(LEAST_LEAP + vibrato, MOST_LEAP)


@kernel
def follow_pitch(sung: Fields, tracker: Fields, mean_hops: int) -> bool:
    """Take in the tracker's newest estimate, and return whether it is voiced. The centre is a mean
    over `mean_hops` at most."""
    if not tracker.estimator.is_voiced:
        sung.unvoiced += 1
        return False
    pitch = tracker.estimator.pitch
    sung.age += 1
    if sung.unvoiced > sung.gap_hops:
        sung.age, sung.is_sliding, sung.onset_pitch = 0, True, pitch
    elif not sung.is_sliding and abs(pitch - sung.centre) > _leap(sung, tracker):
        sung.is_sliding, sung.onset_pitch = True, math.inf
    elif sung.is_sliding and _mean_and_range(tracker, 0, sung.settle_hops)[1] < SETTLE_RANGE:
        sung.is_sliding = False
        if abs(pitch - sung.onset_pitch) > SCOOP:
            sung.age = 0
    sung.unvoiced = 0
    oldest = 0 if sung.is_sliding else min(sung.age, mean_hops, sung.vibrato_hops)
    sung.centre = _mean_and_range(tracker, 0, oldest)[0]
    return True


@kernel
def is_at_rest(sung: Fields, tracker: Fields) -> bool:
    """Whether a note has just begun, or the pitch is at its centre. Vibrato passes there twice a
    cycle, while even a slow slide keeps ahead of it."""
    is_centred = abs(tracker.estimator.pitch - sung.centre) < CENTRED
    return sung.age == 0 or (is_centred and not sung.is_sliding)


@kernel
def choose_note(sung: Fields, tuning: float) -> None:
    """Set `note` to the note of the scale nearest to the centre; with hysteresis, once settled."""
    centre = sung.centre - tuning
    below = math.floor(centre)
    above = below + 1
    while not sung.scale[below % OCTAVE]:
        below -= 1
    while not sung.scale[above % OCTAVE]:
        above += 1
    nearest = below if centre - below <= above - centre else above
    nearer_by = abs(centre - sung.note) - abs(centre - nearest)
    if sung.age == 0 or sung.is_sliding or nearer_by > 2 * sung.hysteresis:
        sung.note = nearest
