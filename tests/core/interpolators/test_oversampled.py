"""What only the two-stage read can get wrong: the halfway samples that it keeps between reads."""

import numpy as np
import pytest

import fdengine as fd
from tests.reference import in_blocks, noise, peak_db

pytestmark = pytest.mark.kernels
LONGEST = 20_000


def as_one_filter(x, delays):
    return fd.delay(x, delays, fd.Farrow.from_matrices(fd.Oversampled(40).matrices))


def test_taps_near_and_far_apart_share_one_line_over_many_laps():
    x, n = noise(30_011), np.arange(30_011)
    sway = 30 * np.sin(n / 900)
    taps = [52.1 + sway, 700.3 - sway, 3000.7 + 0 * n, 4100.2 + sway, 19_000.9 - 0.3 * sway]
    line, outputs = fd.DelayLine(LONGEST, "oversampled40"), []
    for block in np.array_split(n, 97):
        line.write(x[block])
        outputs.append([line.read(tap[block]) for tap in taps])
    for y, tap in zip(np.hstack(outputs), taps, strict=True):
        assert np.array_equal(y, fd.delay(x, tap, "oversampled40"))
        assert peak_db(y - as_one_filter(x, tap)) < -120


@pytest.mark.parametrize("spread", [900, 1100, LONGEST - 30])
def test_jumps_of_any_size_on_two_channels_do_not_depend_on_the_blocks(spread):
    x, n = noise(25_000, 2), np.arange(25_000)
    delays = np.where(n // 700 % 2, np.random.default_rng(0).uniform(30, 30 + spread, len(n)), 99.4)
    y = fd.DelayLine(LONGEST, "oversampled40", channels=2).process(x, delays)
    line = fd.DelayLine(LONGEST, "oversampled40", channels=2)
    assert np.array_equal(y, in_blocks(line.process, [1, 7, 300, 64] * 60, x, delays))
    assert peak_db(y - as_one_filter(x, delays)) < -120


def test_nothing_is_kept_over_a_reset():
    line = fd.DelayLine(500, "oversampled40")
    line.process(noise(2000), 100.3)
    line.reset()
    assert not line.process(np.zeros(300, "float32"), 400.3).any()


def test_it_is_safe_in_a_swept_loop_and_refuses_other_lengths():
    assert all(fd.Oversampled(taps).peak_gain < 1.001 for taps in (32, 40, 48, 64))
    with pytest.raises(ValueError, match="one of 32, 40, 48, 64"):
        fd.DelayLine(10, "oversampled56")
