"""Fluid buffers: continuous levels that move in straight lines between the jumps of a chain."""
