"""Events that read only flags, such as `lost == 1`, and so say nothing of how near they are. The guards do."""

from dataclasses import dataclass

import numpy as np
import sympy

from ..language import symbolic
from ..language.expressions import Expr, any_of
from ..simulation.problem import Problem

_MOST_FLAGS = 3
"""More are components, and an event that reads them does say how near it is."""


@dataclass(frozen=True, eq=False)
class Precursor:
    """Where some transition can set a flag of the event, and the mean `rate` of those that can."""

    condition: Expr
    rate: float


def precursor(problem: Problem) -> Precursor | None:
    """Return that of the event. Transitions that are enabled from the start are left out, as nothing leads to them."""
    chain = problem.chain
    flags = set(chain.graph.variables_of(chain.lower(problem.event)))
    if not 0 < len(flags) <= _MOST_FLAGS or any(
        high - low != 1 for _, low, high in (chain.bounds[index] for index in flags)
    ):
        return None
    setters = [(each, each.jump[index]) for each in problem.model.transitions for index in flags & each.jump.keys()]
    guards = [_guard(each.when, symbolic.support(each.rate), change) for each, change in setters]
    is_new = np.array([not flags.issuperset(chain.graph.variables_of(chain.lower(guard))) for guard in guards], bool)
    is_enabled = problem.evaluate(guards)[0] != 0
    if not (is_guarded := is_new & ~is_enabled).any():
        return None
    rates = problem.evaluate([Expr(each.rate) for each, _ in setters])[0, is_guarded]
    rate = float(rates[rates > 0].mean()) if (rates > 0).any() else np.inf
    return Precursor(any_of(guard for guard, wanted in zip(guards, is_guarded, strict=True) if wanted), rate)


def _guard(when: symbolic.Tree, runs: symbolic.Tree, change: symbolic.Tree) -> Expr:
    moves = sympy.true if change.is_Number else symbolic.support(change)
    return Expr(symbolic.join(sympy.And, [when, runs, moves]))
