"""The nodes of a graph as linear forms of the state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ..language.dag import Dag


@dataclass(frozen=True, eq=False)
class Linear:
    """`constant + Σ coefficients[i] × variable i`."""

    coefficients: Mapping[int, float]
    constant: float = 0.0

    def plus(self, other: Linear, factor: float = 1.0) -> Linear:
        """Return `self + factor × other`."""
        terms = dict(self.coefficients)
        for variable, coefficient in other.coefficients.items():
            terms[variable] = terms.get(variable, 0.0) + factor * coefficient
        return Linear({i: c for i, c in terms.items() if c}, self.constant + factor * other.constant)


_ZERO = Linear({})


class LinearForms:
    """Looks at nodes with the parameters bound."""

    def __init__(self, graph: Dag, parameters: Mapping[str, float]) -> None:
        self.graph, self.parameters = graph, parameters
        self._forms: dict[int, Linear | None] = {}

    def linear(self, root: int) -> Linear | None:
        """Return a node as a linear form, if it is one."""
        for node in self.graph.needed(root, lambda node: node not in self._forms):
            self._forms[node] = self._combine(node)
        return self._forms[root]

    def _combine(self, node: int) -> Linear | None:
        op, immediate = self.graph.nodes[node][:2]
        if self.graph.is_fixed(node):
            return Linear({}, self.graph.evaluate(node, self.parameters))
        if op == "variable":
            return Linear({int(immediate): 1.0})
        if op not in ("add", "sub", "mul", "div"):
            return None
        a, b = (self._forms[operand] for operand in self.graph.operands(node))
        if a is None or b is None:
            return None
        if op in ("add", "sub"):
            return a.plus(b, 1.0 if op == "add" else -1.0)
        if not b.coefficients and b.constant:
            return _ZERO.plus(a, b.constant if op == "mul" else 1 / b.constant)
        return _ZERO.plus(b, a.constant) if op == "mul" and not a.coefficients else None

    def difference(self, comparison: int) -> Linear | None:
        """Return the left side of a comparison minus the right, if that is linear."""
        if self.graph.nodes[comparison][0] not in ("lt", "le", "eq"):
            return None
        left, right = map(self.linear, self.graph.operands(comparison))
        return None if left is None or right is None else left.plus(right, -1.0)

    def linear_parts(self, roots: Iterable[int]) -> Iterator[tuple[int, Linear]]:
        """Yield the largest linear expressions and comparisons that some nodes are made of."""
        pending, seen = list(roots), set()
        while pending:
            if (node := pending.pop()) in seen or self.graph.is_fixed(node):
                continue
            seen.add(node)
            if (linear := self.linear(node) or self.difference(node)) is None:
                pending.extend(reversed(self.graph.operands(node)))
            else:
                yield node, linear
