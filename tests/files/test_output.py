import numpy as np
import pytest
import soundfile

from fdengine.files.output import Output, write_sound
from tests.formats.samples import noise


@pytest.mark.parametrize(("gain_db", "peak_db"), [(None, -1), (-7.5, -7.5)])
def test_generated_sound_is_normalised_without_a_source_file(tmp_path, gain_db, peak_db):
    sound, path = noise(1001, 1, level=30)[:, 0], tmp_path / "a.flac"
    output = Output(normalize=True, gain_db=gain_db)
    write_sound(np.array_split(sound, 3), path, output, sample_rate=8000, channels=1)
    expected = sound / abs(sound).max() * 10 ** (peak_db / 20)
    assert np.allclose(soundfile.read(path)[0], expected, rtol=0, atol=2**-24)
