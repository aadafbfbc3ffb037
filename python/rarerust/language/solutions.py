"""The states in which a condition holds, found without trying them all."""

import math
from collections.abc import Iterator, Mapping, Sequence

from ..errors import ModelError
from . import display
from .arithmetic import ExpressionGraph
from .declarations import Declarations
from .symbolic import Tree

_MOST_TRIES = 200_000
"""Of a value for a variable. They take a few seconds."""


def solutions(model: Declarations, condition: Tree, parameters: Mapping[str, float]) -> Iterator[tuple[int, ...]]:
    """Yield them in lexicographic order, if the variables are bounded or an equation fixes them."""
    return _Search(model, condition, parameters).run()


class _Search:
    """Sets one variable after another, and goes back as soon as a part of the conjunction is false."""

    def __init__(self, model: Declarations, condition: Tree, parameters: Mapping[str, float]) -> None:
        self.graph = graph = ExpressionGraph(model.leaves)
        self.model, self.condition, self.parameters = model, condition, parameters
        self.ranges = [(low, high) for _, low, high in model.bounds(parameters, graph)]
        joints = graph.needed(root := graph.lower(condition), lambda node: graph.nodes[node][0] == "and")
        self.tests: list[list[int]] = [[] for _ in self.ranges]
        """For each variable, the parts that can be told once it is set."""
        for part in {root, *(part for joint in joints for part in graph.operands(joint))} - set(joints):
            self.tests[max(graph.variables_of(part), default=0)].append(part)

    def run(self) -> Iterator[tuple[int, ...]]:
        state, pending = list[int](), [iter(self._values([]))]
        for _ in range(_MOST_TRIES):
            if not pending:
                return
            del state[len(pending) - 1 :]
            if (value := next(pending[-1], None)) is None:
                pending.pop()
                continue
            state.append(value)
            if all(self.graph.evaluate(test, self.parameters, state) for test in self.tests[len(state) - 1]):
                if len(state) == len(self.ranges):
                    yield tuple(state)
                else:
                    pending.append(iter(self._values(state)))
        raise ModelError(f"It takes too long to find the states in which {display.brief(self.condition)} holds.")

    def _values(self, state: Sequence[int]) -> Sequence[int]:
        graph, index, (low, high) = self.graph, len(state), self.ranges[len(state)]
        for sides in (graph.operands(test) for test in self.tests[index] if graph.nodes[test][0] == "eq"):
            for own, other in (sides, sides[::-1]):
                if own == graph.variable(index) and index not in graph.variables_of(other):
                    value = graph.evaluate(other, self.parameters, state)
                    return [int(value)] if value.is_integer() and low <= value <= high else []
        if high - low == math.inf:
            name = self.model.variables[index].name
            raise ModelError(
                f"The variable {name!r} is unbounded, and {display.brief(self.condition)} does not fix it."
            )
        return range(int(low), int(high) + 1)
