"""The chance of the event as a circuit: sums and products of leaves, each a function of one block's row.

It is exact where that stays small. Otherwise it is the mean of something that is at least 1 in the event, which keeps
the weights bounded: an exponential of a long sum (Chernoff's bound), and the number of alternatives that hold.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, reduce

import numpy as np

from ...arrays import Floats
from ...errors import NotApplicable
from ...language.dag import Dag
from ...session import Session
from ...simplification.diagram import Arithmetic
from ...simplification.laws import Independent, Law, Threshold
from ...simplification.piece import operands_of
from .partition import Block, block_of

_ZERO, _ONE = 0, 1
_MOST_GATES, _GATES_PER_BLOCK = 6000, 60
"""A step then takes some ten microseconds."""
_MOST_WORK = 400_000
_LONG_SUM, _PAIRS_PER_TERM = 600, 24
"""A sum is convolved if that takes no more products than one of these."""
_TILTS = np.geomspace(1e-4, 30, 300)
"""Per smallest step of a term."""
_MOST_LOG = 200.0


class Circuit:
    """`gates` are (a, b, c) for a × b + c. Nodes are 0 and 1, then each block's `leaves` in turn, then the gates."""

    def __init__(self, graph: Dag, event: int, blocks: Sequence[Block], law: Callable[[int], Floats], session: Session):
        """`law` gives the chance of each row of a block at the time that matters."""
        with suppress(NotApplicable):
            self._keep(formula := _Formula(graph, blocks, cache(law), session, is_loose=False), formula.of(event))
            return
        self._keep(formula := _Formula(graph, blocks, cache(law), session, is_loose=True), formula.of(event))

    def _keep(self, formula: "_Formula", root: int) -> None:
        """Number anew the nodes that the root needs."""
        needed = {root}
        for node in range(root, _ONE, -1):
            needed.update(formula.gates.get(node, ()) if node in needed else ())
        leaves = [[node for node in known if node in needed] for known in formula.leaves]
        gates = sorted(needed & formula.gates.keys())
        if not any(leaves):
            raise NotApplicable("The blocks show no way to the event, or none to avoid it.")
        if len(gates) > max(_MOST_GATES, _GATES_PER_BLOCK * len(leaves)):
            raise NotApplicable("The event is too tangled.")
        places = {
            node: place for place, node in enumerate([_ZERO, _ONE, *(i for each in leaves for i in each), *gates])
        }
        self.gates = [*([places[i] for i in formula.gates[node]] for node in gates), [places[root], _ONE, _ZERO]]
        self.leaves = [
            np.reshape([known[node] for node in kept], (len(kept), len(block.values))).T
            for block, known, kept in zip(formula.blocks, formula.leaves, leaves, strict=True)
        ]
        """For each block, a column for each leaf."""


