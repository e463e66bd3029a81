"""Plots of filters."""
