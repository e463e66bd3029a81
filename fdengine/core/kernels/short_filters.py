"""Short filters on eight output frames at once, one frame a lane.

The eight delays nearly always lie within two neighbouring whole samples. Each tap is then two
plain loads and a choice between them. Otherwise every lane fetches its own. Both ways give the
filter the same samples, so the output does not depend on how frames fall into groups.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core import CHUNK
from fdengine.native.compiler import kernel
from fdengine.native.memory import gather, item, load, load_up_to_end, store, store_up_to_end
from fdengine.native.state import Fields, State
from fdengine.native.vectors import (
    LANES,
    Vector,
    all_lanes,
    convert,
    floor,
    lane_numbers,
    splat,
    where,
)
from fdengine.native.views import aligned_zeros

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


@kernel
def _plain(samples: Samples, oldest: int, k: int) -> Vector:
    return load(samples, oldest + k)


def make_split(dtype: SampleType, **more: Any) -> State:
    """Working memory: each delay of a chunk as a whole part and a fraction."""
    wholes, fractions = aligned_zeros(CHUNK, np.int32), aligned_zeros(CHUNK, dtype)
    return State(wholes=wholes, fractions=fractions, **more)


def short_filter_kernels(
    short_filter: ShortFilter, *, behind: int, rounds: bool
) -> tuple[Callable[..., None], Callable[..., None]]:
    """The kernels that read a ring through a short filter, at a moving delay and at one at rest.

    The filter's window starts `behind` samples before the whole part of the delay. That part is
    the delay rounded down, or to the nearest if `rounds`; the filter gets the rest as `fraction`.
    """

    @kernel
    def split(delay: Vector, like: Samples) -> tuple[Vector, Vector]:
        whole = floor(delay + 0.5) if rounds else floor(delay)
        return convert(whole, np.int32), convert(delay - whole, like.dtype)

    @kernel
    def short_moving(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        samples, mask, wholes, fractions = ring.samples, ring.mask, state.wholes, state.fractions
        # Two short loops keep the CPU fuller than one that must wait for its own addresses.
        for n in range(0, len(out), LANES):
            whole, fraction = split(load_up_to_end(delays, n), out)
            store(wholes, n, whole)
            store(fractions, n, fraction)
        for n in range(0, len(out), LANES):
            whole, fraction, first = load(wholes, n), load(fractions, n), start + n - behind
            least = min(item(wholes, n), item(wholes, n + LANES - 1))
            later_by = whole - least
            if all_lanes((later_by & ~1) == 0):
                place = (first - least - 1) & mask, later_by == 1
                result = short_filter(_neighbouring, samples, place, fraction)
            else:
                oldest = (first + lane_numbers() - whole) & mask
                result = short_filter(_scattered, samples, oldest, fraction)
            store_up_to_end(out, n, result)

    @kernel
    def short_at_rest(_: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        samples, mask = ring.samples, ring.mask
        whole, fraction = split(splat(delays[0]), out)
        first = start - behind - whole[0]
        for n in range(0, len(out), LANES):
            store_up_to_end(out, n, short_filter(_plain, samples, (first + n) & mask, fraction))

    return short_moving, short_at_rest