class _Formula(Independent):
    """Chances are nodes of a circuit. One that `is_loose` makes no decision diagram."""

    most_work, branches_per_step = _MOST_WORK, 1

    def __init__(
        self, graph: Dag, blocks: Sequence[Block], law: Callable[[int], Floats], session: Session, is_loose: bool
    ) -> None:
        self._owners, self._row_law, self._is_loose = block_of(blocks), law, is_loose
        super().__init__(graph, self._owners, self._outcomes, session)
        self.arithmetic = Arithmetic(_ONE, np.frompyfunc(self._times, 2, 1), np.frompyfunc(self._plus, 2, 1))
        self.blocks, self.gates = blocks, dict[int, tuple[int, int, int]]()
        self.leaves: list[dict[int, Floats]] = [{} for _ in blocks]
        self._nodes: dict[object, int] = {"0": _ZERO, "1": _ONE}
        self._column, self._long_sum = cache(self._values), cache(self._as_long_sum)

    def of(self, condition: int, holds: bool = True) -> int:
        """Return the node of the chance that a condition holds, or fails."""
        law = self.law(condition)
        return reduce(self._plus, law.chances[(law.values[:, 0] != 0) == holds].tolist(), _ZERO)

    def find(self, node: int) -> Law:
        return self._tilted(threshold) if (threshold := self._long_sum(node)) else super().find(node)

    def entangled(self, root: int) -> Law:
        graph, op = self.graph, self.graph.nodes[root][0]
        is_loose = self._is_loose or any(map(self._long_sum, graph.needed(root, lambda i: not self.is_local(i))))
        if not (is_loose and op in ("and", "or")):
            return super().entangled(root)
        parts = operands_of(graph, op, root)
        every = reduce(self._times, (self.of(part, op == "and") for part in parts))
        some = reduce(self._plus, (self.of(part, op == "or") for part in parts))
        return _either(*((some, every) if op == "and" else (every, some)))

    def _as_long_sum(self, node: int) -> Threshold | None:
        if self.is_local(node) or not (found := self.threshold(node)) or not all(map(self.is_local, found.terms)):
            return None
        outcomes = [np.unique(self._column(term)) for term in found.terms]
        least, most = (sum(values[end] for values in outcomes) for end in (0, -1))
        span = min(found.limit - least, most - found.limit) + 2
        is_whole = all(map(self.graph.is_whole, found.terms))
        pairs = sum(min(len(values), span) for values in outcomes[1:]) * span if is_whole else np.inf
        is_open = least <= found.limit <= most and np.isfinite([least, most]).all()
        return found if is_open and pairs > max(_LONG_SUM, _PAIRS_PER_TERM * len(outcomes)) else None

    def _tilted(self, threshold: Threshold) -> Law:
        """The usual side of the threshold has the chance 1."""
        terms = [term for term in threshold.terms if not self.graph.is_fixed(term)]
        limit = threshold.limit - sum(self._column(term)[0] for term in threshold.terms if term not in terms)
        columns, laws = [self._column(term) for term in terms], [self._row_law(self._block(term)) for term in terms]
        sign = 1 if sum(law @ column for law, column in zip(laws, columns, strict=True)) < limit else -1
        heights = [sign * column - (sign * column).min() for column in columns]
        limit = sign * limit - sum((sign * column).min() for column in columns)
        heights = [np.minimum(height, limit + 1) for height in heights]
        tilts = _TILTS / min((height[height > 0].min() for height in heights if height.any()), default=1)
        with np.errstate(divide="ignore"):
            exponents = (np.log(law) + np.outer(tilts, height) for law, height in zip(laws, heights, strict=True))
            logs = np.array([np.logaddexp.reduce(exponent, axis=1) for exponent in exponents])
        best = int((logs.sum(axis=0) - tilts * limit).argmin())
        shifts = logs[:, best] - (logs[:, best].sum() - tilts[best] * limit) / len(terms)
        leaves = [
            self._leaf(self._block(term), np.exp(np.minimum(tilts[best] * height - shift, _MOST_LOG)))
            for term, height, shift in zip(terms, heights, shifts, strict=True)
        ]
        rare = reduce(self._times, leaves)
        return _either(*((_ONE, rare) if (sign > 0) == bool(threshold.above) else (rare, _ONE)))

    def _block(self, node: int) -> int:
        return self._owners[self.graph.variables_of(node)[0]]

    def _values(self, node: int) -> Floats:
        """Return a node in each row of its block."""
        if self.graph.is_fixed(node):
            return np.array([self.graph.evaluate(node, {})])
        block = self.blocks[self._block(node)]
        return self.graph.evaluate_columns(node, dict(zip(block.variables, block.values.T, strict=True)))

    def _outcomes(self, block: int, nodes: tuple[int, ...]) -> Law:
        columns = np.nan_to_num(np.column_stack([self._column(node) for node in nodes]))
        values, kinds = np.unique(columns, axis=0, return_inverse=True)
        leaves = [self._leaf(block, (kinds.ravel() == kind).astype(np.float64)) for kind in range(len(values))]
        return Law(values, np.array(leaves if leaves[1:] else [_ONE], dtype=object))

    def _leaf(self, block: int, column: Floats) -> int:
        node = self._nodes.setdefault((block, column.tobytes()), len(self._nodes))
        self.leaves[block][node] = column
        return node

    def _gate(self, a: int, b: int, c: int) -> int:
        node = self._nodes.setdefault(gate := (min(a, b), max(a, b), c), len(self._nodes))
        self.gates[node] = gate
        return node

    def _times(self, a: int, b: int) -> int:
        return a * b if min(a, b) <= _ONE else self._gate(a, b, _ZERO)

    def _plus(self, a: int, b: int) -> int:
        if _ZERO in (a, b):
            return a + b
        for product, other in ((b, a), (a, b)):
            if product in self.gates and self.gates[product][2] == _ZERO:
                return self._gate(*self.gates[product][:2], other)
        return self._gate(a, _ONE, b)


def _either(fails: int, holds: int) -> Law:
    return Law(np.array([[0.0], [1.0]]), np.array([fails, holds], dtype=object))
