"""A pilot population that gets to the event however poor h is, because resampling replaces the paths that fail.

It moves in legs: to the next level of the score, or to the next of a series of times. Tracing back from what was
earned gives each step its *worth*, the earnings that passed through it. Steps weighted by their worth are a sample
of the chain conditioned on the event, which is the chain that h should steer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _engine
from ...arrays import Floats, Ints, row_keys
from ...chain.trace import Trace
from ...simulation.problem import Problem
from .features import Features
from .triggers import Trigger

_ALTERNATIVES = 4
_LEVEL_SPACING = 1.5
_CLIMBERS = 0.04
_LEG_STEPS = 200
_SLICES_PER_LEG = 2
_MOST_LEGS = 2000
_LEAST_EVENNESS = 0.25
_LEAST_ALIVE = 0.5
"""Within a horizon, paths that end are replaced below this share, so that the late times are learned too."""
_MOST_ODDITY = 6.0
_RARE_MODE, _VERY_RARE_MODE, _LEAST_MASS = 0.1, 1e-3, 1e-60
"""Shares of what the population is worth."""
_SPENT = 5.0
"""The population stops once it is worth this many nats less than when it began to earn."""
_LAST_ROOM = 0.4
"""In this last share of its allowance the population dwindles, so that it gets there even if the way is long."""

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Leg:
    """`parents` are the paths of the leg before, and `log_weights` those with which the paths set out."""

    trace: Trace
    parents: NDArray[np.intp]
    log_weights: Floats
    predecessors: int
    """The number of paths in the leg before."""
    emphases: Floats
    """The factor by which each path was favoured for being unusual."""
    counts: Flags
    """For each step, whether its path is of the kind that is being learned."""

    @property
    def earned(self) -> Floats:
        """What each step earns, if it counts."""
        return self.trace.earned * self.counts

    @property
    def step_log_weights(self) -> Floats:
        """The weight with which each step began."""
        return self.log_weights[self.trace.paths] + self.trace.log_weights


@dataclass(frozen=True, eq=False)
class Relay:
    """`size` paths at a time, for at most about `allowance` steps.

    What a path earns counts once it has fired the `trigger` or, if none is given, as long as it has fired none.
    """

    features: Features
    walk: _engine.Walk
    size: int
    allowance: int
    trigger: Trigger | None

    @property
    def problem(self) -> Problem:
        """The problem of one way to fail."""
        return self.features.problem

    @property
    def edges(self) -> Floats:
        """Those of the slices of time."""
        return self.features.edges

    def run(self, has_fit: bool, pushes: bool) -> list[Leg]:
        """With only pushes and no horizon, the paths climb: the score is a distance, and the closer ones go on."""
        climbing = pushes and not has_fit and not len(self.edges)
        favour = -self.trigger.log_chance if self.trigger and not has_fit else 0.0
        fired = np.zeros(self.size, dtype=bool)
        problem, rng = self.problem, self.problem.rng()
        pool = np.array([problem.start], dtype=np.int32) if problem.entrances is None else problem.entrances.states
        trace = self._follow(
            pool[rng.integers(len(pool), size=self.size)], np.full(self.size, problem.horizon), longest=0
        )
        log_weights = np.full(self.size, -math.log(self.size))
        times = iter(self.edges[-1 - _SLICES_PER_LEG : 0 : -_SLICES_PER_LEG])
        legs: list[Leg] = []
        level, steps, first_worth = -math.inf, 0, None
        while len(legs) < _MOST_LEGS and steps < self.allowance:
            scores = trace.last_scores
            with np.errstate(invalid="ignore"):
                shares = np.where(scores >= level, log_weights, -np.inf) if climbing else log_weights + scores
            shares += favour * fired
            shares[np.isnan(shares)] = -np.inf
            worth = float(np.logaddexp.reduce(shares))
            if first_worth is None and trace.earned.any():
                first_worth = worth
            left = 0.0 if first_worth is None or climbing or len(self.edges) else min(worth - first_worth, 0.0)
            if worth == -math.inf or left < -_SPENT:
                break
            room = min((1 - steps / self.allowance) / _LAST_ROOM, 1.0)
            size = max(int(self.size * room * math.exp(left / 2)), 16)
            if len(self.edges):
                shares, size = _gently(shares, size)
            oddities = self._oddities(trace.last_states, shares) if not len(self.edges) else np.zeros(len(shares))
            shares = shares + oddities
            means = size * np.exp(shares - np.logaddexp.reduce(shares))
            parents = np.minimum(
                np.searchsorted(means.cumsum(), rng.random() + np.arange(size), side="right"), np.flatnonzero(means)[-1]
            )
            states, times_left = trace.last_states[parents], trace.last_times[parents]
            if climbing:
                middle = float(np.median(scores[parents]))
                level = np.nextafter(middle, 1) if middle < 0 else math.inf
                trace = self._follow(states, times_left, level=level, longest=self._patience(states, times_left, level))
            elif len(self.edges):
                trace = self._follow(states, times_left, until=next(times, -math.inf), longest=self.allowance // size)
            else:
                level = float(np.median(scores[parents])) + _LEVEL_SPACING
                trace = self._follow(states, times_left, level=level, longest=_LEG_STEPS)
            parents = parents[: len(trace.lengths)]
            log_weights = log_weights[parents] - np.log(means[parents])
            counts, fired = self._triggered(trace, fired[parents])
            legs.append(Leg(trace, parents, log_weights, len(means), np.exp(oddities[parents]), counts))
            log_weights = log_weights + trace.per_path(trace.log_ratios)
            steps += len(trace.earned)
        return legs

    def _triggered(self, trace: Trace, fired: Flags) -> tuple[Flags, Flags]:
        """Return whether each step counts, and whether each path has fired a trigger by the end of its leg."""
        if not (watched := self.trigger.transitions if self.trigger else self.features.triggering):
            return np.ones(len(trace.earned), dtype=bool), fired
        firings = np.concatenate([[0], np.isin(trace.transitions, watched).cumsum()])
        earlier = firings[trace.firsts] - fired
        return (firings[1:] > earlier[trace.paths]) == bool(self.trigger), firings[trace.ends] > earlier

    def _oddities(self, states: Ints, shares: Floats) -> Floats:
        """Return the logarithm of the favour shown to each state.

        That is by how many standard deviations it stands out on some axis or, if it is in a mode that hardly any
        path is in, such as a server being down, enough for that mode to have a few paths.
        """
        values, weights = self.features.values(states), np.exp(shares - np.logaddexp.reduce(shares))
        deviations = values - weights @ values
        scores = (np.abs(deviations) / np.sqrt(weights @ deviations**2 + 1)).max(axis=1)
        apart = np.abs(deviations) > 0.5
        masses = weights @ apart
        rare = (masses > _LEAST_MASS) & (masses < _RARE_MODE)
        modes = apart[:, rare] * np.log(_RARE_MODE / masses[rare] / math.sqrt(max(rare.sum(), 1)))
        oddities: Floats = np.maximum(np.minimum(scores - weights @ scores, _MOST_ODDITY), modes.max(axis=1, initial=0))
        if (very_rare := rare & (masses < _VERY_RARE_MODE)).any():
            # Two of these together may open a route that neither does alone.
            _, kinds = np.unique(row_keys(values[:, very_rare]), return_inverse=True)
            joint = np.maximum(np.bincount(kinds, weights), _LEAST_MASS)
            oddities = np.maximum(oddities, np.log(_RARE_MODE / joint / math.sqrt(len(joint)))[kinds])
        return oddities

    def _patience(self, states: Ints, times_left: Floats, level: float) -> int:
        """Return how many steps to give a climbing path, so that some get to the level."""
        longest, few = 4, slice(None, None, max(len(states) // 100, 1))
        while 40 * longest * len(states) < self.allowance:
            probe = self._follow(states[few], times_left[few], level=level, longest=longest)
            if (probe.last_scores >= level).mean() > _CLIMBERS or (probe.lengths == longest).mean() < 0.3:
                break
            longest *= 3
        return 2 * longest

    def _follow(
        self, states: Ints, times_left: Floats, longest: int, level: float = math.inf, until: float = -math.inf
    ) -> Trace:
        limits: dict[str, Any] = {"level": level, "until": until}
        return Trace.of(
            self.problem.chain, self.walk, states, times_left, longest=longest, alternatives=_ALTERNATIVES, **limits
        )


@dataclass(frozen=True, eq=False)
class Lineage:
    """The worth of every step of every leg, as a share of all that was earned."""

    worths: list[Floats]
    log_value: float
    roots: float
    """The effective number of first paths from which the earnings descend."""

    @classmethod
    def of(cls, legs: list[Leg], earnings: list[Floats]) -> Lineage:
        """Trace back earnings, given for each step and not yet weighted."""
        with np.errstate(divide="ignore"):
            logs = [leg.step_log_weights + np.log(earned) for leg, earned in zip(legs, earnings, strict=True)]
        log_value = float(np.logaddexp.reduce(np.concatenate([log[log > -np.inf] for log in logs])))
        worths: list[Floats] = []
        passed_on: NDArray[Any] = np.zeros(len(legs[-1].parents))
        for leg, log in zip(reversed(legs), reversed(logs), strict=True):
            trace, shares = leg.trace, np.exp(log - log_value)
            remaining = np.append(shares[::-1].cumsum()[::-1], 0.0)
            worths.append(np.maximum(remaining[:-1] - remaining[trace.ends][trace.paths], 0) + passed_on[trace.paths])
            passed_on = np.bincount(leg.parents, trace.per_path(shares) + passed_on, leg.predecessors)
        return cls(worths[::-1], log_value, effective_number(passed_on))


def _gently(shares: Floats, size: int) -> tuple[Floats, int]:
    """Return the shares and size for resampling in time: by half the score, and only once the paths are uneven.

    A score that steers well can still rank distant states badly, and each resampling by it would cost lineages.
    """
    alive = shares > -np.inf
    if effective_number(np.exp((shares - shares.max()) / 2)) > _LEAST_EVENNESS * alive.sum():
        return np.where(alive, 0.0, -np.inf), max(int(alive.sum()), int(_LEAST_ALIVE * size))
    return shares / 2, size


def effective_number(weights: NDArray[Any]) -> float:
    """Return how many equal weights would weigh as these do."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.max(initial=0) > 1e-100 else 0.0
