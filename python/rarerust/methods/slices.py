"""Slices of the time left, within each of which a computed guide stands still."""

import math

import numpy as np

from ..arrays import Floats

_PER_NAT, _EVEN, _RATIO = 1.0, (8, 200), 1.35
"""So that h changes by a factor of about e or less from one slice to the next."""


def slice_edges(horizon: float, shortest: float, span: float, depth: float) -> Floats:
    """Return edges from 0 up for an event of `depth` nats: geometric, but no wider than even ones up to `span`."""
    if horizon == math.inf:
        return np.empty(0)
    span = min(span, horizon)
    width = span / int(np.clip(_PER_NAT * depth, *_EVEN))
    edges = [0.0, min(shortest, width / 4)]
    while edges[-1] < horizon:
        step = (_RATIO - 1) * edges[-1]
        edges.append(edges[-1] + (min(step, width) if edges[-1] < span else step))
    return np.minimum(edges, horizon)


def shares(times: Floats, time_left: float) -> Floats:
    """Return how much of the time left each of some rising times stands for in an integral."""
    return np.diff(np.minimum([0.0, *np.sqrt(times[:-1] * times[1:]), math.inf], time_left))
