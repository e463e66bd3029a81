"""What Delay, Echo and Doppler share: how long a delay they make room for."""

import math
from typing import Any

from fdengine.processor import Format, Size

SPARE_S = 1.0  # the least room for a delay to grow in while it runs
# Shared by the channels. Stereo gets the longest echo, and many channels do not exhaust memory.
SHARED_S = 60.0
LONGEST_MS = 3.6e6


class MaxTime(Size):
    """The longest delay that a running state has room for, or None to let the effect choose."""

    def __init__(self, *, help: str) -> None:
        super().__init__(None, 0, LONGEST_MS, unit="ms", help=help)  # type: ignore[arg-type]

    def check(self, value: Any) -> Any:
        return None if value is None else super().check(value)


def choose_capacity(
    needed: float, max_time_ms: float | None, audio: Format, *, wanted_s: float = 0
) -> float:
    """The longest delay to allow for, in frames. The effect's whole range takes `wanted_s`."""
    if max_time_ms is not None:
        room = audio.frames(max_time_ms) * (1 + 1e-12)  # rounding must not refuse the limit itself
        require_capacity(needed, room, audio)
        return room
    generous_s = min(wanted_s, SHARED_S / audio.channels)
    return max(max(needed, 0) + SPARE_S * audio.sample_rate, audio.frames(1000 * generous_s) + 1)


def require_capacity(needed: float, room: float, audio: Format) -> None:
    if needed > room:
        needed_ms, room_ms = (1000 * frames / audio.sample_rate for frames in (needed, room))
        raise ValueError(
            f"a delay of {needed_ms:.9g} ms is more than the {room_ms:.9g} ms that there is room "
            f"for; start the effect with max_time_ms={math.ceil(needed_ms)} or more"
        )
