"""Exponentials that are at least 1 wherever the event holds, and whose mean is as small as can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Floats, Ints
from ...chain.ranges import value_range
from ...chain.structure import Structure
from ...errors import NotApplicable
from ...language.conditions import clauses
from ...language.expressions import Expr
from ...simulation.problem import Problem
from .affine import Affine
from .channels import Channels

_MOST_CLAUSES, _MOST_NEEDS = 8, 4
"""A clause is bounded by just one of its thresholds, which says little if it needs more than a few."""
_MOST_TILT = 15.0
"""Per unit of the largest step of a sum. That is as good as infinite, as for an extinction."""
_FLAT, _FINEST = 0.05, 2e-3
"""The search ends when its neighbours are within so many nats, or its step is this small."""


@dataclass(frozen=True, eq=False)
class Threshold:
    """The sum `weights`·x is at least `limit`. With `has_least`, the sum is never below zero."""

    weights: Floats
    limit: float
    has_least: bool


@dataclass(frozen=True, eq=False)
class Bound:
    """(exp(λS) − 1) / (exp(λ limit) − 1) for a threshold's sum S, or without the ones if S has no least value.

    The ones matter where S mostly stays at zero, as when a mutant has yet to appear. Then λ may well be negative.
    """

    threshold: Threshold
    tilt: float
    thetas: Floats
    """A row for each time left."""
    log_value: float


def thresholds(problem: Problem, channels: Channels, states: Ints) -> list[list[Threshold]]:
    """Return for each way in which the event can hold the thresholds that it needs."""
    chain, structure, found = problem.chain, Structure(problem.chain), []
    states = np.concatenate([states, channels.variations(states[:2])])
    coordinates, ways = channels.coordinates(states), clauses(problem.event.sympy, _MOST_CLAUSES)
    for way in ways if len(ways) <= _MOST_CLAUSES else ():
        needs = []
        for test in structure.conjuncts(chain.lower(Expr(way))):
            for excess, is_strict in _excesses(problem, test):
                values = chain.evaluate_nodes([excess], states)[:, 0]
                weights = (
                    np.linalg.lstsq(coordinates, np.nan_to_num(values, posinf=0, neginf=0))[0].round(9).astype(float)
                )
                if weights[1:].any() and np.allclose(coordinates @ weights, values, atol=1e-5):
                    least = value_range(chain, excess)[0]
                    margin = is_strict * np.abs(weights[1:][weights[1:] != 0]).min()
                    origin = least if math.isfinite(least) else 0.0
                    weights[0] -= origin
                    needs += [Threshold(weights, margin - origin, math.isfinite(least))] if margin > least else []
        found.append(needs)
    if not (found and all(0 < len(needs) <= _MOST_NEEDS for needs in found)):
        raise NotApplicable("The event is not a few thresholds on sums of the variables.")
    return found


def _excesses(problem: Problem, test: int) -> list[tuple[int, bool]]:
    """Return the nodes that are not negative if a comparison holds, each with whether it is positive then."""
    graph = problem.chain.graph
    is_denied = graph.nodes[test][0] == "not"
    test = graph.operands(test)[0] if is_denied else test
    if (op := graph.nodes[test][0]) not in ("lt", "le", "eq") or (is_denied and op == "eq"):
        return []
    sides = graph.operands(test)[:: 1 if is_denied else -1]
    orders = [sides, sides[::-1]] if op == "eq" else [sides]
    return [(graph.node("sub", *order), (op == "lt") != is_denied) for order in orders]


def best_bound(affine: Affine, threshold: Threshold, times: Floats, start: Floats, guess: float | None) -> Bound | None:
    """Return the one with the least mean at the last time from the `start`, searching from the λ of a `guess`."""
    weights, limit = threshold.weights, threshold.limit
    scale = limit if threshold.has_least else max(abs(limit - float(weights @ start)), 1.0)
    most = math.asinh(scale * _MOST_TILT / max(np.abs(affine.channels.shifts @ weights).max(initial=0), 1e-300))

    @cache
    def bound(place: float) -> Bound | None:
        tilt = math.sinh(place) / scale
        if (
            not (-most if threshold.has_least else 0) < place < most
            or (thetas := affine.backward(tilt * weights, times)) is None
        ):
            return None
        exponent = float(thetas[-1] @ start)
        if threshold.has_least and not exponent * tilt > 0:
            return None
        log = log_expm1(exponent) - log_expm1(tilt * limit) if threshold.has_least else exponent - tilt * limit
        return Bound(threshold, tilt, thetas, log)

    def log_value(place: float) -> float:
        return found.log_value if (found := bound(place)) else math.inf

    first = min(2.5, most / 2) if guess is None else math.asinh(guess * scale)
    place = next((each for each in (first, first / 2, first / 16, first / 1000, -first) if bound(each)), first)
    return bound(_descend(log_value, place, 0.8 if guess is None else 0.1))


def _descend(function: Callable[[float], float], place: float, step: float) -> float:
    """Return about where a function is least. It may be infinite on either side."""
    while step > _FINEST and (here := function(place)) < math.inf:
        if better := next((move for move in (step, -step) if function(place + move) < here - _FLAT / 10), None):
            place += better
        elif max(function(place + step), function(place - step)) < here + _FLAT * 4:
            break
        else:
            step /= 2
    return place


def log_expm1(exponent: float) -> float:
    """Return log |exp(exponent) − 1|."""
    return max(exponent, 0) + math.log(-math.expm1(-abs(exponent)))
