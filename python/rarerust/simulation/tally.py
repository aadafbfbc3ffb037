"""Sums over independent replications."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats

_LARGEST, _SHORTEST_TAIL = 256, 10
_UNSEEN = 1.5
"""After n replications, an outcome of probability 3/n may still be unseen. This is half that: two errors cover it."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Values are in units of `exp(log_scale)`, so that they may lie below the smallest float."""

    count: int = 0
    hits: int = 0
    steps: int = 0
    log_scale: float = -math.inf
    mean: float = 0.0
    spread: float = 0.0
    """The sum of squared deviations from the mean."""
    largest: Floats = field(default_factory=lambda: np.empty(0))
    """In decreasing order."""

    @classmethod
    def of(cls, logs: Floats, steps: int) -> Tally:
        """Sum up values, given by their logarithms."""
        if not (hits := int((logs > -np.inf).sum())):
            return cls(len(logs), 0, steps)
        values = np.exp(logs - logs.max())
        mean, largest = float(values.mean()), -np.sort(-values)[: min(hits, _LARGEST)]
        return cls(len(logs), hits, steps, float(logs.max()), mean, float(((values - mean) ** 2).sum()), largest)

    @classmethod
    def merge(cls, tallies: Sequence[Tally]) -> Tally:
        """Pool tallies (Chan, Golub and LeVeque's update)."""
        count, steps = sum(t.count for t in tallies), sum(t.steps for t in tallies)
        if not (hits := sum(t.hits for t in tallies)):
            return cls(count, 0, steps)
        log_scale = max(t.log_scale for t in tallies)
        scaled = [(t, math.exp(t.log_scale - log_scale)) for t in tallies]
        mean = math.fsum(t.count * t.mean * unit for t, unit in scaled) / count
        spread = math.fsum(t.spread * unit**2 + t.count * (t.mean * unit - mean) ** 2 for t, unit in scaled)
        largest = -np.sort(-np.concatenate([t.largest * unit for t, unit in scaled]))[:_LARGEST]
        return cls(count, hits, steps, log_scale, mean, spread, largest)

    @property
    def log_mean(self) -> float:
        """The natural logarithm of the estimate."""
        return self.log_scale + math.log(self.mean) if self.hits else -math.inf

    @property
    def rel_variance(self) -> float:
        """The variance of one replication over its squared mean."""
        return self.spread / (self.count - 1) / self.mean**2 if self.hits and self.count > 1 else math.inf

    @property
    def rel_error(self) -> float:
        """The standard error over the estimate, with room for the rare corrections of a near-perfect sampler."""
        count = max(self.count, 1)
        return math.sqrt(self.rel_variance / count + (_UNSEEN / count) ** 2)

    @property
    def effective_hits(self) -> float:
        """The number of equal values that would weigh as these do (Kish)."""
        return self.count / (1 + self.spread / self.count / self.mean**2) if self.hits else 0.0

    @property
    def leverage(self) -> float:
        """The share by which one more replication like the largest would raise the estimate."""
        return float(self.largest[0] / self.mean - 1) / self.count if self.hits else 0.0

    @property
    def tail_index(self) -> float:
        """Hill's estimate of the Pareto shape of the largest values, or its mean over shorter tails if that is more.

        Likelihood ratios often lie on a lattice. There the estimate swings with the tail's length, and a run that goes
        on until the estimate is low would stop in a trough.
        """
        tail = self.largest[: max(self.hits // 20, _SHORTEST_TAIL)]
        logs = np.log(tail[tail > 0])
        if len(logs) < 2:
            return 0.0
        lengths = np.arange(1, len(logs))
        shapes = np.cumsum(logs[:-1]) / lengths - logs[1:]
        shorter = slice(min(max(len(logs) // 8, _SHORTEST_TAIL), len(shapes) - 1), None)
        return float(max(shapes[-1], np.average(shapes[shorter], weights=1 / lengths[shorter])))
