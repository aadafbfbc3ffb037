"""The ways in which a condition can hold, and how far it is from holding."""

import math
from itertools import product

import sympy

from . import symbolic
from .expressions import Expr, maximum, minimum
from .symbolic import Step, Tree

_Gaps = tuple[Expr, Expr]
"""How far a condition is from holding, and how far from failing."""


def clauses(condition: Tree, most_expanded: int = 0, holds: bool = True) -> list[Tree]:
    """Return conditions whose union is this one. A conjunction is multiplied out if it gives at most so many."""
    return _clauses(condition, most_expanded, holds, {})


def _clauses(condition: Tree, most: int, holds: bool, known: dict[tuple[int, bool], list[Tree]]) -> list[Tree]:
    """Shared parts are visited once, and their conjunctions are `known`."""
    found, pending, seen = [], [(condition, holds)], set[tuple[int, bool]]()
    while pending:
        node, holds = pending.pop()
        if (key := (id(node), holds)) in seen:
            continue
        seen.add(key)
        if isinstance(node, sympy.Not):
            pending.append((symbolic.arguments(node)[0], not holds))
        elif isinstance(node, sympy.Or if holds else sympy.And):
            pending += [(part, holds) for part in reversed(symbolic.arguments(node))]
        else:
            if key not in known:
                known[key] = _expanded(node, most, holds, known) or [node if holds else symbolic.build(sympy.Not, node)]
            found += known[key]
    return found


def _expanded(conjunction: Tree, most: int, holds: bool, known: dict[tuple[int, bool], list[Tree]]) -> list[Tree]:
    if not (most and isinstance(conjunction, sympy.And | sympy.Or)):
        return []
    options = [_clauses(part, most, holds, known) for part in symbolic.arguments(conjunction)]
    if math.prod(map(len, options)) > most:
        return []
    return [symbolic.join(sympy.And, chosen) for chosen in product(*options)]


def gap(condition: Expr) -> Expr:
    """How far a condition is from holding: zero where it does."""
    return symbolic.fold(condition.sympy, _gaps, {})[0]


def _gaps(condition: Tree) -> Step[_Gaps]:
    parts = symbolic.arguments(condition)
    if isinstance(condition, sympy.Not):
        return parts, lambda gaps: gaps[0][::-1]
    if isinstance(condition, sympy.And):
        return parts, lambda gaps: (_total(gaps, 0), minimum(pair[1] for pair in gaps))
    if isinstance(condition, sympy.Or):
        return parts, lambda gaps: (minimum(pair[0] for pair in gaps), _total(gaps, 1))
    return (), lambda _: _comparison_gaps(condition)


def _total(gaps: list[_Gaps], side: int) -> Expr:
    return Expr(symbolic.join(sympy.Add, [pair[side].sympy for pair in gaps]))


def _comparison_gaps(condition: Tree) -> _Gaps:
    holds = Expr(condition)
    if not condition.is_Relational:
        return +~holds, +holds
    excess = Expr(condition.lhs) - Expr(condition.rhs)
    if isinstance(condition, sympy.Eq | sympy.Ne):
        return (abs(excess), +holds) if isinstance(condition, sympy.Eq) else (+~holds, abs(excess))
    if isinstance(condition, sympy.Lt | sympy.Le):
        excess = -excess
    # On integers, a strict comparison is one step further from holding, and a weak one from failing.
    if isinstance(condition, sympy.Gt | sympy.Lt):
        return maximum(-excess, 0) + ~holds, maximum(excess, 0)
    return maximum(-excess, 0), maximum(excess, 0) + holds
