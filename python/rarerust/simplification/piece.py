"""A chain as nodes of a graph, with its parameters bound, that can be cut down and made a model again."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import sympy

from ..chain.compiler import Chain
from ..errors import NotApplicable
from ..language import symbolic
from ..language.dag import Dag
from ..language.expressions import Expr
from ..language.model import Model
from ..language.symbolic import Tree, build

SMALL = 4096
"""A table of this many states is solved sooner than it is simplified."""
_MOST_TERMS = 200
"""Each term of a reward is a query of its own, which takes some hundredths of a second at least."""
_MOST_SIZE, _USUAL_RANGE = 0.5, 30
"""The terms' tables together must be this share of the whole one, if no variable is taken to have more values."""


class Counter(NamedTuple):
    """A variable."""

    name: str
    initial: int
    low: float
    high: float


class Move(NamedTuple):
    """A transition: the node of its rate, guard and all, and that of its change to each variable."""

    rate: int
    jump: dict[int, int]
    label: int = 0
    """What simplifies a piece merges no moves whose labels differ, and holds for any factor on those of one label."""


@dataclass(frozen=True, eq=False)
class Piece:
    """`outputs` are the nodes that the question reads. Whatever simplifies a piece keeps their law, in their order."""

    graph: Dag
    counters: Mapping[int, Counter]
    moves: Sequence[Move]
    outputs: tuple[int, ...]
    is_strict: bool = False
    """Whether a jump out of range is an error."""

    @classmethod
    def of(cls, chain: Chain, outputs: Sequence[int]) -> Piece:
        """Return a whole chain."""
        source, graph, copies = chain.graph, Dag(), dict[int, int]()

        def copy(root: int) -> int:
            for node in source.needed(root, lambda node: node not in copies):
                op, immediate = source.nodes[node][:2]
                if op == "variable":
                    copies[node] = graph.variable(int(immediate))
                elif operands := source.operands(node):
                    copies[node] = graph.node(op, *(copies[operand] for operand in operands))
                else:
                    copies[node] = graph.constant(source.evaluate(node, chain.parameters))
            return copies[root]

        named = zip(chain.model.variables, chain.bounds, strict=True)
        counters = {index: Counter(variable.name, *bounds) for index, (variable, bounds) in enumerate(named)}
        pairs = zip(source.rates, source.jumps, strict=True)
        moves = [Move(copy(rate), {index: copy(change) for index, change in jump}) for rate, jump in pairs]
        moves = [move for move in moves if graph.literal(move.rate) != 0]
        return cls(graph, counters, moves, tuple(map(copy, outputs)), chain.model.demands.is_strict)

    @property
    def volume(self) -> float:
        """The number of states within the bounds."""
        return math.prod(float(counter.high - counter.low + 1) for counter in self.counters.values())

    @property
    def is_small(self) -> bool:
        """Whether it is solved sooner than it is simplified."""
        return self.volume <= SMALL

    def sliced(self) -> Piece:
        """Drop the variables that cannot influence the outputs, and the moves that change no other."""
        graph, movers = self.graph, dict[int, list[Move]]()
        for move in self.moves:
            for index in move.jump:
                movers.setdefault(index, []).append(move)
        kept, pending, seen = set[int](), list(self.outputs), set[int]()
        while pending:
            for node in graph.needed(pending.pop(), lambda node: node not in seen):
                seen.add(node)
                if graph.nodes[node][0] == "variable":
                    kept.add(index := int(graph.nodes[node][1]))
                    pending += [part for move in movers.get(index, ()) for part in (move.rate, move.jump[index])]
        moves = [move._replace(jump={i: by for i, by in move.jump.items() if i in kept}) for move in self.moves]
        counters = {index: counter for index, counter in self.counters.items() if index in kept}
        return replace(self, counters=counters, moves=[move for move in moves if move.jump])

    def blocks(self) -> list[Piece]:
        """Return the parts that no move joins. They are independent, and have no outputs yet."""
        leaders = {index: index for index in self.counters}

        def leader(index: int) -> int:
            while leaders[index] != index:
                leaders[index] = index = leaders[leaders[index]]
            return index

        graph, seen = self.graph, set[int]()
        for rate, jump, _ in self.moves:
            # All that an earlier move reads is in one part, so one variable stands for a node that has been seen.
            new = [node for root in (rate, *jump.values()) for node in graph.needed(root, lambda i: i not in seen)]
            read = {rate, *jump.values(), *(part for node in new for part in graph.operands(node))}
            seen.update(new)
            touched = [*jump, *(graph.last_variable(node) for node in read if graph.count_variables(node))]
            for index in touched[1:]:
                leaders[leader(index)] = leader(touched[0])
        parts: dict[int, tuple[dict[int, Counter], list[Move]]] = {}
        for index, counter in self.counters.items():
            parts.setdefault(leader(index), ({}, []))[0][index] = counter
        for move in self.moves:
            parts[leader(next(iter(move.jump)))][1].append(move)
        return [replace(self, counters=counters, moves=moves, outputs=()) for counters, moves in parts.values()]

    def ways(self) -> list[Piece]:
        """Return the independent pieces of whose events the only output is the union, or raise `NotApplicable`."""
        graph, blocks = self.graph, dict[int, int]()
        for block in self.blocks():
            blocks |= dict.fromkeys(block.counters, block.bits)

        def reached(node: int) -> int:
            found, read = 0, graph.variable_bits(node)
            while read := read & ~found:
                found |= blocks[read.bit_length() - 1]
            return found

        if len(self.outputs) > 1 or len(groups := grouped(operands_of(graph, "or", self.outputs[0]), reached)) < 2:
            raise NotApplicable("The blocks meet in this query.")
        return [self.reading(graph.reduce("or", group)) for group in groups]

    def terms(self, reward: int) -> list[Piece]:
        """Return far smaller pieces whose outputs add up to a reward, or raise `NotApplicable`. They may overlap."""
        graph, groups, size = self.graph, dict[int, list[int]](), 0.0
        for term in sorted(_terms_of(graph, reward), key=graph.count_variables, reverse=True):
            read = graph.variable_bits(term)
            if (bits := next((bits for bits in groups if not read & ~bits), None)) is None:
                piece = self.reading(term)
                bits, size = piece.bits, size + math.exp(piece.log_size - self.log_size)
                if len(groups) == _MOST_TERMS or size > _MOST_SIZE:
                    raise NotApplicable("The terms of the reward are too many, or depend on too much.")
            groups.setdefault(bits, []).append(term)
        if len(groups) < 2:
            raise NotApplicable("The reward is no sum.")
        return [self.reading(graph.reduce("add", group)) for group in groups.values()]

    def reading(self, node: int) -> Piece:
        """Return what can influence one node."""
        return replace(self, outputs=(node,)).sliced()

    @property
    def bits(self) -> int:
        """One for each variable."""
        return sum(1 << index for index in self.counters)

    @property
    def log_size(self) -> float:
        """Roughly that of its table."""
        return sum(math.log(min(high - low + 1, _USUAL_RANGE)) for _, _, low, high in self.counters.values())

    def as_model(self) -> tuple[Model, Writer]:
        """Return it as a model, and the means to write further nodes in that model's symbols."""
        model = Model("simplified")
        model.demands = replace(model.demands, is_strict=self.is_strict, unique_names=True)
        symbols = {}
        for index, (name, initial, low, high) in self.counters.items():
            low_bound, high_bound = (int(bound) if math.isfinite(bound) else None for bound in (low, high))
            symbols[index] = model.variable(name, initial, low_bound, high_bound)
        writer = Writer(self.graph, symbols)
        for k, (rate, jump, _) in enumerate(self.moves):
            changes = {symbols[index]: writer.number(change) for index, change in jump.items()}
            model.transition(f"move {k}", writer.number(rate), changes)
        return model, writer


