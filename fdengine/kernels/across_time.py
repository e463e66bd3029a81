"""Short filters on eight output frames at once, one frame a lane.

The eight delays nearly always lie within two neighbouring whole samples. Each tap is then two
plain loads and a choice between them. Otherwise every lane fetches its own. Both ways give the
filter the same samples, so the output does not depend on how frames fall into groups.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.native.compiler import kernel
from fdengine.native.memory import gather, load, load_up_to_end, store_up_to_end
from fdengine.native.state import Fields
from fdengine.native.vectors import LANES, Vector, all_lanes, convert, floor, lane_numbers, where

# tap(samples, place, k) is the kth sample of each lane's window, the oldest being 0.
Tap = Callable[[Samples, Any, int], Vector]
# short_filter(tap, samples, place, fraction) is the output for each lane.
ShortFilter = Callable[[Tap, Samples, Any, Vector], Vector]


@kernel
def _neighbouring(samples: Samples, place: tuple[int, Vector], k: int) -> Vector:
    oldest, is_later = place
    return where(is_later, load(samples, oldest + k), load(samples, oldest + k + 1))


@kernel
def _scattered(samples: Samples, oldest: Vector, k: int) -> Vector:
    return gather(samples, oldest, k)


def across_time(short_filter: ShortFilter, *, behind: int, rounds: bool) -> Callable[..., None]:
    """The kernel that reads a ring through a short filter.

    The filter's window starts `behind` samples before the whole part of the delay. That part is
    the delay rounded down, or to the nearest if `rounds`; the filter gets the rest as `fraction`.
    """

    @kernel
    def read_across_time(_: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        samples, mask = ring.samples, ring.mask
        for n in range(0, len(out), LANES):
            delay = load_up_to_end(delays, n)
            rounded = floor(delay + 0.5) if rounds else floor(delay)
            fraction, whole = convert(delay - rounded, out.dtype), convert(rounded, np.int32)
            first = (start + n - behind) & mask
            least = min(whole[0], whole[LANES - 1])
            later_by = whole - least
            if all_lanes((later_by & ~1) == 0):
                place = (first - least - 1) & mask, later_by == 1
                result = short_filter(_neighbouring, samples, place, fraction)
            else:
                oldest = (first + lane_numbers() - whole) & mask
                result = short_filter(_scattered, samples, oldest, fraction)
            store_up_to_end(out, n, result)

    return read_across_time
