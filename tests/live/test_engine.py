"""The compiled callback, called as PortAudio would call it, with no device."""

import ctypes
import weakref

import numpy as np
import pytest

import fdengine as fd
from fdengine.live.engine import Engine
from fdengine.live.fifo import Fifo
from fdengine.live.routing import Routing
from tests.live.jack_server import RATE
from tests.live.loopback import FADE, noise, offline

POINTER, LONG = ctypes.c_void_p, ctypes.c_ulong
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, POINTER, POINTER, LONG, POINTER, LONG, POINTER)
STEREO = Routing(((0,), (1,)), (0, 1))
NO_INPUT = Routing(((), ()), (0, 1))
BYPASS = 480  # frames: 10 ms


def call(engine, x, status=0):
    """One block. A number of frames stands for a stream with no input, whose pointer is null."""
    frames, source = (x, None) if isinstance(x, int) else (len(x), np.array(x, np.float32))
    y = np.full((frames, engine.routing.output_width), np.nan, np.float32)
    address = None if source is None else source.ctypes.data
    callback = CALLBACK(engine.callback.address)
    assert callback(address, y.ctypes.data, frames, None, status, engine.state.address) == 0
    return y


def faded_in(processor, routing=STEREO, **options):
    engine = Engine(processor, RATE, routing, **options)
    call(engine, np.zeros((FADE, routing.input_width)) if routing.input_width else FADE)
    return engine


def steady(frames, value=0.5):
    return np.full((frames, 2), value, np.float32)


def test_any_block_sizes_give_the_offline_result():
    x, engine = noise(0.2), Engine(fd.Chorus(), RATE, STEREO)
    cuts = np.cumsum([0, 1, 63, 64, 257, 1024, 0, 4096, 7])
    y = np.concatenate([call(engine, block) for block in np.split(x, cuts)])
    np.testing.assert_array_equal(y[FADE:], offline(fd.Chorus(), x)[FADE:])
    assert (engine.stats.blocks, engine.stats.frames) == (len(cuts) + 1, len(x))


@pytest.mark.parametrize("stop_at", [1, 300, 5000])
def test_it_fades_in_and_out_without_a_step(stop_at):
    engine = Engine(fd.Chain(), RATE, STEREO)
    start = call(engine, steady(stop_at, 1))
    engine.stop()
    assert not engine.has_ended
    y = np.concatenate([[[0, 0]], start, call(engine, steady(2 * FADE, 1))])[:, 0]
    assert np.abs(np.diff(y)).max() < 1.6 / FADE
    assert engine.has_ended and engine.stats.frames == stop_at + FADE
    assert y[stop_at + FADE] > 0 and not y[stop_at + FADE + 1 :].any()


@pytest.mark.parametrize("frames", [1, 500, 4800])
def test_a_time_limit_is_met_to_the_frame(frames):
    recorded = Fifo(9000, 2)
    engine = Engine(fd.Chain(), RATE, STEREO, seconds=frames / RATE, recorded=recorded)
    y = np.concatenate([call(engine, steady(700)) for _ in range(8)])
    assert engine.has_ended and np.count_nonzero(y[:, 0]) == frames
    np.testing.assert_array_equal(recorded.take(9000), y[:frames])


def test_output_is_finite_and_within_full_scale_whatever_came_in():
    engine = faded_in(fd.Chain())
    x = np.array([np.nan, np.inf, -np.inf, 3e38, -1.5, 1, -0.25]).repeat(2).reshape(-1, 2)
    assert call(engine, x)[:, 1].tolist() == [0, 0, 0, 1, -1, 1, -0.25]
    assert engine.stats.clipped == 4


