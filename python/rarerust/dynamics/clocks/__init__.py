"""Clocks: delays that are not exponential."""
