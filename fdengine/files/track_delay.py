"""Track the delay between two files, and write it as a curve file."""

import math

import numpy as np

from fdengine import checks
from fdengine.errors import Error
from fdengine.files.align import open_recording, require_two_inputs
from fdengine.files.output import Progress
from fdengine.formats.audio.reader import Reader
from fdengine.formats.problems import PathLike
from fdengine.timing.tracking.tracked_delay import (
    NO_MATCH,
    TrackedDelay,
    checked_window,
    tracked_delay,
)
from fdengine.timing.tracking.tracker import track


def track_files(
    reference: PathLike,
    other: PathLike,
    *,
    max_delay_s: float | None,
    window_s: float,
    progress: Progress,
) -> TrackedDelay:
    """As `track_delay`, in samples of the reference. Raises Error if no delay is found."""
    limit_s = math.inf if max_delay_s is None else checks.number("max_delay_s", max_delay_s, 0)
    require_two_inputs(reference, other)
    with Reader(reference, seekable=True) as first, Reader(other, seekable=True) as second:
        rate = first.sample_rate
        window = checked_window(window_s, rate)
        early, late = open_recording(first, rate), open_recording(second, rate)
        tracking = track(
            early,
            late,
            window,
            limit_s * rate,
            lambda share: progress(round(share * late.frames), late.frames),
        )
    if not tracking.pieces:
        within = "" if max_delay_s is None else f" within a delay of {max_delay_s:g} s"
        raise Error(
            f"{first.name} and {second.name} {NO_MATCH.format(within)}; check that they hold the "
            "same sound, and give noisy files a longer --window-s"
        )
    return tracked_delay(tracking, rate)


def curve_csv(found: TrackedDelay, *, undo: bool) -> bytes:
    """The rows of its curve, each with the confidence about it."""
    curve = found.curve(undo=undo)
    times, delays = curve.time_s, curve.values[:, 0]
    heard = times - delays / found.sample_rate if undo else times
    confidences = np.interp(heard, found.time_s, found.confidence)
    rows = (f"{t:.9f},{d:z.4f},{c:.3f}" for t, d, c in zip(times, delays, confidences, strict=True))
    return "\n".join(["time_s,delay_samples,confidence", *rows, ""]).encode()
