"""Knobs, controllers and the footswitch, with no stream."""

import mido
import pytest

import fdengine as fd
from fdengine.cli.live import desk as desk_module
from fdengine.cli.live.desk import Desk
from fdengine.cli.live.keys import decode
from fdengine.presets import parse_preset, read_preset


def desk_for(words, *mappings, preset=None):
    chosen = parse_preset(words.split(), preset)
    desk = Desk(chosen, list(mappings), has_midi=True)
    desk.live = fd.Live(chosen.chain)
    return desk


def turn(desk, controller, value):
    return desk.receive_midi(mido.Message("control_change", control=controller, value=value))


def test_keys_are_told_apart_however_they_arrive():
    typed = "\x1b[A\x1bOBq\x1b[1;2C\x1b[5~\x1b[15~ "
    assert decode(typed) == ["up", "down", "q", "shift+right", "page up", "\x1b[15~", " "]


@pytest.mark.parametrize(
    ("words", "steps", "expected"),
    [
        ("pitch", 1, "1"),
        ("pitch semitones=4,7", -1, "3,6"),
        ("pitch semitones=4,20", 10, "8,24"),
        ("chorus rate_hz=0.2", 1, "0.3"),
        ("chorus rate_hz=0.1", -10, "0"),
        ("echo time_ms=350", 1, "360"),
        ("delay samples=0.37", 0.1, "0.47"),
    ],
)
def test_an_arrow_moves_by_a_useful_step_and_stops_at_the_end(words, steps, expected):
    desk = desk_for(words)
    desk.nudge(steps)
    assert desk.knobs[0].text == expected


def test_a_value_that_the_effect_refuses_is_news_and_changes_nothing():
    desk = desk_for("doppler speed_m_s=300 sound_speed_m_s=334", "1=sound_speed_m_s:300:333")
    desk.select(2)
    desk.nudge(-10)
    for position in range(50):
        turn(desk, 1, position)
    assert desk.live.processor[0].sound_speed_m_s == 334
    assert len(desk.news) == 2 and "speed" in desk.news[0]


def test_a_controller_covers_its_range_with_an_exact_middle():
    desk = desk_for("pitch chorus", "1=semitones", "1=chorus.mix:1:0")
    pitch, chorus = desk.live.processor
    for position, expected in (0, (-24, 1)), (64, (0, 0.5)), (127, (24, 0)):
        assert turn(desk, 1, position)
        assert (pitch.semitones, chorus.mix) == expected
    assert not turn(desk, 20, 0)


def test_an_instrument_keeps_its_notes_and_its_sustain_pedal():
    desk = desk_for("strings")
    assert not turn(desk, 64, 127) and not desk.receive_midi(mido.Message("note_on"))
    assert turn(desk, 80, 127) and desk.live.bypass


@pytest.mark.parametrize(
    ("moves", "expected"),
    [
        ([(0, 127), (0.1, 0), (5, 127), (5.1, 0)], [True, True, False, False]),  # taps
        ([(0, 127), (5, 0), (9, 127)], [True, False, True]),  # a switch that latches
        ([(0, 127), (5, 127)], [True, False]),  # one that sends only presses
        ([(0, 30), (0.1, 70), (0.2, 120), (0.3, 10)], [False, True, True, True]),  # a half pedal
    ],
)
def test_every_kind_of_footswitch_works(monkeypatch, moves, expected):
    desk, states = desk_for("chorus"), []
    for seconds, position in moves:
        with monkeypatch.context() as patched:
            patched.setattr(desk_module.time, "monotonic", lambda seconds=seconds: seconds)
            turn(desk, 64, position)
        states.append(desk.live.bypass)
    assert states == expected


@pytest.mark.parametrize(
    ("word", "words"),
    [
        ("mix", "write CC=PARAMETER"),
        ("128=rate_hz", "from 0 to 127"),
        ("1=mix", r"write 1\.mix or 2\.mix or 3\.mix"),
        ("1=echo.time", r"did you mean 'echo\.time_ms'"),
        ("1=voices", "no parameter that can change"),
        ("1=damping:0", "write CC=PARAMETER"),
        ("1=damping:0:2", "out of range"),
        ("1=damping:0:x", "not a number"),
    ],
)
def test_a_bad_mapping_is_explained(word, words):
    with pytest.raises(ValueError, match=words):
        desk_for("chorus chorus echo", word)


def test_a_saved_mapping_comes_back_and_no_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "preset-1.toml").write_text("precious")
    first = desk_for("echo", "7=time_ms")
    first.learn(bypass=True)
    turn(first, 66, 127)
    turn(first, 7, 127)
    first.save()
    assert (tmp_path / "preset-1.toml").read_text() == "precious"
    second = desk_for("", preset="preset-2.toml")
    assert second.midi == first.midi == read_preset("preset-2.toml").midi
    assert second.midi.bypass == 66 and second.live.processor[0].time_ms == 1400


def test_an_empty_chain_ignores_the_arrows():
    desk = desk_for("")
    desk.select(1)
    desk.nudge(1)
    desk.learn(bypass=False)
    assert not desk.news and not turn(desk, 20, 1)
