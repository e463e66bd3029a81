"""Which delay to take out of a recording, and what the user should know about it."""

import math
from dataclasses import dataclass

import numpy as np

from fdengine.errors import Error
from fdengine.timing.drift import OUTLIER, Task, Timing, measure, refine
from fdengine.timing.recording import LEVEL_HOP
from fdengine.timing.search import MAX_DRIFT, Report, Trend
from fdengine.timing.tracking.lock import MAX_SLOPE
from fdengine.timing.tracking.tracked_delay import NO_MATCH, Jump, jumps_of
from fdengine.timing.tracking.tracker import WINDOW_S, Tracking, track, window_frames
from fdengine.timing.tracking.warp import Warp

PPM = 1e-6
WHOLE = 2e-4  # samples. A delay this near to a whole number is one, and the copy is exact.
NOTICEABLE = 0.5  # samples, over the whole overlap
WANDERING = 1.5  # samples about a straight line; a room alone causes less
MAX_OFF_TREND = 0.15  # of the windows
MIN_TRACKED_S = 0.5  # less than this may be one similar note
WELL_TRACKED = 0.8  # of the sound. With less, longer windows are tried.
LISTED_JUMPS = 3  # in a warning
FOLLOW = "--follow (follow=True in Python)"


@dataclass(frozen=True, kw_only=True)
class Finding:
    trend: Trend
    inverted: bool
    jumps: tuple[Jump, ...]
    wander: float
    doubt: str  # what to warn of, to follow the two names
    warp: Warp | None = None  # takes the place of the trend


