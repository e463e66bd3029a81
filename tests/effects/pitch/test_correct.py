import numpy as np
import pytest
import soundfile

import fdengine as fd
from benchmarks.shifted_tones import strongest_hz
from tests.effects.pitch.singing import RATE, breath, held, hz_of, keys_of, part, sine, voice


@pytest.mark.parametrize("rate", [RATE, 44100])
@pytest.mark.parametrize(
    ("key", "sung", "wanted"),
    [
        ("C", 57.4, 57),
        ("C", 60.8, 60),
        ("C", 61.1, 62),
        ("f#m", 41.3, 42),
        ("chromatic", 82.55, 83),
    ],
)
def test_a_note_lands_within_a_cent_of_the_nearest_in_the_scale(rate, key, sung, wanted):
    y = fd.PitchCorrect(key=key)(voice(held(sung, 0.8, rate=rate), rate), rate)
    hz = strongest_hz(y[rate // 2 - 1000 : -1000], rate, hz_of(wanted))
    assert abs(1200 * np.log2(hz / hz_of(wanted))) < 1


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"a4_hz": 415}, 69 + 12 * np.log2(415 / 440)),
        ({"amount": 0.5}, 68.65),
        ({"amount": 0}, 68.3),
    ],
)
def test_the_tuning_and_the_amount_set_where_it_lands(options, wanted):
    y = fd.PitchCorrect(key="A minor", **options)(sine(held(68.3, 0.8)), RATE)
    assert part(keys_of(y), 0.5, 0.7).mean() == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("sung", [48.2, 66.8])
def test_an_instant_pull_flattens_vibrato(sung):
    y = fd.PitchCorrect(key="G", retune_ms=0)(voice(held(sung, 1.5, 0.25)), RATE)
    assert abs(part(keys_of(y, sung), 0.2, 1.3) - round(sung)).max() < 0.03


def test_a_slow_pull_centres_a_vibrato_that_crosses_to_the_next_note_and_keeps_it():
    y = fd.PitchCorrect(key="C", retune_ms=200)(sine(held(64.3, 2.3, 0.6, vibrato_hz=5)), RATE)
    keys = part(keys_of(y), 1.2, 2.2)
    assert keys.mean() == pytest.approx(64, abs=0.01)
    assert keys.std() == pytest.approx(0.6 / np.sqrt(2), rel=0.05)


def test_retune_ms_is_the_time_constant():
    keys = keys_of(fd.PitchCorrect(retune_ms=300)(sine(held(69.4, 0.8)), RATE))
    assert part(keys, 0.29, 0.31).mean() == pytest.approx(69 + 0.4 / np.e, abs=0.02)


def test_each_note_of_a_quick_melody_is_corrected():
    wanted = np.array([60, 62, 64, 65, 64, 72, 71, 59])
    sung = np.repeat(wanted + np.resize([0.3, -0.35, 0.2], 8), RATE // 5)
    keys = keys_of(fd.PitchCorrect(key="C", retune_ms=10)(sine(sung), RATE)).reshape(8, -1)
    np.testing.assert_allclose(keys[:, 1600:2400].mean(axis=1), wanted, atol=0.02)


def test_a_note_between_two_does_not_flutter():
    y = fd.PitchCorrect(retune_ms=0)(sine(held(60.5, 1, 0.05)), RATE)
    assert np.ptp(part(keys_of(y), 0.1, 0.9)) < 0.05


def test_sound_with_no_pitch_passes_unchanged_and_in_time():
    x = breath(0.5)
    np.testing.assert_array_equal(fd.PitchCorrect()(x, RATE), x)


def test_a_real_singer_ends_up_in_tune(public_audio):
    x, rate = soundfile.read(public_audio / "recordings" / "singing-female.flac", dtype="float32")

    def cents_off(sound):
        keys = 12 * np.log2(fd.track_pitch(sound, rate).hz / 440)
        return 100 * np.nanmedian(abs(keys - keys.round()))

    y = fd.PitchCorrect(retune_ms=0)(x, rate)
    assert cents_off(y) < 1 < 5 < cents_off(x)
    assert y.std() == pytest.approx(x.std(), rel=0.03)
