"""Fitting taps to the ideal delay at a set of frequencies."""

import numpy as np

from fdengine.checks import Floats
from fdengine.design.ideal import exact_at_whole_delays, shifted_sinc, tap_offsets

# Tikhonov regularisation: singular values below this fraction of the largest are damped.
# Larger would cost accuracy; smaller would let rounding noise into the taps.
DAMPING = 1e-12


class Fit:
    """A weighted least-squares problem, factorised once for any number of delays.

    The normal equations would square its condition number, so this uses the singular value
    decomposition. It solves for a correction to a Gaussian-windowed sinc, so in the null space
    the result keeps that filter's taps, whose gain does not overshoot.

    A complex response is held as its real parts followed by its imaginary parts.
    """

    def __init__(self, taps: int, frequencies: Floats, weights: Floats) -> None:
        self.taps = taps
        self._radians = np.pi * frequencies
        self._scale = np.tile(np.sqrt(weights / (weights.max() or 1.0)), 2)
        self._tap_responses = self._ideal_responses(np.arange(taps, dtype=np.float64))
        # Adding `tap_basis[k]` to the taps adds `singular_values[k] * basis[k]` to the response.
        basis, self.singular_values, self.tap_basis = np.linalg.svd(
            self._tap_responses.T, full_matrices=False
        )
        self.basis = basis.T

    def errors(self, filters: Floats, delays: Floats) -> Floats:
        """The weighted error of each filter at each frequency."""
        return filters @ self._tap_responses - self._ideal_responses(delays)

    def solve(self, delays: Floats) -> Floats:
        """The taps with the least squared error, one row for each delay."""
        # This taper makes it close to Lagrange's filter, the optimum of a very narrow band.
        taper = np.exp(-2 * tap_offsets(self.taps, delays) ** 2 / self.taps)
        start = shifted_sinc(self.taps, delays) * taper
        floor = DAMPING * max(self.singular_values[0], 1.0)
        inverses = self.singular_values / (self.singular_values**2 + floor**2)
        correction = (self.errors(start, delays) @ self.basis.T * inverses) @ self.tap_basis
        return exact_at_whole_delays(start - correction, delays)

    def _ideal_responses(self, delays: Floats) -> Floats:
        # Counted from the centre, the phases are smaller, and so is their rounding error.
        phases = np.multiply.outer(delays - (self.taps - 1) / 2, self._radians)
        return np.concatenate([np.cos(phases), -np.sin(phases)], axis=-1) * self._scale
