"""How far the pitch shifters go. A shift's frequency ratio is also its reading speed."""

MAX_SEMITONES = 24
MAX_RATIO = 2 ** (MAX_SEMITONES / 12)
MIN_RATIO = 1 / MAX_RATIO
