"""One call: a query and a way to estimate it, from which come the problems and a part of the run for each."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..deadline import watching
from ..diagnostics.recurrence import far_trap
from ..diagnostics.routes import blind_spots
from ..dynamics.clocks.dynamics import with_clocks
from ..dynamics.fluid.dynamics import Fluids
from ..dynamics.jumps import Jumps
from ..errors import ModelError, NotApplicable
from ..language.model import Model
from ..language.queries import Query
from ..methods.estimators import rarerust_estimators
from ..methods.estimators.auto import common_way
from ..methods.estimators.long_paths import may_run_long, offer_in_place_of
from ..methods.reversal.estimator import Reversal
from ..methods.trials import gets_home, set_up_phase
from ..reduction.measures import Reduction, reduce
from ..reduction.wells import Crowded, Metastable
from ..runs.run import Part, Run
from ..runs.stream import Stream
from ..session import SETTINGS, Session
from ..simplification.schedule import scheduled_answer
from ..simplification.solving import simplified_answer
from ..simulation.problem import Dynamics, Problem
from ..simulation.samplers import BlockSampler
from ..simulation.schemes import Candidate
from .digests import digests
from .posing import Posed
from .resolver import Resolver, estimator, over_cycles
from .restating import plain

_GENERAL_METHODS = tuple(name for name in rarerust_estimators() if name != "time-reversal")
"""The built-in methods that fit every kind of query."""
_CHOOSING_METHODS = ("auto", "simulate")
_SEED_BITS = 48
"""Few enough for a spreadsheet to keep every digit."""
_SIMPLIFYING_SHARE = 0.6
"""Of the time. If a smaller chain cannot be solved, the rest is for the whole one."""


class Call(NamedTuple):
    """What was asked."""

    query: Query
    candidate: Candidate

    def digests(self, session: Session) -> dict[str, str]:
        """Return the hashes by which a checkpoint knows its call."""
        return digests(self.query, self.candidate, session)

    def reduce(self, session: Session, resolver: Resolver | None = None) -> Reduction:
        """Return the problems behind the query, in the form that the method needs."""
        problem = whole_chain(self.query, session, resolver or Resolver(self.candidate.options))
        return reduce(problem, single=self.candidate.method == "exact" or session.dynamics == "table")

    def prepare(self, session: Session, resolver: Resolver | None = None) -> tuple[Sequence[Problem], Run]:
        """Return the problems behind the query, and a run with a part for each."""
        with watching(session.budget):
            return self._prepare(session, resolver)

    def _prepare(self, session: Session, resolver: Resolver | None) -> tuple[Sequence[Problem], Run]:
        query, candidate = self
        if isinstance(query, Posed):
            return [], query.run(candidate, session)
        with session.doing("solving"):
            bounds = self._simplified(session)
        if bounds is not None:
            return [], Run([bounds], sum, session)
        seeks_wells = _is_audited(candidate)
        while True:
            session.seeks_wells = seeks_wells
            try:
                return self._run(session, resolver)
            except Metastable as well:
                session.rewind((*session.wells, well.state))
            except Crowded:
                seeks_wells = False
                session.rewind(())
            finally:
                session.seeks_wells = False

    def _run(self, session: Session, resolver: Resolver | None) -> tuple[Sequence[Problem], Run]:
        query, candidate, reduction = *self, self.reduce(session, resolver)
        if reduction.known:
            return [], Run([reduction.known], sum, session)
        try:
            run = Run(_set_up(reduction.problems, candidate), reduction.combine, session)
        except NotApplicable as reason:
            if candidate.method in _GENERAL_METHODS:
                raise
            raise NotApplicable(f"{reason} These methods answer {query.verb}: {', '.join(_GENERAL_METHODS)}.") from None
        if not run.streams and run.combine(run.logs) == math.inf:
            raise ModelError("The mean time is infinite: in the long run the chain never enters the target.")
        return reduction.problems, run

    def replan(self, run: Run, problems: Sequence[Problem], resolver: Resolver) -> Run:
        """Return a stalled run with the sampler that is best after all. One that was resumed has no `problems`."""
        with watching(run.session.budget):
            return self._replan(run, problems, resolver)

    def _replan(self, run: Run, problems: Sequence[Problem], resolver: Resolver) -> Run:
        session, stalled = run.session, run.streams[0]
        planned = stalled.sampler
        if not problems:
            session.rewind(())
            session.pilot_steps = 0
            problems, afresh = self.prepare(session, resolver)
            planned = afresh.streams[0].sampler if afresh.streams else planned
        stalled.sampler.patience = math.inf
        if planned.successor is None or (better := planned.successor(stalled.tally)) is planned:
            return run
        session.pilot_steps += stalled.tally.steps
        better.doubts += far_trap(problems[0])
        rare = _part(problems[0], lambda: better)
        is_apart = planned.companion is None and better.companion is None
        return run.with_parts([rare, *(run.parts[1:] if is_apart else _others(problems[1:], self.candidate, rare))])

    def _simplified(self, session: Session) -> Bounds | None:
        """Return the answer of a smaller chain, where the user has left the way to it open."""
        query, candidate = self
        is_open = _is_left_open(candidate) and session.dynamics != "on-the-fly"
        if is_open and candidate.method in ("auto", "exact"):
            solve = partial(_solved, session=session, patient=candidate.method == "exact")
            with session.attempt(1 if candidate.method == "exact" else _SIMPLIFYING_SHARE, shifts=False):
                if not (whole := whole_chain(query, session)).dynamics.has_ages:
                    return simplified_answer(whole.query, whole.chain, solve)
                return scheduled_answer(query, session, lambda markov: _one_problem(markov, session))
        return None

    def revive(self, problem: Problem) -> BlockSampler:
        """Return a stored time reversal, which is the one built-in sampler that is more than a recipe."""
        return Reversal(problem, self.candidate.options.get("stationary"))


def parse(method: str, importance: Any = None, biasing: Any = None, **keywords: Any) -> tuple[Candidate, Session]:
    """Sort the keywords of `estimate` into the way to estimate and the settings."""
    settings = {name: keywords.pop(name) for name in SETTINGS if name in keywords}
    return Candidate(method, importance, biasing, keywords), Session(**settings)


def for_point(settings: Session, key: int, **changes: Any) -> Session:
    """Start the clock and the streams of one point among many. Its seed depends on its key, and not on the others."""
    word = np.random.SeedSequence(settings.root_seed, spawn_key=(key,)).generate_state(1, np.uint64)[0]
    return replace(settings, seed=int(word) % 2**_SEED_BITS, **changes)


def whole_chain(query: Query, session: Session, resolver: Resolver | None = None) -> Problem:
    """Return the problem of a path from the initial state that earns nothing and never ends."""
    query = plain(query)
    if not query.model.variables and query.is_of_chain:
        raise ModelError(f"Model {query.model.name!r} has no variables.")
    dynamics: Dynamics = Fluids() if query.model.fluids else Jumps()
    if query.model.clocks and query.is_of_chain:
        query, dynamics = with_clocks(query, cast(Model, query.model))
    start, resolver = tuple(initial for initial, _, _ in query.model.bounds(query.parameters)), resolver or Resolver({})
    return Problem(
        start=start, query=query, session=session, dynamics=dynamics, resolver=resolver, options=resolver.options
    )


def _is_left_open(candidate: Candidate) -> bool:
    return candidate.importance is None and candidate.biasing is None


def _is_audited(candidate: Candidate) -> bool:
    return candidate.method in _CHOOSING_METHODS and _is_left_open(candidate)


def _solved(query: Query, session: Session, patient: bool) -> Bounds:
    """Return a query's answer from its tables, or raise `NotApplicable`."""
    reduction = reduce(whole_chain(query, session), single=True)
    if reduction.known:
        return reduction.known
    try:
        parts = [_part(problem, partial(problem.solver.bounds, patient)) for problem in reduction.problems]
    finally:
        session.has_no_table = reduction.problems[0].solver.is_boundless
    ends = [(part.log_lower, part.log_upper) for part in parts if isinstance(part, Bounds)]
    logs = [reduction.combine(corner) for corner in product(*ends)]
    if not all(log < math.inf for log in logs):
        raise NotApplicable("The answer is not finite.")
    if not patient and max(logs) > min(logs) + math.log1p(session.rel_error):
        raise NotApplicable("The bounds are too far apart.")
    return Bounds(min(logs), max(logs))


