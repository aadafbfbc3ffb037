"""The law of an expression of independent blocks. Probabilities are only added and multiplied.

Operands that share no block are combined pair by pair, which at a sum is a convolution. Those that do share one go
into a decision diagram, in which each part that keeps its blocks to itself counts as one variable.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import product
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _engine
from ..arrays import Floats
from ..errors import NotApplicable
from ..language.dag import OPERATIONS, Dag
from ..session import Session
from .diagram import Arithmetic, Diagram
from .piece import grouped, operands_of

_MOST_WORK = 1_500_000
"""Steps in Python, which are a few seconds."""
_PAIRS_PER_STEP, _MOST_PAIRS = 16, 4_000_000
"""A convolution runs in NumPy, and holds all its pairs at once."""
_BRANCHES_PER_STEP = 20
"""A decision diagram is made by the engine. At the most work it takes some 600 MB."""


LOGARITHMS = Arithmetic(0.0, np.add, np.logaddexp)


class Law(NamedTuple):
    """A row of values, and its chance in some arithmetic, for each outcome that can occur."""

    values: Floats
    chances: NDArray[Any]


class Threshold(NamedTuple):
    """A comparison of a number with a sum of independent terms, and the outcome where the sum is the larger."""

    terms: list[int]
    limit: float
    above: float


class Independent:
    """`joint` gives the law of some nodes that read one block alone, and `block_of` each variable's block."""

    arithmetic, most_work, branches_per_step = LOGARITHMS, _MOST_WORK, _BRANCHES_PER_STEP

    def __init__(
        self, graph: Dag, block_of: Mapping[int, int], joint: Callable[[int, tuple[int, ...]], Law], session: Session
    ) -> None:
        self.graph, self._block_of, self._joint, self._session = graph, block_of, joint, session
        self._masks: dict[int, int] = {}
        self._laws: dict[int, Law] = {}
        self._work = 0

    def log_mean(self, root: int) -> float:
        """Return the logarithm of a reward's mean. A sum of rewards needs no law of the total."""
        terms = [root] if self.is_local(root) else operands_of(self.graph, "add", root)
        laws = [self.law(term) for term in terms]
        if not all((law.values >= 0).all() for law in laws):
            laws = [self.law(root)]
        values, logs = np.concatenate([law.values[:, 0] for law in laws]), np.concatenate([law.chances for law in laws])
        if not ((values >= 0) & (values < math.inf)).all():
            raise NotApplicable("The reward is not valid in every state.")
        return float(np.logaddexp.reduce(np.log(values[values > 0]) + logs[values > 0], initial=-math.inf))

    def groups(self, nodes: Sequence[int]) -> list[list[int]]:
        """Sort nodes into the most groups that share no block."""
        return grouped(nodes, self._mask)

    def law(self, node: int) -> Law:
        """Return the law of one node."""
        if node not in self._laws:
            self._laws[node] = self.find(node)
        return self._laws[node]

    def find(self, node: int) -> Law:
        """Work out the law of a node that has not been met."""
        graph, mask = self.graph, self._mask(node)
        op, operands = graph.nodes[node][0], graph.operands(node)
        if not mask:
            return self._merged([graph.evaluate(node, {})], [self.arithmetic.one])
        if self.is_local(node):
            return self._joint(mask.bit_length() - 1, (node,))
        if (threshold := self.threshold(node)) and all(map(graph.is_whole, threshold.terms)):
            total = self._clipped_sum(threshold)
            return self._combined(op, [self.law(side) if graph.is_fixed(side) else total for side in operands])
        if len(self.groups(operands)) == len(operands):
            return self._combined(op, [self.law(operand) for operand in operands])
        if op in ("and", "or", "min", "max") or (op == "add" and graph.is_whole(node)):  # whose order changes no bit
            groups = self.groups(operands_of(graph, op, node))
            if len(groups) > 1:
                return reduce(lambda a, b: self._combined(op, [a, b]), (self.law(graph.reduce(op, g)) for g in groups))
        return self.entangled(node)

    def threshold(self, node: int) -> Threshold | None:
        """Return a node as a threshold, if it is one."""
        graph, sides = self.graph, self.graph.operands(node)
        if graph.nodes[node][0] not in ("lt", "le") or not any(map(graph.is_fixed, sides)):
            return None
        limit, total = sides if graph.is_fixed(sides[0]) else sides[::-1]
        terms = [graph.reduce("add", group) for group in self.groups(operands_of(graph, "add", total))]
        value = graph.evaluate(limit, {})
        return Threshold(terms, value, float(total == sides[1])) if terms[1:] and math.isfinite(value) else None

    def _clipped_sum(self, threshold: Threshold) -> Law:
        """Partial sums that settle the comparison, whatever the other terms are, count as one."""
        first, *laws = map(self.law, threshold.terms)
        ends = np.array([(law.values.max(), law.values.min()) for law in laws])
        if not np.isfinite(ends).all():
            raise NotApplicable("A term of a sum is not valid in every state.")
        beside = np.array([math.ceil(threshold.limit) - 1, math.floor(threshold.limit) + 1])
        for law, (low, high) in zip(laws, beside - ends[::-1].cumsum(axis=0)[::-1], strict=True):
            first = self._combined("add", [self._merged(first.values[:, 0].clip(low, high), first.chances), law])
        return first

    def _merged(self, values: ArrayLike, chances: ArrayLike) -> Law:
        """Return the law of one number, with equal values merged."""
        order = np.argsort(values, kind="stable")
        ordered = np.asarray(values, dtype=np.float64)[order]
        firsts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
        return Law(ordered[firsts, None], self.arithmetic.plus.reduceat(np.asarray(chances)[order], firsts))

    def _combined(self, op: str, laws: list[Law]) -> Law:
        pairs, columns = math.prod(len(law.chances) for law in laws), [law.values[:, 0] for law in laws]
        is_quick = op == "add" and pairs <= _MOST_PAIRS and self.arithmetic.plus is LOGARITHMS.plus
        self._spend(
            (pairs // _PAIRS_PER_STEP if is_quick else pairs)
            + pairs * (np.size(self.arithmetic.one) // _PAIRS_PER_STEP)
        )
        chances = reduce(self._outer, (law.chances for law in laws))
        if op == "add":
            return self._merged(np.add.outer(*columns).ravel(), chances)
        rows = product(*(column.tolist() for column in columns))
        return self._merged([OPERATIONS[op][1](*row) for row in rows], chances)

    def _outer(self, a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
        """A chance may be a row, with an entry for each of some times."""
        return np.reshape(self.arithmetic.times(a[:, None], b[None]), (-1, *a.shape[1:]))

    def entangled(self, root: int) -> Law:
        """Work out the law of a node whose operands share blocks."""
        graph, ends = self.graph, self._ends(root)
        by_blocks = defaultdict[int, list[int]](list)
        for node in sorted(ends, key=lambda node: self._mask(node) & -self._mask(node)):
            by_blocks[self._mask(node)].append(node)
        parts, outcomes = {node: (0, [graph.evaluate(node, {})]) for node in by_blocks.pop(0, ())}, []
        for level, (mask, nodes) in enumerate(by_blocks.items()):
            law = self.law(nodes[0]) if len(nodes) == 1 else self._joint(mask.bit_length() - 1, tuple(nodes))
            outcomes.append(law.chances)
            parts |= {node: (level, column) for node, column in zip(nodes, law.values.T.tolist(), strict=True)}
        try:
            budget = self._session.budget((self.most_work - self._work) * self.branches_per_step)
            diagram = Diagram(graph, root, parts, budget)
        except _engine.Exhausted:
            raise NotApplicable("Combining the blocks takes too long.") from None
        self._spend(
            max(
                diagram.work // self.branches_per_step,
                len(diagram) * (1 + np.size(self.arithmetic.one) // _PAIRS_PER_STEP),
            )
        )
        return self._merged(*diagram.law(outcomes, self.arithmetic))

    def _ends(self, root: int) -> set[int]:
        """Return the highest nodes under `root` that read at most one block, or blocks that no other way leads to."""
        graph = self.graph
        inner = graph.needed(root, lambda node: not self.is_local(node))
        self._spend(len(inner))
        ways, below = Counter({root: 1}), dict[int, int]()
        for node in reversed(inner):
            for operand in graph.operands(node):
                ways[operand] += ways[node]
        to_block = Counter[int]()
        for node in ways.keys() - inner:
            to_block[self._mask(node)] += ways[node]
            below[node] = bool(self._mask(node))
        for node in inner:
            below[node] = sum(below[operand] for operand in graph.operands(node))

        def is_end(node: int) -> bool:
            mask = self._mask(node)
            if self.is_local(node) or node == root:
                return node != root
            return ways[node] * below[node] == sum(count for block, count in to_block.items() if block & mask)

        kept = set(graph.needed(root, lambda node: not is_end(node)))
        return {operand for node in kept for operand in graph.operands(node)} - kept

    def _mask(self, root: int) -> int:
        """A bit for each block that a node reads."""
        graph, masks = self.graph, self._masks
        for node in () if root in masks else graph.needed(root, lambda node: node not in masks):
            op, immediate = graph.nodes[node][:2]
            own = 1 << self._block_of[int(immediate)] if op == "variable" else 0
            masks[node] = reduce(or_, (masks[operand] for operand in graph.operands(node)), own)
        return masks[root]

    def is_local(self, node: int) -> bool:
        """Whether a node reads at most one block."""
        return self._mask(node).bit_count() <= 1

    def _spend(self, steps: int) -> None:
        self._work += steps
        if self._work > self.most_work:
            raise NotApplicable("Combining the blocks takes too long.")
        self._session.budget()
