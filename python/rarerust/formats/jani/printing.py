"""Expressions as JANI, in the operators that all its tools have."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy

from ...errors import ModelError
from ...language import symbolic
from ...language.symbolic import Step, Tree

Json: TypeAlias = Any

_JOINED = {sympy.And: "∧", sympy.Or: "∨", symbolic.Minimum: "min", symbolic.Maximum: "max", sympy.Add: "+"}
_JOINED |= {sympy.Lt: "<", sympy.Le: "≤", sympy.Gt: ">", sympy.Ge: "≥", sympy.Eq: "=", sympy.Ne: "≠"}
_UNARY = {sympy.Not: "¬", sympy.floor: "floor", sympy.ceiling: "ceil", sympy.Abs: "abs"}
_KEEP_WHOLE = (sympy.Add, sympy.Mul, sympy.Abs, sympy.Mod, symbolic.Minimum, symbolic.Maximum)
_LARGEST_INTEGER = 2**31


def binary(op: str, left: Json, right: Json) -> Json:
    """Return an operator on two operands."""
    return {"op": op, "left": left, "right": right}


def negation(condition: Json) -> Json:
    """Return the opposite of a condition."""
    return {"op": "¬", "exp": condition}


def joined(op: str, operands: Sequence[Json]) -> Json:
    """Combine operands in a balanced tree, since JSON parsers limit the depth."""
    half = len(operands) // 2
    return binary(op, joined(op, operands[:half]), joined(op, operands[half:])) if half else operands[0]


@dataclass(frozen=True)
class Printer:
    """`names` gives what stands for each symbol, and `integers` are the symbols that are declared as such."""

    names: Mapping[Tree, Json]
    integers: Container[Tree]

    def __call__(self, tree: Tree) -> Json:
        return symbolic.fold(tree, self._expand, {})

    def whole(self, tree: Tree) -> Json:
        """Return an expression whose value is a whole number, in a form whose type is too."""
        return self(tree) if self._is_integer(tree) else {"op": "floor", "exp": binary("+", self(tree), 0.5)}

    def _is_integer(self, tree: Tree) -> bool:
        if isinstance(tree, (*_KEEP_WHOLE, symbolic.Where)):
            return all(map(self._is_integer, tree.args[isinstance(tree, symbolic.Where) :]))
        return bool(tree.is_Integer) or tree in self.integers or isinstance(tree, sympy.floor | sympy.ceiling)

    def _expand(self, tree: Tree) -> Step[Json]:
        tree = symbolic.to_core(tree)
        if tree.is_Mul or (tree.is_Pow and tree.exp == -1):
            above, below = _fraction(tree)
            return [*above, *below], lambda parts: _quotient(parts[: len(above)], parts[len(above) :])
        return symbolic.arguments(tree), lambda parts: _apply(type(tree), parts) if parts else self._leaf(tree)

    def _leaf(self, tree: Tree) -> Json:
        if tree.is_Symbol:
            if tree not in self.names:
                raise ModelError(f"{tree.name!r} cannot be written to JANI.")
            return self.names[tree]
        if symbolic.is_condition(tree):
            return bool(tree)
        if not math.isfinite(value := float(tree)):
            raise ModelError(f"JANI has no number {value}.")
        return int(tree) if tree.is_Integer and abs(value) < _LARGEST_INTEGER else value


def _fraction(product: Tree) -> tuple[list[Tree], list[Tree]]:
    """Divide once and last, as the engine does, so that arithmetic on integers stays exact."""
    above, below = [], []
    for factor in sympy.Mul.make_args(product):
        if factor.is_Rational and factor.q > 1:
            above.append(sympy.Integer(factor.p))
            below.append(sympy.Float(factor.q))
        elif factor.is_Pow and factor.exp == -1:
            below.append(factor.base)
        else:
            above.append(factor)
    return above, below


def _quotient(above: Sequence[Json], below: Sequence[Json]) -> Json:
    product = joined("*", above or [1])
    return binary("/", binary("*", 1.0, product), joined("*", below)) if below else product


def _apply(head: Any, parts: Sequence[Json]) -> Json:
    if head is sympy.Pow:  # Storm would give a power of integers the type of an integer.
        return binary("pow", binary("*", 1.0, parts[0]), parts[1])
    if head in _JOINED:
        return joined(_JOINED[head], parts)
    if head in _UNARY:
        return {"op": _UNARY[head], "exp": parts[0]}
    if head is symbolic.Where:
        return dict(zip(("op", "if", "then", "else"), ("ite", *parts), strict=True))
    if head is sympy.Mod:  # The tools disagree about % on negative numbers.
        times = {"op": "floor", "exp": _quotient(parts[:1], parts[1:])}
        return binary("-", parts[0], binary("*", parts[1], times))
    if head is sympy.exp:
        return binary("pow", math.e, parts[0])
    if head is sympy.log:
        return binary("log", parts[0], math.e)
    raise ModelError(f"{head.__name__} cannot be written to JANI.")
