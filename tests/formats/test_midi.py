import contextlib
import warnings

import mido
import numpy as np
import pytest

import fdengine as fd
from fdengine.formats.midi import read_midi


def on(note, time=0, **values):
    return mido.Message("note_on", note=note, time=time, **values)


def tempo(beat_s, time=0):
    return mido.MetaMessage("set_tempo", tempo=round(beat_s * 1e6), time=time)


def save_song(path, *tracks, **options):
    options = {"ticks_per_beat": 100, **options}
    mido.MidiFile(tracks=[mido.MidiTrack(track) for track in tracks], **options).save(path)
    return path


@pytest.fixture
def song(tmp_path):
    tempi = [tempo(1, time=100), tempo(0.25, time=100)]
    return save_song(tmp_path / "song.mid", tempi, [on(60), on(62, 150), on(64, 150)])


def times(path):
    return [each.seconds for each in read_midi(path)]


def test_tempo_changes_in_another_track_move_the_notes(song):
    assert times(song) == pytest.approx([0, 1, 1.75])


def test_time_code_ignores_tempo(tmp_path):
    division = -25 << 8 | 40  # a millisecond a tick
    path = save_song(tmp_path / "a.mid", [tempo(2), on(60, 1500)], ticks_per_beat=division)
    assert times(path) == pytest.approx([1.5])


def test_the_tracks_of_type_2_follow_each_other(tmp_path):
    path = save_song(tmp_path / "a.mid", [tempo(1), on(60, 100)], [on(62, 100)], type=2)
    assert times(path) == pytest.approx([1, 1.5])


def test_wrappers_and_unknown_chunks_are_skipped(song):
    data, wanted = song.read_bytes(), times(song)
    unknown = b"XFIH\0\0\0\3abc"
    for variant in b"RIFF....RMIDdata...." + data, data[:14] + unknown + data[14:], data + b"\x1a":
        song.write_bytes(variant)
        assert times(song) == wanted


def test_drums_are_left_out_with_a_warning(tmp_path):
    path = save_song(tmp_path / "a.mid", [on(36, channel=9), on(60, 100)])
    with pytest.warns(UserWarning, match="1 drum note"):
        assert times(path) == [0.5]
    with pytest.raises(fd.FileError, match="all its notes are drums"):
        read_midi(save_song(path, [on(36, channel=9)]))


def test_what_is_no_song_is_explained(tmp_path):
    path = tmp_path / "a.mid"
    with pytest.raises(fd.FileError, match="no such file"):
        read_midi(path)
    with pytest.raises(fd.FileError, match="has no notes"):
        read_midi(save_song(path, [on(60, velocity=0)]))
    for data, words in (b"", "is empty"), (b"RIFF....WAVE", "not a MIDI file"):
        path.write_bytes(data)
        with pytest.raises(fd.FileError, match=words):
            read_midi(path)


def test_a_file_cut_anywhere_is_refused(song):
    data = song.read_bytes()
    for length in range(4, len(data)):
        song.write_bytes(data[:length])
        with pytest.raises(fd.FileError, match="cut off"):
            read_midi(song)


def test_damage_gives_a_file_error_or_times_in_order(song):
    data, rng = song.read_bytes(), np.random.default_rng(0)
    for _ in range(300):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] = rng.integers(256)
        song.write_bytes(damaged)
        with contextlib.suppress(fd.FileError), warnings.catch_warnings(action="ignore"):
            assert np.all(np.diff(times(song), prepend=0) >= 0)
