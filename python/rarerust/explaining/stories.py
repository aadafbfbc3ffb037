"""What a sample of paths says: the ways to fail, the rare transitions on them, and the typical story.

The shares are those of up to a thousand paths, so they are good to a few percentage points.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Floats, Ints, row_keys
from ..chain.compiler import Chain
from ..language import display
from ..language.conditions import clauses
from ..language.expressions import Expr
from ..simplification.piece import Piece
from .explanation import Course, Share
from .paths import POINTS, Indices, Paths

_Rows = TypeVar("_Rows", Ints, Indices)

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
    """`names` has the words for each variable and transition that the user knows. Transitions may share theirs.

    The variables among the `counts` each say how many of some like components are in a state.
    """

    def __init__(self, chain: Chain, paths: Paths, names: Mapping[str, str], counts: Collection[str] = ()) -> None:
        self.chain, self.paths, self._names, self._counts = chain, paths, names, counts
        self._variables = [each.name for each in chain.model.variables] + [each.name for each in chain.model.fluids]
        texts = [names.get(each.name) for each in chain.model.transitions]
        self._texts = list(dict.fromkeys(filter(None, texts)))
        places = {text: place for place, text in enumerate(self._texts)}
        kinds, owners = np.array([places.get(text or "", -1) for text in texts]).take(paths.transitions), paths.owners
        if None in texts:
            kinds, owners = kinds[kinds >= 0], owners[kinds >= 0]
        firsts = np.flatnonzero(np.diff(owners * len(texts) + kinds, prepend=-1))
        self._owners, self._kinds, self._lengths = owners[firsts], kinds[firsts], np.diff(firsts, append=len(kinds))
        """Of each run of jumps that have the same words: its path, the place of those in `_texts`, and its jumps."""

    def ways(self, event: Expr) -> tuple[Share, ...]:
        """Return the event's minimal cut sets if it is about components, and otherwise its clauses."""
        chain, parts = self.chain, clauses(event.sympy)
        nodes = [chain.lower(part) for part in (event, *parts)]
        read = [i for i in chain.graph.variables_of(nodes[0]) if self._variables[i] in self._names]
        if chain.model.fluids or len(parts) == len(read) == 1:
            return ()
        piece = Piece.of(chain, nodes)
        ends, weights = _merged(self.paths.ends.astype(np.int32), self.paths.weights)
        is_joint = any(piece.graph.count_variables(node) > 1 for node in piece.outputs[1:])
        are_components = all(chain.bounds[i][2] - chain.bounds[i][1] < _MOST_LEVELS for i in read)
        if (is_joint and are_components) or any(self._variables[i] in self._counts for i in read):
            states, weights = _likeliest(*_merged(_minimal(piece, ends, read), weights))
            return _shares((self._cut_set(state, read) for state in states), weights)
        holds = np.array([_holds(piece, node, ends) for node in piece.outputs[1:]])
        places, shares = _likeliest(np.arange(len(parts)), holds / np.maximum(holds.sum(axis=0), 1) @ weights)
        return _shares((display.brief(parts[place]) for place in places), shares) if len(parts) > 1 else ()

    def passes(self, elasticities: Mapping[str, float]) -> tuple[Share, ...]:
        """Return the rare transitions, with the share of the paths that make each."""
        weights, totals = self.paths.weights, defaultdict[str | None, float](float)
        for name, elasticity in elasticities.items():
            totals[self._names.get(name)] += elasticity
        counts = np.bincount(self._kinds, weights[self._owners] * self._lengths, len(self._texts))
        rare = np.flatnonzero(np.array([totals[text] for text in self._texts]) >= _RARE * counts)
        makes = np.zeros((len(self._texts), len(weights)), dtype=bool)
        makes[self._kinds, self._owners] = True
        return _shares((self._texts[kind] for kind in rare), makes[rare] @ weights, _LEAST_PASSING)

    def sequences(self) -> tuple[Share, ...]:
        """Return the likeliest, if any is short and likely."""
        runs = np.bincount(self._owners, minlength=len(self.paths.weights))
        is_short = runs <= _LONGEST_SEQUENCE
        kept = np.flatnonzero(is_short[self._owners])
        owners, rows = self._owners[kept], np.zeros((len(runs), _LONGEST_SEQUENCE, 2), dtype=np.intp)
        rows[owners, kept - (np.cumsum(runs) - runs)[owners]] = np.c_[self._kinds[kept], self._lengths[kept]]
        rows, weights = _likeliest(*_merged(rows.reshape(len(runs), -1)[is_short], self.paths.weights[is_short]))
        return _shares(map(self._sequence, rows), weights)

    def course(self, event: Expr) -> Course:
        """Return the mean of the variables that change most, those of the event first."""
        means = self.paths.course
        changes, read = np.ptp(means, axis=0), set(self.chain.graph.variables_of(self.chain.lower(event)))
        visible = [i for i, name in enumerate(self._variables) if name in self._names and changes[i] > _VISIBLE]
        main = sorted(visible, key=lambda i: (i not in read, -changes[i]))[:_MOST_VARIABLES]
        return Course(np.linspace(0, self.paths.duration, POINTS), {self._variables[i]: means[:, i] for i in main})

    def _sequence(self, row: Indices) -> str:
        runs = ((self._texts[kind], count) for kind, count in row.reshape(-1, 2).tolist() if count)
        return " → ".join(text + f" ×{count}" * (count > 1) for text, count in runs)

    def _cut_set(self, state: Ints, read: Sequence[int]) -> str:
        """A component that has gone from one end of its range to the other is given by its name alone."""
        words = []
        for i in (i for i in read if state[i] != self.chain.bounds[i][0]):
            (initial, low, high), name = self.chain.bounds[i], self._variables[i]
            is_event = (name.endswith(".stage") or (low, high) == (0, 1)) and (initial, state[i]) == (low, high)
            words.append(name.removesuffix(".stage") if is_event else f"{name} = {state[i]}")
        return ", ".join(sorted(words, key=lambda word: (len(word), word)))


