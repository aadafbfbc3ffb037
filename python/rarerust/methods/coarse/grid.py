"""Axes, and the cells into which they cut the states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...chain.compiler import Chain
from ...chain.linear import LinearForms
from ...chain.ranges import value_range
from ...language.expressions import Expr

_KEYS = 2**51
"""A key is computed in floating point, and has one more bit for `before`."""
_WIDEST = 2**24


@dataclass(frozen=True, eq=False)
class Axis:
    """A whole number that depends on the state."""

    name: str
    expression: Expr


@dataclass(frozen=True, eq=False)
class Grid:
    """A cell's key has a digit for each axis, the lowest first. A value beyond the grid counts as on its edge."""

    axes: Sequence[Axis]
    lows: Sequence[int]
    sizes: Sequence[int]

    @classmethod
    def widest(cls, axes: Sequence[Axis], chain: Chain) -> "Grid":
        """Return one with each axis's whole range, or as much around the start as the keys have room for."""
        starts = chain.evaluate([axis.expression for axis in axes], [chain.payoff.start])[0]
        ranges = [value_range(chain, chain.lower(axis.expression)) for axis in axes]
        lows, sizes, room = [0] * len(axes), [0] * len(axes), float(_KEYS)
        for done, place in enumerate(sorted(range(len(axes)), key=lambda i: ranges[i][1] - ranges[i][0])):
            low, high = ranges[place]
            size = sizes[place] = int(min(high - low + 1, room ** (1 / (len(axes) - done)), _WIDEST))
            lows[place] = int(max(low, min(starts[place] - size // 2, high - size + 1)))
            room /= size
        return cls(axes, lows, sizes)

    @staticmethod
    def holds(axes: Sequence[Axis], chain: Chain) -> bool:
        """Whether the keys have room for the whole range of each axis."""
        ranges = (value_range(chain, chain.lower(axis.expression)) for axis in axes)
        return math.prod(high - low + 1 for low, high in ranges) < _KEYS

    @property
    def volume(self) -> int:
        """The number of keys."""
        return math.prod(self.sizes)

    def tells_state(self, chain: Chain) -> bool:
        """Whether the linear axes fix every variable."""
        forms, count = LinearForms(chain.graph, chain.parameters), len(chain.bounds)
        linears = filter(None, (forms.linear(chain.lower(axis.expression)) for axis in self.axes))
        rows = [[linear.coefficients.get(index, 0.0) for index in range(count)] for linear in linears]
        return len(rows) >= count and bool(np.linalg.matrix_rank(rows) == count)

    def digits(self, chain: Chain) -> list[list[int]]:
        """Return for each axis the node of its digit, and of that after each jump."""
        found = []
        for axis, low, size in zip(self.axes, self.lows, self.sizes, strict=True):
            node = chain.lower(axis.expression)
            values = [node, *(chain.graph.after(node, k) for k in range(len(chain.graph.rates)))]
            digits = {value: _digit(chain, value, low, size) for value in dict.fromkeys(values)}
            found.append([digits[value] for value in values])
        return found

    def keys(self, chain: Chain) -> list[int]:
        """Return the nodes of the key, and of the key after each jump."""
        strides = [math.prod(self.sizes[:axis]) for axis in range(len(self.sizes))]
        return numbered(chain, self.digits(chain), strides)


def numbered(chain: Chain, digits: Sequence[Sequence[int]], strides: Sequence[int]) -> list[int]:
    """Return the nodes of the numbers with these digits. Many jumps have the same."""
    graph, rows = chain.graph, list(zip(*digits, strict=True))
    factors = [graph.constant(stride) for stride in strides]
    terms = {row: [graph.node("mul", *pair) for pair in zip(row, factors, strict=True)] for row in dict.fromkeys(rows)}
    numbers = {row: graph.reduce("add", each) for row, each in terms.items()}
    return [numbers[row] for row in rows]


def _digit(chain: Chain, value: int, low: int, size: int) -> int:
    graph = chain.graph
    # In this order a value that is not a number, as after a jump that is disabled, gives zero.
    above = graph.node("sub", value, graph.constant(low))
    inside = graph.node("min", above, graph.constant(size - 1))
    return graph.node("select", graph.node("lt", graph.constant(0), above), inside, graph.constant(0))
