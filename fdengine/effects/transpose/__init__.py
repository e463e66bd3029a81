"""A phase vocoder: it stretches sound in time, and leaves its pitch alone.

Each hop, it takes the spectrum of a long window, turns every partial so that it continues the
last hop's, and crossfades to the middle of the result. The long window tells close notes apart.
Using only its middle keeps the timing sharp, and the latency the same at any stretch.

effect     `Transpose`, which reads the stretched sound faster or slower
frames     from samples to a spectrum, and back
timeline   where each input frame lies in the stretched sound
onsets     when attacks begin
plan       where one window lies, and the attacks in it
attacks    keeping an attack whole, and on time
phases     turning each partial, and locking its neighbours to it
chirps     a shorter window, for partials whose pitch moves
schedule   the work of one hop, as small tasks spread over time
stretcher  all of it together

Work on a frame or a spectrum is done from `start` to `stop`, so that it can be cut into slices.
"""

from fdengine.effects.transpose.effect import Transpose

__all__ = ["Transpose"]
