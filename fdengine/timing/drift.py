"""The delay and the drift between two long recordings, in bounded memory.

A search finds the offset, however large. Windows all along the overlap then each give an exact
delay, and a straight line through those gives the drift. That is repeated with the line taken
out, since drift smears the delay within a window.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fdengine.checks import Floats
from fdengine.timing.matching import Match, is_silent, match
from fdengine.timing.search import MAX_DRIFT, Line, Report, Track, loudest_windows, search

WINDOW = 1 << 15  # frames
MAX_WINDOWS = 128
MIN_WINDOW = 256
MAX_ROUNDS = 4
# Frames on each side of the line in which a peak is sought. The first is wide, to show a dropout.
FIRST_REACH, LATER_REACH = 1 << 14, 16
MIN_CLEAR = 0.25  # the share of windows that must have one best delay
SETTLED = 2e-4  # samples: a correction that needs no further round
ON_THE_LINE = 2.0  # samples
OUTLIER = 4.0  # standard deviations


@dataclass(frozen=True)
class Timing:
    """What the windows showed. Times are frames of the reference."""

    line: Line
    drift_uncertainty: float  # infinite if there is only one window
    middle: float  # the time at which the line is most certain
    span: float  # from the first window on the line to the last
    scatter: float  # of the windows about the line, in samples
    inverted: bool
    astray: float  # the share of windows that clearly have another delay
    repeats: bool  # most windows fit as well at another delay


@dataclass(frozen=True)
class _Reading:
    start: int  # of its window
    time: float
    match: Match  # its delay is the whole delay at that time


@dataclass(frozen=True)
class _Fit:
    line: Line
    uncertainty: float  # of the drift
    middle: float
    scatter: float  # of the readings about the line, in samples
    near: list[_Reading]


@dataclass(frozen=True)
class _Task:
    reference: Track
    other: Track
    limit: Line  # the longest delay allowed at each time, either way
    phat: bool
    drift: bool


def measure(
    reference: Track, other: Track, *, max_delay: float, phat: bool, drift: bool, report: Report
) -> Timing | None:
    """None if the two have nothing in common. With `drift`, `max_delay` holds at the start."""
    task = _Task(reference, other, Line(max_delay, MAX_DRIFT if drift else 0.0), phat, drift)
    for line, anchors in search(reference, other, task.limit, report):
        if timing := _follow(task, line, anchors):
            return timing
    return None


def _follow(task: _Task, line: Line, anchors: Floats) -> Timing | None:
    """Refine a rough line, which is known to hold at the times in `anchors`."""
    starts, frames = _windows(task, line)
    reaches = [FIRST_REACH + MAX_DRIFT * np.abs(anchors - start).min() for start in starts]
    clear: set[int] | None = None
    for _ in range(MAX_ROUNDS):
        readings = [
            reading
            for start, reach in zip(starts, reaches, strict=True)
            if (reading := _read(task, line, start, frames, math.ceil(reach)))
        ]
        if not readings:
            return None
        if clear is None:  # only the first round looks far enough to tell
            clear = {reading.start for reading in readings if reading.match.rival is None}
            repeats = len(clear) < MIN_CLEAR * len(readings)
        fit = _fit(readings)
        moved = max(abs(fit.line.at(r.time) - line.at(r.time)) for r in readings)
        line, reaches = fit.line, [LATER_REACH + OUTLIER * fit.scatter] * len(starts)
        if moved < SETTLED + fit.scatter / 2:
            break
    astray = (clear or set()) - {reading.start for reading in fit.near}
    return Timing(
        line=line,
        drift_uncertainty=fit.uncertainty,
        middle=fit.middle,
        scatter=fit.scatter,
        span=fit.near[-1].time - fit.near[0].time,
        inverted=2 * sum(reading.match.inverted for reading in fit.near) > len(fit.near),
        astray=len(astray) / (len(astray) + len(fit.near)),
        repeats=repeats,
    )


def _windows(task: _Task, line: Line) -> tuple[list[int], int]:
    """Where the windows start in the reference, and their length."""
    reference, other = task.reference, task.other
    start = max(0, math.ceil(line.inverse().at(0)))
    end = min(reference.frames, other.frames + math.floor(line.inverse().at(other.frames)))
    overlap = max(0, end - start)
    frames = min(WINDOW, overlap, max(MIN_WINDOW, overlap // 4) if task.drift else overlap)
    return loudest_windows(reference, start, end, frames, MAX_WINDOWS), frames


def _read(task: _Task, line: Line, start: int, frames: int, reach: int) -> _Reading | None:
    """The delay in one window, if it has one."""
    other, rate = task.other, 1 + line.drift
    limit, expected = task.limit.at(start + frames), line.at(start + frames / 2)
    low, high = max(-reach, -limit - expected), min(reach, limit - expected)
    if low > high:
        return None
    first = start + line.at(start)
    # Stay inside the file: the silence outside would make a step against a DC offset.
    before = min(reach, max(0, math.floor(first / rate)))
    after = min(reach, max(0, math.floor((other.frames - first) / rate) - frames))
    early = task.reference.read(start, frames, 1.0)
    late = other.read(first - before * rate, before + frames + after, rate)
    if is_silent(early) or is_silent(late):
        return None
    found = match(early, late, before + low, before + high, phat=task.phat, band=other.band)
    if not found.related or found.at_limit or math.isinf(found.uncertainty):
        return None
    # A delay is measured where the waveform is steep, which need not be the window's middle.
    steepness = np.diff(early.astype(np.float64)) ** 2
    time = start + float(np.average(np.arange(frames - 1), weights=steepness))
    return _Reading(
        start, time, replace(found, delay=line.at(time) + (found.delay - before) * rate)
    )


def _fit(readings: list[_Reading]) -> _Fit:
    """The line that most readings agree on."""
    times, delays, errors = np.array(
        [(r.time, r.match.delay, r.match.uncertainty) for r in readings]
    ).T
    line = _most_agreed(times, delays, ON_THE_LINE + OUTLIER * errors)
    near = np.abs(delays - line.at(times)) <= ON_THE_LINE + OUTLIER * errors
    kept, scatter = near, ON_THE_LINE
    for _ in range(MAX_ROUNDS):
        weights = kept / (errors**2 + scatter**2 + (SETTLED / 10) ** 2)
        line, middle, uncertainty = _least_squares(times, delays, weights)
        misses = np.abs(delays - line.at(times))
        scatter = 1.5 * float(np.median(misses[kept]))  # a standard deviation, robustly
        kept = near & (misses <= OUTLIER * (errors + scatter) + SETTLED)
    return _Fit(line, uncertainty, middle, scatter, list(itertools.compress(readings, near)))


def _most_agreed(times: Floats, delays: Floats, tolerances: Floats) -> Line:
    """Of the lines through two readings, or level through one, that which passes the most."""
    best, most = Line(0.0, 0.0), -1.0
    for time, delay in zip(times, delays, strict=True):
        drifts = (delays - delay) / np.where(times == time, np.inf, times - time)
        drifts = drifts[np.abs(drifts) <= MAX_DRIFT]
        misses = np.abs(delays - delay - np.outer(drifts, times - time)) / tolerances
        votes = (1 - misses).clip(0).sum(axis=1)
        if votes.max() > most:
            drift, most = float(drifts[votes.argmax()]), votes.max()
            best = Line(float(delay - drift * time), drift)
    return best


def _least_squares(times: Floats, delays: Floats, weights: Floats) -> tuple[Line, float, float]:
    """The line, the time at its centre of weight, and the standard error of its slope."""
    middle, delay = (float(np.average(values, weights=weights)) for values in (times, delays))
    if np.ptp(times[weights > 0]) < MIN_WINDOW / 2:
        return Line(delay, 0.0), middle, math.inf
    spread = float(weights @ (times - middle) ** 2)
    drift = float(weights @ ((times - middle) * (delays - delay))) / spread
    drift = min(max(drift, -2 * MAX_DRIFT), 2 * MAX_DRIFT)
    return Line(delay - drift * middle, drift), middle, spread**-0.5
