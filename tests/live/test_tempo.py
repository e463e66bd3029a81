"""Tap tempo, and MIDI clock as it comes out of a driver."""

import numpy as np
import pytest

from fdengine.live.tempo import ClockFollower, TapTempo


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, 0.5], [None, 120]),
        ([0, 0.62, 1.2, 1.81, 2.4], [None, 96.77, 100, 99.45, 100]),  # averaged
        ([0, 0.02, 0.5], [None, None, 120]),  # a bounce
        ([0, 0.5, 9, 9.75], [None, 120, None, 80]),  # a pause
        ([0, 0.5, 1, 2, 3], [None, 120, 120, 60, 60]),  # half time
    ],
)
def test_taps(times, expected):
    assert list(map(TapTempo().tap, times)) == expected


def followed(tempos, block_s, seconds=20):
    """The times of ticks, and the tempo after each. A tick arrives with the next block."""
    ticks = [np.full(round(seconds * bpm * 0.4), 2.5 / bpm) for bpm in tempos]
    times = np.cumsum(np.concatenate(ticks))
    jitter = np.random.default_rng(0).uniform(0, 0.001, len(times))
    clock, found = ClockFollower(), [0.0]
    for time_s in np.ceil((times + jitter) / block_s) * block_s:
        found.append(clock.tick(time_s, found[-1]))
    return times, np.array(found[1:])


@pytest.mark.parametrize("bpm", [41.3, 93.7, 117.2, 120, 174, 233.1])
@pytest.mark.parametrize("frames", [64, 256, 1024])
def test_a_steady_clock_gives_its_tempo_and_then_leaves_it_alone(bpm, frames):
    times, found = followed([bpm], frames / 48000, seconds=60)
    assert found[47] == pytest.approx(bpm, rel=0.05)
    np.testing.assert_allclose(found[times > 15], bpm, rtol=0.003)
    assert np.count_nonzero(np.diff(found[times > 15])) <= 2


@pytest.mark.parametrize("tempos", [(120, 90), (77, 141), (120, 123)])
def test_a_new_tempo_is_followed_within_two_bars(tempos):
    times, found = followed(tempos, 256 / 48000)
    np.testing.assert_allclose(found[times > 20 + 8 * 60 / tempos[1]], tempos[1], rtol=0.005)


def test_ticks_that_all_come_at_once_give_no_tempo():
    clock = ClockFollower()
    assert {clock.tick(5.0, 0.0) for _ in range(100)} == {0.0}
