"""Rewrites every comparison of levels as a test of which side of a surface they are on.

A surface is where a weighted sum of levels equals a threshold. The engine keeps each side as a variable, which is −1,
0 or 1, and so knows beforehand when anything will change.
"""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from ...errors import ModelError
from .graph import FluidGraph

_MOST_PIECES = 256
_CONSTANT = -1
_Form = dict[int, int]
"""An affine function: the node of the coefficient of each fluid, and of the `_CONSTANT` term."""
_Piece = tuple[int, _Form]
"""A condition, and the function where it holds."""


class Surface(NamedTuple):
    """The first weight of `normal` is 1, and `threshold` is a node."""

    normal: list[tuple[int, float]]
    threshold: int


class _NotLinear(Exception):
    pass


class Surfaces:
    """Adds nodes to `graph`, and the surfaces that they test to `found`."""

    def __init__(self, graph: FluidGraph, parameters: Mapping[str, float]) -> None:
        self.graph, self.parameters = graph, parameters
        self.found: list[Surface] = []
        self._zero, self._one = graph.constant(0), graph.constant(1)
        self._indices: dict[object, int] = {}
        self._rewritten: dict[int, int] = {}
        self._pieces: dict[int, list[_Piece]] = {}

    def index(self, normal: list[tuple[int, float]], threshold: int) -> int:
        """Return the index of a surface. Those that differ by rounding alone are the first of them."""
        place: object = threshold
        if self.graph.is_fixed(threshold):
            value = self.graph.evaluate(threshold, self.parameters) + 0.0
            place, threshold = f"{value:.12e}", self.graph.constant(value)
        key = place, *((fluid, f"{weight:.12e}") for fluid, weight in normal)
        if (index := self._indices.setdefault(key, len(self.found))) == len(self.found):
            self.found.append(Surface(normal, threshold))
        return index

    def rewrite(self, root: int, what: str) -> int:
        """Return a node whose comparisons read sides in place of levels. `what` starts the error message."""
        try:
            return self._rewrite(root, self._rewritten, adding=True)
        except _NotLinear as reason:
            raise ModelError(
                f"{what} {reason}, so the time at which it changes cannot be computed. Compare a sum of constant "
                "multiples of levels with a threshold, which may depend on the integer variables."
            ) from None

    def rewrite_known(self, root: int) -> int:
        """Rewrite only the comparisons met so far, in a node that may depend on the levels in any way."""
        return self._rewrite(root, dict(self._rewritten), adding=False)

    def slopes(self, root: int) -> list[int]:
        """Return the nodes of the derivatives, by each level, of a rewritten reward."""
        try:
            pieces = self._split(root)
        except _NotLinear:
            raise ModelError("A reward that is earned over time must be piecewise linear in the levels.") from None
        graph, zero = self.graph, self._zero
        return [
            graph.reduce("add", [graph.node("select", test, form[j], zero) for test, form in pieces if j in form])
            for j in range(len(graph.levels))
        ]

    def _rewrite(self, root: int, done: dict[int, int], adding: bool) -> int:
        graph = self.graph
        for node in graph.needed(root, lambda i: graph.reads_level(i) and i not in done):
            op, operands = graph.nodes[node][0], [done.get(i, i) for i in graph.operands(node)]
            if adding and op in ("lt", "le", "eq") and any(map(graph.reads_level, operands)):
                differences = self._combine("sub", *map(self._split, operands))
                tests = [graph.node("and", test, self._compare(op, form)) for test, form in differences]
                done[node] = graph.reduce("or", tests)
            else:
                done[node] = graph.node(op, *operands) if operands else node
        return done.get(root, root)

    def _compare(self, op: str, form: _Form) -> int:
        """Return the node of `op(form, 0)`."""
        graph, zero, constant = self.graph, self._zero, form.get(_CONSTANT, self._zero)
        nodes = {fluid: node for fluid, node in sorted(form.items()) if fluid != _CONSTANT}
        if not all(map(graph.is_fixed, nodes.values())):
            raise _NotLinear("compares a product of a level and a variable")
        weights = [(j, weight) for j, node in nodes.items() if (weight := graph.evaluate(node, self.parameters))]
        if not weights:
            return graph.node(op, constant, zero)
        if not all(math.isfinite(weight) for _, weight in weights):
            raise _NotLinear("multiplies a level by a number that is not finite")
        if any(variable >= graph.levels.start for variable in graph.variables_of(constant)):
            raise _NotLinear("has a threshold that itself depends on a level")
        lead = weights[0][1]
        threshold = graph.node("div", constant, graph.constant(-lead))
        side = graph.variable(graph.levels.stop + self.index([(j, w / lead) for j, w in weights], threshold))
        return graph.node(op, side, zero) if lead > 0 else graph.node(op, zero, side)

    def _split(self, root: int) -> list[_Piece]:
        """Return a rewritten node as a piecewise affine function of the levels."""
        graph, pieces = self.graph, self._pieces
        if not graph.reads_level(root):
            return [(self._one, {_CONSTANT: root})]
        for node in graph.needed(root, lambda i: graph.reads_level(i) and i not in pieces):
            (op, immediate), operands = graph.nodes[node][:2], graph.operands(node)
            if op == "variable":
                pieces[node] = [(self._one, {graph.levels.index(int(immediate)): self._one})]
            elif op == "select":
                pieces[node] = self._select(operands[0], *map(self._split, operands[1:]))
            elif op == "abs":
                inner = self._split(operands[0])
                pieces[node] = self._combine("max", inner, self._combine("sub", self._split(self._zero), inner))
            elif op in ("add", "sub", "mul", "div", "min", "max"):
                pieces[node] = self._combine(op, *map(self._split, operands))
            else:
                raise _NotLinear("compares a function of the levels that is not piecewise linear")
        return pieces[root]

    def _select(self, test: int, yes: list[_Piece], no: list[_Piece]) -> list[_Piece]:
        branches = (test, yes), (self.graph.node("not", test), no)
        return [(self.graph.node("and", outer, inner), form) for outer, pieces in branches for inner, form in pieces]

    def _combine(self, op: str, left: list[_Piece], right: list[_Piece]) -> list[_Piece]:
        if len(left) * len(right) > _MOST_PIECES:
            raise _NotLinear(f"compares a function of the levels that has more than {_MOST_PIECES} pieces")
        pieces = []
        for (first, a), (second, b) in product(left, right):
            both = self.graph.node("and", first, second)
            if op in ("min", "max"):
                below, above = ([(both, form)] for form in ((a, b) if op == "min" else (b, a)))
                pieces += self._select(self._compare("lt", self._apply("sub", a, b)), below, above)
            else:
                pieces.append((both, self._apply(op, a, b)))
        return pieces

    def _apply(self, op: str, a: _Form, b: _Form) -> _Form:
        if op in ("add", "sub"):
            return {term: self.graph.node(op, a.get(term, self._zero), b.get(term, self._zero)) for term in a | b}
        if op == "mul" and list(a) == [_CONSTANT]:
            a, b = b, a
        if list(b) != [_CONSTANT]:
            raise _NotLinear("compares a product or a quotient of levels")
        return {term: self.graph.node(op, node, b[_CONSTANT]) for term, node in a.items()}