def test_garbage_does_not_ring_in_an_echo_for_long():
    engine = faded_in(fd.Echo(time_ms=10, feedback=0.5))
    call(engine, steady(10, 1e29))
    assert np.abs(call(engine, steady(RATE // 4, 0))[-1000:]).max() < 1e-4


@pytest.mark.bounds
@pytest.mark.parametrize(
    ("routing", "expected"),
    [
        (Routing(((2,), (2,)), (0, 1)), [0.3, 0.3]),
        (Routing(((1,), (0,)), (3, 1)), [0, 0.1, 0, 0.2]),
        (Routing(((0, 2),), (0, 2)), [0.2, 0, 0.2]),
    ],
)
def test_channels_are_routed_and_the_others_are_silent(routing, expected):
    x = np.tile([0.1, 0.2, 0.3][: routing.input_width], (300, 1))
    y = call(faded_in(fd.Chain(), routing), x)
    np.testing.assert_allclose(y, np.tile(expected, (300, 1)), rtol=1e-6)


def test_each_xrun_is_one_event():
    engine = faded_in(fd.Chain())
    overflow_and_underflow, priming = 0b110, 0b10000
    for status in 1, 2, 4, 8, overflow_and_underflow, priming, 0:
        call(engine, steady(64), status)
    assert engine.stats.xruns == 5


def test_meters_hold_each_channels_peak_and_fall_by_24_db_a_second():
    engine = faded_in(fd.Chain())
    call(engine, [[0.5, -2.0]])
    assert (engine.stats.input_peaks, engine.stats.peaks) == ((0.5, 2), (0.5, 1))
    call(engine, steady(RATE, 0))
    assert 20 * np.log10(engine.stats.peaks[1]) == pytest.approx(-24)
    assert engine.stats.load > 0


def test_bypass_passes_the_input_while_earlier_echoes_ring_on():
    echo = {"time_ms": 100, "feedback": 0.5, "mix": 0.5}
    engine, note = faded_in(fd.Echo(**echo)), noise(0.02)
    call(engine, note)
    engine.mixer.state.is_bypassed = True
    call(engine, steady(BYPASS, 0))
    dry = noise(0.4)[::-1]
    only_note = np.concatenate([steady(FADE, 0), note, steady(BYPASS + len(dry), 0)])
    echoes = offline(fd.Echo(**echo), only_note)[-len(dry) :]
    assert np.abs(echoes).max() > 0.05
    np.testing.assert_array_equal(call(engine, dry), dry + echoes)


def test_bypass_does_not_click_and_leaves_no_trace():
    engine, parts = faded_in(fd.Echo(time_ms=5000, mix=1)), []
    for is_bypassed, frames in (False, 10), (True, 200), (False, 100), (True, 900), (False, 900):
        engine.mixer.state.is_bypassed = is_bypassed
        parts.append(call(engine, steady(frames, 1)))
    y = np.concatenate(parts)[:, 0]
    assert np.abs(np.diff(y)).max() < 1.6 / BYPASS
    assert (y.max(), y[-1]) == (1, 0)


def test_bypass_leaves_an_instrument_playing():
    strings, twin = fd.Strings(), fd.Strings()
    engine = Engine(fd.Chain(strings, fd.Echo(mix=1)), RATE, NO_INPUT)
    engine.mixer.state.is_bypassed = True
    for each in strings, twin:
        each.note_on("A3", frame=FADE)
    expected = offline(twin, steady(4000, 0))
    assert expected.any()
    np.testing.assert_array_equal(call(engine, 4000), expected)


def test_swap_crossfades_and_then_frees_the_old_state():
    old, x = fd.Echo(time_ms=5000, mix=1), steady(4000)
    engine = faded_in(old)
    state = weakref.ref(old._running_states()[0])
    engine.mixer.swap(fd.Chain(), crossfade_ms=50)
    early = call(engine, x[:1000])
    engine.mixer.free_old_slots()
    assert state() is not None
    y = np.concatenate([early, call(engine, x[1000:])])[:, 0]
    assert state() is not None  # the audio thread frees nothing
    engine.mixer.free_old_slots()
    assert state() is None
    assert y[0] < 1e-6 and 0 <= np.diff(y).min() <= np.diff(y).max() < 0.8 / 2400
    assert (y[2400:] == 0.5).all()


def test_swap_waits_for_the_first_sound_of_a_processor_with_latency():
    engine = faded_in(fd.Chain())
    engine.mixer.swap(fd.Delay(samples=-3000), crossfade_ms=10)
    np.testing.assert_allclose(call(engine, steady(6000)), 0.5, atol=1e-6)


@pytest.mark.bounds
def test_swaps_and_bypasses_in_quick_succession_leave_the_sound_whole():
    engine, random = faded_in(fd.Chain()), np.random.default_rng(1)
    for _ in range(150):
        if random.random() < 0.5:
            engine.mixer.swap(fd.Chain(), crossfade_ms=random.choice([0, 1, 20]))
        engine.mixer.state.is_bypassed = random.random() < 0.5
        x = noise(0.02)[: random.integers(700)]
        np.testing.assert_allclose(call(engine, x), x, atol=1e-7)
        engine.mixer.free_old_slots()


@pytest.mark.bounds
def test_fifos_lose_nothing_as_they_wrap():
    played, recorded, x = Fifo(1000, 2), Fifo(1001, 2), noise(0.5)
    engine = Engine(fd.Chain(), RATE, STEREO, played=played, recorded=recorded)
    rest, parts = x, []
    while engine.stats.frames < len(x):
        rest = played.put(rest)
        call(engine, 750)
        parts.append(recorded.take(5000))
    np.testing.assert_array_equal(np.concatenate(parts)[FADE:], x[FADE:])
    assert played.state.missed == recorded.state.missed == 0


@pytest.mark.bounds
def test_an_empty_fifo_plays_silence_and_a_full_one_drops_the_newest():
    played, recorded = Fifo(2000, 2), Fifo(1200, 2)
    engine = Engine(fd.Chain(), RATE, STEREO, played=played, recorded=recorded)
    played.put(noise(1)[:1500])
    y = call(engine, 1600)
    assert y[:1500].all() and not y[1500:].any()
    np.testing.assert_array_equal(recorded.take(5000), y[:1200])
    assert (played.state.missed, recorded.state.missed) == (100, 400)
