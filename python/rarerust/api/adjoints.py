"""Exact elasticities: of independent blocks, of a lumped chain, or on the chain's own tables, cheapest first."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .. import _engine
from ..chain.bounds import Bounds
from ..chain.payoff import Payoff
from ..errors import ModelError, NotApplicable
from ..explaining.directions import Directions
from ..explaining.independent import Term, of_blocks
from ..explaining.lumped import Lumped
from ..explaining.paths import Findings
from ..explaining.solved import of_table
from ..explaining.telling import Told, needs_own_paths, own_problem, told
from ..language.expressions import Expr
from ..language.queries import LongRun, MeanTimeBetween, Reach, TimeAverage, ValueAt
from ..reduction.measures import reduce
from ..reduction.wells import entries
from ..runs.run import Run
from ..simplification.piece import SMALL
from ..simulation.problem import Problem
from .call import whole_chain

SOLVING_SHARE = 0.5
"""Of the time left, for each way to solve. The rest is for a simulation."""
SEVERAL_CLASSES = "A long run over several recurrent classes cannot be explained. Ask about a late time instead."
_LUMPED = "The chain was made smaller. Transitions that differ only by exchangeable variables have one elasticity."


class Solved(NamedTuple):
    """`findings` are those of the run's solved parts, by their place in it."""

    run: Run
    findings: Mapping[int, Findings]
    told: Told | None


def solved(whole: Problem, directions: Directions, known: set[str], patient: bool, lumps: bool = True) -> Solved | None:
    """`whole` is the problem of a path that earns nothing, and `known` are the names that the user has given.

    Returns None if the chain cannot be solved. A `patient` request raises `NotApplicable` instead.
    """
    session, by_blocks = whole.session, partial(_by_blocks, whole, directions)
    if not (whole.dynamics.has_ages or whole.model.fluids) and whole.chain.volume > SMALL:
        ways: list[Callable[[], Solved | None]] = [partial(by_blocks, True), partial(by_blocks, False)]
        ways[1:1] = [partial(_by_lumping, whole, directions, known, patient)] * lumps
        for way in ways:
            said = session.notes[:]
            with suppress(NotApplicable, ModelError, RecursionError, _engine.Exhausted), session.attempt(SOLVING_SHARE):
                if found := way():
                    return found
            session.notes = said
    try:
        with session.attempt(1 if patient else SOLVING_SHARE):
            return _on_tables(whole, directions, patient)
    except (NotApplicable, _engine.Exhausted) as reason:
        if patient:
            raise NotApplicable(f"The elasticities cannot be found exactly. {reason} Use the method 'auto'.") from None
    return None


def of_parts(problems: Sequence[Problem], run: Run, directions: Directions) -> Solved:
    """Find the adjoints of those parts of a run that are solved, and the story if the first is."""
    if run.parts[0] == Bounds(-math.inf, -math.inf) and not problems[0].has_rival_homes:
        return Solved(run, {}, None)
    first, tells = problems[0], not needs_own_paths(problems[0])
    found = {
        place: of_table(problems[place].solver, directions, tells and not place)
        for place, part in enumerate(run.parts)
        if isinstance(part, Bounds) and part.log_lower > -math.inf
    }
    findings, story = {place: each for place, (each, _) in found.items()}, found.get(0)
    if story and not tells and first.chain.evident_log() is None:
        with suppress(NotApplicable, _engine.Exhausted), run.session.attempt(SOLVING_SHARE):
            (first := own_problem(first)).solver.bounds(patient=False)
            story = of_table(first.solver, directions, tells=True)
    return Solved(run, findings, story and told(first, *story, _overall(run, findings), directions))


def _overall(run: Run, findings: Mapping[int, Findings]) -> list[tuple[float, Findings]]:
    return [(weight, findings[place]) for place, weight in enumerate(run.elasticities()) if place in findings]


def _by_blocks(whole: Problem, directions: Directions, are_small: bool) -> Solved:
    query = whole.query
    is_passage = isinstance(query, Reach) and query.before is None
    combine: Callable[[Sequence[float]], float] = sum
    if isinstance(query, LongRun):
        per = [] if query.per is None else [Term(Payoff(start=(), running=Expr(query.per)), -1)]
        terms = [Term(rare := replace(whole, running=Expr(query.reward))), *per]
    elif isinstance(query, MeanTimeBetween):
        terms = [Term(rare := entries(whole, Expr(query.target)), -1)]
    elif isinstance(query, ValueAt | TimeAverage) or (is_passage and query.arguments()["within"] is not None):
        reduction = reduce(whole)
        terms, combine = [Term(rare := reduction.problems[0])], reduction.combine
    else:
        raise NotApplicable("The blocks meet in this query.")
    bounds, findings, paths = of_blocks(terms, whole.chain, directions, are_small)
    story = told(rare, findings._replace(values=terms[0].power * findings.values), paths, [(1, findings)], directions)
    return Solved(Run([bounds], combine, whole.session), {0: findings}, story)


def _by_lumping(whole: Problem, directions: Directions, known: set[str], patient: bool) -> Solved | None:
    lumped, session = Lumped(whole.query, whole.chain, directions, known), whole.session
    session.notes.append(_LUMPED)
    smaller = whole_chain(lumped.query, session)
    if not (found := solved(smaller, Directions(lumped.query, smaller.model, False), known, patient, lumps=False)):
        return None
    story = found.told and found.told._replace(names=lumped.names, counts=lumped.counts)
    return Solved(found.run, {place: lumped.lifted(each) for place, each in found.findings.items()}, story)


def _on_tables(whole: Problem, directions: Directions, patient: bool) -> Solved:
    reduction, parts = reduce(whole, single=patient or whole.session.dynamics == "table"), []
    if reduction.known:
        raise ModelError(SEVERAL_CLASSES)
    for problem in reduction.problems:
        log = problem.chain.evident_log()
        log = -math.inf if log is None and problem.solver.is_zero() else log
        parts.append(problem.solver.bounds(patient or problem.is_solved) if log is None else Bounds(log, log))
    run = Run(parts, reduction.combine, whole.session)
    if run.combine(run.logs) == math.inf:
        raise ModelError("The mean time is infinite: in the long run the chain never enters the target.")
    return of_parts(reduction.problems, run, directions)
