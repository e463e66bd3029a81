import os

import pytest

from tests.live import jack_server, pulse_server
from tests.live.jack_server import Probe, Server
from tests.live.player import Player


def _require(missing):
    if missing:
        excuse = pytest.fail if os.environ.get("CI") else pytest.skip
        excuse(f"live tests need Debian packages: sudo apt install {' '.join(missing)}")


@pytest.fixture(scope="session")
def jack_installed():
    _require(jack_server.missing_packages())


@pytest.fixture(scope="module")
def pulse(jack_installed):
    _require(pulse_server.missing_packages())
    with pulse_server.PulseServer() as running:
        yield running


# These end with each module. The probe's callback allocates and takes the GIL in this process,
# which would disturb every test that comes after.
@pytest.fixture(scope="module")
def server(jack_installed):
    with Server() as running:
        yield running


@pytest.fixture(scope="module")
def probe(server):
    with server.client("probe") as client:
        yield Probe(client)


@pytest.fixture(scope="module")
def player(server, probe):
    """Calls a function in a process that has the probe among its devices."""
    with Player(server.environment) as child:
        yield child
