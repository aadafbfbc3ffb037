"""Groups of variables of which only the sums matter, such as forty like sources, or nearly so.

That is tested on states and not proved, so it holds even where the rates differ a little, or are too tangled for a
proof. A mistake makes a guide poorer, and leaves the estimate unbiased.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..chain.structure import Structure
from ..errors import NotApplicable
from ..language.conditions import gap
from ..simulation.problem import Problem
from .influences import influences

_TOLERANCE = 0.03
"""By how many nats two rates may differ, and count as equal."""
_BASES, _TRANSFERS = 6, 4
"""The states in which variables are compared, and the units that are moved in each probe to test a group."""
_MOST_GROUPS, _MOST_NUMBERS = 64, 300_000
"""The last is variables times transitions."""
_MANY_VALUES = 16
"""A variable with more is not tested at its upper bound, which is usually that of its whole group."""
_MOST_WAYS = 2000
_LOG_ZERO = -800.0

_Labels = NDArray[np.intp]


def lumps(problem: Problem) -> list[list[int]]:
    """Return the groups. A variable that is like no other is a group by itself."""
    count = len(problem.start)
    labels = np.arange(count)
    if count * len(problem.model.transitions) <= _MOST_NUMBERS:
        with suppress(NotApplicable):
            labels = _Refinement(problem).labels()
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels.tolist())]


class _Refinement:
    """Begins with one group, and splits groups until the sums move at rates that depend on the sums alone."""

    def __init__(self, problem: Problem) -> None:
        self.chain, self.seen = problem.chain, influences(problem.chain)
        self._rng, chain = np.random.default_rng(0), self.chain
        asked = [gap(problem.event), *(part for part in (problem.running, problem.at_end) if part is not None)]
        # The home of a cycle pins single variables, but it hardly matters in which state a cycle ends.
        asked += [gap(problem.before)] if len(Structure(chain).forms(chain.lower(problem.before))) == 1 else []
        self._asked = [chain.lower(part) for part in asked]

    def labels(self) -> _Labels:
        """Return a number for each variable's group."""
        labels = np.zeros(len(self.seen.lows), dtype=np.intp)
        while labels.max() < min(_MOST_GROUPS, len(labels) - 1):
            finer = self._split(labels)
            if finer.max() == labels.max() and (finer := self._tested(labels)).max() == labels.max():
                return labels
            labels = finer
        return np.arange(len(labels))

    def _split(self, labels: _Labels) -> _Labels:
        """Tell variables apart by what one unit in each does, while the rest of its group is empty."""
        seen, count = self.seen, len(labels)
        bases = seen.probes[np.linspace(0, len(seen.probes) - 1, _BASES).astype(int)]
        states = np.where((labels == labels[:, None])[:, None], seen.lows, bases).astype(np.int32)
        states[np.arange(count), :, np.arange(count)] += 1
        looks = self._looks(states.reshape(-1, count), labels).reshape(count, -1)
        finer = np.full(count, -1)
        for index in range(count):
            if finer[index] < 0:
                rivals = np.flatnonzero((finer < 0) & (labels == labels[index]))
                finer[rivals[np.abs(looks[rivals] - looks[index]).max(axis=1) <= _TOLERANCE]] = finer.max() + 1
        return finer

    def _tested(self, labels: _Labels) -> _Labels:
        """Break up each group in which it matters where the units are."""
        seen, finer = self.seen, labels.copy()
        states, highs = np.tile(seen.probes, (_TRANSFERS, 1)), seen.lows + seen.sizes - 1
        tops = highs - (seen.sizes > _MANY_VALUES)
        for members in (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)):
            source, sink = (
                members[(room[:, members] * (1 + self._rng.random((len(states), len(members))))).argmax(axis=1)]
                for room in (states > seen.lows, states < highs)
            )
            moved, rows = states.copy(), np.arange(len(states))
            moved[rows, source] -= 1
            moved[rows, sink] += 1
            is_valid = ((seen.lows <= moved) & (np.maximum(moved, states) <= tops))[:, members].all(axis=1)
            before, after = np.split(self._looks(np.concatenate([states[is_valid], moved[is_valid]]), labels), 2)
            if np.abs(before - after).max(initial=0) > 2 * _TOLERANCE:
                finer[members[1:]] = finer.max() + 1 + np.arange(len(members) - 1)
        return finer

    def _looks(self, states: Ints, labels: _Labels) -> Floats:
        """Return for each state what the query reads, and the log rate of each way in which the sums can change."""
        graph, marks = self.chain.graph, self._rng.integers(1, 2**30, labels.max() + 1)[labels]
        changes = list(dict.fromkeys(node for jump in graph.jumps for _, node in jump))
        values = np.nan_to_num(
            self.chain.evaluate_nodes([*self._asked, *graph.rates, *changes], states), posinf=0, neginf=0
        )
        asked, rates, amounts = np.split(values, np.cumsum([len(self._asked), len(graph.rates)]), axis=1)
        places, effects = {node: i for i, node in enumerate(changes)}, np.zeros((len(changes), len(graph.rates)))
        for k, jump in enumerate(graph.jumps):
            for index, node in jump:
                effects[places[node], k] += marks[index]
        shifts = np.where(rates > 0, amounts @ effects, 0)
        ways, kinds = np.unique(shifts, return_inverse=True)
        if len(ways) > _MOST_WAYS:
            raise NotApplicable("The sums change in too many ways.")
        flows = np.zeros((len(states), len(ways)))
        np.add.at(flows, (np.arange(len(states))[:, None], kinds.reshape(shifts.shape)), rates)
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(np.abs(np.c_[asked[:, 1:], flows[:, ways != 0]])), _LOG_ZERO)
        return np.hstack([asked[:, :1], logs])
