"""Knobs, controllers and the footswitch, with no stream."""

import mido
import pytest

import fdengine as fd
from fdengine.cli.live import pedalboard
from fdengine.cli.live.keys import decode
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.live.songs import read_songs
from fdengine.presets import parse_preset, read_preset
from fdengine.presets.catalogue import all_effects

TREE = "parallel dry + pitch semitones=-12.0,12 gain end echo time_ms=1/8d mix=lfo:0.1:0.5:1/4"


def board_for(words, *mappings, preset=None, set_list=None):
    songs = read_songs([set_list] if set_list else [], [preset] if preset else [], words.split())
    board = Pedalboard(songs, list(mappings), has_midi=True)
    board.live = fd.Live(songs[0].chain)
    return board


def stamp(board, controller):
    turn(board, controller, 127)
    turn(board, controller, 0)


def turn(board, controller, value):
    has_job = board.receive_midi(mido.Message("control_change", control=controller, value=value))
    board.turns.step()
    return has_job


def test_keys_are_told_apart_however_they_arrive():
    typed = "\x1b[A\x1bOBq\x1b[1;2C\x1b[5~\x1b[15~ "
    assert decode(typed) == ["up", "down", "q", "shift+right", "page up", "\x1b[15~", " "]


@pytest.mark.parametrize(
    ("words", "steps", "expected"),
    [
        ("pitch", 1, "1"),
        ("pitch semitones=4.0,7", -1, "3,6"),
        ("pitch semitones=4.0,20", 10, "8,24"),
        ("chorus rate_hz=0.2", 1, "0.3"),
        ("chorus rate_hz=0.1", -10, "0"),
        ("echo time_ms=350", 1, "360"),
        ("delay samples=0.37", 0.1, "0.47"),
        ("echo time_ms=1/8", 1, "1/4t"),
        ("echo time_ms=1/8d,1/4", -1, "1/4t,1/8d"),
        ("chorus rate_hz=1/4", 1, "1/8d"),
        ("chorus rate_hz=lfo:1:2.07:1", 1, "1.6"),
    ],
)
def test_an_arrow_moves_by_a_useful_step_and_stops_at_the_end(words, steps, expected):
    board = board_for(words)
    board.nudge(steps)
    assert board.song.row.knob.text == expected


def test_a_value_that_the_effect_refuses_is_reported_and_changes_nothing():
    board = board_for("doppler speed_m_s=300 sound_speed_m_s=334", "1=sound_speed_m_s:300:333")
    board.song.select(2)
    board.nudge(-10)
    for position in range(50):
        turn(board, 1, position)
    assert board.live.processor[0].sound_speed_m_s == 334
    assert len(board.messages) == 2 and "speed" in board.messages[0][0]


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
        ("1=mix", r"write 1\.mix or 2\.mix or echo\.mix"),
        ("1=echo.time", r"did you mean 'echo\.time_ms'"),
        ("1=voices", "no parameter that can change"),
        ("1=damping:0", "write CC=PARAMETER"),
        ("1=damping:0:2", "out of range"),
        ("1=damping:0:x", "not a number"),
        ("1=chorus.bypass", r"write 1\.bypass or 2\.bypass"),
        ("1=tap:0:1", "is a switch"),
        ("1=volume:0:2", "out of range"),
        ("1=damping:0:1/8", "damping"),
    ],
)
def test_a_bad_mapping_is_explained(word, words):
    with pytest.raises(ValueError, match=words):
        board_for("chorus chorus echo", word)


def test_a_saved_mapping_comes_back_and_no_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "preset-1.toml").write_text("precious")
    first = board_for("echo", "7=time_ms")
    first.learn_bypass()
    turn(first, 66, 127)
    turn(first, 7, 127)
    first.save()
    assert (tmp_path / "preset-1.toml").read_text() == "precious"
    second = board_for("", preset="preset-2.toml")
    assert set(second.song.jobs) == set(first.song.jobs)
    assert (
        read_preset("preset-2.toml").midi.bypass == 66 and second.live.processor[0].time_ms == 1400
    )


def test_an_empty_chain_ignores_the_arrows():
    board = board_for("")
    board.song.select(1)
    board.nudge(1)
    board.learn_knob()
    assert not board.messages and not turn(board, 20, 1)


def test_every_parameter_of_every_effect_can_be_turned_and_reset():
    for word in all_effects():
        board = board_for(word)
        before = repr(board.song.chain)
        for _ in board.song.rows:
            board.nudge(1)
            board.reset()
            board.song.select(1)
        assert not board.messages and repr(board.song.chain) == before


@pytest.mark.parametrize("mapping", ["1=semitones", "1=semitones:-24:24"])
def test_a_controller_moves_a_list_as_a_whole(mapping):
    board = board_for("pitch semitones=-12.0,12", mapping)
    for position, expected in (127, (0, 24)), (0, (-24, 0)), (127, (0, 24)):
        turn(board, 1, position)
        assert board.live.processor[0].semitones == expected


