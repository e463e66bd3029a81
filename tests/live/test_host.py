"""The sound of a real stream, on a JACK server."""

import fdengine as fd
from tests.live.loopback import ON_JACK, assert_equal_between_fades, loop_back, noise

pytestmark = ON_JACK


def test_stream_equals_offline_bit_for_bit(probe, player):
    _, sent, heard = loop_back(probe, player, noise(10), (2, 2), fd.Chorus())
    assert_equal_between_fades(heard[:, :2], fd.Chorus()(sent[:, :2], 48000))