def _one_problem(query: Query, session: Session) -> tuple[Chain, Callable[[Sequence[float]], float]]:
    reduction = reduce(whole_chain(query, session))
    return reduction.problems[0].chain, reduction.combine


def _set_up(problems: Sequence[Problem], candidate: Candidate) -> list[Part]:
    """The chosen method estimates the rare problem, and the others are simulated plainly where that will do."""
    if problems[0].session.has_no_table:
        problems[0].solver.forgo("even when simplified, its states show no sign of an end")
    with problems[0].session.doing(set_up_phase(candidate)):
        rare = _part(problems[0], lambda: estimator(problems[0], candidate))
    if rare == Bounds(-math.inf, -math.inf) and not problems[0].has_rival_homes:
        return [rare, *[Bounds(0.0, 0.0)] * (len(problems) - 1)]  # Nothing else can change the answer.
    if isinstance(rare, Stream):
        rare.sampler.doubts += blind_spots(problems[0], candidate.importance) + far_trap(problems[0])
    problems[0].session.runs_long = _longer(problems[0], candidate, rare) is not None
    parts = [rare, *_others(problems[1:], candidate, rare)]
    longer = [_longer(problem, candidate, part) for problem, part in zip(problems, parts, strict=True)]
    if not all(longer):
        return parts
    problems[0].session.notes.append("Each replication follows one path through many cycles.")
    return list(filter(None, longer))


