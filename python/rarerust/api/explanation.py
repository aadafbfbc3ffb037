"""The entry point that says why an event happens, and what its probability depends on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .. import _engine
from ..errors import NotApplicable, OptionError
from ..explaining.explanation import Elasticity, Explanation
from ..language.properties import Complement, Filtered
from ..language.queries import Query, ceiling, require_query
from ..result import Interrupted, Result, percentage
from ..runs.report import report
from ..session import Session
from ..simulation.schemes import Candidate
from .call import parse
from .combining import complement
from .differentiation import Study
from .progress import watching
from .resolver import check
from .restating import plain, started, with_opposite
from .starts import starts_of

_ZERO = "The answer is zero."


def explain(query: Query, method: str = "auto", **options: Any) -> Explanation:
    """Estimate a query, and from the same run find what it depends on and how its event comes about.

    The options are those of `estimate`, without `checkpoint` and `executor`. The run goes on until the estimate has
    the relative error `rel_error`, and the error of every transition's elasticity is that share of the largest.

    A chain that can be solved gives exact elasticities. Otherwise they are simulated, by `crude`,
    `importance-sampling`, `weight-windows` or `time-reversal`. Ctrl-C raises `Interrupted`, which holds the estimate
    so far.
    """
    for name in ("checkpoint", "executor"):
        if options.pop(name, None) is not None:
            raise OptionError(f"explain takes no {name}. Use estimate for a run that is saved or spread out.")
    return explained(query, *parse(method, **options))


def explained(query: Query, candidate: Candidate, session: Session) -> Explanation:
    """Do the work of `explain`."""
    require_query(query)
    check(candidate)
    if not query.is_of_chain:
        raise NotApplicable(f"Query {query.name!r} is not about a chain, so it has no transitions to explain it by.")
    model = query.model
    names = {each.name for group in (model.variables, model.fluids, model.transitions, model.clocks) for each in group}
    if isinstance(query, Filtered):
        if len(starts := starts_of(query, session)) > 1:
            raise NotApplicable(f"Query {query.name!r} has {len(starts)} starts. To explain it, name one in a filter.")
        query = started(query.unwrapped(), starts[0])
    if not isinstance(query, Complement):
        return _explained(plain(query), candidate, session, names)
    inner, opposite = with_opposite(query)
    found = _explained(inner, candidate, session, names)
    if found.result.value <= 0.5:
        return _complement(found, session.rel_error)
    session.rewind(())
    return _explained(opposite, candidate, session, names)


def _explained(query: Query, candidate: Candidate, session: Session, names: set[str]) -> Explanation:
    study, cause = Study(query, candidate, session, names), None

    def result(cause: str | None) -> Result:
        found = report(
            query.name, ceiling(query), "exact" if study.run else candidate.method, study.run, session, cause
        )
        return replace(found, importance=study.resolver.learned)

    try:
        with watching(query.name, session) as on_progress:
            study.finish(on_progress)
    except _engine.OutOfTime:
        cause = f"The time ran out, after {session.seconds:.3g} s. Raise max_seconds."
    except KeyboardInterrupt:
        raise Interrupted(result("Interrupted.")) from None
    estimate, directions, (values, errors) = result(cause), study.directions, study.elasticities()
    reasons = (
        dict.fromkeys(range(len(values)), _ZERO)
        if estimate.converged and not estimate.value and estimate.log10 == -math.inf
        else directions.reasons
    )
    found = [
        Elasticity(math.nan, math.nan, reasons[place]) if place in reasons else Elasticity(float(value), float(error))
        for place, (value, error) in enumerate(zip(values, errors, strict=True))
    ]
    pairs, warnings = list(zip(directions.names, found, strict=True)), []
    if reasons is directions.reasons and not (error := study.rel_error) <= session.rel_error:
        reached = f"Their error is {percentage(error)} of the largest" if error < math.inf else "None was found"
        warnings.append(f"The elasticities are less precise than was asked for. {reached}. Raise {session.limit}.")
    return Explanation(
        result=estimate,
        converged=estimate.converged and not warnings,
        warnings=tuple(warnings),
        transitions={name: each for name, each in pairs[: directions.moves] if name in names},
        parameters=dict(pairs[directions.moves :]),
        **_stories(study, names),
    )


def _stories(study: Study, names: set[str]) -> dict[str, Any]:
    """They take little time beside the run, and are told even if that has used all of it."""
    study.session.deadline = math.inf
    return told.stories(names) if (told := study.told()) else {}


def _complement(found: Explanation, goal: float) -> Explanation:
    """The stories stay those of the rare side."""
    result, odds = complement(found.result, goal), found.result.value / (1 - found.result.value)

    def scaled(pairs: Sequence[tuple[str, Elasticity]]) -> dict[str, Elasticity]:
        spread = found.result.rel_error
        return {
            name: each._replace(
                value=-odds * each.value, std_error=odds * math.hypot(each.std_error, each.value * spread)
            )
            for name, each in pairs
        }

    parts = {kind: scaled(list(getattr(found, kind).items())) for kind in ("transitions", "parameters")}
    return replace(found, result=result, transitions=parts["transitions"], parameters=parts["parameters"])