def test_of_a_flood_of_controllers_only_the_newest_position_is_set():
    board = board_for("chorus", "1=mix")
    chorus = board.live.processor[0]
    for value in range(128):
        board.receive_midi(mido.Message("control_change", control=1, value=value))
    board.turns.step()
    assert (chorus.mix, chorus._revision) == (1, 1)


def test_paths_reach_into_a_tree_and_each_effect_has_its_footswitch():
    board = board_for(TREE, "1=1.2.2.gain_db:-12:0", "80=pitch.bypass", "81=1.bypass")
    parallel, echo = board.live.processor
    pitch, gain = parallel[1]
    turn(board, 1, 64)
    stamp(board, 80)
    assert (gain.gain_db, pitch.bypass, parallel.bypass) == (-6, True, False)
    stamp(board, 80)
    stamp(board, 81)
    assert (pitch.bypass, parallel.bypass, echo.bypass, board.live.bypass) == (0, 1, 0, 0)


def test_a_controller_picks_note_values_and_takes_over_from_other_sources():
    board = board_for(TREE, "1=time_ms:1:1016", "2=echo.mix")
    echo = board.live.processor[1]
    turn(board, 1, 64)
    turn(board, 2, 127)
    assert (echo.time_ms, echo.mix) == (fd.Beats(1), 1)
    assert "no longer follows lfo:0.1:0.5:1/4" in board.messages[0][0]
    board.song.select(-1)
    board.reset()
    assert echo.mix == fd.LFO(0.1, 0.5, fd.Beats(1))


def test_taps_set_the_tempo_and_pedals_the_levels(monkeypatch):
    board = board_for("echo", "81=tap", "7=volume", "11=input_gain_db:-12:12", "12=bpm")
    for seconds in 10, 10.625, 11.25:
        with monkeypatch.context() as patched:
            patched.setattr(pedalboard.time, "monotonic", lambda seconds=seconds: seconds)
            stamp(board, 81)
    turn(board, 7, 64)
    turn(board, 11, 0)
    live = board.live
    assert (live.bpm, live.volume, live.input_gain_db) == (96, 0.5, -12)
    turn(board, 12, 127)
    assert live.bpm == 240 and turn(board, 20, 0)  # the default knobs are still there


def test_saving_keeps_trees_sources_switches_tempo_levels_and_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    board = board_for(TREE, "1=semitones", "80=pitch.bypass", "81=tap", "7=volume:0.2:1")
    stamp(board, 80)
    board.live.bpm = 97
    board.nudge_level("output_gain_db", -3)
    board.save()
    again = board_for("", preset="preset-1.toml")
    expected = parse_preset(TREE.replace("0,12", "0,12 bypass=true").split()).chain
    expected[1].time_ms = fd.Beats(0.75, bpm=97)
    expected[1].mix = fd.LFO(0.1, 0.5, fd.Beats(1, bpm=97))
    assert repr(again.song.chain) == repr(expected)
    assert set(again.song.jobs) == set(board.song.jobs)
    assert again.song.preset.levels == {"output_gain_db": -3}
    assert board.live.processor[1].time_ms == fd.Beats(0.75)


def test_a_set_list_keeps_each_presets_values_and_shares_the_pedals():
    board = board_for("gain", "82=next", "1=chorus.mix", set_list="slapback,ensemble")
    first, second = (song.chain for song in board.songs)
    assert not turn(board, 1, 0)
    stamp(board, 82)
    assert board.live.processor is second and turn(board, 1, 0) and second[0].mix == 0
    stamp(board, 82)
    assert board.live.processor is first and first[-1].word == "gain"
    assert board.receive_midi(mido.Message("program_change", program=1))
    assert board.live.processor is second and second[0].mix == 0
    with pytest.raises(ValueError, match=r"'pitch\.mix' is no parameter"):
        board_for("", "1=pitch.mix", set_list="slapback,ensemble")


def test_a_folder_is_a_set_list_and_one_presets_pedals_work_in_all(tmp_path):
    pedal = '[[midi.control]]\ncontroller = 20\nparameter = "next"'
    for name, more in ("10 encore", ""), ("2 a, b", pedal), ("._2 a", "junk"), ("1 intro", ""):
        (tmp_path / f"{name}.toml").write_text(f'format = 2\n[[chain]]\neffect = "echo"\n{more}')
    board, names = board_for("", set_list=str(tmp_path)), []
    for _ in range(4):
        names.append(board.song.name)
        stamp(board, 20)
    assert names == ["1 intro", "2 a, b", "10 encore", "1 intro"]
    assert board.song.chain[0].time_ms == 350
    with pytest.raises(ValueError, match="has no preset"):
        board_for("", set_list=",")
