"""The proof, from the bounds of the variables, that the index of every lookup stays within its values.

The engine has no way to stop inside a condition, so an index that may stray is refused before anything runs.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import sympy

from ..errors import ModelError
from . import display, symbolic
from .arithmetic import ExpressionGraph
from .declarations import Clock, Declarations, Transition, variable_bounds
from .symbolic import Step, Tree

_Lookup = tuple[Tree, int]
"""An index, and the most that it may be."""
_of_chain: WeakKeyDictionary[Declarations, tuple[int, list[_Lookup]]] = WeakKeyDictionary()
"""Those of each model, at its revision."""


class _Span(NamedTuple):
    low: float
    high: float
    is_whole: bool


_ANY = _Span(-math.inf, math.inf, False)


def trees_of(move: Transition | Clock) -> list[Tree]:
    """Return all the expressions of a transition or clock."""
    pace = [move.rate] if isinstance(move, Transition) else move.delay.arguments.values()
    return [*pace, move.when, *move.jump.values()]


def check_lookups(model: Declarations, trees: Iterable[Any], parameters: Mapping[str, float]) -> None:
    """Raise if an index in these trees may be out of range, at these values of the parameters."""
    if model.has_lookups and not model.demands.is_derived:
        _check(model, _found(trees), parameters)


def check_all_lookups(model: Declarations, trees: Iterable[Any], parameters: Mapping[str, float]) -> None:
    """Check those of the whole model too."""
    if model.has_lookups and not model.demands.is_derived:
        if (known := _of_chain.get(model)) is None or known[0] != model.revision:
            moves: list[Transition | Clock] = [*model.transitions, *model.clocks]
            own = [tree for move in moves for tree in trees_of(move)] + [fluid.drift for fluid in model.fluids]
            own += [tree for x in model.variables for tree in (x.initial, x.low, x.high)]
            own += [tree for y in model.fluids for tree in (y.initial, y.low, y.high)]
            known = _of_chain[model] = model.revision, _found(own)
        _check(model, known[1] + _found(trees), parameters)


def _found(trees: Iterable[Any]) -> list[_Lookup]:
    found: list[_Lookup] = []
    memo: dict[int, tuple[Tree, None]] = {}

    def expand(tree: Tree) -> Step[None]:
        parts = symbolic.arguments(tree)
        if isinstance(tree, sympy.Lt) and isinstance(parts[1], symbolic.LastIndex):
            found.append((parts[0], int(parts[1])))
        return parts, lambda _: None

    for tree in trees:
        if isinstance(tree, sympy.Basic):
            symbolic.fold(tree, expand, memo)
    return found


def _check(model: Declarations, lookups: Iterable[_Lookup], parameters: Mapping[str, float]) -> None:
    graph, memo = ExpressionGraph(model.leaves), dict[int, tuple[Tree, _Span]]()

    def expand(tree: Tree) -> Step[_Span]:
        kind, place = model.leaves.get(tree, ("", 0))
        if kind == "variable":
            return (), lambda _: _Span(*variable_bounds(model.variable_at(place), graph, parameters)[1:], True)
        if kind != "fluid" and model.value_if_constant(tree, parameters) is not None:
            value = graph.constant_value(tree, parameters)
            return (), lambda _: _Span(value, value, value.is_integer())
        return () if symbolic.is_condition(tree) else symbolic.arguments(tree), lambda parts: _span(tree, parts)

    for index, last in lookups:
        low, high, is_whole = symbolic.fold(index, expand, memo)
        subject = f"The index {display.brief(index)} of a lookup in {last + 1} values"
        if not 0 <= low <= high <= last:
            raise ModelError(
                f"{subject} must be from 0 to {last}, but by the variables' bounds it can be from "
                f"{display.number(low)} to {display.number(high)}. Give more values, bound the variables, or hold the "
                f"index in range with rr.minimum(index, {last}) and rr.maximum(index, 0)."
            )
        if not is_whole:
            raise ModelError(f"{subject} may not be a whole number. Round it with rr.floor.")


def _span(tree: Tree, parts: list[_Span]) -> _Span:
    """Return what a node can be, given what its parts can."""
    if symbolic.is_condition(tree):
        return _Span(0, 1, True)
    parts = parts[1:] if isinstance(tree, symbolic.Where) else parts
    lows, highs, is_whole = [part.low for part in parts], [part.high for part in parts], all(p.is_whole for p in parts)
    ends = {
        sympy.Add: (sum, sum),
        symbolic.Minimum: (min, min),
        symbolic.Maximum: (max, max),
        symbolic.Where: (min, max),
    }
    if rules := ends.get(type(tree)):
        return _Span(rules[0](lows), rules[1](highs), is_whole)  # type: ignore[operator]
    if tree.is_Mul:
        return reduce(_product, parts)
    if isinstance(tree, sympy.floor | sympy.ceiling):
        rounded = math.floor if isinstance(tree, sympy.floor) else math.ceil
        low, high = (rounded(end) if math.isfinite(end) else end for end in parts[0][:2])
        return _Span(low, high, True)
    if isinstance(tree, sympy.Abs):
        return _Span(max(lows[0], -highs[0], 0), max(-lows[0], highs[0]), is_whole)
    if isinstance(tree, sympy.Mod) and lows[1] > 0:
        return _Span(0, highs[1] - is_whole, is_whole)
    return _ANY


def _product(a: _Span, b: _Span) -> _Span:
    corners = [x * y if x and y else 0.0 for x in a[:2] for y in b[:2]]
    return _Span(min(corners), max(corners), a.is_whole and b.is_whole)
