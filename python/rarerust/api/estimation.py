"""The entry points that answer a query: reduce it to problems, set up an estimator on each, and run them."""

import math
from collections.abc import Callable, Container, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from typing import Any

from .. import _engine
from ..chain.table import Table
from ..diagnostics.verdict import Kind
from ..errors import NotApplicable
from ..language.model import Model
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
from .resolver import Resolver, check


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
    """
    session = Session(rel_error, max_seconds, replications, confidence, seed, threads, max_states, dynamics)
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
    earlier: Guide | None = None,
    excused: Container[Kind] = (),
) -> Result:
    """Do the work of `estimate`, calling `on_progress` as it goes.

    `earlier` is a learned importance to go on from. Doubts of the `excused` kinds do not withhold `converged`.
    """
    require_query(query)
    check(candidate)
    call, executor = Call(query, candidate), None if executor is None else as_executor(executor)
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
        stage = "" if run else " during set-up"
        cause = f"The time ran out{stage}, after {session.seconds:.3g} s. Raise max_seconds."
    except KeyboardInterrupt:
        raise Interrupted(result(candidate.method, "Interrupted.", ())) from None
    finally:
        if file:
            file.close()
    has_value = run is not None and (run.rel_error < math.inf or any(stream.tally.count for stream in run.streams[:1]))
    return result("exact" if run else candidate.method, cause, excused if has_value else ())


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
