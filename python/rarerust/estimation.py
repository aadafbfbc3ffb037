"""The entry points that answer a query: reduce it to problems, set up an estimator on each, and run them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from typing import Any

from . import _engine, choices
from .blind_spots import blind_spots
from .blueprints import Blueprint, Call
from .checkpoints import Checkpoint
from .cluster.dispatch import Dispatcher, as_executor
from .errors import ModelError, NotApplicable, OptionError
from .estimators.auto import common_way
from .model import Model
from .plans import Bounds, Candidate
from .posing import Posed
from .problem import Problem
from .queries import Query
from .reduction import Reduction, reduce, untimed_reach
from .reporting import report
from .result import Interrupted, Result
from .running import Part, Run, Runner, Stream
from .sampling import BlockSampler
from .session import MAX_STATES, Session
from .table import Table

_GENERAL_METHODS = (
    "auto",
    "simulate",
    "exact",
    "crude",
    "fixed-effort",
    "fixed-splitting",
    "restart",
    "adaptive-splitting",
    "importance-sampling",
    "weight-windows",
)
"""The built-in methods that fit every kind of query."""


def estimate(
    query: Query,
    method: str = "auto",
    *,
    importance: Any = None,
    biasing: Any = None,
    rel_error: float = 0.01,
    max_seconds: float = 60,
    replications: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    max_states: int = MAX_STATES,
    dynamics: str = "auto",
    checkpoint: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Result:
    """Estimate a query until its standard error is `rel_error` of its value, or for `replications` replications.

    `max_seconds` bounds the whole call and `max_states` every enumeration of states. `dynamics` is "auto", "table" or
    "on-the-fly". Other keywords go to the method, the importance function or the biasing that takes them. The same
    seed gives the same bits on any number of threads. Ctrl-C raises `Interrupted`, which holds the estimate so far.

    `checkpoint` is a file to which the run is saved as it goes, and from which the same call resumes. `executor` runs
    the replications elsewhere. Neither changes a bit of the answer.
    """
    session = Session(rel_error, max_seconds, replications, confidence, seed, threads, max_states, dynamics, options)
    candidate = Candidate(method, importance, biasing, options)
    return answer(query, candidate, session, checkpoint=checkpoint, executor=executor)


def answer(
    query: Query,
    candidate: Candidate,
    session: Session,
    on_progress: Callable[[Run], None] = lambda _: None,
    *,
    checkpoint: str | PathLike[str] | None = None,
    executor: Executor | None = None,
) -> Result:
    """Do the work of `estimate`, calling `on_progress` as it goes."""
    _require_query(query)
    choices.check(candidate)
    call, executor = Call(query, candidate), None if executor is None else as_executor(executor)
    file = None if checkpoint is None else Checkpoint(checkpoint, call, session)
    run, cause = None, None
    try:
        run, blueprint = (file and file.resume()) or (prepare(query, candidate, session)[1], None)
        if file or executor:
            blueprint = blueprint or (file.describe(run) if file else Blueprint.of(run))
            _finish_durably(run, blueprint, call, file, executor, on_progress)
        else:
            run.finish(on_progress)
    except _engine.OutOfTime:
        stage = "" if run else " during set-up"
        cause = f"The time ran out{stage}, after {session.seconds:.3g} s. Raise max_seconds."
    except KeyboardInterrupt:
        raise Interrupted(report(query, candidate.method, run, session, "Interrupted.")) from None
    finally:
        if file:
            file.close()
        session.close()
    return report(query, "exact" if run else candidate.method, run, session, cause)


def _finish_durably(
    run: Run,
    blueprint: Blueprint,
    call: Call,
    file: Checkpoint | None,
    executor: Executor | None,
    on_progress: Callable[[Run], None],
) -> None:
    def progressed(run: Run) -> None:
        if file:
            file.keep_up(run)
        on_progress(run)

    with ExitStack() as cleanup:
        runner: Runner | None = file.runner() if file else None
        if file:
            file.begin(run, blueprint)
            cleanup.callback(file.save, run)
        if executor:
            runner = cleanup.enter_context(closing(Dispatcher(executor, run, blueprint, call)))
        run.finish(progressed, runner)


def reduction_for(query: Query, candidate: Candidate, session: Session) -> Reduction:
    """Return the problems behind a query, in the form that the method needs."""
    return reduce(query, session, single=candidate.method == "exact" or session.dynamics == "table")


def prepare(query: Query, candidate: Candidate, session: Session) -> tuple[Sequence[Problem], Run]:
    """Return the problems behind a query, and a run with a part for each."""
    if isinstance(query, Posed):
        return [], query._run(candidate, session)
    reduction = reduction_for(query, candidate, session)
    try:
        run = Run(_set_up(reduction.problems, candidate), reduction.combine, session)
    except NotApplicable as reason:
        if candidate.method in _GENERAL_METHODS:
            raise
        raise NotApplicable(f"{reason} These methods answer {query._method}: {', '.join(_GENERAL_METHODS)}.") from None
    if not run.streams and run.combine(run.logs) == math.inf:
        raise ModelError("The mean time is infinite: in the long run the chain never enters the target.")
    return reduction.problems, run


def _set_up(problems: Sequence[Problem], candidate: Candidate) -> list[Part]:
    """The chosen method estimates the rare problem, and the others are simulated plainly where that will do."""
    rare = _part(problems[0], lambda: choices.estimator(problems[0], candidate))
    if rare == Bounds(-math.inf, -math.inf):
        return [rare, *[Bounds(0.0, 0.0)] * (len(problems) - 1)]  # Nothing else can change the answer.
    if isinstance(rare, Stream):
        rare.sampler.doubts += blind_spots(problems[0], candidate.importance)
    companion = rare.sampler.companion if isinstance(rare, Stream) else None
    solve = candidate.method == "exact" or (candidate.method == "auto" and isinstance(rare, Bounds))

    def common(other: Problem) -> BlockSampler | Bounds:
        if companion and (sampler := companion(other)):
            return sampler
        return choices.estimator(other, Candidate(candidate.method) if solve else common_way(other))

    return [rare, *(_part(other, partial(common, other)) for other in problems[1:])]


def _part(problem: Problem, estimator: Callable[[], BlockSampler | Bounds]) -> Part:
    if (log := problem._evident_log()) is not None:
        return Bounds(log, log)
    if problem._solver.is_zero():
        problem._session.notes.append("No path can reach the event.")
        return Bounds(-math.inf, -math.inf)
    made = problem._solver.bounds(patient=True) if problem._is_solved else estimator()
    if isinstance(made, Bounds):
        return made
    made = made.over_cycles(problem)
    made.doubts += problem._solver.doubts
    made.log_floor = problem._solver.log_floor()
    return Stream(made, problem._session.new_key())


def tabulate(subject: Query | Model, max_states: int = MAX_STATES) -> Table:
    """Return the transition table of a model, or of a query, whose paths end at its target and on entering `before`.

    A chain with more than `max_states` states is cut short, and then the table is not `complete`.
    """
    session = Session(max_seconds=math.inf, max_states=max_states)
    query = Query(subject, subject.name, {}) if isinstance(subject, Model) else subject
    _require_query(query)
    return Table(untimed_reach(query, session), session.max_states)


def _require_query(query: Any) -> None:
    if not isinstance(query, Query):
        hint = " Ask one with m.reach(...), or take one from m.queries." if isinstance(query, Model) else ""
        raise OptionError(f"Expected a query, not {type(query).__name__}.{hint}")
