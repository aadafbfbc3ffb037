"""Conditions that hold for ever once they do, as in a system without repair."""

from .piece import Piece

_Trend = tuple[bool, bool]
"""Whether a value may rise along a path, and whether it may fall."""
_STILL, _EITHER = (False, False), (True, True)


def is_lasting(piece: Piece, condition: int) -> bool:
    """Whether the jumps and the form of a condition show that no move makes it false."""
    graph, variables, trends = piece.graph, dict.fromkeys(piece.counters, _STILL), dict[int, _Trend]()
    for move in piece.moves:
        for index, change in move.jump.items():
            step = graph.literal(change)
            variables[index] = _joined(variables[index], _EITHER if step is None else (step > 0, step < 0))
    for node in graph.needed(condition, lambda _: True):
        op, immediate = graph.nodes[node][:2]
        trends[node] = variables[int(immediate)] if op == "variable" else _trend(piece, node, trends)
    return not trends[condition][1]


def _trend(piece: Piece, node: int, trends: dict[int, _Trend]) -> _Trend:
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


def _joined(*trends: _Trend) -> _Trend:
    return any(rises for rises, _ in trends), any(falls for _, falls in trends)


def _scaled(trend: _Trend, factor: float) -> _Trend:
    return trend if factor > 0 else (trend[1], trend[0])
