import numpy as np

from tests.kit.test_line import Comb
from tests.live.jack_server import RATE
from tests.live.loopback import ON_JACK, assert_equal_between_fades, loop_back, noise

pytestmark = ON_JACK


def test_a_processor_made_with_the_kit_runs_live_as_it_does_offline(probe, player):
    _, sent, heard = loop_back(probe, player, noise(10), (2, 2), Comb(delay=50.5))
    wanted = np.clip(Comb(delay=50.5)(sent[:, :2], RATE), -1, 1)
    assert_equal_between_fades(heard[:, :2], wanted)
