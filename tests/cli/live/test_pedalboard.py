"""Knobs, controllers and the footswitch, with no stream."""

import mido
import pytest

import fdengine as fd
from fdengine.cli.live import pedalboard
from fdengine.cli.live.keys import decode
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.presets import parse_preset, read_preset


def board_for(words, *mappings, preset=None):
    chosen = parse_preset(words.split(), preset)
    board = Pedalboard(chosen, list(mappings), has_midi=True)
    board.live = fd.Live(chosen.chain)
    return board


def turn(board, controller, value):
    return board.receive_midi(mido.Message("control_change", control=controller, value=value))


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
    board = board_for(words)
    board.nudge(steps)
    assert board.knobs[0].text == expected


def test_a_value_that_the_effect_refuses_is_reported_and_changes_nothing():
    board = board_for("doppler speed_m_s=300 sound_speed_m_s=334", "1=sound_speed_m_s:300:333")
    board.select(2)
    board.nudge(-10)
    for position in range(50):
        turn(board, 1, position)
    assert board.live.processor[0].sound_speed_m_s == 334
    assert len(board.messages) == 2 and "speed" in board.messages[0]


def test_a_controller_covers_its_range_with_an_exact_middle():
    board = board_for("pitch chorus", "1=semitones", "1=chorus.mix:1:0")
    pitch, chorus = board.live.processor
    for position, expected in (0, (-24, 1)), (64, (0, 0.5)), (127, (24, 0)):
        assert turn(board, 1, position)
        assert (pitch.semitones, chorus.mix) == expected
    assert not turn(board, 20, 0)


def test_an_instrument_keeps_its_notes_and_its_sustain_pedal():
    board = board_for("strings")
    assert not turn(board, 64, 127) and not board.receive_midi(mido.Message("note_on"))
    assert turn(board, 80, 127) and board.live.bypass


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
    board, states = board_for("chorus"), []
    for seconds, position in moves:
        with monkeypatch.context() as patched:
            patched.setattr(pedalboard.time, "monotonic", lambda seconds=seconds: seconds)
            turn(board, 64, position)
        states.append(board.live.bypass)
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
        board_for("chorus chorus echo", word)


def test_a_saved_mapping_comes_back_and_no_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "preset-1.toml").write_text("precious")
    first = board_for("echo", "7=time_ms")
    first.learn(bypass=True)
    turn(first, 66, 127)
    turn(first, 7, 127)
    first.save()
    assert (tmp_path / "preset-1.toml").read_text() == "precious"
    second = board_for("", preset="preset-2.toml")
    assert second.midi == first.midi == read_preset("preset-2.toml").midi
    assert second.midi.bypass == 66 and second.live.processor[0].time_ms == 1400


def test_an_empty_chain_ignores_the_arrows():
    board = board_for("")
    board.select(1)
    board.nudge(1)
    board.learn(bypass=False)
    assert not board.messages and not turn(board, 20, 1)
