"""Measuring, repairing and simulating the timing of signals. Arrays only."""
