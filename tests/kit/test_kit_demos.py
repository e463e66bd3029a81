import re

import numpy as np
import soundfile

from tests.waveguide.partials import cents, measure_partial


def test_the_bowed_string_makes_a_sawtooth_in_tune_and_stops(demo, tmp_path):
    demo("bowed_string")
    sound, rate = soundfile.read(tmp_path / "bowed_string.wav")
    first, second, third = (measure_partial(sound[rate:], rate, 220 * k, 220) for k in (1, 2, 3))
    assert abs(cents(first.hz, 220)) < 3
    ratios = [first.amplitude / second.amplitude, first.amplitude / third.amplitude]
    assert np.allclose(ratios, [2, 3], rtol=0.15)
    assert np.abs(sound[-1000:]).max() < 0.01 < 0.2 < np.abs(sound).max() < 1


def test_two_tubes_resonate_where_theory_says(demo):
    theory, fractional, rounded = np.loadtxt(demo("two_tubes").splitlines()[2:]).T
    assert len(theory) == 4
    assert np.abs(fractional - theory).max() < 0.3
    assert np.abs(rounded - theory).max() > 20


def test_the_slide_has_none_of_the_plain_swaps_clicks(demo, tmp_path):
    ours, plain = map(int, re.findall(r"(-\d+) dB", demo("slide_without_clicks")))
    assert ours < -85
    assert plain > -30
    assert (tmp_path / "slide_without_clicks.png").stat().st_size > 10_000
