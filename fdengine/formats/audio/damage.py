"""The warnings about a file that is damaged or odd, but can be read. Each follows its name."""

UNFINISHED = "was never finished: its header says it is empty; the audio in it is used"
JOINED = "is several files joined, or holds several streams; only the first is used"
DAMAGED_END = "is cut off or damaged at its end"
PAST_THE_END = "goes on after the end that its header states; the rest is left out"


def cut_off(present: float, promised: float) -> str:
    percent = int(100 * present // promised)
    return f"is cut off: it has {percent}% of the audio that its header promises"


def unexplained(count: int) -> str:
    return f"ends in {count} bytes that its header does not explain; they are left out"
