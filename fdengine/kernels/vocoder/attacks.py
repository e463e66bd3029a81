"""Keeps an attack whole, and on time.

Turning partials would smear an attack over the whole window. So while an onset is in view, a second
spectrum is taken of only what comes before it. Where that is much the weaker, the difference is the
attack, and is set aside. Notes that ring on through it are left alone. When its time comes, the
attack is put back, not turned but moved, and its partials carry on from there.
"""

from numpy.typing import DTypeLike

from fdengine.kernels.vocoder.pairs import (
    load_pair,
    minus,
    plus,
    power_of,
    rotor,
    store_pair,
    times,
)
from fdengine.kernels.vocoder.phases import MARGIN, turns_in
from fdengine.native.compiler import kernel
from fdengine.native.memory import load, store
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, Vector, fma, splat, where
from fdengine.native.views import aligned_zeros

# A bin is new if the sound before the onset has less than this of a steady note's power.
NEW_BELOW = 0.8


def make_attacks(bins: int, channels: int, dtype: DTypeLike) -> State:
    return State(
        spectra=aligned_zeros((channels, 2 * bins), dtype),  # before the onset; then the attack
        excess=aligned_zeros(bins + 2 * MARGIN, dtype),
    )


@kernel
def compare(attacks: Fields, phases: Fields, share_before: float, start: int, stop: int) -> None:
    """Find by how much each bin exceeds a steady note, which would have `share_before` of its
    amplitude before the onset."""
    whole, before, excess = phases.spectra, attacks.spectra, attacks.excess
    expected = NEW_BELOW * share_before * share_before
    for k in range(start, stop, LANES):
        surplus = splat(excess.dtype.type(0))
        for channel in range(len(whole)):
            surplus += power_of(load_pair(whole[channel], k)) * expected
            surplus -= power_of(load_pair(before[channel], k))
        store(excess, MARGIN + k, surplus)


@kernel
def _is_new(attacks: Fields, k: int) -> Vector:
    excess, at = attacks.excess, MARGIN + k
    return fma(load(excess, at), 2.0, load(excess, at - 1) + load(excess, at + 1)) > 0


@kernel
def set_aside(attacks: Fields, phases: Fields, start: int, stop: int) -> None:
    """Move the attack out of the spectra that will be turned."""
    spectra, aside = phases.spectra, attacks.spectra
    for k in range(start, stop, LANES):
        is_new = _is_new(attacks, k)
        for channel in range(len(spectra)):
            whole, before = load_pair(spectra[channel], k), load_pair(aside[channel], k)
            kept = where(is_new, before[0], whole[0]), where(is_new, before[1], whole[1])
            store_pair(spectra[channel], k, kept)
            store_pair(aside[channel], k, minus(whole, kept))


@kernel
def put_back(
    attacks: Fields, phases: Fields, delay: int, hand_over: bool, start: int, stop: int
) -> None:
    """Add the attack, `delay` samples later. With `hand_over`, the next hop continues from it."""
    spectra, previous, turns, aside = phases.spectra, phases.previous, phases.turns, attacks.spectra
    for k in range(start, stop, LANES):
        delayed = turns_in(phases, k, -delay)
        turn = rotor(delayed)
        for channel in range(len(spectra)):
            attack = load_pair(aside[channel], k)
            rest = load_pair(spectra[channel], k)
            store_pair(spectra[channel], k, plus(rest, times(attack, turn)))
            if hand_over:
                store_pair(previous[channel], k, plus(load_pair(previous[channel], k), attack))
        if hand_over:
            store(turns, MARGIN + k, where(_is_new(attacks, k), delayed, load(turns, MARGIN + k)))
