"""Which sockets feed the processor's channels, and which sockets those feed.

Users count sockets from 1, as they are labelled. A `Routing` counts from 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdengine import checks
from fdengine.errors import DeviceError

Sockets = tuple[int, ...]
STEREO = 2


@dataclass(frozen=True)
class Routing:
    """Channel c is the mean of the inputs `sources[c]`. Output `outputs[k]` plays channel k,
    or the only channel there is."""

    sources: tuple[Sockets, ...]
    outputs: Sockets

    @property
    def channels(self) -> int:
        return len(self.sources)

    @property
    def input_width(self) -> int:
        """How many inputs must be opened: a driver gives all up to the last that is used."""
        return 1 + max((socket for group in self.sources for socket in group), default=-1)

    @property
    def output_width(self) -> int:
        return 1 + max(self.outputs)


def checked_sockets(name: str, given: int | Sequence[int] | None) -> Sockets | None:
    """One socket or several, counted from 1, as a tuple counted from 0."""
    if given is None:
        return None
    several = np.atleast_1d(np.array(given, object))
    if not 1 <= len(several) <= checks.MAX_CHANNELS:
        raise ValueError(f"{name} lists {len(several)} sockets; give 1 to {checks.MAX_CHANNELS}")
    return tuple(checks.whole_number(name, item, 1, checks.MAX_CHANNELS) - 1 for item in several)


def choose_outputs(
    channels: int | None, sockets: Sockets | None, name: str, available: int
) -> tuple[int, Sockets]:
    """The number of channels to process, and the sockets that play them: for mono, a pair."""
    sockets = sockets or tuple(range(max(channels or 1, min(STEREO, available))))
    if len(set(sockets)) < len(sockets):
        raise ValueError(f"the output channels {spelt(sockets)} repeat a socket; name each once")
    if channels not in (None, 1, len(sockets)):
        raise ValueError(
            f"{channels} channels cannot play on the outputs {spelt(sockets)}; "
            "name one output for each channel"
        )
    _require(sockets, "output", name, available)
    return channels or len(sockets), sockets


def choose_sources(
    channels: int, sockets: Sockets | None, name: str, available: int
) -> tuple[Sockets, ...]:
    """For each channel, its inputs: one goes to all, and several mix down to one."""
    sockets = sockets or tuple(range(min(channels, available)))
    _require(sockets, "input", name, available)
    if channels == 1:
        return (sockets,)
    if len(sockets) not in (1, channels):
        raise ValueError(
            f"the inputs {spelt(sockets)} of {name} cannot feed {channels} channels; "
            f"choose one input channel, or a list of {channels}, in which one may repeat"
        )
    return tuple((sockets[channel % len(sockets)],) for channel in range(channels))


def spelt(sockets: Sockets) -> str:
    """Sockets as a user writes them."""
    return ",".join(str(socket + 1) for socket in sockets)


def _require(sockets: Sockets, side: str, name: str, available: int) -> None:
    if max(sockets) >= available:
        raise DeviceError(
            f"{name} has no {side} channel {max(sockets) + 1}, only {available}; "
            f"use fewer or lower channels, or another {side}"
        )
