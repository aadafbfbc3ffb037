"""Identities that hold by algebra alone."""

import math
import random
from fractions import Fraction

from ..language import symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.symbolic import Step, Tree

_PRIME = 2**127 - 1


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
