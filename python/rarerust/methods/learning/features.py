"""The axes and tables in which one term of h is expressed."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from operator import add

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...chain.ranges import value_range
from ...chain.structure import Form, Structure, distinct
from ...chain.table import Table
from ...language.conditions import gap
from ...language.expressions import Expr, floor
from ...simulation.problem import Problem
from ..influences import influences
from ..lumping import lumps
from .triggers import Trigger, find_triggers

_MOST_AXES = 96
_ALL_PAIRS, _LEADING_PAIRS = 4, 14
"""Up to this many axes every pair has a table, and up to this many each has one with the first."""
_SLICES = 64
_FARTHEST = 2**29


@dataclass(frozen=True, eq=False)
class Axis:
    """A whole-valued expression of the state, which lies between `low` and `high` and moves in steps of `unit`."""

    expression: Expr
    low: float
    high: float
    unit: int
    shifts: NDArray[np.int64] | None
    """By how many units each transition moves it, unless that depends on the state."""


@dataclass(frozen=True)
class Factor:
    """A table over some axes, by index, and perhaps the time."""

    axes: tuple[int, ...]
    timed: bool


class Features:
    """The first axis is the one that the event speaks of."""

    def __init__(self, problem: Problem, structure: Structure, edges: Floats, brief: bool) -> None:
        """With `brief`, as for one of many clauses, a sum stands for its members."""
        self.problem, self.edges, chain = problem, edges, problem.chain
        self._jumps = structure.constant_jumps()
        event, before = chain.lower(problem.event), chain.lower(problem.before)
        forms = (
            structure.influences(event, members=False)
            if brief
            else _lumped(structure.influences(event), lumps(problem))
        )
        modes = [{index: 1} for index in influences(chain).modes]
        comparisons = [node for node, _ in structure.comparisons(event)]
        simple = len(comparisons) <= 3 and all(structure.difference(node) for node in comparisons)
        self.axes = [] if simple else [self._axis(floor(gap(problem.event)), None)]
        homes = [form for form in structure.forms(before) if len(form) > 1]
        others = distinct([*forms, *homes, *modes])[1:] if forms else []
        forms = [*forms[:1], *sorted(others, key=lambda form: (len(form) == 1, form not in modes))][:_MOST_AXES]
        symbols = [variable.symbol for variable in problem.model.variables]
        self.axes += [self._axis(reduce(add, (c * symbols[i] for i, c in form.items())), form) for form in forms]
        self.factors = self._factors(len(self.axes) - sum(len(form) == 1 for form in forms[1:]))

    def _axis(self, expression: Expr, form: Form | None) -> Axis:
        chain = self.problem.chain
        low, high = value_range(chain, chain.lower(expression))
        if form is None or self._jumps is None:
            return Axis(expression, low, high, 1, None)
        shifts = np.array([sum(form.get(i, 0) * change for i, change in jump.items()) for jump in self._jumps], int)
        unit = int(np.gcd.reduce(shifts)) or 1
        return Axis(expression, low, high, unit, shifts // unit)

    def _factors(self, sums: int) -> list[Factor]:
        """The axes are the first and the `sums`, and then the variables, the modes before the others."""
        count, timed = len(self.axes), self.problem.horizon < math.inf
        pairs = list(combinations(range(count if count <= _ALL_PAIRS else min(sums, _ALL_PAIRS)), 2))
        pairs += [(0, other) for other in range(1, count if count <= _LEADING_PAIRS else _ALL_PAIRS)]
        if count <= _LEADING_PAIRS:
            pairs += [pair for pair in combinations(range(count), 2) if self._exchange(*pair)][:_LEADING_PAIRS]
        singles = [Factor((axis,), timed) for axis in range(count)]
        return singles + [Factor(pair, timed and pair == (0, 1)) for pair in dict.fromkeys(pairs)]

    @cached_property
    def triggers(self) -> list[Trigger]:
        """The rare jumps that may open another route."""
        return find_triggers(self.problem, [axis.expression for axis in self.axes])

    @property
    def triggering(self) -> list[int]:
        """The transitions of all the triggers."""
        return [k for trigger in self.triggers for k in trigger.transitions]

    @cached_property
    def side_moves(self) -> list[int]:
        """The transitions that move some axis, but not the first."""
        unknown = np.ones(len(self.problem.model.transitions), dtype=np.int64)
        first, *others = (unknown if axis.shifts is None else axis.shifts for axis in self.axes)
        is_side = np.any([0 * unknown, *others], axis=0) & ((first == 0) | (first is unknown))
        return [int(k) for k in np.flatnonzero(is_side)]

    def _exchange(self, first: int, second: int) -> bool:
        """Whether some jump takes from one axis and gives to the other."""
        a, b = self.axes[first].shifts, self.axes[second].shifts
        return a is not None and b is not None and bool((a * b < 0).any())

    def values(self, states: Ints) -> Ints:
        """Return a row for each state and a column for each axis."""
        values = self.problem.evaluate([axis.expression for axis in self.axes], states)
        whole: Ints = np.nan_to_num(values.clip(-_FARTHEST, _FARTHEST), copy=False).astype(np.int32)
        return whole

    def values_after(self, states: Ints, values: Ints, transitions: Ints) -> Ints:
        """Return the values after a jump from each state."""
        shifts = [axis.unit * axis.shifts for axis in self.axes if axis.shifts is not None]
        if len(shifts) == len(self.axes):
            shifted: Ints = values + np.array(shifts, dtype=np.int32).T[transitions]
            return shifted
        chain, moved = self.problem.chain, states.copy()
        for transition in np.unique(transitions):
            rows = np.flatnonzero(transitions == transition)
            variables, nodes = zip(*chain.graph.jumps[transition], strict=True)
            if self._jumps is None:
                changes = chain.evaluate_nodes(nodes, states[rows]).astype(np.int32)
            else:
                changes = np.array([self._jumps[transition].get(i, 0) for i in variables], dtype=np.int32)
            moved[np.ix_(rows, variables)] += changes
        return self.values(moved)


def _lumped(forms: list[Form], groups: list[list[int]]) -> list[Form]:
    """Put each group's sum in the place of its members."""
    totals = {index: dict.fromkeys(group, 1) for group in groups if len(group) > 2 for index in group}
    return distinct([totals.get(next(iter(form)), form) if len(form) == 1 else form for form in forms])


def holding_time(problem: Problem) -> float:
    """Return how long a typical state near the start lasts."""
    rates = Table(problem.chain, 256).exit_rates
    return float(1 / np.median(rates[rates > 0])) if rates.any() else math.inf


def time_edges(problem: Problem) -> Floats:
    """Cut the time left into slices from 0 up, half of them evenly and half ever finer towards the horizon."""
    horizon = problem.horizon
    if horizon == math.inf:
        return np.empty(0)
    finest = min(horizon / 20, 0.3 * holding_time(problem))
    times = np.concatenate([[0.0], np.geomspace(finest / 100, horizon, 2000)])
    places = times / horizon + np.log1p(times / finest) / math.log1p(horizon / finest)
    edges: Floats = np.interp(np.linspace(0, 2, _SLICES + 1), places, times)
    edges[-1] = horizon
    return edges
