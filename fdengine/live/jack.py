"""What PortAudio does not do for JACK: name the client, undo its connections, check the server.

`library` is PortAudio's, as ctypes loads it. It leads to the very libjack that PortAudio uses,
which may be PipeWire's. All of this can hang, so it runs on the driver's thread. `jack_midi` shares
the helpers for clients and ports, and gives them libjack itself.
"""

import contextlib
import ctypes
import itertools
from collections.abc import Iterable, Iterator
from ctypes import POINTER, c_char_p, c_int, c_ulong, c_void_p
from typing import Any

CLIENT_NAME = "fdengine"
LONGEST_NAME_BYTES = 48  # JACK 2 takes 63, and suffixes are added for MIDI and for duplicates
NO_START_SERVER = 1
IS_INPUT, IS_OUTPUT = 1, 2  # JackPortFlags

Link = tuple[bytes, bytes]  # a connection, by the names of its source port and its destination

_PORTAUDIOS_NAME = b"PortAudio"
_PA_JACK = 12  # a PaHostApiTypeId
_NAMES = POINTER(c_char_p)


def checked_client_name(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, not {value!r}")
    is_plain = value.strip() and value.isprintable() and ":" not in value
    if not is_plain or len(value.encode()) > LONGEST_NAME_BYTES:
        raise ValueError(
            f"{name} {value!r} cannot name a JACK client; "
            f"give 1 to {LONGEST_NAME_BYTES} printable characters, and no colon"
        )
    return value


@contextlib.contextmanager
def naming_the_client(library: Any, name: str) -> Iterator[None]:
    """PortAudio's client gets this name if PortAudio is initialised in the `with`."""
    set_name = getattr(library, "PaJack_SetClientName", lambda name: None)
    encoded = name.encode()  # PortAudio keeps the pointer, and makes no copy
    set_name(encoded)
    try:
        yield
    finally:
        set_name(_PORTAUDIOS_NAME)


def client_name(library: Any) -> str | None:
    """The name that the server gave PortAudio's client, or None if there is no such client."""
    name = c_char_p()
    if library and library.Pa_HostApiTypeIdToHostApiIndex(_PA_JACK) >= 0:
        library.PaJack_GetClientName(ctypes.byref(name))
    return name.value.decode(errors="replace") if name.value else None


def has_lost_its_server(library: Any) -> bool:
    """Whether PortAudio has a client that no running server knows."""
    if not (name := client_name(library)):
        return False
    with _helper_client(library) as helper:
        if helper:
            find = declared(library.jack_get_uuid_for_client_name, c_void_p, c_void_p, c_char_p)
            if uuid := find(helper, name.encode()):
                library.jack_free(c_void_p(uuid))
                return False
    return True


def links_to(library: Any, devices: Iterable[str]) -> set[Link]:
    """The connections between PortAudio's client and some other clients."""
    ours = f"{client_name(library)}:".encode()
    theirs = tuple(f"{device}:".encode() for device in devices)
    by_name = declared(library.jack_port_by_name, c_void_p, c_void_p, c_char_p)
    connections = declared(library.jack_port_get_all_connections, _NAMES, c_void_p, c_void_p)
    with _helper_client(library) as helper:
        sources = output_ports(library, helper) if helper else []
        return {
            (source, destination)
            for source in sources
            if (port := by_name(helper, source))
            for destination in _strings(library, connections(helper, port))
            if (source.startswith(ours) and destination.startswith(theirs))
            or (source.startswith(theirs) and destination.startswith(ours))
        }


def disconnect(library: Any, links: Iterable[Link]) -> None:
    with _helper_client(library) as helper:
        for source, destination in links if helper else ():
            library.jack_disconnect(helper, source, destination)


def open_client(library: Any, name: str) -> c_void_p:
    """Null without a server."""
    client_open = declared(library.jack_client_open, c_void_p, c_char_p, c_int, c_void_p)
    return c_void_p(client_open(name.encode(), NO_START_SERVER, None))


def output_ports(library: Any, client: c_void_p, port_type: bytes | None = None) -> list[bytes]:
    """The names of the server's output ports, of one type or of all."""
    get_ports = declared(library.jack_get_ports, _NAMES, c_void_p, c_char_p, c_char_p, c_ulong)
    return _strings(library, get_ports(client, None, port_type, IS_OUTPUT))


@contextlib.contextmanager
def _helper_client(library: Any) -> Iterator[c_void_p]:
    """A client with no ports, as PortAudio keeps its own to itself. Null without a server."""
    client = open_client(library, "fdengine-helper")
    try:
        yield client
    finally:
        if client:
            library.jack_client_close(client)


def declared(function: Any, result: Any, *arguments: Any) -> Any:
    function.restype, function.argtypes = result, arguments
    return function


def _strings(library: Any, array: Any) -> list[bytes]:
    """Copy and free a null-terminated array that JACK has allocated."""
    if not array:
        return []
    strings = list(itertools.takewhile(bool, array))
    library.jack_free(array)
    return strings
