"""Large conditions that a program puts together, such as those of a fault tree or of a network's connection.

Each is stored once and simplified as it is made, and only those that are asked for become expressions.
"""

from collections.abc import Hashable, Iterable

import sympy

from . import symbolic
from .expressions import Expr
from .symbolic import Step, Tree

FALSE, TRUE = 0, 1
_MOST_MERGED = 64
"""The terms of a longer run of one operator stay together, so that a deep tree is not copied at every level."""


class Logic:
    """Conditions are numbers. Two that are the same number are the same condition, but not the other way round."""

    def __init__(self) -> None:
        self._nodes: list[tuple[Hashable, tuple[int, ...]]] = [(False, ()), (True, ())]
        self._numbers: dict[tuple[Hashable, tuple[int, ...]], int] = {}
        self._trees: dict[int, tuple[object, Tree]] = {}

    def atom(self, condition: Expr) -> int:
        """Return a condition that is not looked into."""
        return self._node(condition.sympy, ())

    def negation(self, condition: int) -> int:
        """Return its opposite."""
        head, parts = self._nodes[condition]
        return (
            1 - condition
            if condition <= TRUE
            else parts[0]
            if head is sympy.Not
            else self._node(sympy.Not, (condition,))
        )

    def any(self, conditions: Iterable[int]) -> int:
        """Return the condition that one of them holds."""
        return self._joined(sympy.Or, sympy.And, TRUE, conditions)

    def all(self, conditions: Iterable[int]) -> int:
        """Return the condition that they all hold."""
        return self._joined(sympy.And, sympy.Or, FALSE, conditions)

    def choice(self, test: int, yes: int, no: int) -> int:
        """Return `yes` where the test holds, and `no` elsewhere."""
        return yes if yes == no else self.any([self.all([test, yes]), self.all([self.negation(test), no])])

    def at_least(self, count: int, conditions: Iterable[int]) -> int:
        """Return the condition that so many of them hold."""
        conditions = list(conditions)
        count, parts = count - conditions.count(TRUE), sorted(each for each in conditions if each > TRUE)
        if not 0 < count <= len(parts):
            return int(count <= 0)
        return (
            self.any(parts)
            if count == 1
            else self.all(parts)
            if count == len(parts)
            else self._node(count, tuple(parts))
        )

    def expression(self, condition: int) -> Expr:
        """Return it for a model."""
        return Expr(symbolic.fold(self._nodes[condition], self._expand, self._trees))

    def _joined(self, head: Hashable, dual: Hashable, deciding: int, conditions: Iterable[int]) -> int:
        nodes, parts = self._nodes, set[int]()
        for each in conditions:
            parts.update(nodes[each][1] if nodes[each][0] is head and len(nodes[each][1]) <= _MOST_MERGED else [each])
        parts.discard(1 - deciding)
        if deciding in parts or any(nodes[each][0] is sympy.Not and nodes[each][1][0] in parts for each in parts):
            return deciding
        kept = sorted(each for each in parts if nodes[each][0] is not dual or parts.isdisjoint(nodes[each][1]))
        return self._node(head, tuple(kept)) if len(kept) > 1 else kept[0] if kept else 1 - deciding

    def _node(self, head: Hashable, parts: tuple[int, ...]) -> int:
        if (number := self._numbers.setdefault((head, parts), len(self._nodes))) == len(self._nodes):
            self._nodes.append((head, parts))
        return number

    def _expand(self, node: tuple[Hashable, tuple[int, ...]]) -> Step[Tree]:
        head, parts = node

        def made(trees: list[Tree]) -> Tree:
            if not trees:
                return (sympy.true if head else sympy.false) if isinstance(head, bool) else head
            if isinstance(head, int):
                total = symbolic.join(sympy.Add, map(symbolic.indicator, trees))
                return symbolic.build(sympy.Ge, total, sympy.Integer(head))
            return symbolic.build(head, *trees)

        return [self._nodes[part] for part in parts], made
