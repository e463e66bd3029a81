"""Compiled building blocks that several effects share."""