def operands_of(graph: Dag, op: str, root: int) -> list[int]:
    """Return what a tree of one operation combines, in order."""
    found, pending = [], [root]
    while pending:
        if graph.nodes[node := pending.pop()][0] == op:
            pending.extend(reversed(graph.operands(node)))
        else:
            found.append(node)
    return found


def _terms_of(graph: Dag, root: int) -> list[int]:
    """Return the terms of a sum, with any constant factor or divisor taken inside."""
    terms = []
    for node in operands_of(graph, "add", root):
        op, operands = graph.nodes[node][0], graph.operands(node)
        if op in ("mul", "div") and graph.is_fixed(operands[1]):
            terms += [graph.node(op, term, operands[1]) for term in _terms_of(graph, operands[0])]
        elif op == "mul" and graph.is_fixed(operands[0]):
            terms += [graph.node(op, operands[0], term) for term in _terms_of(graph, operands[1])]
        else:
            terms.append(node)
    return terms


def grouped(nodes: Sequence[int], mask_of: Callable[[int], int]) -> list[list[int]]:
    """Sort nodes into the most groups whose masks share no bit."""
    found: list[tuple[int, list[int]]] = []
    seen = 0
    for node in nodes:
        mask, members = mask_of(node), list[int]()
        for group in [group for group in found if group[0] & mask] if seen & mask else ():
            found.remove(group)
            mask, members = mask | group[0], members + group[1]
        found.append((mask, [*members, node]))
        seen |= mask
    return [members for _, members in found]


