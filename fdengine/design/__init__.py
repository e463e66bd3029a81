"""Fractional-delay filter design."""

from fdengine.design.equiripple import oetken
from fdengine.design.maximally_flat import lagrange, thiran

__all__ = ["lagrange", "oetken", "thiran"]
