"""What the successful paths of a relay say about each transition: how often it fired, and how often it was due to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, row_keys
from .features import Features
from .relay import Leg, Lineage, effective_number

_NEGLIGIBLE = 0.1
"""A step that weighs less than this, where a typical one weighs 1, is kept only by roulette."""
_MOST_NUMBERS = 3_000_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """A row for each distinct transition, slice of time and values of the axes. Weights count independent steps."""

    before: Ints
    after: Ints
    slices: NDArray[np.intp]
    fired: Floats
    due: Floats
    """The true rate times the time spent."""
    extremes: Ints
    """Rows among which are the least and the greatest value of each axis on the paths."""

    @classmethod
    def of(cls, features: Features, legs: list[Leg], lineage: Lineage) -> Evidence:
        """Collect the steps of a relay that were worth something."""
        problem = features.problem
        weights, worths = (np.concatenate(parts) for parts in (_weights(legs, lineage), lineage.worths))
        least = max(_NEGLIGIBLE, weights.sum() / (_MOST_NUMBERS / (len(features.axes) + 10)))
        kept = np.flatnonzero(weights > least * problem.rng().random(len(weights)))
        weights = np.maximum(weights[kept], least)

        def column(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(leg.trace, name) for leg in legs])[kept]

        states, transitions = column("states"), column("alternatives")
        fired, due = np.zeros(transitions.shape), weights[:, None] * column("exposures")
        fired[:, 0] = weights
        if problem.running is not None and problem.horizon == math.inf:
            # What a state earns before its jump owes nothing to the jump.
            log_weights = np.concatenate([leg.step_log_weights for leg in legs])[kept]
            own = column("earned") * np.exp(np.minimum(log_weights - lineage.log_value, 700))
            fired[:, 0] *= np.clip(1 - own / worths[kept], 0, 1)
        values, slices = features.values(states), slice_of(features.edges, column("times_left"))
        steps, columns = np.nonzero(transitions >= 0)
        moves = transitions[steps, columns]
        keys = row_keys(np.column_stack([values, slices]))[steps] + moves.astype(np.uint64) * np.uint64(
            0x2545F4914F6CDD1D
        )
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        rows = steps[firsts]
        after = features.values_after(states[rows], values[rows], moves[firsts])
        sums = [np.bincount(groups, part[steps, columns]).astype(np.float64, copy=False) for part in (fired, due)]
        seen = np.concatenate([values, after[sums[0] > 0], features.values(np.array([problem.start], dtype=np.int32))])
        return cls(values[rows], after, slices[rows], sums[0], sums[1], np.array([seen.min(axis=0), seen.max(axis=0)]))

    @classmethod
    def pooled(cls, rounds: Sequence[Evidence]) -> Evidence:
        """Join the evidence of several rounds, which are all samples of the same conditioned chain."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in rounds]) for field in fields(cls)))


def slice_of(edges: Floats, times_left: Floats) -> NDArray[np.intp]:
    """Return the slice of each time left, which is 0 if there are none."""
    return np.maximum(np.searchsorted(edges[:-1], times_left) - 1, 0)


def _weights(legs: list[Leg], lineage: Lineage) -> list[Floats]:
    """Scale each leg's worths to add up to its effective number of paths, or less for a leg that is worth little."""
    weights = []
    for leg, worths in zip(legs, lineage.worths, strict=True):
        starts, stressed = leg.trace.firsts[leg.trace.lengths > 0], worths * leg.emphases[leg.trace.paths]
        share = min(worths[starts].sum() / 0.1, 1.0)
        weights.append(stressed * share * effective_number(stressed[starts]) / max(stressed[starts].sum(), 1e-300))
    return weights