def _merged(rows: _Rows, weights: Floats) -> tuple[_Rows, Floats]:
    """Return the distinct rows, each with the sum of its weights."""
    _, firsts, kinds = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    return rows[firsts], np.bincount(kinds, weights).astype(float)


def _likeliest(rows: _Rows, weights: Floats) -> tuple[_Rows, Floats]:
    """Keep those that are worth putting into words."""
    return rows[weights >= _LEAST_SHARE], weights[weights >= _LEAST_SHARE]


def _shares(texts: Iterable[str], weights: Floats, least: float = _LEAST_SHARE) -> tuple[Share, ...]:
    totals = defaultdict[str, float](float)
    for text, weight in zip(texts, weights.tolist(), strict=True):
        totals[text] += weight
    ranked = [Share(text, min(share, 1.0)) for text, share in totals.items() if text and share >= least]
    return tuple(sorted(ranked, key=lambda each: (-each.share, each.text))[:_MOST_SHOWN])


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


def entered(chain: Chain, target: Expr, paths: Paths, rng: np.random.Generator) -> Paths:
    """Add to each path a jump into the target, where it has earned the rate of those."""
    graph, count, ends = chain.graph, len(chain.graph.rates), paths.ends.copy()
    arrivals = [graph.after(chain.lower(target), k) for k in range(count)]
    changes = list(dict.fromkeys(node for jump in graph.jumps for _, node in jump))
    values = chain.evaluate_nodes([*graph.rates, *arrivals, *changes], ends)
    rates, enters, sizes = np.split(values, [count, 2 * count], axis=1)
    sums = np.cumsum(rates * (enters != 0), axis=1)
    chosen = (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
    movers = np.flatnonzero(chosen < count)
    for k in np.unique(chosen[movers]):
        for variable, node in graph.jumps[k]:
            ends[chosen == k, variable] += sizes[chosen == k, changes.index(node)]
    places = np.searchsorted(paths.owners, movers, side="right")
    return replace(
        paths,
        ends=ends,
        owners=np.insert(paths.owners, places, movers),
        transitions=np.insert(paths.transitions, places, chosen[movers]),
        course=np.vstack([paths.course[:-1], paths.weights @ ends]),
    )
