"""What a sample of paths says: the ways to fail, the rare transitions on them, and the typical story.

The shares are those of up to a thousand paths, so they are good to a few percentage points.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from ..arrays import Floats, Ints
from ..chain.compiler import Chain
from ..language import display
from ..language.conditions import clauses
from ..language.expressions import Expr
from ..simplification.piece import Piece
from .explanation import Course, Share
from .paths import POINTS, Path

_MOST_SHOWN, _MOST_VARIABLES = 10, 6
_LEAST_SHARE, _LEAST_PASSING = 0.02, 0.1
_RARE = 0.75
"""A transition is rare if its elasticity is this share of its firings: at its true rate it would make few of them."""
_LONGEST_SEQUENCE = 12
"""In runs of one transition."""
_MOST_LEVELS = 16
"""A variable with no more values is the state of a component."""
_VISIBLE = 0.05
"""The least change in a variable's mean that makes it a part of the course."""


class Storyteller:
    """`names` are those of the user's own variables and transitions."""

    def __init__(self, chain: Chain, paths: Sequence[Path], names: Collection[str]) -> None:
        self.chain, self.paths, self._names = chain, paths, names
        logs = np.array([path.log_weight for path in paths])
        self.weights: Floats = np.exp(logs - np.logaddexp.reduce(logs))
        self._transitions = [each.name for each in chain.model.transitions]
        self._variables = [each.name for each in chain.model.variables] + [each.name for each in chain.model.fluids]

    def ways(self, event: Expr) -> tuple[Share, ...]:
        """Return the event's minimal cut sets if it is about components, and otherwise its clauses."""
        chain, parts = self.chain, clauses(event.sympy)
        if chain.model.fluids:
            return ()
        piece, ends = (
            Piece.of(chain, [chain.lower(part) for part in (event, *parts)]),
            np.array([p.end for p in self.paths]),
        )
        read = [i for i in piece.graph.variables_of(piece.outputs[0]) if self._variables[i] in self._names]
        is_joint = any(piece.graph.count_variables(node) > 1 for node in piece.outputs[1:])
        if is_joint and all(chain.bounds[i][2] - chain.bounds[i][1] < _MOST_LEVELS for i in read):
            return self._shares(map(self._cut_set, _minimal(piece, ends, read), [read] * len(ends)), self.weights)
        holds = np.array([_holds(piece, node, ends) for node in piece.outputs[1:]])
        shares = holds / np.maximum(holds.sum(axis=0), 1) @ self.weights
        return self._shares(map(display.brief, parts), shares) if len(parts) > 1 else ()

    def passes(self, elasticities: Mapping[str, float]) -> tuple[Share, ...]:
        """Return the rare transitions, with the share of the paths that make each."""
        counts, shares = np.zeros((2, len(self._transitions)))
        for weight, path in zip(self.weights, self.paths, strict=True):
            fired, times = np.unique(path.transitions, return_counts=True)
            counts[fired] += weight * times
            shares[fired] += weight
        is_rare = [
            elasticities.get(name, 0) >= _RARE * count for name, count in zip(self._transitions, counts, strict=True)
        ]
        return self._shares(self._transitions, shares * is_rare, _LEAST_PASSING)

    def sequences(self) -> tuple[Share, ...]:
        """Return the likeliest, if any is short and likely."""
        return self._shares(map(self._sequence, self.paths), self.weights)

    def course(self, event: Expr) -> Course:
        """Return the mean of the variables that change most, those of the event first."""
        means = sum(weight * path.course for weight, path in zip(self.weights, self.paths, strict=True))
        changes, read = np.ptp(means, axis=0), set(self.chain.graph.variables_of(self.chain.lower(event)))
        visible = [i for i, name in enumerate(self._variables) if name in self._names and changes[i] > _VISIBLE]
        main = sorted(visible, key=lambda i: (i not in read, -changes[i]))[:_MOST_VARIABLES]
        times = np.linspace(0, self.weights @ [path.duration for path in self.paths], POINTS)
        return Course(times, {self._variables[i]: np.asarray(means)[:, i] for i in main})

    def _sequence(self, path: Path) -> str:
        if len(path.transitions) > 100 * _LONGEST_SEQUENCE:
            return ""
        names = (name for k in path.transitions.tolist() if (name := self._transitions[k]) in self._names)
        runs = [name + (f" ×{count}" if (count := len(list(run))) > 1 else "") for name, run in groupby(names)]
        return " → ".join(runs) if len(runs) <= _LONGEST_SEQUENCE else ""

    def _cut_set(self, state: Ints, read: Sequence[int]) -> str:
        """A component that has gone from one end of its range to the other is given by its name alone."""
        words = []
        for i in (i for i in read if state[i] != self.chain.bounds[i][0]):
            (initial, low, high), name = self.chain.bounds[i], self._variables[i]
            is_event = (name.endswith(".stage") or (low, high) == (0, 1)) and (initial, state[i]) == (low, high)
            words.append(name.removesuffix(".stage") if is_event else f"{name} = {state[i]}")
        return ", ".join(sorted(words, key=lambda word: (len(word), word)))

    @staticmethod
    def _shares(texts: Iterable[str], weights: Floats, least: float = _LEAST_SHARE) -> tuple[Share, ...]:
        totals = defaultdict[str, float](float)
        for text, weight in zip(texts, weights.tolist(), strict=True):
            totals[text] += weight
        ranked = [Share(text, min(share, 1.0)) for text, share in totals.items() if text and share >= least]
        return tuple(sorted(ranked, key=lambda each: -each.share)[:_MOST_SHOWN])


def _holds(piece: Piece, node: int, states: Ints) -> Floats:
    columns = {index: states[:, index] for index in piece.graph.variables_of(node)}
    return np.broadcast_to(piece.graph.evaluate_columns(node, columns) != 0, len(states)).astype(np.float64)


def _minimal(piece: Piece, ends: Ints, read: Sequence[int]) -> Ints:
    """Put back to its initial value each variable without which the event still holds."""
    start, states = np.array([counter.initial for counter in piece.counters.values()]), ends.copy()
    untried = (states != start) & np.isin(np.arange(len(start)), read)
    while len(rows := np.flatnonzero(untried.any(axis=1))):
        columns, trial = untried[rows].argmax(axis=1), states[rows]
        trial[np.arange(len(rows)), columns], untried[rows, columns] = start[columns], False
        holds = _holds(piece, piece.outputs[0], trial) > 0
        states[rows[holds]] = trial[holds]
    return states


def entered(chain: Chain, target: Expr, paths: Sequence[Path], rng: np.random.Generator) -> list[Path]:
    """Add to each path a jump into the target, where it has earned the rate of those."""
    graph, ends, found = chain.graph, np.array([path.end for path in paths]), []
    arrivals = [graph.after(chain.lower(target), k) for k in range(len(graph.rates))]
    changes = list(dict.fromkeys(node for jump in graph.jumps for _, node in jump))
    rates, enters, sizes = np.split(
        chain.evaluate_nodes([*graph.rates, *arrivals, *changes], ends), [len(arrivals), 2 * len(arrivals)], axis=1
    )
    for path, chances, row in zip(paths, rates * (enters != 0), sizes, strict=True):
        k, course = (
            int(np.searchsorted(np.cumsum(chances), rng.random() * chances.sum(), side="right")),
            path.course.copy(),
        )
        for variable, node in graph.jumps[k] if k < len(arrivals) else ():
            course[-1, variable] += int(row[changes.index(node)])
        found.append(
            path._replace(transitions=np.r_[path.transitions, k], course=course) if k < len(arrivals) else path
        )
    return found
