"""Stand-ins for an event that the paths do not reach yet: a path earns exp(−greed × a cost of its least distance).

The greed rises only as far as what is earned still descends from many first paths. Paths that were pushed to the
event by an unlikely route would teach that route, and later rounds hardly ever leave it.
"""

import math

import numpy as np

from ...arrays import Floats
from ...language.expressions import Expr
from ...simulation.problem import Problem
from .relay import Leg, effective_number

MOST_GREED = 30.0
_GREEDS = np.geomspace(1e-3, MOST_GREED, 200)
_FAR = 1e9
_BEND = 4.0
"""The cost grows faster than the distance. Were it linear, like the logarithm of a queue's tail, the paths that earn
most would leap from the start to the event at one greed, and no fit could follow."""


class Approach:
    """The steps at which a relay's paths came closer to the event than any of their ancestors had."""

    def __init__(self, problem: Problem, distance: Expr, legs: list[Leg]) -> None:
        self.legs = legs
        self._reached: list[Floats] = []
        self._previous: list[Floats] = []
        self._span = math.ceil(np.fmin(problem.evaluate([distance])[0, 0], _FAR))
        outset = _FAR if problem.at_end is not None else self._span or _FAR
        nearest, roots = np.full(legs[0].predecessors, float(outset)), np.arange(legs[0].predecessors)
        records = []
        for leg in legs:
            trace, nearest, roots = leg.trace, nearest[leg.parents], roots[leg.parents]
            reached, moved = _distances(problem, distance, leg), trace.lengths > 0
            apart = 2 * _FAR * trace.paths
            so_far = np.minimum(np.minimum.accumulate(np.ceil(reached) - apart) + apart, nearest[trace.paths])
            previous = np.roll(so_far, 1)
            previous[trace.firsts[moved]] = nearest[moved]
            nearest[moved] = so_far[trace.ends[moved] - 1]
            so_far, previous = self._cost(so_far), self._cost(previous)
            self._reached.append(so_far)
            self._previous.append(previous)
            columns = [so_far, previous, leg.step_log_weights + trace.log_ratios, roots[trace.paths]]
            records.append(np.array([column[so_far < previous] for column in columns]))
        self._records = np.concatenate(records, axis=1)
        self.nearest = float(self._records[0].min(initial=math.inf))
        """The least cost of any path."""
        self.has_advanced = self.nearest < (self._span or math.inf)
        """Whether some path got closer than the start, whose cost is its distance."""

    def _cost(self, distances: Floats) -> Floats:
        costs: Floats = distances * (1 + _BEND * distances / max(self._span, 1)) / (1 + _BEND)
        return costs

    def roots(self, greed: float) -> float:
        """Return the effective number of first paths from which the earnings descend."""
        reached, previous, log_weights, origins = self._records
        logs = log_weights - greed * reached + np.log(-np.expm1(greed * (reached - previous)))
        return effective_number(np.bincount(origins.astype(int), np.exp(logs - logs.max(initial=-math.inf))))

    def most_greed(self, least: float, roots: float) -> float:
        """Return how far the greed can rise from `least` and keep that many roots."""
        for greed in _GREEDS[least < _GREEDS]:
            if self.roots(greed) < roots:
                break
            least = float(greed)
        return least

    def earnings(self, greed: float) -> list[Floats]:
        """Return what each step earns, in units of the most."""
        return [
            np.exp(np.minimum(leg.trace.log_ratios - greed * (reached - self.nearest), 700))
            * -np.expm1(greed * (reached - previous))
            for leg, reached, previous in zip(self.legs, self._reached, self._previous, strict=True)
        ]


def _distances(problem: Problem, distance: Expr, leg: Leg) -> Floats:
    """Return the distance after each step. For a reward at the horizon, only the last step has one."""
    trace, moved = leg.trace, leg.trace.lengths > 0
    states, lasts = np.roll(trace.states, -1, axis=0), trace.ends[moved] - 1
    states[lasts] = trace.last_states[moved]
    distances = np.fmin(problem.evaluate([distance], states)[:, 0], _FAR)
    distances[~leg.counts] = _FAR
    if problem.at_end is not None:
        at_horizon = np.zeros(len(distances), dtype=bool)
        at_horizon[lasts] = np.isnan(trace.last_scores[moved])
        distances[~at_horizon] = _FAR
    return distances
