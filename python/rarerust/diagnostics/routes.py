"""Ways to the event that a run may never take: those that an importance ignores, and those by a rare jump.

Paths are never pushed along such a way, so a run converges on the others alone, and no sum shows what is missing.
The first kind can be read off the event, though, and a rough pilot along it says whether it matters.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..chain.table import Table
from ..errors import NotApplicable
from ..language.conditions import clauses
from ..language.display import brief
from ..language.expressions import Expr, any_of
from ..simulation.ladder import climb
from ..simulation.problem import Problem
from ..simulation.schemes import Importance
from ..simulation.walk import Walk

_NEGLIGIBLE = 0.1
"""Of the relative error."""
_ROUGHEST_ERROR = 0.01
"""A good sampler gets to about this error with its first few hundred hits, however little is asked for."""
_NEAREST_STATES, _UNSEEN_CHANCE = 256, 1e-3


def blind_spots(problem: Problem, importance: Any) -> tuple[str, ...]:
    """Return a doubt if an alternative of the event shares no variable with the importance, and is not negligible."""
    score = importance.score if isinstance(importance, Importance) else importance
    if not isinstance(score, Expr):
        return ()
    chain = problem.chain

    def variables(expression: Expr) -> set[int]:
        return set(chain.graph.variables_of(chain.lower(expression)))

    known, ways = variables(score), [Expr(way) for way in clauses(problem.event.sympy)]
    is_unknown = [variables(way).isdisjoint(known) for way in ways]
    if all(is_unknown) or not any(is_unknown):
        return ()
    unknown = [way for way, flag in zip(ways, is_unknown, strict=True) if flag]
    seen = any_of(way for way, flag in zip(ways, is_unknown, strict=True) if not flag)
    least = _NEGLIGIBLE * min(problem.session.rel_error, _ROUGHEST_ERROR)
    if _log_chance(problem, any_of(unknown)) < _log_chance(problem, seen, score) + math.log(least):
        return ()
    return (
        f"The importance ignores a way to the event that matters, so the estimate may be too low: "
        f"{brief(unknown[0].sympy)}{' and others' if unknown[1:] else ''}. Give an importance that rises along every "
        "way, or leave it out.",
    )


def _log_chance(problem: Problem, way: Expr, score: Expr | None = None) -> float:
    """Roughly the probability that a path gets to `way`. If the pilot never does, a guess on the high side."""
    before = problem.before | (problem.target & ~way)
    alone = replace(problem, target=way, prize=1, before=before, running=None, at_end=None, landmark=None)
    if alone.chain.evident_log() is not None:
        return 0.0
    if alone.solver.is_zero():
        return -math.inf
    guide = alone.importance("distance" if score is None else score)
    return climb(Walk(alone, guide, on_the_fly=True)).log_top


def has_unseen_jump(problem: Problem) -> bool:
    """Whether some transition is so unlikely in the usual states near the start that a pilot would not try it."""
    try:
        table = Table(problem.chain, _NEAREST_STATES)
    except NotApplicable:
        return False
    chances = table.rates / (table.exit_rates[table.sources] + 1 / problem.horizon)
    is_usual, count = np.arange(len(table)) == 0, 0
    while count < (count := is_usual.sum()):
        is_usual[table.successors[is_usual[table.sources] & (chances >= _UNSEEN_CHANCE)]] = True
    likeliest = np.zeros(len(problem.model.transitions))
    np.maximum.at(likeliest, table.transitions, chances * is_usual[table.sources])
    return bool((likeliest[table.transitions] < _UNSEEN_CHANCE).any())
