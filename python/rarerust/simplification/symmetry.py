"""The variables of a chain that can trade places, and the moves that then trade places too.

Two variables are exchangeable if swapping them leaves the outputs and the set of moves as they were, up to the order
of the terms in sums, products and the like.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from operator import or_

from ..language.dag import Dag
from .piece import Move, Piece, operands_of

_FAILURES_EACH = 4
"""Variables that look alike and are not, such as those of a ring, may be tried against so many others on average."""
_ASSOCIATIVE = ("add", "mul", "and", "or", "min", "max")


class _Shapes:
    """Numbers expressions so that those which differ only in the order of their terms get the same number.

    Some variables have other `names`. What reads none of those is left to the `plain` one, which shares its numbers.
    """

    def __init__(self, graph: Dag, names: Mapping[int, int], plain: "_Shapes | None" = None) -> None:
        self.graph, self.names, self.plain, self.bits = graph, names, plain, sum(1 << index for index in names)
        self.numbers: dict[Hashable, int] = plain.numbers if plain else {}
        self.parts: dict[int, list[int]] = plain.parts if plain else {}
        self._known: dict[int, int] = {}

    def of(self, root: int) -> int:
        """Return the number of a node."""
        graph = self.graph
        if self.plain and not graph.variable_bits(root) & self.bits:
            return self.plain.of(root)
        if root not in self._known:
            op, immediate = graph.nodes[root][:2]
            if root not in self.parts:
                self.parts[root] = operands_of(graph, op, root) if op in _ASSOCIATIVE else list(graph.operands(root))
            parts = [self.of(part) for part in self.parts[root]]
            label = self.names.get(int(immediate), int(immediate)) if op == "variable" else immediate.hex()
            key = op, label, *(sorted(parts) if op in (*_ASSOCIATIVE, "eq") else parts)
            self._known[root] = self.numbers.setdefault(key, len(self.numbers))
        return self._known[root]

    def of_move(self, move: Move) -> Hashable:
        """Return the like of a move."""
        jump = sorted((self.names.get(index, index), self.of(change)) for index, change in move.jump.items())
        return move.label, self.of(move.rate), *jump


class Symmetry:
    """That of one piece."""

    def __init__(self, piece: Piece) -> None:
        self._piece, self._plain = piece, _Shapes(piece.graph, {})
        self._touched = [
            reduce(or_, map(piece.graph.variable_bits, [rate, *jump.values()]), sum(1 << index for index in jump))
            for rate, jump, _ in piece.moves
        ]

    def classes(self, kinds: Mapping[int, Hashable]) -> list[list[int]]:
        """Return the classes of exchangeable variables, among those that are given with the same kind.

        Only those are tried whose moves look alike when no variable has a name.
        """
        piece, looks = self._piece, defaultdict[int, list[Hashable]](list)
        nameless = _Shapes(piece.graph, dict.fromkeys(piece.counters, -1), self._plain)
        for move in piece.moves:
            for index in move.jump:
                looks[index].append(nameless.of_move(move))
        groups = defaultdict[Hashable, list[int]](list)
        for index, kind in kinds.items():
            if piece.counters[index].low < piece.counters[index].high:
                groups[kind, frozenset(Counter(looks[index]).items())].append(index)
        found, allowance = list[list[int]](), _FAILURES_EACH * len(piece.counters)
        for group in groups.values():
            if self._are_exchangeable(group):
                found.append(group)
                continue
            alike = list[list[int]]()
            for index in group:
                for members in reversed(alike):
                    if allowance and self._are_exchangeable([members[0], index]):
                        members.append(index)
                        break
                    allowance = max(allowance - 1, 0)
                else:
                    alike.append([index])
            found += alike
        return [members for members in found if len(members) > 1]

    def orbits(self, classes: Sequence[Sequence[int]]) -> list[int]:
        """Return a number for each move, which is the same for those that permutations of the classes map together."""
        shapes, leaders = [self._plain.of_move(move) for move in self._piece.moves], dict[Hashable, Hashable]()

        def leader(shape: Hashable) -> Hashable:
            while (next_one := leaders.get(shape, shape)) != shape:
                leaders[shape] = shape = leaders.get(next_one, next_one)
            return shape

        for renamed in (each for members in classes for each in self._generators(members)):
            for move in self._moves_with(renamed):
                leaders[leader(renamed.of_move(move))] = leader(self._plain.of_move(move))
        numbers = dict[Hashable, int]()
        return [numbers.setdefault(leader(shape), len(numbers)) for shape in shapes]

    def _generators(self, members: Sequence[int]) -> Iterator[_Shapes]:
        """Every permutation is made of a swap of the first two and a rotation of all."""
        for cycle in (members[:2], members)[: len(members) - 1]:
            yield _Shapes(self._piece.graph, dict(zip(cycle, [*cycle[1:], cycle[0]], strict=True)), self._plain)

    def _moves_with(self, renamed: _Shapes) -> list[Move]:
        return [move for move, bits in zip(self._piece.moves, self._touched, strict=True) if bits & renamed.bits]

    def _are_exchangeable(self, members: Sequence[int]) -> bool:
        plain = self._plain
        for renamed in self._generators(members):
            if any(renamed.of(node) != plain.of(node) for node in self._piece.outputs):
                return False
            moves = self._moves_with(renamed)
            if Counter(map(renamed.of_move, moves)) != Counter(map(plain.of_move, moves)):
                return False
        return True
