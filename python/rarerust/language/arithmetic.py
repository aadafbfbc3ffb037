"""Lowering of SymPy trees to graph nodes, keeping arithmetic on integers exact.

`49 * (1/49)` is not 1 in floating point, so `x/49 >= 1` would miss its border. Hence a product has at most one
division, done last, and a sum with rational coefficients goes over their common denominator.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import sympy

from ..errors import ModelError
from . import symbolic
from .dag import Dag
from .symbolic import Step, Tree

_EXACT = 2**53
_LARGEST_UNROLLED_POWER = 16
_UNARY = {sympy.exp: "exp", sympy.log: "log", sympy.floor: "floor", sympy.Abs: "abs", sympy.Not: "not"}
_DIRECT = _UNARY | {sympy.Lt: "lt", sympy.Le: "le", sympy.Eq: "eq", symbolic.Where: "select"}
_MIRRORED = {sympy.Gt: "lt", sympy.Ge: "le"}
_ASSOCIATIVE = {sympy.And: "and", sympy.Or: "or", symbolic.Minimum: "min", symbolic.Maximum: "max"}


@dataclass
class _Term:
    """The product `numerator / denominator * Π bases[i] ** exponents[i]`."""

    numerator: int
    denominator: int
    bases: list[Tree]
    exponents: list[float]

    @classmethod
    def of(cls, tree: Tree) -> "_Term":
        term = cls(1, 1, [], [])
        for factor in sympy.Mul.make_args(tree):
            if factor.is_Rational and max(abs(factor.p), factor.q) <= _EXACT:
                term.numerator *= factor.p
                term.denominator *= factor.q
            else:
                constant_power = factor.is_Pow and factor.exp.is_Number
                term.bases.append(factor.base if constant_power else factor)
                term.exponents.append(float(factor.exp) if constant_power else 1.0)
        return term


class ExpressionGraph(Dag):
    """A graph that SymPy trees can be lowered into. `leaves` gives each symbol's kind and index."""

    def __init__(self, leaves: Mapping[Tree, tuple[str, int]]) -> None:
        super().__init__()
        self._leaves = leaves
        self._lowered: dict[int, tuple[Tree, int]] = {}

    def lower(self, tree: Tree) -> int:
        """Return the node that computes a number or a condition."""
        with self._lock:
            return symbolic.fold(sympy.sympify(tree, strict=True), self._expand, self._lowered)

    def constant_value(self, tree: Tree, parameters: Mapping[str, float]) -> float:
        """Return the value of an expression that does not depend on the state."""
        return self.evaluate(self.lower(tree), parameters)

    def _expand(self, tree: Tree) -> Step[int]:
        tree = symbolic.to_core(tree)
        parts = symbolic.arguments(tree)
        if not parts:
            return (), lambda _: self._leaf(tree)
        if tree.is_Add or tree.is_Mul or (tree.is_Pow and tree.exp.is_Number):
            terms = [_Term.of(term) for term in sympy.Add.make_args(tree)]
            return [base for term in terms for base in term.bases], partial(self._sum, terms)
        return parts, partial(self._apply, type(tree))

    def _leaf(self, tree: Tree) -> int:
        if not tree.is_Symbol:
            return self.constant(bool(tree) if symbolic.is_condition(tree) else float(tree))
        if tree in self._leaves:
            kind, index = self._leaves[tree]
            return self.variable(index) if kind == "variable" else self.parameter(index, tree.name)
        if tree == symbolic.TIME_LEFT:
            return self.node("time")
        raise ModelError(f"{tree.name!r} is not a variable or parameter of this model.")

    def _apply(self, head: Any, operands: list[int]) -> int:
        if head in _DIRECT:
            return self.node(_DIRECT[head], *operands)
        if head in _MIRRORED:
            return self.node(_MIRRORED[head], *reversed(operands))
        if head in _ASSOCIATIVE:
            return self.reduce(_ASSOCIATIVE[head], operands)
        composites: dict[Any, Callable[..., int]] = {
            sympy.Pow: partial(self.node, "pow"),
            sympy.Ne: lambda a, b: self.node("not", self.node("eq", a, b)),
            sympy.ceiling: lambda a: self._negative(self.node("floor", self._negative(a))),
            sympy.Mod: lambda a, b: self.node(
                "sub", a, self.node("mul", b, self.node("floor", self.node("div", a, b)))
            ),
        }
        return composites[head](*operands)

    def _negative(self, node: int) -> int:
        return self.node("sub", self.constant(0), node)

    def _sum(self, terms: Sequence[_Term], bases: list[int]) -> int:
        remaining = iter(bases)
        if len(terms) == 1:
            return self._product(terms[0].numerator, terms[0].denominator, bases, terms[0].exponents)
        common = math.lcm(*(term.denominator for term in terms))
        common = common if common <= _EXACT else 1
        signed = []
        for term in terms:
            shared = math.gcd(common, term.denominator)
            own = list(islice(remaining, len(term.bases)))
            numerator = abs(term.numerator) * (common // shared)
            size = self._product(numerator, term.denominator // shared, own, term.exponents)
            signed.append((term.numerator < 0, size))
        negated, total = self._signed_sum(signed)
        return self.node("div", self._negative(total) if negated else total, self.constant(common))

    def _signed_sum(self, terms: Sequence[tuple[bool, int]]) -> tuple[bool, int]:
        """Add (negated, node) pairs in a balanced tree. Their order is kept, so `n - x + tiny` keeps its last term."""
        if len(terms) == 1:
            return terms[0]
        half = (len(terms) + 1) // 2
        (a_negated, a), (b_negated, b) = self._signed_sum(terms[:half]), self._signed_sum(terms[half:])
        if a_negated == b_negated:
            return a_negated, self.node("add", a, b)
        return False, self.node("sub", b, a) if a_negated else self.node("sub", a, b)

    def _product(self, numerator: int, denominator: int, bases: Sequence[int], exponents: Sequence[float]) -> int:
        above = [] if numerator == 1 else [self.constant(numerator)]
        below = [] if denominator == 1 else [self.constant(denominator)]
        for base, exponent in zip(bases, exponents, strict=True):
            (below if exponent < 0 else above).append(self._power(base, abs(exponent)))
        product = above[0] if len(above) == 1 else self.reduce("mul", above)
        return self.node("div", product, self.reduce("mul", below)) if below else product

    def _power(self, base: int, exponent: float) -> int:
        if exponent == 1:
            return base
        if exponent == 0.5:
            return self.node("sqrt", base)
        if exponent.is_integer() and exponent <= _LARGEST_UNROLLED_POWER:
            return self.reduce("mul", [base] * int(exponent))
        return self.node("pow", base, self.constant(exponent))
