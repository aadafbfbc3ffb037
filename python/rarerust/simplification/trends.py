"""Conditions that hold for ever once they do, as in a system without repair."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache

from .piece import Piece, operands_of

Trend = tuple[bool, bool]
"""Whether a value may rise along a path, and whether it may fall."""
_STILL, _EITHER = (False, False), (True, True)


def is_lasting(piece: Piece, condition: int) -> bool:
    """Whether the jumps and the form of a condition show that no move makes it false."""
    return not _by_form(piece, condition)[condition][1]


def lasts_by_blocks(
    piece: Piece, condition: int, block_of: Mapping[int, int], measured: Callable[[int, int], Trend]
) -> bool:
    """The same, where the trend of a node that reads one block can also be `measured` on that block's table."""
    graph, by_form = piece.graph, _by_form(piece, condition)

    @cache
    def blocks(node: int) -> frozenset[int]:
        return frozenset(block_of[index] for index in graph.variables_of(node))

    @cache
    def trend(node: int) -> Trend:
        if by_form.get(node, _EITHER) != _EITHER:
            return by_form[node]
        if len(blocks(node)) == 1:
            return measured(min(blocks(node)), node)
        if (op := graph.nodes[node][0]) not in ("and", "or"):
            return _trend(piece, node, {operand: trend(operand) for operand in graph.operands(node)})
        groups = defaultdict[object, list[int]](list)
        for operand in operands_of(graph, op, node):
            groups[blocks(operand) if len(blocks(operand)) == 1 else operand].append(operand)
        return _joined(*(trend(graph.reduce(op, group)) for group in groups.values()))

    return not trend(condition)[1]


def _by_form(piece: Piece, root: int) -> dict[int, Trend]:
    graph, variables, trends = piece.graph, dict.fromkeys(piece.counters, _STILL), dict[int, Trend]()
    for move in piece.moves:
        for index, change in move.jump.items():
            step = graph.literal(change)
            variables[index] = _joined(variables[index], _EITHER if step is None else (step > 0, step < 0))
    for node in graph.needed(root, lambda _: True):
        op, immediate = graph.nodes[node][:2]
        trends[node] = variables[int(immediate)] if op == "variable" else _trend(piece, node, trends)
    return trends


def _trend(piece: Piece, node: int, trends: dict[int, Trend]) -> Trend:
    graph, op, operands = piece.graph, piece.graph.nodes[node][0], piece.graph.operands(node)
    parts, values = [trends[operand] for operand in operands], [graph.literal(operand) for operand in operands]
    if op in ("const", "add", "min", "max", "and", "or", "floor", "exp"):
        return _joined(*parts)
    if op in ("sub", "lt", "le"):
        return _scaled(_joined(parts[0], _scaled(parts[1], -1)), 1 if op == "sub" else -1)
    if op == "not":
        return _scaled(parts[0], -1)
    if op == "select" and values[1] is not None and values[2] is not None:
        return _scaled(parts[0], values[1] - values[2])
    for place in {"mul": (0, 1), "eq": (0, 1), "div": (0,)}.get(op, ()):
        if (value := values[1 - place]) is None:
            continue
        if op != "eq":
            return _scaled(parts[place], value)
        if (operand := graph.nodes[operands[place]])[0] == "variable":
            counter = piece.counters[int(operand[1])]
            if value in (counter.low, counter.high):
                return _scaled(parts[place], 1 if value == counter.high else -1)
    return _EITHER


def _joined(*trends: Trend) -> Trend:
    return any(rises for rises, _ in trends), any(falls for _, falls in trends)


def _scaled(trend: Trend, factor: float) -> Trend:
    return trend if factor > 0 else (trend[1], trend[0])
