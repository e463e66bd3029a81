import numpy as np
import pytest

import fdengine as fd
from tests.timing.signals import level_db, noise, shifted

RATE, SOUND = 48000, 343
ORIGIN = [[0, 0, 0]]
TIMES = np.arange(RATE // 2) / RATE


def on_x_axis(x):
    return np.c_[x, 0 * x, 0 * x]


def tone(hertz, times=TIMES):
    return np.sin(2 * np.pi * hertz * times)


@pytest.mark.parametrize(("velocity", "hertz"), [(-30, 1095.85), (30, 919.57)])
def test_the_doppler_shift_is_exact(velocity, hertz):
    y = fd.propagate(tone(1000), RATE, on_x_axis(20 + velocity * TIMES), ORIGIN)[6000:, 0]
    rising = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    crossings = rising + y[rising] / (y[rising] - y[rising + 1])
    assert RATE / np.diff(crossings).mean() == pytest.approx(hertz, abs=0.005)


def test_an_impulse_over_one_metre_is_centred_on_frame_139_94():
    y = fd.propagate(np.eye(1, 400)[0], RATE, [1, 0, 0], ORIGIN)[:, 0]
    assert y.sum() == pytest.approx(1, abs=1e-4)
    assert np.arange(400) @ y == pytest.approx(139.94, abs=0.005)


def test_each_microphone_has_its_own_delay_and_gain():
    x = (noise(4000) * np.hanning(4000)).astype("float32")
    y = fd.propagate(x, RATE, [0, 3, 0], [[4, 0, 0], [0, 3, 0.5]], sound_speed_m_s=1480)
    assert (y.shape, y.dtype) == ((4000, 2), np.float32)
    for heard, distance in zip(y.T, [5, 0.5], strict=True):
        truth = shifted(x.astype(float), distance / 1480 * RATE) / distance
        assert level_db((heard - truth)[300:], truth) < -95


@pytest.mark.parametrize(
    ("path", "hertz"),
    [
        (lambda t: np.c_[40 * t - 10, 0 * t + 0.5, 0 * t], 18000),
        (lambda t: np.c_[0.3 * np.cos(40 * t), 0.3 * np.sin(40 * t), t], 20000),
        (lambda t: on_x_axis(3 + 300 * t), 21000),
        (lambda t: np.c_[300 * t - 30, 0 * t + 9, 0 * t], 2000),
    ],
    ids=["passing", "circling", "fleeing", "nearly sonic"],
)
def test_any_path_matches_the_time_of_emission_found_by_bisection(path, hertz):
    microphone = np.array([1, -1, 0.2])
    early, late = TIMES - 5, TIMES
    for _ in range(55):
        emitted = (early + late) / 2
        distance = np.linalg.norm(path(emitted) - microphone, axis=1)
        is_heard = emitted + distance / SOUND < TIMES
        early, late = np.where(is_heard, emitted, early), np.where(is_heard, late, emitted)
    y = fd.propagate(tone(hertz), RATE, path(TIMES), [microphone])[:, 0]
    steady = (emitted > 0.02) & (emitted < TIMES[-1] - 0.005)
    assert np.abs(y * distance - tone(hertz, emitted))[steady].max() < 10 ** (-90 / 20)


@pytest.mark.parametrize(("speed", "hertz"), [(30, 22000), (30, 23500), (200, 20000), (320, 9000)])
def test_what_rises_past_nyquist_does_not_fold(speed, hertz):
    times = np.arange(2 * RATE if speed > 300 else RATE // 2) / RATE
    distances = 1 + speed * (times[-1] - times)
    x = tone(hertz, times) * distances * np.hanning(len(times))  # at most 1 at the microphone
    rest = (0, 2000)
    y = fd.propagate(np.pad(x, rest), RATE, on_x_axis(np.pad(distances, rest, "edge")), ORIGIN)
    assert np.abs(y).max() < 10 ** (-95 / 20)


@pytest.mark.parametrize("frames", [0, 1, 2, 3])
def test_tiny_signals_work(frames):
    path = on_x_axis(0.01 + 0.001 * np.arange(frames))
    y = fd.propagate(np.ones(frames), RATE, path, [0, 0, 0])
    assert y.shape == (frames, 1)
    assert np.isfinite(y).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"source": on_x_axis(1 + 343 * TIMES[:100])}, "343 m/s at frame 0.*supersonic"),
        ({"source": on_x_axis(1.0 + (np.arange(100) > 40))}, "frame 40.*supersonic"),
        ({"source": [0, 0, 0]}, r"within 1 mm of microphones\[0\]"),
        ({"source": np.ones((99, 3))}, r"\(100, 3\)"),
        ({"source": [1, np.nan, 0]}, "NaN"),
        ({"microphones": np.ones((3, 2))}, r"\(M, 3\)"),
        ({"x": np.ones((100, 2))}, "2 channels"),
        ({"x": [0, np.inf]}, r"x\[1\]"),
        ({"sound_speed_m_s": 0}, "sound_speed_m_s"),
    ],
)
def test_bad_scenes_are_refused(changes, words):
    scene = {"x": np.ones(100), "sample_rate": RATE, "source": [1, 0, 0], "microphones": ORIGIN}
    with pytest.raises(ValueError, match=words):
        fd.propagate(**scene | changes)
