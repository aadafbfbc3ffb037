"""Variables of which only the sum matters, replaced by that sum.

The sums are a Markov chain if the total rate of each of their jumps is a function of the sums. Rates are read as
polynomials in the variables, times *atoms* that are not looked into. The variables of a group must then have the same
coefficient in each atom's linear forms, and the same derivative of each polynomial, and groups are split until they
do (compare Cardelli, Tribastone, Tschaikowski and Vandin, 2017). Coefficients are fractions, so equal means equal.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from ..chain.linear import LinearForms
from ..language.dag import Dag
from ..language.declarations import COUNTER_LIMIT
from ..language.display import listed
from .piece import Counter, Move, Piece, operands_of

_Polynomial = dict[tuple[tuple[int, ...], tuple[int, ...]], Fraction]
"""The coefficient of each product of some atoms and some variables."""
_Shift = tuple[tuple[int, float, tuple[int, ...]], ...]
"""For each group that a jump changes: the constant part of the change, and the nodes of the rest."""
_Totals = dict[tuple[int, _Shift], _Polynomial]
"""The total rate of each label and shift."""
_MOST_ROUNDS = 64
"""A line of queues sheds one variable a round, and ends with no group."""
_MOST_EXPANDED = 6
"""A product of this many affine factors has 64 terms."""
_LARGEST_WHOLE = 2**30


def summed(piece: Piece) -> tuple[Piece, list[str]]:
    """Return the chain of the coarsest sums that keep the outputs, and the names of those that have several terms."""
    reader = _Reader(piece)
    rates = [reader.polynomial(move.rate) for move in piece.moves]
    leaders = dict.fromkeys(piece.counters, min(piece.counters, default=0))
    for _ in range(_MOST_ROUNDS):
        totals = _totals(piece, rates, leaders)
        finer = _split(leaders, reader.marks(totals))
        if len(set(finer.values())) == len(finer):
            break
        if finer == leaders:
            return _lumped(piece, totals, leaders)
        leaders = finer
    return piece, []


def _totals(piece: Piece, rates: Sequence[_Polynomial], leaders: dict[int, int]) -> _Totals:
    """Add up the rates of the moves that change the groups alike."""
    totals: _Totals = defaultdict(lambda: defaultdict(Fraction))
    for move, rate in zip(piece.moves, rates, strict=True):
        steps, others = defaultdict[int, float](float), defaultdict[int, list[int]](list)
        for index, change in move.jump.items():
            steps[leaders[index]] += (step := piece.graph.literal(change)) or 0
            others[leaders[index]] += [change] if step is None else []
        if shift := tuple((i, steps[i], tuple(sorted(others[i]))) for i in sorted(steps) if steps[i] or others[i]):
            for product, coefficient in rate.items():
                totals[move.label, shift][product] += coefficient
    return totals


def _split(leaders: dict[int, int], marks: Iterable[tuple[int, Hashable]]) -> dict[int, int]:
    """Keep together only the variables that have the same marks."""
    found, firsts = defaultdict[int, set[Hashable]](set), dict[Hashable, int]()
    for index, mark in marks:
        found[index].add(mark)
    return {index: firsts.setdefault((leader, frozenset(found[index])), index) for index, leader in leaders.items()}


class _Reader:
    def __init__(self, piece: Piece) -> None:
        self.piece, self.graph, self.forms = piece, piece.graph, LinearForms(piece.graph, {})

    def marks(self, totals: _Totals) -> Iterator[tuple[int, Hashable]]:
        """Yield each variable's coefficients and derivatives."""
        atoms = [*self.piece.outputs, *(node for _, shift in totals for *_, nodes in shift for node in nodes)]
        for place, polynomial in enumerate(totals.values()):
            for (factors, variables), coefficient in polynomial.items():
                atoms += factors if coefficient else ()
                for index in variables if coefficient else ():
                    yield index, (place, factors, tuple(i for i in variables if i != index), coefficient)
        for node, linear in self.forms.linear_parts(atoms):
            yield from ((index, (node, coefficient)) for index, coefficient in linear.coefficients.items())

    def polynomial(self, rate: int) -> _Polynomial:
        """Read a rate, guard and all."""
        found: _Polynomial = defaultdict(Fraction)
        for coefficient, factors in self._terms(rate):
            atoms, own = list[int](), defaultdict[int, list[int]](list)
            for factor in factors:
                is_own = self.graph.count_variables(factor) == 1
                (own[self.graph.last_variable(factor)] if is_own else atoms).append(factor)
            products: dict[tuple[int, ...], Fraction] = {(): coefficient}
            for index, nodes in sorted(own.items()):
                if len(own) > _MOST_EXPANDED or (line := self._line(index, nodes)) is None:
                    atoms += nodes
                else:
                    parts = [(extra, c) for extra, c in zip(((), (index,)), line, strict=True) if c]
                    products = {old + extra: value * c for old, value in products.items() for extra, c in parts}
            for variables, value in products.items():
                found[tuple(sorted(atoms)), variables] += value
        return found

    def _terms(self, root: int) -> Iterator[tuple[Fraction, list[int]]]:
        """Yield the products whose sum a node is. Differences stay whole, or their zeros would be lost to rounding."""
        graph, coefficient, factors, pending = self.graph, Fraction(1), [], [root]
        while pending:
            op, value, a, b, c = graph.nodes[node := pending.pop()]
            if op == "const" and math.isfinite(value):
                coefficient *= Fraction(value)
            elif op in ("mul", "and", "checked"):
                pending += graph.operands(node)
            elif op == "select" and graph.literal(c) == 0:
                pending += [a, b]
            elif op == "div" and graph.literal(a) != 1:
                pending += [a, graph.node("div", graph.constant(1), b)]
            else:
                factors.append(node)
        numbers = [node for node in factors if not graph.is_condition(node)]
        if len(numbers) != 1 or graph.nodes[numbers[0]][0] != "add" or graph.count_variables(numbers[0]) < 2:
            yield coefficient, factors
            return
        guards = [node for node in factors if node != numbers[0]]
        for part in operands_of(graph, "add", numbers[0]):
            yield from ((coefficient * inner, guards + more) for inner, more in self._terms(part))

    def _line(self, index: int, factors: list[int]) -> tuple[Fraction, Fraction] | None:
        """Return the intercept and slope of a product of functions of one variable, if it is affine on its range."""
        graph, (_, _, low, high) = self.graph, self.piece.counters[index]
        low, high = int(max(low, -COUNTER_LIMIT)), int(min(high, COUNTER_LIMIT))
        steps = [f for f in factors if graph.nodes[f][0] in ("lt", "le") and self.forms.difference(f)]
        rest = [factor for factor in factors if factor not in steps]
        if low == high or (high - low > 1 and (len(rest) > 1 or not all(map(self.forms.linear, rest)))):
            return None
        points = [low, low + 1, high - 1, high]
        rows = [[graph.evaluate(factor, {}, [x] * (index + 1)) for factor in factors] for x in points]
        if not all(math.isfinite(value) for row in rows for value in row):
            return None
        values = [math.prod(map(Fraction, row), start=Fraction(1)) for row in rows]
        slope = (values[-1] - values[0]) / (high - low)
        # A step that holds next to both ends holds between them.
        holds = high - low == 1 or all(row[factors.index(step)] for row in rows[1:3] for step in steps)
        if holds and all(value == values[0] + slope * (x - low) for x, value in zip(points, values, strict=True)):
            return values[0] - slope * low, slope
        return None


