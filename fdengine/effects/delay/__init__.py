"""Delay: a fixed delay in `effect`, and one that follows a curve in `along_curve`."""

from fdengine.effects.delay.effect import Delay

__all__ = ["Delay"]