_HEADS = {
    **{"add": sympy.Add, "mul": sympy.Mul, "pow": sympy.Pow, "min": symbolic.Minimum, "max": symbolic.Maximum},
    **{"exp": sympy.exp, "log": sympy.log, "floor": sympy.floor, "abs": sympy.Abs, "select": symbolic.Where},
    **{"lt": sympy.Lt, "le": sympy.Le, "eq": sympy.Eq, "and": sympy.And, "or": sympy.Or, "not": sympy.Not},
}
_WRITTEN: dict[str, Callable[..., Tree]] = {op: partial(build, head) for op, head in _HEADS.items()} | {
    "sub": lambda a, b: build(sympy.Add, a, build(sympy.Mul, symbolic.MINUS_ONE, b)),
    "div": lambda a, b: build(sympy.Mul, a, build(sympy.Pow, b, symbolic.MINUS_ONE)),
    "sqrt": lambda a: build(sympy.Pow, a, symbolic.HALF),
    "checked": lambda a: a,
}
_CONDITION_OPERANDS = {"and": 2, "or": 2, "not": 1, "select": 1}


class Writer:
    """Turns nodes back into expressions. NaN, which marks a fault in a rate, becomes a negative rate."""

    def __init__(self, graph: Dag, symbols: Mapping[int, Expr]) -> None:
        self._graph, self._symbols, self._trees = graph, symbols, dict[int, Tree]()

    def number(self, node: int) -> Expr:
        """Return a node as a number."""
        return Expr(_as_number(self._tree(node)))

    def condition(self, node: int) -> Expr:
        """Return the condition that a node is not zero."""
        return Expr(_as_condition(self._tree(node)))

    def _tree(self, root: int) -> Tree:
        graph, trees = self._graph, self._trees
        for node in graph.needed(root, lambda node: node not in trees):
            op, immediate = graph.nodes[node][:2]
            if op == "variable":
                trees[node] = self._symbols[int(immediate)].sympy
            elif op == "const":
                trees[node] = symbolic.number(-1.0 if math.isnan(immediate) else immediate)
            else:
                parts, tests = [trees[operand] for operand in graph.operands(node)], _CONDITION_OPERANDS.get(op, 0)
                trees[node] = _WRITTEN[op](*map(_as_condition, parts[:tests]), *map(_as_number, parts[tests:]))
        return trees[root]


def _as_number(tree: Tree) -> Tree:
    return symbolic.indicator(tree) if symbolic.is_condition(tree) else tree


def _as_condition(tree: Tree) -> Tree:
    if tree.is_Number:
        return sympy.true if tree else sympy.false
    return tree if symbolic.is_condition(tree) else build(sympy.Ne, tree, symbolic.ZERO)
