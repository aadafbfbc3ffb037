"""Smaller chains with the same answer, each by a proof on the model's graph: slices, sums, counts and blocks."""