@dataclass(frozen=True)
class Aligner:
    """Its methods raise Error, with the recordings' `names`, if there is nothing to take out."""

    task: Task
    sample_rate: float
    names: str
    max_delay_s: float | None

    def followed(self, report: Report) -> Finding:
        """The delay with all its motion."""
        if not (tracking := self._tracking(report)):
            raise self._no_match(", and align short or very noisy files without --follow")
        trend, wander = tracking.trend()
        share = self._tracked_share(tracking)
        signs = sum(piece.sign * (piece.end - piece.start) for piece in tracking.pieces)
        doubt = f"match in only {share:.0%} of their sound; the rest is guessed"
        return Finding(
            trend=trend,
            inverted=signs < 0,
            jumps=jumps_of(tracking, self.sample_rate),
            wander=wander,
            doubt=doubt if share < 0.5 else "",
            warp=Warp(tracking, self.task.other.frames),
        )

    def steady(self, report: Report) -> Finding:
        """One delay, or with the task's `drift` one straight line."""
        timing = measure(self.task, lambda share: report(share / 2))
        tracking, jumps, wander = None, tuple[Jump, ...](), 0.0
        # Tracking is slow, and finds nothing more if all the windows agree.
        if timing is None or not (timing.repeats or timing.is_even):
            tracking = self._tracking(lambda share: report((1 + share) / 2))
        if tracking:
            jumps, (trend, wander) = jumps_of(tracking, self.sample_rate), tracking.trend()
            is_steep = abs(trend.drift) > 0.8 * MAX_DRIFT
            if timing is None or jumps or is_steep:
                timing = self._longest_section(tracking) or (None if is_steep else timing)
            if timing is None:
                raise Error(f"{self.names} have no steady delay; remove its motion with {FOLLOW}")
        if timing is None:
            raise self._no_match()
        if self.task.drift and math.isinf(timing.drift_uncertainty):
            raise Error(
                f"{self.names} have too little in common to show a drift; align them without it"
            )
        trend = timing.trend
        if not self.task.drift:
            delay = float(trend.at(timing.middle))
            trend = Trend(float(round(delay)) if abs(delay - round(delay)) < WHOLE else delay, 0.0)
        doubt = _jump_doubt(jumps) or self._doubt(timing, wander)
        return Finding(
            trend=trend, inverted=timing.inverted, jumps=jumps, wander=wander, doubt=doubt
        )

    def _tracking(self, report: Report) -> Tracking | None:
        reference, other, limit = self.task.reference, self.task.other, self.task.limit

        def tracked(window_s: float, report: Report) -> tuple[float, Tracking]:
            window = window_frames(window_s, self.sample_rate)
            found = track(reference, other, window, limit.at(reference.frames), report)
            return self._tracked_share(found), found

        share, best = tracked(WINDOW_S, report)
        if share < WELL_TRACKED:
            longer_share, longer = tracked(4 * WINDOW_S, lambda _: report(1))
            best = longer if longer_share > share + 0.1 else best
        needed = min(MIN_TRACKED_S * self.sample_rate, reference.frames / 2, other.frames / 2)
        if sum(piece.end - piece.start for piece in best.pieces) < max(needed, 1):
            return None
        if abs(drift := best.trend()[0].drift) > 1.05 * MAX_SLOPE:
            raise Error(
                f"{self.names} differ in speed by about {abs(drift):.1%}, and the limit is "
                f"{MAX_SLOPE:.0%} ({MAX_SLOPE / PPM:.0f} ppm); check their sample rates"
            )
        return best

    def _tracked_share(self, tracking: Tracking) -> float:
        """Of the sound of either recording, weighted by its amplitude."""
        shares = []
        for recording, is_reference in (self.task.other, False), (self.task.reference, True):
            amplitudes = np.sqrt(recording.levels)
            is_tracked = np.zeros(len(amplitudes), bool)
            for piece in tracking.pieces:
                ends = np.array([piece.start, piece.end])
                frames = ends - piece.delay(ends) if is_reference else ends
                first, last = frames.clip(0) / LEVEL_HOP
                is_tracked[round(first) : round(last) + 1] = True
            shares.append(float(amplitudes[is_tracked].sum() / amplitudes.sum()))
        return max(shares)

    def _longest_section(self, tracking: Tracking) -> Timing | None:
        pieces = max(tracking.sections(), key=lambda each: sum(p.end - p.start for p in each))
        first, last = pieces[0], pieces[-1]
        start, end = first.start - first.delay(first.start), last.end - last.delay(last.end)
        return refine(self.task, tracking.trend(pieces)[0], None, (start, end), 2 * MAX_SLOPE)

    def _no_match(self, more: str = "") -> Error:
        within = "" if self.max_delay_s is None else f" within a delay of {self.max_delay_s:g} s"
        return Error(
            f"{self.names} {NO_MATCH.format(within)}; check that they hold the same sound{more}"
        )

    def _doubt(self, timing: Timing, wander: float) -> str:
        slope, uncertainty = abs(timing.trend.drift), timing.drift_uncertainty
        ppm = float(f"{slope / PPM:.3g}")  # three digits, but never with an exponent
        if timing.repeats:
            return "fit as well at other delays, since the sound repeats; limit the delay"
        if wander > WANDERING:
            return f"have a delay that wanders by {wander:.1f} samples; remove that with {FOLLOW}"
        if (share := max(timing.off_trend, timing.unmatched)) > MAX_OFF_TREND:
            return (
                f"have another delay, or none, in {share:.0%} of the places measured, as after an "
                f"edit, a dropout or a move; try {FOLLOW}, or align the parts one by one"
            )
        if (
            not self.task.drift
            and slope * timing.span > NOTICEABLE
            and slope > OUTLIER * uncertainty
        ):
            return (
                f"drift apart by {ppm:g} ppm, or {slope * timing.span:.1f} samples; "
                "remove that with --drift (drift=True in Python)"
            )
        if self.task.drift and uncertainty * timing.span > NOTICEABLE:
            return (
                f"give a drift that is uncertain by {uncertainty / PPM:.2g} ppm; use longer files"
            )
        if not self.task.phat and timing.scatter > NOTICEABLE:
            return (
                f"give delays that scatter by {timing.scatter:.1f} samples; if they were recorded "
                "in a room, use --weighting phat (weighting='phat' in Python)"
            )
        return ""


def _jump_doubt(jumps: tuple[Jump, ...]) -> str:
    if not jumps:
        return ""
    listed = [f"by {jump.size:+.1f} samples at {jump.time_s:.3f} s" for jump in jumps]
    if len(jumps) > LISTED_JUMPS:
        listed[LISTED_JUMPS:] = [f"and {len(jumps) - LISTED_JUMPS} more times"]
    return (
        f"have a delay that jumps {', '.join(listed)}, as after an edit or a dropout, so only "
        f"their longest part is in step; align all parts with {FOLLOW}"
    )
