"""The importance function `learned`: a term for each way to fail, each learned on its own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...chain.ranges import value_range
from ...chain.structure import Structure
from ...errors import NotApplicable, OptionError
from ...language.conditions import clauses, gap
from ...language.expressions import Expr, where
from ...simulation.problem import Problem
from ...simulation.schemes import Importance
from ..blas import serial_blas
from .features import Features, time_edges
from .fit import Fit, Route
from .terms import Term, log_total

if TYPE_CHECKING:
    from .rounds import Learner

_MOST_CLAUSES = 64
_FEW_CLAUSES = 4
_LEAST_SHARE = 0.02
"""The ways to fail that look negligible still get this share of the paths between them, in case they are not."""
_LOG_NEGLIGIBLE = -9.0
_LOG_BETTER_ODDS = 2.0
"""A trigger that raises the odds of the event by less than this needs no term."""


def learned(problem: Problem) -> Importance:
    """Fit h to the model's own successful paths. It needs no table, and nothing from the user."""
    problem.dynamics.require_jumps("Learning an importance")
    earlier = problem.resolver.earlier if isinstance(problem.resolver.earlier, Fit) else None
    if earlier is not None and earlier.model is not problem.model:
        raise OptionError("This importance function was learned on another model.")
    session, edges, steps = problem.session, time_edges(problem), problem.session.pilot_steps
    starts = earlier.terms if earlier is not None and _is_same_question(earlier, problem, edges) else {}
    edges = earlier.edges if earlier is not None and starts else edges
    learners = _trained(problem, _learners(problem, edges, starts))
    terms = {route: term for route, learner in learners.items() if (term := learner.best())}
    if not terms:
        session.budget()
        raise NotApplicable("No path of the pilots reached the event, so no importance function could be learned.")
    least, found = log_total(terms.values()) + _LOG_NEGLIGIBLE, {route.clause for route in terms}
    missed = [
        learner.goal
        for route, learner in learners.items()
        if terms.keys() != {route} and not learner.is_sound and learner.log_reached > least
        if learner.trigger or route in terms or route.clause not in found
    ]
    doubt = _missing(missed[0]) if missed else None
    rounds = max(learner.rounds for learner in learners.values())
    several = f" for {len(terms)} ways to fail" if len(terms) > 1 else ""
    session.notes.append(
        f"Learned an importance{several} in {rounds} rounds and {session.pilot_steps - steps:,} steps."
    )
    fit = Fit(problem.model, problem.event.sympy, _raised(terms), edges, doubt)
    if not isinstance(problem.resolver.learned, Fit):  # the rare problem comes first
        problem.resolver.learned = fit
    return Importance(fit, is_log_probability=True)


def _missing(goal: str) -> str:
    return (
        f"No trial run found a way to {goal}, so the answer may lack its share. Raise max_seconds, or estimate that "
        "way as a query of its own."
    )


def _learners(problem: Problem, edges: Floats, starts: dict[Route, Term]) -> dict[Route, Learner]:
    """Return one for each clause that can hold, and one for each of its triggers."""
    from .rounds import Learner  # noqa: PLC0415 (SciPy's optimiser is slow to import)

    chain, ways, learners = problem.chain, _ways(problem), {}
    structure, brief = Structure(chain), len(ways) > _FEW_CLAUSES and len(problem.start) > 2 * _FEW_CLAUSES
    for index, clause in enumerate(ways):
        if value_range(chain, chain.lower(clause)) == (0, 0):
            continue
        features = Features(_one_way(problem, clause), structure, edges, brief)
        if not features.axes:
            raise NotApplicable("Paths earn in every state, so there is no event to learn an importance function for.")
        for trigger in (None, *features.triggers):
            route = Route(index, trigger.transitions[0] if trigger else None)
            learners[route] = Learner(features, 1 / len(ways), starts.get(route), trigger)
    return learners


def _trained(problem: Problem, learners: dict[Route, Learner]) -> dict[Route, Learner]:
    """Run the learners of the usual routes, then the others for as long as they may matter. Returns those that do."""
    usual = [each for each in learners.values() if not each.trigger]

    def may_matter(learner: Learner) -> bool:
        if not learner.trigger:
            return True
        log_usual = log_total(term for each in usual if (term := each.best()))
        return learner.log_reached > log_usual + max(learner.trigger.log_chance + _LOG_BETTER_ODDS, _LOG_NEGLIGIBLE)

    with problem.session.attempt(0.75), serial_blas():
        for busy in (usual, [each for each in learners.values() if each.trigger]):
            while busy := [each for each in busy if may_matter(each) and each.advance()]:
                pass
    return {route: learner for route, learner in learners.items() if may_matter(learner)}


def _raised(terms: dict[Route, Term]) -> dict[Route, Term]:
    """Lift the clauses that look negligible. Routes to one clause meet near it, so they are lifted alike."""
    logs = {r.clause: log_total(term for other, term in terms.items() if other.clause == r.clause) for r in terms}
    floor = log_total(terms.values()) + math.log(_LEAST_SHARE / len(logs))
    return {r: replace(term, levels=term.levels + max(floor - logs[r.clause], 0.0)) for r, term in terms.items()}


def _is_same_question(earlier: Fit, problem: Problem, edges: Floats) -> bool:
    """Whether only parameters differ, and the horizon is not one of them."""
    return earlier.event == problem.event.sympy and np.array_equal(earlier.edges[-1:], edges[-1:])


def _ways(problem: Problem) -> list[Expr]:
    """Return conditions whose union is the event, or the event itself if they would be too many."""
    trees = clauses(problem.event.sympy, 2 * _FEW_CLAUSES)
    return [Expr(tree) for tree in trees] if 1 < len(trees) <= _MOST_CLAUSES else [problem.event]


def _one_way(problem: Problem, clause: Expr) -> Problem:
    """Return the problem of earning by one clause. A reward counts for the clause that is nearest."""
    if clause is problem.event:
        return problem
    if not problem.has_rewards:
        return replace(problem, target=clause)
    nearest = clause if problem.landmark is None else gap(clause) <= gap(problem.event)
    running, at_end = (
        None if reward is None else where(nearest, reward, 0) for reward in (problem.running, problem.at_end)
    )
    return replace(problem, running=running, at_end=at_end, landmark=clause)
