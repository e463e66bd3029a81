"""Joins the rows of one column with cubics, and finds how far and how fast they go."""

import functools
from collections.abc import Iterator
from typing import Any, Literal, get_args

import numpy as np
from numpy.polynomial.polynomial import polyval

from fdengine import checks
from fdengine.checks import Floats
from fdengine.core.antialiased import MAX_SPEED
from fdengine.formats.tables.units import RANGES
from fdengine.native import types
from fdengine.native.compiler import array_type, python_function
from fdengine.native.state import Fields, State, type_of
from fdengine.timing.curves.piecewise_kernel import follow, make_cursor

Shape = Literal["monotone", "spline", "linear"]
SHAPES = get_args(Shape)
# A long curve is joined in parts, since SciPy's working arrays take several times the result.
PART_ROWS = 1 << 15
# Parts overlap. A row's effect on a spline at least halves with each row between, so this is exact.
OVERLAP_ROWS = 64


class PiecewiseDelay:
    """A delay at every frame, as cubic pieces. The first and the last hold the end values.

    All times and delays are in frames. If `at_emission`, each delay belongs to the sound that is
    emitted at its knot, and otherwise to the sound that arrives then.

    For each piece, `shortest` and `longest` bound its delay, and `fastest` its reading speed.
    """

    def __init__(
        self, knots: Floats, delays: Floats, shape: str, sample_rate: float, *, at_emission: bool
    ) -> None:
        self._at_emission = at_emission
        self._starts = np.r_[knots[0], knots]
        self._cubics = np.zeros((len(knots) + 1, 4))
        self._cubics[:, 0] = np.r_[delays[0], delays]
        _join(knots, delays, shape, out=self._cubics[1:-1, 1:])
        self.shortest, self.longest, self.fastest = (np.empty(len(knots) + 1) for _ in range(3))
        widths = np.r_[0, np.diff(knots), 0]
        for part in _parts(len(widths)):
            self.shortest[part], self.longest[part] = _extremes(self._cubics[part], widths[part])
        self._require_near(delays, sample_rate)
        for part in _parts(len(widths)):
            falling, rising = _extremes(_derivative(self._cubics[part]), widths[part])
            if at_emission:
                _require_subsonic(falling, self._starts[part.start :], sample_rate)
                self.fastest[part] = 1 / (1 + falling)
            else:
                self.fastest[part] = np.maximum(1 - falling, rising - 1).clip(max=MAX_SPEED)

    def _require_near(self, delays: Floats, sample_rate: float) -> None:
        """Beside two rows that are close in time, a spline can swing out without bound."""
        limit = max(RANGES["delay_s"][1] * sample_rate, 1.01 * np.abs(delays).max())
        if (farthest := max(self.longest.max(), -self.shortest.min())) > limit:
            raise ValueError(
                f"between the curve's rows, the spline swings out to {farthest / sample_rate:.3g} "
                "s; use shape=monotone, which stays between them"
            )

    def cursor(self, first_frame: int) -> State:
        """The state with which `follow` evaluates it, from that frame on."""
        return make_cursor(self._starts, self._cubics, first_frame, at_emission=self._at_emission)

    def delays(self, frames: int) -> Floats:
        cursor, delays = self.cursor(0), np.empty(frames)
        _follower(type_of(cursor))(cursor, 0, delays, np.empty(frames))
        return delays

    def sweep(self, first_frame: int, frames: int) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """In parts: the frames since `first_frame`, their delays, and their reading speeds."""
        cursor = self.cursor(first_frame)
        for part in _parts(frames):
            delays, speeds = np.empty((2, part.stop - part.start))
            _follower(type_of(cursor))(cursor, first_frame + part.start, delays, speeds)
            yield np.arange(part.start, part.stop), delays, speeds


def _require_subsonic(falling: Floats, starts: Floats, sample_rate: float) -> None:
    if (too_fast := 1 + falling < 1 / MAX_SPEED).any():
        piece = int(too_fast.argmax())
        start_s, end_s = starts[piece : piece + 2] / sample_rate
        raise ValueError(
            f"from {start_s:.9g} to {end_s:.9g} s, the curve's source approaches at "
            f"{-falling[piece]:.3g} times the speed of sound, and must stay below it; "
            "check the distances there, or try shape=linear"
        )


def _parts(rows: int) -> Iterator[slice]:
    return (slice(start, min(start + PART_ROWS, rows)) for start in range(0, rows, PART_ROWS))


def _join(knots: Floats, delays: Floats, shape: str, *, out: Floats) -> None:
    """The first to third coefficient between each two knots, in frames since the first of them."""
    if shape not in SHAPES:
        raise ValueError(f"shape={shape!r} is not known; {checks.suggestion(str(shape), SHAPES)}")
    if not (np.diff(knots) > 0).all():
        raise ValueError("two of the curve's times are too close to tell apart; remove one")
    if shape == "linear" or len(knots) < 3:
        out[:, 0] = np.diff(delays) / np.diff(knots)
        return
    from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

    interpolate = CubicSpline if shape == "spline" else PchipInterpolator
    for part in _parts(len(out)):
        first = max(0, part.start - OVERLAP_ROWS)
        rows = slice(first, part.stop + OVERLAP_ROWS)
        with np.errstate(over="ignore"):  # a slope near zero has a reciprocal beyond all range
            joined = interpolate(knots[rows], delays[rows])
        out[part] = joined.c[2::-1, part.start - first : part.stop - first].T


def _derivative(cubics: Floats) -> Floats:
    return np.roll(cubics * np.arange(4), -1, axis=1)


def _extremes(cubics: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each cubic, from 0 to its width."""
    c, b, a, _ = _derivative(cubics).T
    with np.errstate(all="ignore"):
        # This form of the quadratic formula also finds the one root that is left when a is 0.
        q = -0.5 * (b + np.copysign(np.sqrt(b * b - 4 * a * c), b))
        places = q / a, c / q, widths
    least = greatest = cubics[:, 0]
    for place in places:
        values = polyval(np.nan_to_num(place).clip(0, widths), cubics.T, tensor=False)
        least, greatest = np.minimum(least, values), np.maximum(greatest, values)
    return least, greatest


def _follow(cursor: Fields, frame: int, delays: Floats, speeds: Floats) -> None:
    follow(cursor, frame, delays, speeds)


@functools.cache
def _follower(layout: Any) -> Any:
    row = array_type(np.float64)
    return python_function(_follow, (layout, types.int64, row, row))
