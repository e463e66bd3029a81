"""Waveguide strings: a delay in a loop with a loss filter, tuned by placing its pole."""