def _lumped(piece: Piece, totals: _Totals, leaders: dict[int, int]) -> tuple[Piece, list[str]]:
    """Let each leader hold its group's sum, and the others nothing."""
    graph, groups = piece.graph, defaultdict[int, list[Counter]](list)
    for index, leader in leaders.items():
        groups[leader].append(piece.counters[index])
    counters = {}
    for leader, members in groups.items():
        names, initials, lows, highs = zip(*members, strict=True)
        counters[leader] = Counter(listed(names, " + "), sum(initials), sum(lows), sum(highs))
    zeros = {index: graph.constant(0) for index, leader in leaders.items() if index != leader}
    moves = []
    for (label, shift), polynomial in totals.items():
        kept = {product: c for product, c in polynomial.items() if c and zeros.keys().isdisjoint(product[1])}
        changes = {i: graph.reduce("add", [graph.constant(step), *nodes]) for i, step, nodes in shift}
        jump = {index: graph.substitute(change, zeros) for index, change in changes.items()}
        moves += [Move(graph.substitute(_written(graph, kept), zeros), jump, label)] if kept else []
    outputs = tuple(graph.substitute(node, zeros) for node in piece.outputs)
    sums = [counters[leader].name for leader, members in groups.items() if len(members) > 1]
    return replace(piece, counters=counters, moves=moves, outputs=outputs), sums


def _written(graph: Dag, polynomial: _Polynomial) -> int:
    """Return a polynomial's node. Where it can be, it is computed in whole numbers, so that its zeros are exact."""
    by_atoms, parts, zero = defaultdict[tuple[int, ...], dict[tuple[int, ...], Fraction]](dict), [], graph.constant(0)
    for (atoms, variables), coefficient in polynomial.items():
        by_atoms[atoms][variables] = coefficient
    for atoms, terms in by_atoms.items():
        values = terms.values()
        unit = Fraction(math.gcd(*(c.numerator for c in values)), math.lcm(*(c.denominator for c in values)))
        unit = unit if max(map(abs, values)) <= _LARGEST_WHOLE * unit else Fraction(1)
        products = [[graph.constant(float(c / unit)), *map(graph.variable, v)] for v, c in terms.items()]
        total = graph.reduce("add", [graph.reduce("mul", factors) for factors in products])
        guards = [atom for atom in atoms if graph.is_condition(atom)]
        value = graph.reduce("mul", [graph.constant(float(unit)), total, *(a for a in atoms if a not in guards)])
        is_on = graph.reduce("and", [*guards, graph.node("not", graph.node("eq", total, zero))])
        parts.append(graph.node("select", is_on, value, zero))
    return graph.reduce("add", parts)
