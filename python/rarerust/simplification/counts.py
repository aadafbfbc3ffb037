"""Exchangeable variables, replaced by how many of them are at or above each level."""

from dataclasses import replace

from ..language.display import listed, spanned
from .piece import Counter, Move, Piece
from .symmetry import Symmetry

_MOST_LEVELS = 16
"""Each level is a variable, and has its own copy of every move."""


def counted(piece: Piece) -> tuple[Piece, list[str]]:
    """Return the chain of the counts, and the names of the variables that each set of counts stands for."""
    names, small = [], {i: (low, high) for i, (_, _, low, high) in piece.counters.items() if high - low < _MOST_LEVELS}
    for members in Symmetry(piece).classes(small):
        if (smaller := _with_counts(piece, members)) is not None:
            names.append(listed(piece.counters[index].name for index in members))
            piece = smaller
    return piece, names


def _with_counts(piece: Piece, members: list[int]) -> Piece | None:
    """Return the chain with counts for one class, or None if a move changes two of it, or one by a varying amount.

    A state of the counts stands for the members in falling order. A move of the first member is that of any.
    """
    graph, first, inside = piece.graph, members[0], set(members)
    low, high, zero = int(piece.counters[first].low), int(piece.counters[first].high), graph.constant(0)
    places = {level: max(piece.counters) + level - low for level in range(low + 1, high + 1)}
    at_least = {low: graph.constant(len(members)), high + 1: zero} | {u: graph.variable(i) for u, i in places.items()}

    def arranged(indices: list[int], without: int) -> dict[int, int]:
        """The members in falling order, but for one at the level `without`."""
        above = [
            [graph.node("lt", graph.constant(rank + (without >= level)), at_least[level]) for level in places]
            for rank in range(len(indices))
        ]
        return {i: graph.reduce("add", [graph.constant(low), *row]) for i, row in zip(indices, above, strict=True)}

    def rewritten(move: Move, state: dict[int, int]) -> Move:
        jump = {index: graph.substitute(change, state) for index, change in move.jump.items()}
        return Move(graph.substitute(move.rate, state), jump, move.label)

    if any(len(inside.intersection(move.jump)) > 1 for move in piece.moves):
        return None
    everyone = arranged(members, low)
    moves = [rewritten(move, everyone) for move in piece.moves if inside.isdisjoint(move.jump)]
    for level in range(low, high + 1):
        state = arranged(members[1:], level) | {first: graph.constant(level)}
        count = graph.node("sub", at_least[level], at_least[level + 1])
        for rate, jump, label in (rewritten(move, state) for move in piece.moves if first in move.jump):
            if graph.literal(rate) == 0:
                continue
            if (step := graph.literal(jump.pop(first))) is None or level + step not in range(low, high + 1):
                return None
            lower, upper = sorted((level, level + int(step)))
            jump |= {places[u]: graph.constant(1 if step > 0 else -1) for u in range(lower + 1, upper + 1)}
            total = graph.node("select", graph.node("lt", zero, count), graph.node("mul", count, rate), zero)
            moves += [Move(total, jump, label)] if jump else []
    counters = {index: counter for index, counter in piece.counters.items() if index not in inside}
    for level, index in places.items():
        initial = sum(piece.counters[member].initial >= level for member in members)
        name = f"number of {spanned(piece.counters[member].name for member in members)} at {level} or more"
        counters[index] = Counter(name, initial, 0, len(members))
    outputs = tuple(graph.substitute(node, everyone) for node in piece.outputs)
    return replace(piece, counters=counters, moves=moves, outputs=outputs)
