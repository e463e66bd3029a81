import struct
import tracemalloc

import numpy as np
import pytest
import soundfile

import fdengine as fd
from tests.formats.samples import bext, chunks_of, cue, data, fmt, noise, riff, tone

RATE = 16000


@pytest.mark.parametrize(
    "options",
    [{"speed": 0.77, "semitones": 2}, {"speed": fd.Envelope([1, 2], [2, 0]), "tape": True}],
)
def test_a_file_is_the_whole_signal_result_and_its_progress_adds_up(tmp_path, options):
    x, source, target, reports = (
        noise(70_001).astype("float32") / 2,
        tmp_path / "a.wav",
        tmp_path / "b.wav",
        [],
    )
    soundfile.write(source, x, RATE, "FLOAT")
    fd.render(source, target, stretch=fd.Stretch(**options), progress=lambda *r: reports.append(r))
    y = soundfile.read(target, dtype="float32")[0]
    np.testing.assert_array_equal(y, fd.stretch(x, RATE, **options))
    assert len(reports) > 2
    assert reports[-1] == (len(y), len(y))


@pytest.mark.parametrize(
    ("speed", "places"),
    [(0.8, [1250, 12500]), (fd.Envelope([0, 0.25], [1, 0.5], shape="step"), [1000, 16000])],
)
def test_markers_move_with_the_sound_and_the_start_time_stays(tmp_path, speed, places):
    clicks = np.zeros(12_000, "<i2")
    clicks[[1000, 10_000]] = 16000
    source, target = tmp_path / "a.wav", tmp_path / "b.wav"
    source.write_bytes(riff(fmt(rate=RATE), bext(5000), data(clicks), cue(1000, 10_000)))
    fd.render(source, target, stretch=fd.Stretch(speed))
    before, after = dict(chunks_of(source)), dict(chunks_of(target))
    assert [struct.unpack_from("<I", after[b"cue "], at)[0] for at in (24, 48)] == places
    assert after[b"bext"] == before[b"bext"]
    assert np.flatnonzero(abs(soundfile.read(target)[0]) > 0.25).tolist() == places


def test_a_tape_that_stands_for_long_takes_no_more_memory(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(RATE), RATE)
    peaks = []
    for seconds in 1, 1, 120:
        speed = fd.Envelope([0.2, 0.3, seconds, seconds + 0.1], [1, 0, 0, 1])
        tracemalloc.start()
        fd.render(tmp_path / "a.wav", tmp_path / "b.wav", stretch=fd.Stretch(speed, tape=True))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert soundfile.info(tmp_path / "b.wav").duration == pytest.approx(120.8)
    assert peaks[2] < peaks[1] + 1e6


def test_a_batch_fits_each_file_to_a_length_or_says_why_not(tmp_path):
    (tmp_path / "in").mkdir()
    for name, frames in ("a", 7001), ("b", 23_456), ("c", 1000):
        soundfile.write(tmp_path / "in" / f"{name}.wav", tone(frames), RATE)
    with pytest.warns(UserWarning, match=r"c.wav lasts 0.0625 s, and cannot be fitted to 0.7001 s"):
        fd.render_many(tmp_path / "in", tmp_path / "out", stretch=fd.Stretch(length_s=0.7001))
    assert [soundfile.info(path).frames for path in (tmp_path / "out").iterdir()] == [11_202] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either speed or length_s"),
        ({"speed": 1, "length_s": 1}, "not both"),
        ({"length_s": 0}, "above 0"),
        ({"speed": 5}, "0.25 to 4"),
    ],
)
def test_a_stretch_is_checked_before_any_file_is_opened(options, message):
    with pytest.raises(ValueError, match=message):
        fd.Stretch(**options)


def test_a_bare_speed_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"fd.Stretch\(0.75\)"):
        fd.render("a.wav", "b.wav", stretch=0.75)
