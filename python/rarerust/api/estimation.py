"""The entry points that answer a query: reduce it to problems, set up an estimator on each, and run them."""

import math
import os
from collections.abc import Callable, Container, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from .. import _engine
from ..chain.table import Table
from ..diagnostics.verdict import Kind
from ..errors import ModelError, NotApplicable
from ..language.model import Model
from ..language.properties import Complement, Filtered
from ..language.queries import Query, ceiling, require_query
from ..reduction.measures import untimed_reach
from ..result import Interrupted, Result
from ..runs.checkpoint import Checkpoint
from ..runs.cluster import as_executor
from ..runs.dispatch import Dispatcher
from ..runs.report import report
from ..runs.run import Run, Runner, Stalled
from ..runs.stored import StoredPlan
from ..session import MAX_STATES, Session
from ..simulation.problem import Problem
from ..simulation.schemes import Candidate, Guide
from .call import Call, whole_chain
from .combining import complement, over_starts
from .progress import watching
from .resolver import Resolver, check
from .restating import plain, started, with_opposite
from .starts import starts_of

_FEW_DIGITS_LOST = 1e-8
"""One minus an exact value is kept if it has no greater relative error."""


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

    `max_seconds` bounds the whole call and `max_states` every table of states. `dynamics` is "auto", "table" or
    "on-the-fly". Other keywords go to the method, the importance function or the biasing that takes them. The same
    seed gives the same bits on any number of threads. Ctrl-C raises `Interrupted`, which holds the estimate so far.

    `checkpoint` is a file to which the run is saved as it goes, and from which the same call resumes. `executor` runs
    the replications elsewhere. Neither changes a bit of the answer.

    In a terminal or a notebook, a call that takes more than half a second shows a line of progress, and erases it at
    the end. Set the environment variable `RARERUST_PROGRESS` to 0 to turn that off.
    """
    session = Session(rel_error, max_seconds, replications, confidence, seed, threads, max_states, dynamics)
    candidate = Candidate(method, importance, biasing, options)
    require_query(query)
    with watching(query.name, session) as on_progress:
        return answer(query, candidate, session, on_progress, checkpoint=checkpoint, executor=executor)


def answer(
    query: Query,
    candidate: Candidate,
    session: Session,
    on_progress: Callable[[Run], None] = lambda _: None,
    *,
    checkpoint: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    earlier: Guide | None = None,
    excused: Container[Kind] = (),
) -> Result:
    """Do the work of `estimate`, calling `on_progress` as it goes.

    `earlier` is a learned importance to go on from. Doubts of the `excused` kinds do not withhold `converged`.
    """
    require_query(query)
    check(candidate)
    again = partial(answer, session=session, on_progress=on_progress, executor=executor, excused=excused)
    if isinstance(query, Filtered):
        return _filtered(query, candidate, session, partial(again, checkpoint=checkpoint, earlier=earlier))
    if isinstance(query, Complement):
        return _complement(query, candidate, session, partial(again, earlier=earlier), checkpoint)
    call, executor = Call(query := plain(query), candidate), None if executor is None else as_executor(executor)
    file = None if checkpoint is None else Checkpoint(checkpoint, call, session)
    run, cause, resolver = None, None, Resolver(candidate.options, earlier)

    def result(method: str, cause: str | None, excused: Container[Kind]) -> Result:
        return replace(
            report(query.name, ceiling(query), method, run, session, cause, excused), importance=resolver.learned
        )

    def finish(run: Run, plan: StoredPlan | None) -> None:
        if not (file or executor):
            return run.finish(on_progress)
        plan = plan or (file.describe(run) if file else StoredPlan.of(run))
        return _finish_durably(run, plan, call, file, executor, on_progress)

    try:
        problems: Sequence[Problem] = ()
        if resumed := file and file.resume():
            run, plan = resumed
        else:
            (problems, run), plan = call.prepare(session, resolver), None
        try:
            finish(run, plan)
        except Stalled:
            finish(run := call.replan(run, problems, resolver), None)
    except _engine.OutOfTime:
        cause = _out_of_time(session, "" if run else " during set-up")
    except KeyboardInterrupt:
        raise Interrupted(result(candidate.method, "Interrupted.", ())) from None
    finally:
        if file:
            file.close()
    has_value = run is not None and (run.rel_error < math.inf or any(stream.tally.count for stream in run.streams[:1]))
    return result("exact" if run else candidate.method, cause, excused if has_value else ())


def _filtered(query: Filtered, candidate: Candidate, session: Session, run: Callable[..., Result]) -> Result:
    """Only exact values show that starts agree, or which is the least."""
    try:
        starts = starts_of(query, session)
    except _engine.OutOfTime:
        return report(query.name, math.inf, candidate.method, None, session, _out_of_time(session, " during set-up"))
    if len(starts) == 1:
        return run(started(query.unwrapped(), starts[0]), candidate)
    try:
        results = [run(started(query.unwrapped(), start), Candidate("exact"), checkpoint=None) for start in starts]
    except NotApplicable as reason:
        raise ModelError(f"Values from {len(starts)} states must be exact. Name one in a filter. {reason}") from None
    return over_starts(results, query.way)


def _complement(
    query: Complement,
    candidate: Candidate,
    session: Session,
    run: Callable[..., Result],
    checkpoint: str | PathLike[str] | None,
) -> Result:
    """The side that is rare gets the precision. That the other is common shows soon."""
    inner, opposite = with_opposite(query)
    try:
        found = run(inner, candidate, checkpoint=checkpoint)
    except Interrupted as stop:
        raise Interrupted(complement(stop.result, session.rel_error)) from None
    result = complement(found, session.rel_error)
    is_settled = result.rel_error <= (session.rel_error if found.replications else _FEW_DIGITS_LOST)
    if found.value <= 0.5 or is_settled or candidate.importance is not None or candidate.biasing is not None:
        return result
    session.rewind(())
    with suppress(ModelError, NotApplicable):
        direct = run(opposite, candidate, checkpoint=checkpoint and f"{os.fspath(checkpoint)}.opposite")
        return direct if direct.converged or not result.converged else result
    return result


def _out_of_time(session: Session, stage: str) -> str:
    return f"The time ran out{stage}, after {session.seconds:.3g} s. Raise max_seconds."


def _finish_durably(
    run: Run,
    plan: StoredPlan,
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
            file.begin(run, plan)
            cleanup.callback(file.save, run)
        if executor:
            runner = cleanup.enter_context(closing(Dispatcher(executor, run, plan, call)))
        run.finish(progressed, runner)


def tabulate(subject: Query | Model, max_states: int = MAX_STATES) -> Table:
    """Return the transition table of a model, or of a query, whose paths end at its target and on entering `before`.

    A chain with more than `max_states` states is cut short, and then the table is not `complete`.
    """
    session = Session(max_seconds=math.inf, max_states=max_states)
    query = Query(subject, subject.name, {}) if isinstance(subject, Model) else subject
    require_query(query)
    if not query.is_of_chain:
        raise NotApplicable(f"Query {query.name!r} is not about a chain, so it has no table.")
    if (problem := untimed_reach(whole_chain(query, session))).dynamics.has_ages:
        problem.dynamics.require_jumps("A table")
    return Table(problem.chain, session.max_states)
