"""The coarse tracker. It predicts each window's delay from the last, as a phase-locked loop does,
and searches further and further away once it has lost the lock."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdengine.checks import Floats
from fdengine.timing.matching import is_silent
from fdengine.timing.search import Report, loudest_windows
from fdengine.timing.tracking.seeds import HOLD, MIN_GATE, REGAIN, Correlator, Point, top_peak

MAX_SLOPE = 0.01  # samples a frame: the most by which the two speeds may differ
MIN_RUN, MIN_RUN_SCORE = 3, 25.0  # windows, and the sum of their scores
MAX_MISSES = 6  # windows in a row, through which a lock coasts
SLOPE_GAIN = 0.6  # the share of a prediction's error that goes into the slope
NEARBY = 1 << 17  # frames on each side, for the search that follows a loss
SCANS = 128  # of the whole reference, at most, in search of a lost lock
CHALLENGED, CHALLENGE_SCANS = 24, 16  # one window in so many; and scans of the whole reference
GOOD_FIT = 0.9  # a correlation coefficient that needs no challenge
BETTER = 1.25  # times the score of a lock, to replace it
# For the first lock: how many probes, and at which slope.
FIRST_SEARCHES = [(6, k * 0.3 * MAX_SLOPE) for k in (0, 1, -1, 2, -2, 3, -3)] + [(32, 0.0)]


class Run(NamedTuple):
    """Windows in lock. `sign` is -1 if the other recording is inverted."""

    times: Floats
    delays: Floats
    scores: Floats
    sign: int


class Lock:
    """Finds which of the correlator's windows are in lock, and at what delay."""

    def __init__(self, correlator: Correlator, report: Report) -> None:
        self._correlator, self._report, self._hop = correlator, report, correlator.hop
        count = correlator.other.frames // correlator.hop + 1
        self._delays, self._scores = np.zeros(count), np.zeros(count)
        self._labels = np.full(count, -1)  # which run each window is in
        self._signs: list[int] = []  # of each run
        self._drift, self._longest = 0.0, 0  # the mean slope of the longest run, and its length

    def runs(self) -> list[Run]:
        """In order of time."""
        if first := next(filter(None, map(self._grow, self._first_seeds())), None):
            self._sweep(first[0], -1)
            self._sweep(first[-1], 1)
            self._challenge()
        locked = np.flatnonzero(self._labels >= 0)
        groups = np.split(locked, np.flatnonzero(np.diff(self._labels[locked])) + 1)
        return [
            Run(
                at * self._hop, self._delays[at], self._scores[at], self._signs[self._labels[at[0]]]
            )
            for at in groups
            if len(at) >= MIN_RUN and self._scores[at].sum() >= MIN_RUN_SCORE
        ]

    def _first_seeds(self) -> Iterator[Point]:
        for count, slope in FIRST_SEARCHES:
            starts = loudest_windows(
                self._correlator.other,
                0,
                self._correlator.other.frames,
                self._correlator.size,
                count,
            )
            windows = sorted({round(start / self._hop) + 1 for start in starts})
            windows = [window for window in windows if window < len(self._labels)]
            yield from self._search(windows, Point(0, 0.0, slope, 1), math.inf)

    def _sweep(self, last: Point, direction: int) -> None:
        """Go on from the end of a run to the end of the recording."""
        window, lost, since_scan = last.window + direction, 0, math.inf
        while 0 <= window < len(self._labels):
            self._report(window / len(self._labels) if direction > 0 else 0)
            if self._labels[window] >= 0 or is_silent(self._correlator.heard(window)):
                window += direction
                continue
            lost, since_scan = lost + 1, since_scan + self._hop
            delay = last.delay + self._drift * (window - last.window) * self._hop
            guess = last._replace(window=window, delay=delay, slope=self._drift)
            run = self._grow(self._correlator.seed(guess, goes_on=True))
            if not run and lost % 8 in (2, 5):
                is_due = since_scan >= self._correlator.reference.frames / SCANS and lost % 8 == 5
                since_scan = 0 if is_due else since_scan
                seeds = self._search([window], guess, math.inf if is_due else NEARBY)
                run = next(filter(None, map(self._grow, seeds)), [])
            if run:
                last, lost = run[-1 if direction > 0 else 0], 0
            window = (last.window if run else window) + direction

    def _challenge(self) -> None:
        """Search again where the lock fits poorly. Sequenced music that is cut by a whole number
        of beats still matches in part, and keeps a false lock."""
        scanned = -math.inf
        for start in range(0, len(self._labels), CHALLENGED):
            locked = start + np.flatnonzero(self._labels[start : start + CHALLENGED] >= 0)
            if len(locked) < CHALLENGED / 4:
                continue
            window = int(locked[np.argsort(self._scores[locked])[len(locked) // 2]])
            label = self._labels[window]
            own = locked[self._labels[locked] == label]
            near = own[np.argsort(np.abs(own - window))[:3]]
            slope = np.polyfit(near, self._delays[near], 1)[0] / self._hop if len(near) > 1 else 0
            held = Point(
                window, self._delays[window], slope, self._signs[label], self._scores[window]
            )
            if self._correlator.coefficient(held) > GOOD_FIT:
                continue
            is_due = window - scanned >= len(self._labels) / CHALLENGE_SCANS
            scanned = window if is_due else scanned
            for seed in self._search([window], held, math.inf if is_due else NEARBY):
                if seed.score > BETTER * held.score and abs(seed.delay - held.delay) > 2 * MIN_GATE:
                    self._grow(seed, shortest=CHALLENGED // 2, lead=BETTER)

    def _search(self, windows: list[int], guess: Point, reach: float) -> Iterator[Point]:
        return self._correlator.search(windows, guess, reach, lambda _: self._report(0))

    def _grow(self, seed: Point | None, shortest: int = MIN_RUN, lead: float = 0) -> list[Point]:
        """The run through a seed. It replaces what its windows held, if it is long enough and
        scores `lead` times as much."""
        if seed is None:
            return []
        run = [*reversed(list(self._follow(seed, -1))), seed, *self._follow(seed, 1)]
        first, last = run[0], run[-1]
        needed = max(MIN_RUN_SCORE, lead * self._scores[first.window : last.window + 1].sum())
        if len(run) < shortest or sum(point.score for point in run) < needed:
            return []
        self._labels[first.window : last.window + 1] = -1
        for point in run:
            self._delays[point.window], self._scores[point.window] = point.delay, point.score
            self._labels[point.window] = len(self._signs)
        self._signs.append(seed.sign)
        if len(run) > self._longest:
            self._longest = len(run)
            self._drift = (last.delay - first.delay) / ((last.window - first.window) * self._hop)
        return run

    def _follow(self, point: Point, direction: int) -> Iterator[Point]:
        """The next windows, until the lock is lost or another run fits clearly better."""
        window, usual_error = point.window + direction, 0.5
        while (
            0 <= window < len(self._labels) and (steps := abs(window - point.window)) <= MAX_MISSES
        ):
            self._report(window / len(self._labels) if direction > 0 else 0)
            frames = (window - point.window) * self._hop
            guess = point._replace(window=window, delay=point.delay + point.slope * frames)
            scores = self._correlator.scores(guess)
            gate = min((MIN_GATE + 4 * usual_error) * math.sqrt(steps), self._correlator.size / 128)
            score, error = top_peak(scores, gate)
            if (
                score < 0.8 * self._scores[window]
                or abs(guess.delay) > self._correlator.max_delay + gate
            ):
                return
            if score >= max(HOLD if steps == 1 else REGAIN, scores.max() / 2):
                slope = point.slope + SLOPE_GAIN * error / frames
                slope = min(max(slope, -2 * MAX_SLOPE), 2 * MAX_SLOPE)
                point = Point(window, guess.delay + error, slope, point.sign, score)
                usual_error += (abs(error) - usual_error) / 8
                yield point
            window += direction
