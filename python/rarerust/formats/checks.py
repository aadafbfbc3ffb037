"""What a file must meet at any values of its parameters, and in any state. None of it is a part of the chain."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from .. import symbolic
from ..arithmetic import ExpressionGraph
from ..errors import ModelError
from ..symbolic import PicklesTrees, Step, Tree

ROUNDING = 1e-6
"""How far from a whole number a value may be, as files give their decimals to some seven digits."""
_CANCELLATION = 1e-12
"""What floating point may leave of terms that cancel, relative to them: thousands of roundings."""
_PRIME = 2**127 - 1


@dataclass(frozen=True, eq=False)
class Amount(PicklesTrees):
    """The initial amount of a species, before it is rounded to a count."""

    species: str
    tree: Tree

    def check(self, graph: ExpressionGraph, parameters: Mapping[str, float]) -> None:
        """Raise unless it is whole but for rounding. However small, it is zero only if its terms cancel."""
        if not math.isfinite(value := graph.constant_value(self.tree, parameters)) or value.is_integer():
            return
        count = round(value)
        slack = ROUNDING if count else min(ROUNDING, _CANCELLATION * self._size(graph, parameters))
        if self.tree.is_Number or abs(value - count) >= slack:
            raise ModelError(
                f"The initial amount of {self.species!r} counts molecules, so it must be a whole number, "
                f"not {value:.12g}. Units are not converted."
            )

    def _size(self, graph: ExpressionGraph, parameters: Mapping[str, float]) -> float:
        """Return the value that it would have if nothing cancelled."""

        def expand(tree: Tree) -> Step[float]:
            parts = symbolic.arguments(tree)
            if tree.is_Add or tree.is_Mul:
                return parts, sum if tree.is_Add else math.prod
            if isinstance(tree, symbolic.Where | symbolic.Minimum | symbolic.Maximum):
                value = graph.constant_value(tree, parameters)
                options = parts[1:] if isinstance(tree, symbolic.Where) else parts
                chosen = [part for part in options if graph.constant_value(part, parameters) == value]
                return chosen, lambda sizes: min(sizes, default=0)
            return (), lambda _: abs(graph.constant_value(tree, parameters))

        return symbolic.fold(self.tree, expand, {})


@dataclass(frozen=True, eq=False)
class Total(PicklesTrees):
    """The sum of the probabilities of an edge's destinations, and the transitions that the edge is a part of."""

    place: str
    edge: str
    enabled: Tree
    tree: Tree
    transitions: list[str]

    def fails(self, graph: ExpressionGraph) -> int:
        """Return the node that says whether the edge is enabled and the sum is not 1."""
        error = graph.node("abs", graph.node("sub", graph.lower(self.tree), graph.constant(1)))
        is_one = graph.node("le", error, graph.constant(ROUNDING))
        return graph.node("and", graph.lower(self.enabled), graph.node("not", is_one))


def is_always_one(total: Tree, graph: ExpressionGraph) -> bool:
    """Whether algebra alone makes a sum 1, as in `p + (1 - p)` or `a/(a+b) + b/(a+b)`. Then no step need test it.

    Whatever is not a sum, product or quotient is an unknown. A rational function that is 1 at a random point modulo a
    large prime is 1 everywhere, but for a chance of its degree over the prime (the Schwartz-Zippel lemma).
    """

    def expand(tree: Tree) -> Step[int]:
        if tree.is_Rational or tree.is_Float:
            decimal = Fraction(tree.p, tree.q) if tree.is_Rational else Fraction(repr(float(tree)))
            return (), lambda _: decimal.numerator * pow(decimal.denominator, -1, _PRIME) % _PRIME
        if tree.is_Add or tree.is_Mul:
            return symbolic.arguments(tree), lambda parts: (sum(parts) if tree.is_Add else math.prod(parts)) % _PRIME
        if tree.is_Pow and tree.exp.is_Integer:
            return [tree.base], lambda parts: pow(parts[0], int(tree.exp), _PRIME)
        return (), lambda _: random.Random(graph.lower(tree)).randrange(_PRIME)

    try:
        return symbolic.fold(total, expand, {}) == 1
    except ValueError:  # a division by zero
        return False
