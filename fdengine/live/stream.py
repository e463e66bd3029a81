"""A PortAudio stream whose callback is compiled code.

sounddevice's public streams wrap every callback in Python. Their base class, `_StreamBase`, takes
the address of a C function instead, and its docstring offers that to the authors of libraries.
"""

import functools
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any

import cffi

from fdengine.errors import DeviceError
from fdengine.live import driver
from fdengine.live.devices import LISTING, Device
from fdengine.live.engine import Engine

ABSURD_LATENCY_S = 10  # a JACK port that declares none is reported as 89,478 s

PA_INVALID_CHANNEL_COUNT = -9998
PA_INVALID_SAMPLE_RATE = -9997
PA_BAD_DEVICE_COMBINATION = -9993


@dataclass(frozen=True)
class Connection:
    """The devices to open, and how. With no `block_size`, blocks are the driver's own."""

    input: Device | None
    output: Device
    sample_rate: float
    block_size: int | None = None
    latency_ms: float | str = "low"

    @property
    def name(self) -> str:
        if self.input is None or self.input.name == self.output.name:
            return self.output.name
        return f"{self.input.name} with {self.output.name}"


class Stream:
    """Holds the engine until PortAudio has let go of it. Call `close`, even if `open` fails."""

    def __init__(self, connection: Connection, engine: Engine) -> None:
        self._connection, self._engine = connection, engine
        self._sounddevice = driver.sounddevice()
        self._stream: Any = None
        self.latency_ms: float | None = None

    def open(self) -> None:
        self._call(self._open)
        self.latency_ms = total_latency_ms(self._stream.latency)

    def start(self) -> None:
        self._call(self._stream.start)

    @property
    def is_active(self) -> bool:
        try:
            return bool(self._stream.active)  # only reads a flag, so it cannot hang
        except self._sounddevice.PortAudioError:
            return False

    def close(self, limit_s: float) -> bool:
        """Returns whether the driver closed it in time. If not, it does so when it can."""
        if wait([driver.submit(self._close)], limit_s).done:
            return True
        driver.keep_for_ever(self._engine.state)
        return False

    def _call(self, job: Any) -> None:
        try:
            with driver.muted_stderr():
                driver.call(job)
        except self._sounddevice.PortAudioError as error:
            cause = _explain(error.args, self._connection)
            raise DeviceError(f"cannot open {self._connection.name}: {cause}") from error

    def _open(self) -> None:
        connection, routing = self._connection, self._engine.routing
        sides: dict[str, Any] = {
            "kind": "output",
            "device": connection.output.number,
            "channels": routing.output_width,
        }
        if connection.input:
            sides = {
                "kind": "duplex",
                "device": (connection.input.number, connection.output.number),
                "channels": (routing.input_width, routing.output_width),
            }
        latency = connection.latency_ms
        self._stream = self._sounddevice._StreamBase(
            **sides,
            samplerate=connection.sample_rate,
            blocksize=connection.block_size or 0,  # any other value adds that much latency
            latency=latency if isinstance(latency, str) else latency / 1000,
            dtype="float32",
            callback=self._engine.callback.address,
            wrap_callback=None,
            userdata=_ffi().cast("void *", self._engine.state.address),
        )

    def _close(self) -> None:
        if self._stream is not None:
            self._stream.stop()  # plays what is buffered, which is the fade-out
            self._stream.close()
        self._engine.mixer.free_all_slots()


def total_latency_ms(reported_s: float | tuple[float, float]) -> float | None:
    """The sum of the latencies that a driver reports, or None if they cannot be true."""
    sides = reported_s if isinstance(reported_s, tuple) else (reported_s,)
    if sum(sides) > 0 and all(0 <= side < ABSURD_LATENCY_S for side in sides):
        return 1000 * sum(sides)
    return None


@functools.cache
def _ffi() -> Any:
    return cffi.FFI()


def _explain(details: tuple[Any, ...], connection: Connection) -> str:
    """Cause and remedy for a PortAudioError's text, code and host error."""
    code = details[1] if len(details) > 1 else None
    if code == PA_INVALID_SAMPLE_RATE:
        devices = filter(None, (connection.input, connection.output))
        own = " or ".join(sorted({f"{device.sample_rate:g}" for device in devices}))
        return f"it cannot run at {connection.sample_rate:g} Hz; its own sample rate is {own}"
    if code == PA_INVALID_CHANNEL_COUNT:
        return f"it cannot run with this many channels; use other channels or devices ({LISTING})"
    if code == PA_BAD_DEVICE_COMBINATION:
        return f"they belong to different sound systems; choose two of the same ({LISTING})"
    cause = details[2][2] if len(details) > 2 else str(details[0]).rpartition(": ")[2]
    return f"{cause}; close other programs that use it, or choose another device ({LISTING})"
