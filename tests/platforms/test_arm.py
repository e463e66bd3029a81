"""64-bit ARM, under qemu. That shows the arithmetic, but not ARM's memory ordering."""

import numpy as np
import pytest
import soundfile

import fdengine as fd
from tests.live.jack_server import RATE
from tests.live.loopback import noise

pytestmark = [pytest.mark.platforms, pytest.mark.timeout(3600)]


def test_a_render_sounds_as_it_does_here(arm, tmp_path):
    x = noise(0.31)
    soundfile.write(tmp_path / "in.wav", x, RATE, "FLOAT")
    result = arm("-m", "fdengine", "render", "in.wav", "out.wav", "vibrato", "--keep-length")
    assert result.returncode == 0, result.stderr
    y = soundfile.read(tmp_path / "out.wav", dtype="float32")[0]
    np.testing.assert_allclose(y, fd.Vibrato()(x, RATE), atol=1e-6)
