"""Interval arithmetic: the values that an expression can take while the variables keep to their ranges."""

import math
from collections.abc import Callable, Iterable, Sequence

from .compiler import Chain

Range = tuple[float, float]
_ANY: Range = (-math.inf, math.inf)


def _truth(possible: bool, certain: bool) -> Range:
    return float(certain), float(possible)


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Range, b: Range) -> Range:
    if not b[0] > 0:
        return _ANY
    corners = [x / y if math.isfinite(x) else x for x in a for y in b]
    return min(corners), max(corners)


def _select(test: Range, a: Range, b: Range) -> Range:
    return a if test[0] else (min(a[0], b[0]), max(a[1], b[1])) if test[1] else b


_RULES: dict[str, Callable[..., Range]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "mul": _product,
    "div": _quotient,
    "exp": lambda a: (math.exp(min(a[0], 700)), math.exp(a[1]) if a[1] < 700 else math.inf),
    "abs": lambda a: (max(a[0], -a[1], 0), max(-a[0], a[1])),
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "lt": lambda a, b: _truth(a[0] < b[1], a[1] < b[0]),
    "le": lambda a, b: _truth(a[0] <= b[1], a[1] <= b[0]),
    "eq": lambda a, b: _truth(a[0] <= b[1] and b[0] <= a[1], a[0] == a[1] == b[0] == b[1]),
    "and": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "or": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "not": lambda a: (1 - a[1], 1 - a[0]),
    "select": _select,
    "checked": lambda a: a,
}


def value_range(chain: Chain, root: int, pinned: tuple[int, int] | None = None) -> Range:
    """Return bounds on a node's value, which hold in every state that the paths can visit.

    With `pinned`, the index of a variable and a value, they hold in those of the states where it has that value.
    """
    variables = variable_ranges(chain) + chain.level_ranges
    if pinned:
        variables[pinned[0]] = pinned[1], pinned[1]
    return node_ranges(chain, [root], variables)[root]


def node_ranges(chain: Chain, roots: Iterable[int], variables: Sequence[Range]) -> dict[int, Range]:
    """Return bounds on some nodes and on all that they read, while the variables keep to these ranges."""
    graph, ranges = chain.graph, dict[int, Range]()
    for node in (node for root in roots for node in graph.needed(root, lambda i: i not in ranges)):
        op, immediate = graph.nodes[node][:2]
        if graph.is_fixed(node):
            value = graph.evaluate(node, chain.parameters)
            found = value, value
        elif op == "variable":
            found = variables[int(immediate)]
        else:
            found = _RULES[op](*(ranges[operand] for operand in graph.operands(node))) if op in _RULES else _ANY
        ranges[node] = found if found[0] <= found[1] else _ANY
    return ranges


def directions(chain: Chain) -> tuple[set[int], set[int]]:
    """Return the variables that some jump may raise, and those that one may lower."""
    rises, falls = set(), set()
    for jump in chain.graph.jumps:
        for variable, node in jump:
            change = chain.graph.literal(node)
            if change is None or change > 0:
                rises.add(variable)
            if change is None or change < 0:
                falls.add(variable)
    return rises, falls


def variable_ranges(chain: Chain) -> list[Range]:
    """Return each variable's bounds, narrowed to its start on a side to which no jump can take it."""
    rises, falls = directions(chain)
    pairs = enumerate(zip(chain.payoff.start, chain.bounds, strict=True))
    return [(low if i in falls else start, high if i in rises else start) for i, (start, (_, low, high)) in pairs]
