"""A PortAudio stream whose callback is compiled code.

sounddevice's public streams wrap every callback in Python. Their base class, `_StreamBase`, takes
the address of a C function instead, and its docstring offers that to the authors of libraries.
"""

import ctypes
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cffi

from fdengine.errors import DeviceError
from fdengine.live import driver, jack
from fdengine.live.devices import LISTING, Device
from fdengine.live.engine import Engine
from fdengine.live.portaudio import ALSA, JACK, WASAPI, PortAudio, library

ABSURD_LATENCY_S = 10  # a JACK port that declares none is reported as 89,478 s
DRAIN_MARGIN_S = 0.05  # for the buffers of a sound server, which the driver does not report
PATCHBAY_S = 0.25  # for a patchbay to notice new ports, and connect them
POLL_S = 0.002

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
    connects_ports: bool = True

    @property
    def name(self) -> str:
        if self.input is None or self.input.name == self.output.name:
            return self.output.name
        return f"{self.input.name} with {self.output.name}"


class Stream:
    """Holds the engine until PortAudio has let go of it. Call `close`, even if `open` fails."""

    def __init__(self, portaudio: PortAudio, connection: Connection, engine: Engine) -> None:
        self._connection, self._engine = connection, engine
        self._sounddevice = portaudio.sounddevice
        self._stream: Any = None
        self.latency_ms: float | None = None
        self.client_name: str | None = None  # on JACK

    def open(self) -> None:
        self._call(self._open)
        self.latency_ms = total_latency_ms(self._stream.latency)
        if self._connection.output.system == JACK:
            self.client_name = self._call(lambda: jack.client_name(library()))
        else:
            # On ALSA, stopping a stream throws away what is still in the buffer.
            drain_s = (self.latency_ms or 0) / 1000 + DRAIN_MARGIN_S
            self._engine.state.drain_frames = round(drain_s * self._connection.sample_rate)

    def start(self) -> None:
        """Returns once the callback has run."""
        if self._connection.connects_ports:
            self._call(self._stream.start)
            self._await_blocks(1)
        else:
            self._start_unconnected()

    @property
    def is_active(self) -> bool:
        try:
            return bool(self._stream.active)  # only reads a flag, so it cannot hang
        except self._sounddevice.PortAudioError:
            return False

    def close(self, limit_s: float) -> bool:
        """Returns whether the driver closed it in time. If not, it does so when it can."""
        if driver.finishes(self._close, limit_s):
            return True
        driver.keep_for_ever(self._engine.state)
        return False

    def _start_unconnected(self) -> None:
        """PortAudio always connects its ports, so we undo that before the sound begins."""
        connection, state = self._connection, self._engine.state
        devices = [device.name for device in (connection.input, connection.output) if device]
        time.sleep(PATCHBAY_S)
        patched = self._call(lambda: jack.links_to(library(), devices))
        state.is_held = True
        self._call(self._stream.start)
        self._call(lambda: jack.disconnect(library(), jack.links_to(library(), devices) - patched))
        self._await_blocks(state.blocks + 2)  # JACK changes its graph between two cycles
        state.is_held = False

    def _await_blocks(self, count: int) -> None:
        deadline = time.monotonic() + driver.ANSWER_LIMIT_S
        while self._engine.state.blocks < count:
            if time.monotonic() > deadline:
                raise driver.NoAnswer
            time.sleep(POLL_S)

    def _call(self, job: Callable[[], Any]) -> Any:
        try:
            with driver.muted_stderr():
                return driver.call(job)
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
        if connection.output.system == WASAPI:  # or it refuses any rate but the device's own
            sides["extra_settings"] = self._sounddevice.WasapiSettings(auto_convert=True)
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
        if connection.output.system == ALSA:
            _ask_for_realtime_priority(self._stream)

    def _close(self) -> None:
        if self._stream is not None:
            self._stream.stop()
            self._stream.close()
        self._engine.mixer.free_all_slots()


def total_latency_ms(reported_s: float | tuple[float, float]) -> float | None:
    """The sum of the latencies that a driver reports, or None if they cannot be true."""
    sides = reported_s if isinstance(reported_s, tuple) else (reported_s,)
    if sum(sides) > 0 and all(0 <= side < ABSURD_LATENCY_S for side in sides):
        return 1000 * sum(sides)
    return None


def _ask_for_realtime_priority(stream: Any) -> None:
    """Before an ALSA stream starts. If the system refuses, it runs at ordinary priority."""
    if enable := getattr(library(), "PaAlsa_EnableRealtimeScheduling", None):
        enable(ctypes.c_void_p(int(_ffi().cast("uintptr_t", stream._ptr))), 1)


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
