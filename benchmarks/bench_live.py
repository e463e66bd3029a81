"""Does the sound hold while Python is busy? The compiled callback, beside an ordinary one.

Both play pitch, chorus and echo in stereo, on a noisy tone, through PortAudio on a private JACK
server with the dummy driver. The server is asynchronous, so like a sound card it does not wait.
It asks for real-time priority, as JACK does by default, and the table's title says whether it got
that. The Python callback calls the same compiled kernels.

*Lost* is the share of the blocks due by the wall clock that did not run. It includes the cycles
that the server itself misses, so compare it with the idle row. *Late* blocks ran, but took longer
than they last. A callback's time is from its first instruction to its last: for Python, that
leaves out the first wait for the GIL, which shows as lost blocks.
"""

import contextlib
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

import fdengine as fd
from benchmarks.measure import MissingPeer, print_table, verdict
from fdengine.live.engine import TIMES_KEPT
from fdengine.live.portaudio import PortAudio
from tests.live.jack_server import RATE, Server, missing_packages
from tests.live.loopback import held_gil, idle, large_heap
from tests.live.player import Player
from tests.live.programs import Program

BLOCKS = 64, 256
LOADS = {"idle": idle, "GIL held": held_gil, "collecting 2M objects": large_heap}
LOAD_S, WARM_UP_S = 3.0, 0.3
MOST_LOST, MOST_OF_A_BLOCK, LATEST_NEWS_S = 0.01, 0.05, 2.0


def chain():
    return fd.Chain(fd.PitchShift(semitones=7), fd.Chorus(), fd.Echo())


def sound(seconds=5):
    t = np.arange(seconds * RATE)[:, None] / RATE
    tone = sum(np.sin(2 * np.pi * 196 * k * t) / k for k in range(1, 9))
    return (0.1 * tone + np.random.default_rng(0).normal(0, 0.003, (len(t), 2))).astype("f4")


@contextlib.contextmanager
def native_stream():
    """Yields functions for the counts of blocks and xruns, and for the times of some blocks."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "in.wav"), sound(), RATE, "FLOAT")
        with fd.Live(chain(), input=Path(folder, "in.wav"), loop=True) as live:
            state = live._session.engine.state
            yield (
                lambda: (state.blocks, state.xruns),
                lambda first, end: state.durations_s[np.arange(first, end) % TIMES_KEPT],
            )


@contextlib.contextmanager
def python_stream():
    effects, x = chain().prepare(RATE, 2), sound()
    durations, xruns = [], []

    def callback(out, frames, _time, status):
        began = time.perf_counter()
        start = len(durations) * frames % (len(x) - frames)
        effects.process(x[start : start + frames], out=out)
        if status:
            xruns.append(status)
        durations.append(time.perf_counter() - began)

    with (
        PortAudio() as portaudio,
        portaudio.sounddevice.OutputStream(channels=2, latency="low", callback=callback),
    ):
        yield (
            lambda: (len(durations), len(xruns)),
            lambda first, end: np.array(durations[first:end]),
        )


def measure(stream, load):
    """In the player: the seconds of the load, the xruns in them, and each callback's time."""
    with load() as keep_busy, stream() as (counts, durations):
        time.sleep(WARM_UP_S)
        (first, xruns_before), began = counts(), time.perf_counter()
        keep_busy(LOAD_S)
        (end, xruns), seconds = counts(), time.perf_counter() - began
        time.sleep(WARM_UP_S)
        return seconds, xruns - xruns_before, durations(first, end)


def time_to_end(blow):
    """Seconds from a signal to the server until `fdengine live` has said so and ended."""
    with Server() as server, Program(["live"], server, Path.cwd()) as program:
        program.read_until("latency")
        began = time.perf_counter()
        server.process.send_signal(blow)
        status, errors = program.finish()
        assert status == 1 and "has stopped" in errors[-1]
        return time.perf_counter() - began


def main():
    if missing := missing_packages():
        raise MissingPeer(f"install the Debian packages {' '.join(missing)}")
    chain().prepare(RATE, 2)  # compile before any server runs
    rows, targets = [], []
    for block in BLOCKS:
        block_s = block / RATE
        with Server(block, synchronous=False) as server, Player(server.environment) as player:
            priority = "real-time" if server.is_realtime else "ordinary"
            for name, stream in ("native", native_stream), ("Python", python_stream):
                for load_name, load in LOADS.items():
                    seconds, xruns, times = player(measure, stream, load)
                    lost = max(0, 1 - len(times) * block_s / seconds)
                    points = np.percentile(times, [50, 99, 100]) if len(times) else [np.nan] * 3
                    late = np.count_nonzero(times > block_s)
                    microseconds = (f"{1e6 * point:.0f}" for point in points)
                    rows.append((block, name, load_name, f"{lost:.2%}", late, xruns, *microseconds))
                    if stream is native_stream:
                        targets += judged(block, load_name, lost, points[1] / block_s)
    header = "Block", "Callback", "Load", "Lost", "Late", "Xruns", "Median µs", "99% µs", "Most µs"
    print_table(
        f"Pitch, chorus and echo in stereo, {priority} priority, {LOAD_S:g} s a row", header, rows
    )
    for name, blow in ("dies", signal.SIGKILL), ("freezes", signal.SIGSTOP):
        seconds = time_to_end(blow)
        goal = f"The server {name}: told and ended within {LATEST_NEWS_S:g} s"
        targets.append((goal, f"{seconds:.2f} s", verdict(seconds < LATEST_NEWS_S)))
    print_table("Targets of the native callback", ("Target", "Measured", "Verdict"), targets)


def judged(block, load_name, lost, share):
    if load_name != "idle":
        goal = f"{block} frames, {load_name}: under {MOST_LOST:.0%} lost"
        yield goal, f"{lost:.2%}", verdict(lost < MOST_LOST)
    if block == min(BLOCKS):
        goal = f"{block} frames, {load_name}: 99% take under {MOST_OF_A_BLOCK:.0%} of a block"
        yield goal, f"{share:.1%}", verdict(share < MOST_OF_A_BLOCK)
