import numpy as np
import pytest

from fdengine.plot import spectrogram
from tests.formats.samples import tone


def analyse(samples, step):
    gathered = spectrogram.Spectrogram(8000)
    for start in range(0, len(samples), step):
        gathered.add(samples[start : start + step])
    return gathered


def test_a_tone_stands_at_its_time_frequency_and_level_however_long_the_sound():
    samples = np.concatenate([tone(200_000, 500, 8000, 0.1), tone(200_000, 2000, 8000, 1)])
    times, frequencies, levels = analyse(samples * [1, -1], 7001).finish()
    assert levels.shape[1] <= spectrogram.MAX_COLUMNS
    assert times[-1] == pytest.approx(50, abs=0.1)
    for seconds, hertz, level_db in (24.8, 500, -20), (25.2, 2000, 0):
        column = levels[:, np.searchsorted(times, seconds) - 1]
        assert frequencies[column.argmax()] < hertz < frequencies[column.argmax() + 1]
        assert column.max() == pytest.approx(level_db, abs=0.1)


def test_blocks_do_not_matter():
    assert np.allclose(analyse(tone(3000), 7).finish()[2], analyse(tone(3000), 3000).finish()[2])


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_an_empty_sound_can_be_drawn_beside_a_short_one():
    pytest.importorskip("matplotlib")
    figure = spectrogram.draw({"none": analyse(tone(0), 1), "short": analyse(tone(8), 3)})
    assert [axes.get_title() for axes in figure.axes[:2]] == ["none", "short"]
    assert figure.axes[0].get_xlim() == (0, 0.001)
