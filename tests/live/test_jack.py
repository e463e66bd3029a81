"""The client's name, its ports and its connections, as a patchbay sees them."""

import threading
import warnings

import numpy as np
import soundfile

import fdengine as fd
from tests.live.jack_server import RATE, until
from tests.live.loopback import ON_JACK

pytestmark = ON_JACK

_playing = []  # in the player


def _start(**options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        _playing.append(fd.Live(fd.Chain(), **options).start())
    return [str(warning.message) for warning in said]


def _close():
    while _playing:
        _playing.pop().close()


def graph(client, name):
    """Each port of the clients with that name, and what it is connected to."""
    return {
        port.name: [other.name for other in client.get_all_connections(port)]
        for port in client.get_ports(f"^{name}")
    }


def test_each_stream_has_the_same_ports_under_its_own_name(probe, player):
    for name, options in [("fdengine", {}), ("fdengine", {}), ("my rig", {"name": "my rig"})]:
        assert player(_start, midi="keys", **options) == []
        seen = graph(probe.client, name)
        player(_close)
        assert seen == {
            f"{name}:in_0": ["system:capture_1"],
            f"{name}:out_0": ["system:playback_1"],
            f"{name}:out_1": ["system:playback_2"],
            f"{name}-midi:in": ["probe:keys"],
        }
        assert graph(probe.client, name) == {}


def test_a_name_that_is_taken_gets_a_warning(player):
    said = player(_start, name="probe")
    player(_close)
    assert len(said) == 1 and "is called probe-01" in said[0]


def test_unconnected_ports_are_never_heard_and_keep_what_a_patchbay_connects(
    probe, player, tmp_path
):
    def patchbay():
        until(lambda: probe.client.get_ports("fdengine:out_1"))
        probe.client.connect("fdengine:out_1", "probe:in1")  # as PortAudio would

    soundfile.write(tmp_path / "in.wav", np.full(100, 0.5), RATE)
    probe.arm(np.zeros((1, 1)))
    patching = threading.Thread(target=patchbay)
    patching.start()
    player(_start, device="probe", connect=False, input=tmp_path / "in.wav", loop=True)
    patching.join()
    seen = graph(probe.client, "fdengine")
    player(_close)
    _, heard = probe.stop()
    assert seen == {"fdengine:out_0": [], "fdengine:out_1": ["probe:in1"]}
    assert not heard[:, 0].any() and heard[:, 1].max() > 0.1
