"""Draws paths for a problem: the dynamics under an importance and a biasing, and the samplers that walk them."""
