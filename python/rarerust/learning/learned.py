"""The importance function `learned`: a term for each way to fail, each learned on its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..clauses import clauses
from ..errors import NotApplicable, OptionError
from ..expressions import Expr, where
from ..importance.distance import gap
from ..plans import Floats, Importance
from ..problem import Problem
from ..ranges import value_range
from ..structure import Structure
from .features import Features, time_edges
from .fit import Fit, Term

_MOST_CLAUSES = 64
_FEW_CLAUSES = 4
_LEAST_SHARE = 0.02
"""The ways to fail that look negligible still get this share of the paths between them, in case they are not."""
_LOG_NEGLIGIBLE = -9.0


def learned(problem: Problem) -> Importance:
    """Fit h to the model's own successful paths. It needs no table, and nothing from the user."""
    return learn(problem, problem._session.earlier_fit)


def learn(problem: Problem, earlier: Fit | None) -> Importance:
    """Learn h, going on from an earlier fit of the same question if there is one."""
    from .rounds import Learner  # SciPy's optimiser is slow to import

    if problem._is_fluid:
        raise NotApplicable("Learning an importance needs a chain of integers, and the model has fluids.")
    if earlier is not None and earlier.model is not problem.model:
        raise OptionError("This importance function was learned on another model.")
    session, compiler, ways = problem._session, problem._compiler, _ways(problem)
    edges, structure = time_edges(problem), Structure(compiler)
    starts = earlier.terms if earlier is not None and _is_same_question(earlier, problem, edges) else {}
    edges = earlier.edges if earlier is not None and starts else edges
    brief = len(ways) > _FEW_CLAUSES and len(problem.start) > 2 * _FEW_CLAUSES
    learners = {
        index: Learner(Features(_one_way(problem, clause), structure, edges, brief), 1 / len(ways), starts.get(index))
        for index, clause in enumerate(ways)
        if value_range(compiler, compiler.lower(clause)) != (0, 0)
    }
    if not all(learner.features.axes for learner in learners.values()):
        raise NotApplicable("The event depends on no variable, so there is no importance function to learn.")
    steps = session.pilot_steps
    with session.attempt(0.75):
        busy = list(learners.values())
        while busy := [learner for learner in busy if learner.advance()]:
            pass
    terms = {index: term for index, learner in learners.items() if (term := learner.best())}
    if not terms:
        session.budget()
        raise NotApplicable("No path of the pilots reached the event, so no importance function could be learned.")
    total = Fit(problem.model, problem.event.sympy, terms, edges).log_value
    missed = [ways[i] for i, each in learners.items() if i not in terms and each.log_reached > total + _LOG_NEGLIGIBLE]
    doubt = f"No pilot found a way to {missed[0]}, so the answer may lack its share." if missed else None
    rounds = max(learner.rounds for learner in learners.values())
    several = f" for {len(terms)} ways to fail" if len(terms) > 1 else ""
    session.notes.append(
        f"Learned an importance{several} in {rounds} rounds and {session.pilot_steps - steps:,} steps."
    )
    floor = total + math.log(_LEAST_SHARE / len(terms))
    fit = Fit(
        problem.model, problem.event.sympy, {index: _raised(term, floor) for index, term in terms.items()}, edges, doubt
    )
    session.fit = session.fit or fit  # the rare problem comes first
    return Importance(fit, is_log_probability=True)


def _is_same_question(earlier: Fit, problem: Problem, edges: Floats) -> bool:
    """Whether only parameters differ, and the horizon is not one of them."""
    return earlier.event == problem.event.sympy and np.array_equal(earlier.edges[-1:], edges[-1:])


def _raised(term: Term, floor: float) -> Term:
    return replace(term, levels=term.levels + max(floor - term.log_value, 0.0))


def _ways(problem: Problem) -> list[Expr]:
    """Return conditions whose union is the event, or the event itself if they would be too many."""
    trees = clauses(problem.event.sympy, 2 * _FEW_CLAUSES)
    return [Expr(tree) for tree in trees] if 1 < len(trees) <= _MOST_CLAUSES else [problem.event]


def _one_way(problem: Problem, clause: Expr) -> Problem:
    """Return the problem of earning by one clause. A reward counts for the clause that is nearest."""
    if clause is problem.event:
        return problem
    if not problem._has_rewards:
        return replace(problem, target=clause)
    nearest = clause if problem._landmark is None else gap(clause) <= gap(problem.event)
    running, at_end = (
        None if reward is None else where(nearest, reward, 0) for reward in (problem.running, problem.at_end)
    )
    return replace(problem, running=running, at_end=at_end, _landmark=clause)
