"""Exchangeable variables, replaced by how many of them are at or above each level.

Two variables are exchangeable if swapping them leaves the outputs and the set of moves as they were, up to the order
of the terms in sums, products and the like.
"""

import collections
from collections.abc import Hashable, Mapping
from dataclasses import replace

from ..language.dag import Dag
from ..language.display import listed
from .piece import Counter, Move, Piece, operands_of

_MOST_LEVELS = 16
"""Each level is a variable, and has its own copy of every move."""
_FAILURES_EACH = 4
"""Variables that look alike and are not, such as those of a ring, may be tried against so many others on average."""
_ASSOCIATIVE = ("add", "mul", "and", "or", "min", "max")


def counted(piece: Piece) -> tuple[Piece, list[str]]:
    """Return the chain of the counts, and the names of the variables that each set of counts stands for."""
    names = []
    for members in _exchangeable(piece):
        if (smaller := _with_counts(piece, members)) is not None:
            names.append(listed(piece.counters[index].name for index in members))
            piece = smaller
    return piece, names


class _Shapes:
    """Numbers expressions so that those which differ only in the order of their terms get the same number."""

    def __init__(self, graph: Dag) -> None:
        self.graph, self._numbers, self._parts = graph, dict[Hashable, int](), dict[int, list[int]]()
        self._plain: dict[int, int] = {}

    def of(self, root: int, names: Mapping[int, int], known: dict[int, int]) -> int:
        """Return the number of a node with some variables renamed. `known` keeps what was found under these names."""
        graph = self.graph
        if len(names) == 2 and not graph.reads_any(root, names):
            return self.of(root, {}, self._plain)
        if root not in known:
            op, immediate = graph.nodes[root][:2]
            if root not in self._parts:
                self._parts[root] = operands_of(graph, op, root) if op in _ASSOCIATIVE else list(graph.operands(root))
            parts = [self.of(part, names, known) for part in self._parts[root]]
            label = names.get(int(immediate), int(immediate)) if op == "variable" else immediate.hex()
            key = op, label, *(sorted(parts) if op in (*_ASSOCIATIVE, "eq") else parts)
            known[root] = self._numbers.setdefault(key, len(self._numbers))
        return known[root]

    def of_move(self, move: Move, names: Mapping[int, int], known: dict[int, int]) -> Hashable:
        """Return the like of a move."""
        jump = sorted((names.get(index, index), self.of(change, names, known)) for index, change in move.jump.items())
        return self.of(move.rate, names, known), *jump

    def are_symmetric(self, piece: Piece, a: int, b: int) -> bool:
        """Whether swapping two variables changes nothing."""
        swap, known, plain = {a: b, b: a}, dict[int, int](), self._plain
        if any(self.of(node, swap, known) != self.of(node, {}, plain) for node in piece.outputs):
            return False
        moves = [
            move
            for move in piece.moves
            if a in move.jump
            or b in move.jump
            or any(self.graph.reads_any(node, swap) for node in (move.rate, *move.jump.values()))
        ]
        swapped = collections.Counter(self.of_move(move, swap, known) for move in moves)
        return swapped == collections.Counter(self.of_move(move, {}, plain) for move in moves)


def _exchangeable(piece: Piece) -> list[list[int]]:
    """Return the classes of small variables, trying only those whose moves look alike when no variable has a name."""
    shapes, nameless, known = _Shapes(piece.graph), dict.fromkeys(piece.counters, -1), dict[int, int]()
    looks = collections.defaultdict[int, list[Hashable]](list)
    for move in piece.moves:
        for index in move.jump:
            looks[index].append(shapes.of_move(move, nameless, known))
    classes, allowance = collections.defaultdict[Hashable, list[list[int]]](list), _FAILURES_EACH * len(piece.counters)
    for index, (_, _, low, high) in piece.counters.items():
        if not 0 < high - low < _MOST_LEVELS:
            continue
        alike = classes[low, high, frozenset(collections.Counter(looks[index]).items())]
        for members in reversed(alike):
            if allowance and shapes.are_symmetric(piece, members[0], index):
                members.append(index)
                break
            allowance = max(allowance - 1, 0)
        else:
            alike.append([index])
    return [members for alike in classes.values() for members in alike if len(members) > 1]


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
        return Move(graph.substitute(move.rate, state), jump)

    if any(len(inside.intersection(move.jump)) > 1 for move in piece.moves):
        return None
    everyone = arranged(members, low)
    moves = [rewritten(move, everyone) for move in piece.moves if inside.isdisjoint(move.jump)]
    for level in range(low, high + 1):
        state = arranged(members[1:], level) | {first: graph.constant(level)}
        count = graph.node("sub", at_least[level], at_least[level + 1])
        for rate, jump in (rewritten(move, state) for move in piece.moves if first in move.jump):
            if graph.literal(rate) == 0:
                continue
            if (step := graph.literal(jump.pop(first))) is None or level + step not in range(low, high + 1):
                return None
            lower, upper = sorted((level, level + int(step)))
            jump |= {places[u]: graph.constant(1 if step > 0 else -1) for u in range(lower + 1, upper + 1)}
            total = graph.node("select", graph.node("lt", zero, count), graph.node("mul", count, rate), zero)
            moves += [Move(total, jump)] if jump else []
    counters = {index: counter for index, counter in piece.counters.items() if index not in inside}
    for level, index in places.items():
        initial = sum(piece.counters[member].initial >= level for member in members)
        counters[index] = Counter(f"like {piece.counters[first].name} at {level} or more", initial, 0, len(members))
    outputs = tuple(graph.substitute(node, everyone) for node in piece.outputs)
    return replace(piece, counters=counters, moves=moves, outputs=outputs)
