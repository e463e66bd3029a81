"""A private JACK server with the dummy driver, and a client that plays to and hears a stream."""

import contextlib
import ctypes.util
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

RATE = 48000
CLIENT_TIMEOUT_MS = 10_000  # longer than any load, so that a synchronous server waits it out
PATIENCE_S = 240  # a cold start compiles

_numbers = itertools.count()
_KNOCK = """
import jack, sys, time
jack.set_error_function(lambda message: None)
for _ in range(400):
    try:
        jack.Client("knock", servername=sys.argv[1], no_start_server=True).close()
        break
    except jack.JackOpenError:
        time.sleep(0.025)
else:
    sys.exit("the JACK server did not start")
"""


def missing_packages():
    found = {
        "jackd2": shutil.which("jackd"),
        "libportaudio2": ctypes.util.find_library("portaudio"),
    }
    return [package for package, path in found.items() if not path]


def environment(server_name):
    """Variables for a process that must see this server only, and no real sound card."""
    return os.environ | {
        "JACK_DEFAULT_SERVER": server_name,
        "JACK_NO_START_SERVER": "1",
        "JACK_NO_AUDIO_RESERVATION": "1",
        "ALSA_CONFIG_PATH": str(Path(__file__).with_name("no_cards.conf")),
        "OPENBLAS_NUM_THREADS": "1",
    }


def until(condition, what="a condition"):
    """Wait for a function to return something true, and return that."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


class Server:
    """Synchronous by default: it waits for a late client, so a busy machine costs no block.

    Its own device, "system", is a mono microphone and stereo speakers.
    """

    def __init__(self, block=256, synchronous=True):
        self.name = f"fdengine-{os.getpid()}-{next(_numbers)}"
        self.block, self.environment = block, environment(self.name)
        waiting = ["--no-realtime", "--sync", "--timeout", str(CLIENT_TIMEOUT_MS)]
        mode = waiting if synchronous else ["--realtime"]  # it runs on if that is refused
        driver = ["-d", "dummy", "--rate", str(RATE), "--period", str(block), "--capture", "1"]
        self._command = ["jackd", "--name", self.name, *mode, *driver]

    def __enter__(self):
        self.process = subprocess.Popen(
            self._command,
            env=self.environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            restore_signals=False,  # or SIGPIPE would end it when a client is killed
            start_new_session=True,  # Ctrl-C must end the clients first, the server last
        )
        try:
            # From another process, since one process can be on only one server at a time.
            subprocess.run([sys.executable, "-c", _KNOCK, self.name], check=True, timeout=60)
        except BaseException:
            self._end()
            raise
        return self

    def __exit__(self, *_):
        self._end(patience_s=0.5)  # one that has lost a client takes seconds to leave
        if self.process.returncode < 0:  # it keeps its slot in JACK's registry until reused
            self.__enter__()._end()
        for leftover in Path("/dev/shm").glob(f"jack*_{self.name}_*"):
            leftover.unlink(missing_ok=True)

    def _end(self, patience_s=15):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            self.process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    @property
    def is_realtime(self):
        threads = Path("/proc", str(self.process.pid), "task").iterdir()
        return any(os.sched_getscheduler(int(each.name)) != os.SCHED_OTHER for each in threads)

    @contextlib.contextmanager
    def client(self, name):
        import jack

        jack.set_error_function(lambda message: None)
        client = jack.Client(name, servername=self.name, no_start_server=True)
        try:
            yield client
        finally:
            client.close()


class Probe:
    """A device with four inputs and four outputs, and a MIDI keyboard.

    It is silent until a stream has connected, since a stream's first block can run before that.
    """

    def __init__(self, client, width=4):
        self.client, self.block = client, client.blocksize
        self.sources = [client.outports.register(f"out{n}") for n in range(width)]
        self.sinks = [client.inports.register(f"in{n}") for n in range(width)]
        self.keys = client.midi_outports.register("keys")
        self.midi = []  # messages to send, as bytes
        self._tape = None
        client.set_process_callback(self._process)
        client.activate()

    def arm(self, signal):
        """Record from now on. `play` starts the signal, which has a column for each source."""
        self._tape = _Tape(signal)

    def play(self, inputs, outputs, unless=lambda: False):
        """Start the signal once that many of each side are connected."""
        ports = self.sources[:inputs] + self.sinks[:outputs]
        until(lambda: unless() or all(port.number_of_connections for port in ports), "connections")
        self._tape.is_playing = True

    def stop(self):
        """What was sent and what was heard. Closing a loop of clients costs one block."""
        tape, self._tape = self._tape, None
        count = len(tape.heard)
        sent = [np.zeros_like(tape.sent[0]), *tape.sent[: count - 1]]
        return np.concatenate(sent), np.concatenate(tape.heard[:count])

    def _process(self, frames):
        self.keys.clear_buffer()
        while self.midi:
            self.keys.write_midi_event(0, self.midi.pop(0))
        tape, block = self._tape, np.zeros((frames, len(self.sources)), np.float32)
        if tape:
            if tape.is_playing:
                part = tape.signal[tape.position : tape.position + frames]
                block[: len(part), : part.shape[1]] = part
                tape.position += frames
            tape.sent.append(block)
            tape.heard.append(np.stack([port.get_array() for port in self.sinks], axis=1))
        for port, samples in zip(self.sources, block.T, strict=True):
            port.get_array()[:] = samples


class _Tape:
    def __init__(self, signal):
        self.signal, self.position, self.is_playing = signal, 0, False
        self.sent, self.heard = [], []
