import numpy as np
import pytest

import fdengine as fd
from fdengine.processor import Format, Running
from tests.effects.delay_truth import RATE, above_db, noise, peak_db, play, tone


def doppler(**given):
    return fd.Doppler(**{"travel_s": 5, "max_time_ms": 5000, **given})


def heard(time_s, speed, distance, pass_s):
    """The time of emission and the gain, by plain iteration."""
    emitted = time_s
    for _ in range(150):
        away = np.hypot(distance, speed * (emitted - pass_s))
        emitted = time_s - away / 343
    return emitted, distance / away


def pitch(y, rate):
    """From the zero crossings."""
    before = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    crossings = before + y[before] / (y[before] - y[before + 1])
    return rate / np.diff(crossings).mean()


@pytest.mark.parametrize(
    ("speed", "distance", "hz", "rate"),
    [(20, 10, 19_000, 48000), (250, 30, 700, 8000), (0, 0.1, 20_000, 48000), (9, 0.2, 5e4, 384e3)],
)
def test_the_sound_is_that_of_the_time_of_emission(speed, distance, hz, rate):
    frames = 20_000
    pass_s = 0.5 * frames / rate
    effect = doppler(speed_m_s=speed, distance_m=distance, pass_s=pass_s, travel_s=2)
    emitted, gain = heard(np.arange(frames) / rate, speed, distance, pass_s)
    error = effect(tone(hz, frames, rate), rate) - gain * tone(hz, emitted * rate, rate)
    assert peak_db(error[(emitted * rate > 200) & (np.arange(frames) < frames - 200)]) < -90


@pytest.mark.parametrize(("speed", "sound_speed"), [(30, 343), (150, 343), (100, 1480)])
def test_the_pitch_is_that_of_the_textbook(speed, sound_speed):
    effect = doppler(speed_m_s=speed, sound_speed_m_s=sound_speed, distance_m=0.1, pass_s=2)
    y = effect(tone(200, 32_000, 8000), 8000)
    assert pitch(y[8000:12_000], 8000) == pytest.approx(200 / (1 - speed / sound_speed), rel=1e-5)
    assert pitch(y[24_000:], 8000) == pytest.approx(200 / (1 + speed / sound_speed), rel=1e-5)


def test_a_tone_raised_past_nyquist_does_not_alias():
    effect = doppler(speed_m_s=171.5, distance_m=1, pass_s=1)
    high, level = (effect(x, RATE)[26_000:46_000] for x in (tone(15_000, RATE), np.ones(RATE)))
    assert peak_db(high / level) < -90


@pytest.mark.parametrize(
    "change",
    [{"speed_m_s": 60}, {"distance_m": 0.1}, {"pass_s": 1.4}, {"sound_speed_m_s": 200}],
    ids=str,
)
def test_a_change_does_not_click_and_ends_on_the_new_path(change):
    x, start = tone(100, 40_000, 8000), {"pass_s": 1, "distance_m": 5}
    if "distance_m" in change:
        start["pass_s"] = 0  # so near, the pass itself is as sudden as a click
    y, _ = play(doppler(**start), x, {8100: change}, rate=8000)
    assert above_db(y[2100:14_100], 1000, 8000) < -90
    settled, latency = play(doppler(**start | change), x, rate=8000)
    assert peak_db(y[30_000:39_000] - settled[30_000 + latency : 39_000 + latency]) < -90


@pytest.mark.kernels
def test_wild_changes_never_make_the_delay_jump_whatever_the_blocks():
    random = np.random.default_rng(4)
    values = {
        "speed_m_s": [0, 30, 300],
        "distance_m": [0.1, 3, 1000],
        "pass_s": [-1e6, 2, 5, 9, 1e6],
    }
    frames = np.cumsum(random.choice([1, 30, 300, 3000], 100)) + 2000
    changes = {int(n): {k: random.choice(v) for k, v in values.items()} for n in frames}

    def played(x, seed=None):
        return play(doppler(travel_s=1), x, changes, rate=8000, seed=seed)[0]

    x = noise(frames[-1] + 8000, 2)
    assert np.array_equal(played(x), played(x, seed=5))
    ramp_and_level = played(np.c_[np.arange(len(x)), np.ones(len(x))])[2000:]
    speeds = np.diff(ramp_and_level[::20, 0] / ramp_and_level[::20, 1]) / 20
    assert speeds.min() > 0 and speeds.max() < 10
    assert ramp_and_level[:, 1].max() < 1.001


def test_the_source_comes_to_rest_and_the_tail_covers_it():
    effect = doppler(speed_m_s=100, travel_s=1, pass_s=0.5)
    tail = effect.prepare(8000, dtype="float64").tail
    y = effect(np.r_[tone(200, 32_000, 8000), np.zeros(tail + 100)], 8000)
    assert above_db(y[8000:24_000], 1000, 8000) < -100
    assert pitch(y[24_000:32_000], 8000) == pytest.approx(200, rel=1e-6)
    assert np.abs(y[24_000:32_000]).max() == pytest.approx(10 / 105, rel=0.01)
    assert y[32_000 + tail - 40 :].any() and not y[32_000 + tail :].any()


def test_a_pass_after_a_day_equals_one_at_the_start():
    x, day_s = tone(5000, 20_000), 86_400
    late = Running(doppler(pass_s=day_s + 0.25), Format(RATE, 1, "float64", day_s * RATE))
    assert peak_db(late.process(x) - doppler(pass_s=0.25)(x, RATE)) < -140
    assert late.clamped == 0


def test_what_cannot_be_followed_is_refused():
    with pytest.raises(ValueError, match="give at most 180"):
        fd.Doppler(speed_m_s=200, sound_speed_m_s=200)
    effect = doppler(max_time_ms=1000).prepare(RATE, dtype="float64")
    with pytest.raises(ValueError, match="start the effect with max_time_ms="):
        effect.speed_m_s = 200


def test_by_default_the_whole_range_can_be_reached_in_stereo():
    changes = {10: {"distance_m": 1000, "speed_m_s": 90, "sound_speed_m_s": 100}}
    y, _ = play(fd.Doppler(), np.ones((100_000, 2)), changes, rate=1000)
    assert y[-1] == pytest.approx(1000 / (1.05 * np.hypot(1000, 2700) - 50), rel=1e-4)


def test_the_demo_measures_the_textbook_pitches(demo):
    printed = demo("doppler")
    assert printed.count("482.2") == printed.count("404.6") == 2
