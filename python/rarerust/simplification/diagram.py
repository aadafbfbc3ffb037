"""A decision diagram with a branch for each outcome of an independent part, and a number at each leaf."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _engine
from ..language.dag import Dag


class Arithmetic(NamedTuple):
    """How chances are written: as numbers, or as formulas that are worked out later."""

    one: Any
    times: np.ufunc
    plus: np.ufunc


class Diagram:
    """That of a node, given for each of its `ends` the level of a part and the value for each outcome of that."""

    def __init__(
        self, graph: Dag, root: int, ends: Mapping[int, tuple[int, list[float]]], budget: tuple[float, int]
    ) -> None:
        inner = graph.needed(root, lambda node: node not in ends)
        places = {node: place for place, node in enumerate([*ends, *inner])}
        lines: list[dict[str, Any]] = [{"part": part} for part in ends.values()]
        lines += [{"operation": (graph.nodes[node][0], [places[i] for i in graph.operands(node)])} for node in inner]
        self._rows, self.work = _engine.decide(lines, budget)

    def __len__(self) -> int:
        return len(self._rows)

    def law(self, outcomes: Sequence[NDArray[Any]], arithmetic: Arithmetic) -> tuple[list[float], list[Any]]:
        """Return the leaves' values and chances, given the chances of the outcomes at each level."""
        chances, columns = {len(self) - 1: arithmetic.one}, [list(column) for column in outcomes]
        for node, (level, children, _) in reversed(list(enumerate(self._rows))):
            if children:
                here = chances.pop(node)
                for child, chance in zip(children, columns[level], strict=True):
                    flow = arithmetic.times(here, chance)
                    chances[child] = arithmetic.plus(chances[child], flow) if child in chances else flow
        return [self._rows[node][2] for node in chances], list(chances.values())