def _longer(problem: Problem, candidate: Candidate, part: Part) -> Stream | None:
    """Return a part with long paths in place of its cycles, where plain simulation has no table."""
    if not isinstance(part, Stream) or part.sampler.doubts:
        return None
    sampler = part.sampler
    if candidate.method == "crude" and not sampler.longer and may_run_long(problem) and not problem.solver.has_table:
        offer_in_place_of(problem, sampler)
    return Stream(sampler.longer, part.key) if sampler.longer else None


def _others(problems: Sequence[Problem], candidate: Candidate, rare: Part) -> list[Part]:
    companion = rare.sampler.companion if isinstance(rare, Stream) else None
    solve = candidate.method == "exact" or (candidate.method == "auto" and isinstance(rare, Bounds))
    is_audited = _is_audited(candidate)

    def common(other: Problem) -> BlockSampler | Bounds:
        if companion and (sampler := companion(other)):
            cycles = over_cycles(other, sampler)
            # Over A-cycles both parts must be its own, since they share a factor.
            if not is_audited or other.entrances is not None or gets_home(cycles, other):
                return cycles
        return estimator(other, Candidate(candidate.method) if solve else common_way(other, is_audited))

    return [_part(other, partial(common, other)) for other in problems]


def _part(problem: Problem, make: Callable[[], BlockSampler | Bounds]) -> Part:
    if (log := problem.chain.evident_log()) is not None:
        return Bounds(log, log)
    if problem.solver.is_zero():
        problem.session.notes.append("No path can reach the event.")
        return Bounds(-math.inf, -math.inf)
    if problem.is_solved:
        with suppress(NotApplicable):
            return problem.solver.bounds(patient=True)
    if isinstance(made := make(), Bounds):
        return made
    if problem.is_solved:
        made.doubts += (
            "Some paths go too far to be simulated, and the chain is too large to solve. Raise max_states.",
        )
    is_superseded = made.log_floor > -math.inf  # by a coarse chain, which has solved far more states than the table
    if not (is_superseded or (made.widens and problem.solver.spares_guides)):
        made.doubts += problem.solver.doubts
    made.log_floor = max(made.log_floor, problem.solver.log_floor())
    return Stream(made, problem.session.new_key())
