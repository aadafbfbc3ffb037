"""A decision diagram with a branch for each outcome of an independent part, and a number at each leaf."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..language.dag import OPERATIONS

_LEAF = math.inf
_DECIDING = {"and": 0.0, "or": 1.0}


class Arithmetic(NamedTuple):
    """How chances are written: as numbers, or as formulas that are worked out later."""

    one: Any
    times: np.ufunc
    plus: np.ufunc


class Diagram:
    """Nodes are numbered so that each follows its children. `spend` is told of the work, and may refuse it."""

    def __init__(self, spend: Callable[[int], None]) -> None:
        self._spend = spend
        self._levels: list[float] = []
        self._children: list[tuple[int, ...]] = []
        self._values: dict[int, float] = {}
        self._known: dict[object, int] = {}

    def leaf(self, value: float) -> int:
        """Return the node of a constant."""
        node = self._node(value.hex(), _LEAF, ())
        self._values[node] = value
        return node

    def branch(self, level: float, children: Sequence[int]) -> int:
        """Return the node that goes to a child for each outcome of the part at this level."""
        if len(set(children)) == 1:
            return children[0]
        return self._node((level, *children), level, tuple(children))

    def _node(self, key: object, level: float, children: tuple[int, ...]) -> int:
        if (node := self._known.setdefault(key, len(self._levels))) == len(self._levels):
            self._levels.append(level)
            self._children.append(children)
        return node

    def apply(self, op: str, *operands: int) -> int:
        """Return the node of an operation on others."""
        if op in _DECIDING and operands[0] == operands[1]:
            return operands[0]
        for place, operand in enumerate(operands if op in _DECIDING else ()):
            if operand in self._values:
                return operand if self._values[operand] == _DECIDING[op] else operands[1 - place]
        if op == "select" and operands[0] in self._values:
            return operands[1] if self._values[operands[0]] else operands[2]
        if (found := self._known.get((op, operands))) is not None:
            return found
        levels, top = self._levels, min(operands, key=self._levels.__getitem__)
        self._spend(len(self._children[top]))
        if (level := levels[top]) == _LEAF:
            found = self.leaf(OPERATIONS[op][1](*(self._values[operand] for operand in operands)))
        else:
            columns = [self._children[i] if levels[i] == level else [i] * len(self._children[top]) for i in operands]
            found = self.branch(level, [self.apply(op, *row) for row in zip(*columns, strict=True)])
        self._known[op, operands] = found
        return found

    def law(self, root: int, outcomes: Sequence[NDArray[Any]], arithmetic: Arithmetic) -> tuple[list[float], list[Any]]:
        """Return the leaves' values and chances, given the chances of the outcomes at each level."""
        chances, rows = {root: arithmetic.one}, [row.tolist() for row in outcomes]
        for node in range(root, -1, -1):
            if node in chances and node not in self._values:
                here = chances.pop(node)
                for child, chance in zip(self._children[node], rows[int(self._levels[node])], strict=True):
                    flow = arithmetic.times(here, chance)
                    chances[child] = arithmetic.plus(chances[child], flow) if child in chances else flow
        return [self._values[node] for node in chances], list(chances.values())
