"""A sample of the paths that make the answer, each since it last left its start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints

Indices: TypeAlias = NDArray[np.intp]

POINTS = 33
"""Those of a course, as in the engine."""
_MOST_PATHS, FEWEST_PATHS, _MOST_NUMBERS = 1000, 200, 4_000_000
LONGEST = 2000
"""Of a longer path that is drawn backwards, only so many last jumps are kept."""


@dataclass(frozen=True, eq=False)
class Paths:
    """The jumps are listed path by path, in the order of time."""

    weights: Floats
    """They add up to 1."""
    ends: Floats
    """For each path, the state in which it earns."""
    owners: Indices
    """For each jump, its path."""
    transitions: Indices
    duration: float
    course: Floats
    """The mean state at evenly spaced times, with each path stretched to the mean `duration`."""


class Findings(NamedTuple):
    """The elasticities of one expectation, in the order of `Directions.names`."""

    values: Floats
    errors: Floats


class Legs(NamedTuple):
    """What some `variables` did on the `paths` of these numbers, which made so many jumps each."""

    variables: Indices
    paths: Indices
    lengths: Indices
    transitions: Indices
    before_end: Floats
    """This and the next have an entry for each jump: how long before the end it came, and its row of `states`."""
    arrivals: Indices
    states: Ints


def sample_size(width: int) -> int:
    """Return how many paths are kept, of a chain with so many variables."""
    return int(np.clip(_MOST_NUMBERS // (POINTS * width), FEWEST_PATHS, _MOST_PATHS))


def generator() -> np.random.Generator:
    """Return the same one every time, so that an exact answer, which has no seed, always has the same story."""
    return np.random.default_rng(0)


def drawn(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Return indices in proportion to their weights, and as evenly as their number allows."""
    sums = np.cumsum(weights)
    return rng.permutation(np.searchsorted(sums, (np.arange(count) + rng.random()) / count * sums[-1], side="right"))


def normalised(logs: Floats) -> Floats:
    """Return the weights that have these logarithms, up to a constant."""
    weights: Floats = np.exp(logs - np.logaddexp.reduce(logs))
    return weights


def joined(start: Sequence[int], parts: Sequence[Legs], weights: Floats) -> Paths:
    """Return the paths on which independent blocks each took their legs."""
    parts = [
        each._replace(paths=each.paths[each.lengths > 0], lengths=each.lengths[each.lengths > 0]) for each in parts
    ]
    origin, durations = np.array(start, dtype=np.float64), np.zeros(len(weights))
    firsts = [np.cumsum(legs.lengths) - legs.lengths for legs in parts]
    for legs, first in zip(parts, firsts, strict=True):
        np.maximum.at(durations, legs.paths, legs.before_end[first])
    ends, course = np.tile(origin, (len(weights), 1)), np.tile(origin, (POINTS, 1))
    for legs, first in zip(parts, firsts, strict=True):
        done = _jumps_done(legs, durations[legs.paths])
        states, shares = legs.states[legs.arrivals[first[:, None] + done - 1]], weights[legs.paths, None] * (done > 0)
        course[:, legs.variables] += np.einsum("lp,lpv->pv", shares, states - origin[legs.variables])
        ends[legs.paths[:, None], legs.variables] = states[:, -1]
    nothing = np.empty(0, dtype=np.intp)
    owners = np.concatenate([nothing, *(legs.paths.repeat(legs.lengths) for legs in parts)])
    transitions = np.concatenate([nothing, *(legs.transitions for legs in parts)])
    if len(parts) > 1 or (np.diff(owners) < 0).any():
        order = np.lexsort([-np.concatenate([legs.before_end for legs in parts]), owners])
        owners, transitions = owners[order], transitions[order]
    return Paths(weights, ends, owners, transitions, float(weights @ durations), course)


def _jumps_done(legs: Legs, durations: Floats) -> Indices:
    """Return for each leg and each point of the course how many jumps it has made by then."""
    spacings = np.maximum(durations / (POINTS - 1), np.finfo(float).tiny).repeat(legs.lengths)
    later = np.minimum((legs.before_end / spacings).astype(np.intp), POINTS - 2)
    lasts = (POINTS * np.arange(1, len(durations) + 1) - 1).repeat(legs.lengths)
    return np.bincount(lasts - later, minlength=POINTS * len(durations)).reshape(-1, POINTS).cumsum(axis=1)
